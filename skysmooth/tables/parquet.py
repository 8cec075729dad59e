"""Parquet files, a few row groups at a time. Each column of each row group is decoded once."""

import io
import os
import pickle
import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from skysmooth.errors import InputError
from skysmooth.parallel import slices
from skysmooth.tables.arrow import from_arrow
from skysmooth.tables.astropy_header import described
from skysmooth.tables.choice import refuse_hdu
from skysmooth.tables.on_disk import Unpacked, open_bytes, path_or_bytes
from skysmooth.tables.table import ColumnInfo, RawTable, Section
from skysmooth.tables.votable import open_votable

MAGIC = b"PAR1"
_ASTROPY_KEY, _VOTABLE_KEY = b"table_meta_yaml", b"IVOA.VOTable-Parquet.content"
_LONGEST_KEYWORD = 1000  # longer values are other libraries' schemas
_BUFFER_BYTES = 2**20
_MOST_OPEN_COLUMNS = 24  # each holds some 3 MB of pages


@dataclass(frozen=True)
class _ParquetFile:
    label: str
    source: Path | Unpacked

    @contextmanager
    def opened(self) -> Iterator[pq.ParquetFile]:
        try:
            if isinstance(place := path_or_bytes(self.source), Path):
                status = place.stat()
                source, footer = arrow_file(place), _footer(place, status.st_size, status.st_mtime_ns)
            else:
                source, footer = pa.BufferReader(place), None
            with source, pq.ParquetFile(source, metadata=footer, buffer_size=_BUFFER_BYTES, pre_buffer=False) as file:
                yield file
        except (OSError, pa.ArrowException) as error:
            raise InputError(self._fault(error)) from error

    def _fault(self, error: Exception) -> str:
        try:
            with open_bytes(self.source) as file:
                file.seek(max(file.seek(0, io.SEEK_END) - len(MAGIC), 0))
                ending = file.read()
        except OSError as failure:
            return f"cannot read {self.label}: {failure.strerror}. Check its path and its permissions."
        if ending == b"PARE":
            return f"{self.label} is encrypted. Save a plain copy."
        if ending != MAGIC:
            return f"{self.label} is truncated: it ends before its Parquet footer. Fetch it again."
        return f"{self.label} is damaged, or uses a part of Parquet that pyarrow cannot read ({error}). Save it anew."


def arrow_file(path: Path, mode: str = "r") -> pa.OSFile:
    """Arrow takes a name as text only if that is UTF-8."""
    return pa.OSFile(os.fsencode(path), mode)


@lru_cache(maxsize=4)
def _footer(path: Path, _size: int, _changed: int) -> pq.FileMetaData:
    """Parsing the footer of a wide file takes longer than reading one of its columns."""
    with arrow_file(path) as file:
        return pq.read_metadata(file)


@dataclass(frozen=True, eq=False)
class _Groups:
    """Adjacent row groups. `header` is an empty table that has the file's columns and keywords."""

    file: _ParquetFile
    header: RawTable
    fields: Mapping[str, tuple[str, ...]]
    groups: tuple[int, ...]
    length: int
    part_rows: int
    constants: Mapping[str, np.ma.MaskedArray] = field(default_factory=dict)
    first_row: int = 0
    is_counted = True

    @property
    def path(self) -> str | None:
        return self.header.path

    @property
    def columns(self) -> Mapping[str, ColumnInfo]:
        return self.header.columns

    def whole(self) -> RawTable:
        return replace(self.header, length=self.length, load=self._load_whole)

    def parts(self) -> Iterator[RawTable]:
        cursors = _Cursors(self)
        for index, rows in enumerate(slices(self.length, self.part_rows)):
            load, is_first = partial(cursors.load, index), not self.first_row and not index
            yield replace(self.header, length=rows.stop - rows.start, load=load, is_first=is_first)

    def _load_whole(self, name: str) -> np.ma.MaskedArray:
        return next(self.pieces(name))

    def pieces(self, name: str) -> Iterator[np.ma.MaskedArray]:
        """A column's rows, a part at a time."""
        lengths = [rows.stop - rows.start for rows in slices(self.length, self.part_rows)] or [0]
        if name in self.constants:
            yield from (self.constants[name].repeat(length) for length in lengths)
            return
        top, *inner = self.fields[name]
        with self.file.opened() as file:
            schema = file.schema_arrow
            if schema.names.count(top) > 1:
                raise InputError(f"{self.file.label} has several columns called '{top}'. Save it with one.")
            mask = f"{name}.mask"  # as astropy writes a masked column
            is_masked = self.fields.get(mask) == (mask,)
            wanted = [".".join(self.fields[name])] + [mask] * is_masked
            batches = file.iter_batches(self.part_rows, self.groups, wanted, use_threads=False)
            held: list[pa.RecordBatch] = []
            for length in lengths:
                while sum(map(len, held)) < length:
                    if (batch := next(batches, None)) is None:
                        raise InputError(f"{self.file.label} has changed since it was opened. Run again.")
                    held.append(batch)
                rows = pa.Table.from_batches(held) if held else schema.empty_table()
                held = rows.slice(length).to_batches()
                column = _joined(rows.column(top)[:length])
                values = from_arrow(pc.struct_field(column, inner) if inner else column)
                if is_masked:
                    values = np.ma.array(values, mask=from_arrow(_joined(rows.column(mask)[:length])).filled(True))
                yield values


def _joined(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


class _Cursors:
    """Where each column has got to in a long row group, which can be decoded only from its start."""

    def __init__(self, groups: _Groups) -> None:
        self.groups, self.lock = groups, threading.Lock()
        self.places: dict[str, tuple[int, Iterator[np.ma.MaskedArray]]] = {}
        self.aside: IO[bytes] | None = None

    def load(self, index: int, name: str) -> np.ma.MaskedArray:
        with self.lock:
            place, pieces = self.places.pop(name, (index + 1, iter(())))
            if place > index:
                place, pieces = 0, self.groups.pieces(name)
                pieces = self._set_aside(pieces) if len(self.places) >= _MOST_OPEN_COLUMNS else pieces
            for _ in range(index - place):
                next(pieces)
            column = next(pieces)
            if (index + 1) * self.groups.part_rows < self.groups.length:
                self.places[name] = (index + 1, pieces)
            return column

    def _set_aside(self, pieces: Iterator[np.ma.MaskedArray]) -> Iterator[np.ma.MaskedArray]:
        """The same pieces, which wait on temporary disk."""
        offsets = []
        try:
            if self.aside is None:
                self.aside = tempfile.TemporaryFile()  # noqa: SIM115 (it lasts as long as any part)
                weakref.finalize(self, self.aside.close)
            for piece in pieces:
                offsets.append(self.aside.seek(0, io.SEEK_END))
                pickle.dump(piece, self.aside, protocol=5)
            self.aside.flush()
        except OSError as error:
            raise InputError(
                f"cannot unpack {self.groups.file.label}: {error.strerror}. Set TMPDIR to a disk with room."
            ) from error
        return map(partial(_stored_at, self.aside), offsets)


def _stored_at(file: IO[bytes], offset: int) -> np.ma.MaskedArray:
    file.seek(offset)
    return np.ma.asarray(pickle.load(file))


def open_parquet(
    path: Path, content: Unpacked | None, hdu: int | str | None, part_rows: int | None, *,
    constants: Mapping[str, np.ma.MaskedArray] | None = None, **stated: Any,
) -> list[Section]:  # fmt: skip
    """A file's rows. `constants` are further columns of one value each; `stated` are fields of `RawTable`."""
    refuse_hdu(str(path), hdu)
    source = _ParquetFile(str(path), path.absolute() if content is None else content)
    with source.opened() as file:
        schema, metadata = file.schema_arrow, file.metadata
        lengths = [metadata.row_group(i).num_rows for i in range(metadata.num_row_groups)]
        notes = tuple((metadata.metadata or {}).items())
    try:
        header, fields = _header(schema.serialize().to_pybytes(), notes)
    except InputError as error:
        raise InputError(f"in {path}, {error}") from error
    constants = {name: value for name, value in (constants or {}).items() if name not in fields}
    columns = {**header.columns, **dict.fromkeys(constants, ColumnInfo())} if constants else header.columns
    header = replace(header, label=str(path), path=str(path), columns=columns, **stated)
    size = part_rows or max(sum(lengths), 1)
    sections: list[Section] = []
    for groups in _packed(lengths, size):
        length = sum(lengths[i] for i in groups)
        even = max(-(-length // max(-(-length // size), 1)), 1)
        section = _Groups(source, header, fields, tuple(groups), length, even, constants)
        sections.append(section if length > size else section.whole())
    return sections


def _packed(lengths: list[int], size: int) -> list[list[int]]:
    """The row groups in runs of at most `size` rows; a longer one is alone."""
    runs: list[list[int]] = [[]]
    filled = 0
    for index, length in enumerate(lengths):
        if filled and filled + length > size:
            runs.append([])
            filled = 0
        runs[-1].append(index)
        filled += length
    return runs


@lru_cache(maxsize=1)  # a survey's thousands of files share one
def _header(schema: bytes, notes: tuple[tuple[bytes, bytes], ...]) -> tuple[RawTable, dict[str, tuple[str, ...]]]:
    stated = dict(notes)
    astropy = described(_text(stated.pop(_ASTROPY_KEY, b"")).splitlines())
    infos, frame = astropy.columns, None
    entries = list(pa.ipc.read_schema(pa.py_buffer(schema)))
    if document := stated.pop(_VOTABLE_KEY, None):
        votable: Any = open_votable(Path("its VOTable header"), document, None, None)[0]
        infos, frame = (
            dict(zip((entry.name for entry in entries), votable.columns.values(), strict=False)),
            votable.frame,
        )
    columns, fields = {}, {}
    for place, entry in (leaf for top in entries for leaf in _leaves(top, ())):
        name = ".".join(place)
        own = {_text(key).lower().removesuffix("s"): _text(value) for key, value in (entry.metadata or {}).items()}
        said: Any = {key: own[key] for key in ("unit", "ucd", "description", "frame") if own.get(key)}
        columns[name], fields[name] = replace(infos.get(name, ColumnInfo()), **said), place
    keywords = {_text(key): _text(value) for key, value in stated.items() if len(value) < _LONGEST_KEYWORD}
    header = RawTable(
        "", 0, columns, columns.__getitem__, frame=frame, position_columns=astropy.position_columns,
        keywords=keywords | astropy.keywords,
    )  # fmt: skip
    return header, fields


def _leaves(entry: pa.Field, above: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], pa.Field]]:
    """A column, or each field of a struct."""
    if not pa.types.is_struct(entry.type):
        yield (*above, entry.name), entry
        return
    for inner in entry.type:
        yield from _leaves(inner, (*above, entry.name))


def _text(stored: bytes) -> str:
    return stored.decode("utf-8", "replace")
