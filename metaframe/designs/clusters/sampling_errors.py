"""Check what is said of the correlations between sampling errors: `rho` or `covariance`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.options import is_number
from metaframe._support.types import Floats, Ints
from metaframe.designs.clusters.data import ClusteredData
from metaframe.errors import ArgumentTypeError, DataError, OptionError

# A matrix that was printed and read again has lost some digits.
_ROUNDING = 1e-3
_FORMS = "a square array, data frame or sparse matrix, or a list of its diagonal blocks"


def with_sampling_errors(data: ClusteredData, rho: Any, covariance: Any) -> ClusteredData:
    """The data with a constant correlation, or with each cluster's covariance matrix."""
    if covariance is None:
        return data if rho is None else with_rho(data, rho)
    if rho is not None:
        raise OptionError("rho= and covariance= both describe the sampling errors. Give one.")
    return replace(data, blocks=_cluster_blocks(data, _among_effects(data, covariance)))


def with_rho(data: ClusteredData, rho: Any) -> ClusteredData:
    """The data with this correlation between any two sampling errors in a cluster."""
    if not is_number(rho) or not -1 < rho < 1:
        raise OptionError(f"rho={rho!r} must be a correlation strictly between -1 and 1.")
    largest = int(data.sizes.argmax())
    others = int(data.sizes[largest]) - 1
    if 1 + others * rho <= 1e-12:
        raise OptionError(
            f"rho={rho:g} is impossible among the {others + 1:,} effects of cluster "
            f"'{data.labels[largest]}'. It must be above {-1 / others:.4g}."
        )
    return replace(data, rho=float(rho))


def _among_effects(data: ClusteredData, covariance: Any) -> Any:
    """The sparse matrix of the rows in use."""
    index = data.source.index
    if isinstance(covariance, pd.DataFrame) and _has_labels(covariance, index[data.rows]):
        at = covariance.index.get_indexer(index[data.rows])
        if covariance.shape[0] == covariance.shape[1] and _has_labels(
            covariance.T, index[data.rows]
        ):
            columns = covariance.columns.get_indexer(index[data.rows])
            return _as_sparse(covariance)[at][:, columns]
        return _square(_as_sparse(covariance))[at][:, at]
    matrix = _square(_as_sparse(covariance))
    if matrix.shape[0] == len(index):
        return matrix[data.rows][:, data.rows]
    if matrix.shape[0] == len(data.rows):
        return matrix
    raise DataError(
        f"covariance has {matrix.shape[0]:,} rows and columns, but the table has {len(index):,} "
        "rows. Give one row and column for each, in the table's order."
    )


def _has_labels(matrix: pd.DataFrame, wanted: pd.Index) -> bool:
    return matrix.index.is_unique and wanted.is_unique and bool(wanted.isin(matrix.index).all())


def _square(matrix: Any) -> Any:
    if matrix.shape[0] != matrix.shape[1]:
        raise DataError(
            f"covariance is {matrix.shape[0]:,} by {matrix.shape[1]:,}. It must be {_FORMS}."
        )
    return matrix


def _as_sparse(covariance: Any) -> Any:
    from scipy import sparse

    try:
        if sparse.issparse(covariance):
            return sparse.csr_array(covariance, dtype=float)
        if isinstance(covariance, list | tuple) and any(np.ndim(b) == 2 for b in covariance):
            blocks = [_square(np.atleast_2d(np.asarray(b, dtype=float))) for b in covariance]
            return sparse.csr_array(sparse.block_diag(blocks))
        values = np.asarray(covariance, dtype=float)
    except DataError:
        raise
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 2:
        raise ArgumentTypeError(
            f"covariance must be numbers in {_FORMS}; got {type(covariance).__name__}. For one "
            "correlation throughout, use rho=."
        )
    return sparse.csr_array(values)


def _cluster_blocks(data: ClusteredData, matrix: Any) -> tuple[Floats, ...]:
    matrix.eliminate_zeros()
    entries, cluster, v = matrix.tocoo(), data.study_index, data.effects.v
    i, j, values = entries.row, entries.col, entries.data

    def pair(faults: Ints) -> str:
        return f"{_name(data, i[faults[0]])} and {_name(data, j[faults[0]])}"

    if len(faults := np.flatnonzero(~np.isfinite(values))):
        raise DataError(f"covariance has no finite value for {pair(faults)}. Fill it in.")
    diagonal = matrix.diagonal()
    if len(faults := np.flatnonzero(abs(diagonal - v) > _ROUNDING * v)):
        raise DataError(
            f"covariance gives {_name(data, faults[0])} the variance {diagonal[faults[0]]:.6g}, "
            f"but the formula gives it {v[faults[0]]:.6g} on the analysis scale. If the table was "
            "sorted or filtered, do the same to the matrix. A data frame is matched to the table "
            "by its index, and anything else by position."
        )
    if len(faults := np.flatnonzero(cluster[i] != cluster[j])):
        raise DataError(
            f"covariance links {pair(faults)}, but clusters must be independent. Check the order "
            "of the rows, or group by a column that puts these effects in one cluster."
        )
    sizes = data.sizes
    place = np.empty(len(v), dtype=np.int64)
    place[np.argsort(cluster, kind="stable")] = np.arange(len(v))
    place -= (sizes.cumsum() - sizes)[cluster]
    ends = (sizes**2).cumsum()
    start, flat = (ends - sizes**2)[cluster[i]], np.zeros(ends[-1])
    flat[start + place[i] * sizes[cluster[i]] + place[j]] = values
    mirrored = flat[start + place[j] * sizes[cluster[i]] + place[i]]
    if len(faults := np.flatnonzero(abs(values - mirrored) > 1e-8 * np.sqrt(v[i] * v[j]))):
        raise DataError(f"covariance is not symmetric for {pair(faults)}. Fill in both triangles.")
    blocks = tuple(b.reshape(n, n) for b, n in zip(np.split(flat, ends[:-1]), sizes, strict=True))
    _check_definite(data, blocks)
    return blocks


def _check_definite(data: ClusteredData, blocks: tuple[Floats, ...]) -> None:
    for size in np.unique(data.sizes):
        clusters = np.flatnonzero(data.sizes == size)
        stack = np.array([blocks[c] for c in clusters])
        errors = np.sqrt(np.diagonal(stack, axis1=1, axis2=2))
        least = np.linalg.eigvalsh(stack / errors[:, :, None] / errors[:, None, :])[:, 0]
        if least.min() <= 1e-10:
            raise DataError(
                f"covariance is not positive definite for cluster "
                f"'{data.labels[clusters[least.argmin()]]}': its correlations cannot all hold, or "
                "one effect follows from the others. Check them, or remove the redundant effect."
            )


def _name(data: ClusteredData, effect: int) -> str:
    return f"row {data.rows[effect] + 1} (cluster '{data.labels[data.study_index[effect]]}')"


def among_rows(covariance: Any, frame: pd.DataFrame, rows: Ints) -> Any:
    """The covariances of some rows of `frame`, in a form that still fits once they are picked."""
    if covariance is None:
        return None
    if isinstance(covariance, pd.DataFrame) and _has_labels(covariance, frame.index[rows]):
        return covariance
    matrix = _square(_as_sparse(covariance))
    return matrix[rows][:, rows] if matrix.shape[0] == len(frame) else matrix
