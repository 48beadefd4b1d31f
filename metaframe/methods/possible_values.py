"""Limits that stay among the values that a measure can take."""

from dataclasses import replace
from functools import partial

import numpy as np

from metaframe.core.hooks import Limits, TargetTest
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target


def kept_possible(test: TargetTest, data: StudyData, target: Target) -> TargetTest:
    """The test, with the limits of a risk difference between −1 and 1. Coverage is unchanged."""
    if data.measure != "risk_difference" or not target.is_effect:
        return test
    prediction = test.prediction and partial(_within_one, test.prediction)
    return replace(test, interval=partial(_within_one, test.interval), prediction=prediction)


def _within_one(limits: Limits, level: float) -> tuple[float, float]:
    low, high = np.clip(limits(level), -1, 1)
    return float(low), float(high)
