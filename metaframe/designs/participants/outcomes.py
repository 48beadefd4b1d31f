"""The left side of participant data, and that of a continuous outcome."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from metaframe._support.types import Flags
from metaframe.data import scales
from metaframe.designs.participants.data import ParticipantData
from metaframe.errors import DataError
from metaframe.formula.expressions import Expression


class Outcome(Protocol):
    """The left side of participant data."""

    data: type[ParticipantData]

    def gaps(self, frame: pd.DataFrame, labels: Sequence[str]) -> dict[str, Flags]:
        """By header, the rows with no value."""

    def read(self, frame: pd.DataFrame, labels: Sequence[str], arms: bool) -> dict[str, Any]:
        """The fields of `data` that the outcome sets. `arms` says that the treatment is no dose."""


class Continuous:
    """An outcome that is a number, for data of the class `data`."""

    def __init__(self, text: str, data: type[ParticipantData]) -> None:
        self._outcome = Expression.parse(text)
        self.data = data

    def gaps(self, frame: pd.DataFrame, labels: Sequence[str]) -> dict[str, Flags]:
        return self._outcome.gaps(frame, labels)

    def read(self, frame: pd.DataFrame, labels: Sequence[str], arms: bool) -> dict[str, Any]:
        text = self._outcome.text
        try:
            y = self._outcome.evaluate(frame, labels)
        except DataError as error:
            if text in frame and frame[text].nunique() == 2:
                raise DataError(f"{error} For yes or no, add family='binomial'.") from None
            raise
        if not 1e-60 < np.ptp(y) < 1e60:
            why = f"is constant, at {y[0]:g}" if np.ptp(y) == 0 else "is too small or large to use"
            raise DataError(f"The outcome '{text}' {why}. Check the column and its unit.")
        label = "mean difference" if arms else "effect per unit"
        return {
            "outcome": text,
            "y": y,
            "measure": "participants",
            "measure_label": label,
            "scale": scales.IDENTITY,
        }
