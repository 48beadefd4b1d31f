"""What a model of a test estimates: functions of the logits of sensitivity and specificity."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from metaframe._support.types import Floats, Ints
from metaframe.data.scales import IDENTITY, LOG, LOGIT, Scale
from metaframe.data.targets import Target, combination

SIDES = ("sensitivity", "specificity")
# Each measure's weights on what `_bases` gives of a logit: for sensitivity, then for specificity.
MEASURES = {
    "sensitivity": ((1, -1, 0), (0, 0, 0)),
    "specificity": ((0, 0, 0), (1, -1, 0)),
    "positive likelihood ratio": ((1, 0, 0), (0, -1, 0)),
    "negative likelihood ratio": ((0, 1, 0), (-1, 0, 0)),
    "diagnostic odds ratio": ((1, -1, 0), (1, -1, 0)),
}
_LOGIT = (1, -1, 0)
_COMPARISONS = (("relative {}", LOG, (1, 0, 0)), ("difference in {}", IDENTITY, (0, 0, 1)))


def _bases(logits: Floats | float) -> tuple[Floats, Floats, Floats]:
    """The log of a share, the log of its complement, and the share itself."""
    return special.log_expit(logits), special.log_expit(np.negative(logits)), special.expit(logits)


@dataclass(frozen=True, eq=False)
class AccuracyTarget(Target):
    """A sum of terms, each a function of one logit. `contrast` is its slope at 0.

    Attributes
    ----------
    rows : numpy.ndarray
        For each term, its logit's weights on the coefficients: sensitivity's, then specificity's.
    weights : numpy.ndarray
        For each term, its weights on the log of the share, the log of its complement and the share.
    """

    rows: Floats = field(kw_only=True)
    weights: Floats = field(kw_only=True)

    @property
    def key(self) -> tuple[object, ...]:
        return *super().key, self.rows.tobytes(), self.weights.tobytes()

    @property
    def is_linear(self) -> bool:
        """Whether it is `contrast` times the coefficients."""
        return not (self.weights[:, 0] + self.weights[:, 1]).any() and not self.weights[:, 2].any()

    @property
    def sides(self) -> list[int]:
        """Those that it depends on."""
        return np.flatnonzero(self.rows.reshape(len(self.rows), 2, -1).any(axis=(0, 2))).tolist()

    @property
    def design_row(self) -> Floats:
        """The row of the model matrix at which its first term stands."""
        return self.rows[0].reshape(2, -1).sum(axis=0)

    def part(self, term: int, logits: Floats | float) -> Floats:
        """What one term adds at these logits."""
        pairs = zip(self.weights[term], _bases(logits), strict=True)
        return np.sum([weight * values for weight, values in pairs if weight], axis=0)

    def of_logits(self, logits: Floats) -> Floats:
        """Its value on the analysis scale, from each term's logit or row of logits."""
        return np.sum([self.part(term, each) for term, each in enumerate(logits)], axis=0)

    def slopes(self, logits: Floats) -> Floats:
        """Its slope in each term's logit."""
        share = special.expit(logits)
        rest = special.expit(-logits)
        return (self.weights * np.column_stack([rest, -share, share * rest])).sum(axis=1)

    def at(self, coefficients: Floats) -> tuple[float, Floats]:
        """Its value on the analysis scale, and its gradient."""
        logits = self.rows @ coefficients
        return float(self.of_logits(logits)), self.slopes(logits) @ self.rows


def _made(plain: Target, rows: Floats, weights: Floats) -> AccuracyTarget:
    used = weights.any(axis=1)
    target = AccuracyTarget(
        plain.name,
        plain.contrast,
        plain.scale,
        plain.label,
        plain.is_effect,
        rows=rows[used],
        weights=weights[used].astype(float),
    )
    return replace(target, contrast=target.slopes(np.zeros(used.sum())) @ target.rows)


def _named(name: str, scale: Scale, label: str, is_effect: bool) -> Target:
    return Target(name, np.empty(0), scale, label, is_effect)


def both_sides(row: Floats) -> Floats:
    """The weights on the coefficients of both logits, at a row of the model matrix."""
    return np.kron(np.eye(2), row).astype(float)


def on_side(rows: Floats, sides: Ints) -> Floats:
    """Each row of a model matrix, as weights on the coefficients of its own side."""
    return (np.eye(2)[sides][:, :, None] * rows[:, None]).reshape(len(rows), 2 * rows.shape[1])


def measure_at(label: str, row: Floats, name: str) -> AccuracyTarget:
    """One of `MEASURES` at a row of the model matrix."""
    plain = _named(name, LOGIT if label in SIDES else LOG, label, is_effect=True)
    return _made(plain, both_sides(row), np.array(MEASURES[label]))


def comparisons(row: Floats, base: Floats, pair: str) -> list[AccuracyTarget]:
    """The ratio and the difference of two groups' sensitivities, and of their specificities."""
    found = []
    for words, scale, weights in _COMPARISONS:
        for side, first, second in zip(SIDES, both_sides(row), both_sides(base), strict=True):
            label = words.format(side)
            plain = _named(in_group(label, pair), scale, label, is_effect=False)
            found.append(_made(plain, np.array([first, second]), np.outer([1.0, -1.0], weights)))
    return found


def coefficients(columns: Sequence[str]) -> tuple[Target, ...]:
    """Each coefficient of both logits, named as in ``sensitivity: year``."""
    pairs = [(side, column) for side in SIDES for column in columns]
    return tuple(
        of_accuracy(Target(f"{side}: {column}", row, IDENTITY, f"coefficient of {column}", False))
        for (side, column), row in zip(pairs, np.eye(len(pairs)), strict=True)
    )


def of_accuracy(target: Target) -> AccuracyTarget:
    """The target itself; or a plain contrast of the coefficients, as one logit."""
    if isinstance(target, AccuracyTarget):
        return target
    return _made(target, target.contrast[None], np.array([_LOGIT]))


def weighted_sum(name: str, weights: Sequence[float], targets: Sequence[Target]) -> AccuracyTarget:
    """A combination of targets, with one term for each logit that it still depends on."""
    plain = combination(name, weights, targets)
    parts = [of_accuracy(target) for target in targets]
    rows, places = np.unique(np.vstack([part.rows for part in parts]), axis=0, return_inverse=True)
    scaled = [weight * part.weights for weight, part in zip(weights, parts, strict=True)]
    totals = np.zeros((len(rows), 3))
    np.add.at(totals, places.ravel(), np.vstack(scaled))
    return _made(plain, rows, totals)


def in_group(label: str, group: str) -> str:
    """A target's name, such as ``sensitivity (CT)``."""
    return f"{label} ({group})" if group else label
