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
    numbers as analysed, and `merged` the treatments whose several arms were made one. Where a
    trial's design made `raw` effective numbers, `reported` has the real ones.
    """

    treatments: tuple[str, ...]
    y: Floats
    covariance: Floats
    raw: Mapping[str, Floats]
    corrected: bool = False
    merged: tuple[str, ...] = ()
    reported: Mapping[str, Floats] | None = None

    @property
    def real(self) -> Mapping[str, Floats]:
        """The arms' numbers, for tables and totals."""
        return self.reported or self.raw

    def contrast(self, i: int, j: int) -> tuple[float, float]:
        """The estimate and the variance of arm `i` against arm `j`."""
        s = self.covariance
        return float(self.y[i] - self.y[j]), float(s[i, i] + s[j, j] - 2 * s[i, j])


def trial_of_arms(
    label: str, measure: str, names: Sequence[str], raw: Mapping[str, Floats], zeros: ZeroCells
) -> Trial:
    """The study with these arms."""
    treatments = tuple(sorted(set(names)))
    merged = tuple(each for each in treatments if names.count(each) > 1)
    raw = by_treatment(names, raw)
    if "events" in raw:
        y, v, corrected = _of_counts(label, measure, raw, zeros)
        return Trial(treatments, y, np.diag(v), raw, corrected, merged)
    return Trial(treatments, *_of_means(label, measure, raw), raw, False, merged)


def by_treatment(names: Sequence[str], raw: Mapping[str, Floats]) -> dict[str, Floats]:
    """The arms' numbers with one entry for each treatment, in the order of their names."""
    treatments = sorted(set(names))
    groups = np.array([treatments.index(name) for name in names])
    if len(treatments) < len(names):
        return _merged(raw, groups)
    return {name: values[np.argsort(groups)] for name, values in raw.items()}


def says_nothing(measure: str, raw: Mapping[str, Floats], zeros: ZeroCells) -> str | None:
    """Why the options for zero cells leave out a study with these arms; None if they keep it."""
    if "events" not in raw:
        return None
    no_events = not raw["events"].any()
    only_events = "n" in raw and bool((raw["events"] == raw["n"]).all())
    if not zeros.leaves_out(measure, np.array(no_events), np.array(only_events)):
        return None
    return "no events in any arm" if no_events else "only events in every arm"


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
                f"with '{names[j]}'. Give one row for each pair of its arms, or one row an arm, "
                "which may hold differences from a baseline arm; if these rows are of different "
                "studies, give them different labels."
            )
    differences, spreads = sums[1:] / np.outer(arms, arms)
    # Averaging a treatment's arms takes half their mean spread off each of its comparisons.
    spreads -= np.add.outer(np.diag(spreads), np.diag(spreads)) / 2
    means, covariance = differences.mean(axis=1), -spreads / 2
    merged = tuple(name for name, count in zip(names, arms, strict=True) if count > 1)
    if len(names) > 2:
        if not merged:
            left = y - means[first] + means[second]
            _check_sums(label, pairs, left, v, np.minimum(rounding, np.sqrt(v)))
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
    """Ratios from separate models, such as hazard ratios, need not add up exactly."""
    # Each of a loop's three comparisons is left with a third of what the loop fails by.
    allowed = (np.sqrt(v).mean() + 1.5 * rounding.max()) / 3
    if abs(left).max() > allowed:
        worst = pairs[int(np.argmax(abs(left)))]
        raise DataError(
            f"The comparisons of study '{label}' are inconsistent: they do not add up, by more "
            f"than a standard error, as at '{worst[0]}' against '{worst[1]}'. Check their signs "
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


def arms_of_differences(label: str, y: Floats, v: Floats) -> tuple[Floats, Floats]:
    """Independent arms with the same differences and covariance as those from a baseline arm.

    The baseline has NaN for `y`. Its variance is the covariance of any two differences.
    """
    is_baseline = np.isnan(y)
    if not is_baseline.any():
        is_baseline = y == 0
    if is_baseline.sum() != 1:
        raise DataError(
            f"Study '{label}' has {is_baseline.sum()} rows with no estimate. With differences from "
            "a baseline arm, each study needs exactly one: its baseline. Empty that arm's "
            "estimate, and remove any arm that has no result."
        )
    shared = v[is_baseline][0]
    least = v[~is_baseline].min()
    if len(y) == 2:
        # One difference has its own variance, however that is shared between the arms.
        shared = least / 2
    if math.isnan(shared):
        raise DataError(
            f"Study '{label}' has {len(y)} arms, so its baseline's row needs that arm's own "
            "standard error: in se=, or for a ratio in log_se=. With arms of equal size it is "
            "about 0.71 times that of a difference."
        )
    if not 0 < shared < least:
        raise DataError(
            f"In study '{label}', the baseline arm's standard error must be above 0, and below "
            "that of each difference from it. Give the arm's own, not that of a comparison."
        )
    return np.where(is_baseline, 0.0, y), np.where(is_baseline, shared, v - shared)
