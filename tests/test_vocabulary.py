"""A code for each warning."""

import pickle

import pytest

import metaframe as mf
from tests import every_strategy
from tests.support import BCG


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
