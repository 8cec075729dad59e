"""What every reader shares: positions, row selection and numbers, over any number of tables."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog import positions, where
from skysmooth.catalog.catalog import NoRowsError, Origin, Sieve
from skysmooth.catalog.formats import open_tables
from skysmooth.catalog.numbers import as_text, to_numbers, warn_of_sentinels, without_sentinels
from skysmooth.catalog.table import RawTable, in_order
from skysmooth.errors import InputError
from skysmooth.geometry.frames import Coords, Frame, as_frame, frame_name, sky_coords

log = logging.getLogger("skysmooth")


class ReadOptions(TypedDict, total=False):
    """The options that every reader takes."""

    lon: str | None
    lat: str | None
    frame: Any
    lon_unit: str | None
    x: str | None
    y: str | None
    z: str | None
    hdu: int | str | None
    null: float | Sequence[float] | None
    where: str | None
    extra: str | Sequence[str] | None


class Columns:
    """One table, with its positions found and its rows selected."""

    def __init__(self, table: RawTable, options: ReadOptions) -> None:
        self.table, self.sieve = table, Sieve(table.length)
        null = options.get("null")
        self.nulls = [] if null is None else [float(value) for value in np.atleast_1d(null)]
        self.chosen: dict[str, Any] = {name: options.get(name) for name in ("lon_unit", "hdu", "where", "extra")}
        self.assumptions: list[str] = []
        self.extra: dict[str, Array] = {}
        self.chosen["null"] = self.nulls or None
        if expression := options.get("where"):
            self.sieve.drop(~where.select(expression, table.length, self._operand), "not selected by --where")
        self.frame: Frame | None = None
        self.points = self._euclidean(options) if any(options.get(axis) for axis in "xyz") else self._sky(options)
        self.sieve.drop(np.isnan(self.points), "with no position")
        self.extra |= {name: self.numbers(name) for name in as_list(options.get("extra"))}

    def numbers(self, name: str, *, suspicious: bool = True) -> Array:
        """A column as floats, with NaN for what is missing; warns of likely sentinels if `suspicious`."""
        label = f"'{name}' in {self.table.label}"
        numbers = to_numbers(self.table.column(name), label, self.table.decimal_mark)
        numbers = without_sentinels(numbers, name, self.table.info(name), self.nulls)
        if suspicious:
            warn_of_sentinels(numbers[self.sieve.kept], label)
        return numbers

    def number_or_column(self, given: str | float) -> Array:
        if isinstance(given, str) and self.table.find(given) is None:
            try:
                given = float(given)
            except ValueError:
                return self.numbers(str(given))
        return self.numbers(given) if isinstance(given, str) else np.full(self.table.length, float(given))

    def first_of(self, *names: str) -> str | None:
        """The first of those columns that the table has, in any letter case."""
        return next((found[0] for name in names if (found := self.table.spellings(name))), None)

    def _operand(self, name: str, is_text: bool) -> Array:
        column = self.table.column(name)
        if is_text:
            return np.array(as_text(column), dtype=str)
        if column.dtype == np.float32:  # so that 14.3 in the file equals 14.3 in the expression
            return self.numbers(name, suspicious=False).astype(np.float32).astype(str).astype(np.float64)
        if column.dtype.kind == "i" and not np.ma.is_masked(column) and not self.nulls:
            return column.data.astype(np.int64)  # identifiers do not fit a float
        return self.numbers(name, suspicious=False)

    def _euclidean(self, options: ReadOptions) -> Array:
        names = [str(options.get(axis)) for axis in "xyz" if options.get(axis)]
        if not all(options.get(axis) for axis in "xyz"[: len(names)]):
            raise InputError("give --x, or --x and --y, or all of --x, --y and --z.")
        if any(options.get(name) for name in ("lon", "lat", "frame", "lon_unit")):
            raise InputError("--x and --y are Euclidean, and --lon, --lat and --frame are on the sky. Give one kind.")
        self.chosen.update(zip("xyz", names, strict=False))
        return np.stack([self.numbers(name) for name in names], axis=1)

    def _sky(self, options: ReadOptions) -> Array:
        given = None if options.get("frame") is None else as_frame(options["frame"])
        pair = positions.find_sky_columns(self.table, options.get("lon"), options.get("lat"), given)
        self.frame, assumed = positions.frame_of(self.table, pair) if given is None else (given, False)
        self.chosen.update(lon=pair.lon, lat=pair.lat, frame=frame_name(self.frame))
        log.info("Positions: %s, %s (%s%s).", pair.lon, pair.lat, frame_name(self.frame), ", assumed" * assumed)
        lon_unit = options.get("lon_unit")
        angles = positions.read_angles(
            self.table,
            pair,
            self.frame,
            None if lon_unit is None else str(lon_unit),
            self.nulls,
            self.sieve.kept,
        )
        return np.stack(angles, axis=1)


@dataclass(frozen=True, eq=False)
class Loaded:
    """The kept rows of all tables. `first` is the first table, for names and units."""

    coords: Coords
    arrays: dict[str, Array]
    rows: Array
    origin: Origin
    first: RawTable
    extra: dict[str, Array]


def load(source: Any, options: ReadOptions, extract: Callable[[Columns], dict[str, Array]], reader: str = "") -> Loaded:
    """Read the positions and whatever `extract` takes. It may drop rows, and note its choices in `chosen`."""
    if unknown := set(options) - set(ReadOptions.__annotations__):
        raise TypeError(f"unexpected keyword argument '{unknown.pop()}'")
    sections = open_tables(source, hdu=options.get("hdu"))
    origin, frame, first = Origin(reader=reader), None, None
    pieces: dict[str, list[Array]] = {}
    for table in in_order(sections, getattr(sections[0], "first_row", 0)):
        first = first or table
        columns = Columns(table, options)
        arrays = extract(columns)
        frame = columns.frame if frame is None else frame
        if columns.frame is not None and not columns.frame.is_equivalent_frame(frame):
            moved = sky_coords(columns.points[:, 0], columns.points[:, 1], columns.frame).transform_to(frame).spherical
            columns.points = np.stack([moved.lon.deg, moved.lat.deg], axis=1)
        arrays |= {"points": columns.points, "rows": table.first_row + np.arange(table.length)}
        arrays |= {f"extra {name}": column for name, column in columns.extra.items()}
        if pieces and set(pieces) != set(arrays):
            raise InputError(f"{table.label} does not have the same columns as {first.label}. Name the ones to use.")
        for name, array in arrays.items():
            pieces.setdefault(name, []).append(array[columns.sieve.kept])
        own = Origin((table.path,) if table.path else (), {}, columns.sieve.dropped, reader, tuple(columns.assumptions))
        origin = origin.joined(own.with_options(**columns.chosen))
        table.forget()
    if first is None:
        raise NoRowsError({})
    joined = {name: np.concatenate(arrays) for name, arrays in pieces.items()}
    points, rows = joined.pop("points"), joined.pop("rows")
    if not len(rows):
        raise NoRowsError(origin.dropped)
    extra = {name: joined.pop(f"extra {name}") for name in columns.extra}
    coords = points if frame is None else sky_coords(points[:, 0], points[:, 1], frame)
    return Loaded(coords, joined, rows, origin, first, extra)


def as_list(names: Any) -> list[Any]:
    return [] if names is None else list(names) if isinstance(names, list | tuple) else [names]
