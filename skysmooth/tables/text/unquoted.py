"""Cuts a few columns from rows that hold no quote. A CSV parser would copy every cell; this only finds their ends."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from skysmooth.arrays import Array
from skysmooth.compiled import compiled
from skysmooth.tables.arrow import owned_by_arrow
from skysmooth.tables.text.byte_runs import SHORT, STEP, bit_count, copy_short, lowest_bit, matches

_LINE_END = ord("\n")


def cut_unquoted(
    text: bytes, rows: int, delimiter: str, width: int, wanted: Sequence[int]
) -> list[pa.ChunkedArray] | None:
    """The wanted columns' cells, or None unless the text is that many lines of `width` cells, each with its break."""
    if not text.endswith(b"\n") or rows * width > len(text):
        return None
    codes, ends = np.frombuffer(text, np.uint8), np.empty(1 + rows * width + STEP, np.int32)
    if not _find_ends(codes, ord(delimiter), rows, width, ends):
        return None
    columns, letters = [], np.empty(len(text), np.uint8)
    for index in wanted:
        edges = np.empty(rows + 1, np.int32)
        _copy_cells(codes, ends, index, width, edges, letters)
        cells = pa.StringArray.from_buffers(rows, owned_by_arrow(edges), owned_by_arrow(letters[: edges[-1]]))
        columns.append(pa.chunked_array([cells]))
    return columns


@compiled
def _find_ends(codes: Array, delimiter: int, rows: int, width: int, ends: Array) -> bool:
    """After a first -1, the place of each cell's delimiter or line end. False if the lines are of other widths."""
    ends[0], count, whole = -1, 1, len(codes) - len(codes) % STEP
    for start in range(0, whole, STEP):
        bits = matches(codes, start, delimiter) | matches(codes, start, _LINE_END)
        last = count + bit_count(bits)
        if last > 1 + rows * width:
            return False
        while count < last:
            for spare in range(16):  # a fixed number spares a branch that cannot be predicted
                ends[np.uint64(count + spare)], bits = start + lowest_bit(bits), bits & (bits - 1)
            count += 16
        count = last
    for place in range(whole, len(codes)):
        ends[count] = place
        count += (codes[place] == delimiter) | (codes[place] == _LINE_END)
    is_regular = count == 1 + rows * width
    for row in range(rows if is_regular else 0):
        is_regular &= codes[ends[(row + 1) * width]] == _LINE_END
    return is_regular


@compiled
def _copy_cells(codes: Array, ends: Array, column: int, width: int, edges: Array, letters: Array) -> None:
    edges[0] = filled = 0
    for row in range(len(edges) - 1):
        start, stop = ends[np.uint64(row * width + column)] + 1, ends[np.uint64(row * width + column + 1)]
        if stop - start <= SHORT and start + SHORT <= len(codes):
            copy_short(codes, start, letters, filled)  # the next cell writes over what is too much
        else:
            for i in range(stop - start):
                letters[np.uint64(filled + i)] = codes[np.uint64(start + i)]
        filled += stop - start
        edges[row + 1] = filled
