"""One sample of residuals serves every contrast of a model."""

import numpy as np
import pytest

import metaframe as mf
from metaframe.methods.few_studies.residual_sample import ResidualSample
from metaframe.methods.few_studies.weighted_fits import StudyPrecisions
from tests.support import effects_model, random_effects


def miss_rates(sample):
    limits = sample.likelihood_limits(5.0)
    return np.array([sample.miss_rate(limits, node) for node in range(len(sample.tau2))])


# With many studies each draw is judged at its own band of the values of τ².
@pytest.mark.parametrize("k", [4, 150])
def test_a_shared_sample_misses_as_often_as_a_contrasts_own(k):
    y, log_se, x = np.random.default_rng(0).normal(size=(3, k))
    data = mf.MetaModel("effect(y, se=se) ~ x", {"y": y, "se": np.exp(log_se), "x": x}).data
    layout = StudyPrecisions(data, np.array([1.0, 0.3]))
    own = ResidualSample(layout, np.inf, 1_024, 0)
    shared = ResidualSample(layout.as_given(), np.inf, 1_024, 0).of_contrast(layout)
    # The tables are in single precision.
    np.testing.assert_allclose(miss_rates(own), miss_rates(shared), rtol=1e-6)


@pytest.mark.parametrize("k", [2, 5, 150])
def test_the_tabulated_tails_find_the_worst_heterogeneity(k):
    data = effects_model(*random_effects(1, k)).data
    sample = ResidualSample(StudyPrecisions(data, np.ones(1)), np.inf, 2_048, 0)
    rates = miss_rates(sample)
    limits = sample.likelihood_limits(5.0)
    found = sample.worst_node(limits, sample.peaks(limits)[1])
    assert rates[found] == pytest.approx(rates.max(), rel=1e-5)
