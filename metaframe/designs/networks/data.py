"""A network of treatments, and the meta-regression that it amounts to."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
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
from metaframe.data.derivations import Derivation, taken
from metaframe.data.design import INTERCEPT, Design, intercept_design
from metaframe.data.scales import IDENTITY
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.data.yardsticks import Yardstick, yardstick_of
from metaframe.designs.networks.arms import Trial
from metaframe.designs.networks.components import Components, inseparable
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
    """Terms with a row for each study.

    `shared` says that all treatments have one slope. Comparisons are given where the design's
    columns are at `origin`, and `where` says that in words.
    """

    design: Design
    origin: Floats
    shared: bool = True
    where: str = ""

    @property
    def columns(self) -> list[int]:
        """The design's columns that have slopes."""
        return [j for j, name in enumerate(self.design.columns) if name != INTERCEPT]

    @property
    def names(self) -> list[str]:
        """Those columns' names."""
        return [self.design.columns[j] for j in self.columns]

    def from_origin(self, rows: Floats) -> Floats:
        """What multiplies the slopes, at these rows of the design."""
        return (rows - self.origin)[:, self.columns]


class ArmGroup(NamedTuple):
    """The studies with one number of arms: their positions, and each arm's row of the design."""

    studies: Ints
    design: Floats


def linked_sets(groups: Iterable[Collection[str]]) -> list[list[str]]:
    """The sets of names that these groups join, the largest first."""
    part: dict[str, set[str]] = {}
    for group in groups:
        joined = set(group).union(*(part.get(name, ()) for name in group))
        part |= dict.fromkeys(joined, joined)
    distinct = {id(each): sorted(each) for each in part.values()}.values()
    return sorted(distinct, key=lambda names: (-len(names), names))


def parts_of(trials: Sequence[Trial]) -> list[list[str]]:
    """The sets of treatments that studies connect, the largest first."""
    return linked_sets({trial.treatments for trial in trials})


def is_control(name: str) -> bool:
    """Whether a treatment is named like a control."""
    return control_likeness(name) >= SURE or bool(_NOTHING.match(name))


def usual_reference(trials: Sequence[Trial]) -> str:
    """A treatment named like a control, or else the one in most studies."""
    uses = Counter(name for trial in trials for name in trial.treatments)
    return min(uses, key=lambda name: (not is_control(name), -uses[name], name))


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
    components : Components or None
        How treatments are split into parts whose effects add up, if they are.
    unseen : tuple of str
        The treatments that are only in studies which were left out.
    """

    trials: tuple[Trial, ...]
    reference: str
    study_index: Ints
    moderators: Moderators
    zero_cells: ZeroCells
    origin: str = field(default="", kw_only=True)
    stated_yardstick: Yardstick | None = field(default=None, kw_only=True)
    components: Components | None = field(default=None, kw_only=True)
    unseen: tuple[str, ...] = field(default=(), kw_only=True)
    derivations: tuple[Derivation, ...] = field(default=(), kw_only=True)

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
        return len(self.treatments) == 2 and not self.has_moderators and self.components is None

    @cached_property
    def basics(self) -> list[str]:
        """The treatments, or the components, whose effects are the first coefficients.

        The reference plays no part unless it must, so that it cannot change a simulation.
        """
        if self.components is not None:
            return self.components.names(self.treatments)
        base = self.reference if self.is_pairwise or self.has_moderators else self.treatments[0]
        return [name for name in self.treatments if name != base]

    @property
    def n_coefficients(self) -> int:
        """The basic effects and the slopes together."""
        each = 1 if self.moderators.shared else len(self.basics)
        return len(self.basics) + each * len(self.moderators.names)

    @cached_property
    def coding(self) -> dict[str, Floats]:
        """Each treatment's effect in terms of the coefficients, at the moderators' origin."""
        rows = np.eye(len(self.basics), self.n_coefficients)
        basic = dict(zip(self.basics, rows, strict=True))
        nothing = np.zeros(self.n_coefficients)
        if self.components is None:
            return {name: basic.get(name, nothing) for name in self.treatments}
        return {
            name: sum((basic.get(part, nothing) for part in self.components.split(name)), nothing)
            for name in self.treatments
        }

    @cached_property
    def coding_matrix(self) -> Floats:
        """The rows of `coding`, in the order of `treatments`."""
        return np.array([self.coding[name] for name in self.treatments])

    def _with_slopes(self, effects: Floats, values: Floats) -> Floats:
        """Rows of `coding`, by study and arm, at each study's values of the moderators."""
        n = len(self.basics)
        active = effects[:, :, :n]
        if self.moderators.shared:
            active = active.any(axis=2, keepdims=True).astype(float)
        slopes = values[:, None, :, None] * active[:, :, None, :]
        return np.concatenate([effects[:, :, :n], slopes.reshape(*effects.shape[:2], -1)], axis=2)

    def contrast(self, treatment: str, versus: str) -> Contrast:
        """The target of one treatment against another."""
        weights = self.coding[treatment] - self.coding[versus]
        name = f"{treatment} vs {versus}"
        return Contrast(name, weights, self.scale, self.measure_label, versus=versus)

    @cached_property
    def effects(self) -> tuple[Contrast, ...]:
        """Each treatment against the reference, or else each component's own effect."""
        if self.components is None:
            others = [name for name in self.treatments if name != self.reference]
            return tuple(self.contrast(name, self.reference) for name in others)
        rows = np.eye(len(self.basics), self.n_coefficients)
        return tuple(
            Contrast(name, row, self.scale, self.measure_label, versus=self.reference)
            for name, row in zip(self.basics, rows, strict=True)
        )

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        slopes = self.moderators.names
        if not self.moderators.shared:
            slopes = [f"{name}: {effect.name}" for name in slopes for effect in self.effects]
        rows = np.eye(len(slopes), self.n_coefficients, len(self.basics))
        return (
            *self.effects,
            *(
                Target(name, row, IDENTITY, f"coefficient of {name}", is_effect=False)
                for name, row in zip(slopes, rows, strict=True)
            ),
        )

    def target(self, name: str) -> Target:
        """Any treatment against any other, a component, or a moderator's slope."""
        for listed in self.targets:
            if listed.name == name:
                return listed
        pieces = name.split(" vs ") if isinstance(name, str) else []
        for cut in range(1, len(pieces)):
            versus = " vs ".join(pieces[cut:])
            first = self._effect_of(" vs ".join(pieces[:cut]))
            second = self._effect_of(versus)
            if first is not None and second is not None and (first != second).any():
                return Contrast(name, first - second, self.scale, self.measure_label, versus=versus)
        if unseen := [piece for piece in pieces if piece in self.unseen]:
            raise UnknownTargetError(
                f"There is no estimate of {name!r}: every study of {unseen[0]!r} was left out, "
                "with no events or nothing to compare. Trials with no events do bound a "
                "risk_difference(...)."
            )
        known = list(dict.fromkeys([*self.treatments, *self.basics]))
        near = "".join(suggestion(piece, known) for piece in pieces if piece not in known)
        example = " vs ".join(self.treatments[1::-1])
        raise UnknownTargetError(
            f"The network has no comparison {name!r}.{near} Write two of "
            f"{listing(map(repr, known), most=30)}, as in {example!r}."
        )

    def _effect_of(self, treatment: str) -> Floats | None:
        """Its row of `coding`; or of any sum of components, whether or not a study had it."""
        if treatment in self.coding or self.components is None:
            return self.coding.get(treatment)
        row = self.components.row(treatment, self.basics)
        return None if row is None else row @ np.eye(len(row), self.n_coefficients)

    @property
    def moderator_design(self) -> Design | None:
        return self.moderators.design if self.has_moderators else None

    @property
    def moderator_rows(self) -> Ints:
        return self.rows[np.unique(self.study_index, return_index=True)[1]]

    def effects_at(self, row: Floats, name: str) -> tuple[Target, ...]:
        effects = np.array([[effect.contrast for effect in self.effects]])
        (rows,) = self._with_slopes(effects, self.moderators.from_origin(row[None]))
        return tuple(
            replace(effect, name=f"{effect.name}, {name}" if name else effect.name, contrast=own)
            for effect, own in zip(self.effects, rows, strict=True)
        )

    def term_contrasts(self) -> dict[str, Floats]:
        columns = self.moderators.columns
        if not columns:
            return {}
        rows = np.eye(self.n_coefficients)[len(self.basics) :]
        rows = rows.reshape(len(columns), -1, self.n_coefficients)
        return {
            term: np.vstack([rows[columns.index(j)] for j in positions])
            for term, positions in self.moderators.design.terms.items()
            if term != "1"
        }

    @cached_property
    def arm_groups(self) -> list[ArmGroup]:
        """The studies by their number of arms, in an order that the table's does not affect."""
        order = np.array(sorted(range(self.k), key=self.labels.__getitem__))
        sizes = np.array([len(self.trials[i].y) for i in order])
        values = self.moderators.from_origin(self.moderators.design.matrix)
        groups = []
        for size in np.unique(sizes):
            studies = order[sizes == size]
            effects = [[self.coding[name] for name in self.trials[i].treatments] for i in studies]
            groups.append(ArmGroup(studies, self._with_slopes(np.array(effects), values[studies])))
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
        if not self.is_pairwise:
            return self._as_rows(studies, y, v, {}, Design("network", matrix, names, {}, {}))
        control = self.treatments.index(self.reference)
        return self.pairwise_rows([(i, 1 - control, control) for i in studies])

    def pairwise_rows(self, chosen: Sequence[tuple[int, int, int]]) -> StudyData:
        """Ordinary studies, each from a study's position and those of two of its arms."""
        y, v = np.array([self.trials[study].contrast(i, j) for study, i, j in chosen]).T
        studies, treated, controls = np.array(chosen).T
        raw = {}
        if self.measure not in ("effect", "ratio", "hazard_ratio"):
            starts = np.cumsum([0, *(len(trial.y) for trial in self.trials)])[studies]
            short = {"events": "e", "time": "t"}
            for name, values in self.arms.items():
                raw[f"{short.get(name, name)}1"] = values[starts + treated]
                raw[f"{short.get(name, name)}0"] = values[starts + controls]
        return self._as_rows(studies, y.copy(), v.copy(), raw, intercept_design(len(y)))

    def _as_rows(
        self, studies: Ints, y: Floats, v: Floats, raw: dict[str, Floats], design: Design
    ) -> StudyData:
        return StudyData(
            formula=self.formula,
            measure=self.measure if raw else "effect",
            measure_label=self.measure_label,
            scale=self.scale,
            labels=tuple(self.labels[i] for i in studies),
            n_given=len(y),
            source=self.source,
            rows=self.moderator_rows[studies],
            dropped=(),
            warnings=(),
            y=y,
            v=v,
            n=raw["n1"] + raw["n0"] if "n1" in raw else None,
            raw=raw,
            corrected=np.array([self.trials[i].corrected for i in studies]),
            design=design,
            zero_cells=self.zero_cells,
            stated_yardstick=None if raw else self.yardstick,
        )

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
        trials = tuple(self.trials[i] for i in studies)
        position = np.full(self.k, -1)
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
            moderators=self.moderators._replace(design=self.moderators.design.take(studies)),
            derivations=taken(self.derivations, np.flatnonzero(kept)),
        )

    def obstacle(self) -> str | None:
        """Why the comparisons cannot all be estimated, as a clause."""
        if self.components is not None:
            matrix = self.independent_rows[2][:, : len(self.basics)]
            if names := inseparable(matrix, self.basics):
                named = listing(map(repr, names), most=30)
                return f"no comparisons tell apart the effects of the components {named}"
        elif len(parts := parts_of(self.trials)) > 1:
            named = "; ".join(f"({listing(map(repr, part), most=30)})" for part in parts[:20])
            return (
                f"the network is disconnected, in {len(parts)} parts that no study links: {named}"
            )
        if not self.has_moderators:
            return None
        matrix = self.independent_rows[2]
        if np.linalg.matrix_rank(matrix / (abs(matrix).max(axis=0) + 1e-300)) < matrix.shape[1]:
            named = listing(map(repr, self.moderators.names))
            return f"too few studies of each comparison differ in {named} to estimate its slope"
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
        return self._total("n")

    @property
    def n_events(self) -> float | None:
        """The events in all arms; None unless the data are counts."""
        return self._total("events")

    def _total(self, name: str) -> float | None:
        if name not in self.arms:
            return None
        return float(sum(trial.real[name].sum() for trial in self.trials))

    def observations(self) -> Floats:
        return np.array(self.independent_rows[:2])

    @property
    def derived(self) -> tuple[Derivation, ...]:
        return self.derivations

    def direct_arms(self, target: Target) -> dict[int, list[int]]:
        """By study, the arms that make up a comparison: two, or more for a component."""
        wanted = target.contrast[: len(self.basics)]
        if not target.is_effect or not wanted.any():
            return {study: list(range(len(each.y))) for study, each in enumerate(self.trials)}
        found: dict[int, list[int]] = {}
        for studies, design in self.arm_groups:
            effects = design[:, :, : len(wanted)]
            matches = (effects[:, :, None] - effects[:, None] == wanted).all(axis=3)
            for row, first, second in zip(*np.nonzero(matches), strict=True):
                found.setdefault(int(studies[row]), []).extend((int(first), int(second)))
        return dict(sorted(found.items()))

    def direct_studies(self, target: Target) -> Ints:
        return np.array(list(self.direct_arms(target)), dtype=np.int64)

    def direct_participants(self, target: Target) -> float | None:
        if "n" not in self.arms:
            return None
        direct = self.direct_arms(target).items()
        return float(sum(self.trials[i].real["n"][list(set(arms))].sum() for i, arms in direct))

    def target_control_risks(self, target: Target) -> Floats | None:
        if "events" not in self.arms:
            return None
        names = np.array([name for trial in self.trials for name in trial.treatments])
        risks = self.arms["events"] / self.arms["n" if "n" in self.arms else "time"]
        own = risks[names == (target.versus if isinstance(target, Contrast) else self.reference)]
        return own if len(own) else None

    def control_risks(self) -> Floats | None:
        return self.target_control_risks(self.targets[0])

    def facts(self) -> list[tuple[str, str]]:
        found = [("Network", f"{self._shape()}; the reference is {self.reference}")]
        found += [("Components", sentence) for sentence in self._sums()]
        if self.has_moderators:
            found.append(("Moderators", self._slopes()))
        if self.unseen:
            named = listing(map(repr, self.unseen), most=30)
            found.append(("No estimate", f"{named}: every study with it was left out"))
        if self.origin:
            found.append(("First stage", self.origin))
        return found + [("Arms merged", sentence) for sentence in self._merges()]

    def methods_sentences(self, named: list[str]) -> list[str]:
        opening = f"We analysed {self.size_in_words}{self._excluded('row', 'rows')}"
        sentences = [
            f"{opening}, in a network of {self._shape()}.",
            *named,
            *filter(None, [self.origin]),
            f"The effect measure was the {self.measure_label}.",
            *self._merges(),
            *self._sums(),
        ]
        if self.has_moderators:
            sentences.append(f"{self._slopes()}.")
        return sentences

    def _sums(self) -> list[str]:
        if self.components is None:
            return []
        text = "A treatment's effect was taken as the sum of its components' effects"
        if self.components.inactive is None:
            return [f"{text}."]
        return [f"{text}, and {self.components.inactive} as having none."]

    def _shape(self) -> str:
        pairs = {pair for trial in self.trials for pair in combinations(trial.treatments, 2)}
        multi = sum(len(trial.y) > 2 for trial in self.trials)
        direct = count(len(pairs), "direct comparison", "direct comparisons")
        many = count(multi, "multi-arm study", "multi-arm studies")
        return f"{len(self.treatments):,} treatments, with {direct} and {many}"

    def _slopes(self) -> str:
        slope = "one slope for all" if self.moderators.shared else "a slope for each"
        names = listing(self.moderators.names)
        text = (
            f"The effects against {self.reference} vary with {names}, with {slope}; comparisons "
            f"are given where {self.moderators.where}"
        )
        return f"{text}, and slopes on the log scale" if self.scale.name == "log" else text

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
    raw = trial.real
    for i, name in enumerate(trial.treatments):
        if "events" in raw:
            yield f"{name} {raw['events'][i]:.10g}/{raw['n' if 'n' in raw else 'time'][i]:.10g}"
        elif "m" in raw:
            yield f"{name} {number(raw['m'][i])} ({number(raw['sd'][i])}), n = {raw['n'][i]:.10g}"
        else:
            estimate, variance = trial.contrast(i, 0)
            yield f"{name} {number(estimate)} (SE {number(variance**0.5)})" if i else name
