"""Stars with magnitudes in several bands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import astropy.units as u
import numpy as np

from skysmooth.arrays import Array, ratio
from skysmooth.catalog.catalog import NoRowsError, Origin
from skysmooth.catalog.reader import Columns, ReadOptions, as_list, load
from skysmooth.errors import InputError
from skysmooth.extinction import bands as names
from skysmooth.geometry.frames import Coords, Transformer, as_coords, locate
from skysmooth.geometry.search.neighbors import coherent_order

FLAG_ERROR = 8.8  # 2MASS writes 8.888 and 9.99x for an error that it could not find


@dataclass(frozen=True, eq=False, repr=False)
class Photometry:
    """Made by `read_photometry`. A band that is not measured is NaN.

    Attributes:
        coords: the stars' positions.
        magnitudes: (stars, bands).
        errors: likewise.
        bands: their names, such as "J".
        rows: each star's row in the input.
        distances: in parsecs, if a parallax or distance column was named.
        extra: further columns by name, which follow their stars.
    """

    coords: Coords
    magnitudes: Array
    errors: Array
    bands: tuple[str, ...]
    rows: Array
    distances: Array | None
    origin: Origin
    extra: Mapping[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def colors(self) -> Array:
        """Each band minus the next."""
        return self.magnitudes[:, :-1] - self.magnitudes[:, 1:]

    @property
    def color_names(self) -> list[str]:
        return [f"{blue}−{red}" for blue, red in zip(self.bands, self.bands[1:], strict=False)]

    def subset(self, chosen: Array, reason: str | None = None) -> "Photometry":
        """The stars where a mask is true. The rest count as dropped, for that reason."""
        part = replace(self._take(chosen), origin=self.origin.of_subset(len(self), chosen, reason))
        if not len(part):
            raise NoRowsError(part.origin.dropped)
        return part

    def _take(self, chosen: Any) -> "Photometry":
        """Some of the stars, standing in for all: the origin stays."""
        arrays = {name: getattr(self, name)[chosen] for name in ("coords", *self._array_names)}
        return replace(self, **arrays, extra={name: column[chosen] for name, column in self.extra.items()})

    def _joined(self, others: Sequence["Photometry"]) -> "Photometry":
        """With the stars of later parts of the same stream."""
        parts, places = [self, *others], [locate(part.coords) for part in (self, *others)]
        frame = places[0][1]
        coords = as_coords(np.concatenate([Transformer(own, frame)(points) for _, own, points in places]), frame)
        arrays: Any = {name: np.concatenate([getattr(part, name) for part in parts]) for name in self._array_names}
        extra = {name: np.concatenate([part.extra[name] for part in parts]) for name in self.extra}
        return replace(self, coords=coords, extra=extra, **arrays)

    @property
    def _array_names(self) -> list[str]:
        return ["magnitudes", "errors", "rows"] + ["distances"] * (self.distances is not None)

    def patches(self, chosen: Array, size: int) -> Array:
        """The chosen stars' indices, in rows of `size` neighbours."""
        space, _, positions = locate(self.coords)
        order = np.flatnonzero(chosen)[coherent_order(positions[chosen], space)]
        return order[: len(order) // size * size].reshape(-1, size)

    def __repr__(self) -> str:
        return f"<Photometry of {len(self):,} stars in {', '.join(self.bands)}>"


def read_photometry(
    source: Any, bands: Sequence[str] | None = None, band_errors: Sequence[str] | None = None, *, quality: str = "ABCD",
    parallax: str | None = None, distance_column: str | None = None, galaxy_probability: str | None = None,
    **options: Unpack[ReadOptions],
) -> Photometry:  # fmt: skip
    """Read magnitudes. One with no error is an upper limit, and an error of 9.99x a flag: neither is a measurement.

    Args:
        source: as for `read_catalog`.
        bands: bands (J, H, K, W1 to W3, I1 to I4) or columns, blue to red. Left out, J, H and K.
        band_errors: their error columns, if not the usual ones.
        quality: the 2MASS and WISE grades to accept; "any" ignores every quality flag.
        parallax: a column of parallaxes, in mas unless it has a unit, to find foreground stars by.
        distance_column: a column of distances, in pc unless it has a unit, for the same.
        galaxy_probability: a column of each source's chance, from 0 to 1, of being a galaxy. It is kept as
            `extra["galaxy_probability"]`.
        **options: as for `read_catalog`.
    """
    wanted, given_errors = as_list(bands), as_list(band_errors)
    if len(wanted) == 1 or (given_errors and len(given_errors) != len(wanted or names.NEAR_INFRARED)):
        raise InputError(
            "extinction needs two or more bands, and one error column for each. Check --bands and --band-errors."
        )
    found_bands: list[tuple[str, ...]] = []

    def extract(columns: Columns) -> dict[str, Array]:
        table = columns.table
        chosen = [names.magnitude_column(table, band) or band for band in wanted or names.default_bands(table)]
        magnitudes = np.stack([columns.numbers(name, suspicious=False) for name in chosen], axis=1)
        error_names = given_errors or [names.error_column(table, name) for name in chosen]
        errors = np.stack([columns.numbers(name, suspicious=False) for name in error_names], axis=1)
        found_bands.append(tuple(names.band_of(name) for name in chosen))
        if found_bands[-1] != found_bands[0] or errors.shape != magnitudes.shape:
            raise InputError(
                f"{table.label} has the bands {found_bands[-1]}, which do not match. Name them with --bands."
            )
        measured = (np.abs(magnitudes) < 90) & (magnitudes > -9) & (errors > 0) & (errors < FLAG_ERROR)
        if quality != "any":
            pairs = zip(found_bands[0], chosen, strict=True)
            measured &= ~np.stack([names.flagged(columns, band, name, quality) for band, name in pairs], axis=1)
        columns.sieve.drop(measured.sum(axis=1) < 2, "with fewer than two measured bands")
        columns.chosen.update(bands=chosen, band_errors=error_names, parallax=parallax, distance_column=distance_column)
        columns.chosen["quality"] = None if quality == "ABCD" else quality
        arrays = {
            "magnitudes": np.where(measured, magnitudes, np.nan),
            "errors": np.where(measured, errors, np.nan),
        }
        if galaxy_probability:
            columns.chosen["galaxy_probability"] = galaxy_probability
            columns.extra["galaxy_probability"] = _probabilities(columns, galaxy_probability)
        if parallax:
            arrays["distances"] = ratio(1000.0, np.maximum(_in_unit(columns, parallax, u.mas), 0), np.inf)
        elif distance_column:
            arrays["distances"] = _in_unit(columns, distance_column, u.pc)
        return arrays

    loaded = load(source, options, extract, "read_photometry")
    arrays = loaded.arrays
    return Photometry(
        loaded.coords,
        arrays["magnitudes"],
        arrays["errors"],
        found_bands[0],
        loaded.rows,
        arrays.get("distances"),
        loaded.origin,
        loaded.extra,
    )


def _in_unit(columns: Columns, name: str, unit: u.Unit) -> Array:
    own = u.Unit(columns.table.info(name).unit, parse_strict="silent")
    return columns.numbers(name) * (own.to(unit) if own.is_equivalent(unit) else 1.0)


def _probabilities(columns: Columns, name: str) -> Array:
    chances = columns.numbers(name, suspicious=False)
    if (beyond := chances[columns.sieve.kept & ((chances < 0) | (chances > 1))]).size:
        raise InputError(
            f"'{name}' in {columns.table.label} holds {beyond[0]:g}, and a probability runs from 0 to 1. "
            "Choose another column, or pass --null if the value marks a missing one."
        )
    return chances
