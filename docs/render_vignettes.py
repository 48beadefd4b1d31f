"""MkDocs hook: run each vignette at its small size, and add it to the site with its output."""

import ast
import contextlib
import io
import re
from pathlib import Path
from typing import Any

VIGNETTES = Path(__file__).parent.parent / "vignettes"


def render(script: Path) -> tuple[str, dict[str, bytes]]:
    """Run a percent-format script. Return it as Markdown, and its figures by file name."""
    from matplotlib.figure import Figure

    names: dict[str, Any] = {"__name__": "__main__"}
    parts, images = [], {}
    pieces = re.split(r"^# %%(.*)\n", script.read_text("utf-8"), flags=re.MULTILINE)
    for marker, cell in zip(pieces[1::2], pieces[2::2], strict=True):
        if "[markdown]" in marker:
            parts.append(re.sub(r"^# ?", "", cell, flags=re.MULTILINE).strip())
            continue
        parts.append(f"```python\n{cell.strip()}\n```")
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            value = _run_cell(cell, script, names)
        if printed.getvalue():
            parts.append(f"```text\n{printed.getvalue().strip(chr(10))}\n```")
        if isinstance(value, Figure):
            name, image = f"{script.stem}_{len(images) + 1}.png", io.BytesIO()
            value.savefig(image, format="png", dpi=110)
            images[name] = image.getvalue()
            parts.append(f"![The plot that this code draws]({name})")
    parts.append(
        f"*This page is `vignettes/{script.name}`, run at its small size, where simulated figures "
        "are rough. [Validation](../validation.md) has the full runs.*"
    )
    return "\n\n".join(parts), images


def _run_cell(cell: str, script: Path, names: dict[str, Any]) -> Any:
    """Run code as a notebook does, and return the value of a final expression."""
    module = ast.parse(cell)
    last = module.body[-1]
    if not isinstance(last, ast.Expr):
        return exec(compile(module, script, "exec"), names)
    module.body.pop()
    exec(compile(module, script, "exec"), names)
    return eval(compile(ast.Expression(last.value), script, "eval"), names)


def on_files(files: Any, config: Any) -> Any:
    """Add the rendered vignettes to the site's files."""
    from mkdocs.structure.files import File

    for script in sorted(VIGNETTES.glob("*.py")):
        page, images = render(script)
        for name, content in {f"{script.stem}.md": page, **images}.items():
            files.append(File.generated(config, f"vignettes/{name}", content=content))
    return files
