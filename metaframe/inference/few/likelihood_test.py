"""The calibrated likelihood-ratio test of one combination of the coefficients."""

import math

from metaframe._support.types import Alternative, Floats
from metaframe.data.studies import StudyData
from metaframe.inference.few.calibration import Calibration
from metaframe.inference.few.layout import Layout
from metaframe.inference.few.profile import Profile

DRAWS = 6_144


class LikelihoodTest:
    """The data's profile likelihood, judged by the null distribution of their design.

    Attributes
    ----------
    estimate, tau2 : float
        The maximum-likelihood values, on the analysis scale.
    """

    def __init__(
        self, data: StudyData, contrast: Floats, max_tau: float | None, draws: int, seed: int
    ) -> None:
        layout = Layout(data, contrast)
        bound = layout.variance_bound(max_tau)
        self._profile = Profile(layout, data.y, bound)
        self._calibration = Calibration(layout, bound, int(draws), int(seed))
        self.estimate, self.tau2 = self._profile.estimate, self._profile.tau2

    def critical(self, level: float) -> float:
        """The greatest likelihood ratio that is accepted."""
        return self._calibration.critical(level)

    def interval(self, level: float) -> tuple[float, float]:
        """The values that are accepted."""
        critical = self.critical(level)
        return self._profile.limit(critical, -1), self._profile.limit(critical, 1)

    def pvalue(self, null: float, alternative: Alternative) -> float:
        """The null distribution is symmetric, so each side has half of the two-sided p-value."""
        both = self._calibration.pvalue(self._profile.ratio(null))
        if alternative == "two-sided":
            return both
        return both / 2 if (self.estimate > null) == (alternative == "greater") else 1 - both / 2

    def signed_root(self, null: float) -> float:
        """The root of the likelihood ratio, positive if the estimate is above `null`."""
        return math.copysign(math.sqrt(self._profile.ratio(null)), self.estimate - null)
