"""HDF5: a compound dataset, a group with one dataset a column, or vaex's group with one group a column."""

import io
import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any
from uuid import UUID, uuid4

import numpy as np

from skysmooth.arrays import Array
from skysmooth.errors import InputError, SkysmoothError
from skysmooth.parallel import slices
from skysmooth.tables.astropy_header import described
from skysmooth.tables.choice import Candidate, choose
from skysmooth.tables.hdf5_columns import attributes, column_info, column_length, read_column
from skysmooth.tables.on_disk import Unpacked, path_or_bytes
from skysmooth.tables.sheared import ORIGINALS, STEPS, original_of
from skysmooth.tables.surveys import BIN_COLUMN, BIN_GROUP, SELECTION_COLUMN, SELECTION_INDEX
from skysmooth.tables.table import ColumnInfo, RawTable, Section

if TYPE_CHECKING:
    import h5py

MAGIC = b"\x89HDF\r\n\x1a\n"
_PART_ROW_BYTES = 100  # wider records make shorter parts, since the library reads them whole
_INDEX_ROWS = 2**22


def is_hdf5(path: Path) -> bool:
    """Whether the signature is at the start, or after a user block: at 512 bytes, 1024, 2048 and so on."""
    with path.open("rb") as file:
        size, offset = file.seek(0, io.SEEK_END), 0
        while offset < size:
            file.seek(offset)
            if file.read(len(MAGIC)) == MAGIC:
                return True
            offset = max(2 * offset, 512)
    return False


@dataclass(frozen=True)
class _Hdf5File:
    label: str
    source: Path | Unpacked

    @contextmanager
    def opened(self) -> Iterator["h5py.File"]:
        try:
            import h5py
        except ImportError as error:
            raise InputError(f"reading {self.label} needs h5py. Install skysmooth's extra [hdf5].") from error
        try:
            source = path_or_bytes(self.source)
            with h5py.File(source if isinstance(source, Path) else io.BytesIO(source), "r") as file:
                yield file
        except SkysmoothError:
            raise
        except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
            if "truncated file" in str(error):
                raise InputError(f"{self.label} is truncated ({error}). Fetch it again.") from error
            raise InputError(
                f"h5py cannot read {self.label} ({error}). Check that no other program has it open, "
                "and that it is not compressed by a plug-in."
            ) from error


@dataclass(frozen=True, eq=False)
class _Table(Candidate):
    row_bytes: int = 0
    position_columns: tuple[str, str] | None = None
    keywords: Mapping[str, object] = field(default_factory=dict)

    def lies_under(self, group: int | str) -> bool:
        return f"/{str(group).strip('/')}/" in f"/{self.name}/"

    def answers_to(self, wanted: int | str) -> bool:
        path = PurePosixPath("/", self.name)
        own = {path, path.parent} if path.name == "columns" else {path}  # vaex's table is its columns' parent
        return PurePosixPath("/", str(wanted)) in own or str(wanted) == str(self.number)


@dataclass(frozen=True)
class _Selection:
    """The file's list of the rows that a survey selects, among `length`. `opening` tells it from a later file's."""

    file: _Hdf5File
    key: str
    length: int
    opening: UUID


@dataclass(frozen=True)
class _DatasetLoader:
    file: _Hdf5File
    key: str
    rows: slice
    selection: _Selection | None
    borrowed: Mapping[str, str]  # columns of other tables with the same rows, and those tables
    constants: Mapping[str, int]

    def __call__(self, name: str) -> np.ma.MaskedArray:
        if name in self.constants:
            return np.ma.array(np.full(self.rows.stop - self.rows.start, self.constants[name]))
        with self.file.opened() as file:
            if name != SELECTION_COLUMN or self.selection is None:
                return read_column(file[self.borrowed.get(name, self.key)], name, self.rows)
        rows = np.arange(self.rows.start, self.rows.stop)
        return np.ma.array((_bits(self.selection)[rows >> 3] >> (rows & 7)) & 1 == 1)


@lru_cache(maxsize=5)  # the original and its sheared copies
def _bits(selection: _Selection) -> Array:
    """One for each row, so that the list is read once and not for each part."""
    source, length = selection.file, selection.length
    bits = np.zeros(length // 8 + 1, np.uint8)
    with source.opened() as file:
        for some in slices(len(file[selection.key]), _INDEX_ROWS):
            rows = file[selection.key][some].astype(np.int64)
            if not 0 <= rows.min() <= rows.max() < length:
                raise InputError(f"{selection.key} in {source.label} lists rows of another table. Choose with --hdu.")
            np.bitwise_or.at(bits, rows >> 3, (1 << (rows & 7)).astype(np.uint8))
    return bits


def open_hdf5(path: Path, content: Unpacked | None, hdu: int | str | None, part_rows: int | None) -> list[Section]:
    """The catalogue among the file's tables, in parts of at most `part_rows` rows."""
    source = _Hdf5File(str(path), path.absolute() if content is None else content)
    with source.opened() as file:
        broken: list[str] = []
        tables = _once(_tables(file, "/", {}, (), broken, source.label), hdu)
        lists = {key for step in ("", *(f"_{step}" for step in STEPS)) if (key := SELECTION_INDEX + step) in file}
    named = [table for table in tables if hdu is not None and table.answers_to(hdu)]
    under = [] if named or hdu is None else [table for table in tables if table.lies_under(hdu)]
    if broken and not named:
        raise InputError(
            f"{path} links to what is not there: {'; '.join(broken[:3])}. Put the linked files beside it, "
            "uncompressed, or choose a table that does without them with --hdu."
        )
    if not tables:
        raise InputError(f"{path} has no table: no compound dataset, and no group of datasets of one length.")
    among = {table.name: table for table in under or tables}
    originals = [table for name, table in among.items() if named or not original_of(name, among)]
    chosen = choose(source.label, originals, None if under else hdu)
    names = ", ".join(table.name for table in chosen)
    notes = (f"Of the tables in {path}, the catalogue is taken to be {names}.",) * (not named and len(tables) > 1)
    family, sections = _Family(source, {table.name: table for table in tables}, lists), list[Section]()
    for table in chosen:
        size = part_rows * _PART_ROW_BYTES // max(table.row_bytes, _PART_ROW_BYTES) if part_rows else table.length
        copies = family.copies(table)
        for rows in slices(table.length, max(size, 1)) or [slice(0, 0)]:
            steps = {step: family.part(copy, _like(rows, table, copy), step, table) for step, copy in copies.items()}
            sections.append(replace(family.part(table, rows, "", table), assumptions=notes, sheared=steps))
    return sections


@dataclass(frozen=True)
class _Family:
    """A file's tables by their paths, and its lists of selected rows: what a survey keeps apart from its galaxies."""

    file: _Hdf5File
    tables: Mapping[str, _Table]
    lists: Collection[str]
    opening: UUID = field(default_factory=uuid4)

    def copies(self, original: _Table) -> dict[str, _Table]:
        """By step. None if only the original's rows are listed, since the steps could not then be selected alike."""
        found = ((original_of(name, [original.name]), table) for name, table in self.tables.items())
        copies = {pair[1]: table for pair, table in found if pair}
        is_listed = SELECTION_INDEX not in self.lists or all(
            f"{SELECTION_INDEX}_{step}" in self.lists for step in copies
        )
        return copies if is_listed else {}

    def part(self, table: _Table, rows: slice, step: str, original: _Table) -> RawTable:
        path, columns, selection = PurePosixPath(table.name), dict(table.columns), None
        is_survey_s = PurePosixPath(original.name).name in ORIGINALS
        key = f"{SELECTION_INDEX}_{step}".rstrip("_")
        if is_survey_s and key in self.lists and SELECTION_COLUMN not in columns:
            columns[SELECTION_COLUMN] = ColumnInfo(description=f"whether {key} lists the row")
            selection = _Selection(self.file, key, table.length, self.opening)
        lenders = dict.fromkeys(original.columns, original)
        if (bins := self.tables.get(f"{BIN_GROUP}/{path.name}")) and is_survey_s and BIN_COLUMN in bins.columns:
            lenders[BIN_COLUMN] = bins
        lenders = {name: own for name, own in lenders.items() if name not in columns and own.length == table.length}
        columns |= {name: own.columns[name] for name, own in lenders.items()}
        numbered = re.fullmatch(r"(\w*bin)_?(\d+)", path.name)
        constants = {numbered[1]: int(numbered[2])} if numbered and numbered[1] not in columns else {}
        columns |= dict.fromkeys(constants, ColumnInfo(description="the number in its table's name"))
        borrowed = {name: own.name for name, own in lenders.items()}
        return RawTable(
            self.file.label, rows.stop - rows.start, columns,
            _DatasetLoader(self.file, table.name, rows, selection, borrowed, constants), path=self.file.label,
            position_columns=table.position_columns, keywords=table.keywords, is_first=not step,
        )  # fmt: skip


def _like(rows: slice, original: _Table, copy: _Table) -> slice:
    """The same share of a copy's rows, which are other ones if each step found its own galaxies."""
    return slice(*(end * copy.length // max(original.length, 1) for end in (rows.start, rows.stop)))


def _once(tables: Iterator[tuple[Hashable, _Table]], wanted: int | str | None) -> list[_Table]:
    """Links can give one table several names. Its first is kept, unless another is asked for."""
    kept: dict[Hashable, _Table] = {}
    for identity, table in tables:
        if identity not in kept or (wanted is not None and table.answers_to(wanted)):
            kept[identity] = table
    return [replace(table, number=number) for number, table in enumerate(kept.values(), 1)]


def _tables(
    node: Any, key: str, inherited: Mapping[str, object], above: tuple[Any, ...], broken: list[str], label: str
) -> Iterator[tuple[Hashable, _Table]]:
    """The tables in and under a group, through its links, each after its identity."""
    keywords = {**inherited, **attributes(node)}
    children = {name: node.get(name) for name in node}
    for name in (name for name, child in children.items() if child is None):
        link = node.get(name, getlink=True)
        broken.append(f"{name} → {getattr(link, 'filename', link.path)}")
    lengths = {name: column_length(child) for name, child in children.items() if "__table_column_meta__" not in name}
    counts = Counter(length for length in lengths.values() if length is not None)
    length = max(counts, key=lambda length: (counts[length], length), default=0)
    if counts[length] > 1:
        columns = {name: column_info(children[name]) for name in lengths if lengths[name] == length}
        yield node.id, _Table(-1, key.strip("/") or "/", length, columns, keywords=keywords)
    for name, child in children.items():
        if child is None or lengths.get(name) is not None:
            continue
        if hasattr(child, "keys") and child not in (*above, node):
            yield from _tables(child, f"{key}{name}/", keywords, (*above, node), broken, label)
        elif getattr(child, "ndim", 0) == 1 and child.dtype.names:
            lines = children.get(f"{name}.__table_column_meta__")
            said = described([] if lines is None else [line.decode("utf-8", "replace") for line in lines[()]], label)
            columns = {column: said.columns.get(column, ColumnInfo()) for column in child.dtype.names}
            stated = keywords | attributes(child) | said.keywords
            path = f"{key}{name}".strip("/")
            yield child.id, _Table(-1, path, len(child), columns, child.dtype.itemsize, said.position_columns, stated)
