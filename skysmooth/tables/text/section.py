"""A text file as a section: read once, from first row to last, in parts of bounded size."""

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa

from skysmooth.errors import InputError, warn
from skysmooth.tables.compression import StoredFile
from skysmooth.tables.opening import Opening
from skysmooth.tables.table import ColumnInfo, RawTable
from skysmooth.tables.text import detect, guess
from skysmooth.tables.text.balance import COMMENTED_OUT, Tally, rows_in_comments, rows_in_last_comments
from skysmooth.tables.text.blocks import Block, read_blocks
from skysmooth.tables.text.cells import Declared, to_array
from skysmooth.tables.text.layout import Layout

_PART_BYTES = 2**24  # of cells


@dataclass(frozen=True)
class _Batch:
    """A block of rows, with no header, and the layout of its table."""

    layout: Layout
    block: Block
    is_head: bool
    comments_above: int = 0  # that look like rows

    def cut(self, names: Iterable[str]) -> pa.Table:
        """Those columns' cells, and those of the first two, by which a row is told from a note or a blank."""
        every, names = list(self.layout.columns), set(names)
        wanted = [i for i, name in enumerate(every) if i < 2 or name in names]
        columns = self.layout.cutter.cut(self.block, wanted)
        if self.is_head and self.layout.strays:
            columns = [pa.chunked_array([[""] * self.layout.strays, *cells.chunks], pa.string()) for cells in columns]
        return pa.table(columns, names=[every[i] for i in wanted])


@dataclass(frozen=True)
class _Head:
    kind: str
    columns: Mapping[str, ColumnInfo]
    length: int
    is_counted: bool


@dataclass(frozen=True, eq=False)
class TextFile:
    """Text in any layout. Its head is read when its columns or its length are first asked for.

    A table's first part is one block, with all its columns. The later parts hold only the columns that were asked
    of the earlier ones, so that most cells are never converted; any other column costs a second reading.
    """

    file: StoredFile
    request: Opening
    first_row: int = 0
    _known: list[_Head] = field(default_factory=list, repr=False)

    @property
    def path(self) -> str:
        return self.file.path

    @property
    def kind(self) -> str:
        return self._head().kind

    @property
    def columns(self) -> Mapping[str, ColumnInfo]:
        return self._head().columns

    @property
    def length(self) -> int:
        return self._head().length

    @property
    def is_counted(self) -> bool:
        return self._head().is_counted

    def parts(self) -> Iterator[RawTable]:
        asked: set[str] = set()
        group: list[pa.Table] = []
        most_rows = self.request.part_rows or 2**62
        with closing(self._batches()) as batches:
            for index, batch in enumerate(batches):
                if index == 0:
                    self._compare(batch.layout)
                if not group:
                    layout, names = batch.layout, list(batch.layout.columns if batch.is_head or not asked else asked)
                    rows = size = comments = 0
                if batch.is_head:
                    tally = Tally(layout, self.file.label)
                group.append(self._cut(batch, names))
                comments += rows_in_comments(layout, batch.block, len(group[-1]) - layout.strays * batch.is_head)
                comments += batch.comments_above
                tally.rows += len(group[-1])
                if batch.block.is_last:
                    tally.close()
                rows, size = rows + len(group[-1]), size + group[-1].get_total_buffer_size()
                if batch.is_head or batch.block.is_last or rows + len(group[-1]) > most_rows or size > _PART_BYTES:
                    yield from self._tables(layout, group, index + 1, asked, comments)
                    group = []

    def _batches(self) -> Generator[_Batch, None, None]:
        with closing(read_blocks(self.file)) as blocks:
            for layout, own in detect.tables(blocks, self.file, self.request):
                head = next(own)
                yield _Batch(layout, head.without(layout.header_lines), True, rows_in_last_comments(layout, head))
                yield from (_Batch(layout, block, is_head=False) for block in own)

    def _cut(self, batch: _Batch, names: Iterable[str]) -> pa.Table:
        try:
            return batch.cut(names)
        except InputError:
            self.file.check()  # damage to a compressed file shows first as an odd row
            raise

    def _head(self) -> _Head:
        if not self._known:
            with closing(self._batches()) as batches:
                head = next(batches)
            rows, block = len(self._cut(head, [])), head.block
            length = rows if block.is_last else rows * self.file.size() // max(len(block.text), 1)
            self._known.append(_Head(head.layout.kind, head.layout.columns, length, block.is_last))
        return self._known[0]

    def _tables(
        self, layout: Layout, group: list[pa.Table], end: int, asked: set[str], comments: int
    ) -> Iterator[RawTable]:
        """The parts of the group of batches that stops before batch `end`."""
        cells, step = pa.concat_tables(group), self.request.part_rows or 2**62
        for start in range(0, max(len(cells), 1), step):
            own = cells.slice(start, min(step, len(cells)))
            again = partial(self._read_again, slice(end - len(group), end), slice(start, start + len(own)))
            loader = _CellLoader(layout, own, asked, again)
            stated = {"path": self.path, "is_first": end == 1 and not (start or self.first_row), **layout.stated}
            stated["passed_over"] = {COMMENTED_OUT: comments} if comments and not start else {}
            yield RawTable(self.file.label, len(own), layout.columns, loader, is_held=True, **stated)

    def _read_again(self, group: slice, rows: slice, name: str) -> pa.ChunkedArray:
        with closing(self._batches()) as batches:
            return pa.concat_tables(batch.cut([name]) for batch in islice(batches, group.start, group.stop))[name][rows]

    def _compare(self, layout: Layout) -> None:
        label, first = self.request.first or ("", tuple(layout.columns))
        if set(first) == set(layout.columns):
            return
        if layout.kind == guess.NUMBERED and first[0] == "col1":
            raise InputError(
                f"{self.file.label} has {len(layout.columns)} columns where {label} has {len(first)}, and neither "
                "names them. Leave one out, or give each a header."
            )
        lacks, adds = (
            [name for name in a if name not in b] for a, b in ((first, layout.columns), (layout.columns, first))
        )
        differences = [
            f"{verb} {', '.join(names[:5])}{', …' * (len(names) > 5)}"
            for verb, names in (("lacks", lacks), ("adds", adds))
            if names
        ]
        warn(f"{self.file.label} has other columns than {label}: it {' and '.join(differences)}.")


@dataclass(frozen=True)
class _CellLoader:
    layout: Layout
    cells: pa.Table
    asked: set[str]
    read_again: Callable[[str], pa.ChunkedArray]

    def __call__(self, name: str) -> np.ma.MaskedArray:
        self.asked.update(own for own in (name, f"{name}.mask") if own in self.layout.columns)
        return self.head(name, len(self.cells))

    def head(self, name: str, rows: int) -> np.ma.MaskedArray:
        cells = (self.cells[name] if name in self.cells.column_names else self.read_again(name)).slice(0, rows)
        column = to_array(cells, self.layout.declared.get(name, Declared()), self.layout.stated.get("decimal_mark"))
        if self.layout.declared.get(mask := f"{name}.mask") == Declared("bool"):  # as astropy may write masked cells
            return np.ma.masked_where(self.head(mask, rows), column)
        return column
