"""Studies that agree exactly, which leave a standard error from the residuals at zero."""

import numpy as np

from metaframe._support.types import Floats
from metaframe.data.studies import StudyData

# Residuals this small beside the estimates are rounding, as when 1/3 meets 2/6.
_ROUNDING = 1e-12
_NEGLIGIBLE = 1e-9


def exact_agreement(data: StudyData, residuals: Floats, method: str) -> list[str]:
    """The warning for a method whose interval has no width, if the residuals are all zero."""
    noise = _ROUNDING * np.abs(data.y).max() + _NEGLIGIBLE * np.sqrt(data.v.min())
    if np.abs(residuals).max() > noise:
        return []
    cause = "The moderators fit every study" if data.has_moderators else "The studies agree"
    return [
        f"{cause} exactly, so the {method} interval has no width and cannot be used, nor can its "
        "p-value. Use HartungKnapp(modified=True), or model.recommended()."
    ]
