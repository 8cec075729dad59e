"""A close bound on a set of positions: the space between pairs of parallel planes."""

from dataclasses import dataclass

import numpy as np

from skysmooth.arrays import Array, spread
from skysmooth.geometry.space import Space, east_north

_TRIAL_ANGLES = np.pi * np.arange(90) / 90


@dataclass(frozen=True, eq=False)
class Slabs:
    """The positions whose height along each unit normal lies between `low` and `high`."""

    normals: Array
    low: Array
    high: Array

    @classmethod
    def around(cls, positions: Array, space: Space, margin: float) -> "Slabs":
        """They hold all that is within `margin` of a finite position."""
        positions = positions.compress(np.isfinite(positions[:, 0]), axis=0)
        normals = np.eye(positions.shape[1])
        some = positions.take(spread(len(positions), 500), axis=0)
        if space.spherical and (middle := some.sum(axis=0)).any():  # a box along x, y and z would hold twice the area
            middle = middle / np.linalg.norm(middle)
            angles = _snug_angles(np.einsum("ai,pi->ap", np.stack(east_north(middle)), some))
            normals = np.vstack([middle, np.stack([np.cos(angles), np.sin(angles)], axis=1) @ east_north(middle)])
        heights = _heights(normals, positions)
        border = margin * (1 + 1e-9) + 1e-15 * np.abs(heights).max(initial=0.0)
        return cls(normals, heights.min(axis=1, initial=np.inf) - border, heights.max(axis=1, initial=-np.inf) + border)

    def hold(self, positions: Array) -> Array:
        heights = _heights(self.normals, positions)
        return np.logical_and.reduce((heights >= self.low[:, None]) & (heights <= self.high[:, None]), axis=0)


def _heights(normals: Array, positions: Array) -> Array:
    return np.einsum("ni,ip->np", normals, np.ascontiguousarray(positions.T))


def _snug_angles(flat: Array) -> Array:
    """The directions across the sides of a small parallelogram around (2, n) points, and those between them."""
    widths = np.ptp(np.cos(_TRIAL_ANGLES)[:, None] * flat[0] + np.sin(_TRIAL_ANGLES)[:, None] * flat[1], axis=1)
    first = _TRIAL_ANGLES[widths.argmin()]
    second = _TRIAL_ANGLES[(np.abs(np.sin(_TRIAL_ANGLES - first)) / (widths + 1e-300)).argmax()]
    return np.array([first, second, (first + second) / 2, (first + second + np.pi) / 2])


EVERYWHERE = Slabs(np.zeros((0, 3)), np.zeros(0), np.zeros(0))
