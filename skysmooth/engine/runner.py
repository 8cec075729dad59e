"""What running a job means, wherever the sources are kept."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from skysmooth.arrays import Array
from skysmooth.engine.census import Census
from skysmooth.engine.job import Job, Piece
from skysmooth.engine.memory import Resources
from skysmooth.geometry.grids.base import Grid
from skysmooth.interpolators.sources import Sources

GROUP = 16  # consecutive places on a grid's route that may share one measurement of the density


class Runner(ABC):
    census: Census
    resources: Resources
    source_key: str  # the item of an entry that names its source alike in every piece

    @abstractmethod
    def pieces(self, job: Job, grid: Grid, label: str | None) -> Iterator[Piece]: ...

    @abstractmethod
    def parts(self) -> Iterator[Sources]:
        """Every source once, a part at a time."""

    def positions(self) -> Iterator[Array]:
        return (part.positions for part in self.parts())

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
