"""A network of treatments, and the meta-regression that it amounts to."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import ClassVar, NamedTuple, Self

import numpy as np

from metaframe._support.types import Floats, Ints
from metaframe._support.wording import count, listing, name_studies, number, suggestion
from metaframe.data.arguments import ZeroCells
from metaframe.data.base import ModelData
from metaframe.data.control_arm import SURE, control_likeness
from metaframe.data.design import Design, intercept_design
from metaframe.data.scales import IDENTITY
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.data.yardsticks import Yardstick, yardstick_of
from metaframe.designs.networks.arms import Trial
from metaframe.errors import UnknownTargetError

_NOTHING = re.compile(r"no[ _-](contact|treatment|intervention|therapy)$", re.IGNORECASE)
_MERGED = {
    "events": "their counts were added",
    "m": "their means and SDs were pooled, by the Cochrane Handbook's rule",
    "v": "their estimates were averaged by precision",
    "": "their comparisons were averaged",
}


@dataclass(frozen=True, eq=False)
class Contrast(Target):
    """One treatment against another."""

    versus: str = ""


class Moderators(NamedTuple):
    """Columns with a row for each study; `shared` says that all treatments have one slope."""

    names: tuple[str, ...]
    values: Floats
    shared: bool = True


class ArmGroup(NamedTuple):
    """The studies with one number of arms: their positions, and each arm's row of the design."""

    studies: Ints
    design: Floats


def parts_of(trials: Sequence[Trial]) -> list[list[str]]:
    """The sets of treatments that studies connect, the largest first."""
    part: dict[str, set[str]] = {}
    for design in {trial.treatments for trial in trials}:
        joined = set(design).union(*(part.get(name, ()) for name in design))
        part |= dict.fromkeys(joined, joined)
    distinct = {id(each): sorted(each) for each in part.values()}.values()
    return sorted(distinct, key=lambda names: (-len(names), names))


def usual_reference(trials: Sequence[Trial]) -> str:
    """A treatment named like a control, or else the one in most studies."""
    uses = Counter(name for trial in trials for name in trial.treatments)
    likeness = {
        name: max(control_likeness(name), SURE * bool(_NOTHING.match(name))) for name in uses
    }
    return min(uses, key=lambda name: (likeness[name] < SURE, -uses[name], name))


@dataclass(frozen=True, eq=False, repr=False)
class NetworkData(ModelData):
    """A network, as strategies receive it.

    Attributes
    ----------
    trials : tuple of Trial
        One for each of `labels`.
    reference : str
        The treatment that the listed targets compare with.
    study_index : numpy.ndarray
        For each of `rows`, the position of its study.
    origin : str
        A sentence on how the rows were made, if we made them.
    """

    trials: tuple[Trial, ...]
    reference: str
    study_index: Ints
    moderators: Moderators
    zero_cells: ZeroCells
    origin: str = field(default="", kw_only=True)
    stated_yardstick: Yardstick | None = field(default=None, kw_only=True)

    table_note: ClassVar[str] = "Each study's arms; its result is its second arm against its first."

    @cached_property
    def treatments(self) -> tuple[str, ...]:
        """In the order of their names."""
        return tuple(sorted({name for trial in self.trials for name in trial.treatments}))

    @property
    def has_moderators(self) -> bool:
        return bool(self.moderators.names)

    @property
    def is_pairwise(self) -> bool:
        """Whether this is an ordinary meta-analysis of two treatments."""
        return len(self.treatments) == 2 and not self.has_moderators

    @cached_property
    def coding(self) -> dict[str, Floats]:
        """Each treatment's effect as a combination of the coefficients, with moderators at 0.

        The reference plays no part unless it must, so that it cannot change a simulation.
        """
        base = self.reference if self.is_pairwise or self.has_moderators else self.treatments[0]
        others = [name for name in self.treatments if name != base]
        slopes = len(self.moderators.names) * (1 if self.moderators.shared else len(others))
        rows = np.eye(len(others), len(others) + slopes)
        return dict(zip(others, rows, strict=True)) | {base: 0 * rows[0]}

    def contrast(self, treatment: str, versus: str) -> Contrast:
        """The target of one treatment against another."""
        weights, name = self.coding[treatment] - self.coding[versus], f"{treatment} vs {versus}"
        return Contrast(name, weights, self.scale, self.measure_label, versus=versus)

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        others = [name for name in self.treatments if name != self.reference]
        effects = [self.contrast(name, self.reference) for name in others]
        slopes = list(self.moderators.names)
        if not self.moderators.shared:
            slopes = [f"{name}: {effect.name}" for name in slopes for effect in effects]
        rows = np.eye(len(others) + len(slopes))[len(others) :]
        return (
            *effects,
            *(
                Target(name, row, IDENTITY, f"coefficient of {name}", is_effect=False)
                for name, row in zip(slopes, rows, strict=True)
            ),
        )

    def target(self, name: str) -> Target:
        """Any treatment against any other, or a moderator's slope."""
        pieces = name.split(" vs ") if isinstance(name, str) else []
        for cut in range(1, len(pieces)):
            first, second = " vs ".join(pieces[:cut]), " vs ".join(pieces[cut:])
            if first != second and {first, second} <= self.coding.keys():
                return self.contrast(first, second)
        if name in [target.name for target in self.targets]:
            return super().target(name)
        near = "".join(suggestion(p, self.treatments) for p in pieces if p not in self.coding)
        raise UnknownTargetError(
            f"The network has no comparison {name!r}.{near} Write two of "
            f"{listing(map(repr, self.treatments), most=30)}, as in {self.targets[0].name!r}."
        )

    @cached_property
    def arm_groups(self) -> list[ArmGroup]:
        """The studies by their number of arms, in an order that the table's does not affect."""
        order = np.array(sorted(range(self.k), key=self.labels.__getitem__))
        sizes, groups = np.array([len(self.trials[i].y) for i in order]), []
        n = len(self.treatments) - 1
        for size in np.unique(sizes):
            studies = order[sizes == size]
            design = np.array(
                [[self.coding[t] for t in self.trials[i].treatments] for i in studies]
            )
            active = design[:, :, :n]
            active = active.sum(axis=2, keepdims=True) if self.moderators.shared else active
            slopes = self.moderators.values[studies, None, :, None] * active[:, :, None, :]
            design[:, :, n:] = slopes.reshape(len(studies), size, -1)
            groups.append(ArmGroup(studies, design))
        return groups

    @cached_property
    def independent_rows(self) -> tuple[Floats, Floats, Floats, Ints]:
        """Estimates, variances, design and study of rows whose variances are v + τ².

        A study's contrasts are scaled so that their random effects are independent with variance
        τ², and then rotated so that their sampling errors are independent too.
        """
        parts = []
        for studies, design in self.arm_groups:
            basis = arm_contrasts(design.shape[1]) * math.sqrt(2)
            y = np.array([self.trials[i].y for i in studies])
            covariances = np.array([self.trials[i].covariance for i in studies])
            v, turns = np.linalg.eigh(basis @ covariances @ basis.T)
            turns = turns.swapaxes(1, 2) @ basis
            turns *= np.where(turns @ np.sqrt(np.arange(y.shape[1])) < 0, -1, 1)[:, :, None]
            if self.is_pairwise:
                turns = np.broadcast_to((2 * design[:, None, :, 0] - 1), turns.shape)
            rows = (turns @ design).reshape(-1, design.shape[2])
            parts.append(
                ((turns @ y[:, :, None]).ravel(), v.ravel(), rows, studies.repeat(len(basis)))
            )
        y, v, matrix, studies = map(np.concatenate, zip(*parts, strict=True))
        return y, v, matrix, studies

    @cached_property
    def regression_rows(self) -> StudyData:
        y, v, matrix, studies = self.independent_rows
        names = tuple(f"coefficient {j + 1}" for j in range(matrix.shape[1]))
        design, measure, raw, n = Design("network", matrix, names, {}, {}), "effect", {}, None
        if self.is_pairwise:
            design = intercept_design(self.k)
            if self.measure not in ("effect", "ratio", "hazard_ratio"):
                measure, raw = self.measure, self._two_arms(studies)
                n = raw["n1"] + raw["n0"] if "n1" in raw else None
        return StudyData(
            formula=self.formula,
            measure=measure,
            measure_label=self.measure_label,
            scale=self.scale,
            labels=tuple(self.labels[i] for i in studies),
            n_given=len(y),
            source=self.source,
            rows=self.rows[np.unique(self.study_index, return_index=True)[1]][studies],
            dropped=(),
            warnings=(),
            y=y,
            v=v,
            n=n,
            raw=raw,
            corrected=np.array([self.trials[i].corrected for i in studies]),
            design=design,
            zero_cells=self.zero_cells,
            stated_yardstick=None if raw else self.yardstick,
        )

    def _two_arms(self, studies: Ints) -> dict[str, Floats]:
        control, short = self.treatments.index(self.reference), {"events": "e", "time": "t"}
        return {
            short.get(name, name) + arm: np.array([self.trials[i].raw[name][j] for i in studies])
            for name in self.trials[0].raw
            for arm, j in (("1", 1 - control), ("0", control))
        }

    @cached_property
    def arms(self) -> dict[str, Floats]:
        """Every arm's numbers as given, study by study."""
        return {n: np.concatenate([t.raw[n] for t in self.trials]) for n in self.trials[0].raw}

    @cached_property
    def yardstick(self) -> Yardstick | None:
        """How τ compares with that of published reviews; None for estimates in unknown units."""
        short = {"events": "e"}
        raw = {short.get(n, n) + arm: values for n, values in self.arms.items() for arm in "10"}
        return self.stated_yardstick or yardstick_of(self.measure, self.scale.name, raw)

    def comparisons(self) -> Iterator[tuple[int, str, str, float, float]]:
        """Each pair of arms: its study, its two treatments, its estimate and variance."""
        for study, trial in enumerate(self.trials):
            for j, i in combinations(range(len(trial.y)), 2):
                yield study, trial.treatments[i], trial.treatments[j], *trial.contrast(i, j)

    def take(self, studies: Ints) -> Self:
        trials, position = tuple(self.trials[i] for i in studies), np.full(self.k, -1)
        position[studies] = np.arange(len(studies))
        kept = position[self.study_index] >= 0
        stays = any(self.reference in trial.treatments for trial in trials)
        return replace(
            self,
            labels=tuple(self.labels[i] for i in studies),
            n_given=len(studies),
            rows=self.rows[kept],
            dropped=(),
            warnings=(),
            trials=trials,
            reference=self.reference if stays else usual_reference(trials),
            study_index=position[self.study_index[kept]],
            moderators=self.moderators._replace(values=self.moderators.values[studies]),
        )

    def obstacle(self) -> str | None:
        """Why the comparisons cannot all be estimated, as a clause."""
        if len(parts := parts_of(self.trials)) > 1:
            named = "; ".join(f"({listing(map(repr, part), most=30)})" for part in parts[:20])
            return (
                f"the network is disconnected, in {len(parts)} parts that no study links: {named}"
            )
        if not self.has_moderators:
            return None
        matrix = self.independent_rows[2]
        if np.linalg.matrix_rank(matrix / (abs(matrix).max(axis=0) + 1e-300)) < matrix.shape[1]:
            names = listing(map(repr, self.moderators.names))
            return f"too few studies of each comparison differ in {names} to estimate its slope"
        return None

    @property
    def row_studies(self) -> Ints:
        return self.study_index

    def study_effects(self) -> tuple[Floats, Floats]:
        y, v = np.array([trial.contrast(1, 0) for trial in self.trials]).T
        return y, v

    def display_columns(self) -> dict[str, list[str]]:
        return {"Arms": ["; ".join(_arm_texts(trial)) for trial in self.trials]}

    @property
    def n_participants(self) -> float | None:
        return float(self.arms["n"].sum()) if "n" in self.arms else None

    def target_control_risks(self, target: Target) -> Floats | None:
        if "events" not in self.arms:
            return None
        names = np.array([name for trial in self.trials for name in trial.treatments])
        risks = self.arms["events"] / self.arms["n" if "n" in self.arms else "time"]
        return risks[names == getattr(target, "versus", self.reference)]

    def control_risks(self) -> Floats | None:
        return self.target_control_risks(self.targets[0])

    def facts(self) -> list[tuple[str, str]]:
        found = [("Network", f"{self._shape()}; the reference is {self.reference}")]
        found += [("Moderators", self._slopes())] * self.has_moderators
        found += [("First stage", self.origin)] * bool(self.origin)
        return found + [("Arms merged", sentence) for sentence in self._merges()]

    def methods_sentences(self, named: list[str]) -> list[str]:
        opening = f"We analysed {self.size_in_words}{self._excluded('row', 'rows')}"
        return [
            f"{opening}, in a network of {self._shape()}.",
            *named,
            *filter(None, [self.origin]),
            f"The effect measure was the {self.measure_label}.",
            *self._merges(),
            *[f"{self._slopes()}."] * self.has_moderators,
        ]

    def _shape(self) -> str:
        pairs = {pair for trial in self.trials for pair in combinations(trial.treatments, 2)}
        multi = sum(len(trial.y) > 2 for trial in self.trials)
        direct = count(len(pairs), "direct comparison", "direct comparisons")
        many = count(multi, "multi-arm study", "multi-arm studies")
        return f"{len(self.treatments):,} treatments, with {direct} and {many}"

    def _slopes(self) -> str:
        slope = "one slope for all" if self.moderators.shared else "a slope for each"
        names = listing(self.moderators.names)
        return (
            f"The effects against {self.reference} vary with {names}, with {slope}; comparisons "
            "are given where the moderators are 0"
        ) + ", and slopes on the log scale" * (self.scale.name == "log")

    def _merges(self) -> list[str]:
        merged = [(label, t.merged) for label, t in zip(self.labels, self.trials, strict=True)]
        if not (names := dict.fromkeys(name for _, each in merged for name in each)):
            return []
        how = next(text for key, text in _MERGED.items() if not key or key in self.arms)
        studies = name_studies(label for label, each in merged if each)
        return [f"In {studies}, several arms of {listing(map(repr, names))} became one: {how}."]


def arm_contrasts(n_arms: int) -> Floats:
    """Helmert's orthonormal rows, which span the differences between arms."""
    steps = np.arange(1, n_arms)[:, None]
    rows = np.where(np.arange(n_arms) == steps, steps, -1.0 * (np.arange(n_arms) < steps))
    return rows / np.sqrt(steps * (steps + 1))


def _arm_texts(trial: Trial) -> Iterator[str]:
    raw = trial.raw
    for i, name in enumerate(trial.treatments):
        if "events" in raw:
            yield f"{name} {raw['events'][i]:.10g}/{raw['n' if 'n' in raw else 'time'][i]:.10g}"
        elif "m" in raw:
            yield f"{name} {number(raw['m'][i])} ({number(raw['sd'][i])}), n = {raw['n'][i]:.10g}"
        else:
            estimate, variance = trial.contrast(i, 0)
            yield f"{name} {number(estimate)} (SE {number(variance**0.5)})" if i else name
