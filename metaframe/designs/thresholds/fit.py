"""Each group's distribution of the marker, with a random location and scale by study."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.core.estimands import Estimand
from metaframe.core.hooks import TargetTest
from metaframe.core.normal import critical_value, normal_test
from metaframe.core.strategy import Inference
from metaframe.core.target_fit import TargetsFit
from metaframe.data.targets import Target
from metaframe.designs.accuracy import ellipses, results
from metaframe.designs.accuracy.base_fit import own_results, prediction_line
from metaframe.designs.accuracy.targets import SIDES, of_accuracy
from metaframe.designs.random_coefficients.components import component_table
from metaframe.designs.random_coefficients.counts import fit_counts
from metaframe.designs.random_coefficients.strategy import NEAR_ITS_LEVEL
from metaframe.designs.thresholds.best import BestThreshold, best_threshold
from metaframe.designs.thresholds.data import AREA, ThresholdData, area_logit, at_cut
from metaframe.designs.thresholds.marker import ordered_counts
from metaframe.errors import DataError
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.report.calls import kept

_JONES = (
    "Jones HE, Gatsonis CA, Trikalinos TA, Welton NJ, Ades AE (2019). Quantifying how diagnostic "
    "test accuracy depends on threshold in a meta-analysis. Statistics in Medicine 38:4789–4803."
)


class ThresholdFit(TargetsFit):
    """A test's accuracy at every cut-off. ``fit["sensitivity (at 25)"]`` is one result.

    Attributes
    ----------
    coefficients : numpy.ndarray
        The logit of sensitivity at the mean cut-off, and its slope for one SD of the cut-offs in
        the direction of fewer positives; then the same of specificity.
    """

    data: ThresholdData
    estimand: str = Estimand.TYPICAL_ACCURACY
    uses_counts = True
    title = "Test accuracy at several cut-offs, with allowance for few studies"
    assumption = (
        "In each study the marker has a logistic distribution among the diseased, and another "
        "among the healthy. The intercepts and slopes of their logits are normal between studies. "
        + NEAR_ITS_LEVEL
    )

    def __init__(self, inference: Inference, data: ThresholdData, level: float) -> None:
        super().__init__(inference, data, level)
        rows = data.moderator_design.matrix
        self.uncertainty = fit_counts(ordered_counts(data.studies, rows, data.right, data.sizes))
        self.coefficients = self.uncertainty.solution.coefficients
        if not self.coefficients[1] < 0 < self.coefficients[3]:
            raise DataError(
                "Across these studies, positives do not become fewer as the cut-off gets stricter. "
                "Check that every cut-off is in the same units."
            )

    @property
    def references(self) -> tuple[str, ...]:
        return _JONES, *self.inference.references

    def target_test(self, target: Target) -> TargetTest:
        if target.label != AREA:
            return ellipses.target_test(self.uncertainty, target, of_accuracy(target).rows)
        gradient = optimize.approx_fprime(self.coefficients, area_logit, 1e-7)
        return normal_test(area_logit(self.coefficients), *self.uncertainty.error(gradient))

    def joint_test(self, contrasts: Floats) -> ModeratorTest:
        return self.uncertainty.joint_test(contrasts)

    @kept
    def best_threshold(self, weight: float = 0.5) -> BestThreshold:
        """The cut-off, among those studied, that gives the most of sensitivity and specificity.

        Parameters
        ----------
        weight : float
            Sensitivity's share of the sum, between 0 and 1. The default gives Youden's index.

        Returns
        -------
        BestThreshold
        """
        return best_threshold(self, self.uncertainty, weight)

    @kept
    def predictive_values(self, prevalence: float, per: float = 1000) -> results.PredictiveValues:
        """What a result means at each cut-off of ``at=``, where the disease is this common.

        Parameters
        ----------
        prevalence : float
            From 0 to 1.
        per : float
            Counts are out of this many people tested.

        Returns
        -------
        PredictiveValues
        """
        return results.predictive_values(self, [*map(at_cut, self.data.shown)], prevalence, per)

    def component_table(self) -> pd.DataFrame:
        """The variances and correlations of `coefficients` between studies."""
        centre = at_cut(float(f"{self.data.marker.cuts(np.zeros(1))[0]:.4g}"))
        names = [f"{side} ({term})" for side in SIDES for term in (centre, "slope for one SD")]
        return component_table(names, self.uncertainty.solution.between)

    def shrinkage(self, level: float) -> pd.DataFrame:
        data = self.data
        targets = data.targets[:-1]
        studies = np.repeat(np.arange(data.k), len(targets))
        rows = np.tile([target.contrast for target in targets], (data.k, 1))
        means, errors = self.uncertainty.solution.study_values(studies, rows, rows)
        margins = critical_value(level, data.k - 1) * errors
        return pd.DataFrame(
            {
                "study": [data.labels[i] for i in studies],
                "target": self.targets[:-1] * data.k,
                "estimate": special.expit(means),
                "std_error": errors,
                "conf_low": special.expit(means - margins),
                "conf_high": special.expit(means + margins),
            }
        )

    def study_table(self) -> pd.DataFrame:
        """Each table's cut-off and cells, and its sensitivity and specificity with exact limits."""
        table = own_results(self.data, self.level)
        table.insert(1, "threshold", self.data.cuts)
        return table

    def study_weights(self) -> Floats:
        return self.data.study_sizes.sum(axis=1)

    def details(self) -> list[tuple[str, str]]:
        best = self.best_threshold()
        limits = f"{wording.percent(self.level)} CI {wording.interval(*best.conf_int())}"
        return [
            ("Best cut-off", f"{wording.number(best.estimate)}, {limits}, by Youden's index"),
            *prediction_line(self, list(self.targets[:-1])),
        ]

    def notes(self) -> list[str]:
        return [
            "The area is under the whole curve, and so rests in part on its shape beyond the "
            "cut-offs that were studied.",
            *self.best_threshold().notes,
        ]
