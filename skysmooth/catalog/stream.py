"""Catalogues that are read a part at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from skysmooth.catalog.catalog import NoRowsError, Origin
from skysmooth.catalog.formats import open_tables
from skysmooth.catalog.table import RawTable, Section, in_order

Part = TypeVar("Part")
Other = TypeVar("Other")
PART_ROWS = 2**19


@dataclass(frozen=True, eq=False)
class Stream(Generic[Part]):
    """A catalogue too large for memory. Make one with `stream`, and pass it wherever a map is made."""

    tables: list[Section]
    read: Callable[[Any], Part]

    @property
    def input_rows(self) -> int:
        """How many rows the files hold; an estimate for those that only reading can count."""
        return sum(table.length for table in self.tables)

    def then(self, step: Callable[[Part], Other]) -> "Stream[Other]":
        return Stream(self.tables, partial(_chained, self.read, step))

    def whole(self) -> Part:
        """Read it all into memory."""
        return self.read(self.tables)

    def parts(self) -> Iterator[Part]:
        """Each part that has a usable row, in the order of the input."""
        origin, is_empty = Origin(), True
        for table in in_order(self.tables):
            try:
                yield self.read(table)
                is_empty = False
            except NoRowsError as empty:
                origin = origin.dropping(empty.dropped)
        if is_empty:
            raise NoRowsError(origin.dropped)

    def first(self) -> Part:
        """The first part with a usable row."""
        return next(self.parts())


def stream(reader: Callable[..., Part], source: Any, *, part_rows: int = PART_ROWS, **options: Any) -> Stream[Part]:
    """Open FITS, Parquet or HATS files without reading them.

    Args:
        reader: `read_catalog`, `read_photometry` or `read_shapes`.
        source: what the reader takes.
        part_rows: how many rows are in memory at once.
        **options: the reader's own.
    """
    tables = open_tables(source, hdu=options.get("hdu"), columns=options.get("columns"), part_rows=part_rows)
    if settle := getattr(reader, "settle", None):  # a reader's chance to fix what depends on the whole catalogue
        options = settle(tables, options)
    return Stream(tables, partial(reader, **options))


def _chained(read: Callable[[RawTable], Part], step: Callable[[Part], Other], table: RawTable) -> Other:
    return step(read(table))
