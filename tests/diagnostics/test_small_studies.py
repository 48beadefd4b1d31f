import pickle

import pytest
from hypothesis import given
from pytest import approx

import metaframe as mf
from tests.moderator_support import METAFOR, estimator, latitude_model, metadat_model
from tests.support import effects_model, ignoring_warnings, studies


@pytest.mark.parametrize("name", METAFOR["diagnostics"])
def test_egger_equals_metafor(name):
    model = metadat_model(name)
    with ignoring_warnings():
        tests = {
            "classical": model.fit(mf.SignFlip()).egger_test(),
            "wald": model.fit(mf.Wald()).egger_test("meta-regression"),
            "knha": model.fit(mf.HartungKnapp()).egger_test("meta-regression"),
            "year": metadat_model(name, "year").fit().egger_test(),
        }
    for key, test in tests.items():
        expected = METAFOR["diagnostics"][name]["egger"][key]
        assert [test.statistic, test.pvalue] == approx(expected, rel=1e-6), key
        assert "Asymmetry:" in str(pickle.loads(pickle.dumps(test)))


@pytest.mark.parametrize("name", METAFOR["diagnostics"])
def test_trim_and_fill_equals_metafor(name):
    for case in METAFOR["diagnostics"][name]["trim_and_fill"]:
        fit = metadat_model(name).fit(mf.Wald(estimator(case["method"])))
        result = fit.trim_and_fill(case["given"] or None, case["estimator"])
        assert (result.side, result.n_missing) == (case["side"], case["n_missing"]), case
        found = [result.filled.estimate, *result.filled.conf_int()]
        assert found == approx(case["result"], rel=1e-6), case


def test_count_methods_are_filled_through_their_estimates():
    result = latitude_model().fit(mf.MantelHaenszel()).trim_and_fill()
    assert result.filled.inference == mf.Wald(0)
    assert "4 on the right" in str(pickle.loads(pickle.dumps(result)))
    assert result.filled.study_table().study.iloc[-1].startswith("Filled: ")


@given(studies(8, 20))
def test_mirrored_data_give_mirrored_results(data):
    y, v = data
    fit, mirrored = (effects_model(x, v).fit(mf.Wald(0)) for x in (y, 3 - y))
    assert mirrored.egger_test().statistic == approx(-fit.egger_test().statistic)
    first, second = fit.trim_and_fill(), mirrored.trim_and_fill()
    assert first.side != second.side
    assert second.filled.estimate == approx(3 - first.filled.estimate)


def test_refusals():
    alike = effects_model([1, 2, 4, 3], 1.0).fit(mf.Wald())
    with pytest.raises(mf.DataError, match="all alike"):
        alike.egger_test()
    with pytest.raises(mf.DataError, match="side='left'"):
        alike.trim_and_fill()
    with pytest.raises(mf.DataError, match="exactly on a line"):
        effects_model([1, 1, 1], [1, 2, 3]).fit(mf.Wald()).egger_test()
    with pytest.raises(mf.NotApplicableError, match="at least 3 studies"):
        effects_model([1, 2], [1, 2]).fit(mf.Wald()).egger_test()
    with pytest.raises(mf.NotApplicableError, match="no moderators"):
        latitude_model("year").fit().trim_and_fill()
    with pytest.raises(mf.OptionError, match="'left' or 'right'"):
        alike.trim_and_fill("up")
