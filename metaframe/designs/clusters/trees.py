"""A phylogeny: read from Newick or NEXUS, and pruned to the species in use."""

import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from metaframe._support.types import Floats, Ints
from metaframe.errors import DataError
from metaframe.io.source import content_of, decoded

# With one of these blocks, a NEXUS tree's tips may be numbers that stand for names.
_LISTS_NAMES = re.compile(r"\b(translate|taxlabels|matrix)\s", re.IGNORECASE)


class Tree(NamedTuple):
    """Some tips of a tree.

    Attributes
    ----------
    paths : numpy.ndarray
        For each pair of tips, how far their last common ancestor is from the root.
    has_lengths : bool
        If not, `paths` counts branches, and Grafen's lengths are used.
    """

    paths: Floats
    has_lengths: bool

    def take(self, tips: Ints) -> "Tree":
        """The tree of these tips alone."""
        return self._replace(paths=self.paths[np.ix_(tips, tips)])

    def covariance(self) -> Floats:
        """Under Brownian motion from the last ancestor of all these tips."""
        n = len(self.paths)
        if n == 1:
            return np.ones((1, 1))
        if self.has_lengths:
            return self.paths - self.paths.min()
        # Grafen's height of a node follows its number of tips, so its depth follows the others'.
        return np.array([np.searchsorted(np.sort(row), row) for row in self.paths], dtype=float)


def read_tips(given: str | os.PathLike[str], header: str) -> tuple[list[Any], list[str]]:
    """A tree's nodes, each after its parent, and the names of its tips in that order."""
    import dendropy

    text = _text_of(given, header).lstrip("\ufeff").strip()
    is_nexus = text.upper().startswith("#NEXUS")
    try:
        with _deeper_calls(text.count("(")):
            trees = dendropy.TreeList.get(
                data=text.removesuffix(";") + ";",
                schema="nexus" if is_nexus else "newick",
                preserve_underscores=True,
                suppress_leaf_node_taxa=not (is_nexus and _LISTS_NAMES.search(text)),
            )
    except Exception as error:
        raise DataError(
            f"The tree for '{header}' cannot be read as {'NEXUS' if is_nexus else 'Newick'}: "
            f"{str(error)[:200]} Check its brackets, or give the correlations as a matrix."
        ) from None
    if len(trees) != 1:
        raise DataError(f"There are {len(trees)} trees for '{header}'. Give one.")
    nodes = list(trees[0].preorder_node_iter())
    tips = (node for node in nodes if node.is_leaf())
    return nodes, [tip.taxon.label if tip.taxon else tip.label or "" for tip in tips]


def _text_of(given: str | os.PathLike[str], header: str) -> str:
    if isinstance(given, str) and "(" in given and "," in given and not os.path.isfile(given):
        return given
    try:
        return decoded(content_of(given), None).text
    except (OSError, ValueError, DataError) as error:
        raise DataError(
            f"The correlation for '{header}' is neither Newick text nor a file that can be read "
            f"({error}). Give the tree, as in '((a:1,b:1):1,c:2);'."
        ) from None


@contextmanager
def _deeper_calls(more: int) -> Iterator[None]:
    """DendroPy's parser calls itself at each bracket."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + more)
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)


def pruned(nodes: list[Any], wanted: Sequence[int], header: str) -> Tree:
    """The tree of the tips at these positions, from the nodes of `read_tips`."""
    lengths = [node.edge.length for node in nodes[1:]]
    has_lengths = any(length is not None for length in lengths)
    if has_lengths and not all(each is not None and 0 <= each < np.inf for each in lengths):
        raise DataError(
            f"Some branches of the tree for '{header}' have no length, or a negative one. Give "
            "every length, or none."
        )
    depths = {nodes[0]: 0.0}
    for node, length in zip(nodes[1:], lengths, strict=True):
        depths[node] = depths[node.parent_node] + (length if has_lengths else 1)
    tips = [node for node in nodes if node.is_leaf()]
    below: dict[Any, list[int]] = {}
    for i, position in enumerate(wanted):
        below.setdefault(tips[position], []).append(i)
    paths = np.zeros((len(wanted), len(wanted)))
    for node in reversed(nodes):
        own = below.setdefault(node, [])
        paths[np.ix_(own, own)] = depths[node]
        for child in node.child_nodes():
            others = below.pop(child)
            paths[np.ix_(own, others)] = paths[np.ix_(others, own)] = depths[node]
            own += others
    return Tree(paths, has_lengths)
