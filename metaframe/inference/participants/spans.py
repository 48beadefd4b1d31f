"""Each study in the few coordinates that span its fixed and random effects."""

from dataclasses import dataclass

import numpy as np

from metaframe._support.types import Flags, Floats, Ints
from metaframe.data.own_effects import orthonormal_basis
from metaframe.data.participants import ParticipantData


@dataclass(frozen=True, eq=False)
class Spans:
    """The data in a basis of each study's span: a row for each study, padded with zeros.

    A study's own columns of the design lie along its first coordinates.

    Attributes
    ----------
    shared, random, response : numpy.ndarray
        The design's shared columns, the random design, and the outcome.
    real, free : numpy.ndarray
        The coordinates that are not padding, and those of them beyond the study's own columns.
    positions : numpy.ndarray
        Of the shared columns in the design.
    home, own_weights : numpy.ndarray
        For each column that is one study's own: that study, and the weights that give its
        coefficient by least squares on the study's own columns. Zeros for a shared column.
    offset : numpy.ndarray
        The coefficients of a least-squares fit that was taken off the outcome, to keep precision.
    """

    shared: Floats
    random: Floats
    response: Floats
    real: Flags
    free: Flags
    positions: Ints
    home: Ints
    own_weights: Floats
    offset: Floats


def find_spans(
    data: ParticipantData, members: list[Ints]
) -> tuple[Spans, list[Floats], list[Floats]]:
    """The spans of the studies with these `members`, their bases, and the outcome outside them."""
    design, random = data.design, data.random_design
    blocks = [design.block(rows) for rows in members]
    bases = [
        orthonormal_basis(np.hstack([block.values, random[rows]]))
        for block, rows in zip(blocks, members, strict=True)
    ]
    sizes = np.array([basis.shape[1] for basis in bases])
    width, p, positions = sizes.max(), len(design.columns), design.shared
    columns = np.column_stack([design.packed.matrix[:, ~design.own], random, data.y])
    inside = np.zeros((len(members), width, columns.shape[1]))
    home, own_weights = np.zeros(p, dtype=np.int64), np.zeros((p, width))
    for i, (values, places, own) in enumerate(blocks):
        if n_own := own.sum():
            turn, triangle = np.linalg.qr(bases[i].T @ values[:, own], mode="complete")
            bases[i], home[places[own]] = bases[i] @ turn, i
            own_weights[places[own], :n_own] = np.linalg.inv(triangle[:n_own])
        inside[i, : sizes[i]] = bases[i].T @ columns[members[i]]
    real = np.arange(width) < sizes[:, None]
    free = real & (np.arange(width) >= np.array([[block.own.sum()] for block in blocks]))
    shared, span_random, y = (
        inside[:, :, : len(positions)],
        inside[:, :, len(positions) : -1],
        inside[:, :, -1],
    )

    nuisance = positions != data.effect
    basis, triangle = np.linalg.qr(shared[free][:, nuisance])
    fitted = np.linalg.solve(triangle, basis.T @ y[free])
    offset = (own_weights * (y - shared[:, :, nuisance] @ fitted)[home]).sum(axis=1)
    offset[positions[nuisance]] = fitted
    response, noise = np.zeros(y.shape), []
    for i, (block, rows) in enumerate(zip(blocks, members, strict=True)):
        rest = data.y[rows] - block.values @ offset[block.positions]
        response[i, : sizes[i]] = coordinates = bases[i].T @ rest
        noise.append(rest - bases[i] @ coordinates)
    spans = Spans(shared, span_random, response, real, free, positions, home, own_weights, offset)
    return spans, bases, noise
