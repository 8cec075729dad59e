"""Cuts rows at a delimiter: with Arrow where a block is regular, and line by line where it is not."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from skysmooth.errors import InputError
from skysmooth.tables.arrow import edges_and_bytes, owned_by_arrow
from skysmooth.tables.numbers import is_numeric
from skysmooth.tables.text.blocks import Block, count_lines
from skysmooth.tables.text.quotes import loose_cells, unbroken

TOTAL = re.compile(r"((grand |sub)?totals?|sum|average|mean|median):?", re.IGNORECASE)
_NUMBER_STARTS = tuple("+-.0123456789")
_STARTS_A_NUMBER = np.isin(np.arange(256), [ord(letter) for letter in _NUMBER_STARTS])


def is_comment(line: str) -> bool:
    return line.lstrip(' "').startswith(("#", "%")) and not line.lstrip().upper().startswith(("#N/A", "#DIV", "#VAL"))


def split(line: str, delimiter: str, *, skip_spaces: bool = True) -> list[str]:
    """A line's cells. A space as the delimiter stands for any run of blanks."""
    if '"' not in line:
        return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
    if line.count('"') % 2:
        return loose_cells(line, delimiter)
    spaced = " ".join(line.split()) if delimiter == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=skip_spaces))]
    except csv.Error:  # a cell of more than 128 kB
        return [cell.strip() for cell in spaced.split(delimiter)]


@dataclass(frozen=True)
class Delimited:
    """Rows whose cells are set apart by one character, or by blanks.

    Attributes:
        header: The cells of the header, which comes again where files were joined. Blank if there is none.
        is_strict: Whether a program wrote the file to a standard, so that it has no notes and no short rows.
        spans: Where aligned columns lie. They place the cells of a row that has blanks or spaces in them.
        is_ragged: Whether such rows are so mixed that counting a row's words proves nothing.
        may_have_totals: Whether last rows labelled Total and the like are a spreadsheet's, and no sources.
    """

    delimiter: str
    header: tuple[str, ...]
    is_strict: bool = False
    spans: tuple[tuple[int, int], ...] = ()
    is_ragged: bool = False
    may_have_totals: bool = False

    def cut(self, block: Block, wanted: Sequence[int]) -> list[pa.ChunkedArray]:
        return self.cut_quickly(block, wanted) or self.cut_forgivingly(block, wanted)

    def passes_over(self, line: str) -> bool:
        start = line.lstrip(" " if self.delimiter == "\t" else None)
        return start.startswith("#") if self.is_strict else is_comment(start)

    def looks_like_a_row(self, line: str) -> bool:
        cells = [cell.strip() for cell in line.lstrip("#% ").split(self.delimiter.strip(" ") or None)]
        is_full = len(cells) >= len(self.header) and cells[1:] != list(self.header[1:] or [""])
        return is_full and sum(map(is_numeric, cells)) >= max(min(len(self.header), 2), len(cells) / 4)

    def cut_quickly(self, block: Block, wanted: Sequence[int]) -> list[pa.ChunkedArray] | None:
        """The cells, or None unless every line is a plain row."""
        text = block.text
        if self.is_ragged or (self.delimiter == " " and not text.isascii()):
            return None
        text = _squeezed(text) if self.delimiter == " " else text
        columns = None
        if not block.is_first and b'"' not in text and self.delimiter.isascii():
            from skysmooth.tables.text.unquoted import cut_unquoted  # a file's head, or a short file, needs no numba

            columns = cut_unquoted(text, block.line_ends, self.delimiter, len(self.header), wanted)
        columns = columns or self._parsed(text, wanted, block.lacks_line_end)
        return None if columns is None or self._has_odd_row(columns, block) else columns

    def _parsed(self, text: bytes, wanted: Sequence[int], lacks_line_end: bool) -> list[pa.ChunkedArray] | None:
        names = [str(i) for i in range(len(self.header))]
        chosen = [names[i] for i in wanted]
        try:
            columns = pyarrow.csv.read_csv(
                owned_by_arrow(np.frombuffer(text, np.uint8)),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=names),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False, include_columns=chosen, column_types=dict.fromkeys(chosen, pa.string())
                ),
            ).columns
        except pa.ArrowInvalid:
            return None
        if b'"' in text and (len(columns[0]) != count_lines(text) + lacks_line_end or _last_line(text).count(b'"') % 2):
            return None  # a quote was left open, and took in later lines or the end of the last
        return list(columns)

    def cut_forgivingly(self, block: Block, wanted: Sequence[int]) -> list[pa.ChunkedArray]:
        lines = unbroken(block.text, self.delimiter, len(self.header)).decode().split("\n")
        rows, has_short_rows = [], False
        for number, line in enumerate(lines, block.line):
            if not line.strip() or self.passes_over(line):
                continue
            row = self._cells(line)
            if len(row) < len(self.header) and any(row):
                is_last = number == block.line + len(lines) - 1
                if is_last and not has_short_rows and (self.is_strict or any(map(is_numeric, row[:2]))):
                    raise block.truncated()
                has_short_rows = True
            if (any(row) or self.is_strict) and not self._is_header(row, number, block):
                rows.append(self._fitted(row, line, number, block))
        totals = count_totals([row[0] for row in rows]) if self.may_have_totals and block.is_last else 0
        rows[len(rows) - totals :] = [[""] * len(self.header)] * totals  # to be counted as rows with no position
        return [pa.chunked_array([[row[i] for row in rows]], pa.string()) for i in wanted]

    def _has_odd_row(self, columns: list[pa.ChunkedArray], block: Block) -> bool:
        """Whether a row of the right width may be a comment, a header, blank, or a total."""
        if _all_start_as_numbers(columns[0]) and not any(name.startswith(_NUMBER_STARTS) for name in self.header):
            return False
        first = pc.utf8_trim(pc.utf8_trim_whitespace(columns[0]), ' "')
        if not len(first) or (block.is_last and TOTAL.fullmatch(first[-1].as_py())):
            return True
        names = pa.array(filter(None, self.header), pa.string())
        if any(pc.any(odd).as_py() for odd in (pc.is_in(first, names), *(pc.starts_with(first, c) for c in "#%"))):
            return True
        if not pc.any(pc.equal(first, "")).as_py():
            return False
        # With no first cell to go by, a row needs another that is neither blank nor a name.
        is_plain = pc.not_equal(first, "")
        for column in columns[1:]:
            cells = pc.utf8_trim(pc.utf8_trim_whitespace(column), ' "')
            is_plain = pc.or_(is_plain, pc.invert(pc.is_in(cells, pa.array(["", *self.header]))))
        return not pc.all(is_plain).as_py()

    def _cells(self, line: str) -> list[str]:
        row = split(line, self.delimiter, skip_spaces=False)
        if '"' not in line:
            return row
        # Two ditto marks enclose what lies between them, and the row comes out short.
        readings = (row, spaced := split(line, self.delimiter), loose_cells(line, self.delimiter))
        return next((cells for cells in readings if len(cells) == len(self.header)), spaced)

    def _is_header(self, row: list[str], number: int, block: Block) -> bool:
        if row[0].strip('"') not in self.header or not any(self.header):
            return False
        names = tuple(cell.strip('"') for cell in row)
        if names != self.header and sorted(names) == sorted(self.header):
            raise InputError(
                f"line {number} of {block.label} starts a table whose columns are in another order. "
                "Give the tables as separate files."
            )
        return names == self.header

    def _fitted(self, row: list[str], line: str, number: int, block: Block) -> list[str]:
        """The row at the table's width."""
        width = len(self.header)
        if len(row) == width and not self.is_ragged:
            return row
        if self.delimiter != " " and not any(row[width:]) and not (self.is_strict and len(row) < width):
            return (row + [""] * width)[:width]
        if self.delimiter == " " and not self.is_strict:
            if len(row) < width and not (is_numeric(row[0]) or is_numeric(row[-1])):
                return [""] * width  # a note under the table, to be counted as a row with no position
            if placed := _placed(line, self.spans):
                return placed
        if len(row) == width:
            return row
        raise InputError(
            f"line {number} of {block.label} has {len(row)} fields where the table has {width}: '{line[:60]}'. "
            "Mend it; write a missing value as nan, and quote text that holds the delimiter."
        )


def _all_start_as_numbers(column: pa.ChunkedArray) -> bool:
    if not len(column):
        return False
    edges, codes = edges_and_bytes(column.combine_chunks())
    return bool(np.diff(edges).all() and _STARTS_A_NUMBER[codes[edges[:-1]]].all())


def _last_line(text: bytes) -> bytes:
    return text[text.rfind(b"\n", 0, -1) + 1 :]


def count_totals(labels: list[str]) -> int:
    """How many last rows are a spreadsheet's sums, told by a label that no source has."""
    count = len(list(takewhile(TOTAL.fullmatch, reversed(labels))))
    return count if 0 < count < len(labels) and not any(map(TOTAL.fullmatch, labels[:-count])) else 0


def _placed(line: str, spans: Sequence[tuple[int, int]]) -> list[str] | None:
    """The line's words, each in the one column that it touches."""
    row = [""] * len(spans)
    for word in re.finditer(r"\S+", line):
        touched = [i for i, (start, stop) in enumerate(spans) if word.start() < stop and start < word.end()]
        if len(touched) != 1:
            return None
        row[touched[0]] = f"{row[touched[0]]} {word[0]}".lstrip()
    return row


def _squeezed(text: bytes) -> bytes:
    """Each line's words with one space between them."""
    codes = np.frombuffer(b"\n" + text.replace(b"\t", b" ") + b"\n" * (not text.endswith(b"\n")), np.uint8)
    codes = codes[1:][(codes[1:] != 32) | (codes[:-1] > 32)]
    return codes[:-1][(codes[:-1] != 32) | (codes[1:] != 10)].tobytes() + text[-1:] * text.endswith(b"\n")
