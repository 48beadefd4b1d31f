"""Every treatment against every other."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.parallel import map_chunks, one_blas_thread
from metaframe._support.types import Floats
from metaframe.core.normal import critical_value
from metaframe.designs.networks.inconsistency import direct_evidence
from metaframe.report.blocks import Block, Paragraph, Table
from metaframe.report.summary import Summarised, Summary

_NUMBERS = ("estimate", "conf_low", "conf_high", "pred_low", "pred_high", "p_value")
# Treatments across one printed table.
_ACROSS = 4


@dataclass(frozen=True, eq=False, repr=False)
class League(Summarised):
    """The result of `NetworkFit.league`."""

    fit: Any
    _table: pd.DataFrame

    def tidy(self) -> pd.DataFrame:
        """One row for each pair of treatments, on the natural scale.

        Returns
        -------
        pandas.DataFrame
            ``target, treatment, versus, estimate, conf_low, conf_high, pred_low, pred_high,
            p_value``; and without moderators, the number of ``studies`` that compare the two, and
            ``direct_share``, from 0 to 1.
        """
        return self._table.copy()

    def table(self) -> pd.DataFrame:
        """The square table as text: each cell is its row's treatment against its column's."""
        data, names = self.fit.data, list(self.fit.data.treatments)
        cells, scale = np.full((len(names),) * 2, "", dtype=object), data.scale
        found = {}
        for row in self._table.itertuples():
            i, j = names.index(row.treatment), names.index(row.versus)
            own = np.array([row.estimate, row.conf_low, row.conf_high])
            mirrored = scale.to_natural(-scale.to_analysis(own))[[0, 2, 1]]
            found[i, j], found[j, i] = tuple(own), tuple(mirrored)
        for at, texts in zip(found, wording.results_alike(found.values(), scale.null), strict=True):
            cells[at] = "{} [{}, {}]".format(*texts)
        return pd.DataFrame(cells, names, names)

    def summary(self) -> Summary:
        """The square table, in parts that fit a page."""
        fit, table = self.fit, self.table()
        interval = f"{wording.percent(fit.level)} {wording.interval_name(fit.guarantee)}"
        blocks: list[Block] = [
            Paragraph(
                f"Each cell is the {fit.data.measure_label} of its row's treatment against its "
                f"column's, with a {interval} ({fit.method_name}). Each interval holds by itself; "
                "there is no allowance for the number of comparisons."
            )
        ]
        for start in range(0, len(table), _ACROSS):
            part = table.iloc[:, start : start + _ACROSS]
            blocks.append(Table(["Treatment", *part.columns], [*part.itertuples(name=None)]))
        return Summary("League table", blocks)

    def _sheets(self) -> dict[str, pd.DataFrame]:
        square = self.table().reset_index(names="row against column", allow_duplicates=True)
        return super()._sheets() | {"League table": square}


def league_of(fit: Any) -> League:
    """The league of a network's fit. The reference is always the second of a pair."""
    data = fit.data
    names = sorted(data.treatments, key=lambda name: name != data.reference)
    pairs = [(second, first) for first, second in combinations(names, 2)]
    if fit.normal is not None:
        numbers = _of_normal(fit, np.array([data.coding[a] - data.coding[b] for a, b in pairs]))
    else:

        def cells(start: int, stop: int) -> list[tuple[float, ...]]:
            return [
                _of_test(fit.target_test(data.contrast(*p)), fit.level) for p in pairs[start:stop]
            ]

        with one_blas_thread:
            numbers = np.vstack(map_chunks(cells, len(pairs), 1, "League table")).T
    numbers[:-1] = data.scale.to_natural(numbers[:-1])
    table: dict[str, Any] = {"target": [" vs ".join(pair) for pair in pairs]}
    table["treatment"], table["versus"] = map(list, zip(*pairs, strict=True))
    table |= dict(zip(_NUMBERS, numbers, strict=True))
    if not data.has_moderators:
        direct = direct_evidence(data, fit.tau2 or 0.0)
        found = [direct.get(pair) or direct.get(pair[::-1]) for pair in pairs]
        table["studies"] = [own.studies if own else 0 for own in found]
        table["direct_share"] = [own.share if own else 0.0 for own in found]
    return League(fit, pd.DataFrame(table))


def _of_test(test: Any, level: float) -> tuple[float, ...]:
    return (
        test.estimate,
        *test.interval(level),
        *test.prediction(level),
        test.pvalue(0, "two-sided"),
    )


def _of_normal(fit: Any, contrasts: Floats) -> Floats:
    coefficients, covariance, df = fit.normal
    centre, variance = contrasts @ coefficients, (contrasts @ covariance * contrasts).sum(axis=1)
    own, new = critical_value(fit.level, df) * np.sqrt([variance, variance + fit.tau2])
    size = -abs(centre) / np.maximum(np.sqrt(variance), 1e-300)
    p = 2 * (special.ndtr(size) if math.isinf(df) else special.stdtr(df, size))
    return np.array([centre, centre - own, centre + own, centre - new, centre + new, p])
