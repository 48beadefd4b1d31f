"""A network's studies as arms with a covariance, from arms' results or from their comparisons."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.data.arguments import ZeroCells
from metaframe.errors import DataError


class Trial(NamedTuple):
    """One study, with its arms in the order of their treatments' names.

    Only differences between arms have a meaning, in `y` and in `covariance`. `raw` has the arms'
    numbers as given, and `merged` the treatments whose several arms were made one.
    """

    treatments: tuple[str, ...]
    y: Floats
    covariance: Floats
    raw: Mapping[str, Floats]
    corrected: bool = False
    merged: tuple[str, ...] = ()

    def contrast(self, i: int, j: int) -> tuple[float, float]:
        """The estimate and the variance of arm `i` against arm `j`."""
        s = self.covariance
        return float(self.y[i] - self.y[j]), float(s[i, i] + s[j, j] - 2 * s[i, j])


def trial_of_arms(
    label: str, measure: str, names: Sequence[str], raw: Mapping[str, Floats], zeros: ZeroCells
) -> Trial:
    """The study with these arms."""
    order = sorted(range(len(names)), key=names.__getitem__)
    treatments = tuple(dict.fromkeys(names[i] for i in order))
    merged = tuple(each for each in treatments if names.count(each) > 1)
    raw = {name: values[order] for name, values in raw.items()}
    if merged:
        groups = np.array([treatments.index(names[i]) for i in order])
        raw = _merged(raw, groups)
    if "events" in raw:
        y, v, corrected = _of_counts(label, measure, raw, zeros)
        return Trial(treatments, y, np.diag(v), raw, corrected, merged)
    return Trial(treatments, *_of_means(label, measure, raw), raw, False, merged)


def _merged(raw: Mapping[str, Floats], groups: np.ndarray) -> dict[str, Floats]:
    """Arms are combined as the Cochrane Handbook says, and estimates by their precision."""

    def total(values: Floats) -> Floats:
        return np.bincount(groups, values).astype(float)

    if "m" in raw:
        n, m = raw["n"], raw["m"]
        mean = total(n * m) / total(n)
        squares = total((n - 1) * raw["sd"] ** 2 + n * (m - mean[groups]) ** 2)
        return {"m": mean, "sd": np.sqrt(squares / np.maximum(total(n) - 1, 1)), "n": total(n)}
    found = {name: total(values) for name, values in raw.items()}
    if "v" in raw:
        precision = total(1 / raw["v"])
        found |= {"y": total(raw["y"] / raw["v"]) / precision, "v": 1 / precision}
    return found


def _of_counts(
    label: str, measure: str, raw: Mapping[str, Floats], zeros: ZeroCells
) -> tuple[Floats, Floats, bool]:
    cells = np.array([raw["events"], raw["n"] - raw["events"]] if "n" in raw else [raw["events"]])
    corrected = bool(zeros.correction > 0 and (zeros.correct == "all" or (cells == 0).any()))
    if (cells == 0).any() and not corrected:
        raise DataError(
            f"With correction=0, a zero cell leaves study '{label}' with no estimate. Leave "
            "correction= out, and use GLMM(), which adds nothing."
        )
    cells = cells + zeros.correction * corrected
    if measure == "rate_ratio":
        return np.log(cells[0] / raw["time"]), 1 / cells[0], corrected
    (a, b), n = cells, cells.sum(axis=0)
    if measure == "odds_ratio":
        return np.log(a / b), 1 / a + 1 / b, corrected
    if measure == "risk_ratio":
        return np.log(a / n), b / (a * n), corrected
    return a / n, a * b / n**3, corrected


def _of_means(label: str, measure: str, raw: Mapping[str, Floats]) -> tuple[Floats, Floats]:
    if "v" in raw:
        return raw["y"], np.diag(raw["v"])
    m, sd, n = raw["m"], raw["sd"], raw["n"]
    if measure == "mean_difference":
        return m, np.diag(sd**2 / n)
    if measure == "ratio_of_means":
        if not ((m > 0).all() or (m < 0).all()):
            raise DataError(
                f"In study '{label}', a ratio of means needs means of one sign, and none may be 0. "
                "Use mean_difference(...) or smd(...)."
            )
        return np.log(abs(m)), np.diag((sd / m) ** 2 / n)
    if (df := n.sum() - len(n)) <= 1:
        raise DataError(f"Study '{label}' is too small for Hedges' g. Remove it.")
    factor = special.poch((df - 1) / 2, 0.5) / math.sqrt(df / 2)
    g = factor * (m - m.mean()) / math.sqrt((n - 1) @ sd**2 / df)
    # The pooled SD is estimated, and its error is shared by every comparison.
    return g, np.diag(1 / n) + np.outer(g, g) / (2 * n.sum())


def trial_of_comparisons(
    label: str, pairs: Sequence[tuple[str, str]], y: Floats, v: Floats, rounding: Floats
) -> Trial:
    """The study with these comparisons, each of a first treatment against a second.

    `rounding` is the unit of each estimate's last digit, on the analysis scale.
    """
    names = tuple(sorted({name for pair in pairs for name in pair}))
    first, second = np.array([[names.index(name) for name in pair] for pair in pairs]).T
    sums = np.zeros((3, len(names), len(names)))
    for i, j, estimate, variance in zip(first, second, y, v, strict=True):
        sums[:, i, j] += 1, estimate, variance
        sums[:, j, i] += 1, -estimate, variance
    # Several arms of one treatment show themselves by their comparisons with each other.
    arms = (1 + np.sqrt(1 + 4 * np.diag(sums[0]))) / 2
    for i, j in combinations(range(len(names)), 2):
        if sums[0, i, j] != arms[i] * arms[j]:
            few = sums[0, i, j] < arms[i] * arms[j]
            raise DataError(
                f"Study '{label}' {'lacks' if few else 'repeats'} the comparison of '{names[i]}' "
                f"with '{names[j]}'. Give one row for each pair of its arms, or one row an arm; if "
                "these rows are of different studies, give them different labels."
            )
    differences, spreads = sums[1:] / np.outer(arms, arms)
    # Averaging a treatment's arms takes half their mean spread off each of its comparisons.
    spreads -= np.add.outer(np.diag(spreads), np.diag(spreads)) / 2
    means, covariance = differences.mean(axis=1), -spreads / 2
    merged = tuple(name for name, count in zip(names, arms, strict=True) if count > 1)
    if len(names) > 2:
        if not merged:
            _check_sums(label, pairs, y - means[first] + means[second], v, rounding)
        _check_variances(label, names, spreads)
        centring = np.eye(len(names)) - 1 / len(names)
        weights = np.linalg.pinv(centring @ covariance @ centring, 1e-12, hermitian=True)
        # What rounding leaves over is shared out by precision.
        means = -np.linalg.pinv(weights, 1e-12, hermitian=True) @ (weights * differences).sum(
            axis=1
        )
    return Trial(names, means, covariance, {}, False, merged)


def _check_sums(
    label: str, pairs: Sequence[tuple[str, str]], left: Floats, v: Floats, rounding: Floats
) -> None:
    errors = np.sqrt(v)
    allowed = min(rounding.max(), errors.min() / 2) * (0.5 if len(pairs) == 3 else 1)
    if abs(left).max() > allowed + 0.005 * errors.min():
        worst = pairs[int(np.argmax(abs(left)))]
        raise DataError(
            f"The comparisons of study '{label}' are inconsistent: they do not add up, by more "
            f"than rounding explains, as at '{worst[0]}' against '{worst[1]}'. Check their signs "
            "and values; each is the first treatment against the second. Or give one row an arm."
        )


def _check_variances(label: str, names: Sequence[str], spreads: Floats) -> None:
    a = len(names)
    own = (spreads.sum(axis=1) - spreads.sum() / (2 * a - 2)) / (a - 2)
    rebuilt = np.add.outer(own, own) - 2 * np.diag(own)
    contrasts = (np.add.outer(spreads[0], spreads[0]) - spreads)[1:, 1:]
    fits = (abs(rebuilt - spreads) <= 0.2 * spreads).all() and own.min() > -0.02 * own.mean()
    if not (fits and np.linalg.eigvalsh(contrasts)[0] > 0):
        raise DataError(
            f"The standard errors of study '{label}' are inconsistent: no variances of its arms "
            f"give them, least of all for '{names[int(np.argmin(own))]}'. Check them, or give one "
            "row an arm."
        )
