"""One sample of residuals serves every contrast of a model."""

import numpy as np
import pytest

import metaframe as mf
from metaframe.methods.few_studies.residual_sample import ResidualSample
from metaframe.methods.few_studies.weighted_fits import StudyPrecisions


# With many studies each draw is judged at its own band of the values of τ².
@pytest.mark.parametrize("k", [4, 150])
def test_a_shared_sample_misses_as_often_as_a_contrasts_own(k):
    y, log_se, x = np.random.default_rng(0).normal(size=(3, k))
    data = mf.MetaModel("effect(y, se=se) ~ x", {"y": y, "se": np.exp(log_se), "x": x}).data
    layout = StudyPrecisions(data, np.array([1.0, 0.3]))
    own = ResidualSample(layout, np.inf, 1_024, 0)
    shared = ResidualSample(layout.as_given(), np.inf, 1_024, 0).of_contrast(layout)
    rates = [sample.miss_rates(sample.likelihood_limits(5.0)) for sample in (own, shared)]
    np.testing.assert_allclose(*rates, rtol=1e-9)
