"""The studentized permutation test, against dense-matrix versions of each of its forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf
from metaframe.designs.participants import participant_permutation as permutation
from metaframe.designs.participants.mixed_model import mixed_model
from metaframe.designs.participants.reml import Reml
from metaframe.kernels.jit import Kernel
from metaframe.kernels.participants import any_model as mixed_deviance
from metaframe.kernels.participants import any_model as mixed_search
from metaframe.kernels.participants import dense_ratio as mixed_ratio
from metaframe.kernels.random import next_normals, open_stream, shuffle
from tests.benchmarks import sim_participant_tails as sim
from tests.designs.participants import dense
from tests.designs.participants.dense import (
    BOTH,
    MODELS,
    PAPER,
    SHARED,
    model_of,
    simulated,
    table,
)
from tests.support import ignoring_warnings, overlapping_texts, reference

PAPER_MODEL = reference("participants_paper_model")["tables"]


def shuffled(values, state):
    return np.uint64(shuffle(np.uint64(state), values))


@pytest.mark.parametrize(
    ("model", "order"), [*((model, "table") for model in MODELS), ((BOTH, "common"), "random")]
)
def test_t_equals_a_dense_refit_of_the_same_permuted_response(model, order):
    null, seed = 0.3, 5
    fit = model_of(simulated(4, sizes=(8, 12), tau=1), *model).fit(
        mf.Permutation(n=99, seed=seed, order=order)
    )
    data = fit.data
    rows = np.arange(len(data.y))
    if order == "random":
        members, state = [rows.copy() for rows in data.members], open_stream(seed, 2**40)
        for own in members:
            state = shuffled(own, state)
        rows = np.concatenate(members)
    x, y = data.design.matrix, data.y - null * data.treated
    without = np.delete(x, data.effect, axis=1)
    v = dense.reml(data, without, y)
    fitted = without @ dense.gls(without, y, v)[1]
    factor = np.linalg.cholesky(v[np.ix_(rows, rows)])
    for replicate, statistic in enumerate(fit.null_distribution(null)[:3]):
        white, response = np.linalg.solve(factor, (y - fitted)[rows]), fitted.copy()
        shuffled(white, open_stream(seed, replicate))
        response[rows] += factor @ white
        _, coefficients, covariance = dense.gls(x, response, dense.reml(data, x, response))
        expected = (coefficients / np.sqrt(np.diag(covariance)))[data.effect]
        assert statistic == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("model", MODELS)
def test_the_order_free_t_equals_a_dense_refit(model):
    null, seed = 0.3, 5
    fit = model_of(simulated(4, sizes=(8, 12), tau=1), *model).fit(mf.Permutation(99, seed=seed))
    data, rows = fit.data, np.concatenate(fit.data.members)
    x, y = data.design.matrix, data.y - null * data.treated
    without = np.delete(x, data.effect, axis=1)
    v = dense.reml(data, without, y)
    # Two participants of one arm and study differ by their errors alone.
    pairs = [own[data.treated[own] == 1][:2] for own in data.members]
    variances = np.array([v[a, a] - v[a, b] for a, b in pairs])
    sigma, z = np.sqrt(variances)[data.study_index], data.random_design
    first = data.members[0]
    back = np.linalg.pinv(z[first])
    random = back @ (v[np.ix_(first, first)] - variances[0] * np.eye(len(first))) @ back.T

    # Columns that are nonzero in one study are projected out before anything else.
    own = without[:, [len(set(data.study_index[column != 0])) == 1 for column in without.T]]
    if model[0] == SHARED:
        own = np.eye(data.k)[data.study_index]
    m = np.eye(len(y)) - own @ np.linalg.pinv(own)
    values, vectors = np.linalg.eigh(m @ v @ m + np.eye(len(y)) - m)
    residuals = m @ (y - without @ dense.gls(without, y, v)[1])
    white = (vectors / np.sqrt(values) @ vectors.T @ residuals)[rows]

    sampling = np.linalg.inv(z.T @ m @ z / data.k) / np.mean(1 / variances)
    widened = random + 2 / data.k * (random + sampling)
    # Any root of that would do. This one is symmetric in the units of the reduction.
    units = fit._model.reduction.rescaling[:, : len(random)]
    values, vectors = np.linalg.eigh(np.linalg.solve(units, np.linalg.solve(units, widened).T))
    root = units @ (vectors * np.sqrt(values)) @ vectors.T
    for replicate, statistic in enumerate(fit.null_distribution(null)[:3]):
        permuted, response = white - white.mean(), np.empty(len(y))
        state = shuffled(permuted, open_stream(seed, replicate))
        response[rows] = sigma[rows] * permuted
        for members in data.members:
            state, *normals = next_normals(np.uint64(state))
            response[members] += z[members] @ root @ normals[: len(root)]
        _, coefficients, covariance = dense.gls(x, response, dense.reml(data, x, response))
        expected = (coefficients / np.sqrt(np.diag(covariance)))[data.effect]
        assert statistic == pytest.approx(expected, abs=2e-5)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(MODELS))
def test_the_default_ignores_the_order_of_the_rows(seed, model):
    frame = simulated(seed)
    tables = (frame, frame.sort_values("y"), frame.sample(frac=1, random_state=seed))
    first, *others = (model_of(each, *model).fit(mf.Permutation(n=99)) for each in tables)
    for other in others:
        np.testing.assert_allclose(other.null_distribution(), first.null_distribution(), atol=1e-6)
        assert not other.warnings


def test_skewed_errors_do_not_skew_the_default():
    """With a Cholesky factor a few residuals become the random effects, and pass on their skew."""
    scenario = mf.scenarios.Tran(0, 1, "lognormal", [80] * 4)
    models = [scenario(np.random.default_rng(seed))[0] for seed in range(10)]

    def lopsidedness(order):
        values = [model.fit(mf.Permutation(order=order)).null_distribution() for model in models]
        low, high = np.quantile(values, [0.025, 0.975])
        return abs(math.log(-low / high))

    assert lopsidedness("free") < 0.1 and lopsidedness("table") > 0.4


@pytest.mark.parametrize("model", MODELS)
def test_a_fit_is_the_same_compiled_or_not(model, monkeypatch):
    def numbers():
        return model_of(simulated(2), *model).fit(mf.Satterthwaite()).tidy().to_numpy().tolist()

    for kernel in (mixed_ratio.fit_ratios, mixed_search.fit_many, mixed_deviance.deviance):
        monkeypatch.setattr(kernel, "_steps", lambda *_: -math.inf)
        monkeypatch.setattr(kernel, "_spent", 0.0)
    monkeypatch.setattr(Kernel, "always_compile", False)
    plain = numbers()
    monkeypatch.setattr(Kernel, "always_compile", True)
    assert numbers() == plain


@pytest.mark.parametrize("name", PAPER_MODEL)
def test_reference_values_agree_within_monte_carlo_error(name):
    expected, model = PAPER_MODEL[name]["permutation"], model_of(table(name))

    def error(p, n):
        """Of a two-sided p-value here and in the reference, both from n permutations."""
        return math.sqrt(2 * p * (2 - p) / n)

    percentile = model.fit(mf.Permutation(n=100_000, interval="percentile", order="table"))
    assert abs(percentile.pvalue() - expected["p"]) < 3.5 * error(expected["p"], 100_000) + 5e-4
    for fit in (percentile, model.fit(mf.Permutation(n=20_000, order="table"))):
        # A reference limit is right if the test there gives 0.05.
        for limit in expected[fit.inference.interval]:
            assert abs(fit.pvalue(limit) - 0.05) < 3.5 * error(0.05, fit.inference.n) + 5e-4


@settings(max_examples=14)
@given(
    st.integers(0, 10**6),
    st.sampled_from(MODELS),
    st.sampled_from(["search", "percentile"]),
    st.sampled_from([0.2, 0.9, 0.95]),
)
def test_the_interval_inverts_the_test_and_levels_nest(seed, model, interval, level):
    with ignoring_warnings():
        fit = model_of(simulated(seed), *model).fit(mf.Permutation(199, interval), level)
    (low, high), alpha = fit.conf_int(), 1 - level + 1e-12
    nudge = 1e-4 * fit.error_and_statistic()[0]
    assert min(fit.pvalue(low + nudge), fit.pvalue(high - nudge)) > alpha
    assert max(fit.pvalue(low - nudge), fit.pvalue(high + nudge)) <= alpha
    wider = fit.conf_int(0.98)
    assert wider[0] < low < high < wider[1]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("unit", "origin"), [(1000, 0), (1, 1e6)])
def test_unit_and_origin_do_not_matter(model, unit, origin):
    frame, strategy = table("ipd_typical"), mf.Permutation(n=199)
    first = model_of(frame, *model).fit(strategy)
    second = model_of(frame.assign(y=unit * frame.y + origin), *model).fit(strategy)
    assert first.pvalue() == second.pvalue()
    assert np.divide(second.conf_int(), unit) == pytest.approx(first.conf_int(), abs=1e-5)


@pytest.mark.parametrize("order", ["free", "table", "random"])
def test_threads_and_chunks_do_not_matter(order, monkeypatch):
    model, found = model_of(table("ipd_typical"), PAPER, "study"), []
    for threads, steps in (("1", 10**9), ("3", 1)):
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        monkeypatch.setattr(permutation, "_CHUNK_STEPS", steps)
        found.append(model.fit(mf.Permutation(n=777, order=order)).null_distribution())
    np.testing.assert_array_equal(*found)
    other = model.fit(mf.Permutation(n=777, order=order, seed=1)).null_distribution()
    assert not np.isin(other, found[0]).any()


@pytest.mark.parametrize("formula", [PAPER, "y ~ treated + (treated | study)"])
def test_random_order_ignores_the_tables_and_table_order_warns_when_sorted(formula):
    frame, strategy = table("periodontal"), mf.Permutation(n=499, order="random")
    first, second = (model_of(d, formula) for d in (frame, frame.sort_values("y")))
    np.testing.assert_allclose(*(m.fit(strategy).null_distribution() for m in (first, second)))
    with pytest.warns(mf.MetaframeWarning, match="rise down the table.*without order="):
        second.fit(mf.Permutation(n=499, order="table"))


def test_interleaving_the_studies_changes_nothing():
    frame = table("ipd_typical")[::-1]
    mixed = frame.iloc[np.argsort(frame.groupby("study").cumcount().to_numpy(), kind="stable")]
    fits = [model_of(d).fit(mf.Permutation(n=99, order="table")) for d in (frame, mixed)]
    np.testing.assert_allclose(*(fit.null_distribution() for fit in fits))


def test_pvalues_count_the_tails_and_a_null_shifts_the_data():
    frame = table("ipd_typical")
    fit = model_of(frame).fit(mf.Permutation(n=999))
    values, observed = fit.null_distribution(0.8), fit.observed_statistic(0.8)
    less, greater = fit.pvalue(0.8, "less"), fit.pvalue(0.8, "greater")
    assert less == (1 + np.sum(values <= observed)) / 1000
    assert greater == (1 + np.sum(values >= observed)) / 1000
    shifted = model_of(frame.assign(y=frame.y - 0.8 * frame.treated)).fit(fit.inference)
    assert fit.pvalue(0.8) == 2 * less == shifted.pvalue()


def test_a_pvalue_needs_one_run(monkeypatch):
    runs, original = [], permutation.NullModel.statistics
    monkeypatch.setattr(
        permutation.NullModel, "statistics", lambda *a: runs.append(1) or original(*a)
    )
    fit = model_of(table("ipd_typical")).fit(mf.Permutation())
    fit.pvalue()
    assert len(runs) == 1
    assert "Monte Carlo error: 0.004" in " ".join(str(fit.summary()).split())
    assert 1 < len(runs) < 20


@pytest.mark.parametrize("interval", ["search", "percentile"])
def test_failed_refits_are_reported_and_count_against_rejection(interval, monkeypatch):
    model, strategy = model_of(table("ipd_typical")), mf.Permutation(999, interval)
    clean, original = model.fit(strategy), Reml.statistics
    low, high = clean.conf_int()

    def fail_one_in(step):
        def statistics(*arguments):
            values = original(*arguments)
            values[::step] = np.nan
            return values

        monkeypatch.setattr(Reml, "statistics", statistics)

    fail_one_in(100)
    with pytest.warns(mf.MetaframeWarning, match="10 of 999 refits failed"):
        fit = model.fit(strategy)
    assert fit.pvalue() > clean.pvalue()
    assert fit.conf_int()[0] < low < high < fit.conf_int()[1]
    assert "up to 10 refits failed" in str(fit.summary())
    assert "10 failed" in fit.plot("permutation").axes[0].get_legend().texts[0].get_text()
    fail_one_in(10)
    with pytest.warns(mf.MetaframeWarning, match="100 of 999 refits failed"):
        assert model.fit(strategy).conf_int() == (-math.inf, math.inf)
    if interval == "search":
        with pytest.warns(mf.MetaframeWarning, match="100 of 999 refits failed"):
            fit.pvalue(2.0)


def test_too_few_permutations_give_an_unbounded_interval():
    with pytest.warns(mf.MetaframeWarning, match="38 permutations are too few"):
        fit = model_of(simulated(0)).fit(mf.Permutation(n=38))
    assert fit.conf_int() == (-math.inf, math.inf)
    assert np.isfinite(model_of(simulated(0)).fit(mf.Permutation(n=39)).conf_int()).all()


def test_plots():
    fit = model_of(table("periodontal")).fit(mf.Permutation(n=999))
    figure = fit.plot("permutation", null=-0.1)
    (ax,) = figure.axes
    assert ax.lines[0].get_xdata()[0] == fit.observed_statistic(-0.1)
    tail = ax.patches[1].get_data().values.sum() / 100
    assert tail == pytest.approx(fit.pvalue(-0.1, "less"), abs=0.004)
    assert not overlapping_texts(figure) and not overlapping_texts(fit.plot())


@pytest.mark.parametrize("model", MODELS)
def test_the_simulations_short_cut_gives_the_front_doors_pvalues(model):
    frame = simulated(8)
    fit = model_of(frame, *model).fit(mf.Permutation(sim.N, seed=3))
    # The same order of participants, with other values of the outcome.
    other = mixed_model(model_of(frame.assign(y=np.exp(frame.y / 3)), *model).data)
    changed = sim.with_outcome(other, fit.data.y[other.reduction.order])
    expected = [fit.pvalue(0, side) * (sim.N + 1) - 1 for side in ("less", "greater")]
    assert sim.tail_counts(changed, "free", 3, least_t=0) == pytest.approx(expected)


def test_without_an_intercept_the_interval_still_holds_the_estimate():
    with pytest.warns(mf.MetaframeWarning, match="no intercept"):
        model = model_of(simulated(1, 6), "y ~ 0 + treated + (1 + treated | study)")
    fit = model.fit(mf.Permutation(399))
    assert fit.conf_int()[0] < fit.estimate < fit.conf_int()[1]
