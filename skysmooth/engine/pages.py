"""A catalogue on disk, in pages that each cover a small box, so that a tile reads only its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.catalog import Catalog, NoRowsError
from skysmooth.catalog.stream import PART_ROWS, Stream
from skysmooth.engine import checkpoints
from skysmooth.engine.census import digest_of, in_sample
from skysmooth.engine.executor import Executor
from skysmooth.errors import InputError, held_warnings, warn
from skysmooth.files import atomic
from skysmooth.geometry.frames import Transformer, as_coords
from skysmooth.geometry.search.neighbors import NeighborIndex

PAGE_ROWS = 1024
_FIELDS = ("positions", "values", "errors", "weights", "rows")


@dataclass(frozen=True, eq=False)
class Store:
    """Records are float64 rows of a catalogue's arrays, side by side.

    Attributes:
        template: one source, for the names, the frame and the records' layout.
        pages: each one's (part, first record, number of records).
        boxes: each one's (low, high) corners.
    """

    directory: Path
    template: Catalog
    pages: Array
    boxes: Array
    digest: int

    @property
    def count(self) -> int:
        return int(self.pages[:, 2].sum())

    def within(self, low: Array, high: Array) -> Array:
        """The records inside a box."""
        touched = np.flatnonzero(((self.boxes[:, 0] <= high) & (self.boxes[:, 1] >= low)).all(axis=1))
        kept = [records[_inside(records[:, : len(low)], low, high)] for records in self.batches(touched, 64)]
        return np.concatenate(kept) if kept else self.read(self.pages[:0])

    def batches(self, pages: Array, size: int) -> Iterator[Array]:
        for start in range(0, len(pages), size):
            yield self.read(self.pages[pages[start : start + size]])

    def read(self, pages: Array) -> Array:
        records = np.empty((int(pages[:, 2].sum()), _records(self.template).shape[1]))
        filled = 0
        for part in dict.fromkeys(pages[:, 0]):
            with (self.directory / f"part-{part}.f8").open("rb", buffering=0) as file:
                for _, first, count in pages[pages[:, 0] == part]:
                    file.seek(first * records.strides[0])
                    file.readinto(records[filled : filled + count].data)
                    filled += count
        return records

    def arrays(self, records: Array) -> dict[str, Any]:
        """A catalogue's arrays, in the input's order: ties are settled by it."""
        order, arrays, start = np.argsort(records[:, -1]), {}, 0
        for name in _FIELDS:
            like = getattr(self.template, name)
            width = 0 if like is None else like.size
            columns = records[order, start : start + width]
            arrays[name] = None if like is None else columns.reshape(-1, *like.shape[1:]).astype(like.dtype, copy=False)
            start += width
        return arrays

    def sample(self, executor: Executor) -> Catalog:
        parts = [self.pages[self.pages[:, 0] == part] for part in dict.fromkeys(self.pages[:, 0])]
        chosen = executor.map(_sample_part, self, parts, len(parts), "Sampling", self.directory)
        arrays = self.arrays(np.concatenate(list(chosen)))
        return self.template._with(**arrays, coords=as_coords(arrays["positions"], self.template.frame))


def identity(catalog: Catalog | Stream[Catalog]) -> str:
    """Changes when the files, or the way they are read, change."""
    if isinstance(catalog, Catalog):
        return checkpoints.fingerprint(*(getattr(catalog, name) for name in _FIELDS))
    stats = [Path(table.path).stat() for table in catalog.tables if table.path]
    parts = [(table.path or table, table.length) for table in catalog.tables]
    return checkpoints.fingerprint(parts, [(stat.st_size, stat.st_mtime_ns) for stat in stats], catalog.read)


def spill(catalog: Catalog | Stream[Catalog], directory: Path, executor: Executor) -> Store:
    """Sort each part into pages. Parts that an earlier run finished are kept."""
    if isinstance(catalog, Catalog):
        template, origin = catalog._take(slice(1)), catalog.origin
        for part, start in enumerate(range(0, len(catalog), PART_ROWS)):
            piece = catalog._take(slice(start, start + PART_ROWS))
            _write_part(directory, part, piece, template, {"dropped": {}, "warnings": []})
        parts = part + 1
    else:
        token = held_warnings.set([])  # the part is read again below, and warns then
        try:
            template = catalog.first()._take(slice(1))
        finally:
            held_warnings.reset(token)
        files = tuple(dict.fromkeys(table.path for table in catalog.tables if table.path))
        origin, parts = replace(template.origin, files=files, dropped={}), len(catalog.tables)
        tasks = list(enumerate(catalog.tables))
        list(executor.map(_spill_part, (directory, catalog.read, template), tasks, parts, "Reading", directory))
    indexes = [checkpoints.load(directory / f"part-{part}.npz") for part in range(parts)]
    for _, notes in indexes:
        origin = origin.dropping(notes["dropped"])
    for message in list(dict.fromkeys(message for _, notes in indexes for message in notes["warnings"]))[:10]:
        warn(message)
    pages, boxes = (np.concatenate([arrays[name] for arrays, _ in indexes if arrays]) for name in ("pages", "boxes"))
    digest = sum(notes.get("digest", 0) for _, notes in indexes) % 2**64
    return Store(directory, template._with(origin=origin), pages, boxes, digest)


def _inside(positions: Array, low: Array, high: Array) -> Array:
    return np.logical_and.reduce(
        [(column >= a) & (column <= b) for column, a, b in zip(positions.T, low, high, strict=True)]
    )


def _records(catalog: Catalog) -> Array:
    arrays = [getattr(catalog, name) for name in _FIELDS]
    return np.column_stack([array for array in arrays if array is not None])


def _spill_part(shared: tuple[Path, Any, Catalog], task: tuple[int, Any]) -> None:
    (directory, read, template), (part, table) = shared, task
    if (directory / f"part-{part}.npz").exists():
        return
    messages: list[str] = []
    token = held_warnings.set(messages)
    try:
        catalog = read(replace(table))
        _write_part(directory, part, catalog, template, {"dropped": dict(catalog.dropped), "warnings": messages})
    except NoRowsError as empty:
        checkpoints.save(directory / f"part-{part}.npz", {}, {"dropped": empty.dropped, "warnings": messages})
    finally:
        held_warnings.reset(token)


def _write_part(directory: Path, part: int, catalog: Catalog, template: Catalog, notes: dict[str, Any]) -> None:
    positions = Transformer(catalog.frame, template.frame)(catalog.positions)
    catalog = catalog._with(positions=positions)
    digest, records = digest_of(catalog), _records(catalog)[NeighborIndex(positions, catalog.space).order]
    if records.shape[1] != _records(template).shape[1]:
        raise InputError(f"{catalog.origin.files[0]} does not have the first file's columns. Name the ones to use.")
    starts = np.arange(0, len(records), PAGE_ROWS)
    boxes = np.stack(
        [extreme.reduceat(records[:, : positions.shape[1]], starts) for extreme in (np.minimum, np.maximum)], axis=1
    )
    with atomic(directory / f"part-{part}.f8", overwrite=True) as scratch:
        records.tofile(scratch)
    pages = np.stack([np.full(len(starts), part), starts, np.diff(starts, append=len(records))], axis=1)
    checkpoints.save(directory / f"part-{part}.npz", {"pages": pages, "boxes": boxes}, notes | {"digest": digest})


def _sample_part(store: Store, pages: Array) -> Array:
    records = store.read(pages)
    return records[in_sample(records[:, -1].astype(np.int64), store.count)]
