import numpy as np
import pytest
from hypothesis import given
from pytest import approx
from scipy import stats

import metaframe as mf
from tests.support import effects_model, studies


@given(studies(2, 9))
def test_is_the_one_sample_t_test(data):
    fit, student = effects_model(*data).fit(mf.UnweightedT()), stats.ttest_1samp(data[0], 0)
    assert (*fit.conf_int(), fit.pvalue()) == approx((*student.confidence_interval(), student[1]))
    assert fit.guarantee == "exact" and np.ptp(fit.study_table().weight) == 0


def test_a_level_without_a_proof_is_warned_of():
    model = effects_model([1, 2, 4], [1, 1, 9])
    with pytest.warns(mf.MetaframeWarning, match="91.7% or more, not 90%"):
        assert model.fit(mf.UnweightedT(), 0.9).guarantee == "approximate"
    with pytest.warns(mf.MetaframeWarning, match="not 80%"):
        model.fit(mf.UnweightedT()).conf_int(0.8)
    assert model.fit(mf.UnweightedT(), 0.92).warnings == []
