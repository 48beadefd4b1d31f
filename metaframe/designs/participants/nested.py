"""Clusters, or repeated measures of a person, within a trial: a random intercept for each group.

statsmodels' ``MixedLM`` gives the variances by REML. It starts from a search over their ratio,
since alone it stops short near 0. The standard errors are those of generalised least squares.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support.types import Flags, Floats, Ints
from metaframe.data.frame import missing_values
from metaframe.designs.participants.mixedlm import fit_mixedlm, is_replicating
from metaframe.designs.participants.trial_fits import Columns, TrialFit, least_squares

# The logarithms of the ratios of the groups' variance to the residual one that are tried first.
_LOG_RATIOS = np.linspace(-14, 14, 29)
_DRAWN_LOG_RATIOS = np.linspace(-8, 8, 65)
# Beyond this many groups in a trial, MixedLM takes many seconds.
_MOST_GROUPS = 2_000
_SAME_MODE = 1e-9
_PRECISION = 1e-6


class Nesting(NamedTuple):
    """The groups' column, and each row's group. A row that is in none is a group by itself."""

    header: str
    groups: Ints

    @classmethod
    def read(cls, column: pd.Series, studies: Ints) -> "Nesting":
        """Groups of different trials stay apart, even if they have the same name."""
        codes = pd.factorize(column)[0]
        codes = np.where(missing_values(column), len(codes) + np.arange(len(codes)), codes)
        return cls(str(column.name), pd.factorize(codes * (studies.max() + 1) + studies)[0])

    def take(self, rows: Ints) -> "Nesting":
        """That of some rows."""
        return self._replace(groups=self.groups[rows])

    def has_groups(self, rows: Ints) -> bool:
        """Whether any two of these rows share a group."""
        return len(np.unique(self.groups[rows])) < len(rows)

    def describe(self, studies: Ints) -> str:
        """How many groups there are, and in how many trials."""
        grouped = np.unique(studies[np.bincount(self.groups)[self.groups] > 1])
        n = len(np.unique(self.groups[np.isin(studies, grouped)]))
        return f"{n:,} groups by '{self.header}', in {len(grouped):,} of the trials"


class _Profile:
    """The restricted likelihood as a function of the ratio of the two variances."""

    def __init__(self, y: Floats, x: Floats, groups: Ints) -> None:
        both = np.c_[x, y]
        self.sizes = np.bincount(groups)
        totals = np.array([np.bincount(groups, each) for each in both.T]).T
        self.means = totals / self.sizes[:, None]
        self.inside = np.asarray(np.linalg.qr(both - self.means[groups], mode="r"))
        self.df = len(y) - x.shape[1]
        self._products = self.means[:, :, None] * self.means[:, None, :]

    def triangle(self, ratio: float) -> Floats:
        """R of the whitened columns, with the outcome last."""
        weights = np.sqrt(self.sizes / (1 + ratio * self.sizes))
        return np.asarray(np.linalg.qr(np.r_[self.inside, self.means * weights[:, None]], "r"))

    def deviances(self, ratios: Floats) -> Floats:
        """At each of these ratios, less a constant."""
        growth = np.outer(ratios, self.sizes)
        squares = np.tensordot(self.sizes / (1 + growth), self._products, 1)
        squares += self.inside.T @ self.inside
        fixed = np.linalg.slogdet(squares[:, :-1, :-1])[1]
        residual = np.linalg.slogdet(squares)[1] - fixed
        return np.log1p(growth).sum(axis=1) + fixed + self.df * residual

    def deviance(self, ratio: float) -> float:
        return float(self.deviances(np.array([ratio]))[0])

    def best_ratio(self) -> float:
        """The best of a grid of ratios, which is then made finer around it."""
        best = 0.0
        steps = _LOG_RATIOS
        while steps[1] - steps[0] > _PRECISION:
            best += steps[np.argmin(self.deviances(np.exp(best + steps)))]
            steps = steps / _LOG_RATIOS[-1]
        is_better = self.deviance(math.exp(best)) < self.deviance(0) - _SAME_MODE
        return math.exp(best) if is_better else 0.0


def nested_regression(y: Floats, columns: Columns, groups: Ints) -> TrialFit | None:
    """One trial's mixed model; None if it has too few groups to tell their variance."""
    if least_squares(y, columns) is None:
        return None
    groups = np.unique(groups, return_inverse=True)[1]
    x, unit = columns.matrix, float(y.std())
    y = (y - y.mean()) / unit
    profile = _Profile(y, x, groups)
    tolerance = 1e-7 * math.sqrt(len(y))
    n_inside = np.linalg.matrix_rank(profile.inside[:, :-1], tolerance)
    between_df = len(profile.sizes) - (x.shape[1] - n_inside)
    within_df = len(y) - len(profile.sizes) - n_inside
    if between_df < 1 or within_df < 1:
        return None
    ratio = profile.best_ratio()
    if ratio > 0 and len(profile.sizes) <= _MOST_GROUPS and not is_replicating():
        found = fit_mixedlm(y, x, groups, np.ones((len(y), 1)), np.array([[ratio]]))
        theirs = math.nan if found is None else float(np.asarray(found.cov_re_unscaled)[0, 0])
        if theirs > 0 and profile.deviance(theirs) <= profile.deviance(ratio) + _SAME_MODE:
            ratio = theirs
    triangle = profile.triangle(ratio)
    root = np.linalg.inv(triangle[:-1, :-1]) * unit
    covariance = root @ root.T * triangle[-1, -1] ** 2 / profile.df
    n_covariates = x.shape[1] - columns.n_tested
    n_others = np.linalg.matrix_rank(profile.inside[:, :n_covariates], tolerance)
    # Where whole groups are treated alike, it is they that count.
    df = within_df if n_inside - n_others == columns.n_tested else between_df
    return TrialFit(columns, root @ triangle[:-1, -1], covariance, df=df)


def variances_in(y: Floats, x: Floats, groups: Ints) -> tuple[float, float]:
    """The residual variance, and that between the groups, which are numbered from 0."""
    profile = _Profile(y - y.mean(), x, groups)
    ratio = profile.best_ratio()
    residual = float(profile.triangle(ratio)[-1, -1] ** 2 / max(profile.df, 1))
    return residual, ratio * residual


def draw_nested(
    y: Floats, absent: Flags, x: Floats, groups: Ints, rng: np.random.Generator
) -> Floats:
    """Values for the `absent` outcomes from their posterior. The SDs' ratio is half-Cauchy."""
    unit = float(y[~absent].std()) or 1.0
    names, codes = np.unique(groups, return_inverse=True)
    seen, place = np.unique(codes[~absent], return_inverse=True)
    centre = y[~absent].mean()
    profile = _Profile((y[~absent] - centre) / unit, x[~absent], place)
    logs = -profile.deviances(np.exp(_DRAWN_LOG_RATIOS)) / 2
    logs += _DRAWN_LOG_RATIOS / 2 - np.logaddexp(0, _DRAWN_LOG_RATIOS)
    ratio = math.exp(rng.choice(_DRAWN_LOG_RATIOS, p=special.softmax(logs)))
    triangle = profile.triangle(ratio)
    sigma = abs(triangle[-1, -1]) / math.sqrt(rng.chisquare(max(profile.df, 1)))
    beta = np.linalg.solve(triangle[:-1, :-1], rng.normal(triangle[:-1, -1], sigma))
    sizes = np.zeros(len(names))
    sizes[seen] = profile.sizes
    totals = np.zeros(len(names))
    totals[seen] = profile.sizes * (profile.means @ np.r_[-beta, 1])
    variances = ratio / (1 + ratio * sizes)
    effects = rng.normal(variances * totals, sigma * np.sqrt(variances))
    return centre + unit * rng.normal(x[absent] @ beta + effects[codes[absent]], sigma)
