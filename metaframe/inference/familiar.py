"""The members that a statsmodels user looks for first."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from metaframe.data.base import ModelData
from metaframe.data.clusters import ClusteredData
from metaframe.data.studies import StudyData
from metaframe.errors import NotAvailableError
from metaframe.inference.result import Result

_OUR_NAMES = {
    **dict.fromkeys(("tvalues", "zvalues"), "tidy()['statistic']"),
    **dict.fromkeys(("coef", "coef_", "fe_params", "beta"), "params, or estimate"),
    **dict.fromkeys(("se", "std_errors"), "bse"),
    **dict.fromkeys(("ci", "confint"), "conf_int()"),
    **dict.fromkeys(("pval", "p_value"), "pvalue()"),
    **dict.fromkeys(("summary2", "summary_frame"), "summary() or tidy()"),
    **dict.fromkeys(("get_influence", "resid_pearson", "rstudent"), "influence()"),
    **dict.fromkeys(("f_test", "wald_test", "fvalue"), "anova() or omnibus, on a meta-regression"),
    **dict.fromkeys(("i2", "I2", "q", "Q"), "heterogeneity"),
    "t_test": "pvalue(null)",
    "residuals": "resid",
    "nobs": "data.k",
    "df_resid": "df, on a fit with a t or normal reference",
    "cov_params": "covariance, on a Wald() or HartungKnapp() fit",
    "rsquared": "r2, on a Wald() or HartungKnapp() meta-regression",
    "get_prediction": "predict(), on a Wald() or HartungKnapp() fit",
}


class Familiar(Result):
    """Columns of `tidy` and residuals under statsmodels' names, on the analysis scale."""

    @cached_property
    def params(self) -> pd.Series:
        """The estimates by term, on the analysis scale: a ratio is its logarithm here."""
        return self._by_term("estimate", "params", "Use tidy().")

    @cached_property
    def bse(self) -> pd.Series:
        """The standard errors by term, on the analysis scale, for a method that has them."""
        return self._by_term("std_error", "bse", "It inverts a test, so use conf_int().")

    @cached_property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values for no effect, by term."""
        return self._by_term("p_value", "pvalues", "Give a null value, as in pvalue(0.1).")

    @cached_property
    def fittedvalues(self) -> pd.Series:
        """Each study's mean effect under the model, on the analysis scale."""
        return _effects_of(self.data).y - self.resid

    @cached_property
    def resid(self) -> pd.Series:
        """Each study's estimate less its fitted value. `influence` standardises them."""
        data = _effects_of(self.data)
        left = (
            self.residuals_for_funnel()
            if data.has_moderators
            else data.y - self.analysis_estimate()
        )
        return pd.Series(left, pd.Index(data.labels, name="study"))

    # A type checker would take every name for a member if it saw this.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in _OUR_NAMES and not hasattr(type(self), name):
                raise NotAvailableError(f"A fit has no '{name}'. Use {_OUR_NAMES[name]}.")
            return object.__getattribute__(self, name)

    def _by_term(self, column: str, member: str, remedy: str) -> pd.Series:
        values = self.tidy().set_index("term")[column]
        if np.isnan(values).all():
            raise NotAvailableError(f"{self.inference.label} has no {member} here. {remedy}")
        return values


def _effects_of(data: ModelData) -> StudyData:
    effects = data.effects if isinstance(data, ClusteredData) else data
    if not isinstance(effects, StudyData):
        raise NotAvailableError("This fit has no residuals by study. Fit model.two_stage().")
    return effects
