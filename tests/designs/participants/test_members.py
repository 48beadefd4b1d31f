"""Residuals, variance components and the model in words."""

import numpy as np
import pytest

import metaframe as mf
from tests.designs.participants import dense
from tests.designs.participants.dense import BOTH, MODELS, PAPER, model_of, simulated
from tests.support import ignoring_warnings, overlapping_texts


@pytest.mark.parametrize("model", MODELS)
def test_residuals_are_conditional_and_keep_the_tables_index(model):
    frame = simulated(3, tau=1.5).sample(frac=1, random_state=0).rename(index="p{}".format)
    frame.loc["p5", "y"] = np.nan
    with ignoring_warnings():
        fit = model_of(frame, *model).fit(mf.Satterthwaite())
    data, variances = fit.data, np.asarray(fit.sigma2)
    v = dense.covariance(data, fit.random_covariance.to_numpy(), variances)
    marginal = data.y - data.design.matrix @ dense.gls(data.design.matrix, data.y, v)[1]
    expected = np.broadcast_to(variances, data.k)[data.study_index] * np.linalg.solve(v, marginal)
    np.testing.assert_allclose(fit.resid, expected, atol=1e-7)
    assert fit.resid.index.equals(frame.index.drop("p5"))
    np.testing.assert_allclose(fit.resid + fit.fittedvalues, frame.y.dropna())


def test_variance_components():
    fit = model_of(simulated(3, tau=1.5), BOTH).fit(mf.Satterthwaite())
    table, covariance = fit.variance_components, fit.random_covariance.to_numpy()
    assert table.variance.tolist() == [covariance[0, 0], fit.tau2, fit.sigma2]
    assert table.correlation[1] * table.sd[0] * table.sd[1] == pytest.approx(covariance[0, 1])
    fit = model_of(simulated(3), PAPER, "study").fit(mf.Satterthwaite())
    table = fit.variance_components.set_index("component")
    assert table.variance["Residual, S03"] == fit.sigma2["S03"]


def test_the_model_in_words():
    words = model_of(simulated(0), PAPER, "study").fit(mf.Satterthwaite()).model_in_words
    assert (
        "an intercept for each study, an effect of treated and an effect of baseline for" in words
    )
    assert "Each study had its own residual variance" in words
    frame = simulated(0).assign(study=lambda d: d.study.str[1:].astype(int))
    assert (
        model_of(frame, PAPER.replace("C(", "factor("), "study")
        .fit(mf.Satterthwaite())
        .model_in_words
        == words
    )
    assert (
        "could be correlated" in model_of(simulated(0), BOTH).fit(mf.Satterthwaite()).model_in_words
    )


def test_the_residual_plot_draws_each_arm():
    fit = model_of(simulated(0)).fit(mf.Wald())
    figure = fit.plot("residuals")
    x, y = figure.axes[0].lines[1].get_data()
    treated = fit.data.treated == 1
    np.testing.assert_allclose(x, fit.fittedvalues[treated])
    np.testing.assert_allclose(y, fit.resid[treated] / fit.sigma2**0.5)
    assert not overlapping_texts(figure)
