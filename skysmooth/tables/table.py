"""A table of any format, whose columns are read only when they are asked for."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from skysmooth.errors import InputError, suggest
from skysmooth.geometry.frames import Frame


@dataclass(frozen=True)
class ColumnInfo:
    """What a file says of a column, in its own words."""

    unit: str = ""
    ucd: str = ""
    description: str = ""
    frame: str | Frame | None = None  # the frame that the file ties this column to, such as "eq_FK5 J2000"


@dataclass(frozen=True, eq=False)
class RawTable:
    """Some or all of a file's rows. `load` returns a column, masked where the format marks it missing."""

    label: str
    length: int
    columns: Mapping[str, ColumnInfo]
    load: Callable[[str], Any]
    first_row: int = 0
    path: str | None = None
    frame: str | Frame | None = None  # a frame that the file declares and ties to no column
    position_columns: tuple[str, str] | None = None
    decimal_mark: str | None = None  # where a text file shows which it uses
    keywords: Mapping[str, object] = field(default_factory=dict)  # the header's cards, or the format's like
    assumptions: tuple[str, ...] = ()  # what opening the file took for granted, as sentences
    is_first: bool = True  # false for a catalogue's later parts, which are spared the checks that one part can pass
    is_held: bool = False  # whether its cells are in memory, so that a section's parts may be read in any order
    sheared: Mapping[str, "RawTable"] = field(default_factory=dict)  # by step, the like part of each sheared copy
    passed_over: Mapping[str, int] = field(default_factory=dict)  # by reason, rows of the file that are not in it
    _read: set[str] = field(default_factory=set, init=False, repr=False)
    _cache: dict[str, np.ma.MaskedArray] = field(default_factory=dict, init=False, repr=False)

    def find(self, name: str) -> str | None:
        """The column that a name means: itself, else its one match in another letter case."""
        if name in self.columns:
            return name
        matches = self._by_lower_case.get(name.strip().casefold(), [])
        return matches[0] if len(matches) == 1 else None

    def spellings(self, name: str) -> list[str]:
        return self._by_lower_case.get(name.casefold(), [])

    def info(self, name: str) -> ColumnInfo:
        return self.columns[self._resolve(name)[0]]

    def column(self, name: str) -> np.ma.MaskedArray:
        """A one-dimensional column. `NAME[2]` is an element of a vector column, counted from 0."""
        base, element = self._resolve(name)
        data = self.cells(base)
        if data.ndim == 1 and not element:
            return data
        data = data.reshape(self.length, int(np.prod(data.shape[1:])))
        if element is None and data.shape[1] != 1:
            raise InputError(f"'{base}' in {self.label} has {data.shape[1]} values a row. Choose one, as in {base}[0].")
        if (element or 0) >= data.shape[1]:
            raise InputError(
                f"'{base}' in {self.label} has the elements [0] to [{data.shape[1] - 1}], not [{element}]."
            )
        return data[:, element or 0]

    def cells(self, name: str) -> np.ma.MaskedArray:
        """A column of any shape, by its exact name."""
        self._read.add(name)
        return self._loaded(name)

    def head(self, name: str, rows: int) -> np.ma.MaskedArray:
        """A look at a column's first rows, which does not count as reading it."""
        if name not in self._cache and (look := getattr(self.load, "head", None)) is not None:
            return np.ma.asarray(look(name, rows))
        return self._loaded(name)[:rows]

    def was_read(self, name: str) -> bool:
        return name in self._read

    def parts(self) -> Iterator["RawTable"]:
        yield self

    def forget(self) -> None:
        """Free the columns read so far."""
        self._cache.clear()

    def _loaded(self, name: str) -> np.ma.MaskedArray:
        if name not in self._cache:
            self._cache[name] = np.ma.asarray(self.load(name))
        return self._cache[name]

    @cached_property
    def _by_lower_case(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for name in self.columns:
            names.setdefault(name.casefold(), []).append(name)
        return names

    def _resolve(self, name: str) -> tuple[str, int | None]:
        if found := self.find(name):
            return found, None
        if (indexed := re.fullmatch(r"(.+)\[(\d+)\]", name)) and (found := self.find(indexed[1])):
            return found, int(indexed[2])
        if rivals := self.spellings(name):
            raise InputError(f"{self.label} has the columns {' and '.join(rivals)}. Spell '{name}' as one of them.")
        listing = f"Run `skysmooth inspect {self.path}` to list them." if self.path else f"It has: {self.listing()}."
        raise InputError(f"{self.label} has no column '{name}'.{suggest(name, self.columns)} {listing}")

    def listing(self) -> str:
        names = list(self.columns)
        return ", ".join(names[:20]) + (", …" if len(names) > 20 else "")


class Section(Protocol):
    """Rows that one worker reads from first to last: a `RawTable`, or a file with no index. It must pickle."""

    @property
    def path(self) -> str | None: ...

    @property
    def columns(self) -> Mapping[str, ColumnInfo]: ...

    @property
    def length(self) -> int:
        """An estimate, if only reading the rows can tell. The parts' own lengths are exact."""

    def parts(self) -> Iterator[RawTable]: ...


def in_order(sections: Iterable[Section], first_row: int = 0) -> Iterator[RawTable]:
    """The sections' parts that have rows, which are numbered through them all."""
    for section in sections:
        for table in section.parts():
            if table.length:
                yield replace(table, first_row=first_row)
            first_row += table.length
