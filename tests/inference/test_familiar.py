import math
import pickle

import pytest

import metaframe as mf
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
