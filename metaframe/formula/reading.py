"""The options that say how a table is read."""

from typing import Any, NamedTuple

from metaframe._support.options import check_choice
from metaframe.data.arguments import DEFAULT, ZeroCells
from metaframe.data.columns import Study


class Reading(NamedTuple):
    """The options of `MetaModel`."""

    study: Study
    treatment: str | None
    residual: str
    missing: str
    zero_cells: ZeroCells
    control: object = None
    rho: float | None = None
    covariance: Any = None
    family: str = "gaussian"
    correlation: Any = None
    imputations: int | None = None
    seed: int | None = None
    missing_sd: str | None = None

    def special(self, kind: str) -> dict[str, str]:
        """The options given that only some kinds take, each with the refusal of this `kind`."""
        found = {}
        if self.rho is not None or self.covariance is not None:
            found["sampling errors"] = (
                "rho= and covariance= are for several effects from one study. Say which rows "
                "belong together with a random term, as in 'effect(y, var=v) ~ 1 + (1 | paper)'."
            )
        if self.zero_cells not in (DEFAULT, ZeroCells(double_zero="keep")):
            found["zero cells"] = (
                "correction=, correct= and double_zero= are for studies' counts, not for "
                f"{kind}. Leave them out."
            )
        if self.missing_sd is not None:
            check_choice("missing_sd", self.missing_sd, ("borrow",))
            found["missing sd"] = (
                f"missing_sd= is for studies' means and SDs, not for {kind}. Leave it out."
            )
        if self.treatment is not None or self.control is not None or self.residual != "common":
            found["participants"] = (
                "treatment=, control= and residual= are for participant data, whose formula has "
                "the outcome on the left and a random term such as (0 + treated | study). Leave "
                "them out."
            )
        if self.family != "gaussian":
            found["family"] = (
                "family='binomial' is for participant data with a yes-or-no outcome, as in "
                "'died ~ treated + C(trial) + (0 + treated | trial)'. Leave it out."
            )
        if self.correlation is not None:
            found["correlation"] = (
                "correlation= is for the levels of a random term, as in "
                "'effect(y, var=v) ~ 1 + (1 | species)'. Add that term, or leave it out."
            )
        if self.missing == "impute":
            found["imputation"] = (
                f"missing='impute' is for participant data, not for {kind}. Leave it out."
            )
        elif self.imputations is not None or self.seed is not None:
            found["no imputation"] = (
                "imputations= and seed= are for missing='impute'. Add that, or leave them out."
            )
        return found


def reading_of(**options: Any) -> Reading:
    """The record of some of `MetaModel`'s options, given by name."""
    zeros = {name: options.pop(name) for name in vars(DEFAULT) if name in options}
    usual: dict[str, Any] = {
        "study": None,
        "treatment": None,
        "residual": "common",
        "missing": "drop",
    }
    return Reading(**(usual | options), zero_cells=ZeroCells(**zeros))
