"""Studies of several doses, and the quantities that they estimate."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from metaframe._support import wording
from metaframe._support.types import Flags, Floats, Ints
from metaframe.data.design import Design, intercept_design
from metaframe.data.scales import IDENTITY
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.designs.doses.contrasts import Contrasts
from metaframe.designs.doses.curve import Curve
from metaframe.designs.random_coefficients.data import StudyRows, outside_range
from metaframe.designs.random_coefficients.likelihood import Rows
from metaframe.errors import UnknownTargetError, warn
from metaframe.formula.expressions import Expression

_PAIR = re.compile(r"(-?\d+\.?\d*(?:e[+-]?\d{1,2})?) vs (-?\d+\.?\d*(?:e[+-]?\d{1,2})?)")


class Independent(NamedTuple):
    """The contrasts made independent, and the log determinant of their covariance before."""

    rows: Rows
    log_determinant: float


@dataclass(frozen=True, eq=False, repr=False)
class DoseData(StudyRows):
    """Studies' doses, as strategies receive them. Rows are in order of study, then of dose.

    Attributes
    ----------
    doses : numpy.ndarray
    is_reference : numpy.ndarray of bool
        The one row of each study that its others are compared with.
    contrasts : Contrasts
    raw : dict of numpy.ndarray
        What is known of each arm, such as ``events`` and ``n``.
    of_arms : bool
        Whether the left side gave each arm's own result, and not a reported ratio or difference.
    has_correction : numpy.ndarray of bool
        The rows whose `contrasts` have a continuity correction.
    curve : Curve
    column : Expression
        The doses, as the formula names them.
    name : str
        The same in words, for summaries and plots.
    how : tuple of str
        Sentences on how the doses and the covariances were found.
    """

    doses: Floats
    is_reference: Flags
    contrasts: Contrasts
    raw: dict[str, Floats]
    of_arms: bool
    has_correction: Flags
    curve: Curve
    column: Expression
    name: str
    how: tuple[str, ...]

    table_note: ClassVar[str] = "Each study's doses; its result is its own straight line's slope."

    @property
    def corrected(self) -> Flags:
        """The studies whose own results have a continuity correction."""
        return self.has_correction[self.is_reference]

    @cached_property
    def references(self) -> Ints:
        """For each row, the position of its study's reference row."""
        return np.flatnonzero(self.is_reference)[self.studies]

    @cached_property
    def terms(self) -> Floats:
        """Each row's terms less its reference's, so a study's curve is 0 at its own reference."""
        terms = self.curve.terms(self.doses)
        return terms - terms[self.references]

    def independent(self, contrasts: Contrasts) -> Independent:
        """Remove the correlation of each study's contrasts, by its Cholesky factor."""
        used = ~self.is_reference
        own = contrasts.take(used)
        studies = self.studies[used]
        columns = np.column_stack([self.terms[used], own.y])
        sizes = np.bincount(studies)[studies]
        log_determinant = 0.0
        for size in np.unique(sizes):
            rows = np.flatnonzero(sizes == size).reshape(-1, size)
            shared = own.shared[rows]
            blocks = shared @ shared.transpose(0, 2, 1) + own.own[rows, None] * np.eye(size)
            factors = np.linalg.cholesky(blocks)
            columns[rows] = np.linalg.solve(factors, columns[rows])
            log_determinant += 2 * np.log(np.diagonal(factors, axis1=1, axis2=2)).sum()
        terms = columns[:, :-1]
        made = Rows(studies, terms, terms, np.ones(len(terms)), columns[:, -1])
        return Independent(made, log_determinant)

    @cached_property
    def observed(self) -> Independent:
        """`independent`, of the data's own contrasts."""
        return self.independent(self.contrasts)

    def obstacle(self) -> str | None:
        """Why these doses cannot give every coefficient, as a clause."""
        if np.linalg.matrix_rank(self.terms, 1e-8) < self.terms.shape[1]:
            return f"there are too few different doses for {self.curve.in_words}"
        return None

    @cached_property
    def slope(self) -> Target:
        """The first coefficient, for the chosen increment."""
        contrast = np.eye(len(self.curve.names))[0] * self.curve.per / self.curve.unit
        return Target("dose", contrast, self.scale, self.measure_label)

    def against(self, dose: float, base: float) -> Target:
        """The effect at one dose against another."""
        contrast = self.curve.between(np.array([dose]), base)[0]
        return Target(f"{dose:.10g} vs {base:.10g}", contrast, self.scale, self.measure_label)

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        curve = self.curve
        if curve.shape == "linear":
            return (self.slope,)
        return tuple(self.against(dose, curve.reference) for dose in curve.round_doses)

    @cached_property
    def every_target(self) -> tuple[Target, ...]:
        if self.curve.shape == "linear":
            return self.targets
        pairs = zip(self.curve.names, np.diag(self.curve.to_own_units), strict=True)
        coefficients = (
            Target(name, row, IDENTITY, f"coefficient of {name}", False) for name, row in pairs
        )
        return *self.targets, *coefficients

    def target(self, name: str) -> Target:
        found = _PAIR.fullmatch(name) if isinstance(name, str) else None
        if found is None or float(found[1]) == float(found[2]):
            try:
                return super().target(name)
            except UnknownTargetError as error:
                raise UnknownTargetError(
                    f"{error.args[0]} Or name two different doses, as in '20 vs 5'."
                ) from None
        doses = float(found[1]), float(found[2])
        self.warn_outside(np.array(doses))
        return self.against(*doses)

    def warn_outside(self, doses: Floats) -> None:
        """Say so if any of these doses lies outside those that were studied."""
        warn(outside_range(doses, self.curve.low, self.curve.high, "doses"))

    @cached_property
    def moderator_design(self) -> Design:
        matrix = self.curve.between(self.doses, self.curve.reference)
        return Design("dose", matrix, self.curve.names, {}, {})

    def term_contrasts(self) -> dict[str, Floats]:
        rows = np.eye(len(self.curve.names))
        if len(rows) == 1:
            return {"dose": rows}
        return {"dose": rows, "non-linearity": rows[1:]}

    def observations(self) -> Floats:
        return np.array([self.contrasts.y, self.contrasts.variances])[:, ~self.is_reference]

    def fixed_matrix(self) -> Floats:
        return self.terms[~self.is_reference]

    def take(self, studies: Ints) -> Self:
        rows = self.rows_of(studies)
        return self.with_studies(
            studies,
            doses=self.doses[rows],
            is_reference=self.is_reference[rows],
            contrasts=self.contrasts.take(rows),
            raw={name: values[rows] for name, values in self.raw.items()},
            has_correction=self.has_correction[rows],
        )

    def study_effects(self) -> tuple[Floats, Floats]:
        """Each study's own straight line: its slope for the chosen increment, and the variance."""
        products = self.observed.rows.products
        size = self.slope.contrast[0]
        return size * products[:, 0, -1] / products[:, 0, 0], size**2 / products[:, 0, 0]

    def slopes(self) -> StudyData:
        """`study_effects`, as independent studies."""
        y, v = self.study_effects()
        return StudyData(
            formula=self.formula,
            measure="ratio" if self.scale.name == "log" else "effect",
            measure_label=self.slope_in_words,
            scale=self.scale,
            labels=self.labels,
            n_given=self.n_given,
            source=self.source,
            rows=self.rows[self.is_reference],
            dropped=self.dropped,
            warnings=self.warnings,
            y=y,
            v=v,
            n=self.total_by_study(self.raw["n"]) if "n" in self.raw else None,
            raw={},
            corrected=self.corrected,
            design=intercept_design(self.k),
        )

    def display_columns(self) -> dict[str, list[str]]:
        lows = -self.most_by_study(-self.doses)
        ranges = zip(lows, self.most_by_study(self.doses), strict=True)
        return {
            "Doses": [str(n) for n in np.bincount(self.studies)],
            "Range": [f"{low:.4g} to {high:.4g}" for low, high in ranges],
        }

    @property
    def n_participants(self) -> float | None:
        return float(self.raw["n"].sum()) if "n" in self.raw else None

    @property
    def n_events(self) -> float | None:
        """How many events the studies have in all; None if the data do not say."""
        return float(self.raw["events"].sum()) if "events" in self.raw else None

    def target_control_risks(self, target: Target) -> Floats | None:
        """The arms' risks at the dose that a target compares with; for a slope, the references'."""
        if not self.of_arms or "events" not in self.raw:
            return None
        pair = _PAIR.fullmatch(target.name)
        chosen = np.isclose(self.doses, float(pair[2]), atol=0) if pair else self.is_reference
        risks = self.raw["events"] / self.raw["n" if "n" in self.raw else "time"]
        return risks[chosen] if chosen.any() else None

    @property
    def increment(self) -> str:
        """Such as ``for each 10 more of mg``."""
        return f"for each {self.curve.per:.10g} more of {self.name}"

    @property
    def slope_in_words(self) -> str:
        """Such as ``odds ratio for each 10 more of mg``."""
        return f"{self.measure_label} {self.increment}"

    def facts(self) -> list[tuple[str, str]]:
        curve = self.curve
        span = f"{self.doses.min():.4g} to {self.doses.max():.4g}"
        found = [
            ("Doses", f"{len(self.doses):,} groups, with {self.name} from {span}"),
            ("Curve", curve.in_words),
        ]
        if curve.shape == "linear":
            found.append(("Slope", f"the {self.slope_in_words}"))
        return found

    def in_headline(self, outcome: str | None) -> tuple[str, str]:
        size, measure = super().in_headline(outcome)
        if self.curve.shape == "linear":
            return size, f"{measure}, {self.increment},"
        return size, measure

    def methods_sentences(self, named: list[str]) -> list[str]:
        groups = wording.count(len(self.doses), "group", "groups")
        return [
            f"We analysed {groups} from {self.size_in_words}{self._excluded('row', 'rows')}.",
            *named,
            f"The effect of {self.name} was {self.curve.in_words}, which in each study "
            "passed through its own reference dose.",
            *self.how,
        ]
