"""What a forest plot says, and its options."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import metaframe as mf
from tests.every_strategy import model_of
from tests.report import awkward, drawn
from tests.support import BCG, bcg_model, effects_model, random_effects

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


def numbers(text):
    return [float(word.replace("−", "-")) for word in re.findall(r"−?\d+\.?\d*", text)]


@pytest.fixture(scope="module")
def model():
    return mf.MetaModel(BCG, mf.datasets.bcg_latitude())


@pytest.fixture(scope="module")
def fit(model):
    return model.fit(mf.Wald("DL"))


def test_the_statistics_are_those_of_metafor(fit):
    # rma(measure="OR", method="DL") on dat.bcg, and predict() of it.
    figure = fit.plot()
    assert {
        "Heterogeneity: τ² = 0.366; Q = 163.16, df = 12, p < 0.0001; I² = 92.6%",
        "Test of no effect: z = −3.89, p = 0.0001",
    } <= set(drawn.texts(figure))
    total = ["Total", "1065/191064", "1510/166283", "0.47 [0.32, 0.69]", "100.0%"]
    assert drawn.row_of(figure, "Total") == total
    assert drawn.row_of(figure, "Prediction interval")[1] == "[0.14, 1.64]"


def test_every_row_is_written_and_drawn_at_the_fits_numbers(fit):
    figure, table = fit.plot(digits=4, xlim=(0.01, 100)), fit.study_table()
    for study in table.itertuples():
        written = numbers(" ".join(drawn.row_of(figure, study.study)[3:]))
        assert written[:3] == approx([study.estimate, study.conf_low, study.conf_high], abs=5e-5)
        assert written[3] == approx(study.weight, abs=0.05)
    limits = list(zip(table.conf_low, table.conf_high, strict=True))
    assert drawn.intervals(figure) == [*limits, fit.prediction_interval()]
    centres = drawn.marks(figure, "studies").get_offsets()
    assert centres[:, 0].tolist() == table.estimate.tolist()
    heights = {text.get_text(): text.get_position()[1] for text in figure.axes[0].texts}
    assert centres[:, 1].tolist() == approx([heights[label] for label in table.study])
    assert drawn.diamonds(figure) == [(fit.conf_int()[0], fit.estimate, fit.conf_int()[1])]


def test_a_statistic_is_named_only_if_the_p_value_comes_from_it():
    model = bcg_model()
    assert re.search(
        "effect: t = −[.0-9]+, df = 7, p", drawn.prose(model.fit(mf.HartungKnapp()).plot())
    )
    assert "Test of no effect: p = " in drawn.prose(model.fit(mf.Permutation()).plot())


def test_each_subgroup_has_its_own_statistics(model):
    result = model.subgroups("allocation", mf.Wald("DL"))
    figure = result.plot(sort="effect")
    fits = [*result.groups.values(), result.overall]
    assert drawn.diamonds(figure) == [(f.conf_int()[0], f.estimate, f.conf_int()[1]) for f in fits]
    written = re.findall(r"Q = ([.\d]+)", drawn.prose(figure))
    assert list(map(float, written)) == approx([f.heterogeneity.q for f in fits], abs=0.005)
    test = f"χ² = {result.test.statistic:.2f} on 2 df, p = {result.test.p_value:.2f}"
    assert f"between subgroups: {test}" in drawn.prose(figure)
    assert drawn.row_of(figure, "Subtotal")[1:3] == ["213/6610", "419/7259"]


def test_several_totals_stand_under_one_set_of_studies(model, fit):
    others = [model.fit(mf.SignFlip()), model.fit(mf.MantelHaenszel())]
    figure = fit.plot(totals=[fit, *others])
    assert [d[::2] for d in drawn.diamonds(figure)] == [f.conf_int() for f in (fit, *others)]
    assert {f.method_name for f in (fit, *others)} <= set(drawn.texts(figure))
    assert f"Weights: {fit.method_name}." in drawn.texts(figure)
    assert len(drawn.diamonds(fit.plot(totals=model.compare([mf.Peto()])))) == 2


def test_a_total_must_be_of_the_same_studies_measure_and_level(model, fit):
    risks = mf.MetaModel(BCG.replace("odds", "risk"), mf.datasets.bcg_latitude())
    for other, message in [
        (bcg_model().fit(), "other studies"),
        (risks.fit(), "another measure"),
        (model.fit(level=0.9), "one level"),
        (mf.Wald(), "takes fits"),
    ]:
        with pytest.raises(mf.OptionError, match=message):
            fit.plot(totals=[other])


def test_a_count_method_may_keep_studies_that_the_other_total_drops():
    model = mf.MetaModel(BCG, mf.datasets.catheters(), double_zero="drop")
    assert len(drawn.diamonds(model.fit(mf.Wald("DL")).plot(totals=[model.fit(mf.Peto())]))) == 2


def test_arms_sides_and_title_are_named(fit):
    figure = fit.plot(title="Tuberculosis", arms=("BCG", "None"), favours=("Good", "Bad"))
    assert drawn.row_of(figure, "BCG")[:2] == ["BCG", "None"]
    figure.draw_without_rendering()
    boxes = {text.get_text(): text.get_window_extent() for text in figure.axes[0].texts}
    assert boxes["Good"].x1 < figure.axes[0].transData.transform((1, 0))[0] < boxes["Bad"].x0
    assert boxes["Tuberculosis"].y0 > boxes["BCG"].y1


@pytest.mark.parametrize(
    ("sort", "expected"),
    [
        ("effect", "CAB"),
        ("-effect", "BAC"),
        ("weight", "BCA"),
        ("year", "CAB"),
        ("-year", "ACB"),
        ("name", "BAC"),
        ("date", "CBA"),
        ("`weight`", "ABC"),
    ],
)
def test_studies_are_sorted(sort, expected):
    columns = {"year": [2001, None, 1999], "name": ["t10", "T2", "u"], "weight": [1, 2, 3]}
    columns["date"] = [None, "01/04/2022", "23/11/2019"]
    fit = effects_model([1, 2, 0], [3, 1, 2], study=list("ABC"), **columns).fit(mf.Wald(0))
    order = [text for text in drawn.texts(fit.plot(sort=sort)) if text in "ABC"]
    assert "".join(order) == expected


def test_columns_are_added_and_hidden(fit):
    figure = fit.plot(columns={"year": "Published"}, hide=["data", "weight", "statistics"])
    assert drawn.row_of(figure, "Aronson 1948") == ["Aronson 1948", "1948", "0.39 [0.12, 1.26]"]
    assert "Published" in drawn.texts(figure)
    assert not re.search("Weight|events|Heterogeneity|Test of", drawn.prose(figure))
    assert not re.search(
        r"Estimate|\[|Predic", drawn.prose(fit.plot(hide=["estimate", "prediction"]))
    )


def test_ticks_set_the_axis(fit):
    ax = fit.plot(ticks=[10, 0.01, 1]).axes[0]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0.01", "1", "10"]
    assert ax.get_xlim() == (0.01, 10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"titel": "x"}, "Did you mean 'title'"),
        ({"arms": "ab"}, "two texts"),
        ({"favours": ("a", "b"), "xlim": (2, 3)}, "include 1"),
        ({"hide": "weights"}, "'weight'"),
        ({"ticks": [0, 1]}, "positive"),
        ({"digits": -1}, "whole number"),
        ({"width": 89}, "inches"),
        ({"width": 2.5, "hide": []}, "too narrow"),
        ({"sort": "dose"}, "dose"),
    ],
)
def test_bad_options_are_explained(fit, options, message):
    with pytest.raises(mf.MetaframeError, match=message):
        fit.plot(**options)


def test_one_column_is_exactly_that_wide_and_still_legible():
    figure = awkward.model(13).fit(mf.Wald("DL")).plot(width=3.5, favours=("Aspirin", "Placebo"))
    assert figure.get_figwidth() == approx(3.5)
    assert min(text.get_fontsize() for text in figure.axes[0].texts) >= 6
    assert drawn.collisions(figure) == []


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("risk_difference(a, n, b, n)", {"a": [2, 9], "b": [0, 4], "n": [2, 30]}),
        ("proportion(a, n)", {"a": [10, 9], "n": [10, 30]}),
    ],
)
def test_corrected_rows_are_marked(formula, columns):
    model = mf.MetaModel(f"{formula} ~ 1", pd.DataFrame({"study": ["A", "B"], **columns}))
    fit = model.fit(mf.Wald("DL"))
    for kind in ("forest", "shrunken"):
        assert {"A †", "B"} <= set(drawn.texts(fit.plot(kind)))
        assert "† Continuity correction: 0.5 was added" in drawn.prose(fit.plot(kind))
    (cross,) = (line for line in fit.plot("funnel").axes[0].lines if line.get_marker() == "x")
    assert cross.get_xdata() == approx([fit.study_table().estimate[0]])


def test_exact_rows_are_not_marked_as_corrected():
    assert "†" not in drawn.prose(model_of("tables").fit(mf.ConditionalExact()).plot())


def test_a_ratio_near_one_keeps_its_digits():
    frame = pd.DataFrame({"r": [1.0025] * 2, "lower": 1.0018, "upper": 1.0032, "study": ["A", "B"]})
    figure = mf.MetaModel("ratio(r, lower=lower, upper=upper) ~ 1", frame).fit(mf.Wald(0)).plot()
    assert "1.0025 [1.0018, 1.0032]" in drawn.row_of(figure, "A")
    ax = figure.axes[0]
    assert [float(label.get_text()) for label in ax.get_xticklabels()] == approx(ax.get_xticks())
    assert len(ax.get_xticks()) > 2 and drawn.collisions(figure) == []


def test_the_limit_counts_studies():
    y, v = random_effects(0, 1_001)
    figure = effects_model(y[1:], v[1:]).fit(mf.Wald(0)).plot()
    assert len(drawn.marks(figure, "studies").get_offsets()) == 1_000
    with pytest.raises(mf.NotApplicableError, match="1,001 studies"):
        effects_model(y, v).fit(mf.Wald(0)).plot()


def test_participants_are_totalled_by_arm():
    fit = model_of("participants").fit(mf.Wald())
    treated = int(np.sum(fit.data.treated))
    assert drawn.row_of(fit.plot(), "Total")[1:3] == [f"{treated}", f"{len(fit.data.y) - treated}"]


def test_dependent_effects_are_grouped_by_cluster():
    y, v = random_effects(1, 12)
    frame = pd.DataFrame({"y": y, "v": v, "study": list("ABCDEF") * 2, "dose": range(100, 112)})
    fit = mf.MetaModel("effect(y, var=v) ~ 1 + (1 | study)", frame).fit()
    figure = fit.plot(columns="dose", sort="-study", xlim=(-50, 50))
    assert drawn.row_of(figure, "F") == ["F", f"{fit.study_table().weight[5]:.1f}%"]
    assert drawn.row_of(figure, "Effect 2")[1] == "111"
    centres = drawn.marks(figure, "studies").get_offsets()[:, 0]
    assert centres.tolist() == approx(y.reshape(2, 6).T[::-1].ravel())
    assert drawn.collisions(figure) == [] and "12 effects in 6 clusters" in fit.report()
