"""Runs a job tile by tile, each with the sources inside a margin around it.

Every row states how far away a source could still change it. Rows that reach past the margin, such as the
slivers along a triangulation's hull, are set aside; one sweep over the store then finds the sources that
they depend on. So a tiled map equals an untiled one for every method.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from skysmooth.arrays import Array, norms, spread
from skysmooth.engine import checkpoints
from skysmooth.engine.census import Census, SourceModel
from skysmooth.engine.executor import Executor
from skysmooth.engine.job import Job, Piece, Worker
from skysmooth.engine.memory import BASE_MEMORY, BYTES_PER_PIXEL, BYTES_PER_SOURCE, Resources
from skysmooth.engine.pages import PAGE_ROWS, Store
from skysmooth.engine.runner import GROUP, Runner, stretch_of
from skysmooth.geometry.grids.base import Grid
from skysmooth.interpolators.base import weigher
from skysmooth.interpolators.sources import Sources
from skysmooth.parallel import slices, tracked

log = logging.getLogger("skysmooth")
MOST_TARGETS = 2**17
MOST_SOURCES = 2**21


@dataclass(frozen=True, eq=False)
class _Shared:
    job: Job
    store: Store
    model: SourceModel
    margin: float

    def sources(self, records: Array) -> Sources:
        # A far source changes no certified row, and spares every method the case of no sources at all.
        return self.model.sources(
            **self.store.arrays(records if len(records) else self.store.read(self.store.pages[:1])[:1])
        )


@dataclass(frozen=True, eq=False)
class _Tile:
    path: Path
    pixels: Array
    targets: Array
    groups: Array


class TiledRunner(Runner):
    source_key = "row"

    def __init__(self, store: Store, census: Census, executor: Executor, resources: Resources) -> None:
        self.store, self.census, self.executor, self.resources = store, census, executor, resources

    def pieces(self, job: Job, grid: Grid, label: str | None) -> Iterator[Piece]:
        shared = _Shared(job, self.store, self.census.model, self._margin(job))
        memory = self.resources.bytes
        budget = max(memory - BASE_MEMORY - 0.65 * grid.size * BYTES_PER_PIXEL, memory / 8) / self.executor.threads
        most = int(np.clip(budget / (BYTES_PER_SOURCE + job.estimator.bytes_per_source), 4000, MOST_SOURCES))
        locate, stretches, key = (
            grid.locator(self.census.frame),
            self._plan(grid, shared.margin, most),
            self._key(shared),
        )

        def tiles() -> Iterator[_Tile]:
            for places in stretches:
                pixels, groups = stretch_of(grid, places)
                targets = locate(pixels)
                path = self.store.directory / f"tile-{checkpoints.fingerprint(key, pixels, targets)}.npz"
                if path.exists():
                    log.info("Resuming: finished tiles are kept from an earlier run.")
                yield _Tile(path, pixels, targets, groups)

        pending = []
        for path in self.executor.map(_run_tile, shared, tiles(), len(stretches), label, self.store.directory):
            pieces, left = _load_tile(path)
            pending.append(left)
            yield from pieces
        pixels = np.concatenate([np.zeros(0, np.int64), *pending])
        for part in slices(len(pixels), max(most // job.method.row_cost(self.census.space), 2**15)):
            yield from self._sweep(shared, pixels[part], locate(pixels[part]), most)

    def parts(self) -> Iterator[Sources]:
        for records in self.store.batches(np.arange(len(self.store.pages)), 256):
            yield self.census.model.sources(**self.store.arrays(records))

    def _margin(self, job: Job) -> float:
        census, space = self.census, self.census.space
        reach = job.method.reach(space)
        if reach is None:
            sparsest = census.spacing.widest**space.dim / census.thinning
            reach = float(space.radius_of((100 + 2 * getattr(job.method, "neighbors", 0)) * sparsest))
        return max(reach, job.density.most if job.density else 0.0)

    def _key(self, shared: _Shared) -> str:
        """Names a job by its settings and by what it does to the sample, which also catches a changed window
        function.
        """
        job, census = shared.job, self.census
        targets = census.probes.positions[spread(len(census.probes.positions), 16)]
        trial = weigher(job.method, census.sources)(targets)
        settings = repr((job.method, job.estimator, job.density, job.entries, job.column, shared.margin, census.seed))
        return checkpoints.fingerprint(
            settings, None if census.mask is None else census.mask.data, targets, trial.weights
        )

    def _plan(self, grid: Grid, margin: float, most: int) -> list[slice]:
        """Halve the grid's route until each stretch's sources, as the sample predicts them, fit the budget."""
        census, locate = self.census, grid.locator(self.census.frame)
        stretches, open_ = [], slices(len(grid.route), MOST_TARGETS)[::-1]
        while open_:
            places = open_.pop()
            pixels, _ = stretch_of(grid, places)
            targets = locate(pixels[spread(len(pixels), 2048)])
            targets = targets[np.isfinite(targets[:, 0])]
            length = places.stop - places.start
            if len(targets) and length > GROUP:
                low, high = targets.min(axis=0), targets.max(axis=0)
                radius = float(norms(high - low)) / 2
                inside = census.sources.index.count_within((low + high)[None] / 2, census.space.arc(radius + margin))[0]
                if inside * census.thinning > most and radius > margin / 2:
                    middle = places.start + 2 ** ((length - 1).bit_length() - 1)
                    open_ += [slice(middle, places.stop), slice(places.start, middle)]
                    continue
            if len(pixels):
                stretches.append(places)
        return stretches

    def _sweep(self, shared: _Shared, pixels: Array, targets: Array, most: int) -> list[Piece]:
        store, method = self.store, shared.job.method
        size = max(most // PAGE_ROWS, 1)
        kept = store.read(store.pages[:0])
        batches = store.batches(np.arange(len(store.pages)), size)
        for batch in tracked(batches, -(-len(store.pages) // size), "Edges"):
            records = np.concatenate([kept, batch])
            records = records[np.argsort(records[:, -1])]
            kept = records[np.unique(method.relevant(shared.sources(records), targets))]
        return Worker(replace(shared.job, density=None), shared.sources(kept)).run(pixels, targets, pixels)[0]


def _run_tile(shared: _Shared, tile: _Tile) -> Path:
    if tile.path.exists():
        return tile.path
    wanted = np.isfinite(tile.targets[:, 0])
    if shared.job.footprint is not None:
        wanted[wanted] = shared.job.footprint.admits(tile.targets[wanted])
    pixels, targets, groups = tile.pixels[wanted], tile.targets[wanted], tile.groups[wanted]
    arrays = {"pending": pixels[:0]}
    pieces: list[Piece] = []
    if len(pixels):
        border = shared.margin * (1 + 1e-9)
        sources = shared.sources(shared.store.within(targets.min(axis=0) - border, targets.max(axis=0) + border))
        pieces, arrays["pending"] = Worker(shared.job, sources, shared.margin).run(pixels, targets, groups)
    for i, piece in enumerate(pieces):
        arrays[f"{i}/pixels/"] = piece.pixels
        arrays |= {
            f"{i}/{part}/{name}": values
            for part in ("layers", "entries")
            for name, values in getattr(piece, part).items()
        }
    checkpoints.save(tile.path, arrays, len(pieces))
    return tile.path


def _load_tile(path: Path) -> tuple[list[Piece], Array]:
    arrays, count = checkpoints.load(path)

    def under(prefix: str) -> dict[str, Array]:
        return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}

    return [Piece(arrays[f"{i}/pixels/"], under(f"{i}/layers/"), under(f"{i}/entries/")) for i in range(count)], arrays[
        "pending"
    ]
