import base64
import html
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pandas as pd
import pytest

import metaframe as mf
from metaframe.report.methods import describe
from metaframe.report.subject import Subject
from tests.every_strategy import cases, fit_case, model_of
from tests.support import BCG, effects_model, random_effects

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")

LABELS = ["<b>A&B</b>", "$5_a%", "a|b", "=1+1", "Müller 2019", "</table><i>"]


def section(page, name):
    body = re.search(rf'<section id="{name}">(.*?)</section>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


@pytest.fixture(scope="module")
def fit():
    columns = {"m1": [1.5, 2.5, 1.1, 0.4, 1.9, 1.0], "sd1": [2, 0, None, 1.8, 2.2, 2], "n": 30}
    frame = pd.DataFrame({"study": LABELS, "unused": "private", **columns})
    model = mf.MetaModel("mean_difference(m1, sd1, n, 0, 2, n) ~ 1", frame)
    return model.fit(mf.Permutation(seed=7), level=0.8)


@pytest.fixture(scope="module")
def page(fit):
    return fit.report()


def test_the_page_has_everything_that_a_reader_needs(fit, page):
    assert all(warning in section(page, "warnings") for warning in fit.warnings)
    assert "'$5_a%', 'sd1' is 0: the study was kept" in section(page, "results")
    assert "We left out a|b (the data needed were not available)" in section(page, "results")
    assert f"{fit.estimate:.2f}" in section(page, "results")
    assert f"{fit.estimate:.3f}" in section(page, "full-results")
    assert "<b>A&B</b> 1.5 2.0 30 1.500 0.5164" in section(page, "data-used")
    assert all(label in section(page, "included-studies") for label in fit.data.labels)
    assert "a|b no value in 'sd1' 3" in section(page, "rows-dropped")
    methods = section(page, "methods")
    assert "5 studies, after excluding 1 study" in methods and "80% confidence" in methods
    assert fit.references and all(paper in methods for paper in fit.references)
    assert f"metaframe {mf.__version__}" in section(page, "software")
    assert "Seed 7 for" in section(page, "strategy-and-seed")
    assert "private" not in page


def test_the_page_is_self_contained_and_has_only_the_plots_asked_for(fit, page):
    assert page.count("<img") == 1
    page = fit.report(include=["funnel"])
    assert not re.search(r"<(script|link|b|i)\b|url\(|href=", page)
    images = re.findall(r'src="([^"]*)"', page)
    assert len(images) == 2
    for address in images:
        drawing = base64.b64decode(address.removeprefix("data:image/svg+xml;base64,"))
        known = {element.get("id") for element in ElementTree.fromstring(drawing).iter()}
        assert set(re.findall(r'(?:href="|url\()#([^")]+)', drawing.decode())) <= known
    with pytest.raises(mf.OptionError, match="funnel"):
        fit.report(include=["funel"])


def test_the_same_analysis_gives_the_same_file(fit, page, tmp_path):
    fit.report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8") == page


def test_a_comparison_cites_each_paper_once_under_the_right_number():
    comparison = model_of("tables").compare([mf.SignFlip(), mf.Peto(), mf.HodgesLehmann()])
    page = comparison.report()
    papers = [html.unescape(item) for item in re.findall("<li>(.*)</li>", page.split("ol>")[1])]
    assert len(papers) == len(set(papers))
    assert papers[:2] == [*comparison.fits[0].references, *comparison.fits[1].references]
    assert "Peto common-effect model [2]" in page and "signed-rank test [1]" in page
    assert "Methods that use the counts themselves had no correction" in page
    assert page.count("<img") == 2


def test_participants_are_summarised_and_not_listed():
    model = model_of("participants")
    page = model.fit().report()
    assert f"{len(model.data.rows)} participants in 4 studies" in section(page, "methods")
    assert page.split('id="data-used"')[1].split("</section>")[0].count("<tr>") == 1 + 4 + 1
    assert "no value in 'depth'" in section(page, "rows-dropped")
    assert "Position" not in page and "DataFrame" not in page and page.count("<img") == 1


def test_a_plot_that_cannot_be_drawn_is_explained():
    page = effects_model(*random_effects(0, 1_001)).compare([mf.Wald()]).report()
    assert re.search("Forest plot.*left out.*limit is 1,000", section(page, "results"))


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_prints_the_labels_as_typed(page, tmp_path):
    (tmp_path / "report.html").write_text(page, encoding="utf-8")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"]
    flags += ["disable-background-networking", "disable-component-update"]
    flags += [f"user-data-dir={tmp_path / 'profile'}", f"print-to-pdf={tmp_path / 'report.pdf'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")
    command = ["chromium", *(f"--{flag}" for flag in flags), (tmp_path / "report.html").as_uri()]
    subprocess.run(command, capture_output=True, check=True, timeout=120)
    assert (tmp_path / "report.pdf").read_bytes().startswith(b"%PDF")
    if shutil.which("pdftotext"):
        text = subprocess.check_output(
            ["pdftotext", tmp_path / "report.pdf", "-"], encoding="utf-8"
        )
        assert all(label in text for label in [*LABELS, "Strategy and seed"])


def finding(page):
    return html.unescape(re.search('<p id="finding">(.*)</p>', page)[1])


def test_the_page_names_the_outcome_and_the_arms_and_opens_with_the_result():
    fit = mf.MetaModel(BCG, mf.datasets.bcg_latitude()).fit(mf.Wald("DL"))
    page = fit.report(outcome="<i>tuberculosis", arms=("BCG", "no vaccine"), favours=("A&", "B"))
    assert finding(page).startswith(
        "From 13 studies with 357,347 participants, the odds ratio for <i>tuberculosis (BCG "
        "against no vaccine) was 0.47 (95% CI 0.32 to 0.69; p = 0.0001)."
    )
    assert "<h1>&lt;i&gt;tuberculosis: BCG against no vaccine</h1>" in page and "<i>" not in page
    assert "We compared BCG with no vaccine." in section(page, "methods")
    forest = base64.b64decode(re.search('base64,([^"]*)', page)[1]).decode()
    assert ">No vaccine<" in forest and ">A&amp;<" in forest
    assert len(repr(page)) < 100
    with pytest.raises(mf.OptionError, match="two texts"):
        fit.report(arms="BCG")


def test_a_report_of_participants_has_what_a_paper_needs():
    fit = model_of("participants").fit(mf.Wald())
    page, treated = fit.report(arms=("Scaling", "Delay")), int(fit.data.treated.sum())
    assert "Scaling, n Delay, n" in section(page, "data-used")
    assert f"Total {treated} {len(fit.data.y) - treated}" in section(page, "data-used")
    assert fit.model_in_words in section(page, "methods")
    assert f"{fit.sigma2:.4g}" in section(page, "variance-components")
    residuals = html.escape(fit.available_plots()["residuals"].caption)
    assert residuals not in page and residuals in fit.report(include=["residuals"])


@pytest.mark.parametrize("case", cases(), ids=lambda case: f"{case[0]} {case[1].label}")
def test_the_methods_paragraph_holds_no_code(case):
    page = fit_case(case)._page()
    paragraph, _ = describe(page.data, page.methods, page.level, page.design, Subject())
    assert not re.search(r"\w\(|\w=|\bNone\b|\bnan\b|\.\.|  |\b(\w+) \1\b", paragraph)
