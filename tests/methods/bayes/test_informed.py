"""InformedBayes, against integrals on plain grids that share no code with it."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize, special, stats
from scipy.interpolate import CubicSpline

import metaframe as mf
from tests.support import BCG, effects_model, ignoring_warnings, studies

TWO_TRIALS = {"hr": [0.75, 0.75], "a": [0.65, 0.65], "b": [0.86, 0.86]}
HAZARDS = "ratio(hr, lower=a, upper=b) ~ 1"
TABLES = pd.DataFrame(
    {"a": [0, 1, 4, 2], "n": [20, 35, 60, 15], "c": [3, 2, 9, 0], "m": [22, 30, 55, 18]}
).assign(x=[-1.0, 0.0, 0.5, 2.0])
LOG_VARIANCES = np.linspace(-14, 8, 67)


def quantiles(points, density):
    below = np.append(0, np.cumsum((density[1:] + density[:-1]) * np.diff(points)))
    return np.interp([0.025, 0.5, 0.975], below / below[-1], points)


def three(fit):
    low, high = fit.analysis_interval(0.95)
    return [low, fit.analysis_estimate(), high]


@pytest.mark.parametrize("right", ["1", "x"])
def test_estimates_match_direct_integration(right):
    y, v, x = np.array([0.1, 0.6, -0.2, 0.9]), np.array([0.04, 0.1, 0.02, 0.2]), TABLES.x.to_numpy()
    model = mf.MetaModel(f"ratio(exp(y), log_se=s) ~ {right}", {"y": y, "s": v**0.5, "x": x})
    slopes = np.linspace(-14, 14, 2801)[:, None, None] if right == "x" else np.zeros((1, 1, 1))
    means = np.linspace(-14, 14, 2801 if right == "1" else 281)[None, :, None]
    density = 0
    for log_variance in LOG_VARIANCES:
        total = v + math.exp(log_variance)
        logs = -((y - means - slopes * x) ** 2 / total + np.log(total)).sum(axis=2) / 2
        density += np.exp(logs) * stats.norm.pdf(log_variance, -2.56, 1.74)
    fit = model.fit(mf.InformedBayes())
    found = three(fit["x"] if right == "x" else fit)
    expected = quantiles(np.linspace(-14, 14, 2801), density.sum(axis=int(right == "x")))
    assert found == pytest.approx(expected, abs=1e-3)


def likelihood(measure, effects, a, n, c, m):
    if measure == "odds_ratio":
        counts = np.arange(max(0, a + c - m), min(n, a + c) + 1)
        logs = np.log(special.comb(n, counts) * special.comb(m, a + c - counts))
        return special.softmax(logs + effects[:, None] * counts, axis=1)[:, a - counts[0]]

    def best(effect):
        most = min(1, math.exp(-effect))
        found = optimize.minimize_scalar(
            lambda u: (
                -stats.binom.logpmf(
                    [a, c], [n, m], most * special.expit(u) * np.exp([effect, 0])
                ).sum()
            ),
            bounds=(-25, 25),
        )
        return -found.fun

    coarse = np.linspace(-12, 12, 97)
    return np.exp(CubicSpline(coarse, [*map(best, coarse)])(np.clip(effects, -12, 12)))


def marginals(measure, points, log_variance):
    """Each table's likelihood at each mean effect."""
    weights = stats.norm.pdf(z := np.linspace(-6, 6, 161))
    effects = points[:, None] + math.exp(log_variance / 2) * z
    return [np.interp(effects, GRID, curve) @ weights for curve in CURVES[measure]]


GRID = np.linspace(-30, 30, 6001)


class _Curves(dict):
    def __missing__(self, measure):
        self[measure] = [likelihood(measure, GRID, *row[:4]) for row in TABLES.itertuples(False)]
        return self[measure]


CURVES = _Curves()


@pytest.mark.parametrize("measure", ["odds_ratio", "risk_ratio"])
def test_counts_match_direct_integration(measure):
    fit = mf.MetaModel(f"{measure}(a, n, c, m) ~ 1", TABLES).fit(mf.InformedBayes())
    points, shift = np.linspace(-8, 8, 1601), 2 * math.log(fit.data.yardstick.unit)
    density = sum(
        np.prod(marginals(measure, points, at + shift), axis=0) * stats.norm.pdf(at, -2.56, 1.74)
        for at in LOG_VARIANCES
    )
    expected = quantiles(points, density * stats.norm.pdf(points, 0, 2.82))
    assert three(fit) == pytest.approx(expected, abs=1e-3)


def test_counts_with_a_moderator_match_direct_integration():
    fit = mf.MetaModel("odds_ratio(a, n, c, m) ~ x", TABLES).fit(mf.InformedBayes())
    slopes, points = np.linspace(-6, 14, 2001), np.linspace(-30, 30, 2001)
    means = np.linspace(-12, 8, 81)[:, None, None] + slopes[:, None] * TABLES.x.to_numpy()
    prior, density = np.exp(-(means**2).mean(axis=2) / (2 * 2.82**2)), 0
    for at in LOG_VARIANCES:
        each = marginals("odds_ratio", points, at)
        parts = [np.interp(means[:, :, i], points, each[i]) for i in range(4)]
        density += (np.prod(parts, axis=0) * prior).sum(axis=0) * stats.norm.pdf(at, -2.56, 1.74)
    assert three(fit["x"]) == pytest.approx(quantiles(slopes, density), abs=1e-3)


def test_one_study_gives_the_prior_for_tau():
    fit = mf.MetaModel("odds_ratio(a, n, c, m) ~ 1", TABLES.tail(2).head(1) * 20).fit(
        mf.InformedBayes()
    )
    assert fit.tau == pytest.approx(math.exp(-2.56 / 2), rel=0.03)
    assert np.isfinite(fit.prediction_interval()).all()


@pytest.mark.parametrize(
    "left",
    [
        *(f"{name}(a, n, c, m)" for name in ("odds_ratio", "risk_ratio", "risk_difference")),
        *("rate_ratio(a, n, c, m)", "rate(a, n)", "proportion(a, n)", "correlation(x / 3, n)"),
        *(
            "proportion(c + 9, m, scale='arcsine')",
            "mean(x, 2, n)",
            "odds_ratio(a / 2, n / 2, c, m)",
        ),
        *(f"{name}(x + 5, 2, n, 5, 3, m)" for name in ("smd", "mean_difference", "ratio_of_means")),
    ],
)
@pytest.mark.parametrize("field", ["health", "psychology", "ecology"])
@pytest.mark.parametrize("k", [1, 4])
def test_every_left_side_gets_a_finite_interval_that_agrees_with_its_tail(left, field, k):
    model = mf.MetaModel(f"{left} ~ 1", TABLES.head(k))
    fit = model.fit(model.recommended(field=field))
    low, high = fit.analysis_interval(0.95)
    assert low < fit.analysis_interval(0.8)[0] < fit.analysis_estimate() < high < math.inf
    assert fit.analysis_pvalue(high, "two-sided") == pytest.approx(0.05, abs=1e-6)
    assert fit.prediction_interval()[1] > fit.conf_int()[1]
    assert "0.5 was added" not in str(fit.summary())


@example(27344, "risk_difference")
@given(st.integers(0, 10**6), st.sampled_from(["odds_ratio", "risk_ratio", "risk_difference"]))
def test_counts_ignore_row_order_and_mirror_with_the_arms(seed, measure):
    rng = np.random.default_rng(seed)
    n, m = np.rint(10 ** rng.uniform(0.3, 5, (2, 4))).astype(int)
    risk = rng.choice([0.001, 0.05, 0.5, 0.99])
    table = pd.DataFrame({"a": rng.binomial(n, risk), "n": n, "c": rng.binomial(m, risk), "m": m})
    with ignoring_warnings():
        first = mf.MetaModel(f"{measure}(a, n, c, m) ~ 1", table).fit(mf.InformedBayes())
        second = mf.MetaModel(f"{measure}(c, m, a, n) ~ 1", table[::-1]).fit(mf.InformedBayes())
    low, _, high = found = three(first)
    assert found == pytest.approx(-np.array(three(second))[::-1], abs=2e-3 * (high - low))


@given(studies(1, 8), st.floats(0.01, 100), st.floats(-50, 50))
def test_estimates_shift_and_scale_with_their_units(drawn, scale, shift):
    y, v = drawn
    with ignoring_warnings():
        first = effects_model(y, v).fit(mf.InformedBayes(scale=2))
        second = effects_model(shift + scale * y, scale**2 * v).fit(
            mf.InformedBayes(scale=2 * scale)
        )
    assert three(second) == pytest.approx(shift + scale * np.array(three(first)), abs=1e-5 * scale)


def test_words_pick_the_published_prior_and_the_report_names_it():
    model = mf.MetaModel(HAZARDS, TWO_TRIALS)
    fit = model.fit(mf.InformedBayes(outcome="all-cause", comparison="pharmacological vs placebo"))
    same = model.fit(mf.Bayes(tau_prior=stats.lognorm(1.34 / 2, scale=math.exp(-3.95 / 2))))
    assert fit.conf_int() == pytest.approx(same.conf_int(), rel=1e-6)
    for text in (" ".join(str(fit.summary()).split()), fit.report().partition('id="methods"')[2]):
        assert "mean −3.95 and SD 1.34" in text
        assert "Turner et al. 2015" in text
        assert "median τ of 0.14" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "death"}, "'all-cause mortality'.*'mental health outcome'"),
        ({"outcome": "mortality"}, "could mean several"),
        ({"comparison": "drug"}, "pharmacological vs. placebo"),
        ({"field": "physics"}, "'psychology' or 'ecology'"),
        ({"field": "psychology", "outcome": "pain"}, "Leave them out"),
        ({"scale": -1}, "above 0"),
    ],
)
def test_a_wrong_word_lists_the_choices(options, message):
    with pytest.raises(mf.OptionError, match=message):
        mf.InformedBayes(**options)


def test_unknown_units_ask_for_a_scale():
    model = effects_model([0.1, 0.4], [0.01, 0.02])
    for call in (lambda: model.fit(mf.InformedBayes()), lambda: model.recommended(field="health")):
        with pytest.raises(mf.NotApplicableError, match="give a scale"):
            call()


def test_data_that_contradict_the_prior_warn():
    model = mf.MetaModel("ratio(r, log_se=0.1) ~ 1", {"r": [0.2, 4, 0.5]})
    with pytest.warns(mf.MetaframeWarning, match="contradict the prior"):
        model.fit(mf.InformedBayes(outcome="all-cause mortality"))


def test_own_prior_on_counts_equals_the_informed_one():
    model = mf.MetaModel("odds_ratio(a, n, c, m) ~ 1", TABLES)
    prior = stats.lognorm(0.87, scale=math.exp(-1.28))
    own = model.fit(mf.Bayes(tau_prior=prior, likelihood="counts"))
    assert three(own) == pytest.approx(three(model.fit(mf.InformedBayes())), abs=1e-3)


def test_clusters_are_fitted_by_their_means():
    table = {"hr": [0.7, 0.9, 0.5, 0.6, 1.1], "paper": list("aabbc")}
    model = mf.MetaModel("ratio(hr, log_se=0.2) ~ 1 + (1 | paper)", table, rho=0.3)
    with ignoring_warnings():
        fit, means = (each.fit(mf.InformedBayes()) for each in (model, model.two_stage()))
    assert fit.conf_int() == means.conf_int()
    assert fit.prediction_interval()[0] < fit.conf_int()[0]


def test_field_and_estimand_reach_subgroups_and_fit_by():
    table = mf.datasets.bcg_latitude()
    model = mf.MetaModel(BCG, table)
    assert model.recommended(estimand="common") == mf.ConditionalExact()
    with ignoring_warnings():
        groups = model.subgroups("allocation", field="health").tidy().set_index("group")
        each = mf.fit_by(BCG, table, "allocation", field="health", transform=True)
    assert each.conf_low.tolist() == pytest.approx(groups.conf_low[each.allocation].tolist())
    with pytest.raises(mf.OptionError, match="choose the strategy"):
        model.subgroups("allocation", mf.Wald(), field="health")


def test_a_very_wide_interval_says_why_and_what_helps():
    model = mf.MetaModel(HAZARDS, TWO_TRIALS)
    assert 'model.fit(field="health")' in " ".join(str(model.fit().summary()).split())
    assert "very wide" not in str(model.fit(field="health").summary())


def test_tipping_tau_is_where_the_bounded_interval_meets_the_null():
    model = mf.MetaModel(HAZARDS, TWO_TRIALS)
    fit = model.fit(mf.InformedBayes())
    for null in (1.0, 0.9):
        limits = model.fit(mf.ExactLikelihood(max_tau=fit.tipping_tau(null))).conf_int()
        assert limits[1] == pytest.approx(null, rel=1e-3)
    assert (fit.tipping_tau(0.8), fit.tipping_tau(2.0)) == (0, math.inf)
    labels = [text.get_text() for text in fit.plot("tau").axes[0].get_legend().texts]
    assert "Prior for τ" in labels
    assert any(label.startswith(f"Tipping τ = {fit.tipping_tau():.2f}") for label in labels)


def test_tipping_tau_of_one_study_has_a_closed_form():
    fit = effects_model([1.0], [0.04]).fit(mf.InformedBayes(scale="smd"))
    assert fit.tipping_tau() == pytest.approx(math.sqrt(1 / 1.959964**2 - 0.04), rel=1e-3)


@pytest.mark.parametrize(
    ("options", "location"),
    [
        ({"outcome": "mental health", "comparison": "non-pharmacological"}, -2.85),
        ({"outcome": "mental health", "comparison": "pharmacological vs placebo"}, -2.99),
        ({"outcome": "obstetric", "comparison": "non-pharmacological"}, -3.99),
    ],
)
def test_only_the_doubted_location_departs_from_the_table(options, location):
    fit = effects_model([1.0], [0.04]).fit(mf.InformedBayes(scale="smd", **options))
    # With one study the posterior is the prior, less the 4e-5 of its tail that is not integrated.
    assert fit.tau == pytest.approx(math.exp(location / 2), rel=1e-4)
    assert ("misprint" in str(fit.summary())) == (location == -2.85)


@pytest.mark.parametrize("field", ["psychology", "ecology"])
def test_a_fields_prior_is_the_same_on_each_scale(field):
    y, v = np.array([0.2, 0.9, -0.1]), np.array([0.04, 0.09, 0.02])
    smd = np.array(effects_model(y, v).fit(field=field, scale="smd").conf_int())
    for scale, unit in (("fisher z", 0.5), ("log ratio", math.pi / math.sqrt(3)), (12, 12)):
        fit = effects_model(unit * y, unit**2 * v).fit(field=field, scale=scale)
        assert fit.conf_int() == pytest.approx(unit * smd, rel=1e-6)
    assert field in str(fit.summary())
