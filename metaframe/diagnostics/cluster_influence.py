"""How much each cluster moves a multilevel fit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.parallel import with_progress
from metaframe.designs.clusters.clustered_fit import model_obstacle
from metaframe.designs.clusters.components import Components
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.likelihood import regress
from metaframe.errors import MetaframeError, NotApplicableError
from metaframe.report.blocks import Block, Facts, Table
from metaframe.report.plots import residuals as drawing
from metaframe.report.results import data_facts, remarks
from metaframe.report.summary import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ClusterInfluence(Summarised):
    """The result of `Fit.influence` for dependent effects.

    Attributes
    ----------
    data : ModelData
    method : str
    """

    data: ClusteredData
    method: str
    _table: pd.DataFrame

    def tidy(self) -> pd.DataFrame:
        """One row per cluster, on the analysis scale.

        Returns
        -------
        pandas.DataFrame
            ``study, n_effects, leverage, cooks_distance, tau2_without``, ``dfbetas_<term>`` for
            each coefficient, and ``influential``. They are NaN if the model needs the cluster.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The main measures, with the influential clusters marked."""
        table, shown = self._table, self._shown()
        cells = [wording.numbers_alike(column) for column in shown.values()]
        marks = ["yes" if flag else "" for flag in table["influential"]]
        rows = list(zip(table["study"], map(str, table["n_effects"]), *cells, marks, strict=True))
        blocks: list[Block] = [
            Facts([*data_facts(self.data), ("Method", self.method)]),
            Table(["Cluster", "Effects", *shown, "Influential"], rows),
        ]
        notes = ["Influential is a rule of thumb: a reason to look at a cluster, not to remove it."]
        if len(needed := table["study"][table["cooks_distance"].isna()]):
            notes.append(
                f"The model cannot be fitted without {wording.listing(map(repr, needed))}."
            )
        return Summary("Influence of each cluster", blocks + remarks(notes, []))

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the measures by cluster.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        lines = ((), (special.chdtri(len(self.data.design.columns), 0.5),), (-1, 1))
        panels = [
            drawing.Panel(name.replace(" ", "\n"), values, marks)
            for (name, values), marks in zip(self._shown().items(), lines, strict=True)
        ]
        flags = self._table["influential"].to_numpy()
        return drawing.draw_influence(panels, self.data.labels, flags, ax)

    def _shown(self) -> dict[str, Any]:
        table = self._table
        values = table.filter(regex="^dfbetas_").to_numpy()
        return {
            "Leverage": table["leverage"].to_numpy(),
            "Cook's distance": table["cooks_distance"].to_numpy(),
            "Largest DFBETAS": values[np.arange(len(values)), abs(values).argmax(axis=1)],
        }


def cluster_influence(data: ClusteredData, estimator: str | float) -> ClusterInfluence:
    """The influence of each cluster, as a result."""
    return ClusterInfluence(data, *cluster_influence_table(data, estimator))


def cluster_influence_table(
    data: ClusteredData, estimator: str | float
) -> tuple[str, pd.DataFrame]:
    """The method in words, and each cluster's influence.

    The model is refitted without each, variances and all, as metafor's ``cooks.distance`` does.
    """
    if data.k < 3:
        raise NotApplicableError(f"influence() needs at least 3 clusters, not {data.k}.")
    fitted, every = Components(data, estimator), np.arange(data.k)
    layout, p = fitted.layout, len(data.design.columns)
    whole = regress(layout, fitted.factors)
    basis = whole.root.T @ layout.design
    hats = (basis * whole.whitening.apply_transpose(whole.whitening.apply(basis))).sum(axis=0)
    rows = np.full((data.k, p + 2), math.nan)
    for i in with_progress(every, data.k, "Refits"):
        try:
            others = data.kind.subset(data, np.delete(every, i))
        except MetaframeError:
            continue
        if model_obstacle(others, estimator) is None:
            rest = Components(others, estimator)
            change = whole.coefficients - regress(rest.layout, rest.factors).coefficients
            shapes = ([factor.shape for factor in each.factors] for each in (rest, fitted))
            root = (
                regress(layout, rest.factors).root if next(shapes) == next(shapes) else whole.root
            )
            distance = np.sum(np.linalg.solve(whole.root, change) ** 2)
            rows[i] = distance, rest.totals.mean(), *(change / np.linalg.norm(root, axis=1))
    names = ["cooks_distance", "tau2_without", *(f"dfbetas_{term}" for term in data.design.columns)]
    table = pd.DataFrame({"study": data.labels, "n_effects": data.sizes})
    table["leverage"], table[names] = np.bincount(data.study_index[layout.order], hats), rows
    table["influential"] = (rows[:, 0] > special.chdtri(p, 0.5)) | (abs(rows[:, 2:]) > 1).any(
        axis=1
    )
    how = "no variance between effects" if estimator == 0 else f"{estimator} variances"
    return f"The multilevel model, with {how} and its own errors", table
