"""Evenly spread trial positions on and around a set of points, however little of the space they fill."""

import math

import numpy as np

from skysmooth.arrays import Array, even_points
from skysmooth.geometry.space import Space

_FACE_RADIUS = math.acos(3**-0.5)  # from the middle of a cube's face to its corner


def trial_points(
    points: Array, space: Space, margin: float, count: int, rng: np.random.Generator, area: float = math.inf
) -> tuple[Array, float]:
    """About `count` uniform positions that cover all within `margin` of a point, and the area that each stands for.

    Where the cover is wider than `area`, there are more of them, up to fivefold.
    """
    charts = _cube_faces(points, margin) if space.spherical else {0: points}
    # Lambert's projection stretches lengths on a face by less than this.
    side = min(1.3 * margin, 1.0) if space.spherical else margin
    side = max(side / 2, *(_extent(flat) / 2**19 for flat in charts.values()))
    corners = {face: _cells(flat, side) for face, flat in charts.items()}
    cells = sum(len(corner) for corner in corners.values())
    count = int(count * np.clip(cells * side**space.dim / area, 1, 5))
    per_cell, kept_share = max(round(count / cells), 1), min(count / cells, 1.0)
    pattern = even_points(per_cell, space.dim)
    trials = []
    for face, corner in corners.items():
        corner = corner[rng.random(len(corner)) < kept_share]
        # An axis at a time: numpy is slow over a short last axis.
        shifted = np.add(pattern.T[:, None, :], rng.random(corner.shape).T[:, :, None], order="C")
        flat = np.add(corner.T[:, :, None], side * (shifted - (shifted >= 1)), order="C").reshape(space.dim, -1)
        trials.append(_back_to_sphere(flat, face) if space.spherical else np.stack(list(flat), axis=1))
    return np.concatenate(trials), side**space.dim / (per_cell * kept_share)


def _extent(points: Array) -> float:
    return max(float(np.ptp(column)) for column in points.T)


def _cells(points: Array, side: float) -> Array:
    """The low corners of the occupied cells and of those up to two cells away."""
    origin = np.array([column.min() for column in points.T]) - 2 * side
    strides = 2 ** (20 * np.arange(points.shape[1]))
    keys = np.zeros(len(points), np.int64)
    for column, low, stride in zip(points.T, origin, strides, strict=True):
        keys += np.maximum(((column - low) / side).astype(np.int64), 2) * stride
    keys = _distinct(keys)
    for stride in strides:
        keys = _distinct((keys[:, None] + stride * np.arange(-2, 3)).ravel())
    return origin + side * (keys[:, None] // strides % 2**20)


def _distinct(keys: Array) -> Array:
    keys = np.sort(keys)
    return keys[np.concatenate([[True], keys[1:] != keys[:-1]])]


def _cube_faces(vectors: Array, margin: float) -> dict[int, Array]:
    """The points that bear on each face of a cube, in the equal-area projection about its middle."""
    if 1.3 * margin >= 1:  # the cells around a face's middle already span it
        return dict.fromkeys(range(6), np.zeros((1, 2)))
    charts = {}
    for face in range(6):
        axis, sign = face % 3, 1 - 2 * (face // 3)
        height = sign * vectors[:, axis]
        near = np.flatnonzero(height > math.cos(_FACE_RADIUS + margin))
        across = [vectors[:, (axis + step) % 3][near] for step in (1, 2)]
        height = height[near]
        on_face = np.maximum(np.abs(across[0]), np.abs(across[1])) < height + 1.5 * margin
        if on_face.any():
            stretch = np.sqrt(2 / (1 + height[on_face]))
            charts[face] = np.stack([values[on_face] * stretch for values in across]).T
    return charts


def _back_to_sphere(flat: Array, face: int) -> Array:
    axis, sign = face % 3, 1 - 2 * (face // 3)
    radius2 = np.minimum(flat[0] ** 2 + flat[1] ** 2, 2.0)
    height, across = 1 - radius2 / 2, flat * np.sqrt(1 - radius2 / 4)
    vectors = np.empty((len(height), 3))
    for step, column in enumerate([sign * height, *across]):
        vectors[:, (axis + step) % 3] = column
    return vectors.compress(np.maximum(*np.abs(across)) < height, axis=0)
