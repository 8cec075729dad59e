"""A catalogue, a method and a grid, made ready to run."""

import ctypes
import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.catalog import Catalog
from skysmooth.catalog.stream import PART_ROWS, Stream
from skysmooth.engine import pages
from skysmooth.engine.census import SAMPLE_SIZE, Census, in_sample
from skysmooth.engine.checkpoints import workspace
from skysmooth.engine.estimator import Estimator
from skysmooth.engine.executor import Executor
from skysmooth.engine.in_memory import MemoryRunner, Runner
from skysmooth.engine.job import Job
from skysmooth.engine.local_density import NEIGHBORS, LocalDensity
from skysmooth.engine.tiled import BYTES_PER_SOURCE, TiledRunner
from skysmooth.errors import InputError
from skysmooth.geometry.grids.base import Grid, Points
from skysmooth.geometry.grids.image import as_image
from skysmooth.interpolators.base import Interpolator
from skysmooth.interpolators.window import Window
from skysmooth.maps.choices import BYTES_PER_PIXEL, check_limits, choose_grid, choose_method
from skysmooth.maps.options import MapOptions, check_options, memory_bytes
from skysmooth.statistics.poisson import theory
from skysmooth.statistics.theory import PoissonKernel

log = logging.getLogger("skysmooth")
BASE_MEMORY = 650e6  # Python, the libraries and the sample
LONG_LINK = 4.0  # in spacings


class Mapper:
    runner: Runner

    def __init__(self, census: Census, method: Any, grid: Any, options: MapOptions) -> None:
        self.census, self.options, self._given_grid = census, options, grid
        self.space, self.frame, self.threads = census.space, census.frame, census.threads
        if isinstance(method, Window) and method.parameters.get(method.scale_name, "auto") != "auto":
            census.lone_spacing = (
                method.reach(self.space) if grid is not None or options.get("pixel") is not None else None
            )
        self.method: Interpolator = choose_method(method, census, options.get("neff"))

    @cached_property
    def grid(self) -> Grid:
        grid = choose_grid(self._given_grid, self.census, self.options, lambda: self.theory)
        check_limits(self.method, grid, self.census, memory_bytes(self.options.get("memory")))
        return grid

    @cached_property
    def theory(self) -> PoissonKernel:
        """For random positions with this catalogue's density and weights, in inner units."""
        census = self.census
        return theory(
            self.method,
            self.space.flat,
            census.density,
            seed=census.seed,
            like=census.sources,
            threads=self.threads,
        )

    def job(self, estimator: Estimator, *, density: LocalDensity | None = None, entries: tuple[str, ...] = ()) -> Job:
        census, method = self.census, self.method
        # A mean under a window cannot stray far from the sources, so only a given mask bounds it.
        is_bounded = method.reach(self.space) is not None and not method.always_defined and census.mask is None
        long_link = LONG_LINK * census.spacing.typical if method.bridges_gaps else np.inf
        return Job(method, estimator, None if is_bounded else census.footprint, long_link, density, entries)

    def local_density(self, *, sharing: float = 0.0, core: float | None = None) -> LocalDensity:
        census, space = self.census, self.space
        least = self.method.reach(space) or 0.0
        neighbors = min(NEIGHBORS, census.count)
        usual, widest = (
            float(space.radius_of(count * spacing**space.dim / census.thinning))
            for count, spacing in (
                (neighbors, census.spacing.typical),
                (1.5 * NEIGHBORS, census.spacing.widest),
            )
        )
        return LocalDensity(neighbors, usual, least, max(least, widest), sharing, core)

    def at(self, job: Job, positions: Array, label: str | None = None) -> tuple[dict[str, Array], dict[str, Array]]:
        """The layers at inner positions, and all entries."""
        layers, entries = self.runner.layers(job, Points.at(positions, self.space, self.frame), label)
        return layers, {
            name: np.concatenate([part.pop(name) for part in entries]) for name in list(entries[0] if entries else ())
        }


@contextmanager
def open_mapper(
    catalog: Catalog | Stream[Catalog],
    method: Any,
    grid: Any,
    options: MapOptions,
    *,
    pooled_noise: bool = False,
) -> Iterator[Mapper]:
    """Works in memory if it can, and else in tiles, whose files last until the block ends."""
    check_options(options)
    if not isinstance(catalog, Catalog | Stream):
        raise InputError(f"a {type(catalog).__name__} is not a catalogue. Read it with read_catalog first.")
    mask = None if options.get("mask") is None else as_image(options["mask"])
    memory = memory_bytes(options.get("memory"))
    settings: dict[str, Any] = {
        "seed": options.get("seed", 0),
        "threads": options.get("threads"),
        "pooled_noise": pooled_noise,
    }
    on_cluster = options.get("client") is not None or options.get("scheduler")
    if isinstance(catalog, Catalog) and not on_cluster and len(catalog) * BYTES_PER_SOURCE <= memory:
        is_whole = len(catalog) <= SAMPLE_SIZE
        census = Census(
            catalog if is_whole else catalog._take(in_sample(catalog.rows, len(catalog))),
            len(catalog),
            mask,
            **settings,
        )
        mapper = Mapper(census, method, grid, options)
        mapper.runner = MemoryRunner(
            census.sources if is_whole else census.model.of(catalog), catalog.frame, census.threads
        )
        yield mapper
        return
    with ExitStack() as stack:
        directory = stack.enter_context(workspace(options.get("work_dir"), pages.identity(catalog)))
        executor = Executor(options, stack)
        if options.get("work_dir"):
            log.info(
                "Working in tiles. If this is interrupted, run it again: it resumes from %s.",
                options["work_dir"],
            )
        stored = pages.spill(catalog, directory, executor, PART_ROWS)
        mapper = Mapper(Census(stored.sample(executor), stored.count, mask, **settings), method, grid, options)
        spare = max(memory - BASE_MEMORY - 0.65 * mapper.grid.size * BYTES_PER_PIXEL, memory / 8)
        mapper.runner = TiledRunner(stored, mapper.census, executor, int(spare / executor.threads))
        yield mapper
    _return_freed_memory()


def _return_freed_memory() -> None:
    """glibc keeps what the tiles' threads freed, and writing the map would come on top of it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
