"""The area that a catalogue covers: given by a mask, or estimated from the sources."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from skysmooth.arrays import Array, spread
from skysmooth.errors import InputError, warn
from skysmooth.geometry.cover import trial_points
from skysmooth.geometry.frames import Frame, Transformer
from skysmooth.geometry.grids.image import Image
from skysmooth.geometry.interior import Interior
from skysmooth.geometry.search.neighbors import NeighborIndex
from skysmooth.geometry.space import Space
from skysmooth.geometry.triangulation.coordinates import barycentric
from skysmooth.parallel import in_threads, slices

SPACING_NEIGHBORS = 24
STRAYS = 7  # this many isolated sources cannot pass for a sparse field
# In source spacings, for 1, 2 and 3 dimensions:
LONGEST_LINK = (20.0, 8.0, 5.0)  # random sources all but never leave a wider gap
HALO = (
    0.5,
    0.42,
    0.42,
)  # makes up, on average, for the area between the outermost sources and a straight edge
MARGIN = (6.0, 2.0, 1.5)  # takes in all but 1e-4 of that edge


@dataclass(frozen=True, eq=False)
class Probes:
    """Positions spread uniformly over a footprint, and its area."""

    positions: Array
    area: float


class Footprint(ABC):
    generosity = 0.0  # about how far `admits` reaches past the edge

    @abstractmethod
    def contains(self, positions: Array) -> Array:
        """The best guess, right on average: for areas and averages."""

    def admits(self, positions: Array) -> Array:
        """A generous guess: where a map may be defined."""
        return self.contains(positions)

    def surrounds(self, positions: Array, distance: float, space: Space) -> Array:
        """Whether the footprint goes on for that distance each way."""
        steps = np.vstack([np.eye(space.dim), -np.eye(space.dim)]) * (distance + self.generosity)
        around = space.moved(positions[:, None], steps).reshape(-1, positions.shape[1])
        return np.logical_and.reduce(self.admits(around).reshape(len(positions), len(steps)), axis=1)

    @abstractmethod
    def probes(self, count: int, rng: np.random.Generator, threads: int | None = None) -> Probes: ...


class Spacing:
    """The mean distance between sources: around each, and over the catalogue."""

    def __init__(self, index: NeighborIndex, fallback: float) -> None:
        self.index, self.fallback = index, fallback
        sampled = np.sort(self._measure(index.order[spread(len(index), 4000)]))
        self.typical = float(np.median(sampled))
        self.widest = max(1.25 * float(sampled[max(len(sampled) - 1 - STRAYS, len(sampled) // 2)]), self.typical)

    def around(self, sources: Array) -> Array:
        distinct, back = np.unique(sources, return_inverse=True)
        return np.clip(self._measure(distinct), self.typical, self.widest)[back.reshape(sources.shape)]

    def _measure(self, sources: Array) -> Array:
        k = min(SPACING_NEIGHBORS, len(self.index) - 1)
        if k == 0:
            return np.full(len(sources), self.fallback)
        space = self.index.space
        return (space.ball(self.index.kth_distance(self.index.positions[sources], k + 1)) / k) ** (1 / space.dim)


class SourceFootprint(Footprint):
    """The Delaunay simplices that bridge no gap, and a thin halo around each source.

    Gaps are judged against the local spacing, so a sparse field next to a dense one is not a hole.
    """

    def __init__(self, spacing: Spacing) -> None:
        self.spacing, self.index, self.space = spacing, spacing.index, spacing.index.space
        self._salt = np.zeros(len(self.index))  # either side of a tie will do
        self._link = LONGEST_LINK[self.space.dim - 1]
        # Where most sources are in clusters, their spacing says little of most of the area.
        self.generosity = MARGIN[self.space.dim - 1] * max(spacing.typical, spacing.widest / 2.2)
        self._interior = Interior(self.index.positions, self.space, self._link * spacing.typical / 2)

    def contains(self, positions: Array) -> Array:
        return self._covers(positions, HALO[self.space.dim - 1], HALO[self.space.dim - 1] * self.spacing.typical)

    def admits(self, positions: Array) -> Array:
        return self._covers(positions, MARGIN[self.space.dim - 1], self.generosity)

    def surrounds(self, positions: Array, distance: float, space: Space) -> Array:
        surrounded = self._interior.holds(positions, distance + self.generosity)
        surrounded[~surrounded] = super().surrounds(positions[~surrounded], distance, space)
        return surrounded

    def probes(self, count: int, rng: np.random.Generator, threads: int | None = None) -> Probes:
        # A large catalogue's cover needs only a point from each leaf of its tree.
        slack = self._farthest * (len(self.index) > 50_000)
        points, margin = self.index.representatives(float(self.space.chord(slack))), self._farthest + slack
        trials, each = trial_points(points, self.space, margin, 5 * count // 4, rng)
        inside = self._contains_many(trials, threads)
        if inside.sum() < 0.6 * count:
            more = int(count * len(trials) / max(inside.sum(), len(trials) / 30))
            trials, each = trial_points(points, self.space, margin, more, rng)
            inside = self._contains_many(trials, threads)
        if not inside.any():  # the footprint is a few specks, far apart
            halo = self.space.ball(HALO[self.space.dim - 1] * self.spacing.typical)
            return Probes(self.index.positions[spread(len(self.index), count)], float(len(self.index) * halo))
        kept = trials[inside]
        return Probes(kept[spread(len(kept), count)], min(each * len(kept), self._whole_space))

    @property
    def _whole_space(self) -> float:
        return 4 * np.pi if self.space.spherical else np.inf

    @property
    def _farthest(self) -> float:
        """No position in a simplex is farther from a corner than this."""
        return (0.5, 0.58, 0.62)[self.space.dim - 1] * self._link * self.spacing.widest

    def _contains_many(self, positions: Array, threads: int | None) -> Array:
        parts = [positions[part] for part in slices(len(positions), 32768)]
        return np.concatenate([np.zeros(0, bool), *in_threads(self.contains, parts, threads)])

    def _covers(self, positions: Array, halo: float, least: float) -> Array:
        """The cheap tests come first, and each passes on only what it cannot decide."""
        covered = self._interior.holds(positions)
        open_ = np.flatnonzero(~covered)
        open_ = open_[~self._interior.excludes(positions.take(open_, axis=0), max(least, halo * self.spacing.widest))]
        if len(open_):
            covered[open_] = self._covers_rim(positions.take(open_, axis=0), halo, least)
        return covered

    def _covers_rim(self, positions: Array, halo: float, least: float) -> Array:
        spacing = self.spacing
        nearest, distances = self.index.nearest(positions)
        covered = distances <= least
        open_ = np.flatnonzero(~covered & (distances <= self._farthest))
        in_hull = open_[~self._interior.excludes(positions.take(open_, axis=0), 0.0)]
        if len(in_hull) and len(self.index) > self.space.dim:
            covered[in_hull] = self._in_short_simplex(positions[in_hull])
            open_ = open_[~covered[open_]]
        open_ = open_[distances[open_] <= halo * spacing.widest]
        covered[open_] = distances[open_] <= halo * spacing.around(nearest[open_])
        return covered

    def _in_short_simplex(self, positions: Array) -> Array:
        starts, indices, _, _ = barycentric(self.index, positions, self._salt, horizon=self._link * self.spacing.widest)
        short = np.diff(starts) > 0
        found = np.flatnonzero(short)
        # A target on an edge has fewer corners: repeat the last.
        corners = indices[np.minimum(starts[found, None] + np.arange(self.space.dim + 1), starts[found + 1, None] - 1)]
        points = self.index.positions[corners]
        ends = np.triu_indices(self.space.dim + 1, 1)
        needed = self.space.distance(points[:, ends[0]], points[:, ends[1]]).max(axis=1, initial=0.0) / self._link
        allowed = np.full(len(found), self.spacing.typical)
        doubtful = (needed > self.spacing.typical) & (needed <= self.spacing.widest)
        allowed[doubtful] = self.spacing.around(corners[doubtful]).max(axis=1, initial=0.0)
        short[found] = needed <= allowed
        return short


class MaskFootprint(Footprint):
    """The pixels of a mask that are finite and not zero."""

    def __init__(self, mask: Image, frame: Frame | None) -> None:
        self.grid, self.frame = mask.grid.with_default_frame(frame), frame
        first, *others = mask.data.reshape(-1, self.grid.size)
        self.open = np.isfinite(first) & (first != 0)
        if any((self.open != (np.isfinite(plane) & (plane != 0))).any() for plane in others):
            warn(
                "the mask is a cube whose planes differ, and only the first is used. Give one plane to choose another."
            )
        if not self.open.any():
            raise InputError("the mask is zero everywhere. It must be non-zero where the survey looked.")
        self._to_grid = Transformer(frame, self.grid.frame)

    def contains(self, positions: Array) -> Array:
        return self.grid._open_pixel_at(self._to_grid(positions), self.open) >= 0

    def probes(self, count: int, rng: np.random.Generator, threads: int | None = None) -> Probes:
        positions, area = self.grid._sample(self.open, count, rng)
        positions = Transformer(self.grid.frame, self.frame)(positions)
        return Probes(positions[np.isfinite(positions).all(axis=1)], area)
