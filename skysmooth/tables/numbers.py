"""Cells to numbers: null words, decimal commas, booleans, exact integers, sexagesimal angles and sentinels.

Text goes through Arrow's kernels, which are imported only when there is text, and only odd cells through Python.
"""

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from skysmooth.arrays import Array
from skysmooth.errors import InputError, warn
from skysmooth.geometry.images.fits_file import UNSEEN
from skysmooth.tables.surveys import nulls_of
from skysmooth.tables.table import ColumnInfo

if TYPE_CHECKING:
    import pyarrow as pa

NULL_WORDS = frozenset(
    ["", ".", "..", "...", "…", "–", "—", "?", "nan", "-nan", "+nan", "null", "none", "na", "n/a", "#n/a", "<na>",
     "\\n", "indef", "masked", "\\nodata", "#div/0!", "#value!", "#num!", "#ref!", "#null!",
     *(mark * count for mark in "-*" for count in range(1, 13))]  # Fortran fills a field that overflows with stars
)  # fmt: skip
# For parsers that mind the letter case.
NULL_SPELLINGS = sorted(
    {case(word) for word in NULL_WORDS for case in (str, str.upper, str.title)} | {"NaN", "-NaN", "+NaN"}
)
TRUE_WORDS, FALSE_WORDS = ("true", "t", "yes"), ("false", "f", "no")
ARCHIVE_NULLS = (UNSEEN, -9.999995e8)
LIKELY_SENTINELS = (9.999, 99.0, 99.9, 99.99, 99.999, 999.0, 999.9, 999.99, 9999.0, 99999.0, 1e20, 1e30)
_SUSPECTS = np.array([*LIKELY_SENTINELS, *np.negative(LIKELY_SENTINELS), -(2.0**15), -(2.0**31), -(2.0**63)], "f4")
_TYPOGRAPHY = str.maketrans(
    {
        "−": "-",
        "–": "-",
        "‐": "-",
        "‑": "-",
        "\u00a0": " ",
        "\u202f": " ",
        "\u2009": " ",
        "\u200b": "",
        "’": "'",
        **{chr(ord(plain) + 0xFEE0): plain for plain in "0123456789+-."},  # their full-width forms
    }
)
_NUMERIC = re.compile(r"['=\"]*\(?[-+]?\s?[.,]?\d[\d.,:\s'hdms°′″\"]*([eEdD][-+]?\d+)?[-)%]?")
_SEXAGESIMAL = re.compile(r"([-+]?)\s*(\d+)\s*([hd°:\s])\s*(\d+(?:\.\d*)?)[m'′:\s]*(\d+(?:\.\d*)?)?[s\"″'\s]*")
_MAGNITUDE = re.compile(
    r"(^|_)(e_)?mag(err)?(_|\d|$)|^(e_)?([a-z0-9]{1,4}|[\d._]+)mag$|(ap|aper|petro|psf|model|kron|auto|fiber)mag"
    r"|^(j|h|k|w\d)_?m(pro)?$",
    re.I,
)
_BESIDE_A_MAGNITUDE = re.compile(r"flag|flg|npt|bits|snr|(^|_)(n|id|n_?obs|count|flux)(_|$)", re.I)


def is_numeric(cell: str) -> bool:
    """Whether a cell looks like a number or an angle, in any usual notation."""
    return _NUMERIC.fullmatch(cell.translate(_TYPOGRAPHY)) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the cells prove, as 0,5 does and 1,234 does not."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        plain = re.fullmatch(r"\D?([\d.,]*\d)([.,])(\d+)([eE][-+]?\d+)?", cell)
        if plain and plain[2] not in plain[1] and (len(plain[3]) != 3 or len(plain[1]) > 3 or plain[1] == "0"):
            votes[plain[2]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def as_strings(column: np.ma.MaskedArray) -> Array:
    """The cells as an array of text with no spaces around it; a masked cell is empty."""
    cells = np.ascontiguousarray(_decoded(column.data))
    codes = cells.view(np.uint32)
    may_have_spaces = ((codes > 0) & (codes <= ord(" ")) | (codes > 127)).any()  # far quicker to see than to strip
    cells = np.strings.strip(cells) if may_have_spaces else cells.copy()
    cells[np.ma.getmaskarray(column)] = ""
    return cells


def _decoded(cells: Array) -> Array:
    try:
        return cells.astype(str, copy=not cells.dtype.isnative)
    except ValueError:  # bytes beyond ASCII, or a list in a cell
        return np.array([c.decode("utf-8", "replace") if isinstance(c, bytes) else str(c) for c in cells], str)


def as_text(column: np.ma.MaskedArray) -> list[str]:
    """`as_strings`, as a list."""
    return list(as_strings(column).tolist())


def is_null(column: np.ma.MaskedArray) -> Array:
    """Where a text column is masked, or spells a missing value."""
    return _present(column)[1]


def _present(column: np.ma.MaskedArray) -> tuple["pa.Array", Array]:
    """The cells that hold something, and where the others are."""
    import pyarrow as pa
    import pyarrow.compute as pc

    from skysmooth.tables.arrow import text_to_arrow

    cells = pc.utf8_trim_whitespace(text_to_arrow(_decoded(column.data)).cast(pa.large_string()))
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells  # as a long column comes
    is_word = pc.is_in(pc.ascii_lower(cells), pa.array(sorted(NULL_WORDS), cells.type))
    missing = is_word.to_numpy(zero_copy_only=False) | np.ma.getmaskarray(column)
    return cells.filter(pa.array(~missing)), missing


def _spread(values: "pa.Array", missing: Array) -> np.ma.MaskedArray:
    present = values.to_numpy(zero_copy_only=False)
    filled = np.zeros(len(missing), present.dtype)
    filled[~missing] = present
    return np.ma.array(filled, mask=missing)


def _booleans(cells: "pa.Array") -> "pa.Array | None":
    import pyarrow as pa
    import pyarrow.compute as pc

    if not len(cells) or cells[0].as_py().lower() not in TRUE_WORDS + FALSE_WORDS:
        return None
    true, false = (pc.is_in(pc.ascii_lower(cells), pa.array(words, cells.type)) for words in (TRUE_WORDS, FALSE_WORDS))
    return true if pc.all(pc.or_(true, false)).as_py() else None


def as_exact(column: np.ma.MaskedArray, *, verbatim: bool = False) -> np.ma.MaskedArray | None:
    """A column as booleans or as 64-bit integers, signed if they fit; None if it holds anything else.

    With `verbatim`, text that would not be written the same again, such as 007 or T, is left alone.
    """
    if column.dtype.kind in "iufb":
        return None if column.dtype.kind == "f" else column
    import pyarrow as pa
    import pyarrow.compute as pc

    cells, missing = _present(column)
    if (truths := _booleans(cells)) is not None:
        is_spelled_out = pc.min(pc.utf8_length(cells)).as_py() >= len("true")
        return _spread(truths, missing) if is_spelled_out or not verbatim else None
    whole = r"^(0|-?[1-9]\d*)$" if verbatim else r"^[-+]?\d+$"
    if all(pc.all(pc.match_substring_regex(some, whole), min_count=0).as_py() for some in (cells[:100], cells)):
        for kind in (pa.int64(), pa.uint64()):
            try:
                return _spread(pc.ascii_ltrim(cells, "+").cast(kind), missing)
            except pa.ArrowInvalid:
                continue
    return None


def to_numbers(column: np.ma.MaskedArray, where: str, mark: str | None) -> Array:
    """Floats, with NaN for what is missing. `where` names the column in messages; `mark` is the file's decimal mark."""
    if column.dtype.kind in "iufb":
        with np.errstate(invalid="ignore"):
            numbers = column.data.astype(np.float64)
        if np.ma.is_masked(column):
            numbers[column.mask] = np.nan
        return numbers
    import pyarrow as pa
    import pyarrow.compute as pc

    cells, missing = _present(column)
    if (truths := _booleans(cells)) is not None:
        return to_numbers(_spread(truths, missing), where, mark)
    if mark == "," or pc.any(pc.match_substring(cells, ",")).as_py():
        sample = cells[:: len(cells) // 5000 + 1]
        mark = decimal_mark(sample.to_pylist()) or decimal_mark(cells.to_pylist()) or mark
    point = "," if mark == "," else r"\."
    is_plain = pc.match_substring_regex(cells, rf"^[-+]?(\d+{point}?\d*|{point}\d+)([eE][-+]?\d+)?$")
    plain = pc.if_else(is_plain, pc.replace_substring(cells, ",", ".") if mark == "," else cells, None)
    numbers = _spread(plain.cast(pa.float64()), missing).filled(np.nan)
    odd = pc.invert(is_plain)
    rows = np.flatnonzero(~missing)[odd.to_numpy(zero_copy_only=False)]
    unreadable = []
    for row, cell in zip(rows, cells.filter(odd).to_pylist(), strict=True):
        try:
            numbers[row] = float(_normalised(cell, mark, where))
        except InputError:
            raise
        except ValueError:
            unreadable.append((row, cell))
    if unreadable:
        example = f"'{unreadable[0][1][:40]}' in row {unreadable[0][0] + 1}"
        if len(unreadable) > np.isfinite(numbers).sum():
            raise InputError(f"{where} holds text, such as {example}. Choose a column of numbers.")
        warn(f"{where} has {len(unreadable):,} cells that are not numbers, such as {example}. They count as missing.")
    return numbers


def _normalised(cell: str, mark: str | None, where: str) -> str:
    text = cell.translate(_TYPOGRAPHY).strip("'=\" ")
    if grouped := re.fullmatch(r"[-+]?[1-9]\d{0,2}(([., '])\d{3})(\2\d{3})*([.,]\d*)?", text):
        separator, is_ambiguous = grouped[2], grouped[2] in ".," and not grouped[3] and not grouped[4]
        if is_ambiguous and mark is None and separator == ",":
            raise InputError(
                f"{where} holds '{cell}', where the comma may mark decimals or thousands. "
                "Save the file with decimal points."
            )
        if not is_ambiguous or separator != (mark or "."):
            text = text.replace(separator, "")
    return re.sub(r"(?<=[\d.])[dD](?=[-+]?\d+$)", "e", text.replace(",", "."))  # Fortran writes 1.5D+03


def sexagesimal(column: np.ma.MaskedArray) -> tuple[Array, str] | None:
    """The angles of a column like "-00 30 00" or "5h35m17s", and the mark after their first field; else None."""
    if column.dtype.kind in "iufb":
        return None

    def parse(cell: str) -> re.Match[str] | None:
        return _SEXAGESIMAL.fullmatch(cell.translate(_TYPOGRAPHY).replace(",", ".").lstrip("'"))

    cells = _present(column)[0]
    trials = [parse(cell) for cell in cells[:: len(cells) // 200 + 1].to_pylist()]
    matches = [match for match in trials if match]
    if 2 * len(matches) <= len(trials):
        return None
    angles = np.full(len(column), np.nan)
    for i, cell in enumerate(as_text(column)):
        if (parts := parse(cell)) and float(parts[4]) <= 60 and float(parts[5] or 0) <= 60:
            size = int(parts[2]) + float(parts[4]) / 60 + float(parts[5] or 0) / 3600
            angles[i] = -size if parts[1] == "-" else size
    return angles, matches[0][3]


def without_sentinels(numbers: Array, name: str, info: ColumnInfo, nulls: Sequence[float]) -> Array:
    """A copy, with NaN for the user's null values, the archives', and magnitudes that can only mean "not measured"."""
    numbers = np.array(numbers, np.float64)
    low, high = _range(numbers)
    if (largest := 90 if _is_magnitude(name, info) else np.inf) <= max(-low, high):
        numbers[np.abs(numbers) >= largest] = np.nan
    for null in (*ARCHIVE_NULLS, *nulls_of(name), *nulls):
        # Single precision rounds a sentinel, and text prints it with fewer digits still.
        slack = abs(null) * (2e-6 if null in ARCHIVE_NULLS else 1e-7)
        if low - slack <= null <= high + slack and np.isfinite(null):
            numbers[np.abs(numbers - null) <= slack] = np.nan
    return numbers


def _range(numbers: Array) -> tuple[float, float]:
    return np.fmin.reduce(numbers, None, initial=np.inf), np.fmax.reduce(numbers, None, initial=-np.inf)


def _is_magnitude(name: str, info: ColumnInfo) -> bool:
    if re.fullmatch(r"(?:[mcdu]|[\d.][-+\d.e*^() ]*)mag", info.unit):  # a fraction, such as mmag or 0.01 mag
        return False
    is_named = _MAGNITUDE.search(name) and not _BESIDE_A_MAGNITUDE.search(name)
    return info.unit == "mag" or info.ucd.startswith("phot.mag") or bool(is_named)


def warn_of_sentinels(numbers: Array, where: str) -> None:
    """Warn of a round number that stands apart from the rest, or recurs among values that do not."""
    with np.errstate(over="ignore"):
        rounded = numbers.astype(np.float32)
    low, high = _range(rounded)
    is_code = np.isin(rounded, _SUSPECTS[(low <= _SUSPECTS) & (high >= _SUSPECTS)])
    if not is_code.any() or not len(rest := numbers[~is_code & np.isfinite(numbers)]):
        return
    commonest = np.unique(rest[:100_000], return_counts=True)[1].max() * max(len(rest) / 1e5, 1)
    for code, count in zip(*np.unique(rounded[is_code], return_counts=True), strict=True):
        stands_apart = not rest.min() - rest.std() <= code <= rest.max() + rest.std()
        if stands_apart or count > 3 * commonest:
            shown = str(int(code)) if code <= -(2**31) and code > -1e19 else f"{code:g}"
            warn(f"{where} holds {shown}, which looks like a code for a missing value. If so, pass --null {shown}.")
