"""MkDocs hook: run the vignettes and the guides, and put their output on their pages."""

import ast
import contextlib
import io
import re
import warnings
from pathlib import Path
from typing import Any

GUIDES = Path(__file__).parent / "guides"
VIGNETTES = Path(__file__).parent.parent / "vignettes"


class Notebook:
    """One page's cells, run in order, and the figures that they gave."""

    def __init__(self, source: Path) -> None:
        self.source = source
        self.names: dict[str, Any] = {"__name__": "__main__"}
        self.images: dict[str, bytes] = {}

    def run(self, cell: str) -> str:
        """The code, then its output, as Markdown."""
        from matplotlib.figure import Figure

        parts = [f"```python\n{cell.strip()}\n```"]
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            value = self._last_value(cell)
            if value is not None and not isinstance(value, Figure | str):
                print(value)
        if printed.getvalue():
            parts.append(f"```text\n{printed.getvalue().strip(chr(10))}\n```")
        if isinstance(value, Figure):
            name, image = f"{self.source.stem}_{len(self.images) + 1}.png", io.BytesIO()
            value.savefig(image, format="png", dpi=110)
            self.images[name] = image.getvalue()
            parts.append(f"![The plot that this code draws]({name})")
        return "\n\n".join(parts)

    def _last_value(self, cell: str) -> Any:
        module = ast.parse(cell)
        last = module.body[-1]
        if not isinstance(last, ast.Expr):
            return exec(compile(module, self.source, "exec"), self.names)
        module.body.pop()
        exec(compile(module, self.source, "exec"), self.names)
        return eval(compile(ast.Expression(last.value), self.source, "eval"), self.names)


def render(script: Path) -> tuple[str, dict[str, bytes]]:
    """Run a percent-format script. Return it as Markdown, and its figures by file name."""
    notebook, parts, text = Notebook(script), [], script.read_text("utf-8")
    pieces = re.split(r"^# %%(.*)\n", text, flags=re.MULTILINE)
    for marker, cell in zip(pieces[1::2], pieces[2::2], strict=True):
        is_prose = "[markdown]" in marker
        parts.append(re.sub(r"(?m)^# ?", "", cell).strip() if is_prose else notebook.run(cell))
    rough = ", run at its small size, where simulated figures are rough" * ("--full" in text)
    parts.append(f"*This page is `vignettes/{script.name}`{rough}.*")
    return "\n\n".join(parts), notebook.images


def render_guide(page: Path) -> tuple[str, dict[str, bytes]]:
    """Run a Markdown page's Python blocks. Return it with their output, and its figures."""
    notebook, blocks = Notebook(page), re.compile(r"(?ms)^```python\n(.*?)^```$")
    return blocks.sub(
        lambda block: notebook.run(block[1]), page.read_text("utf-8")
    ), notebook.images


def on_files(files: Any, config: Any) -> Any:
    """Add the rendered vignettes to the site's files, and replace the guides."""
    from mkdocs.structure.files import File

    from metaframe import MetaframeWarning

    pages = [(script, render) for script in sorted(VIGNETTES.glob("*.py"))]
    for source, rendered in pages + [(page, render_guide) for page in sorted(GUIDES.glob("*.md"))]:
        # The summaries on the page repeat them.
        with warnings.catch_warnings(action="ignore", category=MetaframeWarning):
            page, images = rendered(source)
        for name, content in {f"{source.stem}.md": page, **images}.items():
            path = f"{source.parent.name}/{name}"
            if (written := files.get_file_from_path(path)) is not None:
                files.remove(written)
            files.append(File.generated(config, path, content=content))
    return files
