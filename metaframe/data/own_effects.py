"""Each study's own treatment effect, by least squares on its participants alone."""

import math

import numpy as np

from metaframe._support.types import Floats

# A column with less than this share of its length left over adds nothing to the others.
RANK_TOLERANCE = 1e-10
# Residuals with less than this share of the outcome's length are rounding error.
ROUNDING = 1e-13


def orthonormal_basis(columns: Floats) -> Floats:
    """An orthonormal basis of the columns' span, whatever their units."""
    lengths = np.linalg.norm(columns, axis=0)
    used = lengths > 0
    vectors, sizes, _ = np.linalg.svd(columns[:, used] / lengths[used], full_matrices=False)
    return vectors[:, sizes > RANK_TOLERANCE]


def own_effect(
    y: Floats, design: Floats, effect: int, interactions: tuple[int, ...]
) -> tuple[float, float]:
    """One study's estimate and variance; both NaN where its rows cannot give them."""
    treatment = design[:, effect]
    others = np.column_stack([np.ones(len(y)), np.delete(design, [effect, *interactions], axis=1)])
    if interactions:
        # An interaction with a study-level variable is part of this study's own effect.
        main, products = orthonormal_basis(np.c_[others, treatment]), design[:, interactions]
        left = np.linalg.norm(products - main @ (main.T @ products), axis=0)
        others = np.c_[others, products[:, left > 1e-8 * np.linalg.norm(products, axis=0)]]
    basis = orthonormal_basis(others)
    contrast = treatment - basis @ (basis.T @ treatment)
    information, df = contrast @ contrast, len(y) - basis.shape[1] - 1
    if df < 1 or information <= 1e-16 * (treatment @ treatment):
        return math.nan, math.nan
    centred = y - y.mean()
    adjusted = centred - basis @ (basis.T @ centred)
    estimate = contrast @ adjusted / information
    residuals = adjusted - estimate * contrast
    if np.linalg.norm(residuals) <= ROUNDING * np.linalg.norm(y):
        return math.nan, math.nan
    return estimate, residuals @ residuals / df / information
