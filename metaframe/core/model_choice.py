"""Which terms matter, and which of two models fits better."""

import math
from collections.abc import Sequence

import pandas as pd

from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up, follow_up_property
from metaframe.core.hooks import LogLikelihood
from metaframe.core.moderators import term_table
from metaframe.errors import NotAvailableError


@follow_up
def anova(fit: Fit, *, terms: Sequence[str] | None = None) -> pd.DataFrame:
    """Test each term, or some terms together."""
    return term_table(fit, terms)


def _likelihood(fit: Fit) -> tuple[Fit, LogLikelihood]:
    found = fit.whole.lender(lambda each: each.log_likelihood())
    if found is None:
        raise NotAvailableError(
            f"{fit.inference.label} has no likelihood for these data. Use anova() to test terms."
        )
    return found


@follow_up_property
def llf(fit: Fit) -> float:
    """The log-likelihood at its maximum; for a fit by REML, the restricted one."""
    return _likelihood(fit)[1].value


@follow_up_property
def aic(fit: Fit) -> float:
    """Akaike's information criterion. The model with the lower value is preferred."""
    found = _likelihood(fit)[1]
    return 2 * found.n_parameters - 2 * found.value


@follow_up_property
def bic(fit: Fit) -> float:
    """The Bayesian information criterion. The model with the lower value is preferred."""
    found = _likelihood(fit)[1]
    return found.n_parameters * math.log(max(found.n_observations, 1)) - 2 * found.value
