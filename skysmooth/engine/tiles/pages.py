"""A catalogue on disk, in pages that each cover a small box, so that a tile reads only its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from skysmooth.arrays import Array, padded
from skysmooth.catalog.catalog import Catalog
from skysmooth.catalog.sample import Sample, digest_of, in_sample, narrowed
from skysmooth.catalog.stream import NARROW, Stream
from skysmooth.compiled import compiled
from skysmooth.engine.tiles import reading
from skysmooth.engine.tiles.executor import Executor
from skysmooth.engine.tiles.mapped import Gathered, MappedPages
from skysmooth.errors import InputError
from skysmooth.geometry.frames import Transformer
from skysmooth.geometry.search.curve import curve_tree
from skysmooth.geometry.slabs import EVERYWHERE, Slabs
from skysmooth.geometry.space import Space
from skysmooth.parallel import slices

BATCH, CACHED = 2**18, 2**14  # records that are read at once, and that stay in the processor's cache
MOST_MAPPED = 64  # pages
# A tile reads whole pages, so they are as short as they can be while their index, which is in memory, stays small.
SHORTEST_PAGE, LONGEST_PAGE, USUAL_PAGES = 256, 2048, 2**18
_FIELDS = ("positions", "values", "errors", "weights", "rows")


@dataclass(frozen=True, eq=False)
class Store:
    """Records are float64 rows of a catalogue's arrays, side by side, with the row in the input last.

    Attributes:
        directory: where the run keeps its files.
        template: one source, for the names, the frame and the records' layout.
        files: each one's path, and the row of the input from which its own are counted.
        pages: each one's (file, first record, number of records).
        boxes: each one's low corner and then its high one, in three dimensions.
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

    def holding(self, kept: list[reading.PageFile]) -> "Store":
        """A store like this one, of files that `write_pages` wrote."""
        kept = [own for own in kept if own.index]
        pages = [np.insert(own.index["pages"], 0, number, axis=1) for number, own in enumerate(kept)]
        boxes = np.concatenate([own.index["boxes"] for own in kept])
        return replace(
            self, files=[(own.path, own.first_row) for own in kept], pages=np.concatenate(pages), boxes=boxes
        )

    @property
    def width(self) -> int:
        return _width(self.template)

    def touched(self, slabs: Slabs) -> Array:
        """The pages that may have a record between the slabs."""
        found = np.empty(len(self.pages), np.int64)
        return found[: _find_touched(self.boxes, padded(slabs.normals), slabs.low, slabs.high, found)].copy()

    def stretches(self, records: int) -> list[Array]:
        """The pages' numbers, in runs with about that many records; fewer if the records are wide."""
        most, lengths = max(records * NARROW // max(self.width, NARROW), 1), self.pages[:, 2]
        before = np.cumsum(lengths) - lengths
        return np.split(np.arange(len(lengths)), np.flatnonzero(np.diff(before // most)) + 1)

    def batches(self, records: int) -> Iterator[Array]:
        """All records, about that many at a time."""
        return map(self.read, self.stretches(records))

    def read(self, numbers: Any) -> Array:
        """The records of some pages."""
        found = self.room_for(numbers := np.asarray(numbers, np.int64))
        for file in self.mapped(numbers):
            found.add(file)
        return found.taken()

    def room_for(self, numbers: Array, slabs: Slabs = EVERYWHERE) -> Gathered:
        return Gathered(np.empty((int(self.pages[numbers, 2].sum()), self.width)), slabs)  # untouched, it is no memory

    def mapped(self, numbers: Array) -> Iterator[MappedPages]:
        """Those pages, a few of one file at a time: the system maps much around each page, and counts it as memory."""
        width, is_first = self.width, np.diff(self.pages[numbers, 0], prepend=-1) != 0
        is_first[::MOST_MAPPED] = True
        for own in np.split(numbers, np.flatnonzero(is_first))[1:]:
            path, first_row = self.files[int(self.pages[own[0], 0])]
            yield MappedPages.of(path, first_row, own, self.pages[own], width)

    def arrays(self, records: Array, *, has_ties: bool = True) -> dict[str, Any]:
        """A catalogue's arrays; in the input's order if there may be ties, which that order settles."""
        order = np.argsort(records[:, -1]) if has_ties else None
        likes = {name: like for name in _FIELDS if (like := getattr(self.template, name)) is not None}
        arrays = {name: np.empty((len(records), like.size), like.dtype) for name, like in likes.items()}
        columns = [column for array in arrays.values() for column in array.T]
        for part in slices(len(records), CACHED):
            own = records[part] if order is None else records.take(order[part], axis=0)
            for field, column in enumerate(columns):
                column[part] = own[:, field]
        shaped = {name: array.reshape(-1, *likes[name].shape[1:]) for name, array in arrays.items()}
        return dict.fromkeys(_FIELDS) | shaped

    def sample(self, executor: Executor, columns: int | None, size: int | None = None) -> Sample:
        stretches = self.stretches(BATCH)
        shared = (self, self.count, columns, size)
        chosen = executor.map(_sample_of, shared, stretches, len(stretches), "Sampling", self.directory)
        narrow = replace(self, template=narrowed(self.template, columns))
        sources = narrow.template._with(**narrow.arrays(np.concatenate(list(chosen))), extra={})
        return Sample(sources, self.count, self.digest, size)


def spill(stream: Stream[Catalog], directory: Path, executor: Executor) -> Store:
    """Sort each part into pages. Sections that an earlier run finished are kept."""
    first = reading.first_part(stream)
    template = first._take(np.arange(1))
    write = partial(_write_part, template, min(max(stream.input_rows // USUAL_PAGES, SHORTEST_PAGE), LONGEST_PAGE))
    kept, origin = reading.read_sections(stream, first, write, 8 * _width(template), directory, executor)
    digest = sum(int(part) for own in kept for part in own.index.get("digest", ())) % 2**64
    return Store(directory, template._with(origin=origin), [], np.zeros(0), np.zeros(0), digest).holding(kept)


def write_pages(records: Array, space: Space, file: BinaryIO, page_rows: int = SHORTEST_PAGE) -> dict[str, Array]:
    """Append records with neighbours together. Returns each page's (first record, number of records) and box."""
    _, order, nodes, boxes = curve_tree(records, 3 if space.spherical else space.dim, page_rows)
    leaves = np.flatnonzero(nodes[:, 2] < 0)
    leaves = leaves[np.argsort(nodes[leaves, 0])]
    starts, stops = nodes[leaves, :2].T
    pages = np.stack([file.tell() // records.strides[0] + starts, stops - starts], axis=1)
    for part in slices(len(order), CACHED):
        file.write(records.take(order[part], axis=0).data)
    return {"pages": pages, "boxes": boxes[leaves]}


@compiled
def _find_touched(boxes: Array, normals: Array, low: Array, high: Array, found: Array) -> int:
    count = 0
    for page in range(len(boxes)):
        for slab in range(len(low)):
            lowest = highest = 0.0
            for axis in range(3):
                one, other = normals[slab, axis] * boxes[page, axis], normals[slab, axis] * boxes[page, axis + 3]
                lowest, highest = lowest + min(one, other), highest + max(one, other)
            if lowest > high[slab] or highest < low[slab]:
                break
        else:
            found[count], count = page, count + 1
    return count


def _width(template: Catalog) -> int:
    """How many fields a record has."""
    return sum(own.size for name in _FIELDS if (own := getattr(template, name)) is not None)


def _records(catalog: Catalog) -> Array:
    arrays = [getattr(catalog, name) for name in _FIELDS]
    columns = [column for array in arrays if array is not None for column in array.reshape(len(catalog), -1).T]
    records = np.empty((len(catalog), len(columns)))
    for part in slices(len(catalog), CACHED):
        for field, column in enumerate(columns):  # numpy is slow over a short last axis
            records[part, field] = column[part]
    return records


def _layout(catalog: Catalog) -> list[tuple[int, ...] | None]:
    return [None if (array := getattr(catalog, name)) is None else array.shape[1:] for name in _FIELDS]


def _write_part(template: Catalog, page_rows: int, catalog: Catalog, file: BinaryIO) -> dict[str, Array]:
    catalog = catalog._with(positions=Transformer(catalog.frame, template.frame)(catalog.positions))
    if _layout(catalog) != _layout(template):
        own, first = (", ".join(part.origin.files) for part in (catalog, template))
        raise InputError(f"{own} does not have the same columns as {first}. Name the ones to use.")
    index = write_pages(_records(catalog), catalog.space, file, page_rows)
    return index | {"digest": np.array([digest_of(catalog)], np.uint64)}


def _sample_of(shared: tuple[Store, int, int | None, int | None], pages: Array) -> Array:
    store, count, columns, size = shared
    records = store.read(pages)
    records = records.compress(in_sample(records[:, -1].astype(np.int64), count, size), axis=0)
    if columns is None or not len(records):
        return records[:, : _width(narrowed(store.template, columns))]
    return _records(narrowed(store.template._with(**store.arrays(records, has_ties=False)), columns))
