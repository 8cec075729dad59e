"""Columns of text, as archives, scripts and spreadsheets write them. Finds the delimiter, header and units."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import numpy as np

from skysmooth.catalog.numbers import NULL_WORDS, decimal_mark, is_numeric
from skysmooth.catalog.table import ColumnInfo, RawTable, equatorial_frame
from skysmooth.errors import InputError

log = logging.getLogger("skysmooth")
_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES = 300
_UNIT = re.compile(
    r"[\[(\"]*(|-+|deg(rees?)?|°|rad(ians?)?|h|hours?|[hd]:m:s|arc(sec|min)|mas(/yr)?|mag|[kM]?pc|km/s|[mu]?Jy|pix(els?)?)[\])\"]*",
    re.IGNORECASE,
)
_NAME_WITH_UNIT = re.compile(r"(.+?)\s*[\[(]([^\d\])][^\])]*)[\])]")
_BROKEN_CELL = re.compile(r'(?<=[,;\t])"(?:[^"]|""){1,1000}"(?=[,;\t\n]|\Z)')
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|average|mean|median):?", re.IGNORECASE)
Line = tuple[int, str]


@dataclass(frozen=True)
class _Loader:
    names: list[str]
    rows: list[list[str]]

    def __call__(self, name: str) -> np.ndarray:
        index = self.names.index(name)
        return np.array([row[index] for row in self.rows], dtype=object)


def read_delimited(path: Path, text: str, which: int | str | None) -> RawTable:
    # A spreadsheet quotes a cell that has line breaks.  They become spaces.
    text = _BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", " "), text) if '"' in text else text
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    delimiters: tuple[str, ...] = _DELIMITERS
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0][1]):
        delimiters, lines = (declared[1],), lines[1:]
    is_vizier = any(line.startswith("#Column\t") for _, line in lines[:2000])
    if is_vizier:
        lines = _vizier_table(path, lines, which)
    comments = [(number, line.lstrip(' \t"#%')) for number, line in lines if _is_comment(line)]
    body = [(number, line) for number, line in lines if not _is_comment(line)]
    sample = [line for _, line in body[:_SAMPLE_LINES]]
    delimiter = max(delimiters, key=lambda candidate: _fit(sample, candidate))
    sampled = list(_split(sample, delimiter))
    first, width = _first_data_row(sampled, path)
    above = list(_split((line for number, line in comments if number < body[first][0]), delimiter))
    above += sampled[:first]
    names, units, strays = _header(above, len(above) - first, width, exact=delimiter == " ")
    if first == 1 and not any(names) and 1 < len(sampled[0]) < width:
        raise InputError(
            f"the first line of {path} has {len(sampled[0])} fields, but its rows have {width}. "
            "Quote text that holds spaces or the delimiter, or start a title with #."
        )
    if first and not any(names):
        number, fields = body[first - 1][0], len(sampled[first - 1])
        log.info("Line %d has %d fields and the rows have %d, so it is taken as a title.", number, fields, width)
    rows = _data_rows(path, body[first:], delimiter, names, cut_short=not text.endswith("\n"))
    totals, blank = _count_totals(rows), [[""] * width]
    rows = blank * strays + rows[: len(rows) - totals] + blank * totals  # to be counted as rows with no position
    columns = _describe(names, units, [line for _, line in comments] if is_vizier else [])
    mark = decimal_mark(cell for row in rows[:_SAMPLE_LINES] for cell in row)
    return RawTable(str(path), len(rows), columns, _Loader(list(columns), rows), path=str(path), decimal_mark=mark)


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(("#", "%")) and not line.lstrip().upper().startswith(("#N/A", "#DIV", "#VAL"))


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    for line in lines:
        if '"' in line:
            spaced = " ".join(line.split()) if delimiter == " " else line
            yield [cell.strip() for cell in next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))]
        else:
            yield line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]


def _fit(lines: list[str], delimiter: str) -> float:
    """How well a delimiter cuts the lines into rows of one width, made of numbers."""
    rows = list(_split(lines, delimiter))
    width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
    cells = [cell for row in rows if len(row) == width for cell in row]
    numbers = sum(map(is_numeric, cells))
    if not numbers:
        return 0.0
    blanks = sum(cell.casefold() in NULL_WORDS for cell in cells)
    return (numbers + blanks) / len(cells) * (count / len(rows)) ** 0.5 * (1.0 if width > 1 else 0.01)


def _first_data_row(rows: list[list[str]], path: Path) -> tuple[int, int]:
    """The first row with numbers where the others have them, and the table's width."""
    with_numbers = [row for row in rows if any(map(is_numeric, row))]
    if not with_numbers:
        raise InputError(f"{path} has no rows of numbers. Check that it is a catalogue, and that it is whole.")
    width = Counter(map(len, reversed(with_numbers))).most_common(1)[0][0]
    full = [row for row in with_numbers if len(row) == width]
    numeric = [i for i in range(width) if 2 * sum(is_numeric(row[i]) for row in full) > len(full)]

    def is_data(row: list[str]) -> bool:
        cells = [row[i] for i in numeric if i < len(row)]
        numbers = sum(map(is_numeric, cells))
        words = sum(not is_numeric(cell) and cell.casefold() not in NULL_WORDS for cell in cells)
        return numbers > words and (2 * numbers >= len(numeric) or (len(row) == width and not words))

    def is_all_missing(row: list[str]) -> bool:
        cells = [row[i].casefold() for i in numeric] if len(row) == width else []
        return set(cells) <= NULL_WORDS and any(cell.strip("-") for cell in cells)  # dashes alone underline a header

    first = next((i for i, row in enumerate(rows) if is_data(row)), rows.index(full[0]))
    while first and is_all_missing(rows[first - 1]):
        first -= 1
    return first, width


def _header(above: list[list[str]], comments: int, width: int, *, exact: bool) -> tuple[list[str], list[str], int]:
    """Names and units from the rows above the data, of which the first `comments` are comments.

    Also the number of stray lines between the names and the data.
    """
    units: list[str] = []
    strays = 0
    for i in reversed(range(len(above))):
        row = above[i]
        filled = sum(map(bool, row))
        if not filled or all(re.fullmatch(r"[-=+ ]*", cell) for cell in row):
            continue
        known_units = sum(bool(_UNIT.fullmatch(cell)) for cell in row if cell)
        if not units and i and len(row) == width and known_units >= min(2, filled) and 3 * known_units >= filled:
            units = [cell.strip('[]()"') for cell in row]
            continue
        if exact and len(row) > width:
            row = re.findall(r"\S+(?: [\[(]\S+[\])])?", " ".join(row))  # as in: RA (deg)
        fits = len(row) == width if exact else len(row) >= width - 1 and 2 * filled > min(width, len(row))
        if fits and (i >= comments or not any(map(is_numeric, row))):
            return row + [""] * (width - len(row)), units, strays
        strays += i >= comments
    return [""] * width, units, 0


def _describe(names: list[str], units: list[str], vizier_comments: list[str]) -> dict[str, ColumnInfo]:
    notes = {cells[1]: cells[3:] for cells in (line.split("\t") for line in vizier_comments) if cells[0] == "Column"}
    systems = [line.split("\t")[-1] for line in vizier_comments if line.startswith("Coosys")]
    frame = equatorial_frame(systems[0], systems[0].partition(" ")[2]) if len(systems) == 1 else None
    columns: dict[str, ColumnInfo] = {}
    for i, name in enumerate(names):
        unit = units[i] if i < len(units) else ""
        if not unit and (parts := _NAME_WITH_UNIT.fullmatch(name)) and _UNIT.fullmatch(parts[2]):
            unit = parts[2]
        description = " ".join(notes.get(name, []))
        ucd = re.search(r"\[ucd=([^\]]*)\]", description)
        name = name or f"col{i + 1}"
        while name in columns:
            name += "_"
        columns[name] = ColumnInfo(unit.strip("-"), ucd[1] if ucd else "", description, frame)
    return columns


def _vizier_table(path: Path, lines: list[Line], which: int | str | None) -> list[Line]:
    """The file's preamble and one of its tables, counted from 1."""
    starts = [i for i, (_, line) in enumerate(lines) if line.startswith("#Table")] or [0]
    if str(which or 1) not in map(str, range(1, len(starts) + 1)):
        raise InputError(f"{path} has {len(starts)} tables. Give --hdu as a number from 1 to {len(starts)}.")
    number = int(which or 1)
    return lines[: starts[0]] + lines[starts[number - 1] : [*starts, len(lines)][number]]


def _data_rows(path: Path, lines: list[Line], delimiter: str, names: list[str], *, cut_short: bool) -> list[list[str]]:
    width, rows = len(names), []
    spans: list[slice] = []
    for (number, line), row in zip(lines, _split((line for _, line in lines), delimiter), strict=True):
        if len(row) != width and any(row):
            if len(row) < width and cut_short and number == lines[-1][0] and any(map(is_numeric, row[:2])):
                raise InputError(f"{path} ends in the middle of line {number}: it is truncated. Fetch it again.")
            if delimiter == " " and is_numeric(row[0]) + is_numeric(row[-1]) + len(row) // width == 0:
                row = []  # a note under the table, to be counted as a row with no position
            elif delimiter == " " and len(spans := spans or _aligned_columns(lines)) == width:
                row = [line[span].strip() for span in spans]
            elif delimiter == " " or any(row[width:]):
                raise InputError(
                    f"line {number} of {path} has {len(row)} fields where the table has {width}: '{line[:60]}'. "
                    "Mend it; write a missing value as nan, and quote text that holds the delimiter."
                )
            rows.append((row + [""] * width)[:width])
        elif any(row) and row != names:
            rows.append(row)
    return rows


def _count_totals(rows: list[list[str]]) -> int:
    """How many last rows are a spreadsheet's sums, told by a label that no source has."""

    def is_total(row: list[str]) -> bool:
        return bool(_TOTAL.fullmatch(row[0]))

    count = len(list(takewhile(is_total, reversed(rows))))
    return count if 0 < count < len(rows) and not any(map(is_total, rows[:-count])) else 0


def _aligned_columns(lines: list[Line]) -> list[slice]:
    """Where the columns of a fixed-width table lie."""
    used = np.zeros(max(len(line) for _, line in lines), np.uint8)
    for _, line in lines:
        used[: len(line)] |= np.frombuffer(line.encode("ascii", "replace"), np.uint8) != ord(" ")
    return [slice(*run.span()) for run in re.finditer(b"\x01+", used.tobytes())]
