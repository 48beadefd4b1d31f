"""Text stays text, and numbers stay numbers, in every format."""

import csv
import html
import io
import json
import math
import re
import shutil
import subprocess

import pandas as pd
import pytest

import metaframe as mf
from metaframe.report import latex
from metaframe.report.blocks import Facts, Paragraph, Table
from tests.every_strategy import cases, fit_case, model_of
from tests.support import effects_model, random_effects

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")

LABELS = ["<b>A&B</b>", "$5_a%", "a|b", "=1+1", "Müller 2019", "*x* #1", "[2] {y}", r"C:\z", "a--b"]


def summary_of(labels):
    rows = [[label, "-1.5"] for label in labels]
    facts = Facts([(label, label) for label in labels])
    return mf.Summary(labels[0], [facts, Table(["Study", "y"], rows), *map(Paragraph, labels)])


def compiled(fragments, folder):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    body = "\n\\newpage\n".join(fragments)
    source = f"\\documentclass{{article}}\n\\begin{{document}}\n{body}\n\\end{{document}}\n"
    (folder / "page.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "page"]
    done = subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
    return done.stdout


def test_html_shows_labels_as_typed():
    cells = re.findall(r"<td[^>]*>([^<]*)</td>", summary_of(LABELS)._repr_html_())
    assert [html.unescape(cell) for cell in cells if cell != "-1.5"] == LABELS * 2


def test_markdown_shows_labels_as_typed():
    lines = summary_of([*LABELS, "~a~"]).to_markdown().splitlines()
    for line, label in zip(
        [x for x in lines if x.endswith("-1.5 |")], [*LABELS, "~a~"], strict=True
    ):
        cell = line.removeprefix("| ").removesuffix(" | -1.5 |")
        assert not set(re.sub(r"\\.|&#?\w+;", "", cell)) & set("<>&|$_*[]`~\\")
        assert html.unescape(re.sub(r"\\(.)", r"\1", cell)) == label


def test_latex_prints_labels_as_typed(tmp_path):
    awkward = ['O\'Neil "x" `y`', "x^2 ~ 1", "Dąbrowski Þór", "Łuk Šimić Nguyễn", "β₁ ≥ 5 µg μ̂"]
    compiled([summary_of(LABELS + awkward).to_latex()], tmp_path)
    if shutil.which("pdftotext"):
        text = subprocess.check_output(["pdftotext", tmp_path / "page.pdf", "-"], encoding="utf-8")
        # The default font draws an underscore as a rule, and an accent apart from its letter.
        for label in {*LABELS, "$5 a%"} - {"$5_a%", "Müller 2019"}:
            assert label in text
    assert latex.escape("Müller $5_a% τ²") == r"M\"{u}ller \$5\_a\% $\tau$${}^{2}$"


def test_every_summary_compiles_and_fits_the_page(tmp_path):
    results = [*map(fit_case, cases()), model_of("tables").compare()]
    results.append(model_of("tables").fit().leave_one_out())
    fragments = [result.summary().to_latex() for result in results]
    assert all(fragment.isascii() for fragment in fragments)
    log = compiled([*fragments, summary_of([f"Study {i}" for i in range(30)]).to_latex()], tmp_path)
    assert "Overfull \\hbox" not in log


def test_plain_text_stays_aligned_and_cannot_steer_the_terminal():
    text = str(summary_of(["山田", "two\nlines", "\x1b[31m"]))
    assert "山田       -1.5\ntwo lines  -1.5\n\\x1b[31m   -1.5" in text


def test_plots_show_labels_as_typed():
    figure = effects_model(*random_effects(0, len(LABELS)), study=LABELS).fit().plot()
    figure.savefig(io.BytesIO(), format="svg")
    literal = {text.get_text() for text in figure.axes[0].texts if not text.get_parse_math()}
    assert literal >= set(LABELS)


def test_csv_keeps_every_digit_and_infinite_limits(tmp_path):
    comparison = effects_model(*random_effects(0, 5)).compare([mf.Wald(), mf.SignFlip()])
    assert comparison.to_csv(tmp_path / "out.csv") == (tmp_path / "out.csv").read_text()
    table = mf.read_table(tmp_path / "out.csv")
    pd.testing.assert_frame_equal(table, comparison.tidy(), check_exact=True)
    assert table.conf_low[1] == -math.inf


def test_json_is_strict():
    fit = effects_model(*random_effects(0, 5)).fit(mf.SignFlip())
    (row,) = json.loads(fit.to_json(), parse_constant=pytest.fail)
    assert (row["estimate"], row["conf_low"], row["conf_high"]) == (
        fit.estimate,
        "-Infinity",
        "Infinity",
    )
    proportion = mf.MetaModel("proportion(events, n) ~ 1", mf.datasets.vasospasm()).fit()
    assert json.loads(proportion.to_json(), parse_constant=pytest.fail)[0]["p_value"] is None


def test_labels_do_not_become_spreadsheet_formulas(tmp_path):
    groups = ["=1+1", "+ve", "-ve", "@home", 'a,"b"', "a;=1", "Müller"]
    y, v = random_effects(0, 14)
    result = effects_model(y - 50, v, group=groups * 2).subgroups("group", mf.Wald())
    text = result.to_csv(tmp_path / "out.csv")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert {row["group"] for row in rows} == {"'" + g for g in groups[:4]} | set(groups[4:])
    assert all(float(row["estimate"]) < 0 for row in rows) and '"a;=1"' in text
    assert (tmp_path / "out.csv").read_bytes() == text.encode("utf-8-sig")
