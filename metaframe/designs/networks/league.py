"""Every treatment against every other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe._support.parallel import map_chunks, one_blas_thread
from metaframe._support.types import Floats
from metaframe.data.scales import Scale
from metaframe.designs.networks import evidence
from metaframe.designs.networks.base_fit import BaseNetworkFit
from metaframe.designs.networks.evidence import Pair
from metaframe.designs.networks.ranks import p_scores
from metaframe.errors import ArgumentTypeError, NotApplicableError, OptionError
from metaframe.report.blocks import Table
from metaframe.report.summary import Summarised, Summary

_NUMBERS = ["estimate", "conf_low", "conf_high", "pred_low", "pred_high", "p_value"]
# Where each pair takes work of its own, a league has at most this many treatments.
MOST_ONE_BY_ONE = 100


class _Triangle(NamedTuple):
    """Estimates and limits by pair, on the natural scale, and what they are in words."""

    results: dict[Pair, wording.Triple]
    scale: Scale
    words: str

    def texts(self, pairs: Sequence[Pair]) -> dict[Pair, str]:
        """The cells of those of these pairs that have a result, in either direction."""
        found = {pair: self.results[pair] for pair in pairs if pair in self.results}
        turned = [pair for pair in pairs if pair[::-1] in self.results]
        if turned:
            values = np.array([self.results[second, first] for first, second in turned])
            with np.errstate(divide="ignore"):
                values = self.scale.to_natural(-self.scale.to_analysis(values))[:, [0, 2, 1]]
            found |= dict(zip(turned, map(tuple, values.tolist()), strict=True))
        texts = wording.results_alike(found.values(), self.scale.null)
        return {pair: "{} [{}, {}]".format(*own) for pair, own in zip(found, texts, strict=True)}


@dataclass(frozen=True, eq=False, repr=False)
class League(Summarised):
    """The result of `NetworkFit.league`.

    Attributes
    ----------
    treatments : tuple of str
        In the table's order.
    """

    fit: BaseNetworkFit
    treatments: tuple[str, ...]
    _table: pd.DataFrame
    _order: str
    _above: _Triangle | None

    def tidy(self) -> pd.DataFrame:
        """One row for each pair of treatments, on the natural scale.

        Returns
        -------
        pandas.DataFrame
            ``target, treatment, versus, estimate, conf_low, conf_high, pred_low, pred_high,
            p_value``; and without moderators or components, the number of ``studies`` that compare
            the two, and ``direct_share``, from 0 to 1. With ``direct=True``, also ``direct,
            direct_low, direct_high``.
        """
        return self._table.copy()

    def table(self) -> pd.DataFrame:
        """The square table as text.

        Each cell is its row's treatment against its column's. With ``direct=``, a cell below the
        diagonal is its column's against its row's, so that it reads as its mirror image does.
        """
        names = self.treatments
        own = _network_triangle(self.fit, self._table)
        if self._above is None:
            cells = own.texts([(a, b) for a in names for b in names if a != b])
        else:
            pairs = [(a, b) for i, a in enumerate(names) for b in names[i + 1 :]]
            cells = {(b, a): text for (a, b), text in own.texts(pairs).items()}
            cells |= self._above.texts(pairs)
        return pd.DataFrame([[cells.get((a, b), "") for b in names] for a in names], names, names)

    def summary(self) -> Summary:
        """The square table, and how to read it."""
        own = _words(self.fit)
        notes = [f"Each cell is its row's treatment against its column's: the {own}."]
        if self._above is not None:
            notes = [
                "Each cell compares the treatment that comes earlier in the table with the later.",
                f"Below the diagonal: the network's {own}. Above it: {self._above.words}.",
            ]
        notes.append("Each interval holds by itself, with no allowance for their number.")
        table = self.table()
        rows = [*table.itertuples(name=None)]
        grid = Table(["Treatment", *table.columns], rows, 1, self._caption, notes, grid=True)
        return Summary("League table", [grid])

    @property
    def _caption(self) -> str:
        data = self.fit.data
        caption = f"Every treatment against every other{self._order}"
        return f"{caption}, where {data.moderators.where}" if data.has_moderators else caption

    def _sheets(self) -> dict[str, pd.DataFrame]:
        corner = "row against column" if self._above is None else "earlier against later"
        square = self.table().reset_index(names=corner, allow_duplicates=True)
        (grid,) = self.summary().blocks
        assert isinstance(grid, Table)
        notes = [("Title", grid.caption), *(("", note) for note in grid.notes)]
        sheets = {"Results": self.tidy(), "Notes": pd.DataFrame(notes, columns=["item", "text"])}
        return sheets | {"League table": square}


def league_of(
    fit: BaseNetworkFit, order: str | Sequence[str] | None, direct: bool | BaseNetworkFit
) -> League:
    """The league of a network's fit."""
    names, ordered = _ordered(fit, order)
    table = pair_table(fit)
    above = None
    if isinstance(direct, BaseNetworkFit):
        above = _of_second_outcome(direct, names)
    elif not isinstance(direct, bool | np.bool_):
        raise ArgumentTypeError("direct= is True, False, or the fit of a second outcome's network.")
    elif direct:
        evidence.check_plain(fit.data, "league(direct=True)")
        columns = ["direct", "direct_low", "direct_high"]
        own = evidence.evidence_table(fit)[["target", *columns]]
        table = table.merge(own, how="left", on="target")
        words = "the same from the pair's own studies alone, if it has any"
        if fit.uses_counts and not evidence.splits_counts(fit):
            words += ", by the inverse-variance method"
        above = _triangle(table.dropna(subset="direct"), columns, fit.data.scale, words)
    return League(fit, names, table, ordered, above)


def pair_table(fit: BaseNetworkFit) -> pd.DataFrame:
    """The rows of `League.tidy`."""
    data = fit.data
    pairs = evidence.every_pair(data)
    numbers = _numbers(fit, pairs)
    numbers[:, :-1] = data.scale.to_natural(numbers[:, :-1])
    table = pd.DataFrame(pairs, columns=["treatment", "versus"])
    table.insert(0, "target", [" vs ".join(pair) for pair in pairs])
    table[_NUMBERS] = numbers
    if not data.has_moderators and data.components is None:
        direct = evidence.direct_results(data)
        shares = evidence.direct_shares(data, direct, fit.tau2 or 0.0)
        counts = dict(zip(direct.pairs, direct.counts.tolist(), strict=True))
        own = dict(zip(direct.pairs, shares.tolist(), strict=True))
        table["studies"] = [counts.get(pair, 0) for pair in pairs]
        table["direct_share"] = [own.get(pair, 0.0) for pair in pairs]
    return table


def _numbers(fit: BaseNetworkFit, pairs: list[Pair]) -> Floats:
    data = fit.data
    if fit.pairs_at_once < MOST_ONE_BY_ONE < len(data.treatments):
        raise NotApplicableError(
            f"With {fit.inference.label}, a league takes at most {MOST_ONE_BY_ONE} treatments. Ask "
            f"for the pairs that you need, as in fit[{' vs '.join(pairs[0])!r}]; or use "
            "Bayes(tau_prior='reference')."
        )
    places = {name: i for i, name in enumerate(data.treatments)}
    first, second = np.array([(places[a], places[b]) for a, b in pairs]).T
    coding = data.coding_matrix

    def cells(start: int, stop: int) -> Floats:
        return fit.comparison_table(coding[first[start:stop]] - coding[second[start:stop]])

    with one_blas_thread:
        return np.vstack(map_chunks(cells, len(pairs), fit.pairs_at_once, "League table"))


def _ordered(fit: BaseNetworkFit, order: str | Sequence[str] | None) -> tuple[tuple[str, ...], str]:
    names = fit.data.treatments
    if order is None:
        return names, ""
    if isinstance(order, str):
        check_choice("order", order, ("lower", "higher"))
        places = np.argsort(-p_scores(fit, order), kind="stable")
        return tuple(names[i] for i in places), f", ranked with {order} outcomes first"
    if not isinstance(order, list | tuple | pd.Series | pd.Index | np.ndarray):
        raise ArgumentTypeError("order= is 'lower', 'higher', or a list of the treatments.")
    given = tuple(map(str, order))
    for name in given:
        check_choice("order", name, names)
    if sorted(given) != list(names):
        raise OptionError(
            f"order= must name each treatment once: {wording.listing(map(repr, names), most=30)}."
        )
    return given, ""


def _of_second_outcome(other: BaseNetworkFit, names: tuple[str, ...]) -> _Triangle:
    if odd := [name for name in other.data.treatments if name not in names]:
        raise OptionError(
            f"The second outcome has {wording.listing(map(repr, odd))}, and this network has not. "
            "Spell the treatments alike, or call league() on the fit that has them all."
        )
    own = _network_triangle(other, pair_table(other))
    words = f"the second outcome's {own.words}"
    if other.data.has_moderators:
        words += f", where {other.data.moderators.where}"
    return own._replace(words=words)


def _words(fit: BaseNetworkFit) -> str:
    interval = f"{wording.percent(fit.level)} {wording.interval_name(fit.guarantee)}"
    return f"{fit.data.measure_label}, with its {interval} ({fit.method_name})"


def _network_triangle(fit: BaseNetworkFit, table: pd.DataFrame) -> _Triangle:
    return _triangle(table, _NUMBERS[:3], fit.data.scale, _words(fit))


def _triangle(table: pd.DataFrame, columns: list[str], scale: Scale, words: str) -> _Triangle:
    pairs = zip(table["treatment"], table["versus"], strict=True)
    values = table[columns].itertuples(index=False, name=None)
    return _Triangle(dict(zip(pairs, values, strict=True)), scale, words)
