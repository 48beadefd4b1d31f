"""What strategies and reports may ask of any model's data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe.data.missing import DroppedRow
from metaframe.data.scales import Scale


@dataclass(frozen=True, eq=False, repr=False)
class ModelData(ABC):
    """Checked data behind a model: the part that aggregate and participant data share.

    Attributes
    ----------
    formula : str
    measure : str
        The left side's function, such as ``"odds_ratio"``, or ``"participants"``.
    measure_label : str
        The measure in words.
    scale : Scale
        The link between the analysis scale and the natural one.
    labels : tuple of str
        The studies used.
    n_given : int
        The number of studies before incomplete rows were dropped.
    source : pandas.DataFrame
        A private copy of the table as given. Read `frame` for the rows in use.
    rows : numpy.ndarray
        The positions in `source` of the rows in use.
    dropped : tuple of DroppedRow
    warnings : tuple of str
        What building the model warned of.
    """

    formula: str
    measure: str
    measure_label: str
    scale: Scale
    labels: tuple[str, ...]
    n_given: int
    source: pd.DataFrame
    rows: Ints
    dropped: tuple[DroppedRow, ...]
    warnings: tuple[str, ...]

    plot_kinds: ClassVar[tuple[str, ...]] = ()
    # Whether rows of aggregate data share clusters, so that they are not independent.
    clustered: ClassVar[bool] = False

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.k} studies>"

    @property
    def k(self) -> int:
        """The number of studies used."""
        return len(self.labels)

    @property
    def frame(self) -> pd.DataFrame:
        """A copy of the rows in use, with every column."""
        return self.source.iloc[self.rows].reset_index(drop=True)

    @property
    def has_moderators(self) -> bool:
        """Whether the model has coefficients in place of one overall effect."""
        return False

    @property
    def incomplete(self) -> tuple[DroppedRow, ...]:
        """Those of `dropped` that had a missing value."""
        return self.dropped

    def studies_to_natural(self, values: Floats) -> Floats:
        """Map one value for each study to the natural scale, which may depend on its size."""
        return self.scale.to_natural(values)

    def facts(self) -> list[tuple[str, str]]:
        """Labelled lines about the data, for every summary."""
        return []

    @abstractmethod
    def take(self, studies: Ints) -> Self:
        """The data of the studies at these positions in `labels`."""

    @abstractmethod
    def study_effects(self) -> tuple[Floats, Floats]:
        """Each study's own estimate and variance, on the analysis scale."""

    @abstractmethod
    def display_columns(self) -> dict[str, list[str]]:
        """The raw data as text, one entry per study under each heading."""
