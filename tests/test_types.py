"""A type checker accepts the manual's examples, and finds a misspelt argument."""

import re

import pytest

from tests.test_documentation import PAGES, ROOT, python_blocks

mypy = pytest.importorskip("mypy.api")
MISTAKES = """\
import metaframe as mf

model = mf.MetaModel("effect(y, se=se) ~ 1", {})
model.fit(feild="health")
model.fit().absolute(basline=1)
model.fit(mf.Wald()).league(ordr="lower")
model.fit().contrasts({"x": 1})
"""


def test_mypy_accepts_the_manual_and_rejects_mistakes(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    examples = {re.sub(r"\W", "_", str(page.relative_to(ROOT))): page for page in PAGES}
    for name, page in examples.items():
        # Users need not annotate their functions, as the package must.
        code = ["# mypy: allow-untyped-defs", *python_blocks(page)]
        (tmp_path / f"{name}.py").write_text("\n".join(code), "utf-8")
    (tmp_path / "mistakes.py").write_text(MISTAKES)
    report, _, _ = mypy.run([str(path) for path in tmp_path.glob("*.py")])
    errors = set(re.findall(r"(\w+)\.py:(\d+): error", report))
    assert errors == {("mistakes", line) for line in "4567"}, report
