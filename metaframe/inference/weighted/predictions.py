"""What an inverse-variance fit predicts of the mean, of a new study, and of each study."""

import math
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe.data.studies import StudyData
from metaframe.inference import heterogeneity
from metaframe.inference.normal import NormalFit, critical_value
from metaframe.inference.prediction import predict_at


class PredictingFit(NormalFit):
    """The predictions of `InverseVarianceFit`, which sets these attributes."""

    data: StudyData
    tau2: float
    coefficients: Floats
    _variance_factor: float

    def prediction_interval(self, level: float | None = None) -> tuple[float, float]:
        """Where the true effect of a new study should lie, on the natural scale.

        As in metafor, it uses the fit's own reference distribution.

        Parameters
        ----------
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        tuple of float
        """
        self._require_overall_effect("prediction_interval()")
        margin = self._critical(level) * math.sqrt(self._std_error**2 + self.tau2)
        low, high = self.data.scale.to_natural([self._estimate - margin, self._estimate + margin])
        return float(low), float(high)

    def predict(self, newdata: Any = None, level: float | None = None) -> pd.DataFrame:
        """The mean effect, and a new study's true effect, at given values of the moderators.

        Parameters
        ----------
        newdata : pandas.DataFrame or dict, optional
            The moderators' values. They are encoded with the groups, knots and centring of the
            fit. The default is the studies themselves.
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        pandas.DataFrame
            ``estimate, std_error, conf_low, conf_high, pred_low, pred_high``, on the natural scale
            but for ``std_error``. The index is that of `newdata`, or the studies' labels.
        """
        return predict_at(self, newdata, level)

    def predict_encoded(self, rows: Floats, level: float | None = None) -> pd.DataFrame:
        """As `predict`, for rows of a model matrix, such as an average of several."""
        centre, variance = self._fitted(rows)
        table = self._interval_table(centre, variance, level)
        wider = self._interval_table(centre, variance + self.tau2, level)
        return table.assign(pred_low=wider["conf_low"], pred_high=wider["conf_high"])

    def shrunken_estimates(self, level: float | None = None) -> pd.DataFrame:
        """Each study's true effect, predicted from its own estimate and from the model (BLUP).

        Parameters
        ----------
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        pandas.DataFrame
            ``study, estimate, std_error, conf_low, conf_high``, on the natural scale but for
            ``std_error``. The limits treat τ² as known.
        """
        y, v = self.data.y, self.data.v
        centre, variance = self._fitted(self.data.design.matrix)
        own, borrowed = self.tau2 / (self.tau2 + v), v / (self.tau2 + v)
        table = self._interval_table(
            own * y + borrowed * centre, own * v + borrowed**2 * variance, level, of_studies=True
        )
        table.insert(0, "study", self.data.labels)
        return table

    def _critical(self, level: float | None) -> float:
        return critical_value(self._level_or_own(level), self.df)

    def _fitted(self, rows: Floats) -> tuple[Floats, Floats]:
        variances = heterogeneity.fitted_variances(self.data, self.tau2, rows)
        return rows @ self.coefficients, self._variance_factor * variances

    def _interval_table(
        self, centre: Floats, variance: Floats, level: float | None, of_studies: bool = False
    ) -> pd.DataFrame:
        natural = self.data.studies_to_natural if of_studies else self.data.scale.to_natural
        error = np.sqrt(variance)
        margin = self._critical(level) * error
        return pd.DataFrame(
            {
                "estimate": natural(centre),
                "std_error": error,
                "conf_low": natural(centre - margin),
                "conf_high": natural(centre + margin),
            }
        )
