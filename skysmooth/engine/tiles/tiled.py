"""Runs a job tile by tile, each with the sources inside a margin around it.

Every row states how far away a source could still change it. Rows that reach past the margin, such as the
slivers along a triangulation's hull, are set aside; one sweep over the store then finds the sources that
they depend on. So a tiled map equals an untiled one for every method.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from skysmooth.arrays import Array, norms, plain, spread
from skysmooth.engine.census import Census
from skysmooth.engine.job import Job, Piece, Worker
from skysmooth.engine.memory import Resources, map_bytes, return_freed_memory, source_bytes
from skysmooth.engine.runner import GROUP, Runner, route_length, stretch_of
from skysmooth.engine.tiles import checkpoints
from skysmooth.engine.tiles.executor import Executor
from skysmooth.engine.tiles.pages import BATCH, Store
from skysmooth.engine.tiles.reading import PageFile
from skysmooth.engine.tiles.tile import Shared, Tile, Watch, run_tile
from skysmooth.geometry.grids.base import Grid, Points
from skysmooth.geometry.interior import Interior
from skysmooth.geometry.search.neighbors import NeighborIndex
from skysmooth.geometry.slabs import Slabs
from skysmooth.interpolators.base import Interpolator, weigher
from skysmooth.interpolators.delaunay import Triangulated
from skysmooth.interpolators.sources import Sources
from skysmooth.parallel import slices, tracked

log = logging.getLogger("skysmooth")
MOST_TARGETS = 2**17
MOST_SOURCES = 2**20
SCOUTS_A_TILE = 1000  # sources that stand for a full tile's when tiles are planned
EMPTY_RADIUS = 4.0  # in spacings: random sources all but never leave so large a ball empty
MOST_WATCHED = 0.3  # of the sources: setting more aside would cost more than reading them again


class TiledRunner(Runner):
    source_key = "row"

    def __init__(self, store: Store, executor: Executor, census: Census, resources: Resources) -> None:
        self.store, self.census, self.executor, self.resources = store, census, executor, resources
        self._probes: Array | None = None
        self._watched: tuple[Watch, Store] | None = None

    def watch(self, probes: Array) -> None:
        self._probes = probes

    def pieces(self, job: Job, grid: Grid, label: str | None) -> Iterator[Piece]:
        margin, locate = self._margin(job), grid.locator(self.census.frame)
        watch = self._new_watch(job, self._margin(replace(job, neighborhood=None)))
        shared = Shared(job, self._store_for(grid, margin), self.census.model, margin, self._within(margin), watch)
        columns = len(self.store.template.names)
        layers = map_bytes(grid.size, len(self.census.sample.names)) * self.holds_map(grid)
        budget = (self.resources.spare - layers) / self.executor.threads / (3 if job.entries else 1)
        most = int(np.clip(budget / (source_bytes(columns) + job.estimator.bytes_per_source), 4000, MOST_SOURCES))
        stretches = self._plan(
            grid, margin, most * self.store.count // shared.store.count, self._most_targets(job, margin, budget)
        )
        stretches += [slice(0, 0)] * bool(shared.watch)  # a last tile, for the pages that no other has read
        paths: list[Path] = []
        tiles, pending, near = self._tiles(shared, grid, stretches, paths), [], list[PageFile]()
        for result in self.executor.map(run_tile, shared, tiles, len(stretches), label, self.store.directory):
            self.executor.commit(paths[len(near)])
            pending.append(result.pending)
            near.append(PageFile(paths[len(near)].with_suffix(".rows"), 0, 0, result.near))
            yield from result.pieces
        if shared.watch and any(own.index for own in near):
            self._watched = shared.watch, self.store.holding(near)
        return_freed_memory()
        pixels = np.concatenate([np.zeros(0, np.int64), *pending])
        for part in slices(len(pixels), max(most // job.method.row_cost(self.census.space), 2**15)):
            yield from self._sweep(replace(shared, store=self.store), pixels[part], locate(pixels[part]), most)

    def parts(self) -> Iterator[Sources]:
        for records in self.store.batches(BATCH):
            yield self.census.model.sources(**self.store.arrays(records, has_ties=False))

    def positions(self) -> Iterator[Array]:
        width = self.store.template.positions.shape[1]
        return (plain(records[:, :width]) for records in self.store.batches(BATCH))

    def _tiles(self, shared: Shared, grid: Grid, stretches: list[slice], paths: list[Path]) -> Iterator[Tile]:
        """Each page is searched for watched sources by the first tile that reads it."""
        store, locate, key = shared.store, grid.locator(self.census.frame), self._key(shared)
        unwatched = np.full(len(store.pages), shared.watch is not None)
        for places in stretches:
            pixels, groups = stretch_of(grid, places)
            targets = locate(pixels)
            slabs = Slabs.around(targets, self.census.space, shared.margin)
            pages = store.touched(slabs) if len(pixels) else np.flatnonzero(unwatched)
            watched = pages[unwatched[pages]]
            unwatched[watched] = False
            paths.append(store.directory / f"tile-{checkpoints.fingerprint(key, pixels, targets, watched)}.done")
            if paths[-1].exists():
                log.info("Resuming: finished tiles are kept from an earlier run.")
            yield Tile(paths[-1], pixels, targets, groups, slabs, pages, watched)

    def _new_watch(self, job: Job, margin: float) -> Watch | None:
        """The noise's correlation is measured up to two windows away from a probe."""
        probes, self._probes, space = self._probes, None, self.census.space
        reach = job.method.reach(space)
        radius = 2.5 * margin if reach is None else 1.001 * max(margin, 3 * reach)
        if probes is None or len(probes) * self._within(radius) > MOST_WATCHED * self.census.count:
            return None
        return Watch(NeighborIndex(probes, space), radius)

    def _store_for(self, grid: Grid, margin: float) -> Store:
        """The sources that were set aside, if they are all that these targets can reach."""
        if self._watched is None or not isinstance(grid, Points):
            return self.store
        watch, store = self._watched
        distances = watch.probes.nearest(grid.locator(self.census.frame)(grid.route))[1]
        return store if (distances + margin <= watch.radius).all() else self.store

    def _margin(self, job: Job) -> float:
        census, space = self.census, self.census.space
        reach = job.method.reach(space)
        if reach is None:
            sparsest = census.spacing.widest**space.dim / census.thinning
            reach = float(space.radius_of((100 + 2 * getattr(job.method, "neighbors", 0)) * sparsest))
        return max(reach + job.further, job.density.most if job.density else 0.0)

    def _key(self, shared: Shared) -> str:
        """Names a job by its settings and by what it does to the sample, which also catches a changed window
        function.
        """
        job, census = shared.job, self.census
        targets = census.sources.positions[spread(len(census.sources), 16)]
        targets = census.space.moved(targets, np.full(census.space.dim, census.spacing.typical / 3))
        trial = weigher(job.method, census.sources)(targets)
        asked = (job.density, job.entries, job.column, job.neighborhood)
        settings = repr((job.method, job.estimator, *asked, shared.margin, census.seed))
        sources = (self.store.digest, [(path.name, first) for path, first in self.store.files], census.count)
        mask = () if census.mask is None else (census.mask.data, _shape_of(census.mask.grid))
        return checkpoints.fingerprint(settings, *mask, sources, targets, trial.weights)

    def _within(self, radius: float) -> float:
        """How many sources a ball typically holds."""
        census = self.census
        return float(census.space.ball(radius)) * census.thinning / census.spacing.typical**census.space.dim

    def _most_targets(self, job: Job, margin: float, budget: float) -> int:
        """Fewer if a tile returns its rows' entries, of which a thread may hold some six copies with its queue."""
        affordable = budget / (6 * 8 * len(job.entries) * max(self._within(margin), 1)) if job.entries else MOST_TARGETS
        return 2 ** int(np.log2(np.clip(affordable, 1024, MOST_TARGETS)))

    def _plan(self, grid: Grid, margin: float, most: int, most_targets: int) -> list[slice]:
        """Halve the grid's route until each stretch's sources, as the sample predicts them, fit the budget."""
        census, locate = self.census, grid.locator(self.census.frame)
        some = spread(len(census.sample), SCOUTS_A_TILE * census.count // most + 1)
        scouts = NeighborIndex(census.sources.positions.take(some, axis=0), census.space, any_order=True)
        most_scouts = most * len(some) / census.count
        stretches, open_ = [], slices(route_length(grid), most_targets)[::-1]
        while open_:
            places = open_.pop()
            pixels, _ = stretch_of(grid, places)
            targets = locate(pixels[spread(len(pixels), 1024)])
            targets, length = targets[np.isfinite(targets[:, 0])], places.stop - places.start
            if len(targets) and length > GROUP and _is_crowded(targets, margin, scouts, most_scouts):
                middle = places.start + 2 ** ((length - 1).bit_length() - 1)
                open_ += [slice(middle, places.stop), slice(places.start, middle)]
            elif len(pixels):
                stretches.append(places)
        return stretches

    def _sweep(self, shared: Shared, pixels: Array, targets: Array, most: int) -> list[Piece]:
        store, method = self.store, shared.job.method
        may_matter, stretches = self._screen(method, targets), store.stretches(most)
        held, waiting = [store.read([])], 0
        for number, batch in enumerate(tracked(map(store.read, stretches), len(stretches), "Edges"), 1):
            held.append(batch[may_matter(plain(batch[:, : targets.shape[1]]))])
            waiting += len(held[-1])
            if waiting >= most / 2 or number == len(stretches):
                records = np.concatenate(held)
                records = records[np.argsort(records[:, -1])]
                held, waiting = [records[np.unique(method.relevant(shared.sources(records), targets))]], 0
        if shared.job.further and len(held[0]):
            relevant = shared.sources(held[0]).index
            around = Watch(relevant, 1.001 * shared.job.further)  # their neighbours give the total error
            held = [np.concatenate([around.near(store.read(own)) for own in stretches])]
        return Worker(replace(shared.job, density=None), shared.sources(held[0])).run(pixels, targets, pixels)[0]

    def _screen(self, method: Interpolator, targets: Array) -> Callable[[Array], Array]:
        """Which sources may be in those targets' rows. Cells that are open, as on the hull, are slow to find.

        In a triangulation a source shares an empty ball with its target. If that is small the two are close, and if
        not the source is on the rim.
        """
        if not isinstance(method, Triangulated):
            return lambda positions: np.ones(len(positions), bool)
        census, radius = self.census, EMPTY_RADIUS * self.census.spacing.typical
        interior, index = Interior(census.sources.positions, census.space, radius), NeighborIndex(targets, census.space)

        def may_matter(positions: Array) -> Array:
            chosen = ~interior.holds(positions, 0.1 * radius)
            chosen[~chosen] = index.count_within(positions[~chosen], 2.1 * radius) > 0
            return chosen

        return may_matter


def _is_crowded(targets: Array, margin: float, scouts: NeighborIndex, most: float) -> bool:
    """Whether a tile holds more of the scouts than that, and halving it would help."""
    low, high, space = targets.min(axis=0), targets.max(axis=0), scouts.space
    if (radius := float(norms(high - low)) / 2) <= margin / 2:
        return False
    centre, reach = (low + high)[None] / 2, float(space.arc(radius + margin))
    if not most < (in_ball := scouts.count_within(centre, reach)[0]) < 8 * most:
        return bool(in_ball > most)
    near = scouts.positions.take(scouts.within(centre, reach)[1], axis=0)
    return bool(Slabs.around(targets, space, margin).hold(near).sum() > most)


def _shape_of(grid: Grid) -> object:
    """All that says where a mask lies, without what its grid has worked out since."""
    return {name: value for name, value in vars(grid).items() if not hasattr(type(grid), name)}
