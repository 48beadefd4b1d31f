"""When robust inference should not be trusted."""

from typing import Any

import numpy as np

from metaframe._support.types import Flags, Floats
from metaframe._support.wording import listing

# Below this the t approximation can reject too often (Tipton 2015).
FEWEST_DF = 4
# A standard error that misses 2% of the variance costs under 0.3% of coverage.
_LEAST_SEEN = 0.98


def robust_cautions(
    data: Any, dfs: Floats, seen: Floats, joint: dict[str, float], errors: Floats
) -> list[str]:
    """Warnings from the coefficients' df, shares of variance seen and errors, and tests' df."""
    unit, units = ("cluster", "clusters") if data.clustered else ("study", "studies")
    terms = data.design.columns
    names = [f"'{term}'" for term in terms] if data.has_moderators else ["the mean effect"]

    def named(flags: Flags) -> str:
        return listing(names[j] for j in np.flatnonzero(flags))

    found, lone = [], seen < _LEAST_SEEN
    if lone.any():
        found.append(
            f"One {unit} alone determines part of {named(lone)}, so a robust standard error cannot "
            "allow for its error. Merge rare groups, or use HartungKnapp()."
        )
    low = dfs < FEWEST_DF - 1e-9
    few = [f"{names[j]} ({dfs[j]:.1f})" for j in np.flatnonzero(low & np.isfinite(errors))]
    few += [f"the test of {name} ({df:.1f})" for name, df in joint.items() if 0 < df < FEWEST_DF]
    if few:
        exact = "TwoStage(UnweightedT())" if data.clustered else "ExactLikelihood()"
        remedy = "Use fewer terms" if data.has_moderators else f"Report {exact} beside it"
        found.append(
            f"Robust inference has under {FEWEST_DF} degrees of freedom for {listing(few)}, so its "
            f"level may not hold. {remedy}."
        )
    if impossible := [name for name, df in joint.items() if df == 0]:
        found.append(
            f"There are too few {units} for a robust joint test of {listing(impossible)}. "
            "Use fewer terms, or merge levels."
        )
    if (flat := errors <= 1e-10 * np.sqrt(data.study_effects()[1].min())).any():
        found.append(
            f"The {units} agree exactly, so the robust interval for {named(flat)} has no width and "
            "cannot be used. Use Wald()."
        )
    return found
