"""One word for one option, and a code for each warning."""

import dataclasses
import pickle

import pytest

import metaframe as mf
from tests import every_strategy
from tests.support import BCG

SAMPLING = [mf.Permutation, mf.FollmannProschan, mf.ExactLikelihood, mf.CDKernel]


@pytest.mark.parametrize("strategy", SAMPLING)
def test_draws_and_n_are_one_option(strategy):
    assert strategy(draws=2_000) == strategy(n=2_000) != strategy()
    assert dataclasses.replace(strategy(draws=2_000), seed=1).draws == 2_000
    with pytest.raises(mf.OptionError, match="the same option"):
        strategy(n=2_000, draws=3_000)


@pytest.mark.parametrize("strategy", [mf.Wald, mf.HartungKnapp, mf.Robust, mf.SignFlip, mf.RevMan])
def test_moment_and_dl_are_one_estimator(strategy):
    assert strategy(tau2="DL") == strategy(tau2="moment")


def test_a_warning_has_its_code_in_the_fit_and_when_it_is_given():
    model = every_strategy.model_of("tables")
    with pytest.warns(mf.MetaframeWarning) as given:
        fit = model.fit(mf.Wald())
    assert [each.message.code for each in given] == ["sparse-counts"]
    (warning,) = pickle.loads(pickle.dumps(fit.warnings))
    assert (warning.code, warning.text) == ("sparse-counts", str(given[0].message))


def test_repeated_labels_have_a_code_of_their_own():
    with pytest.warns(mf.MetaframeWarning):
        model = mf.MetaModel(BCG, mf.datasets.bcg().assign(study=list("AABCDEFG")))
    assert [each.code for each in model.data.warnings] == ["duplicate-labels"]
