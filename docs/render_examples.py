"""MkDocs hook: run the vignettes and the pages that print, and show their output."""

import ast
import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

MANUAL = Path(__file__).resolve().parent
VIGNETTES = MANUAL.parent / "vignettes"


class Notebook:
    """One page's cells, run in order, and the figures that they gave."""

    def __init__(self, source: Path) -> None:
        self.source = source
        self.names: dict[str, Any] = {"__name__": "__main__"}
        self.images: dict[str, bytes] = {}

    def run(self, cell: str) -> str:
        """The code, then its output, as Markdown."""
        from matplotlib.figure import Figure

        parts, outputs = [f"```python\n{cell.strip()}\n```"], []
        for statement in (statements := ast.parse(cell).body):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                value = self._value_of(statement)
                if statement is statements[-1] and not isinstance(value, Figure | str | None):
                    print(value)
            outputs.append(printed.getvalue().strip("\n"))
        if any(outputs):
            # Tables that follow each other need a line between them.
            gap = "\n\n" if any("\n" in output for output in outputs) else "\n"
            parts.append(f"```text\n{gap.join(filter(None, outputs))}\n```")
        if isinstance(value, Figure):
            name, image = f"{self.source.stem}_{len(self.images) + 1}.png", io.BytesIO()
            value.savefig(image, format="png", dpi=110)
            self.images[name] = image.getvalue()
            parts.append(f"![The plot that this code draws]({name})")
        return "\n\n".join(parts)

    def _value_of(self, statement: ast.stmt) -> Any:
        if not isinstance(statement, ast.Expr):
            return exec(compile(ast.Module([statement], []), self.source, "exec"), self.names)
        return eval(compile(ast.Expression(statement.value), self.source, "eval"), self.names)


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
    """Add the rendered vignettes to the site's files, and replace the pages that print."""
    from mkdocs.structure.files import File

    from metaframe import MetaframeWarning

    pages = [(script, render) for script in sorted(VIGNETTES.glob("*.py"))]
    guides = [page for page in sorted(MANUAL.rglob("*.md")) if "print(" in page.read_text("utf-8")]
    for source, rendered in pages + [(page, render_guide) for page in guides]:
        # The summaries on the page repeat them.
        quiet = warnings.catch_warnings(action="ignore", category=MetaframeWarning)
        with quiet, tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page, images = rendered(source)
        for name, content in {f"{source.stem}.md": page, **images}.items():
            path = name if source.parent == MANUAL else f"{source.parent.name}/{name}"
            if (written := files.get_file_from_path(path)) is not None:
                files.remove(written)
            files.append(File.generated(config, path, content=content))
    return files
