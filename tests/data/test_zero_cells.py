import numpy as np
import pytest
from pytest import approx

import metaframe as mf
from tests.data.test_left_sides import LEFT_SIDES, STUDIES, R, assert_as_escalc, model_of
from tests.support import ignoring_warnings

OPTIONS = {
    "small": {"correction": 0.1},
    "all": {"correction": 0.25, "correct": "all"},
    "none": {"correction": 0},
    "drop": {"double_zero": "drop"},
}


@pytest.mark.parametrize(("case", "measure"), [(case, m) for case in OPTIONS for m in R[case]])
def test_options_agree_with_escalc(case, measure):
    # escalc keeps tables with no events unless it is told otherwise.
    options = {"double_zero": "keep"} | OPTIONS[case]
    assert_as_escalc(model_of(measure, **options), R[case][measure])


@pytest.mark.parametrize("case", OPTIONS)
@pytest.mark.parametrize("measure", ["OR", "RR", "RD", "IRR"])
def test_methods_for_raw_counts_ignore_the_options(case, measure):
    usual = model_of(measure).fit(mf.MantelHaenszel())
    with ignoring_warnings():
        fit = model_of(measure, **OPTIONS[case]).fit(mf.MantelHaenszel())
    assert (fit.data.k, fit.conf_int()) == (len(STUDIES), usual.conf_int())


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("small", "0.1 was added to each cell of studies"),
        ("all", "0.25 was added to each cell of every study"),
        ("none", "Left out, with a zero cell and no correction"),
        ("drop", "Left out, with no events in either arm"),
    ],
)
def test_the_summary_follows_the_options(case, words):
    with ignoring_warnings():
        text = " ".join(str(model_of("OR", **OPTIONS[case]).fit(mf.Wald()).summary()).split())
    assert words in text
    assert ("0.5 was added" in text) == (case == "drop")


def test_studies_left_out_for_zeros_are_not_called_incomplete():
    data = model_of("OR", STUDIES.assign(n1=[None, *STUDIES.n1[1:]]), double_zero="drop").data
    assert [entry.row for entry in data.dropped] == [0, 2, 5]
    assert [entry.row for entry in data.incomplete] == [0]
    assert data.correction_sentences()[0] == "We left out 1 study with no events in either arm."


def test_heterogeneity_of_a_method_for_counts_follows_the_options():
    model = model_of("OR", STUDIES[:6], double_zero="drop", correction=0.2)
    with ignoring_warnings():
        assert model.fit(mf.Blaker()).heterogeneity.q == approx(
            model.fit(mf.Wald()).heterogeneity.q
        )


def test_like_keeps_the_options():
    model = model_of("OR", correction=0.2)
    drawn, _ = mf.scenarios.Like(model)(np.random.default_rng(0))
    assert drawn.data.zero_cells == model.data.zero_cells


def test_bad_or_idle_options():
    formula = f"{LEFT_SIDES['OR']} ~ 1"
    for options in ({"correction": -1}, {"correct": "only0"}, {"double_zero": True}):
        with pytest.raises(mf.OptionError, match=next(iter(options))):
            mf.MetaModel(formula, STUDIES, **options)
    with pytest.warns(mf.MetaframeWarning, match="With correction=0, a zero cell leaves"):
        mf.MetaModel(formula, STUDIES, correction=0)
    with pytest.raises(mf.DataError, match="No study is left"):
        mf.MetaModel(formula, STUDIES[2:3], double_zero="drop")
    for options in ({"correction": 0.1}, {"double_zero": "drop"}):
        with pytest.raises(mf.OptionError, match=r"Leave (it|them) out"):
            mf.MetaModel("mean(m1, 3, n1) ~ 1", STUDIES, **options)
