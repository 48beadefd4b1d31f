"""The report as a paper: its order, its words, its figures and its script."""

import html
import re
import shutil
import subprocess

import docx
import numpy as np
import pytest

import metaframe as mf
from metaframe.errors import Caution
from metaframe.report import readers, word_tables
from metaframe.report.blocks import Table
from metaframe.report.figures import _spans, least_width
from metaframe.report.plots.row_layout import on_page
from tests.report.four_outcomes import RISKS, models, trials, with_events

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


@pytest.fixture(scope="module")
def word_file(tmp_path_factory):
    each = models()
    fits = {name: model.fit(mf.Wald()) for name, model in each.items()}
    asked = [
        each["death"].subgroups("dose", mf.Wald()),
        fits["death"].sensitivity({"Low risk": "D1 == 'low'"}),
        fits["death"].small_study_test(),
    ]
    path = tmp_path_factory.mktemp("paper") / "review.docx"
    findings = mf.summary_of_findings(fits, arms=("drug", "placebo"), certainty={"pain": "low"})
    findings.report(path, risk_of_bias="RoB 2", include={"death": asked}, columns=["dose"])
    return path


def test_the_order_the_numbers_and_the_words(word_file):
    paragraphs = docx.Document(word_file).paragraphs
    headings = [each.text for each in paragraphs if each.style.name == "Heading 1"]
    assert headings == ["Summary of findings", "Included studies", "Results", "Methods", "Appendix"]
    texts = [each.text for each in paragraphs]
    body = "\n".join(texts[: texts.index("Appendix")])
    assert re.findall(r"(?m)^Figure (\d+)\. ", body) == [*"1234"]
    assert re.findall(r"(?m)^Table (\d+)\. ", body) == [*"123"]
    assert not re.search(r"\w\(\)|no value in|==|\w=\S|p = [01]\.[1-9]\d{3}", body)
    methods = body.partition("\nMethods\n")[2]
    assert all(text in methods for text in ("subgroups by dose", "Low risk", "Peters", "GRADE"))
    assert methods.count("we used a random-effects model") == 1


@pytest.mark.skipif(
    not (shutil.which("soffice") and shutil.which("pdftotext")), reason="needs both"
)
def test_four_outcomes_take_at_most_ten_pages(word_file):
    folder = word_file.parent
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "pdf", word_file]
    subprocess.run(command, cwd=folder, capture_output=True, check=True, timeout=300)
    text = subprocess.check_output(["pdftotext", folder / "review.pdf", "-"], encoding="utf-8")
    assert 4 <= text.partition("Appendix")[0].count("\f") <= 10
    assert all(len(page.split()) > 1 for page in text.split("\f")[:-1])


def test_a_long_forest_continues_over_pages_in_legible_type():
    table, rng = trials(120)
    fit = mf.MetaModel(RISKS, with_events(table, rng, 0.3, 0.8)).fit(mf.Wald())
    with on_page(6.6):
        figure = fit.plot(risk_of_bias="RoB 2")
    assert least_width(figure) < figure.get_figwidth() <= 6.6 + 1e-9
    breaks, height = figure.row_breaks, 72 * figure.get_figheight()
    for room in (300, 610):
        pages = _spans(breaks, height, room)
        assert all(sum(end - top for top, end in page) <= room for page in pages)
        rows = np.array([page[1] for page in pages])
        assert rows[0, 0] == breaks.head and rows[-1, 1] == height
        assert (rows[1:, 0] == rows[:-1, 1]).all() and set(rows[1:, 0]) <= set(breaks.between_rows)


def test_a_wide_table_is_cut_between_columns_and_a_league_of_twelve_is_not():
    wide = Table(["Study", *"ABCDEFGHIJKLMNOP"], [["Trial", *["-12345.6789"] * 16]])
    parts = word_tables.lay_out(wide, 480)
    assert [name for part in parts for name in part.table.header[1:]] == wide.header[1:]
    assert all(sum(part.widths) <= 480.001 and part.size >= 7 for part in parts)
    names = [f"medicine {i}" for i in range(12)]
    league = Table(["", *names], [[name, *["0.80 [0.60, 1.07]"] * 12] for name in names], grid=True)
    assert len(word_tables.lay_out(league, 726)) == 1
    league = Table(
        ["", *names], [[name, *["17.35 [1.75, 223.77]"] * 12] for name in names], grid=True
    )
    (whole,) = word_tables.lay_out(league, 726)
    assert sum(whole.widths) <= 726.001


def test_warnings_lose_their_code_and_their_advice_but_never_vanish():
    assert readers.cautions(
        [
            "Wald(): The counts are sparse (p = 0.4321). Use ExactGLMM(). Merge rare groups.",
            Caution("The data contradict max_tau=0.", "tau-contradicted"),
            "With n=3 nothing can be rejected.",
        ]
    ) == [
        "The counts are sparse (p = 0.43).",
        "The studies differ more than the analysis assumes, so this interval may be too narrow.",
        "A technical warning about this analysis is in the appendix.",
    ]


def review():
    each = models()
    death = each["death"].where("dose == 'low'").fit(mf.HartungKnapp("PM"), level=0.9)
    pain = each["pain"].fit(level=0.9, estimand="common")
    findings = mf.summary_of_findings(
        {"it's\n'death'": death, "pain": pain.in_units(2), "mood": None},
        grade={"pain": {"imprecision": ("serious", 'a "wide" interval')}},
    )
    return findings.report(include={"pain": [pain.sensitivity({"Low": "D1 == 'low'"})]})


def network():
    model = mf.MetaModel("odds_ratio(quit, n) ~ network(treatment)", mf.datasets.smoking())
    fit = model.fit(mf.Wald())
    return fit[fit.targets[0]].report(outcome="quitting")


def groups():
    table = models()["nausea"].data.frame.set_index("study").astype({"dose": "category"})
    return mf.MetaModel(RISKS, table, correction=0.1).subgroups("dose", mf.Wald()).report()


@pytest.mark.parametrize("make", [review, network, groups])
def test_the_script_in_the_appendix_makes_the_same_file(make, tmp_path, monkeypatch):
    page = make()
    script = html.unescape(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1])
    assert "D2" not in script
    monkeypatch.chdir(tmp_path)
    exec(script.replace("report.docx", "report.html"), {})
    assert (tmp_path / "report.html").read_text("utf-8") == page


def test_the_script_keeps_what_pairing_derived_and_combined(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arms = {
        "study": [*"AAABBCC"],
        "arm": ["placebo", "low", "high", "placebo", "low", "placebo", "low"],
        "n": [76, 75, 78, 50, 50, 30, 30],
        "pain": ["5.2 (2.1)", "4.2 (2.0)", "4.0 (2.1)", "", "", "6 (2.2)", "5 (2.3)"],
        "median": ["", "", "", "5 [3-7]", "4 [2-6]", "", ""],
    }
    table = mf.pair_arms(
        arms, control="placebo", multi_arm="combine", mean_sd="pain", median_iqr="median"
    )
    fit = mf.MetaModel("smd(m1, sd1, n1, m0, sd0, n0) ~ 1", table).fit(mf.Wald())
    page = fit.report(include=[fit.sensitivity()])
    script = html.unescape(re.search(r"<pre>(.*)</pre>", page, re.DOTALL)[1])
    exec(script.replace("report.docx", "again.html"), {})
    assert "we combined arms" in page
    assert (tmp_path / "again.html").read_text("utf-8") == page


def test_the_methods_name_every_method_that_was_run():
    fit = models()["nausea"].fit(mf.Wald())
    checks = fit.sensitivity({"Common": mf.MantelHaenszel()})
    page = mf.summary_of_findings({"nausea": fit}).report(include={"nausea": [checks]})
    methods = html.unescape(page.partition('id="methods"')[2].partition('id="appendix"')[0])
    assert re.search("For “Common” we used [^.]*Mantel", methods)
    assert "Peters' test" in methods


def test_a_networks_paper_names_its_comparison_and_shows_each_analysis_once():
    formula = "odds_ratio(quit, n) ~ network(treatment)"
    fit = mf.MetaModel(formula, mf.datasets.smoking()).fit(mf.Wald())
    name = "self-help vs group counselling"
    one = mf.summary_of_findings({"quitting": fit[name]}, thresholds={"quitting": 0.8})
    table = one.summary().blocks[0]
    assert table.rows[0][0] == f"Quitting: {name}"
    assert "that bear directly on this result have 441" in table.notes[-1]
    findings = mf.summary_of_findings({"harm": None, "quitting": fit})
    page = findings.report(include={"quitting": [fit.inconsistency()]})
    assert page.count("Direct and indirect evidence, for each") == 1
    assert page.index("Summary of findings: Quitting") < page.index("Outcomes with no result")


def test_a_caution_does_not_quote_the_sheet():
    warning = "In study 'C', 's1' is 2.062410015: this SD was borrowed. If not, type an SD."
    assert readers.cautions([warning]) == ["In study 'C', this SD was borrowed."]


def test_a_forest_plot_in_subgroups_stands_for_the_plain_one_of_the_same_fit():
    model = models()["nausea"]
    groups = model.subgroups("dose", mf.Wald())

    def figures(strategy, *more):
        return model.fit(strategy).report(include=[groups, *more]).count("<figure>")

    assert (figures(mf.Wald()), figures(mf.Wald(), "forest"), figures(mf.Wald(tau2=0))) == (1, 2, 2)


def test_the_exported_findings_have_familiar_units_and_thresholds():
    fit = models()["pain"].fit(mf.Wald())
    findings = mf.summary_of_findings({"pain": fit.in_units(2)}, thresholds={"pain": 0.2})
    row = findings.tidy().iloc[0]
    assert row["difference"] == pytest.approx(2 * fit.estimate)
    assert (row["threshold_low"], row["information_size"]) == (-0.2, 786)


def test_risk_of_bias_is_shown_for_outcomes_whose_plots_have_no_lights():
    studies = mf.datasets.telomerase().assign(blind=["low", "high"] * 5)
    fit = mf.MetaModel("accuracy(tp, fp, fn, tn) ~ 1", studies).fit()
    findings = mf.summary_of_findings({"a": fit, "b": fit}, thresholds={"a": 0.7})
    page = findings.report(risk_of_bias=["blind"])
    assert page.count("Risk of bias in each domain.</figcaption>") == 2
    assert "80% power" not in page
