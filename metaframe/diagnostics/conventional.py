"""The inverse-variance analysis that stands in where a check needs weights or standard errors."""

from metaframe.errors import NotApplicableError
from metaframe.formula.studies import StudyData
from metaframe.inference.fit import Fit
from metaframe.inference.permutation import Permutation
from metaframe.inference.wald import HartungKnapp, Wald


def wald_counterpart(fit: Fit) -> Wald:
    """Wald with the fit's own τ² estimator; else with REML, or with 0 for a common effect."""
    if isinstance(fit.inference, Wald | HartungKnapp | Permutation):
        return Wald(fit.inference.tau2)
    return Wald(0) if fit.estimand == "common effect" else Wald()


def inverse_variance_strategy(fit: Fit) -> Wald | HartungKnapp:
    """The fit's own strategy if it weights by inverse variances, or else `wald_counterpart`."""
    return fit.inference if isinstance(fit.inference, HartungKnapp) else wald_counterpart(fit)


def aggregate_data(fit: Fit, member: str) -> StudyData:
    """The fit's data, which `member` needs to have one row per study."""
    if not isinstance(fit.data, StudyData):
        raise NotApplicableError(
            f"{member} needs one estimate per study. Fit model.two_stage() first."
        )
    return fit.data
