"""Copies records out of a file of pages. The file is mapped, so those that a tile does not need are never copied."""

import mmap
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from skysmooth.arrays import Array, padded
from skysmooth.compiled import compiled
from skysmooth.errors import SkysmoothError
from skysmooth.geometry.search.lanes import WIDTH, bits
from skysmooth.geometry.search.packets import packet_in
from skysmooth.geometry.slabs import Slabs


@dataclass(frozen=True, eq=False)
class MappedPages:
    """Some pages of one file, as a `Store` numbers and describes them. What is read of it counts as memory in use."""

    stored: Array
    first_row: int
    numbers: Array
    pages: Array

    @classmethod
    def of(cls, path: Path, first_row: int, numbers: Array, pages: Array, width: int) -> "MappedPages":
        size = 8 * width * int((pages[:, 1] + pages[:, 2]).max())
        with path.open("rb", buffering=0) as file:
            try:
                stored = mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ)
            except ValueError as error:
                raise SkysmoothError(f"{path} has been cut short. Remove {path.parent}, and run this again.") from error
        return cls(np.frombuffer(stored, np.float64).reshape(-1, width), first_row, numbers, pages)


class Gathered:
    """The records between some slabs, out of pages that must all fit in `room`."""

    def __init__(self, room: Array, slabs: Slabs) -> None:
        self.room, self.count, self.bounds = room, 0, (padded(slabs.normals), slabs.low, slabs.high)

    def add(self, file: MappedPages, chosen: Array | slice = slice(None)) -> None:
        if len(pages := file.pages[chosen]):
            self.count = _copy_inside(file.stored, pages, file.first_row, self.bounds, self.room, self.count)

    def taken(self) -> Array:
        """Those so far, which later ones write over."""
        count, self.count = self.count, 0
        return self.room[:count]


@compiled
def _copy_inside(
    stored: Array, pages: Array, first_row: int, bounds: tuple[Array, Array, Array], records: Array, filled: int
) -> int:
    """Append the pages' records that lie between the slabs, four at a time. Returns the new length."""
    (normals, low, high), width = bounds, np.uint64(records.shape[1])
    for page in range(len(pages)):
        start, stop = pages[page, 1], pages[page, 1] + pages[page, 2]
        for first in range(start, stop, WIDTH):
            # A record has three fields or more, and those past its position meet zeros.
            x, y, z = packet_in(stored, first, stop)
            inside = (1 << min(stop - first, WIDTH)) - 1
            for slab in range(np.uint64(len(low))):
                height = normals[slab, 0] * x + normals[slab, 1] * y + normals[slab, 2] * z
                inside &= bits((low[slab] <= height) & (height <= high[slab]))
            for lane in range(WIDTH if inside else 0):
                if inside >> lane & 1:
                    for field in range(width):
                        records[np.uint64(filled), field] = stored[np.uint64(first + lane), field]
                    records[np.uint64(filled), width - np.uint64(1)] += first_row
                    filled += 1
    return filled
