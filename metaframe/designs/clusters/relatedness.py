"""Known correlations between a random term's levels, from a labelled matrix or a Newick tree."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import listing, suggestion
from metaframe.data.control_arm import arm_name
from metaframe.errors import ArgumentTypeError, DataError

_ROUNDING = 1e-8


def correlations_of(given: Any, header: str, levels: Sequence[str]) -> tuple[Floats, str]:
    """The correlation matrix of these levels, and where it came from in words."""
    if isinstance(given, pd.DataFrame):
        matrix, source = _from_table(given, header, levels), "the matrix given"
    elif isinstance(given, str | os.PathLike):
        matrix, source = _from_tree(given, header, levels)
    else:
        raise ArgumentTypeError(
            f"The correlation for '{header}' must be a data frame with its levels as both index "
            f"and columns, or a Newick tree; got {type(given).__name__}. Label an array, as in "
            "pd.DataFrame(A, index=names, columns=names)."
        )
    if (flat := np.flatnonzero(np.diag(matrix) <= 0)).size:
        raise DataError(
            f"The correlation for '{header}' gives '{levels[int(flat[0])]}' no variance. Its "
            "diagonal entry, or its distance from the tree's root, must be above 0."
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
    return matrix, source


def _positions(names: Sequence[Any], header: str, levels: Sequence[str], where: str) -> list[int]:
    """Newick writes a space as an underscore, so the two are taken as one."""

    def key(name: Any) -> str:
        return arm_name(name).strip().replace("_", " ")

    places: dict[str, list[int]] = {}
    for i, name in enumerate(names):
        places.setdefault(key(name), []).append(i)
    if absent := [level for level in levels if key(level) not in places]:
        raise DataError(
            f"{listing(map(repr, absent), most=30)} in '{header}' {'are' if absent[1:] else 'is'} "
            f"missing from the {where}.{suggestion(key(absent[0]), places)} Spell them alike, add "
            "them there, or remove their rows."
        )
    if twice := [level for level in levels if len(places[key(level)]) > 1]:
        raise DataError(f"The {where} for '{header}' has {twice[0]!r} twice. Remove one.")
    return [places[key(level)][0] for level in levels]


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


def _read_tree(given: str | os.PathLike[str], header: str) -> Any:
    import dendropy

    text = given if isinstance(given, str) and "(" in given and "," in given else None
    try:
        text = Path(given).read_text("utf-8-sig") if text is None or os.path.isfile(given) else text
    except (OSError, ValueError) as error:
        raise DataError(
            f"The correlation for '{header}' is neither Newick text nor a file that can be read "
            f"({error}). Give the tree, as in '((a:1,b:1):1,c:2);'."
        ) from None
    text = text.lstrip("\ufeff").strip()
    schema = "nexus" if text.upper().startswith("#NEXUS") else "newick"
    try:
        trees = dendropy.TreeList.get(
            data=text.removesuffix(";") + ";",
            schema=schema,
            preserve_underscores=True,
            **{"suppress_leaf_node_taxa": True} if schema == "newick" else {},
        )
    except Exception as error:
        raise DataError(
            f"The tree for '{header}' cannot be read as Newick: {str(error)[:200]} Check its "
            "brackets, or give the correlations as a matrix."
        ) from None
    if len(trees) != 1:
        raise DataError(f"There are {len(trees)} trees for '{header}'. Give one.")
    return trees[0]


def _from_tree(given: Any, header: str, levels: Sequence[str]) -> tuple[Floats, str]:
    """Two tips covary by the length of their shared path from the root, as in Brownian motion."""
    nodes = list(_read_tree(given, header).preorder_node_iter())
    tips = [node for node in nodes if node.is_leaf()]
    names = [tip.taxon.label if tip.taxon else tip.label or "" for tip in tips]
    wanted = {tips[at]: i for i, at in enumerate(_positions(names, header, levels, "tree"))}
    lengths = [node.edge.length for node in nodes[1:]]
    depths, source = {nodes[0]: 0.0}, "the tree, by Brownian motion"
    if all(length is None for length in lengths):
        sizes: dict[Any, int] = {}
        for node in reversed(nodes):
            sizes[node] = sum(sizes[child] for child in node.child_nodes()) or 1
        depths = {node: float(len(tips) - size) for node, size in sizes.items()}
        source += ", with Grafen's branch lengths since it has none"
    elif not all(length is not None and 0 <= length < np.inf for length in lengths):
        raise DataError(
            f"Some branches of the tree for '{header}' have no length, or a negative one. Give "
            "every length, or none."
        )
    else:
        for node, length in zip(nodes[1:], lengths, strict=True):
            depths[node] = depths[node.parent_node] + length
    matrix, below = np.zeros((len(levels),) * 2), {tip: [i] for tip, i in wanted.items()}
    for node in reversed(nodes):
        own = below.setdefault(node, [])
        matrix[own, own] = depths[node]
        for child in node.child_nodes():
            others = below.pop(child)
            matrix[np.ix_(own, others)] = matrix[np.ix_(others, own)] = depths[node]
            own += others
    return matrix, source
