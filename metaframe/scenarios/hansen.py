"""The designs of Hansen (2022), chapters 3 and 4: fixed studies that differ."""

from typing import Any

import numpy as np
import pandas as pd

from metaframe.coverage import exact_coverage
from metaframe.model import MetaModel


class Hansen:
    """Counts from studies with given true proportions, or given odds ratios and margins.

    The true value is the overall effect in these studies, the estimand of `Blaker`.

    Parameters
    ----------
    **design
        As for `metaframe.exact_coverage`: ``proportions`` and ``n``, or ``odds_ratios``, ``n1``,
        ``n0`` and ``events``.
    """

    def __init__(self, **design: Any) -> None:
        self.overall = exact_coverage(**design).overall
        columns = np.broadcast_arrays(*map(np.atleast_1d, design.values()))
        self._design = dict(zip(design, columns, strict=True))

    def __call__(self, rng: np.random.Generator) -> tuple[MetaModel, float]:
        design = self._design
        if "proportions" in design:
            events = rng.binomial(design["n"].astype(np.int64), design["proportions"])
            studies = pd.DataFrame({"events": events, "n": design["n"]})
            return MetaModel("proportion(events, n) ~ 1", studies), self.overall
        from scipy.stats import nchypergeom_fisher

        n1, n0, events = (design[name].astype(np.int64) for name in ("n1", "n0", "events"))
        # scipy takes no odds ratio of 0 or infinity; these put all the mass on the same end.
        odds = np.clip(design["odds_ratios"], 1e-30, 1e30)
        e1 = nchypergeom_fisher.rvs(n1 + n0, n1, events, odds, size=len(n1), random_state=rng)
        studies = pd.DataFrame({"e1": e1, "n1": n1, "e0": events - e1, "n0": n0})
        return MetaModel("odds_ratio(e1, n1, e0, n0) ~ 1", studies), self.overall
