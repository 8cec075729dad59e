"""Cells to numbers: null words, decimal commas, sexagesimal angles and sentinels."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.table import ColumnInfo
from skysmooth.errors import InputError, warn
from skysmooth.geometry.grids.image import UNSEEN

NULL_WORDS = frozenset(
    ["", "-", "--", "---", "----", ".", "..", "...", "…", "–", "—", "?", "*", "nan", "-nan", "null", "none", "na",
     "n/a", "#n/a", "<na>", "\\n", "indef", "masked", "#div/0!", "#value!", "#num!"]
)  # fmt: skip
ARCHIVE_NULLS = (UNSEEN, -9.999995e8)
LIKELY_SENTINELS = (9.999, 99.0, 99.9, 99.99, 99.999, 999.0, 999.9, 999.99, 9999.0, 99999.0, 1e20, 1e30)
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
    }
)
_NUMERIC = re.compile(r"['=\"]*\(?[-+]?\s?[.,]?\d[\d.,:\s'hdms°′″\"]*([eEdD][-+]?\d+)?[-)%]?")
_SEXAGESIMAL = re.compile(r"([-+]?)\s*(\d+)\s*([hd°:\s])\s*(\d+(?:\.\d*)?)[m'′:\s]*(\d+(?:\.\d*)?)?[s\"″'\s]*")
_MAGNITUDE = re.compile(
    r"(^|_)(e_)?mag(err)?(_|\d|$)|^(e_)?([a-z0-9]{1,4}|[\d._]+)mag$|(aper|petro|psf|model)mag|^(j|h|k|w\d)_?m(pro)?$",
    re.I,
)


def is_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell.translate(_TYPOGRAPHY)) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the cells prove, as 0,5 does and 1,234 does not."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        plain = re.fullmatch(r"\D?([\d.,]*\d)([.,])(\d+)([eE][-+]?\d+)?", cell)
        if plain and plain[2] not in plain[1] and (len(plain[3]) != 3 or len(plain[1]) > 3 or plain[1] == "0"):
            votes[plain[2]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def as_text(column: np.ma.MaskedArray) -> list[str]:
    cells = (cell.decode("utf-8", "replace") if isinstance(cell, bytes) else str(cell) for cell in column.data.tolist())
    return ["" if gone else cell.strip() for cell, gone in zip(cells, np.ma.getmaskarray(column), strict=True)]


def to_numbers(column: np.ma.MaskedArray, where: str, mark: str | None) -> Array:
    """Floats, with NaN for what is missing. `where` names the column in messages."""
    if column.dtype.kind in "iufb":
        with np.errstate(invalid="ignore"):
            return np.ma.filled(column.astype(np.float64), np.nan)
    cells = as_text(column)
    if mark != ",":
        try:
            return np.array([cell or "nan" for cell in cells], dtype=np.float64)
        except ValueError:
            pass
    mark = decimal_mark(cells) or mark
    numbers = np.full(len(cells), np.nan)
    unreadable = []
    for i, cell in enumerate(cells):
        if cell.casefold() not in NULL_WORDS:
            try:
                numbers[i] = float(_normalised(cell, mark, where))
            except InputError:
                raise
            except ValueError:
                unreadable.append(i)
    if unreadable:
        example = f"'{cells[unreadable[0]][:40]}' in row {unreadable[0] + 1}"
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
    cells = as_text(column)

    def parse(cell: str) -> re.Match[str] | None:
        return _SEXAGESIMAL.fullmatch(cell.translate(_TYPOGRAPHY).replace(",", ".").lstrip("'"))

    trials = [parse(cell) for cell in cells[:: max(len(cells) // 200, 1)] if cell.casefold() not in NULL_WORDS]
    matches = [match for match in trials if match]
    if 2 * len(matches) <= len(trials):
        return None
    angles = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        if (parts := parse(cell)) and float(parts[4]) <= 60 and float(parts[5] or 0) <= 60:
            size = int(parts[2]) + float(parts[4]) / 60 + float(parts[5] or 0) / 3600
            angles[i] = -size if parts[1] == "-" else size
    return angles, matches[0][3]


def without_sentinels(numbers: Array, name: str, info: ColumnInfo, nulls: Sequence[float]) -> Array:
    """Blank the user's null values, the archives', and the impossible magnitudes that mean "not measured"."""
    missing = np.isinf(numbers)
    for null in (*ARCHIVE_NULLS, *nulls):
        # Single precision rounds a sentinel, and text prints it with fewer digits still.
        missing |= np.abs(numbers - null) <= abs(null) * (2e-6 if null in ARCHIVE_NULLS else 1e-7)
    if info.ucd.startswith("phot.mag") or _MAGNITUDE.search(name):
        missing |= np.abs(numbers) >= 90
    return np.where(missing, np.nan, numbers)


def warn_of_sentinels(numbers: Array, where: str) -> None:
    """Warn of a round number that stands apart from the rest, or recurs among values that do not."""
    known = numbers[np.isfinite(numbers)]
    candidates = np.array([sign * code for code in LIKELY_SENTINELS for sign in (1, -1)], np.float32)
    rounded = np.clip(known, -1e38, 1e38).astype(np.float32)
    is_code = np.isin(rounded, candidates)
    rest = known[~is_code]
    if not is_code.any() or not len(rest):
        return
    for code, count in zip(*np.unique(rounded[is_code], return_counts=True), strict=True):
        stands_apart = code > rest.max() + rest.std() or code < rest.min() - rest.std()
        recurs = count >= 3 and count > 3 * np.unique(rest[:100_000], return_counts=True)[1].max() * max(
            len(rest) / 1e5, 1
        )
        if stands_apart or recurs:
            warn(f"{where} holds {code:g}, which looks like a code for a missing value. If so, pass --null {code:g}.")
