"""Each study's likelihood of its true effect, from its raw counts, and the prior on the mean."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Floats, Ints
from metaframe.data.studies import StudyData
from metaframe.kernels.informed import integrate_studies, tabulate_laws
from metaframe.methods.counts.count_fit import determine_coefficients, table_counts, uninformative
from metaframe.methods.counts.two_binomials import profile_likelihood
from metaframe.methods.glmm.likelihood import study_counts

LIKELIHOODS = {
    "odds_ratio": "conditional (hypergeometric)",
    "risk_ratio": "binomial profile",
    "risk_difference": "binomial profile",
    "rate_ratio": "conditional Poisson",
    "proportion": "binomial",
    "rate": "Poisson",
}
# Günhan, Röver and Friede (2020): 95% of ratios lie between 1/250 and 250.
_RATIO_SD, _DIFFERENCE_SD = 2.82, 1.0
# Nodes lie this share of their distance from the study's own estimate apart.
_GROWTH = 0.12
# A table with this much information has the same profile likelihood, which needs no long sums.
_LARGE_TABLE = 1e5


def has_counts(data: StudyData) -> bool:
    """Whether the left side has counts that a likelihood on its scale can read."""
    return data.measure in LIKELIHOODS and (data.measure, data.scale.name) not in (
        ("proportion", name) for name in ("identity", "log", "arcsine", "Freeman–Tukey")
    )


def likelihood_name(data: StudyData) -> str:
    """The studies' likelihood, in words."""
    return "binomial profile" if is_profiled(data) else LIKELIHOODS[data.measure]


def mean_prior_words(measure: str) -> str:
    """The prior on the mean effect, in words."""
    if measure in ("proportion", "rate"):
        return "Jeffreys' prior"
    if measure == "risk_difference":
        return f"normal with mean 0 and SD {_DIFFERENCE_SD:g}"
    return f"normal with mean 0 and SD {_RATIO_SD} on the log scale"


def telling_rows(data: StudyData) -> Ints:
    """The studies that say something of the measure; all, if some coefficient has none."""
    rows = np.flatnonzero(~uninformative(data))
    if len(rows) == data.k or determine_coefficients(data, rows):
        return rows
    return np.arange(data.k)


def mean_prior(measure: str, means: Floats, rate_ceiling: float = math.inf) -> Floats:
    """The log prior of a mean effect, and its first two derivatives.

    Jeffreys' prior for a rate rises without end. Above a finite `rate_ceiling`, a log rate, it
    falls again as that of a proportion does.
    """
    if measure == "rate" and math.isfinite(rate_ceiling):
        return mean_prior("proportion", means - rate_ceiling)
    if measure == "proportion":
        chance = special.expit(means)
        value = -np.logaddexp(0, means) - np.logaddexp(0, -means)
        return np.array([value, 1 - 2 * chance, -2 * chance * (1 - chance)]) / 2
    if measure == "rate":
        return np.array([means / 2, np.full_like(means, 0.5), np.zeros_like(means)])
    precision = (_DIFFERENCE_SD if measure == "risk_difference" else _RATIO_SD) ** -2
    return -precision * np.array([means**2 / 2, means, np.ones_like(means)])


class StudyTables(NamedTuple):
    """The tables that `kernels.informed` describes, of the studies at the positions `rows`."""

    rows: Ints
    nodes: Floats
    values: Floats
    slopes: Floats
    scales: Floats

    def of_study(self, place: int) -> "StudyTables":
        """The table at this place, by itself."""
        chosen = slice(place, place + 1)
        return StudyTables._make(array[chosen] for array in self)

    def integrated(self, means: Floats, taus: Floats) -> Floats:
        """Each study's log-likelihood of its mean effect and two derivatives, at each τ."""
        out = np.empty((3, *means.shape))
        integrate_studies(*self[1:], np.ascontiguousarray(means), taus.copy(), out)
        return out


def study_tables(data: StudyData, centres: Floats, errors: Floats) -> StudyTables:
    """Tabulate around rough estimates. A study whose likelihood is flat has no table."""
    difference = data.measure == "risk_difference"
    scales = np.minimum(errors, 0.1 if difference else 1.0)
    if data.measure in ("risk_difference", "risk_ratio"):
        # Where everyone has the same outcome the likelihood has a corner, and needs finer steps.
        e1, n1, e0, n0 = table_counts(data)
        scales = np.where((e1 + e0 == n1 + n0) | (difference & (e1 + e0 == 0)), scales / 6, scales)
    reach = 2.0 if difference else 30.0
    half = math.ceil(math.asinh(reach / scales.min()) / _GROWTH)
    steps = np.arcsinh(reach / scales)[:, None] * np.linspace(-1, 1, 2 * half + 1)
    nodes = centres[:, None] + scales[:, None] * np.sinh(steps)
    if not is_profiled(data):
        studies = study_counts(data)
        rows, tables = studies.rows, np.empty((2, len(studies), nodes.shape[1]))
        tabulate_laws(studies.laws, studies.counts, nodes[rows] + studies.offsets[:, None], tables)
        return StudyTables(rows, nodes[rows], tables[0], tables[1], scales[rows])
    rows = np.flatnonzero(~uninformative(data))
    nodes, table = nodes[rows], [counts[rows, None] for counts in table_counts(data)]
    gap = 1e-3 * np.gradient(nodes, axis=1) if len(rows) else nodes
    before, after = profile_likelihood(data.measure, np.array([nodes - gap, nodes + gap]), *table)
    values = profile_likelihood(data.measure, nodes, *table)
    return StudyTables(rows, nodes, values, (after - before) / (2 * gap), scales[rows])


def rough_estimates(data: StudyData) -> tuple[Floats, Floats]:
    """Estimates and errors that only place the grids, whatever the model does about zeros."""
    raw = data.raw
    if data.measure == "rate":
        return np.log((raw["events"] + 0.5) / raw["time"]), (raw["events"] + 0.5) ** -0.5
    if data.measure == "proportion":
        a, b = raw["events"] + 0.5, raw["n"] - raw["events"] + 0.5
        return np.log(a / b), np.sqrt(1 / a + 1 / b)
    e1, n1, e0, n0 = table_counts(data)
    a, c = e1 + 0.5, e0 + 0.5
    if data.measure == "rate_ratio":
        return np.log(a * n0 / (c * n1)), np.sqrt(1 / a + 1 / c)
    b, d = n1 - e1 + 0.5, n0 - e0 + 0.5
    if data.measure == "odds_ratio":
        return np.log(a * d / (b * c)), np.sqrt(1 / a + 1 / b + 1 / c + 1 / d)
    if data.measure == "risk_difference":
        return e1 / n1 - e0 / n0, np.sqrt(a * b / (a + b) ** 3 + c * d / (c + d) ** 3)
    # With only events the likelihood has a corner at 0, which must be a node.
    centres = np.where(b + d == 1, 0, np.log(a * (c + d) / (c * (a + b))))
    return centres, np.sqrt(b / (a * (a + b)) + d / (c * (c + d)))


def is_profiled(data: StudyData) -> bool:
    """Whether each table's baseline is maximised out, and not conditioned away."""
    if data.measure != "odds_ratio":
        return data.measure in ("risk_ratio", "risk_difference")
    large = rough_estimates(data)[1].min() < _LARGE_TABLE**-0.5
    return bool(large or data.whole_counts_obstacle())
