"""A catalogue on disk, in pages that each cover a small box, so that a tile reads only its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.catalog import Catalog
from skysmooth.catalog.sample import Sample, digest_of, in_sample
from skysmooth.catalog.stream import Stream
from skysmooth.compiled import compiled
from skysmooth.engine import reading
from skysmooth.engine.executor import Executor
from skysmooth.errors import InputError
from skysmooth.geometry.frames import Transformer
from skysmooth.geometry.search.neighbors import NeighborIndex
from skysmooth.geometry.space import Space

PAGE_ROWS = 1024
_FIELDS = ("positions", "values", "errors", "weights", "rows")


@dataclass(frozen=True, eq=False)
class Store:
    """Records are float64 rows of a catalogue's arrays, side by side, with the row in the input last.

    Attributes:
        directory: where the run keeps its files.
        template: one source, for the names, the frame and the records' layout.
        files: each one's path, and the row of the input from which its own are counted.
        pages: each one's (file, first record, number of records).
        boxes: each one's (low, high) corners.
        digest: the checksum of all sources.
    """

    directory: Path
    template: Catalog
    files: list[tuple[Path, int]]
    pages: Array
    boxes: Array
    digest: int

    @property
    def count(self) -> int:
        return int(self.pages[:, 2].sum())

    def holding(self, kept: list[reading.Kept]) -> "Store":
        """A store like this one, of files that `write_pages` wrote."""
        kept = [own for own in kept if own.index]
        pages = [np.insert(own.index["pages"], 0, number, axis=1) for number, own in enumerate(kept)]
        boxes = np.concatenate([own.index["boxes"] for own in kept])
        return replace(
            self, files=[(own.path, own.first_row) for own in kept], pages=np.concatenate(pages), boxes=boxes
        )

    def touched(self, low: Array, high: Array) -> Array:
        """The pages that may have a record inside a box."""
        pages = np.arange(len(self.pages))
        for axis, (least, most) in enumerate(zip(low, high, strict=True)):
            pages = pages[(self.boxes[pages, 0, axis] <= most) & (self.boxes[pages, 1, axis] >= least)]
        return pages

    def batches(self, pages: Array, size: int) -> Iterator[Array]:
        for start in range(0, len(pages), size):
            yield self.read(pages[start : start + size])

    def read(self, numbers: Any) -> Array:
        """The records of some pages. Pages that follow each other in a file are read at once."""
        pages = self.pages[np.asarray(numbers, np.int64)]
        records, filled = np.empty((int(pages[:, 2].sum()), _records(self.template).shape[1])), 0
        for own in np.split(pages, np.flatnonzero(np.diff(pages[:, 0])) + 1) if len(pages) else ():
            (path, first_row), start = self.files[own[0, 0]], filled
            runs = np.flatnonzero(own[:, 1] != np.append(-1, own[:-1, 1] + own[:-1, 2]))
            with path.open("rb") as file:
                for first, count in zip(own[runs, 1].tolist(), np.add.reduceat(own[:, 2], runs).tolist(), strict=True):
                    file.seek(first * records.strides[0])
                    file.readinto(records[filled : filled + count].data)
                    filled += count
            records[start:filled, -1] += first_row
        return records

    def arrays(self, records: Array, *, has_ties: bool = True) -> dict[str, Any]:
        """A catalogue's arrays; in the input's order if there may be ties, which that order settles."""
        records = records.take(np.argsort(records[:, -1]), axis=0) if has_ties else records
        arrays, start = {}, 0
        for name in _FIELDS:
            like = getattr(self.template, name)
            columns = records[:, start : (start := start + (0 if like is None else like.size))]
            arrays[name] = None if like is None else columns.astype(like.dtype).reshape(-1, *like.shape[1:])
        return arrays

    def sample(self, executor: Executor) -> Sample:
        stretches = np.array_split(np.arange(len(self.pages)), len(self.pages) // 256 + 1)
        chosen = executor.map(_sample_of, (self, self.count), stretches, len(stretches), "Sampling", self.directory)
        sources = self.template._with(**self.arrays(np.concatenate(list(chosen))), extra={})
        return Sample(sources, self.count, self.digest)


def spill(stream: Stream[Catalog], directory: Path, executor: Executor) -> Store:
    """Sort each part into pages. Sections that an earlier run finished are kept."""
    first = reading.first_part(stream)
    template = first._take(np.arange(1))
    write = partial(_write_part, template)
    kept, origin = reading.read_sections(stream, first, write, _records(template).nbytes, directory, executor)
    digest = sum(int(part) for own in kept for part in own.index.get("digest", ())) % 2**64
    return Store(directory, template._with(origin=origin), [], np.zeros(0), np.zeros(0), digest).holding(kept)


def write_pages(records: Array, space: Space, file: BinaryIO) -> dict[str, Array]:
    """Append records with neighbours together. Returns each page's (first record, number of records) and box."""
    width, starts = 3 if space.spherical else space.dim, np.arange(0, len(records), PAGE_ROWS)
    records = records.take(NeighborIndex(records[:, :width], space).order, axis=0)
    pages = np.stack([file.tell() // records.strides[0] + starts, np.diff(starts, append=len(records))], axis=1)
    file.write(records.data)
    corners = [[end.reduceat(records[:, axis], starts) for axis in range(width)] for end in (np.minimum, np.maximum)]
    return {"pages": pages, "boxes": np.moveaxis(np.array(corners), -1, 0)}


def inside(records: Array, low: Array, high: Array) -> Array:
    """The records within a box. The given array is spoiled."""
    return records[: _move_inside_first(records, low, high)].copy()


@compiled
def _move_inside_first(records: Array, low: Array, high: Array) -> int:
    count = 0
    for record in range(len(records)):
        is_inside = True
        for axis in range(len(low)):
            is_inside &= (records[record, axis] >= low[axis]) & (records[record, axis] <= high[axis])
        for field in range(records.shape[1]):
            records[count, field] = records[record, field]
        count += is_inside
    return count


def _records(catalog: Catalog) -> Array:
    arrays = [getattr(catalog, name) for name in _FIELDS]
    return np.column_stack([array for array in arrays if array is not None])


def _layout(catalog: Catalog) -> list[tuple[int, ...] | None]:
    return [None if (array := getattr(catalog, name)) is None else array.shape[1:] for name in _FIELDS]


def _write_part(template: Catalog, catalog: Catalog, file: BinaryIO) -> dict[str, Array]:
    catalog = catalog._with(positions=Transformer(catalog.frame, template.frame)(catalog.positions))
    if _layout(catalog) != _layout(template):
        own, first = (", ".join(part.origin.files) for part in (catalog, template))
        raise InputError(f"{own} does not have the same columns as {first}. Name the ones to use.")
    return write_pages(_records(catalog), catalog.space, file) | {"digest": np.array([digest_of(catalog)], np.uint64)}


def _sample_of(shared: tuple[Store, int], pages: Array) -> Array:
    records = shared[0].read(pages)
    return records.compress(in_sample(records[:, -1].astype(np.int64), shared[1]), axis=0)
