"""How much of each network estimate comes from each direct comparison, and from each study.

An estimate is a weighted sum of the direct estimates, and the weights flow from one of its
treatments to the other. The flow is taken apart into paths, the shortest first, and each path's
flow is shared equally among its comparisons.
"""

from collections import deque
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from metaframe._support.options import check_choice
from metaframe._support.parallel import with_progress
from metaframe._support.types import Floats
from metaframe.designs.networks import evidence
from metaframe.designs.networks.base_fit import BaseNetworkFit
from metaframe.designs.networks.data import NetworkData, arm_contrasts
from metaframe.errors import NotApplicableError
from metaframe.report.blocks import Statement, Table
from metaframe.report.summary import Summarised, Summary

PAPAKONSTANTINOU = (
    "Papakonstantinou T, Nikolakopoulou A, Rücker G, et al. (2018). Estimating the contribution of "
    "studies in network meta-analysis: paths, flows and streams. F1000Research 7:610."
)
MOST_TREATMENTS = 100
_NO_FLOW = 1e-12
_SHOWN = 4


@dataclass(frozen=True, eq=False, repr=False)
class Contributions(Summarised):
    """The result of `NetworkFit.contributions`."""

    _shares: pd.DataFrame
    _sources: str

    def tidy(self) -> pd.DataFrame:
        """One row for each estimate and each source.

        Returns
        -------
        pandas.DataFrame
            ``target, source, share``. Each target's shares add up to 1.
        """
        targets, sources = self._shares.axes
        return pd.DataFrame(
            {
                "target": targets.repeat(len(sources)),
                "source": np.tile(sources, len(targets)),
                "share": self._shares.to_numpy().ravel(),
            }
        )

    def table(self) -> pd.DataFrame:
        """The shares, with a row for each estimate and a column for each source."""
        return self._shares.copy()

    def summary(self) -> Summary:
        """Each estimate's largest sources."""
        rows = []
        for target, shares in self._shares.iterrows():
            largest = shares[shares >= 0.005].nlargest(_SHOWN)
            named = "; ".join(f"{source} {share:.0%}" for source, share in largest.items())
            rows.append([str(target), named, f"{max(1 - largest.sum(), 0):.0%}"])
        caption = f"The {self._sources} that contribute most to each estimate"
        table = Table(["Comparison", "Largest sources", "Others"], rows, 2, caption)
        return Summary("Contributions", [table])

    def _methods(self) -> list[Statement]:
        text = f"We traced each estimate to the {self._sources}, along the shortest paths first."
        return [Statement(text, [PAPAKONSTANTINOU])]

    def _sheets(self) -> dict[str, pd.DataFrame]:
        grid = self._shares.reset_index(names="target", allow_duplicates=True)
        return super()._sheets() | {"Contributions": grid}


def contributions_of(fit: BaseNetworkFit, by: str) -> Contributions:
    """The contributions, by inverse-variance weights at the fit's τ²."""
    check_choice("by", by, ("comparison", "study"))
    data = fit.data
    evidence.check_plain(data, "contributions()")
    if len(data.treatments) > MOST_TREATMENTS:
        raise NotApplicableError(
            f"Contributions take at most {MOST_TREATMENTS} treatments. Fit a part of the network."
        )
    tau2 = fit.tau2 or 0.0
    direct = evidence.direct_results(data)
    pairs = evidence.every_pair(data)
    shares = _path_shares(data, direct.pairs, pairs, tau2)
    targets = [" vs ".join(pair) for pair in pairs]
    if by == "comparison":
        return Contributions(pd.DataFrame(shares, targets, direct.names), "direct comparisons")
    weights = np.zeros((len(direct.pairs), data.k))
    weights[direct.pair, direct.study] = 1 / (direct.v + tau2)
    weights /= weights.sum(axis=1, keepdims=True)
    return Contributions(pd.DataFrame(shares @ weights, targets, data.labels), "studies")


def _laplacian(data: NetworkData, places: dict[str, int], tau2: float) -> Floats:
    """Off the diagonal, minus each pair's weight, which allows for multi-arm studies."""
    found = np.zeros((len(places), len(places)))
    for trial in data.trials:
        basis = arm_contrasts(len(trial.y))
        covariance = basis @ trial.covariance @ basis.T + tau2 / 2 * np.eye(len(basis))
        own = [places[name] for name in trial.treatments]
        found[np.ix_(own, own)] += basis.T @ np.linalg.solve(covariance, basis)
    return found


def _path_shares(
    data: NetworkData, direct: list[evidence.Pair], pairs: list[evidence.Pair], tau2: float
) -> Floats:
    # Among equally short paths the alphabet decides, as it does in netmeta.
    places = {name: i for i, name in enumerate(sorted(data.treatments, key=str.casefold))}
    columns = {tuple(sorted(places[name] for name in pair)): j for j, pair in enumerate(direct)}
    edges = [edge for edge in combinations(range(len(places)), 2) if edge in columns]
    first, second = np.array(edges).T
    laplacian = _laplacian(data, places, tau2)
    inverse = np.zeros_like(laplacian)
    inverse[1:, 1:] = np.linalg.inv(laplacian[1:, 1:])
    shares = np.zeros((len(pairs), len(edges)))
    for row, pair in enumerate(with_progress(pairs, len(pairs), "Contributions")):
        start, end = sorted(places[name] for name in pair)
        heights = inverse[start] - inverse[end]
        flows = laplacian[first, second] * (heights[second] - heights[first])
        shares[row, [columns[edge] for edge in edges]] = _share_out(edges, flows, start, end)
    return shares


def _share_out(edges: list[tuple[int, int]], flows: Floats, start: int, end: int) -> list[float]:
    """Each edge's share of a unit that flows from `start` to `end`."""
    arrows = [edge if flow > 0 else edge[::-1] for edge, flow in zip(edges, flows, strict=True)]
    met = {node: i for i, node in enumerate(dict.fromkeys(n for each in arrows for n in each))}
    left = abs(flows).tolist()
    onward: dict[int, dict[int, int]] = {node: {} for node in met}
    for edge in sorted(range(len(edges)), key=lambda edge: met[arrows[edge][1]]):
        if left[edge] > _NO_FLOW:
            onward[arrows[edge][0]][arrows[edge][1]] = edge
    shares = [0.0] * len(edges)
    while path := _shortest_path(onward, start, end):
        stream = min(left[edge] for edge in path)
        for edge in path:
            shares[edge] += stream / len(path)
            left[edge] -= stream
            if left[edge] <= _NO_FLOW:
                del onward[arrows[edge][0]][arrows[edge][1]]
    return shares


def _shortest_path(onward: dict[int, dict[int, int]], start: int, end: int) -> list[int]:
    """Its edges; empty if there is none. `onward` has the edge from each node to each next one."""
    paths: dict[int, list[int]] = {start: []}
    waiting = deque([start])
    while waiting and end not in paths:
        node = waiting.popleft()
        for following, edge in onward[node].items():
            if following not in paths:
                paths[following] = [*paths[node], edge]
                waiting.append(following)
    return paths.get(end, [])
