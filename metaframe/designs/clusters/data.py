"""Aggregate data in which several effects come from one cluster, such as a paper."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats, Ints
from metaframe._support.wording import count, listing
from metaframe.data.base import ModelData
from metaframe.data.columns import matching_columns, study_labels
from metaframe.data.design import Design
from metaframe.data.filters import RowFilter
from metaframe.data.groups import spelt_like
from metaframe.data.missing import DroppedRow
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.designs.clusters import nesting
from metaframe.designs.clusters.levels import OWN_EFFECT, Level
from metaframe.errors import DataError


@dataclass(frozen=True, eq=False, repr=False)
class ClusteredData(ModelData):
    """Dependent effects. The independent units are the clusters, so `labels` and `k` are theirs.

    Attributes
    ----------
    effects : StudyData
        The rows, in the order of the table.
    study_index : numpy.ndarray
        Each effect's cluster, as a position in `labels`.
    levels : tuple of Level
        The formula's random terms, each nested in the one before. The first gives the clusters.
    rho : float or None
        The correlation of any two sampling errors in a cluster, if it was given.
    blocks : tuple of numpy.ndarray, or None
        Each cluster's covariance matrix of sampling errors, if those were given.
    """

    effects: StudyData
    study_index: Ints
    levels: tuple[Level, ...]
    rho: float | None = None
    blocks: tuple[Floats, ...] | None = None

    plot_kinds: ClassVar[tuple[str, ...]] = ("funnel",)
    clustered: ClassVar[bool] = True
    is_crossed: ClassVar[bool] = False
    unit: ClassVar[tuple[str, str]] = ("cluster", "clusters")

    @classmethod
    def of(cls, effects: StudyData, labels: tuple[str, ...], levels: tuple[Level, ...]) -> Self:
        """Effects in the clusters that `labels` names, with independent sampling errors."""
        return cls(
            formula=effects.formula,
            measure=effects.measure,
            measure_label=effects.measure_label,
            scale=effects.scale,
            labels=labels,
            n_given=len(labels),
            source=effects.source,
            rows=effects.rows,
            dropped=effects.dropped,
            warnings=effects.warnings,
            effects=effects,
            study_index=levels[0].groups,
            levels=levels,
        )

    @property
    def size_in_words(self) -> str:
        """Such as ``56 effects in 11 clusters``."""
        effects = count(self.effects.k, "effect", "effects")
        return f"{effects} in {count(self.k, 'cluster', 'clusters')}"

    @property
    def design(self) -> Design:
        """The model matrix, with one row per effect."""
        return self.effects.design

    @property
    def has_moderators(self) -> bool:
        return self.effects.has_moderators

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        return self._outcome_targets() or self.effects.targets

    def effect_labels(self) -> list[str]:
        """The effects' own labels, unless those only repeat the clusters' or number the rows."""
        labels = list(self.effects.labels)
        repeated = labels == [self.labels[i] for i in self.study_index]
        for level in self.levels:
            if level.outcome_index is not None and (repeated or all(map(str.isdigit, labels))):
                return [level.outcome_names[i] for i in level.outcome_index]
        for members in self.members if repeated else ():
            for place, j in enumerate(members, 1):
                labels[j] = f"Effect {place}"
        return labels

    @property
    def outcome_level(self) -> Level | None:
        """The outermost level whose variance differs by outcome or group, if there is one."""
        return next((level for level in self.levels if level.outcome), None)

    def effects_of(self, group: str) -> Flags:
        """Which effects are of this `Target.group`; all, if it is empty."""
        level = self.outcome_level
        if not group or level is None or level.outcome_index is None:
            return np.ones(self.effects.k, dtype=bool)
        return np.equal(level.outcome_index, level.outcome_names.index(group))

    def variance_groups(self, frame: pd.DataFrame) -> list[str]:
        level = self.outcome_level
        if level is None:
            return super().variance_groups(frame)
        names, headers = level.outcome_names, matching_columns(str(level.outcome), frame)
        wanted = spelt_like(list(study_labels(frame, headers[0])), names) if headers else [""]
        if not set(wanted) <= set(names):
            raise DataError(
                f"The variance of a true effect differs by '{level.outcome}'. Give predict() a "
                f"column of that name, with {listing(map(repr, names), 'or')}."
            )
        return wanted

    def target(self, name: str) -> Target:
        coefficient = (each for each in self.effects.targets if each.name == name)
        listed = (each for each in self.targets if each.name == name)
        return next(listed, None) or next(coefficient, None) or super().target(name)

    @property
    def has_one_target(self) -> bool:
        return not self.has_moderators

    @property
    def lists_coefficients(self) -> bool:
        return self.has_moderators

    @property
    def effect_rows(self) -> StudyData:
        return self.effects

    @property
    def row_studies(self) -> Ints:
        return self.study_index

    @property
    def incomplete(self) -> tuple[DroppedRow, ...]:
        return self.effects.incomplete

    @cached_property
    def sizes(self) -> Ints:
        """The number of effects in each cluster."""
        return np.bincount(self.study_index)

    @cached_property
    def members(self) -> list[Ints]:
        """The positions of each cluster's effects, in the order of the table."""
        return np.split(np.argsort(self.study_index, kind="stable"), self.sizes.cumsum()[:-1])

    @cached_property
    def components(self) -> tuple[Level, ...]:
        """The levels that have a variance of their own.

        A level that groups the effects as the one before does adds nothing. Each effect has its
        own random effect last, unless correlated random effects by outcome take its place.
        """
        levels = list(self.levels)
        correlated = any(level.outcome and not level.uncorrelated for level in levels)
        if not correlated and levels[-1].n_cells < self.effects.k:
            levels.append(Level(OWN_EFFECT, np.arange(self.effects.k)))
        kept = levels[:1]
        for level in levels[1:]:
            if level.outcome or kept[-1].outcome or level.n_groups > kept[-1].n_groups:
                kept.append(level)
        return tuple(kept)

    @property
    def fewest_groups(self) -> int:
        """In any level. A t test takes its degrees of freedom from them."""
        return min(level.n_groups for level in self.levels)

    def sampling_times(self, rows: Floats) -> Floats:
        """Each row, which has a value for every effect, times the sampling errors' covariance."""
        if self.blocks is not None:
            product = np.empty_like(rows)
            for members, block in zip(self.members, self.blocks, strict=True):
                product[:, members] = rows[:, members] @ block
            return product
        rho = self.rho or 0.0
        errors = np.sqrt(self.effects.v)
        shared = np.array([np.bincount(self.study_index, row * errors) for row in rows])
        return errors * ((1 - rho) * errors * rows + rho * shared[:, self.study_index])

    @property
    def sampling_errors(self) -> str:
        """What is assumed of the sampling errors within a cluster, in words."""
        if self.blocks is not None:
            return "correlated within a cluster, with the covariances given"
        if self.rho:
            return f"correlated at {self.rho:g} within a cluster"
        if self.rho is None and self.k < self.effects.k:
            return "independent (neither rho nor covariance was given)"
        return "independent"

    def filtered_by(self, filters: tuple[RowFilter, ...]) -> Self:
        return replace(self, filters=filters, effects=self.effects.filtered_by(filters))

    def observations(self) -> Floats:
        rows = super().observations()
        if not (self.rho or self.blocks):
            return rows
        # Models that assume different covariances differ in this row.
        return np.vstack([rows, self.sampling_times(rows[:1])])

    def includes_random_terms_of(self, other: ModelData) -> bool:
        if isinstance(other, ClusteredData):
            return nesting.includes(self.components, other.components)
        return nesting.includes(self.components, [Level(OWN_EFFECT, np.arange(self.effects.k))])

    def control_risks(self) -> Floats | None:
        return self.effects.control_risks()

    def size_facts(self) -> list[tuple[str, str]]:
        return []

    def facts(self) -> list[tuple[str, str]]:
        least, most = self.sizes.min(), self.sizes.max()
        each = f"{least:,} to " * bool(least < most) + count(most, "effect", "effects")
        clusters = f"{self.k:,} used of {self.n_given:,} given"
        return [
            ("Effects", f"{self.effects.k:,} used of {self.effects.n_given:,} given"),
            ("Clusters", f"{clusters}, by {self.levels[0].name}; each has {each}"),
            ("Sampling errors", self.sampling_errors),
            *self.effects.facts(),
        ]

    def take(self, studies: Ints) -> Self:
        taken = self._of_effects(studies, np.flatnonzero(np.isin(self.study_index, studies)))
        if self.blocks is None:
            return taken
        return replace(taken, blocks=tuple(self.blocks[i] for i in studies))

    def take_effects(self, kept: Ints) -> Self:
        """The data of some effects, where no covariances were given."""
        return self._of_effects(np.unique(self.study_index[kept]), kept)

    def _of_effects(self, studies: Ints, kept: Ints) -> Self:
        position = np.full(self.k, -1)
        position[studies] = np.arange(len(studies))
        effects = self.effects.take(kept)
        return replace(
            self,
            labels=tuple(self.labels[i] for i in studies),
            n_given=len(studies),
            scale=effects.scale,
            rows=effects.rows,
            dropped=(),
            warnings=(),
            effects=effects,
            study_index=position[self.study_index[kept]],
            levels=tuple(level.take(kept) for level in self.levels),
        )

    def study_effects(self) -> tuple[Floats, Floats]:
        """Each cluster's mean with weights 1/v, and the sampling variance of that mean.

        The weights ignore the correlations, so that none is negative and a wrong guess at them
        cannot move a mean.
        """
        y, v, index = self.effects.y, self.effects.v, self.study_index
        totals = np.bincount(index, 1 / v)
        shares = 1 / v / totals[index]
        if self.blocks is None:
            rho = self.rho or 0.0
            variances = (1 - rho) / totals + rho * np.bincount(index, shares * np.sqrt(v)) ** 2
        else:
            pairs = zip(self.members, self.blocks, strict=True)
            variances = np.array([shares[rows] @ block @ shares[rows] for rows, block in pairs])
        return np.bincount(index, shares * y).astype(float), variances

    def display_columns(self) -> dict[str, list[str]]:
        return {"Effects": [f"{size:,}" for size in self.sizes]}

    def counts_of(self, studies: Ints) -> dict[str, int]:
        return {"k": len(studies), "n_effects": int(self.sizes[studies].sum())}

    def methods_sentences(self, named: list[str]) -> list[str]:
        grouped = f"grouped by {self.levels[0].name}{self._excluded('effect', 'effects')}"
        levels = [
            f"each {each.outcome} within each {each.name}" if each.outcome else f"each {each.name}"
            for each in self.components
        ]
        return [
            f"We analysed {self.size_in_words}, {grouped}.",
            *named,
            *self.effects.model_sentences(),
            f"The model had a random effect for {listing(levels, most=None)}.",
            f"Sampling errors were taken to be {self.sampling_errors.partition(' (')[0]}.",
        ]

    def _outcome_targets(self) -> tuple[Target, ...]:
        """Each outcome's mean effect, if the right side depends on the outcome and nothing else."""
        level = self.outcome_level
        if level is None or level.outcome_index is None or not self.has_moderators:
            return ()
        matrix, index = self.design.matrix, level.outcome_index
        rows = matrix[np.unique(index, return_index=True)[1]]
        if not np.array_equal(rows[index], matrix):
            return ()
        return tuple(
            Target(name, row, self.scale, self.measure_label, group=name)
            for name, row in zip(level.outcome_names, rows, strict=True)
        )


@dataclass(frozen=True, eq=False, repr=False)
class CrossedData(ClusteredData):
    """Effects whose levels are crossed, or have known correlations, so no cluster is independent.

    `levels` are as written, with the uncorrelated ones first. The first gives `labels`.
    """

    is_crossed: ClassVar[bool] = True

    @cached_property
    def components(self) -> tuple[Level, ...]:
        kept: list[Level] = []
        for level in (*self.levels, Level(OWN_EFFECT, np.arange(self.effects.k))):
            plain = (other for other in kept if other.correlation is None)
            if level.correlation is not None or not any(
                np.array_equal(level.groups, o.groups) for o in plain
            ):
                kept.append(level)
        return tuple(kept)

    @cached_property
    def nested_chain(self) -> tuple[Level, ...]:
        """Uncorrelated levels, each within the one before, that leave the others fewest groups."""
        plain = sorted(
            (c for c in self.components if c.correlation is None), key=lambda c: c.n_groups
        )
        chains = []
        for start, first in enumerate(plain):
            chain = [first]
            for level in plain[start + 1 :]:
                chain += [level] * level.lies_within(chain[-1])
            # Sampling errors that are correlated within clusters must stay inside the chain.
            if not (self.rho or self.blocks) or np.array_equal(first.groups, self.levels[0].groups):
                chains.append(tuple(chain))
        return max(chains, key=lambda each: sum(level.n_groups for level in each))

    @property
    def n_full(self) -> int:
        """About how many groups lie outside that chain, and so need full matrices."""
        others = set(self.components) - set(self.nested_chain)
        return sum({level.groups.tobytes(): level.n_groups for level in others}.values())

    def correlated_first(self, level: Level) -> tuple[bool, int]:
        """A key that sorts the components so."""
        return level.correlation is None, self.components.index(level)

    def with_levels(self, chain: tuple[Level, ...]) -> ClusteredData:
        """The effects with only some nested levels."""
        own = {each.name: getattr(self, each.name) for each in fields(self)}
        index = self.study_index if self.rho or self.blocks else chain[0].groups
        own.update(levels=chain, study_index=index)
        return ClusteredData(**own)

    def facts(self) -> list[tuple[str, str]]:
        levels = [
            f"{each.name} ({each.n_groups:,}{f', correlated by {each.source}' * bool(each.source)})"
            for each in self.levels
        ]
        return [*super().facts(), ("Random terms", listing(levels, most=None))]

    def methods_sentences(self, named: list[str]) -> list[str]:
        known = (each for each in self.levels if each.source)
        return [
            *super().methods_sentences(named),
            *(f"The correlations between levels of {c.name} came from {c.source}." for c in known),
        ]
