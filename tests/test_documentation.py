"""The code in the README, the manual, the docstrings and the vignettes must run."""

import doctest
import re
import runpy
from pathlib import Path

import pytest

import metaframe as mf
from metaframe.core.strategy import built_in_strategies

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
GUIDES = sorted((ROOT / "docs" / "guides").glob("*.md"))
HOOK = runpy.run_path(str(ROOT / "docs" / "render_examples.py"))
render = HOOK["render"]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES[1:] if python_blocks(p) and p not in GUIDES], ids=lambda p: p.name
)
def test_code_in_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in python_blocks(page):
        exec(compile(block, page, "exec"), names)
    assert names["mf"] is mf


@pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
@pytest.mark.parametrize("guide", [PAGES[0], *GUIDES], ids=lambda page: page.name)
def test_a_guides_sentence_for_the_paper_has_the_numbers_it_prints(guide, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, _ = HOOK["render_guide"](guide)
    output = " ".join(re.findall(r"(?s)```text\n(.*?)```", page))
    printed = [float(number) for number in re.findall(r"\d+(?:\.\d+)?", output)]
    sentence = " ".join(re.findall(r"(?m)^> (.*)", page)).replace("95%", "")
    quoted = re.findall(r"\d+\.\d\d|\d+%", sentence)
    assert quoted
    for text in quoted:
        value = float(text.rstrip("%")) / (100 if "%" in text else 1)
        assert any(abs(each - value) < 0.00501 for each in printed) or any(
            "%" in text and abs(each - 100 * value) < 0.501 for each in printed
        ), text


@pytest.mark.parametrize("script", sorted(ROOT.glob("vignettes/*.py")), ids=lambda path: path.stem)
def test_vignettes_run_and_show_results(script, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(script)])
    page, images = render(script)
    assert "```text" in page
    assert images


def test_docstring_examples():
    runner = doctest.DocTestRunner()
    for name in mf.__all__:
        if callable(getattr(mf, name)):
            for example in doctest.DocTestFinder().find(getattr(mf, name), globs={}):
                runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0


def test_every_public_name_is_in_the_manual():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    public = set(mf.__all__) - {"__version__"}
    assert public <= set(re.findall(r"^::: metaframe\.(\w+)$", reference, re.MULTILINE))
    choosing = (ROOT / "docs" / "strategies.md").read_text("utf-8")
    assert [cls for cls in built_in_strategies() if f"`{cls.__name__}" not in choosing] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_table_has_an_escaped_bar_which_the_site_would_show_as_typed(page):
    assert "\\|" not in page.read_text("utf-8")
