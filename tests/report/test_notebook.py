"""The getting-started vignette, in a real Jupyter kernel."""

import re
from pathlib import Path

import pytest

nbclient = pytest.importorskip("nbclient")
nbformat = pytest.importorskip("nbformat")
pytest.importorskip("ipykernel")

VIGNETTE = Path(__file__).parents[2] / "vignettes" / "01_getting_started.py"


def run_vignette(folder):
    make = {"": nbformat.v4.new_code_cell, " [markdown]": nbformat.v4.new_markdown_cell}
    parts = re.split(r"^# %%(.*)\n", VIGNETTE.read_text("utf-8"), flags=re.MULTILINE)[1:]
    cells = [
        make[kind](re.sub("(?m)^# ?", "", text) if kind else text.strip())
        for kind, text in zip(parts[::2], parts[1::2], strict=True)
    ]
    notebook = nbformat.v4.new_notebook(cells=cells)
    return nbclient.execute(notebook, cwd=str(folder), timeout=300)


def test_cells_show_tables_figures_and_one_line_for_a_report(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(VIGNETTE.parents[1]))
    outputs = [out for cell in run_vignette(tmp_path).cells for out in cell.get("outputs", [])]
    shown = [out["data"] for out in outputs if "data" in out]
    assert sum("image/png" in data for data in shown) == 2
    tables = [data["text/html"] for data in shown if "metaframe" in data.get("text/html", "")]
    # With no colour of their own, the tables follow a light or a dark theme.
    assert tables and not any(re.search("color|background", html) for html in tables)
    assert re.fullmatch("<HTML report written to '.*'>", shown[-1]["text/plain"])
