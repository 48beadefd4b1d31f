"""The inverse-variance analysis that stands in where a check needs weights or standard errors."""

from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.designs.clusters.robust import Robust
from metaframe.errors import NotApplicableError
from metaframe.methods.weighted.wald import HartungKnapp, Wald


def wald_counterpart(fit: Fit) -> Wald:
    """Wald with the fit's own τ² estimator; else with REML, or with 0 for a common effect."""
    estimator = fit.inference.tau2_estimator()
    if estimator is not None:
        return Wald(estimator)
    return Wald(0) if fit.estimand == Estimand.COMMON else Wald()


def counterpart_for_tests(fit: Fit) -> Wald | Robust | HartungKnapp:
    """`wald_counterpart`; but robust fits, and clusters unless fitted by Wald, stay robust."""
    wald = wald_counterpart(fit)
    if isinstance(fit.inference, Robust):
        return fit.inference
    if getattr(fit.whole.data, "is_crossed", False):
        return inverse_variance_strategy(fit)
    return Robust(wald.tau2) if fit.whole.data.clustered and fit.inference != wald else wald


def inverse_variance_strategy(fit: Fit) -> Wald | HartungKnapp:
    """The fit's own strategy if it weights by inverse variances, or else `wald_counterpart`."""
    return fit.inference if isinstance(fit.inference, HartungKnapp) else wald_counterpart(fit)


def independent_studies(fit: Fit) -> StudyData | None:
    """The fit's studies, or its trials' own effects; None if a study is not one estimate."""
    data = fit.data
    if data.people is data and data.kind.two_stage is not None:
        data = data.kind.two_stage(data)
    return None if data.as_studies is None else data.as_studies.for_estimates()


def funnel_data(fit: Fit) -> ModelData:
    """The studies or clustered effects among which to look for small-study effects."""
    data = fit.whole.data.kind.for_asymmetry(fit)[0]
    if data.effect_rows is None:
        raise NotApplicableError(
            f"There is no funnel for {data.kind.name}. Use leave_one_out() to see whether the "
            "small studies matter."
        )
    return data.for_estimates()
