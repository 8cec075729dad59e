"""The area that a catalogue covers: given by a mask, or estimated from the sources."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from skysmooth.arrays import Array, spread
from skysmooth.errors import InputError, warn
from skysmooth.geometry.cover import trial_points
from skysmooth.geometry.frames import Frame, Transformer
from skysmooth.geometry.grids.image import Image
from skysmooth.geometry.interior import Interior
from skysmooth.geometry.rim_mesh import WIDEST, RimMesh
from skysmooth.geometry.search.neighbors import NeighborIndex
from skysmooth.geometry.space import Space
from skysmooth.geometry.triangulation.coordinates import barycentric
from skysmooth.parallel import in_threads, slices

SPACING_NEIGHBORS = 24
STRAYS = 7  # this many isolated sources cannot pass for a sparse field
STRAY_CONTRAST = 3.0  # nor can any whose spacing is this many times that of most of their own neighbours
SLIVER = 4.0  # in the widest spacings: a search may give up on a triangle whose circle is wider, so it is asked
VOID = 1.8  # in horizons: it gives up only in an empty ball of twice that radius, which a chart may distort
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

    def surely_holds(self, positions: Array, radius: float) -> Array:
        """True where a quick proof shows that a whole ball lies inside. False says nothing."""
        return np.zeros(len(positions), bool)

    @property
    def meshed(self) -> "Footprint":
        """The same footprint, at a cost that pays if it is asked of many more positions than it has sources."""
        return self

    def surrounds(self, positions: Array, distance: float, space: Space) -> Array:
        """Whether the footprint goes on for that distance each way."""
        surrounded = self.surely_holds(positions, distance + self.generosity)
        steps = np.vstack([np.eye(space.dim), -np.eye(space.dim)]) * (distance + self.generosity)
        around = space.moved(positions[~surrounded, None], steps).reshape(-1, positions.shape[1])
        surrounded[~surrounded] = np.logical_and.reduce(self.admits(around).reshape(-1, len(steps)), axis=1)
        return surrounded

    @abstractmethod
    def probes(self, count: int, rng: np.random.Generator, threads: int | None = None) -> Probes: ...

    def quick_probes(self, count: int, rng: np.random.Generator, threads: int | None = None) -> Probes:
        """As good as `probes`, but free to change between releases: no default or normalisation hangs on them."""
        return self.probes(count, rng, threads)


class Spacing:
    """The mean distance between sources: around each, and over the catalogue."""

    def __init__(self, index: NeighborIndex, fallback: float) -> None:
        self.index, self.fallback = index, fallback
        sources = index.order[spread(len(index), 4000)]
        spacings = self._measure(sources)
        self.typical = float(np.median(spacings))
        sparser_half = np.argsort(spacings)[len(sources) // 2 :][::-1]
        candidates = sparser_half[min(STRAYS, len(sparser_half) - 1) :]
        self.widest = max(1.25 * self._first_in_a_field(sources[candidates], spacings[candidates]), self.typical)

    def _first_in_a_field(self, sources: Array, spacings: Array) -> float:
        """A stray's neighbours lie far off, in a real field, so its spacing is the way there and is not theirs."""
        for part in slices(len(sources), 16):
            if spacings[part][0] > STRAY_CONTRAST * self.typical:
                neighbors = self.index.k_nearest(self.index.positions[sources[part]], SPACING_NEIGHBORS + 1)[0]
                theirs = np.quantile(self._measure(neighbors.ravel()).reshape(neighbors.shape), 0.25, axis=1)
                alike = spacings[part] <= STRAY_CONTRAST * np.maximum(theirs, self.typical)
                if not alike.any():
                    continue
                return float(spacings[part][alike][0])
            return float(spacings[part][0])
        return self.typical

    def around(self, sources: Array) -> Array:
        distinct, back = np.unique(sources, return_inverse=True)
        own = self._measure(distinct)
        own[own > STRAY_CONTRAST * self.widest] = self.typical  # strays span no field between them
        return np.clip(own, self.typical, self.widest)[back.reshape(sources.shape)]

    def _measure(self, sources: Array) -> Array:
        k = min(SPACING_NEIGHBORS, len(self.index) - 1)
        if k == 0:
            return np.full(len(sources), self.fallback)
        space = self.index.space
        return (space.ball(self.index.kth_distance(self.index.positions[sources], k + 1)) / k) ** (1 / space.dim)


class SourceFootprint(Footprint):
    """The Delaunay simplices that bridge no gap, and a thin halo around each source.

    Gaps are judged against the local spacing, so a sparse field next to a dense one is not a hole.

    In a sliver on the hull a shared search can go either way, by the positions that came before. So each position is
    searched for alone, and tiles agree with a whole map. Only `probes` keeps the search that default scales rest on.
    """

    def __init__(self, spacing: Spacing) -> None:
        self.spacing, self.index, self.space = spacing, spacing.index, spacing.index.space
        self._salt = np.zeros(len(self.index))  # either side of a tie will do
        self._link = LONGEST_LINK[self.space.dim - 1]
        # Where most sources are in clusters, their spacing says little of most of the area.
        self.generosity = MARGIN[self.space.dim - 1] * max(spacing.typical, spacing.widest / 2.2)

    @cached_property
    def _interior(self) -> Interior:
        return Interior(self.index.positions, self.space, self._link * self.spacing.typical / 2)

    @cached_property
    def meshed(self) -> Footprint:
        from scipy.spatial import QhullError

        centre = self._interior.centre
        is_small = centre is not None and (self.index.positions @ centre).min() > math.cos(WIDEST)
        if self.space.dim != 2 or (self.space.spherical and not is_small):
            return self
        radius, widest = self._link * self.spacing.typical / 2, SLIVER * self.spacing.widest
        try:
            mesh = RimMesh(self.index.positions, self._interior, radius, self._is_short, widest, VOID * self._horizon)
        except QhullError:
            return self
        return _MeshedFootprint(self, mesh)

    def contains(self, positions: Array) -> Array:
        return self._covers_quickly(positions, *self._halo)

    def admits(self, positions: Array) -> Array:
        return self._covers_quickly(positions, MARGIN[self.space.dim - 1], self.generosity)

    def surely_holds(self, positions: Array, radius: float) -> Array:
        return self._interior.holds(positions, radius)

    def probes(self, count: int, rng: np.random.Generator, threads: int | None = None) -> Probes:
        covers = partial(self._covers, halo=self._halo[0], least=self._halo[1])

        def contains(trials: Array) -> Array:
            parts = [trials[part] for part in slices(len(trials), 4096)]
            return np.concatenate([np.zeros(0, bool), *in_threads(covers, parts, threads)])

        return self._probes(count, rng, contains, math.inf)

    def quick_probes(self, count: int, rng: np.random.Generator, threads: int | None = None) -> Probes:
        return self._probes(count, rng, self.contains, self._likely_area)

    def _probes(self, count: int, rng: np.random.Generator, contains: Callable[[Array], Array], guess: float) -> Probes:
        """A guess at the area spares a second round of trials."""
        # A large catalogue's cover needs only a point from each leaf of its tree.
        slack = self._farthest * (len(self.index) > 50_000)
        points, margin = self.index.representatives(float(self.space.chord(slack))), self._farthest + slack
        trials, each = trial_points(points, self.space, margin, 5 * count // 4, rng, guess)
        inside = contains(trials)
        if inside.sum() < 0.6 * count:
            more = int(count * len(trials) / max(inside.sum(), len(trials) / 30))
            trials, each = trial_points(points, self.space, margin, more, rng)
            inside = contains(trials)
        if not inside.any():  # the footprint is a few specks, far apart
            halo = self.space.ball(self._halo[1])
            return Probes(self.index.positions[spread(len(self.index), count)], float(len(self.index) * halo))
        kept = np.flatnonzero(inside)
        return Probes(trials.take(kept[spread(len(kept), count)], axis=0), min(each * len(kept), self._whole_space))

    @property
    def _halo(self) -> tuple[float, float]:
        """In local spacings, and the least that it is as a length."""
        return HALO[self.space.dim - 1], HALO[self.space.dim - 1] * self.spacing.typical

    @property
    def _likely_area(self) -> float:
        return 1.25 * len(self.index) * self.spacing.typical**self.space.dim

    @property
    def _whole_space(self) -> float:
        return 4 * np.pi if self.space.spherical else np.inf

    @property
    def _horizon(self) -> float:
        return self._link * self.spacing.widest

    @property
    def _farthest(self) -> float:
        """No position in a simplex is farther from a corner than this."""
        return (0.5, 0.58, 0.62)[self.space.dim - 1] * self._horizon

    def _covers_quickly(self, positions: Array, halo: float, least: float) -> Array:
        interior = self._interior
        covered = interior.holds(positions)
        open_ = np.flatnonzero(~covered)
        rim = positions.take(open_, axis=0)
        past_hull = interior.past_hull(rim)
        near = np.flatnonzero(~(past_hull > max(least, halo * self.spacing.widest)))
        if len(near):
            covered[open_[near]] = self._covers(rim.take(near, axis=0), halo, least, past_hull[near] <= 0, alone=True)
        return covered

    def _covers(
        self, positions: Array, halo: float, least: float, may_be_in_hull: Array | bool = True, alone: bool = False
    ) -> Array:
        """The cheap tests come first, and each passes on only what it cannot decide."""
        spacing = self.spacing
        nearest, distances = self.index.nearest(positions)
        covered = distances <= least
        open_ = np.flatnonzero(~covered & (distances <= self._farthest) & may_be_in_hull)
        if len(open_) and len(self.index) > self.space.dim:
            covered[open_] = self._in_short_simplex(positions.take(open_, axis=0), alone)
        open_ = np.flatnonzero(~covered & (distances <= halo * spacing.widest))
        if len(open_):
            covered[open_] = distances[open_] <= halo * spacing.around(nearest[open_])
        return covered

    def _in_short_simplex(self, positions: Array, alone: bool) -> Array:
        starts, indices, _, _ = barycentric(self.index, positions, self._salt, horizon=self._horizon, alone=alone)
        short = np.diff(starts) > 0
        found = np.flatnonzero(short)
        # A target on an edge has fewer corners: repeat the last.
        corners = indices[np.minimum(starts[found, None] + np.arange(self.space.dim + 1), starts[found + 1, None] - 1)]
        short[found] = self._is_short(corners)
        return short

    def _is_short(self, corners: Array) -> Array:
        edges = itertools.combinations(self.index.positions.take(corners.T, axis=0), 2)
        needed = np.max([self.space.distance(*ends) for ends in edges], axis=0) / self._link
        allowed = np.full(len(corners), self.spacing.typical)
        doubtful = (needed > self.spacing.typical) & (needed <= self.spacing.widest)
        allowed[doubtful] = self.spacing.around(corners[doubtful]).max(axis=1, initial=0.0)
        return needed <= allowed


class _MeshedFootprint(Footprint):
    def __init__(self, plain: SourceFootprint, mesh: RimMesh) -> None:
        self.plain, self.mesh, self.generosity = plain, mesh, plain.generosity

    def contains(self, positions: Array) -> Array:
        covered, in_sliver = self.mesh.locate(positions)
        open_, (halo, least) = np.flatnonzero(~covered), self.plain._halo
        covered[open_] = self.plain._covers(positions.take(open_, axis=0), halo, least, may_be_in_hull=False)
        open_ = np.flatnonzero(in_sliver & ~covered)
        covered[open_] = self.plain._covers(positions.take(open_, axis=0), halo, least, alone=True)
        return covered

    def admits(self, positions: Array) -> Array:
        return self.plain.admits(positions)

    def surely_holds(self, positions: Array, radius: float) -> Array:
        held = self.plain.surely_holds(positions, radius)
        held[~held] = self.mesh.holds(positions[~held], radius)
        return held

    def probes(self, count: int, rng: np.random.Generator, threads: int | None = None) -> Probes:
        return self.plain._probes(count, rng, self.contains, self.plain._likely_area)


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
