"""The inverse-variance analysis that stands in where a check needs weights or standard errors."""

from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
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
    return Robust(wald.tau2) if fit.data.clustered and fit.inference != wald else wald


def inverse_variance_strategy(fit: Fit) -> Wald | HartungKnapp:
    """The fit's own strategy if it weights by inverse variances, or else `wald_counterpart`."""
    return fit.inference if isinstance(fit.inference, HartungKnapp) else wald_counterpart(fit)


def aggregate_data(fit: Fit, member: str) -> StudyData:
    """The fit's data, which `member` needs to have one row per study."""
    if fit.data.as_studies is not None:
        return fit.data
    if fit.whole is not fit:
        raise NotApplicableError(f"{member} is of the whole model. Use fit.whole.{member}.")
    if fit.data.clustered:
        raise NotApplicableError(
            f"{member} needs independent studies. Fit model.two_stage() first; or use "
            "leave_one_out() and small_study_test(), which allow for clusters."
        )
    remedy = "Fit model.two_stage() first" if fit.data.kind.two_stage else "Use leave_one_out()"
    raise NotApplicableError(f"{member} needs one estimate per study. {remedy}.")
