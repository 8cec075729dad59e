"""Where a catalogue came from, and the count of the rows that were dropped on the way."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import astropy.units as u
import numpy as np

from skysmooth.arrays import Array
from skysmooth.errors import InputError


class NoRowsError(InputError):
    """Nothing is left of a catalogue, or of one part of it."""

    def __init__(self, dropped: Mapping[str, int]) -> None:
        super().__init__(dict(dropped))
        self.dropped = dict(dropped)

    def __str__(self) -> str:
        if not self.dropped:
            return "the catalogue has no rows. Check the query or the file."
        return f"no usable row is left: {describe_drops(self.dropped)}. Check the columns and the selection."


@dataclass(frozen=True)
class Origin:
    """Where a catalogue came from.

    Attributes:
        files: the files that were read.
        options: the reader's keywords, with the columns that it found.
        dropped: how many rows were left out, by reason.
        reader: the public function that gives this catalogue from those. It is empty once Python has changed it.
        assumptions: what was taken for granted because the files did not say, as sentences for the map's summary.
        guesses: what the values suggested for an option that was left out. All parts of a catalogue must agree on it.
        units: of the columns that are taken as they stand, where one is stated. All parts must agree on these too.
    """

    files: tuple[str, ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    dropped: Mapping[str, int] = field(default_factory=dict)
    reader: str = ""
    assumptions: tuple[str, ...] = ()
    guesses: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    def dropping(self, more: Mapping[str, int]) -> "Origin":
        return replace(self, dropped=dict(Counter(self.dropped) + Counter(more))) if more else self

    @property
    def is_of_shapes(self) -> bool:
        """Whether the values were read as galaxies' shapes. Unlike `reader`, this outlasts a change in Python."""
        return "g1" in self.options

    def of_subset(self, length: int, chosen: Any, reason: str | None) -> "Origin":
        """After a choice of rows that no option of the reader repeats."""
        left_out = np.ones(length, bool)
        left_out[chosen] = False
        return replace(self, reader="").dropping({reason or "not in the subset": int(left_out.sum())})

    def with_options(self, **options: Any) -> "Origin":
        given = {name: value for name, value in options.items() if value is not None and value is not False}
        return replace(self, options={**self.options, **given})

    def joined(self, other: "Origin") -> "Origin":
        for flag, guess in other.guesses.items():
            if self.guesses.get(flag, guess) != guess:
                raise InputError(f"some rows suggest {flag} {self.guesses[flag]} and others {flag} {guess}. Give one.")
        for column, unit in other.units.items():
            if not _is_one_unit(own := self.units.get(column, unit), unit):
                raise InputError(
                    f"'{column}' is in {unit} in {', '.join(other.files) or 'one table'}, but in {own} in the tables "
                    "before it. Save them in one unit, or map them apart."
                )
        # Files that differ in their position columns or frame must be left to say so again.
        both = self.options and other.options
        unlike = [
            name for name in ("lon", "lat", "frame") if both and self.options.get(name) != other.options.get(name)
        ]
        return Origin(
            tuple(dict.fromkeys(self.files + other.files)),
            {name: value for name, value in (self.options or other.options).items() if name not in unlike},
            self.dropping(other.dropped).dropped,
            self.reader if self.reader == other.reader else "",
            tuple(dict.fromkeys(self.assumptions + other.assumptions)),
            {**self.guesses, **other.guesses},
            {**other.units, **self.units},
        )


def _is_one_unit(first: str, second: str) -> bool:
    """Spellings differ among formats. One that cannot be read shows no difference."""
    if first == second:
        return True
    units = [u.Unit(text, parse_strict="silent") for text in (first, second)]
    return any(isinstance(unit, u.UnrecognizedUnit) for unit in units) or units[0] == units[1]


class Sieve:
    """Keeps count of dropped rows, each under the first reason that applies."""

    def __init__(self, length: int) -> None:
        self.kept = np.ones(length, bool)
        self.dropped: dict[str, int] = {}

    def drop(self, bad: Array, reason: str) -> None:
        if not bad.any():
            return
        bad = (bad if bad.ndim == 1 else bad.any(axis=1)) & self.kept
        if bad.any():
            self.dropped[reason] = self.dropped.get(reason, 0) + int(bad.sum())
            self.kept &= ~bad


def describe_drops(dropped: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {'row' if count == 1 else 'rows'} {reason}" for reason, count in dropped.items())
