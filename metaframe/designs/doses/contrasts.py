"""Each dose against its study's reference, with the covariance that they share."""

from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Flags, Floats, Ints
from metaframe.data.arguments import ZeroCells

DESIGNS = ("cohort", "rate", "case-control")
COUNTED = ("odds_ratio", "risk_ratio", "risk_difference", "rate_ratio")
_MOST_STEPS = 100


class Contrasts(NamedTuple):
    """A value for each row; those of a reference row are not used.

    Within a study the covariance of `y` is ``diag(own) + shared @ shared.T``.
    """

    y: Floats
    own: Floats
    shared: Floats

    def take(self, rows: Ints | Flags) -> "Contrasts":
        """Those of some rows."""
        return Contrasts(self.y[rows], self.own[rows], self.shared[rows])

    @property
    def variances(self) -> Floats:
        """The variance of each `y`."""
        return self.own + (self.shared**2).sum(axis=1)


def of_arms(values: Floats, variances: Floats, references: Ints) -> Contrasts:
    """Differences of independent arms. `references` has each row's reference row."""
    return Contrasts(values - values[references], variances, np.sqrt(variances[references, None]))


def of_counts(
    measure: str, events: Floats, n: Floats, references: Ints, zeros: ZeroCells
) -> tuple[Contrasts, Flags]:
    """The usual estimates, and the rows corrected for a zero cell anywhere in their study."""
    has_zero = (events == 0) | ((events == n) & (measure != "rate_ratio"))
    corrected = np.isin(references, references[has_zero]) | (zeros.correct == "all")
    added = zeros.correction * corrected
    sizes = n if measure == "rate_ratio" else n + 2 * added
    with np.errstate(divide="ignore", invalid="ignore"):
        values, variances, _ = on_link(measure, (events + added) / sizes, sizes)
        return of_arms(values, variances, references), added > 0


def on_link(measure: str, risks: Floats, n: Floats) -> tuple[Floats, Floats, Floats]:
    """Risks or rates on a measure's scale, their estimates' variances, and the scale's slope."""
    spreads = risks / n if measure == "rate_ratio" else risks * (1 - risks) / n
    if measure == "risk_difference":
        return risks, spreads, np.ones(len(risks))
    if measure == "odds_ratio":
        slopes = 1 / (risks * (1 - risks))
        return special.logit(risks), spreads * slopes**2, slopes
    return np.log(risks), spreads / risks**2, 1 / risks


def of_means(measure: str, means: Floats, sds: Floats, n: Floats, references: Ints) -> Contrasts:
    """Differences or log ratios of means; or Hedges' g, with one SD for all of a study's arms."""
    if measure == "mean_difference":
        return of_arms(means, sds**2 / n, references)
    if measure == "ratio_of_means":
        return of_arms(np.log(abs(means)), (sds / means) ** 2 / n, references)
    df = _totals(n - 1, references)
    factors = special.poch((df - 1) / 2, 0.5) / np.sqrt(df / 2)
    pooled = np.sqrt(_totals((n - 1) * sds**2, references) / df)
    found = of_arms(factors * means / pooled, 1 / n, references)
    from_sd = found.y / np.sqrt(2 * _totals(n, references))
    return found._replace(shared=np.column_stack([found.shared, from_sd]))


def of_reported(y: Floats, v: Floats, parts: Floats, references: Ints) -> Contrasts:
    """Reported estimates, correlated as if each arm added its one of `parts` to a variance."""
    shares = parts[references] / (parts + parts[references])
    return Contrasts(y, v * (1 - shares), np.sqrt(v * shares)[:, None])


def fitted_parts(y: Floats, events: Floats, n: Floats, designs: Ints, references: Ints) -> Floats:
    """Each arm's part of a variance, after Greenland and Longnecker (1992).

    The cases are shared out again so as to give the reported log ratios, which may be adjusted,
    and the study's own total. Only the parts' proportions within a study matter, and in a cohort,
    with or without time, the total cancels from those. `designs` are positions in `DESIGNS`.
    """
    parts = np.exp(-y) / n
    own = designs == DESIGNS.index("case-control")
    if own.any():
        risks = risks_with_total(y[own], _totals(events, references)[own], n[own], references[own])
        parts[own] = 1 / (n[own] * risks * (1 - risks))
    return parts


def risks_with_total(logs: Floats, total: Floats, n: Floats, references: Ints) -> Floats:
    """The risks with these log odds ratios whose expected cases come to each study's total."""
    centres = special.logit(total / _totals(n, references))
    for _ in range(_MOST_STEPS):
        risks = special.expit(centres + logs)
        steps = (total - _totals(n * risks, references)) / _totals(
            n * risks * (1 - risks), references
        )
        centres = centres + np.clip(steps, -1, 1)
        if abs(steps).max() < 1e-9:
            break
    return special.expit(centres + logs)


def smoothed(
    measure: str, events: Floats, n: Floats, effects: Floats, references: Ints
) -> Contrasts:
    """Working values for counts, about the risks that each study's fitted `effects` give.

    Refitting these to a standstill solves the counts' own estimating equations, so a weight no
    longer depends on its arm's luck, and a zero needs no correction.
    """
    risks = fitted_risks(measure, events, n, effects, references)
    values, variances, slopes = on_link(measure, risks, n)
    return of_arms(values + slopes * (events / n - risks), variances, references)


def fitted_risks(
    measure: str, events: Floats, n: Floats, effects: Floats, references: Ints
) -> Floats:
    """The risks or rates that have these effects, and each study's own total of events."""
    total = _totals(events, references)
    least = 0.5 / (n + 1)
    if measure == "odds_ratio":
        return risks_with_total(effects, total, n, references)
    if measure == "risk_difference":
        bases = (total - _totals(n * effects, references)) / _totals(n, references)
        return np.clip(bases + effects, least, 1 - least)
    risks = total * np.exp(effects) / _totals(n * np.exp(effects), references)
    return risks if measure == "rate_ratio" else np.minimum(risks, 1 - least)


def _totals(values: Floats, references: Ints) -> Floats:
    """At each row, its study's total."""
    return np.bincount(references, values).astype(float)[references]
