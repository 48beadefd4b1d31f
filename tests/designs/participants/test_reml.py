"""The observed fit, against R, statsmodels and dense matrices."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMResultsWrapper

import metaframe as mf
from metaframe.designs.participants import mixed_model, reml
from tests.designs.participants import dense
from tests.designs.participants.dense import (
    BOTH,
    INTERCEPTS,
    MODELS,
    PAPER,
    SHARED,
    model_of,
    simulated,
    table,
)
from tests.support import ignoring_warnings, reference

PAPER_MODEL = reference("participants_paper_model")["tables"]
R = reference("participants")


def standard_error(fit):
    return fit.tidy().set_index("term").std_error["treated"]


@pytest.mark.parametrize("name", PAPER_MODEL)
def test_the_papers_model_matches_r(name):
    expected, model = PAPER_MODEL[name], model_of(table(name))
    assert len(model.data.y) == expected["rows"]
    for strategy in (mf.Wald(), mf.Satterthwaite()):
        fit = model.fit(strategy)
        found = (fit.estimate, standard_error(fit), fit.tau2, fit.sigma2)
        wanted = [expected[key] for key in ("estimate", "std_error", "tau2", "sigma2")]
        assert found == pytest.approx(wanted, rel=1e-5, abs=0)
    assert {"df": fit.df, "p": fit.pvalue()} == pytest.approx(expected["satterthwaite"], rel=1e-5)
    fit = model.fit(mf.KenwardRoger())
    found = {"std_error": standard_error(fit), "df": fit.df, "p": fit.pvalue()}
    assert found == pytest.approx(expected["kenward_roger"], rel=1e-5)
    fit = model_of(table(name), PAPER, "study").fit(mf.Satterthwaite())
    found = {"estimate": fit.estimate, "std_error": standard_error(fit), "tau2": fit.tau2}
    assert found == pytest.approx(expected["residual_by_study"], rel=1e-4, abs=0)


@pytest.mark.parametrize("case", R["lme4"], ids=lambda case: f"{case['table']}: {case['formula']}")
def test_every_coefficient_matches_lmertest_and_pbkrtest(case):
    with ignoring_warnings():
        formula = case["formula"].replace("baseline * treated", "mixed(baseline) * treated")
        model = model_of(table(case["table"]), formula)
    if "mixed" in formula:
        case = case | {"terms": [t.replace("baseline", "mixed(baseline)") for t in case["terms"]]}
    fit, adjusted = model.fit(mf.Satterthwaite()), model.fit(mf.KenwardRoger())
    rows = fit.tidy().set_index("term").loc[case["terms"]]
    for column, key in (("estimate", "estimate"), ("std_error", "std_error")):
        np.testing.assert_allclose(rows[column], case[key], rtol=1e-5)
    np.testing.assert_allclose(rows.p_value, case["p"], rtol=1e-3, atol=1e-12)
    rows = adjusted.tidy().set_index("term").loc[case["terms"]]
    np.testing.assert_allclose(rows.std_error, case["kr_std_error"], rtol=1e-5)
    at = case["terms"].index("treated")
    assert (fit.df, adjusted.df) == pytest.approx((case["df"][at], case["kr_df"][at]), rel=1e-5)
    assert fit.sigma2 == pytest.approx(case["sigma2"], rel=1e-6)
    np.testing.assert_allclose(np.ravel(fit.random_covariance), case["covariance"], atol=1e-6)


@pytest.mark.parametrize("case", R["nlme"], ids=lambda case: case["table"])
def test_a_variance_per_study_matches_nlme(case):
    fit = model_of(table(case["table"]), case["formula"], "study").fit(mf.Satterthwaite())
    wanted = (case["estimate"], case["std_error"], case["tau2"])
    assert (fit.estimate, standard_error(fit), fit.tau2) == pytest.approx(wanted, rel=1e-4)
    assert fit.sigma2.to_dict() == pytest.approx(case["sigma2"], rel=1e-4)


@pytest.mark.parametrize("formula", [PAPER, SHARED])
def test_corrections_with_a_variance_per_study_match_dense_formulas(formula):
    """No R package has these, so they are written out: one by differences, one in full."""
    model = model_of(simulated(3, tau=1.5), formula, "study")
    fit, data = model.fit(mf.Satterthwaite()), model.data
    x, at, point = data.design.matrix, data.effect, np.append(fit.tau2, fit.sigma2)

    def matrix(point):
        return dense.covariance(data, point[:1, None], point[1:])

    def slope(function, point):
        steps = 1e-4 * np.eye(len(point))
        return np.array([function(point + step) - function(point - step) for step in steps]) / 2e-4

    phi = dense.gls(x, data.y, matrix(point))[2]
    gradient = slope(lambda p: dense.gls(x, data.y, matrix(p))[2][at, at], point)
    hessian = slope(lambda p: slope(lambda q: dense.gls(x, data.y, matrix(q))[0], p), point)
    df = phi[at, at] ** 2 / (gradient @ np.linalg.solve(hessian, gradient))
    assert fit.df == pytest.approx(df, rel=1e-4)

    inverse, parts = np.linalg.inv(matrix(point)), [matrix(unit) for unit in np.eye(len(point))]
    weighted = inverse @ x
    p = inverse - weighted @ phi @ weighted.T
    w = np.linalg.inv([[np.trace(p @ a @ p @ b) / 2 for a in parts] for b in parts])
    middle = sum(w[i, j] * parts[i] @ p @ parts[j] for i, j in np.ndindex(w.shape))
    variance = (phi + 2 * phi @ weighted.T @ middle @ weighted @ phi)[at, at]
    adjusted = model.fit(mf.KenwardRoger())
    assert standard_error(adjusted) == pytest.approx(np.sqrt(variance))
    assert adjusted.df == pytest.approx(2 * phi[at, at] ** 2 / (gradient @ w @ gradient), rel=1e-5)


@pytest.mark.parametrize("formula", [PAPER, BOTH, INTERCEPTS])
def test_the_fit_is_never_below_mixedlm_from_its_own_start(formula):
    for seed in range(12):
        fit = model_of(simulated(seed, tau=[0, 0.5, 2][seed % 3]), formula).fit(mf.Wald())
        data = fit.data
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            rival = MixedLM(data.y, data.design.matrix, data.study_index, data.random_design).fit()
        v = dense.covariance(data, np.asarray(rival.cov_re), rival.scale)
        assert dense.deviance_of(fit) <= dense.gls(data.design.matrix, data.y, v)[0] + 1e-8


@pytest.mark.parametrize("many", [0, 40])
def test_the_higher_of_two_modes_is_found(many, monkeypatch):
    """A small, far study pulls τ² up; two large ones that agree hold it near 0."""
    monkeypatch.setattr(reml, "_MANY_STUDIES", many)
    frame = pd.concat(
        [simulated(0, 2, (300, 300), 0), simulated(1, 1, (8, 8), 0).assign(study="X")]
    )
    far, found = (frame.study == "X") * frame.treated, []
    for shift in np.linspace(0, 5, 21):
        fit = model_of(frame.assign(y=frame.y + shift * far), SHARED).fit(mf.Wald())
        general = reml.Reml(fit._model.reduction, by_study=False)
        general.has_one_ratio, response = False, fit._model.reduction.response
        best = general.solution(general.search(response), response)
        assert best.lengths == pytest.approx(fit._model.solution.lengths, abs=1e-4)
        found.append(fit.tau2)
    assert np.diff(found).max() > 0.5 and found[0] < 0.05


def test_mixedlm_is_fitted_once_and_quietly(monkeypatch, recwarn):
    calls, original = [], MixedLM.fit
    monkeypatch.setattr(MixedLM, "fit", lambda *a, **k: calls.append(1) or original(*a, **k))
    model = model_of(table("ipd_boundary"))
    fits = [model.fit(strategy) for strategy in (mf.Wald(), mf.Permutation(n=99), None)]
    assert "statsmodels MixedLM, polished" in str(fits[0].summary())
    assert fits[0].mixedlm is fits[2].mixedlm
    assert isinstance(fits[0].mixedlm, MixedLMResultsWrapper)
    assert fits[0].mixedlm.fe_params["treated"] == pytest.approx(fits[0].estimate, rel=1e-5)
    assert len(calls) == 1 and not recwarn.list


def test_the_estimates_start_from_those_of_mixedlm(monkeypatch):
    starts, original = [], reml.Reml.polished
    monkeypatch.setattr(reml.Reml, "polished", lambda *a: starts.append(a[1]) or original(*a))
    model = model_of(table("ipd_typical"))
    fit = model.fit(mf.Satterthwaite())
    unit = mixed_model.MixedModel(model.data).reduction.unit
    assert np.exp(starts[0][3]) * unit**2 == pytest.approx(fit.mixedlm.scale, rel=1e-12)


def test_the_summary_says_why_the_kernel_took_over(monkeypatch):
    frame = table("ipd_typical")
    usual = model_of(frame).fit(mf.Satterthwaite()).conf_int()
    by_study = model_of(frame, PAPER, "study").fit(mf.Satterthwaite())
    assert "only one residual variance" in " ".join(str(by_study.summary()).split())
    monkeypatch.setattr(mixed_model, "_MOST_STUDIES", 2)
    fit = model_of(frame).fit(mf.Satterthwaite())
    assert "too large for MixedLM" in " ".join(str(fit.summary()).split())
    assert fit.conf_int() == pytest.approx(usual, rel=1e-7)


def test_the_kernel_works_alone_if_mixedlm_raises(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("Singular matrix")

    monkeypatch.setattr(MixedLM, "fit", fail)
    fit = model_of(table("ipd_typical")).fit(mf.Satterthwaite())
    assert fit.mixedlm is None
    assert fit.tau2 == pytest.approx(PAPER_MODEL["ipd_typical"]["tau2"], rel=1e-5)


@settings(max_examples=18)
@given(st.integers(0, 10**6), st.sampled_from(MODELS), st.sampled_from([1e-3, 1.0, 1e3]))
def test_unit_origin_and_row_order_do_not_matter(seed, model, unit):
    frame = simulated(seed)
    changed = frame.assign(y=unit * (frame.y + 1e6)).sample(frac=1, random_state=seed)
    models = model_of(frame, *model), model_of(changed, *model)
    for strategy in (mf.Wald(), mf.Satterthwaite(), mf.KenwardRoger()):
        first, second = (each.fit(strategy) for each in models)
        assert np.divide(second.conf_int(), unit) == pytest.approx(first.conf_int(), rel=1e-5)
        assert second.tau2 / unit**2 == pytest.approx(first.tau2, rel=1e-5, abs=1e-9)
        assert first.pvalue(first.conf_int()[0]) == pytest.approx(0.05)


@pytest.mark.parametrize("kept", [[0] * 6, [1] * 6, [0, 1]], ids=["control", "treated", "pair"])
@pytest.mark.parametrize("formula", [PAPER, BOTH])
def test_a_study_with_one_arm_or_two_participants_stays_with_a_warning(kept, formula):
    odd = simulated(9, 1)[: len(kept)].assign(study="odd", treated=kept)
    with pytest.warns(mf.MetaframeWarning, match="(one arm|too few).* in study 'odd'"):
        model = model_of(pd.concat([simulated(2), odd]), formula)
    fit, data = model.fit(mf.KenwardRoger()), model.data
    _, coefficients, _ = dense.gls(
        data.design.matrix, data.y, dense.reml(data, data.design.matrix, data.y)
    )
    np.testing.assert_allclose(fit.tidy().estimate, coefficients, atol=1e-5)
    assert np.isnan(fit.study_table().estimate.iloc[-1])
    assert np.isfinite(model.fit(mf.Permutation(n=199)).conf_int()).all()


def test_two_studies_are_fitted_with_a_warning():
    model = model_of(simulated(0, 2, tau=2))
    for strategy in (mf.Wald(), mf.Satterthwaite(), mf.KenwardRoger(), mf.Permutation(n=499)):
        with pytest.warns(mf.MetaframeWarning, match="With 2 studies"):
            assert np.isfinite(model.fit(strategy).conf_int()).all()


@pytest.mark.parametrize(
    ("formula", "residual", "change", "message"),
    [
        ("y ~ C(study) + treated + (treated | study)", "common", {}, "its own intercept"),
        ("y ~ C(study) + treated + (1 | study)", "common", {}, "its own intercept"),
        ("y ~ C(study) * treated + (0 + treated | study)", "common", {}, "cannot be estimated"),
        (PAPER, "common", {"treated": lambda d: d.treated * (d.study == "S01")}, "both arms"),
        (PAPER, "common", {"y": lambda d: 2 * d.baseline + d.treated}, "exactly within every"),
        (PAPER, "study", {"y": lambda d: d.y.where(d.study != "S03", 1)}, "exactly in study 'S03'"),
    ],
)
def test_a_variance_that_cannot_be_estimated_is_refused(formula, residual, change, message):
    with ignoring_warnings(), pytest.raises(mf.DataError, match=message):
        model_of(simulated(0).assign(**change), formula, residual).fit(mf.Satterthwaite())


def test_weights_are_each_studys_share_of_the_estimate():
    fit = model_of(table("ipd_unequal").iloc[::-1], PAPER, "study").fit(mf.Satterthwaite())
    studies = fit.study_table()
    assert studies.weight @ studies.estimate / 100 == pytest.approx(fit.estimate)


def test_the_default_comparison_and_pickling():
    comparison = pickle.loads(pickle.dumps(model_of(table("periodontal")).compare()))
    p = comparison.tidy().set_index("method").p_value
    assert set(p.index) == {
        "ByTrial()",
        "KenwardRoger()",
        "Permutation()",
        "Satterthwaite()",
        "Wald()",
    }
    assert round(p["Wald()"], 3) == 0.009 and round(p["Permutation()"], 1) == 0.1


@pytest.mark.parametrize("formula", [PAPER, BOTH])
def test_overwhelming_heterogeneity_gives_the_t_test_of_the_studies_effects(formula):
    model = model_of(simulated(1, tau=1e4), formula)
    effects, _ = model.data.study_effects()
    for strategy in (mf.Satterthwaite(), mf.KenwardRoger()):
        fit = model.fit(strategy)
        assert (fit.df, fit.tau2) == pytest.approx((3, effects.var(ddof=1)), rel=1e-3)


def test_vanishing_degrees_of_freedom_warn():
    with pytest.warns(mf.MetaframeWarning, match="degrees of freedom the t approximation"):
        model_of(simulated(2, 3, (4, 5)), PAPER, "study").fit(mf.KenwardRoger())


@pytest.mark.parametrize("formula", [PAPER, SHARED, INTERCEPTS])
@pytest.mark.parametrize("tau", [0, 0.5, 1e4])
def test_the_search_for_many_studies_equals_that_for_few(formula, tau, monkeypatch):
    frame, found = simulated(5, 7, tau=tau), []
    for many in (0, 40):
        monkeypatch.setattr(reml, "_MANY_STUDIES", many)
        fit = model_of(frame, formula).fit(mf.Permutation(n=200))
        found.append([fit.estimate, fit.tau2, fit.sigma2, *fit.null_distribution(0.2)])
    np.testing.assert_allclose(*found, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("residual", ["common", "study"])
@pytest.mark.parametrize("fixed", ["0 + C(study) + C(study):baseline", "C(study) * baseline + x"])
def test_a_studys_own_columns_give_what_shared_ones_do(fixed, residual):
    """Naming the contrasts makes every column a shared one."""
    frame = simulated(6, 5, tau=1).assign(x=lambda d: np.sin(d.index))
    formula = f"y ~ {fixed} + treated + (0 + treated | study)"
    own = model_of(frame, formula, residual)
    shared = model_of(frame, formula.replace("(study)", "(study, contr.treatment)"), residual)
    assert own.data.design.own.any() and not shared.data.design.own.any()
    for strategy in (mf.Satterthwaite(), mf.KenwardRoger()):
        tables = (model.fit(strategy).tidy().drop(columns="term") for model in (own, shared))
        np.testing.assert_allclose(*tables, rtol=1e-5)
