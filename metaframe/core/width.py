"""Why an interval for the mean effect is very wide, and what would narrow it."""

import math

import numpy as np

from metaframe._support import wording
from metaframe.core.estimands import MEANS
from metaframe.core.fit import Fit
from metaframe.core.normal import critical_value
from metaframe.core.sparse import is_sparse

# Times the width of DerSimonian and Laird's interval.
_VERY_WIDE = 2.0
_FEW = 10


def width_notes(fit: Fit) -> list[str]:
    """One sentence, if the interval is unbounded or far wider than the usual one."""
    data = fit.data
    bounded = getattr(fit.inference, "max_tau", None) is not None
    if fit.guarantee == wording.BAYESIAN or bounded or not data.has_one_target or data.k < 2:
        return []
    if fit.whole is not fit or fit.estimand not in MEANS:
        return []
    width = float(np.subtract(*fit._limits(fit.level)[::-1]))
    if not (math.isinf(width) or (data.k < _FEW and width > _VERY_WIDE * _usual_width(fit))):
        return []
    rows = data.effect_rows
    call = 'field="health"'
    if rows is not None and rows.yardstick is None:
        call = 'field="health", scale=...'
    if math.isinf(fit.analysis_estimate()):
        return [
            "The interval is unbounded because the estimate itself is, as when an arm has no "
            f"events in any study; model.fit({call}) gives a finite one."
        ]
    sparse = " with few events" if is_sparse(data) else ""
    return [
        f"The interval is {'unbounded' if math.isinf(width) else 'very wide'} because "
        f"{wording.count(data.k, *data.unit)}{sparse} cannot show how much the true effects vary; "
        f"model.fit({call}) takes that from published reviews."
    ]


def _usual_width(fit: Fit) -> float:
    y, v = fit.data.study_effects()
    y, v = y[np.isfinite(y + v)], v[np.isfinite(y + v)]
    if len(y) < 2:
        return math.inf
    w = 1 / v
    q = w @ (y - np.average(y, weights=w)) ** 2
    tau2 = max(q - len(y) + 1, 0) / (2 * (w[1:] @ np.cumsum(w)[:-1]) / w.sum())
    return 2 * critical_value(fit.level, math.inf) * (1 / (v + tau2)).sum() ** -0.5
