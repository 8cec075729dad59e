"""Quick proofs that a position lies well inside a set of points, or well outside their hull.

Most positions are one or the other, which spares them a search for their Delaunay simplex.
"""

import itertools
import math

import numpy as np

from skysmooth.arrays import Array, dots, plain
from skysmooth.compiled import compiled
from skysmooth.geometry.space import Space, east_north

MOST_CELLS, CELLS_PER_POINT = 2**24, 24
CAP = 0.5  # on the sphere, a chart takes the points whose cosine from its centre is above this
WIDEST_BALL = 0.1  # in radians; wider ones would run off a chart


class Interior:
    """Where no empty ball of `radius` can cover a position, so that its Delaunay simplex is shorter than two radii.

    The cells of a raster are so small that such a ball holds the whole block of three a side about its centre.
    A position is inside if no block near it is empty. Charts of the sphere are stereographic: they shrink nothing.
    """

    def __init__(self, points: Array, space: Space, radius: float) -> None:
        points, self.space = plain(points), space
        mean = points[:: len(points) // 1000 + 1].mean(axis=0)
        self.centre: Array | None = None  # on the sphere, of the one chart that holds all points, if there is one
        if space.spherical and mean.any() and dots(points, mean := mean / np.linalg.norm(mean)).min() > CAP:
            self.centre = mean
        if not space.spherical:
            charts = [np.zeros((0, 3))]
        else:
            centres = [*np.eye(3), *-np.eye(3)] if self.centre is None else [self.centre]
            charts = [np.stack([*east_north(centre), centre]) for centre in centres if radius < WIDEST_BALL]
        rasters = (_Raster(points, space.dim, axes, radius) for axes in charts)
        self.rasters = [raster for raster in rasters if raster.occupied.any()]
        self._inner: dict[float, list[Array]] = {}
        self.normals, self.offsets = self._walls(points.take(np.flatnonzero(~self.holds(points)), axis=0))

    def holds(self, positions: Array, clearance: float = 0.0) -> Array:
        """True where all within `clearance` of a position is certainly inside. False says nothing."""
        if clearance not in self._inner:
            self._inner[clearance] = [raster.inner(clearance) for raster in self.rasters]
        held = np.zeros(len(positions), bool)
        for raster, inner in zip(self.rasters, self._inner[clearance], strict=True):
            held |= inner.take(raster.cells_of(positions))
        return held

    def past_hull(self, positions: Array) -> Array:
        """A distance that each position at least keeps from the hull. Zero says nothing."""
        rounding = 1e-12 * (np.abs(self.offsets).max(initial=0.0) + self.space.spherical)
        heights = np.einsum("wi,ip->wp", self.normals, np.ascontiguousarray(positions.T))
        heights -= (self.offsets + rounding)[:, None]
        return heights.max(axis=0, initial=0.0)

    def _walls(self, rim: Array) -> tuple[Array, Array]:
        """The unit normals and the offsets of some planes that have all points behind them."""
        dim = self.space.dim
        steps = range(-3, 4) if dim == 2 else range(-1, 2)
        directions = np.array([step for step in itertools.product(steps, repeat=dim) if math.gcd(*step) == 1], float)
        if not self.space.spherical:
            normals = directions / np.linalg.norm(directions, axis=1, keepdims=True)
            return normals, np.array([(rim @ normal).max() for normal in normals])
        if self.centre is None:
            return np.zeros((0, 3)), np.zeros(0)
        outwards, on_plane = directions @ np.stack(east_north(self.centre)), rim / (rim @ self.centre)[:, None]
        normals = outwards - np.outer([(on_plane @ outward).max() for outward in outwards], self.centre)
        return normals / np.linalg.norm(normals, axis=1, keepdims=True), np.zeros(len(normals))


class _Raster:
    """Which cells of a chart hold a point. `axes` are east, north and the centre, or none for flat space."""

    def __init__(self, points: Array, dim: int, axes: Array, radius: float) -> None:
        self.axes, self.radius, self.side = axes, radius, 0.999 * radius / (2 * dim**0.5)
        seen = points[:: len(points) // 5000 + 1]  # a point beyond the raster only makes it claim less
        if len(axes):
            local = axes @ seen.T
            local = local[:, local[2] > CAP]
            flat = 2 * local[:2] / (1 + local[2])
        else:
            flat = np.ascontiguousarray(seen.T)
        self.low = flat.min(axis=1, initial=np.inf) - 4 * self.side
        sides = np.maximum((flat.max(axis=1, initial=-np.inf) - self.low) / self.side, 0) + 4
        is_worthwhile = flat.size and math.prod(sides) < min(CELLS_PER_POINT * len(points), MOST_CELLS)
        self.occupied = np.zeros(sides.astype(np.int64) if is_worthwhile else (1,) * dim, bool)
        if is_worthwhile:
            self.occupied.ravel()[self.cells_of(points)] = True
            self.occupied.flat[0] = False

    def cells_of(self, positions: Array) -> Array:
        """Flat indices. What lies off the raster falls in cell 0, which is never inside."""
        cells, shape = np.empty(len(positions), np.int64), np.array(self.occupied.shape, np.int64)
        _locate(plain(positions), self.axes, self.low, 1 / self.side, shape, cells)
        return cells

    def inner(self, clearance: float) -> Array:
        stretch = 1.0
        if len(self.axes):
            corner = np.maximum(np.abs(self.low), np.abs(self.low + self.side * np.array(self.occupied.shape)))
            stretch += float(corner @ corner) / 4
        empty_blocks = ~_grown(self.occupied, 1, False)
        return ~_grown(empty_blocks, math.ceil((self.radius + clearance) * stretch / self.side), True).ravel()


def _grown(cells: Array, steps: int, beyond: bool) -> Array:
    """True within `steps` of a true cell along every axis. `beyond` is what lies past the array's ends."""
    cells = cells.copy()
    for axis in range(cells.ndim):
        line, done = np.moveaxis(cells, axis, 0), 0
        while done < min(steps, len(line)):
            step = min(done + 1, steps - done)
            line[step:] |= line[:-step].copy(order="K")
            line[:-step] |= line[step:].copy(order="K")
            done += step
        line[:steps] |= beyond
        line[-steps:] |= beyond
    return cells


@compiled
def _locate(positions: Array, axes: Array, low: Array, per_length: float, shape: Array, cells: Array) -> None:
    for i in range(len(positions)):
        cell, is_on, scale = 0, True, 1.0
        if len(axes):
            scale = 2 / (1 + axes[2, 0] * positions[i, 0] + axes[2, 1] * positions[i, 1] + axes[2, 2] * positions[i, 2])
        for axis in range(len(shape)):
            along = positions[i, axis]
            if len(axes):
                along = axes[axis, 0] * positions[i, 0] + axes[axis, 1] * positions[i, 1]
                along = scale * (along + axes[axis, 2] * positions[i, 2])
            place = (along - low[axis]) * per_length
            is_on &= (place >= 0) & (place < shape[axis]) & (scale < 4)
            cell = cell * shape[axis] + np.int64(place if is_on else 0.0)
        cells[i] = cell if is_on else 0
