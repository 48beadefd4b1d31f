"""The variances of a model's random terms, for every design that has them."""

from typing import Protocol, runtime_checkable

import pandas as pd

from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up_property
from metaframe.core.moderators import borrowed_name
from metaframe.errors import NotAvailableError


@runtime_checkable
class HasComponents(Protocol):
    """A fit that estimates the variances of random terms."""

    def component_table(self) -> pd.DataFrame | None:
        """A new copy of the table of `variance_components`; None if this fit has none."""


@follow_up_property
def variance_components(fit: Fit) -> pd.DataFrame:
    """The fitted variances and correlations of the random terms, on the analysis scale.

    For dependent effects the columns are ``component, parameter, groups, estimate, conf_low,
    conf_high, i2, statistic, p_value``. The limits are from the profile likelihood, and ``i2`` is
    the level's share in percent. The last two are the likelihood-ratio test that the value is 0, as
    χ² on 1 df. NaN marks what is not defined, such as a correlation's I².

    For participants they are ``component, variance, sd``; with a random intercept and slope,
    ``correlation`` gives theirs in the slope's row.

    If the table is borrowed from another method, ``method`` names it.
    """
    found = fit.whole.lender(_own_table)
    if found is None:
        raise NotAvailableError(
            f"A fit by {fit.inference.label} has no 'variance_components' for these data. Use "
            "heterogeneity, or a model with a random term such as (1 | paper)."
        )
    lender, table = found
    if method := borrowed_name(fit, lender):
        return table.assign(method=method)
    return table


def _own_table(fit: Fit) -> pd.DataFrame | None:
    return fit.component_table() if isinstance(fit, HasComponents) else None
