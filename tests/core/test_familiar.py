import math
import pickle

import numpy as np
import pytest

import metaframe as mf
from tests.every_strategy import cases, fit_case
from tests.support import bcg_model


def test_statsmodels_names_give_the_analysis_scale():
    fit = bcg_model().fit(mf.Wald())
    assert fit.params["Intercept"] == pytest.approx(math.log(fit.estimate))
    assert fit.bse["Intercept"] == fit.tidy()["std_error"][0]
    assert fit.pvalues["Intercept"] == fit.pvalue()
    assert (fit.fittedvalues + fit.resid).to_numpy() == pytest.approx(fit.data.y)
    assert pickle.loads(pickle.dumps(fit)).estimate == fit.estimate


@pytest.mark.parametrize(
    ("name", "ours"), [("bse", "conf_int"), ("tvalues", "statistic"), ("nobs", "data.k")]
)
def test_what_a_fit_lacks_names_our_member(name, ours):
    fit = bcg_model().fit(mf.SignFlip())
    assert not hasattr(fit, name)
    with pytest.raises(mf.NotApplicableError, match=ours):
        getattr(fit, name)


def test_completion_offers_what_a_user_calls_and_the_hooks_still_work():
    fit = bcg_model().fit(mf.Wald())
    assert {"predict", "summary", "params"} <= set(dir(fit))
    assert not {"analysis_pvalue", "cautions", "details"} & set(dir(fit))
    assert fit.analysis_pvalue(0, "two-sided") == fit.pvalue()


@pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
@pytest.mark.parametrize("case", cases(), ids=lambda case: f"{case[0]} {case[1].label}")
def test_every_fit_has_residuals_and_shows_its_numbers(case):
    fit = fit_case(case)
    assert len(fit.resid) == len(fit.fittedvalues) > 0
    assert np.isfinite(fit.resid + fit.fittedvalues).all()
    assert fit.params.tolist() == fit.tidy()["estimate"].tolist()
    assert "%" in repr(fit) and "<table" in fit._repr_html_()
