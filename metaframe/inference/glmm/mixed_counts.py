"""What the approximate and the exact fit of the mixed model share."""

import math

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.data.studies import StudyData
from metaframe.inference.base import MEAN_EFFECT, Inference
from metaframe.inference.counts.count_fit import CountFit
from metaframe.inference.fit import Fit
from metaframe.inference.glmm.estimates import Estimates
from metaframe.inference.normal import critical_value
from metaframe.inference.sparse import is_sparse

# From this τ and this many informative studies, conditioning on their totals can bias the mean.
_WIDE_SPREAD, _ENOUGH_FOR_BIAS = 0.7, 6
BIAS = (
    "The effects seem to vary widely, which Q and I² can miss in sparse counts. A study's total of "
    "events may then depend on its effect, which biases the estimate: with rare events, it is too "
    "high if the control risks are unrelated to the effects."
)
_COUNTS = {
    "odds_ratio": "each arm's count is binomial",
    "risk_ratio": "events are rare enough for each arm's count to be nearly Poisson",
    "proportion": "each count is binomial",
    "rate": "each count is Poisson",
    "rate_ratio": "each arm's count is Poisson",
}


class MixedCountFit(CountFit):
    """A normal random effect behind each study's raw counts."""

    estimand = MEAN_EFFECT

    def __init__(
        self, inference: Inference, data: StudyData, level: float, fitted: Estimates
    ) -> None:
        super().__init__(inference, data, level)
        self._fitted = fitted
        self.tau2 = None if fitted.tau is None else fitted.tau**2
        self.assumption = (
            f"{'Apart from the moderators, the' if data.has_moderators else 'The'} true effects "
            f"are normal on the {data.scale.name} scale, and {_COUNTS[data.measure]}."
        )
        if "e0" in data.raw:
            self.assumption += " A study's total of events is unrelated to its true effect."

    def analysis_estimate(self) -> float:
        return float(self._fitted.coefficients[0])

    def prediction_interval(self, level: float | None = None) -> tuple[float, float]:
        """Where the true effect of a new study should lie, on the natural scale.

        The distance to each confidence limit is combined with zτ as independent errors are. For
        a Wald interval that is metafor's rule. It treats τ as known, so it is never exact.

        Parameters
        ----------
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        tuple of float
        """
        self._require_overall_effect("prediction_interval()")
        level = self._level_or_own(level)
        if self._fitted.tau is None or self._fitted.runaway:
            return self.data.scale.bounds
        centre = self.analysis_estimate()
        spread = critical_value(level, math.inf) * self._fitted.tau
        margins = np.hypot(np.subtract(self._limits(level), centre), spread)
        low, high = self.data.scale.to_natural(centre + margins * (-1, 1))
        return float(low), float(high)

    def study_weights(self) -> Floats:
        weights = np.zeros(self.data.k)
        weights[self._fitted.studies.rows] = self._fitted.information
        return weights

    def study_table(self) -> pd.DataFrame:
        """Each study's Wald interval, with the model's correction for zero cells.

        A weight is the study's share of the information about the mean.
        """
        table = Fit.study_table(self)
        table.loc[self.study_weights() == 0, ["estimate", "conf_low", "conf_high"]] = math.nan
        return table

    def details(self) -> list[tuple[str, str]]:
        lines = super().details()
        if self.tau2 is None or self._fitted.runaway:
            return [*lines, ("τ²", "too large to estimate" if self.tau2 else "not estimable")]
        lines.append(("τ²", f"{wording.number(self.tau2)} (maximum likelihood, from the counts)"))
        if not self.data.has_moderators:
            limits = wording.interval(*self.prediction_interval())
            meaning = f"{wording.percent(self.level)}, a new study's true effect; approximate"
            lines.append(("Prediction interval", f"{limits} ({meaning})"))
        return lines

    def corrected_parts(self) -> list[str]:
        return ["each study's own result", *super().corrected_parts()]

    def notes(self) -> list[str]:
        notes = super().notes()
        if self.data.measure == "risk_ratio":
            raw = self.data.raw
            risk = (raw["e1"] + raw["e0"]).sum() / (raw["n1"] + raw["n0"]).sum()
            if risk > 0.2:
                notes.append(
                    f"{risk:.0%} of participants had the event. The mixed model for a risk ratio "
                    "treats events as rare, so its interval is wider, and its τ² smaller, than "
                    "they should be. The model for an odds ratio has no such limit."
                )
        return notes

    def cautions(self, level: float) -> list[str]:
        if not self._fitted.runaway:
            return []
        return [
            "τ² is too large to estimate: the studies disagree, with counts that are 0 or as "
            f"large as they can be. The estimate is the one at τ = {self._fitted.tau:g}, and shows "
            "little but a direction.",
        ]

    def _may_be_biased(self) -> bool:
        fitted = self._fitted
        wide = (fitted.tau or 0.0) >= _WIDE_SPREAD and len(fitted.studies) >= _ENOUGH_FOR_BIAS
        return wide and "e0" in self.data.raw and is_sparse(self.data)
