"""Text stays text, and numbers stay numbers, in every format."""

import csv
import html
import io
import json
import math
import pickle
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import metaframe as mf
from metaframe.report import export, latex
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


def test_a_negative_number_as_text_stays_a_number():
    table = pd.DataFrame({"group": ["-1", "-2.5e3", "-1+1", "=1"]})
    assert export.to_csv(table).split() == ["group", "-1", "-2.5e3", "'-1+1", "'=1"]


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_results_print_where_output_is_not_unicode(encoding, monkeypatch):
    labels = ["王", "Trương", "Παπ", "Müller", "x"]
    model = effects_model(*random_effects(0, 5), study=labels)
    fit = model.fit()
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    print(fit, fit.summary(), fit.leave_one_out(), model.compare([mf.Wald(), mf.Wald(0)]))
    print(fit.summary().to_markdown(), fit.summary().to_latex(), fit.to_json())
    stream.seek(0)
    printed = stream.read()
    assert {"cp1252": "tau²", "cp437": "τ²", "ascii": "tau^2"}[encoding] in printed
    assert "\\u738b" in printed and "τ²" in html.unescape(fit.summary().to_markdown())
    table = str(summary_of(labels)).split("\n\n")[2]
    assert len({len(line) for line in table.splitlines()}) == 1


def test_latin_letters_compile_or_the_fragment_says_what_it_needs(tmp_path):
    names = ["Trương", "Trường Nguyễn Hải Đặng", "".join(map(chr, range(0x1EA0, 0x1EC0)))]
    letters = [*map(chr, [*range(0xC0, 0x250), *range(0x1E00, 0x1F00)])]
    plain = [c for c in letters if not latex.needs_unicode_engine(latex.escape(c))]
    fragments = [summary_of(names).to_latex(), latex.escape(" ".join(plain))]
    assert "XeLaTeX" not in fragments[0] and set(map(chr, range(0x1EA0, 0x1EFA))) <= set(plain)
    assert summary_of(["Иванов"]).to_latex().startswith("% Some letters here need XeLaTeX")
    compiled(fragments, tmp_path)


@pytest.mark.parametrize("method", ["to_csv", "to_json"])
def test_a_saved_export_shows_as_one_line_and_is_still_its_text(method, tmp_path):
    export_to = getattr(effects_model(*random_effects(0, 5)).fit(), method)
    text = export_to(tmp_path / "out")
    assert repr(text).endswith(f"written to {str(tmp_path / 'out')!r}>")
    assert text == str(text) == export_to() == pickle.loads(pickle.dumps(text))
