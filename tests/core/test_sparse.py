import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from metaframe.core.sparse import is_sparse
from tests.support import BCG, bcg_model, effects_model

SYMMETRIC = [
    mf.SignFlip(),
    mf.ExactSign(),
    mf.HodgesLehmann(),
    mf.FollmannProschan(),
    mf.Permutation(200),
]


def rare_proportions():
    rng = np.random.default_rng(0)
    n = rng.integers(20, 150, 20)
    return mf.MetaModel("proportion(e, n) ~ 1", pd.DataFrame({"e": rng.binomial(n, 0.02), "n": n}))


@pytest.mark.parametrize("strategy", SYMMETRIC, ids=lambda s: s.label)
def test_a_test_of_symmetry_is_approximate_on_sparse_counts_and_exact_otherwise(strategy):
    with pytest.warns(mf.MetaframeWarning, match="sparse.*model.fit"):
        assert rare_proportions().fit(strategy).guarantee == "approximate"
    assert bcg_model().fit(strategy).guarantee == "exact"


def test_the_rule_reads_only_the_margins_and_treats_both_outcomes_alike():
    def sparse(e1, e0, n=100):
        table = {"events_treat": e1, "n_treat": n, "events_control": e0, "n_control": n}
        return is_sparse(mf.MetaModel(BCG, pd.DataFrame(table)).data)

    assert sparse([1, 0, 2], [1, 3, 1]) and sparse([99, 100, 98], [99, 97, 99])
    assert not sparse([0, 0, 1], [9, 8, 9]) and not sparse([4, 4, 5], [5, 4, 5])
    # The same studies, many times over, add up their bias.
    assert sparse([4, 4, 5] * 5, [5, 4, 5] * 5)


def test_a_sign_tests_quantile_is_of_the_estimates():
    y = np.random.default_rng(0).normal(size=60)
    fit = effects_model(y, 1.0).fit(mf.ExactSign(weights="equal", quantile=0.25))
    assert fit.estimand == "0.25 quantile of the estimates"
    assert "CDKernel" in str(fit.summary())
