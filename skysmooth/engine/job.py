"""One pass over some targets: mask, weigh, reduce. It is the same in memory, in a tile and on a cluster."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from skysmooth.arrays import Array, norms, ratio
from skysmooth.engine.estimator import Estimator, Reduced, poisson_noise, row_offsets, squared_distances
from skysmooth.engine.local_density import LocalDensity
from skysmooth.engine.scatter import Neighborhood, Scatter
from skysmooth.engine.total_error import total_error, variance_terms
from skysmooth.geometry.footprint import Footprint
from skysmooth.interpolators.base import Interpolator, blocks_for, weigher
from skysmooth.interpolators.rows import WeightRows
from skysmooth.interpolators.sources import Sources


@dataclass(frozen=True, eq=False)
class Piece:
    """Layers at some pixels, and the items that the job asks for, one for each entry of their rows.

    The items are `pixel`, `source` (in the sources at hand), `row` (in the input), `offset`, `weight`, `response` (to
    a model of the field), `influence` (of a small change), and the terms of the error: `noise` (the influence times
    the source's error), `steady` and `own`. Where components mix, each item from `response` on has one for each.
    """

    pixels: Array
    layers: dict[str, Array]
    entries: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Job:
    """What to compute.

    Attributes:
        footprint: outside which the map is undefined, if anywhere.
        long_link: a link longer than this is checked for crossing a gap in the footprint.
        entries: which of a `Piece`'s items to keep.
        column: the value whose error `noise` holds.
        neighborhood: how the field's scatter is found, if the job is to give total errors.
    """

    method: Interpolator
    estimator: Estimator
    footprint: Footprint | None
    long_link: float
    density: LocalDensity | None = None
    entries: tuple[str, ...] = ()
    column: int = 0
    neighborhood: Neighborhood | None = None

    @property
    def further(self) -> float:
        """How far beyond a row's own sources its total error looks."""
        return 2 * self.neighborhood.radius if self.neighborhood else 0.0


class Worker:
    """A job made ready for one set of sources. `margin` is how far around the targets they are complete."""

    def __init__(self, job: Job, sources: Sources, margin: float = np.inf) -> None:
        self.job, self.sources, self.margin = job, sources, margin - job.further
        self.scatter = Scatter(sources, job.neighborhood) if job.neighborhood else None
        self.weigh, self.reduce = (
            weigher(job.method, sources),
            job.estimator.prepare(sources, job.method, job.footprint),
        )
        self.index = sources.index
        self.is_windowed = job.method.reach(sources.space) is not None
        self.fused = None if job.entries else job.estimator.fused(job.method, sources)

    def run(self, pixels: Array, targets: Array, groups: Array) -> tuple[list[Piece], Array]:
        """The pieces, and the pixels whose rows might change with sources beyond the margin."""
        job = self.job
        admitted = np.isfinite(targets[:, 0])
        if job.footprint is not None:
            admitted[admitted] = job.footprint.admits(targets if admitted.all() else targets.compress(admitted, axis=0))
        if not admitted.all():
            pixels, targets, groups = pixels[admitted], targets.compress(admitted, axis=0), groups[admitted]
        pieces, defined, pending = self._fused(pixels, targets) if self.fused else self._by_rows(pixels, targets)
        if job.density is not None:
            wanted = defined if self.is_windowed and not job.entries and not defined.all() else slice(None)
            in_window = pieces[0].layers["NSRC"] if self.fused and pieces else None
            layers = job.density.layers(self.index, targets[wanted], groups[wanted], in_window)
            pieces.append(Piece(pixels[wanted], layers, {}))
        return pieces, pixels[pending]

    def _fused(self, pixels: Array, targets: Array) -> tuple[list[Piece], Array, Array]:
        assert self.fused is not None
        layers = self.fused(targets, self.scatter)
        defined = layers["NSRC"] > 0
        kept: slice | Array = slice(None) if defined.all() else defined
        piece = Piece(pixels[kept], {name: layer[kept] for name, layer in layers.items()}, {})
        return [piece] if defined.any() else [], defined, np.zeros(len(pixels), bool)

    def _by_rows(self, pixels: Array, targets: Array) -> tuple[list[Piece], Array, Array]:
        """The pieces, and which targets are defined and which pending."""
        pieces, pending, defined = [], np.zeros(len(pixels), bool), np.zeros(len(pixels), bool)
        for block in blocks_for(self.job.method, self.sources, targets):
            rows = self.weigh(targets[block])
            if self.job.method.bridges_gaps:  # the test for gaps and the layers both need them
                rows = replace(rows, squares=squared_distances(rows, targets[block], self.sources))
            if self.margin < np.inf and not self.is_windowed:
                pending[block] = self._reach(rows, targets[block]) > self.margin
            defined[block] = kept = ~pending[block] & self._defined(rows, targets[block])
            if kept.all():
                pieces.append(self._piece(rows, pixels[block], targets[block]))
            elif kept.any():
                pieces.append(self._piece(rows.take(kept), pixels[block][kept], targets[block][kept]))
        return joined(pieces), defined, pending

    def _reach(self, rows: WeightRows, targets: Array) -> Array:
        if rows.reach is not None:
            return rows.reach
        return np.sqrt(rows.reduce(np.maximum, squared_distances(rows, targets, self.sources), np.inf))

    def _defined(self, rows: WeightRows, targets: Array) -> Array:
        job = self.job
        defined = (rows.lengths > 0) | job.method.always_defined
        if not job.method.always_defined and not rows.weights.all():
            defined = rows.total(rows.weights != 0) > 0
        if job.method.bridges_gaps and job.footprint is not None:
            long = np.flatnonzero(squared_distances(rows, targets, self.sources) > job.long_link**2)
            row = np.searchsorted(rows.starts, long, "right") - 1
            for share in (0.25, 0.5, 0.75) if len(long) else ():
                between = (1 - share) * targets[row] + share * self.sources.positions[rows.indices[long]]
                if self.sources.space.spherical:
                    between /= norms(between)[:, None]
                defined[row[~job.footprint.admits(between)]] = False
        return defined

    def _piece(self, rows: WeightRows, pixels: Array, targets: Array) -> Piece:
        reduced = self.reduce(rows, targets)
        layers = reduced.layers
        if self.job.estimator.tpoisson:
            normalized = self.job.method.properties.normalized
            layers["TPOISSON"] = poisson_noise(reduced.rows, self.sources, layers, normalized=normalized)
        if self.scatter and not self.job.entries and "TOTALERR" not in layers:
            variances = self._terms(reduced, by_entry=False)
            layers["TOTALERR"] = total_error(variances, layers["TSIGMA"], self.job.estimator.pools_noise)
        return Piece(pixels, layers, self._entries(reduced, pixels, targets) if self.job.entries else {})

    def _terms(self, reduced: Reduced, *, by_entry: bool) -> Array:
        assert self.scatter is not None
        influence = reduced.rows.weights if reduced.influence is None else reduced.influence
        return variance_terms(reduced.rows, influence, reduced.gain, self.job.method, self.scatter, by_entry=by_entry)

    def _entries(self, reduced: Reduced, pixels: Array, targets: Array) -> dict[str, Array]:
        rows, sources, column = reduced.rows, self.sources, self.job.column
        influence = rows.weights if reduced.influence is None else reduced.influence
        mixing: Callable[[], Any] = cache(lambda: reduced.mixing() if callable(reduced.mixing) else reduced.mixing)
        terms = cache(lambda: self._terms(reduced, by_entry=True))

        def noise() -> Array:
            if reduced.mixing is None:
                return influence * np.sqrt(sources.variances[rows.indices, column])
            return mixing()[:, column] * np.sqrt(sources.variances[rows.indices].mean(axis=1, keepdims=True))

        def term(which: int) -> Array:
            if reduced.mixing is None:
                return terms()[which, :, column]
            return mixing()[:, column] * ratio(terms()[which], influence[:, None], 0.0)

        items: dict[str, Callable[[], Array]] = {
            "pixel": lambda: rows.each(pixels),
            "source": lambda: rows.indices,
            "row": lambda: sources.rows[rows.indices],
            "weight": lambda: rows.weights,
            "response": lambda: rows.weights if reduced.mixing is None else mixing(),
            "influence": lambda: influence if reduced.mixing is None else mixing(),
            "noise": noise,
            "steady": lambda: term(0),
            "own": lambda: term(1),
            "offset": lambda: row_offsets(rows, targets, sources),
        }
        kept: slice | Array = slice(None) if rows.weights.all() else rows.weights != 0
        return {name: items[name]()[kept] for name in self.job.entries}


def joined(pieces: list[Piece]) -> list[Piece]:
    """Pieces with the same layers, as one."""
    if len(pieces) < 2:
        return pieces
    layers, entries = (
        {name: np.concatenate([getattr(piece, part)[name] for piece in pieces]) for name in getattr(pieces[0], part)}
        for part in ("layers", "entries")
    )
    return [Piece(np.concatenate([piece.pixels for piece in pieces]), layers, entries)]
