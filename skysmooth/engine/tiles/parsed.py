"""Text that several passes need is parsed once, and its parts are kept on disk as they were read."""

import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, BinaryIO, TypeVar

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.catalog import NoRowsError, Origin
from skysmooth.catalog.stream import Stream
from skysmooth.engine.memory import Resources
from skysmooth.engine.tiles import reading
from skysmooth.engine.tiles.checkpoints import workspace
from skysmooth.engine.tiles.executor import Executor
from skysmooth.tables.table import ColumnInfo, RawTable, Section

Part = TypeVar("Part")


@contextmanager
def parsed_once(source: Part | Stream[Part], resources: Resources) -> Iterator[Part | Stream[Part]]:
    """The rows whole if they fit, and else a stream that is quick to go through until the block ends."""
    source = resources.held(source)
    if not isinstance(source, Stream) or all(isinstance(own, RawTable | _Parsed) for own in source.tables):
        with resources.reading():
            yield source
        return
    first = reading.first_part(source)
    row_bytes = len(pickle.dumps(first)) / len(first)
    with workspace(resources.work_dir, "parsed-" + reading.key_of(source)) as directory:
        with ExitStack() as stack:
            kept, origin = reading.read_sections(source, first, _keep, row_bytes, directory, Executor(resources, stack))
        # The first part answers for every dropped row, since a part with no usable row is not kept.
        leader = next(own for own in kept if own.index)
        origins = [replace(origin, files=(), dropped=origin.dropped if own is leader else {}) for own in kept]
        sections = [_Parsed(*facts) for facts in zip(source.tables, kept, origins, strict=True)]
        with resources.reading():
            yield Stream(list(sections), partial(_read, source.read), source.width)


@dataclass(frozen=True, eq=False)
class _Parsed:
    """Stands for a section. Once its file is gone, the text is parsed again."""

    section: Section
    kept: reading.PageFile
    origin: Origin

    @property
    def path(self) -> str | None:
        return self.section.path

    @property
    def columns(self) -> Mapping[str, ColumnInfo]:
        return self.section.columns

    @property
    def length(self) -> int:
        return self.kept.length

    def parts(self) -> Iterator[RawTable]:
        if not self.kept.path.exists():
            yield from self.section.parts()
            return
        places, ends = self.kept.index.get("place", [None]), [*self.kept.index.get("end", [0])[:-1], self.length]
        for i, (place, start, end) in enumerate(zip(places, [0, *ends], ends, strict=False)):
            origin = replace(
                self.origin, files=(self.path,) if self.path else (), dropped={} if i else self.origin.dropped
            )
            yield RawTable(str(self.path), int(end - start), {}, _Stored(self.kept, place, int(start), origin))


@dataclass(frozen=True, eq=False)
class _Stored:
    kept: reading.PageFile
    place: int | None
    start: int
    origin: Origin

    def __call__(self, first_row: Any) -> Any:
        if self.place is None:
            raise NoRowsError({})
        with self.kept.path.open("rb") as file:
            file.seek(self.place)
            part = pickle.load(file)
        vars(part).update(rows=part.rows - self.start + first_row, origin=self.origin)
        return part


def _keep(part: Any, file: BinaryIO) -> dict[str, Array]:
    place = file.tell()
    pickle.dump(part, file, protocol=5)
    return {"place": np.array([place]), "end": part.rows[-1:] + 1}


def _read(read: Callable[[Any], Part], table: Any) -> Part:
    if isinstance(table, list):
        return read([own.section for own in table])
    return table.load(table.first_row) if isinstance(table.load, _Stored) else read(table)
