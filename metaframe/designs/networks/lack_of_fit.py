"""Whether a network's model fits as well as a larger one: its consistency, and its additivity."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Floats, Ints
from metaframe.data.studies import StudyData
from metaframe.designs.networks.data import NetworkData
from metaframe.designs.networks.posterior import regressions, tau_posterior
from metaframe.errors import NotApplicableError
from metaframe.methods.priors import Prior
from metaframe.numerics.joint_tests import mixture_test

_NO_TAU = np.zeros(1)


class QTest(NamedTuple):
    """Cochran's Q. It has a p-value of NaN if there is nothing to test."""

    q: float
    df: int
    p_value: float


class _Block(NamedTuple):
    """Some of the network's rows, with a full-rank design that no other rows share."""

    rows: Ints
    matrix: Floats

    @property
    def df(self) -> int:
        return self.matrix.shape[0] - self.matrix.shape[1]


def _test(q: float, df: int) -> QTest:
    if not df:
        return QTest(0.0, 0, math.nan)
    return QTest(max(q, 0.0), df, float(special.chdtrc(df, max(q, 0.0))))


def _span(matrix: Floats) -> Floats:
    basis, sizes, _ = np.linalg.svd(matrix / (abs(matrix).max(axis=0) + 1e-300), False)
    return basis[:, sizes > 1e-9 * sizes[0]]


def _designs(data: NetworkData) -> dict[tuple[str, ...], _Block]:
    _, _, matrix, studies = data.independent_rows
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, study in enumerate(studies.tolist()):
        rows.setdefault(data.trials[study].treatments, []).append(row)
    return {name: _Block(np.array(own), _span(matrix[own])) for name, own in sorted(rows.items())}


def _of_blocks(rows: StudyData, blocks: Sequence[_Block], taus: Floats) -> Floats:
    """Two rows: the residual sum of squares and the restricted log-likelihood, at each τ."""
    found = np.zeros((2, len(taus)))
    for block in blocks:
        if block.df:
            own = regressions(rows.y[block.rows], rows.v[block.rows], block.matrix, taus)
            found += own.squares, own.log_likelihood
    return found


def _moment_estimate(rows: StudyData, blocks: Sequence[_Block], q: float, df: int) -> float:
    """DerSimonian and Laird's τ² within the blocks."""
    slope = 0.0
    for block in blocks:
        weights = 1 / rows.v[block.rows]
        basis = np.linalg.qr(block.matrix * np.sqrt(weights)[:, None])[0]
        slope += weights @ (1 - (basis**2).sum(axis=1))
    return max(q - df, 0) / slope if df else 0.0


def _against(rows: StudyData, blocks: Sequence[_Block], prior: Prior | None) -> list[QTest]:
    """Q of the model, of the larger one and of their difference; then that last allowing for τ.

    τ is judged within the larger model, so that a poor fit is not put down to heterogeneity.
    """
    df = sum(block.df for block in blocks)
    extra = rows.residual_df - df
    total = regressions(rows.y, rows.v, rows.design.matrix, _NO_TAU).squares[0]
    within = _of_blocks(rows, blocks, _NO_TAU)[0, 0]
    tests = [_test(total, rows.residual_df), _test(within, df), _test(total - within, extra)]

    def difference(taus: Floats) -> Floats:
        squares = regressions(rows.y, rows.v, rows.design.matrix, taus).squares
        return np.maximum(squares - _of_blocks(rows, blocks, taus)[0], 0)

    if prior is None or not extra:
        tau = math.sqrt(_moment_estimate(rows, blocks, within, df))
        return [*tests, _test(difference(np.array([tau]))[0], extra)]
    if not df and not prior.proper:
        return [*tests, QTest(math.nan, extra, math.nan)]
    grid = tau_posterior(lambda taus: _of_blocks(rows, blocks, taus)[1], rows, prior)
    found = mixture_test(grid.masses, difference(grid.values), extra)
    return [*tests, QTest(found.statistic, extra, found.p_value)]


def _table(tests: list[QTest], names: list[str]) -> pd.DataFrame:
    return pd.DataFrame(tests, pd.Index(names, name="source"))


def q_table(data: NetworkData, prior: Prior | None) -> pd.DataFrame:
    """Q in all, within designs and between them; and between them with heterogeneity allowed."""
    tests = _against(data.regression_rows, list(_designs(data).values()), prior)
    return _table(tests, ["total", "within designs", "between designs", "design by treatment"])


def design_table(data: NetworkData) -> pd.DataFrame:
    """Each design's studies, and Q about its own means."""
    rows = []
    for design, block in _designs(data).items():
        q = _of_blocks(data.regression_rows, [block], _NO_TAU)[0, 0]
        rows.append((" : ".join(design), len(block.rows) // (len(design) - 1), *_test(q, block.df)))
    return pd.DataFrame(rows, columns=["design", "studies", *QTest._fields])


def additivity_table(data: NetworkData, prior: Prior | None) -> pd.DataFrame:
    """The additive model against the one with an effect for each treatment."""
    if data.components is None:
        raise NotApplicableError(
            "additivity() is for treatments that are sums of parts. Write network(treatment, "
            "components='+')."
        )
    rows = data.regression_rows
    effects = replace(data, components=None).independent_rows[2][:, : len(data.treatments) - 1]
    full = _Block(np.arange(rows.k), _span(np.c_[effects, rows.design.matrix]))
    return _table(_against(rows, [full], prior), ["additive", "full", "difference", "additivity"])


def summary_lines(data: NetworkData, prior: Prior | None) -> list[tuple[str, str]]:
    """The test of additivity, or else of consistency, for a fit's summary."""
    if data.components is not None:
        test = QTest(*additivity_table(data, prior).iloc[-1])
        nothing = "not testable, with as many components as the treatments allow"
        return [("Additivity", _in_words(test, "against an effect for each treatment", nothing))]
    if data.has_moderators or data.is_pairwise:
        return []
    test = _against(data.regression_rows, list(_designs(data).values()), prior)[-1]
    nothing = "not testable, with no loop of evidence"
    return [("Inconsistency", _in_words(test, "design by treatment", nothing))]


def _in_words(test: QTest, name: str, nothing: str) -> str:
    if not test.df:
        return nothing
    if math.isnan(test.p_value):
        return "cannot be told from heterogeneity, with no repeated comparison"
    q = wording.number(test.q)
    return f"Q = {q} on {test.df:.0f} df, {wording.p_clause(test.p_value)} ({name})"
