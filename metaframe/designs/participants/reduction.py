"""Reduce N participants to a few coordinates and one sum of squares per study.

Within a study, the fixed and random effects span a small space. Outside it the outcome is noise,
and only its sum of squares matters. Inside it, REML also ignores the directions that the study's
own fixed effects absorb, such as its intercept. The paper's model keeps one coordinate per study.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metaframe._support.types import Flags, Floats, Ints
from metaframe._support.wording import name_studies
from metaframe.designs.participants.data import ParticipantData
from metaframe.designs.participants.study_design import ROUNDING, orthonormal_basis
from metaframe.errors import DataError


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


@dataclass(frozen=True, eq=False)
class Reduction:
    """The data as the kernels take them: sorted, and in units of the residual standard deviation.

    Attributes
    ----------
    studies, order : numpy.ndarray
        The studies' positions in the labels, and the participants' in the data.
    bounds, edges : numpy.ndarray
        Where each study's participants, and its kept coordinates, start and stop.
    unit : float
        The outcome was divided by this.
    basis : numpy.ndarray
        Rows that are orthonormal or zero within each study, the kept directions first.
    design : numpy.ndarray
        Orthonormal rows that span the shared fixed effects, the treatment last.
    effect_length : float
        The treatment's coordinate along that last row.
    random : numpy.ndarray
        Each participant's two random-effect columns, rescaled to suit the search.
    rescaling : numpy.ndarray
        The matrix that takes the formula's random design to `random`.
    loadings, counts : numpy.ndarray
        As in `kernels.mixed_deviance`.
    response, treated : numpy.ndarray
        The kept coordinates of the outcome and of the treatment.
    noise, within, within_df : numpy.ndarray
        The outcome outside the spans, with each study's sum of squares and degrees of freedom.
    spans : Spans
    """

    studies: Ints
    order: Ints
    bounds: Ints
    edges: Ints
    unit: float
    basis: Floats
    design: Floats
    effect_length: float
    random: Floats
    rescaling: Floats
    loadings: Floats
    counts: Floats
    response: Floats
    treated: Floats
    noise: Floats
    within: Floats
    within_df: Floats
    spans: Spans

    @cached_property
    def study(self) -> Ints:
        """Each participant's study."""
        return np.repeat(np.arange(len(self.counts)), np.diff(self.bounds))

    @cached_property
    def coordinate_study(self) -> Ints:
        """Each kept coordinate's study."""
        return np.repeat(np.arange(len(self.counts)), np.diff(self.edges))

    def for_participants(self, coordinates: Floats) -> Floats:
        """The values, one for each participant, that have these kept coordinates and no others."""
        padded = np.zeros((len(self.basis), len(self.counts)))
        padded.T[np.arange(len(padded)) < np.diff(self.edges)[:, None]] = coordinates
        return (self.basis * padded[:, self.study]).sum(axis=0)


def reduce(data: ParticipantData) -> Reduction:
    """Reduce the data, or say why their variances cannot be estimated."""
    studies = np.array(sorted(range(data.k), key=data.labels.__getitem__))
    members = [data.members[i] for i in studies]
    spans, bases, noise = find_spans(data, members)
    within = np.array([part @ part for part in noise])
    within_df = np.array([b.shape[0] - b.shape[1] for b in bases], dtype=np.float64)
    _check_noise(data, studies, within)
    unit = float(np.sqrt(within.sum() / within_df.sum()))

    is_effect, random = spans.positions == data.effect, data.random_design
    q, shared = random.shape[1], spans.shared[spans.free]
    nuisance = np.linalg.qr(shared[:, ~is_effect])[0]
    columns = np.column_stack(
        [
            spans.response[spans.free] / unit,
            shared[:, is_effect],
            spans.random[spans.free],
            nuisance,
        ]
    )
    turned, kept, absorbed = [], [], []
    for basis, part in zip(
        bases, np.split(columns, np.cumsum(spans.free.sum(axis=1))), strict=False
    ):
        keep, own = _split(part[:, 2 + q :], part[:, 2 : 2 + q])
        n_own = basis.shape[1] - len(part)
        turned.append(np.hstack([basis[:, n_own:] @ np.hstack([keep, own]), basis[:, :n_own]]))
        kept.append(keep.T @ part)
        absorbed.append(own.shape[1])
    bounds = np.cumsum([0, *map(len, members)])
    edges = np.cumsum([0, *map(len, kept)])
    stacked_basis = np.zeros((max(b.shape[1] for b in turned), bounds[-1]))
    for start, basis in zip(bounds, turned, strict=False):
        stacked_basis[: basis.shape[1], start : start + len(basis)] = basis.T

    response, treated, effects, shared = np.split(np.vstack(kept), [1, 2, 2 + q], axis=1)
    shared = np.linalg.svd(shared, full_matrices=False)[0][:, : nuisance.shape[1] - sum(absorbed)]
    contrast = treated - shared @ (shared.T @ treated)
    effect_length = float(np.linalg.norm(contrast))
    design = np.hstack([shared, contrast / effect_length])
    _check_random(data, effects, design, edges)
    rescaling = np.zeros((q, 2))
    rescaling[:, :q] = np.linalg.inv(np.linalg.qr(effects, mode="r")) * np.sqrt(data.k)
    order = np.concatenate(members)
    return Reduction(
        studies=studies,
        order=order,
        bounds=bounds,
        edges=edges,
        unit=unit,
        basis=stacked_basis,
        design=design.T.copy(),
        effect_length=effect_length,
        random=random[order] @ rescaling,
        rescaling=rescaling,
        loadings=(effects @ rescaling)[edges[:-1, None] + np.arange(2)],
        counts=within_df + spans.free.sum(axis=1) - absorbed,
        response=response.ravel().copy(),
        treated=treated.ravel().copy(),
        noise=np.concatenate(noise) / unit,
        within=within / unit**2,
        within_df=within_df,
        spans=spans,
    )


def _split(nuisance: Floats, random: Floats) -> tuple[Floats, Floats]:
    """One study's directions to keep, and those that the shared fixed effects absorb.

    The random effects reach only the first two that are kept; zeros make the number up to two.
    """
    leverages, directions = np.linalg.eigh(nuisance @ nuisance.T)
    own = leverages > 1 - 1e-12
    keep = directions[:, ~own]
    keep = keep @ np.linalg.qr(keep.T @ random, mode="complete")[0]
    return np.hstack([keep, np.zeros((len(keep), max(0, 2 - keep.shape[1])))]), directions[:, own]


def _check_noise(data: ParticipantData, studies: Ints, within: Floats) -> None:
    exact = [data.labels[i] for i in studies[np.sqrt(within) <= ROUNDING * np.linalg.norm(data.y)]]
    if len(exact) == data.k:
        raise DataError(
            "The model fits the outcome exactly within every study, so there is no residual "
            "variance. Remove any term that is made from the outcome, or use fewer terms."
        )
    if exact and data.residual == "study":
        raise DataError(
            f"The model fits the outcome exactly in {name_studies(exact)}, which leaves no "
            "residual variance to estimate there. Use residual='common', or remove those rows."
        )


def _check_random(data: ParticipantData, effects: Floats, design: Floats, edges: Ints) -> None:
    """Refuse a random effect that the fixed effects leave no trace of."""
    explained = np.add.reduceat(effects[:, :, None] * design[:, None, :], edges[:-1])
    left = effects.T @ effects - np.einsum("iag,ibg->ab", explained, explained)
    lengths = np.linalg.norm(data.random_design, axis=0)
    left /= np.outer(lengths, lengths)
    if np.linalg.eigvalsh(left)[0] > 1e-12:
        return
    group, treated = data.random.group, data.treatment.header
    if data.k > 1 and data.random.intercept and left[0, 0] <= 1e-12:
        raise DataError(
            f"The fixed part already gives each '{group}' its own intercept, so a random one "
            f"cannot be estimated. Write (0 + {treated} | {group}), or remove those fixed terms."
        )
    raise DataError(
        f"The variance between studies cannot be estimated from {name_studies(data.labels)}. It "
        f"needs at least 2 studies with both arms of '{treated}', and a fixed part that does not "
        "give each its own effect."
    )
