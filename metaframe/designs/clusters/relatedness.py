"""Known correlations between a random term's levels, from a labelled matrix or a Newick tree."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import listing, suggestion
from metaframe.data.control_arm import arm_name
from metaframe.data.groups import spelt_like
from metaframe.designs.clusters.trees import Tree, pruned, read_tips
from metaframe.errors import ArgumentTypeError, DataError

_ROUNDING = 1e-8


class Relatedness(NamedTuple):
    """The correlations of some levels, where they came from in words, and any tree behind them."""

    correlation: Floats
    source: str
    tree: Tree | None


def correlations_of(given: Any, header: str, levels: Sequence[str]) -> Relatedness:
    """What `correlation=` says of these levels. A tree is first pruned to them."""
    tree = None
    if isinstance(given, pd.DataFrame):
        matrix = _from_table(given, header, levels)
        source = "the matrix given"
    elif isinstance(given, str | os.PathLike):
        nodes, tips = read_tips(given, header)
        tree = pruned(nodes, _positions(tips, header, levels, "tree"), header)
        matrix = tree.covariance()
        source = "the tree, by Brownian motion"
        if not tree.has_lengths:
            source += ", with Grafen's branch lengths since it has none"
    else:
        raise ArgumentTypeError(
            f"The correlation for '{header}' must be a data frame with its levels as both index "
            f"and columns, or a Newick tree; got {type(given).__name__}. Label an array, as in "
            "pd.DataFrame(A, index=names, columns=names)."
        )
    if (flat := np.flatnonzero(np.diag(matrix) <= 0)).size:
        raise DataError(
            f"The correlation for '{header}' gives '{levels[int(flat[0])]}' no variance. Its "
            "diagonal entry, or its distance from the species' last ancestor, must be above 0."
        )
    spreads = np.sqrt(np.diag(matrix))
    matrix = matrix / np.outer(spreads, spreads)
    if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-6):
        i, j = divmod(int(abs(matrix - matrix.T).argmax()), len(matrix))
        raise DataError(
            f"The matrix for '{header}' is not symmetric, as at '{levels[i]}' and '{levels[j]}'. "
            "Give both triangles."
        )
    sizes = np.linalg.eigvalsh(matrix := (matrix + matrix.T) / 2)
    if sizes[0] < -_ROUNDING * sizes[-1]:
        raise DataError(
            f"The matrix for '{header}' is not positive semi-definite (an eigenvalue is "
            f"{sizes[0]:.3g}), so it cannot hold correlations. Check that it holds no distances, "
            "and give more digits or the tree itself."
        )
    return Relatedness(matrix, source, tree)


def _positions(names: Sequence[Any], header: str, levels: Sequence[str], where: str) -> list[int]:
    """Newick writes a space as an underscore, so the two are taken as one."""

    def key(name: Any) -> str:
        return arm_name(name).strip().replace("_", " ")

    places: dict[str, list[int]] = {}
    for i, name in enumerate(names):
        places.setdefault(key(name), []).append(i)
    keys = dict(zip(levels, spelt_like([*map(key, levels)], places), strict=True))
    if absent := [level for level in levels if keys[level] not in places]:
        raise DataError(
            f"{listing(map(repr, absent), most=30)} in '{header}' {'are' if absent[1:] else 'is'} "
            f"missing from the {where}.{suggestion(key(absent[0]), places)} Spell them alike, add "
            "them there, or remove their rows."
        )
    if twice := [level for level in levels if len(places[keys[level]]) > 1]:
        raise DataError(f"The {where} for '{header}' has {twice[0]!r} twice. Remove one.")
    return [places[keys[level]][0] for level in levels]


def _from_table(table: pd.DataFrame, header: str, levels: Sequence[str]) -> Floats:
    columns = _positions(table.columns.tolist(), header, levels, "matrix's columns")
    unlabelled = isinstance(table.index, pd.RangeIndex) and table.shape[0] == table.shape[1]
    rows = columns
    if not unlabelled or table.columns.dtype.kind in "iu":
        rows = _positions(table.index.tolist(), header, levels, "matrix's index")
    chosen = table.iloc[rows, columns].apply(pd.to_numeric, errors="coerce")
    matrix = chosen.to_numpy(dtype=float, na_value=np.nan)
    if not np.isfinite(matrix).all():
        i, j = np.argwhere(~np.isfinite(matrix))[0].tolist()
        raise DataError(
            f"The matrix for '{header}' has no number for '{levels[i]}' and '{levels[j]}'. Fill it "
            "in."
        )
    return matrix
