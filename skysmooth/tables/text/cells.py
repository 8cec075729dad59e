"""A column's cells as an array: of numbers where that loses nothing, else of text."""

import json
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skysmooth.tables.arrow import edges_and_bytes
from skysmooth.tables.numbers import NULL_SPELLINGS

_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?"
_TRIAL_CELLS = 64
_LONGEST_FIXED_TEXT = 24


@dataclass(frozen=True)
class Declared:
    """What a file says of a column: its type, and its own word or number for a missing value."""

    type: Literal["unknown", "text", "bool", "int", "float32", "float64", "array"] = "unknown"
    null: str | None = None


def to_array(cells: pa.ChunkedArray, declared: Declared, decimal_mark: str | None) -> np.ma.MaskedArray:
    """A cell that does not fit the column's type leaves the column as text, to be judged when it is used."""
    text = cells.combine_chunks()
    if (decimals := _plain_decimals(text, declared, decimal_mark)) is not None:
        return decimals
    text = pc.utf8_trim_whitespace(text)
    if pc.any(pc.starts_with(text, '"')).as_py():  # a space came between the delimiter and the quote
        text = pc.utf8_trim_whitespace(pc.replace_substring_regex(text, '^"(.*)"$', r"\1"))
    if declared.null:
        text = pc.if_else(_is_null(text, declared), "", text)
    if declared.type == "array":
        return _arrays(text)
    if declared.type != "text":
        missing = pc.is_in(text, pa.array(NULL_SPELLINGS))
        if (values := _values(text.filter(pc.invert(missing)), declared, decimal_mark)) is not None:
            mask = missing.to_numpy(zero_copy_only=False)
            column = np.zeros(len(text), values.dtype)
            column[~mask] = values
            return np.ma.array(column, mask=mask)
    return _text(text)


def _plain_decimals(text: pa.Array, declared: Declared, decimal_mark: str | None) -> np.ma.MaskedArray | None:
    """The usual column, in one pass: only a cell that does not end in a digit can be a word for a missing value."""
    if declared.null or declared.type not in ("unknown", "float64") or decimal_mark == "," or not len(text):
        return None
    if pc.index(pc.match_substring_regex(text[:_TRIAL_CELLS], r"^-?\d+\.\d"), True).as_py() < 0:
        return None
    edges, codes = edges_and_bytes(text)
    last = codes[edges[1:] - 1]
    missing = (last < ord("0")) | (last > ord("9")) | (edges[1:] == edges[:-1])
    if missing.any():
        if not set(text.take(np.flatnonzero(missing)).unique().to_pylist()) <= set(NULL_SPELLINGS):
            return None
        present = pa.py_buffer(np.packbits(~missing, bitorder="little"))
        text = pa.StringArray.from_buffers(len(text), pa.py_buffer(edges), pa.py_buffer(codes), present)
    floats = _cast(text, pa.float64())
    return None if floats is None else np.ma.array(np.where(missing, 0, floats), mask=missing)


def _is_null(text: pa.Array, declared: Declared) -> pa.Array:
    """A number is the same null however it is written: -1, -1.00 or -1.0E+00."""
    null = str(declared.null)
    if declared.type == "text" or not re.fullmatch(_NUMBER, null):
        return pc.equal(text, null)
    if declared.type == "unknown" and re.fullmatch(r"[-+]?\d{16,}", null):  # which floats would round
        return pc.equal(pc.ascii_ltrim(text, "+"), null.lstrip("+"))
    numbers = pc.if_else(pc.match_substring_regex(text, f"^{_NUMBER}$"), text, "nan")
    return pc.equal(
        pc.replace_substring_regex(numbers, "[dD]", "e").cast(pa.float64()), float(re.sub("[dD]", "e", null))
    )


def _values(present: pa.Array, declared: Declared, decimal_mark: str | None) -> np.ndarray | None:
    if not len(present):  # a column of minus signs is no column of nulls
        return None
    if declared.type == "bool":
        return _cast(present, pa.bool_())
    if declared.type in ("float32", "float64"):
        floats = _cast(present, pa.float64())
        with np.errstate(over="ignore"):
            return None if floats is None else floats.astype(declared.type, copy=False)
    for kind in (pa.int64(), pa.uint64()):
        if (integers := _cast(present, kind)) is not None:
            # 000 may be a flag and -00 half a declination: only their text says all.
            return integers if pa.array(integers).cast(pa.string()).equals(present) else None
    if decimal_mark == "," or pc.index(pc.match_substring(present, "."), True).as_py() < 0:
        return None
    return _cast(present, pa.float64())


def _cast(present: pa.Array, kind: pa.DataType) -> np.ndarray | None:
    try:
        present[:_TRIAL_CELLS].cast(kind)  # Arrow goes on to the end after a failure, slowly
        return present.cast(kind).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def _text(text: pa.Array) -> np.ma.MaskedArray:
    coded = text.dictionary_encode()
    words = coded.dictionary.to_numpy(zero_copy_only=False)
    if (pc.max(pc.binary_length(coded.dictionary)).as_py() or 0) <= _LONGEST_FIXED_TEXT:
        words = words.astype(str)
    return np.ma.array(words[coded.indices.to_numpy()])


def _arrays(text: pa.Array) -> np.ma.MaskedArray:
    """ECSV writes a vector as JSON. Short ones are filled up with missing values."""
    try:
        rows = [np.ravel(np.array(json.loads(cell or "[]"), float)) for cell in text.to_pylist()]
    except (ValueError, TypeError):
        return _text(text)
    table = np.full((len(rows), max([1, *map(len, rows)])), np.nan)
    for filled, row in zip(table, rows, strict=True):
        filled[: len(row)] = row
    return np.ma.masked_invalid(table)
