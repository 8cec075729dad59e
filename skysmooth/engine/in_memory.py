"""Runs a job over a grid, with all sources in memory."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from skysmooth.arrays import Array
from skysmooth.engine.job import Job, Piece, Worker
from skysmooth.geometry.frames import Frame
from skysmooth.geometry.grids.base import Grid
from skysmooth.interpolators.sources import Sources, build_index
from skysmooth.parallel import in_threads, slices

GROUP = 16  # consecutive places on a grid's route that may share one measurement of the density


class Runner(ABC):
    @abstractmethod
    def pieces(self, job: Job, grid: Grid, label: str | None) -> Iterator[Piece]: ...

    @abstractmethod
    def positions(self) -> Iterator[Array]:
        """Every source's position, a part at a time."""

    def layers(self, job: Job, grid: Grid, label: str | None) -> tuple[dict[str, Array], list[dict[str, Array]]]:
        """Whole layers, with the pixels last and NaN (0 for counts) where undefined; and the entries."""
        layers: dict[str, Array] = {}
        entries = []
        for piece in self.pieces(job, grid, label):
            for name, values in piece.layers.items():
                if name not in layers:
                    blank = 0 if values.dtype.kind in "iub" else np.nan
                    layers[name] = np.full((*values.shape[1:], grid.size), blank, values.dtype)
                for plane, column in zip(layers[name].reshape(-1, grid.size), np.atleast_2d(values.T), strict=True):
                    plane[piece.pixels] = column
            if piece.entries:
                entries.append(piece.entries)
        return layers, entries


def stretch_of(grid: Grid, places: slice) -> tuple[Array, Array]:
    """The pixels on a stretch of the grid's route, and their groups."""
    pixels = grid.route[places]
    real = np.flatnonzero(pixels >= 0)
    return pixels[real], (places.start + real) // GROUP


class MemoryRunner(Runner):
    def __init__(self, sources: Sources, frame: Frame | None, threads: int | None) -> None:
        self.sources, self.frame, self.threads = sources, frame, threads
        build_index(sources, threads)

    def pieces(self, job: Job, grid: Grid, label: str | None) -> Iterator[Piece]:
        worker, locate = Worker(job, self.sources), grid.locator(self.frame)

        def run(places: slice) -> list[Piece]:
            pixels, groups = stretch_of(grid, places)
            return worker.run(pixels, locate(pixels), groups)[0]

        size = GROUP * int(np.clip(len(grid.route) // (16 * GROUP), 64, 256 if job.entries else 1024))
        for pieces in in_threads(run, slices(len(grid.route), size), self.threads, label):
            yield from pieces

    def positions(self) -> Iterator[Array]:
        yield self.sources.positions
