"""Any catalogue's chosen rows and columns as HATS, so that later maps skip the parsing."""

import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial, reduce
from pathlib import Path

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from skysmooth.arrays import Array
from skysmooth.catalog.catalog import NoRowsError, Origin
from skysmooth.catalog.output.hats_writer import BUILDER, DEEPEST_ORDER, INDEX, INDEX_ORDER, write_hats
from skysmooth.catalog.output.parts import typed_column
from skysmooth.catalog.output.spool import Spool
from skysmooth.catalog.reader import Columns, ReadOptions, open_sections
from skysmooth.errors import InputError, SkysmoothError, holding_warnings, warn
from skysmooth.geometry import healpix_cells
from skysmooth.geometry.frames import (
    Angles,
    Frame,
    Transformer,
    as_frame,
    frame_name,
    frames_agree,
    locate,
    same_frame,
    writable_frame,
)
from skysmooth.geometry.space import lon_lat
from skysmooth.parallel import as_they_come, in_threads
from skysmooth.tables import expand
from skysmooth.tables.parquet_folder import OWN_LAT, OWN_LON
from skysmooth.tables.table import RawTable, Section, in_order

BATCH_BYTES = 2**26
_CELL_BYTES, _USUAL_COLUMNS = 32, 64  # for the length of a part, before any has been read
_Ranked = tuple[tuple[int, int], RawTable]  # a part, after its section's number and its own
_Read = tuple[Origin, list[str]]  # and any warnings
_OLD_INDEX = (INDEX, "_hipscat_index", "Norder", "Dir", "Npix")


@dataclass(frozen=True)
class Converted:
    """What was written, and in `origin` what was dropped and assumed."""

    rows: int
    columns: list[str]
    files: int
    origin: Origin


def convert(
    sources: Sequence[str | Path], output: Path, keep: Sequence[str] | None, options: ReadOptions, *,
    overwrite: bool = False, batch_bytes: int = BATCH_BYTES, threads: int = 1,
) -> Converted:  # fmt: skip
    """Write the selected rows that have a position. Each thread needs a few times `batch_bytes` of memory."""
    if any(options.get(axis) for axis in "xyz"):
        raise InputError("HATS files its rows by their place on the sky, so --x, --y and --z cannot apply.")
    _check_output(output, overwrite, [path for name in sources for path in expand(name)])
    part_rows = max(batch_bytes // (_CELL_BYTES * (len(keep) + 4 if keep else _USUAL_COLUMNS)), 1)
    sections = open_sections(list(sources), options, part_rows)
    with _atomic_folder(output) as folder, tempfile.TemporaryFile(dir=folder.parent) as file:
        layout, spool = _first_layout(sections, keep, options), Spool(file)
        counts, origin = np.zeros(12 * 4**DEEPEST_ORDER, np.uint32), Origin()
        read = partial(_spool_section, partial(_spool_part, options, layout, spool, counts), threads // len(sections))
        for own, messages in in_threads(read, list(enumerate(sections)), threads, "Reading"):
            origin = origin.joined(own)
            for message in messages:
                warn(message)
        properties = {"obs_collection": output.resolve().name}
        properties |= zip(("hats_col_ra", "hats_col_dec", OWN_LON, OWN_LAT), layout.icrs + layout.own, strict=True)
        files = write_hats(spool, counts, folder, properties, batch_bytes, threads)
    return Converted(spool.rows, list(spool.extents), files, origin)


def _first_layout(sections: Sequence[Section], keep: Sequence[str] | None, options: ReadOptions) -> "_Layout":
    origin = Origin()
    with holding_warnings():  # these parts are read again with the rest, and warn then
        for table in in_order(sections):
            columns = Columns(table, options)
            if columns.sieve.kept.any():
                return _Layout.of(columns, keep)
            origin = origin.joined(columns.origin(""))
    raise NoRowsError(origin.dropped)


def _spool_section(spool_part: Callable[[_Ranked], _Read], threads: int, numbered: tuple[int, Section]) -> _Read:
    """With threads to spare, they convert a section's parts while one reads on."""
    number, section = numbered
    parts = (((number, place), table) for place, table in enumerate(in_order([section])))
    with holding_warnings() as messages:
        read = []
        if first := next(parts, None):
            read.append(spool_part(first))  # alone, since it tells the reader which columns are wanted
            read += as_they_come(spool_part, parts, max(threads, 1) if first[1].is_held else 1)
    origin = reduce(Origin.joined, (own for own, _ in read), Origin())
    return origin, [*messages, *(message for _, own in read for message in own)]


def _spool_part(options: ReadOptions, layout: "_Layout", spool: Spool, counts: Array, ranked: _Ranked) -> _Read:
    """Add a table's rows to the spool and to the cells' counts."""
    rank, table = ranked
    with holding_warnings() as messages:
        columns = Columns(table, options)
        origin = columns.origin("")
        if columns.sieve.kept.any():
            spool.add(part := layout.rows(columns), rank)
            cells, found = np.unique(part[INDEX].data >> 2 * (INDEX_ORDER - DEEPEST_ORDER), return_counts=True)
            with spool.lock:
                counts[cells] += found.astype(np.uint32)
    return origin, messages


@dataclass(frozen=True)
class _Layout:
    """The output's columns. `own` are the positions in the input's frame, and `icrs` those that HATS asks for."""

    kept: list[str]
    is_all: bool
    frame: Frame
    own: tuple[str, str]
    icrs: tuple[str, str]

    @classmethod
    def of(cls, columns: Columns, keep: Sequence[str] | None) -> "_Layout":
        table, frame = columns.table, writable_frame(columns.frame)
        own = (columns.chosen["lon"], columns.chosen["lat"])
        is_in_degrees = frame is columns.frame and all(
            name in table.columns and np.array_equal(_numbers(table, name)[kept], axis[kept])
            for name, axis in zip(own, columns.axes, strict=True)
            for kept in [columns.sieve.kept]
        )
        is_icrs = frames_agree(frame, as_frame("icrs"))
        if not is_in_degrees:
            own = _unused(("ra_deg", "dec_deg") if is_icrs else ("lon_deg", "lat_deg"), table)
        icrs = own if is_icrs else _unused(("ra_icrs", "dec_icrs"), table)
        names = dict.fromkeys([_column_name(table, name) for name in keep] if keep else table.columns)
        return cls([name for name in names if name not in (*own, *_OLD_INDEX)], not keep, frame, own, icrs)

    def rows(self, columns: Columns) -> Table:
        table, kept = columns.table, columns.sieve.kept
        if self.is_all and (more := set(table.columns) - {*self.kept, *self.own, *_OLD_INDEX}):
            raise InputError(
                f"{table.label} has columns that earlier files lack: {', '.join(sorted(more)[:5])}. "
                "Name the ones to keep with --keep."
            )
        angles = Angles(columns.axes[0][kept], columns.axes[1][kept], columns.frame)
        placed = {self.own: (self.frame, _in_frame(angles, self.frame))}
        if self.icrs != self.own:
            placed[self.icrs] = (as_frame("icrs"), _in_frame(angles, as_frame("icrs")))
        part = {INDEX: Column(healpix_cells.containing_angles(2**INDEX_ORDER, *placed[self.icrs][1], nest=True))}
        for names, (frame, axes) in placed.items():
            for name, axis in zip(names, axes, strict=True):
                part[name] = Column(axis, unit="deg", meta={"frame": frame_name(frame)})
        for name in self.kept:
            part[name] = _without_nulls(typed_column(table, _column_name(table, name))[kept], columns.nulls)
            if isinstance(frame := table.info(name).frame, str):
                part[name].meta["frame"] = frame
        return Table(part, copy=False)


def _column_name(table: RawTable, name: str) -> str:
    table.info(name)  # which says so if there is none
    if (found := table.find(name)) is None:
        raise InputError(f"--keep takes whole columns, and '{name}' is part of one. Leave out the brackets.")
    return found


def _numbers(table: RawTable, name: str) -> Array:
    column = typed_column(table, name)
    return np.asarray(column.data.data if column.dtype.kind in "iuf" else np.full(table.length, np.nan))


def _unused(names: tuple[str, str], table: RawTable) -> tuple[str, str]:
    return _unused((f"_{names[0]}", f"_{names[1]}"), table) if any(map(table.spellings, names)) else names


def _in_frame(angles: Angles, frame: Frame) -> tuple[Array, Array]:
    if same_frame(angles.frame, frame):
        return angles.lon, angles.lat
    return lon_lat(Transformer(angles.frame, frame)(locate(angles)[2]))


def _without_nulls(column: MaskedColumn, nulls: Sequence[float]) -> MaskedColumn:
    if column.dtype.kind in "iuf":
        for null in nulls:
            column.mask = column.mask | np.isclose(column.data.data, null, 1e-7 * (column.dtype.kind == "f"), 0)
    return column


def _check_output(output: Path, overwrite: bool, inputs: Sequence[Path]) -> None:
    places = {place for path in map(Path.resolve, inputs) for place in (path, *path.parents)}
    if output.exists() and any(place.exists() and place.samefile(output) for place in places):
        raise InputError(f"{output} is or holds an input, and inputs are never overwritten. Choose another name.")
    if not output.parent.is_dir():
        raise InputError(f"cannot write {output}: the directory {output.parent} does not exist. Create it first.")
    if not output.exists() or (output.is_dir() and not any(output.iterdir())):
        return
    properties = output / "hats.properties"
    if not properties.is_file() or f"hats_builder={BUILDER}".encode() not in properties.read_bytes():
        raise InputError(f"{output} exists, and is not a catalogue that `convert` wrote. Choose another name.")
    if not overwrite:
        raise InputError(f"{output} exists. Choose another name, or replace it with --overwrite.")


@contextmanager
def _atomic_folder(output: Path) -> Iterator[Path]:
    """A hidden folder beside the output, which takes its place once it is whole."""
    destination = output.resolve()
    scratch, former = (destination.with_name(f".{secrets.token_hex(6)}") for _ in range(2))
    try:
        scratch.mkdir()
        yield scratch
        if destination.exists():
            destination.rename(former)
        scratch.rename(destination)
    except OSError as error:
        raise SkysmoothError(f"could not write {output}: {error}. Any earlier catalogue is unchanged.") from error
    finally:
        if former.exists() and not destination.exists():
            former.rename(destination)
        for leftover in (scratch, former):
            shutil.rmtree(leftover, ignore_errors=True)
