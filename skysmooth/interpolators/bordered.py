"""The small linear systems behind kriging and splines, one for each target."""

import numpy as np

from skysmooth.arrays import Array

MAX_SOLVED_NEIGHBORS = 1000


def pairwise_squares(points: Array) -> Array:
    """(targets, k, k) squared distances from (targets, k, dim) points."""
    squares = np.zeros(points.shape[:2] + points.shape[1:2])
    for along in np.moveaxis(points, -1, 0):
        steps = along[:, :, None] - along[:, None, :]
        squares += np.square(steps, out=steps)
    return squares


def solve_bordered(between: Array, to_target: Array, terms: Array, terms_at_target: Array) -> tuple[Array, Array]:
    """Solve [[between, terms], [termsᵀ, 0]] [w, μ] = [to_target, terms_at_target] and return w and μ.

    A term that is zero at every source constrains nothing, and is left out.
    """
    count, k, extra = terms.shape
    matrices = np.zeros((count, k + extra, k + extra))
    matrices[:, :k, :k], matrices[:, :k, k:], matrices[:, k:, :k] = between, terms, terms.swapaxes(1, 2)
    corner = np.arange(k, k + extra)
    matrices[:, corner, corner] = ~terms.any(axis=1)
    sides = np.concatenate([to_target, terms_at_target], axis=1)[..., None]
    try:
        solutions = np.linalg.solve(matrices, sides)[..., 0]
    except np.linalg.LinAlgError:  # sources that differ only in their last digit
        solutions = (np.linalg.pinv(matrices, hermitian=True) @ sides)[..., 0]
    return solutions[:, :k], solutions[:, k:]
