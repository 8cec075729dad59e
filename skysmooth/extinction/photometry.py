"""Stars with magnitudes in several bands."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import astropy.units as u
import numpy as np

from skysmooth.arrays import Array, ratio, take_rows
from skysmooth.catalog import carried
from skysmooth.catalog.catalog import NoRowsError, Origin
from skysmooth.catalog.reader import Columns, ReadOptions, as_list, load, unit_of
from skysmooth.errors import InputError
from skysmooth.extinction import bands as names
from skysmooth.extinction.magnitudes import FLAG_ERROR, error_sources, in_magnitudes, magnitude_errors
from skysmooth.geometry.frames import Coords, Transformer, as_coords, locate
from skysmooth.geometry.search.neighbors import coherent_order
from skysmooth.tables.table import RawTable

DEFAULT_GRADES = "ABCD"


@dataclass(frozen=True, eq=False, repr=False)
class Photometry:
    """Stars with magnitudes in several bands, as `read_photometry` gives them.

    Attributes:
        coords: The stars' positions.
        magnitudes: (stars, bands), with NaN for a band that is not measured.
        errors: One standard deviation of each, in magnitudes.
        bands: The bands' names, such as "J", from blue to red.
        rows: Each star's row in the input.
        distances: In parsecs, if a parallax or distance column was named; else None.
        origin: The files and options that they were read from, and the rows that were dropped.
        extra: Further columns by name, which follow their stars.
        systems: For each band, "AB" or "Vega" if its column says so, and else "".

    Examples:
        >>> ss.read_photometry("data/cloud_stars.fits").magnitudes.shape[1]
        3
    """

    coords: Coords
    magnitudes: Array
    errors: Array
    bands: tuple[str, ...]
    rows: Array
    distances: Array | None
    origin: Origin
    extra: Mapping[str, Array] = field(default_factory=dict)
    systems: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def colors(self) -> Array:
        """Each band minus the next, in magnitudes: (stars, bands − 1)."""
        return self.magnitudes[:, :-1] - self.magnitudes[:, 1:]

    @property
    def color_names(self) -> list[str]:
        """The names of `colors`, such as "J−H"."""
        return [f"{blue}−{red}" for blue, red in zip(self.bands, self.bands[1:], strict=False)]

    def subset(self, chosen: Array, reason: str | None = None) -> "Photometry":
        """Some of the stars.

        Args:
            chosen: Their indices, or a mask that is true for them.
            reason: Why the rest are dropped, for the map's summary. By default, "not in the subset".

        Returns:
            Those stars, with the rest counted as dropped.

        Raises:
            InputError: If no star is left.

        Examples:
            >>> stars = ss.read_photometry("data/cloud_stars.fits")
            >>> len(stars.subset(np.arange(100)))
            100
        """
        part = replace(self._take(chosen), origin=self.origin.of_subset(len(self), chosen, reason))
        if not len(part):
            raise NoRowsError(part.origin.dropped)
        return part

    def _take(self, chosen: Any) -> "Photometry":
        """Some of the stars, standing in for all: the origin stays."""
        arrays: Any = {name: take_rows(getattr(self, name), chosen) for name in self._array_names}
        return replace(
            self,
            coords=self.coords[chosen],
            **arrays,
            extra={name: column[chosen] for name, column in self.extra.items()},
        )

    def _joined(self, others: Sequence["Photometry"]) -> "Photometry":
        """With the stars of later parts of the same stream."""
        parts, places = [self, *others], [locate(part.coords) for part in (self, *others)]
        frame = places[0][1]
        coords = as_coords(np.concatenate([Transformer(own, frame)(points) for _, own, points in places]), frame)
        arrays: Any = {name: np.concatenate([getattr(part, name) for part in parts]) for name in self._array_names}
        extra = {name: carried.joined([part.extra[name] for part in parts]) for name in self.extra}
        return replace(self, coords=coords, extra=extra, **arrays)

    @property
    def _array_names(self) -> list[str]:
        return ["magnitudes", "errors", "rows"] + ["distances"] * (self.distances is not None)

    def patches(self, chosen: Array, size: int) -> Array:
        """Group stars with their neighbours on the sky.

        Args:
            chosen: A mask that is true for the stars to group.
            size: How many stars make a group. Those left over are left out.

        Returns:
            The stars' indices, one group a row.

        Examples:
            >>> stars = ss.read_photometry("data/cloud_stars.fits")
            >>> stars.patches(np.arange(len(stars)) < 105, 10).shape
            (10, 10)
        """
        space, _, positions = locate(self.coords)
        order = np.flatnonzero(chosen)[coherent_order(positions[chosen], space)]
        return order[: len(order) // size * size].reshape(-1, size)

    def __repr__(self) -> str:
        return f"<Photometry of {len(self):,} stars in {', '.join(self.bands)}>"


def read_photometry(
    source: Any, bands: Sequence[str] | None = None, band_errors: Sequence[str | float] | float | None = None, *,
    quality: str = "ABCD", parallax: str | None = None, distance_column: str | None = None,
    galaxy_probability: str | None = None, **options: Unpack[ReadOptions],
) -> Photometry:  # fmt: skip
    """Read stars' magnitudes in several bands, with their errors and the survey's quality flags.

    A magnitude with no error is an upper limit, and an error of 9.99x a flag: neither is a measurement. Stars with
    fewer than two measured bands are dropped and counted, as are UKIDSS's and VISTA's second detections of a star.

    Args:
        source: A file, a glob, a folder, a table in memory, or a list of those, as for `read_catalog`.
        bands: From blue to red: bands ("J", "RP", "F200W"), columns, or both ("J=mj", "PS1.g=gmag", "1.25um=m1").
            By default J, H and K.
        band_errors: For each band a column, in magnitudes unless it has a unit, or a number; or one number for all.
            By default, found by name.
        quality: The 2MASS and WISE grades to accept, by default "ABCD". "any" ignores every quality flag.
        parallax: A column of parallaxes, in mas unless it has a unit, to find foreground stars by. It is kept as
            `extra["parallax"]`, with `extra["parallax_error"]` if the table has that.
        distance_column: A column of distances, in pc unless it has a unit, for the same.
        galaxy_probability: A column of each source's chance, from 0 to 1, of being a galaxy. It is kept as
            `extra["galaxy_probability"]`.
        **options: The positions and the selection of rows, as for `read_catalog`.

    Returns:
        The stars, with NaN for each band that is not measured.

    Raises:
        InputError: If the bands or their errors cannot be found, or if `quality` asks for grades that the table lacks.

    Examples:
        >>> stars = ss.read_photometry("data/cloud_stars.fits")
        >>> stars.bands, stars.color_names
        (('J', 'H', 'K'), ['J−H', 'H−K'])
    """
    quality = "any" if quality.lower() == "any" else quality.upper()
    if quality != "any" and not re.fullmatch("[A-FUXZ]+", quality):
        raise InputError(f"--quality '{quality}' is not a list of grades. Give letters, such as AB, or any.")
    if parallax and distance_column:
        raise InputError("--parallax and --distance-column both give the stars' distances. Keep one.")
    wanted, given_errors = as_list(bands), as_list(band_errors)
    if len(wanted) == 1:
        raise InputError("extinction needs two or more bands. Check --bands.")
    found: list[tuple[tuple[str, ...], tuple[str, ...]]] = []  # each table's bands and their systems

    def extract(columns: Columns) -> dict[str, Array]:
        table = columns.table
        columns.sieve.drop(names.secondary_detections(columns), "that repeat a star (priOrSec)")
        own_bands, chosen = _bands_and_columns(table, wanted or names.default_bands(table))
        magnitudes = np.stack([in_magnitudes(columns, name) for name in chosen], axis=1)
        error_names = error_sources(table, chosen, given_errors)
        errors = np.stack(
            [magnitude_errors(columns, *pair) for pair in zip(error_names, magnitudes.T, strict=True)], axis=1
        )
        found.append((own_bands, tuple(names.stated_system(table, name) for name in chosen)))
        if own_bands != found[0][0]:
            raise InputError(f"{table.label} has the bands {own_bands}, which do not match. Name them with --bands.")
        # Files that are joined must agree on the system, as on any unit.
        for name, system in zip(chosen, found[-1][1], strict=True):
            if system or unit_of(table, name):
                columns.units.setdefault(name, "mag(AB)" if system == "AB" else "mag")
        measured = (np.abs(magnitudes) < 90) & (magnitudes > -9) & (errors > 0) & (errors < FLAG_ERROR)
        if quality != "any":
            measured &= ~_flagged(columns, own_bands, chosen, quality)
        columns.sieve.drop(np.ascontiguousarray(measured.T).sum(axis=0) < 2, "with fewer than two measured bands")
        words = [
            name if names.band_of(name) == band else f"{band}={name}"
            for band, name in zip(own_bands, chosen, strict=True)
        ]
        columns.chosen.update(bands=words, band_errors=error_names, parallax=parallax, distance_column=distance_column)
        columns.chosen["quality"] = None if quality == DEFAULT_GRADES else quality
        arrays = {
            "magnitudes": np.where(measured, magnitudes, np.nan),
            "errors": np.where(measured, errors, np.nan),
        }
        if galaxy_probability:
            columns.chosen["galaxy_probability"] = galaxy_probability
            columns.extra["galaxy_probability"] = _probabilities(columns, galaxy_probability)
        if parallax:
            arrays["distances"] = ratio(1000.0, np.maximum(_parallaxes(columns, parallax), 0), np.inf)
        elif distance_column:
            arrays["distances"] = _in_unit(columns, distance_column, u.pc)
        return arrays

    loaded = load(source, options, extract, "read_photometry")
    arrays = loaded.arrays
    return Photometry(
        loaded.coords,
        arrays["magnitudes"],
        arrays["errors"],
        found[0][0],
        loaded.rows,
        arrays.get("distances"),
        loaded.origin,
        loaded.extra,
        found[0][1],
    )


def _bands_and_columns(table: RawTable, words: Sequence[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    bands, columns = zip(*(names.band_and_column(table, word) for word in words), strict=True)
    if twice := [name for name in columns if columns.count(name) > 1]:
        raise InputError(f"--bands names the column '{twice[0]}' twice. Give each band its own.")
    return bands, columns


def _flagged(columns: Columns, bands: Sequence[str], chosen: Sequence[str], grades: str) -> Array:
    bad, are_graded = zip(
        *(names.flagged(columns, *pair, grades) for pair in zip(bands, chosen, strict=True)), strict=True
    )
    if grades != DEFAULT_GRADES and not any(are_graded):
        raise InputError(
            f"--quality {grades} cannot apply: {columns.table.label} has no column of 2MASS or WISE grades, such as "
            f"ph_qual or Qflg, for {', '.join(chosen)}. Leave it out, or select the stars with --where."
        )
    return np.stack(bad, axis=1)


def _in_unit(columns: Columns, name: str, unit: u.Unit) -> Array:
    own = u.Unit(unit_of(columns.table, name), parse_strict="silent")
    if own.is_equivalent(unit):
        return columns.numbers(name) * own.to(unit)
    if own != u.one and not isinstance(own, u.UnrecognizedUnit):
        raise InputError(
            f"'{name}' in {columns.table.label} is in {own}, which is not a unit like {unit}. Name another."
        )
    return columns.numbers(name)


def _parallaxes(columns: Columns, name: str) -> Array:
    """In mas. They are also kept among the further columns, with their errors if the table has those."""
    parallaxes = _in_unit(columns, name, u.mas)
    columns.extra.setdefault("parallax", parallaxes)
    if errors := columns.first_of(f"{name}_error", f"e_{name}", f"{name}_err"):
        columns.extra.setdefault("parallax_error", _in_unit(columns, errors, u.mas))
    return parallaxes


def _probabilities(columns: Columns, name: str) -> Array:
    chances = columns.numbers(name, suspicious=False)
    if (beyond := chances[columns.sieve.kept & ((chances < 0) | (chances > 1))]).size:
        raise InputError(
            f"'{name}' in {columns.table.label} holds {beyond[0]:g}, and a probability runs from 0 to 1. "
            "Choose another column, or pass --null if the value marks a missing one."
        )
    return chances
