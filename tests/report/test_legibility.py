"""No text overlaps, is clipped, or is code; and files are as journals ask."""

import io
import pickle
import re
import warnings
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib import font_manager
from PIL import Image

import metaframe as mf
from tests.every_strategy import cases, fit_case
from tests.report import awkward, drawn
from tests.support import bcg_model

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


def saved(figure, kind, **options):
    file = io.BytesIO()
    figure.savefig(file, format=kind, **options)
    return file.getvalue()


@pytest.fixture(scope="module")
def forest():
    return bcg_model().fit().plot()


@pytest.mark.parametrize("k", [2, 13, 60, 300])
def test_a_crowded_forest_is_legible(k):
    model = awkward.model(k)
    figure = model.subgroups("group", mf.Wald("DL")).plot(
        title=awkward.DOSE * 2,
        arms=awkward.NAMES[:2],
        favours=awkward.NAMES[:2],
        columns=["group"] * (k < 60),
        totals=[model.fit(mf.ExactSign() if k == 2 else mf.Peto())],
    )
    assert drawn.collisions(figure) == []
    assert awkward.NAMES[0].replace(" ", "") in "".join(drawn.texts(figure)).replace(" ", "")


@pytest.mark.parametrize("k", [2, 13])
def test_the_other_plots_are_legible(k):
    model = awkward.model(k)
    fit = model.fit(mf.Wald("DL"))
    figures = [fit.plot(kind) for kind in ("pvalue", "funnel", "shrunken")]
    figures += [fit.leave_one_out().plot(), model.compare([mf.Peto(), mf.SignFlip()]).plot()]
    for right in ("group", f"`{awkward.DOSE}`", "study"):
        figures.append(awkward.model(k, right).fit(mf.Wald(0)).plot("bubble"))
    assert [drawn.collisions(figure) for figure in figures] == [[]] * len(figures)


@pytest.mark.parametrize("case", cases(), ids=lambda case: f"{case[0]} {case[1].label}")
def test_methods_are_named_in_words(case):
    fit = fit_case(case)
    prose = drawn.prose(fit.plot())
    assert fit.method_name in prose and not re.search(r"\w\(|\w=|\bnan\b", prose)


def test_files_are_as_journals_ask_and_no_setting_changes(forest, tmp_path):
    before = dict(dict.items(matplotlib.rcParams))
    pdf = saved(forest, "pdf")
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert b"/FontType 42" in saved(forest, "eps")
    svg = ElementTree.fromstring(saved(forest, "svg"))
    assert {"Madras", "Odds ratio"} <= {text.text for text in svg.findall(".//{*}text")}
    for name in ("forest.png", "forest.TIFF", "forest.jpg"):
        forest.savefig(tmp_path / name)
        with Image.open(tmp_path / name) as image:
            assert round(image.info["dpi"][0]) == 300
            assert abs(image.width - 300 * forest.get_figwidth()) <= 1
    assert round(Image.open(io.BytesIO(saved(forest, "png", dpi=72))).info["dpi"][0]) == 72
    with pytest.raises(OSError):
        forest.savefig(tmp_path / "missing" / "forest.pdf")
    assert dict(dict.items(matplotlib.rcParams)) == before


def test_a_figure_can_be_pickled_and_its_text_edited(forest):
    figure = pickle.loads(pickle.dumps(forest))
    label = next(text for text in figure.axes[0].texts if text.get_text() == "Madras")
    label.set(text="Chennai", color="#ff0000")
    assert re.search(rb"fill: #ff0000[^>]*>Chennai<", saved(figure, "svg"))


def test_an_installed_font_supplies_missing_letters():
    if not any("CJK" in font.name for font in font_manager.fontManager.ttflist):
        pytest.skip("needs a Chinese font")
    model = awkward.model(4, names=["王小明", "김철수"])
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        figure = model.fit(mf.Wald(0)).plot(xlabel="比值比")
        assert drawn.collisions(figure) == []
        # Such fonts have PostScript outlines, which a Type 42 font cannot hold.
        assert not re.search(rb"/BaseFont /\S*CJK|/Type3", saved(figure, "pdf"))
        assert "王小明".encode() in saved(figure, "svg")
