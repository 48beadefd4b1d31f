"""In every design and by every strategy, what a call names acts, and a study counts once."""

import dataclasses
import functools
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf
from metaframe.core.strategy import built_in_strategies
from tests.every_design import DESIGNS, build, formula_of, table_of
from tests.every_strategy import quick

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")

# For each option of a strategy, a value other than its default.
STRATEGY_OPTIONS = {
    "tau2": 0.7,
    "max_tau": 0.02,
    "tau_scale": 0.02,
    "tail_split": 0.1,
    "quantile": 0.3,
    "field": "ecology",
    "outcome": "all-cause mortality",
    "random": True,
    "mid_p": True,
    "variances": "pooled",
    "scores": "signs",
    "statistic": "t",
}
MODEL_OPTIONS = {
    "treatment": "half",
    "residual": "study",
    "control": "no such arm",
    "correct": "all",
    "rho": 0.6,
    "correlation": {"no such column": "(a:1,b:1);"},
    "imputations": 3,
    "seed": 1,
}
# These take no moderators.
CURVES = ("Doses", "Thresholds")
# These give every study the same weight by their definition, whatever its precision.
UNWEIGHTED = (mf.UnweightedT,)


@functools.cache
def model_of(name, moderated):
    return build(name, moderated)


def applicable(name):
    data = model_of(name, False).data
    return [each for each in map(quick, built_in_strategies()) if each.obstacle(data) is None]


CASES = [(name, strategy) for name in DESIGNS for strategy in (None, *applicable(name))]
each_case = pytest.mark.parametrize(
    ("name", "strategy"), CASES, ids=[f"{name}-{type(each).__name__}" for name, each in CASES]
)


def numbers(model, strategy):
    """The last target's results to ten digits, and whether the model has a τ²."""
    fit = model.fit(strategy)
    last = fit[fit.targets[-1]]
    found = last.estimate, *last.conf_int(), last.analysis_pvalue(0.01, "two-sided")
    # A sign test moves in steps, so a change may show only in its weights.
    weights = fit.study_weights() if isinstance(strategy, mf.ExactSign) else ()
    return [f"{value:.10g}" for value in (*found, *weights)], fit.tau2 is None


def other_values(values, rng):
    """Ways to change a column, of which a model takes at least one."""
    if values.dtype.kind == "f" and values.nunique() > 5:
        for size in (0.3, 0.02):
            yield values * rng.uniform(1 - size, 1 + size, len(values))
    elif values.dtype.kind == "i" and values.nunique() > 3:
        for most in (1 + int(values.std()), 3):
            yield values + rng.integers(0, most + 1, len(values))
    for _ in range(20):
        yield rng.permutation(values)
    names = values.unique()
    yield values.replace(dict(zip(names, np.roll(names, 1), strict=True)))


@functools.cache
def changed_models(name, moderated):
    """By each column that the formula names, the model with other values there."""
    table, rng = table_of(name), np.random.default_rng(0)
    named = set(re.findall(r"\w+", formula_of(name, moderated))) & set(table.columns)
    models = {}
    for column in sorted(named):
        ways = other_values(table[column], rng)
        if name == "Thresholds":
            # A study's rows must stay in step with each other.
            ways = [table[column] + table["number"]]
        if column == "half":
            ways = [table["half"].where(table["number"] != 0, "b")]
        for values in ways:
            with suppress(mf.DataError):
                models[column] = build(name, moderated, table.assign(**{column: values}))
                break
    assert set(models) == named
    return models


@each_case
def test_every_column_in_the_formula_acts(name, strategy):
    moderated = name not in CURVES and (
        strategy is None or strategy.obstacle(model_of(name, True).data) is None
    )
    before, ignored = numbers(model_of(name, moderated), strategy), []
    for column, model in changed_models(name, moderated).items():
        with suppress(mf.MetaframeError):
            if numbers(model, strategy) == before:
                ignored.append(column)
    if isinstance(strategy, UNWEIGHTED):
        ignored = [column for column in ignored if column not in ("lower", "upper")]
    assert ignored == []


@each_case
def test_every_option_of_a_strategy_acts_or_is_refused(name, strategy):
    model = model_of(name, False)
    if strategy is None:
        before = str(model.fit().summary())
        for aim in ({"field": "ecology"}, {"estimand": "common"}, {"scale": 3.0}, {"level": 0.8}):
            with suppress(mf.MetaframeError):
                assert str(model.fit(**aim).summary()) != before, aim
        return
    before, ignored = numbers(model, strategy), []
    for option in {each.name for each in dataclasses.fields(strategy)} & set(STRATEGY_OPTIONS):
        with suppress(mf.MetaframeError):
            other = dataclasses.replace(strategy, **{option: STRATEGY_OPTIONS[option]})
            if numbers(model, other) == before:
                ignored.append(option)
    # No field has a prior for tests, as the summary says, so all give the same weak one.
    assert ignored == (
        ["field"] if (name, type(strategy)) == ("Accuracy", mf.InformedBayes) else []
    )


@pytest.mark.parametrize("name", DESIGNS)
def test_every_option_of_a_model_acts_or_is_refused(name):
    data = model_of(name, False).data
    # The usual model of a test reads its counts as they are, and Wald's corrects them.
    usual = mf.Wald() if name == "Accuracy" else data.kind.default(data)

    def results(model):
        return numbers(model, None), numbers(model, usual), model.fit(usual).study_table().to_csv()

    before, ignored = results(model_of(name, False)), []
    for option, value in MODEL_OPTIONS.items():
        with suppress(mf.MetaframeError):
            if results(build(name, **{option: value})) == before:
                ignored.append(option)
    assert ignored == []


@pytest.mark.parametrize("name", DESIGNS)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32))
def test_more_rows_from_a_study_are_not_more_studies(name, seed):
    table, rng = table_of(name), np.random.default_rng(seed)
    more = table.iloc[[rng.integers(len(table))]].copy()
    # The new row is no copy of the old, which would be refused as entered twice.
    for column in {"md", "n_treat", "n", "tn", "yi", "age", "depth"} & set(table.columns):
        more[column] += 0.001 if table[column].dtype.kind == "f" else 1
    try:
        model = build(name, table=pd.concat([table, more], ignore_index=True))
    except mf.DataError as error:
        assert str(more[DESIGNS[name].study].iloc[0]) in str(error)
        return
    expected = model_of(name, False)
    assert model.data.n_studies == expected.data.n_studies
    assert model.fit().data.k == expected.fit().data.k
