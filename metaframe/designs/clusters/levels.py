"""One random term's groups of effects."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe.designs.clusters.trees import Tree
from metaframe.errors import DataError

OWN_EFFECT = "effect"


@dataclass(frozen=True, eq=False)
class Level:
    """Groups of effects that share a random effect, or one random effect for each outcome.

    Attributes
    ----------
    name : str
    groups : numpy.ndarray
        Each effect's group, numbered from 0 without gaps.
    outcome : str or None
        The column of outcomes in ``(0 + outcome | group)``; None for ``(1 | group)``.
    outcome_names : tuple of str
    outcome_index : numpy.ndarray or None
        Each effect's position in `outcome_names`.
    correlation : numpy.ndarray or None
        Between the groups' random effects, if it is known; `source` says where it came from.
    uncorrelated : bool
        Whether the outcomes' random effects are independent, as in ``(0 + outcome || group)``.
    tree : Tree or None
        What `correlation` was made of, so that it can be pruned again for fewer groups.
    """

    name: str
    groups: Ints
    outcome: str | None = None
    outcome_names: tuple[str, ...] = ()
    outcome_index: Ints | None = None
    correlation: Floats | None = None
    source: str = ""
    uncorrelated: bool = False
    tree: Tree | None = None

    def lies_within(self, outer: "Level") -> bool:
        """Whether each of its groups is inside one of the other's."""
        parents = np.empty(self.n_groups, dtype=np.int64)
        parents[self.groups] = outer.groups
        return bool((parents[self.groups] == outer.groups).all())

    @cached_property
    def n_groups(self) -> int:
        """How many groups there are."""
        return int(self.groups.max()) + 1

    @cached_property
    def cells(self) -> Ints:
        """Each effect's random effect: its group, or its outcome within its group."""
        if self.outcome_index is None:
            return self.groups
        pairs = self.groups * len(self.outcome_names) + self.outcome_index
        return np.unique(pairs, return_inverse=True)[1]

    @property
    def n_cells(self) -> int:
        """How many random effects bear on the data."""
        return int(self.cells.max()) + 1

    def indicators(self) -> Floats:
        """One row for each of a group's random effects, with 1 where an effect has it."""
        if self.outcome_index is None:
            return np.ones((1, len(self.groups)))
        return np.equal.outer(np.arange(len(self.outcome_names)), self.outcome_index).astype(float)

    def among_effects(self) -> Floats:
        """The correlations between the effects' groups, as a full matrix."""
        if self.correlation is None:
            return np.equal.outer(self.groups, self.groups).astype(float)
        return self.correlation[np.ix_(self.groups, self.groups)]

    def take(self, effects: Ints) -> "Level":
        """The level among some effects, without the groups and outcomes that they lack."""
        groups, kept = pd.factorize(self.groups[effects])
        level = replace(self._among(kept), groups=groups)
        if self.outcome_index is None:
            return level
        present, index = np.unique(self.outcome_index[effects], return_inverse=True)
        names = tuple(self.outcome_names[i] for i in present)
        return replace(level, outcome_names=names, outcome_index=index)

    def _among(self, kept: Ints) -> "Level":
        if self.correlation is None:
            return self
        if self.tree is None:
            return replace(self, correlation=self.correlation[np.ix_(kept, kept)])
        tree = self.tree.take(kept)
        covariance = tree.covariance()
        spreads = np.sqrt(np.diag(covariance))
        if not spreads.all():
            raise DataError(
                f"Among these rows, a level of '{self.name}' is no distance from the last ancestor "
                "of them all. Give its branch a length."
            )
        return replace(self, correlation=covariance / np.outer(spreads, spreads), tree=tree)
