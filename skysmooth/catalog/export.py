"""Tables on their way out: the input's rows with columns added, in the format that a name asks for."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from astropy.table import MaskedColumn, Table, vstack

from skysmooth.catalog.numbers import NULL_WORDS, as_text, is_numeric, to_numbers
from skysmooth.catalog.table import RawTable
from skysmooth.errors import InputError
from skysmooth.files import PathLike, atomic

FORMATS = {
    ".fits": "fits",
    ".fit": "fits",
    ".ecsv": "ascii.ecsv",
    ".csv": "ascii.csv",
    ".vot": "votable",
    ".xml": "votable",
}


def whole_table(tables: Sequence[RawTable]) -> Table:
    """Every row and column of the input."""
    parts = [Table({name: _column(table, name) for name in table.columns}) for table in tables]
    return vstack(parts, metadata_conflicts="silent")


def table_format(path: PathLike) -> str:
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"cannot tell a table format from the name {path}. End it in one of {', '.join(FORMATS)}.")
    return FORMATS[Path(path).suffix.lower()]


def write_table(table: Table, path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = ()) -> None:
    kind, table = table_format(path), table.copy(copy_data=False)
    for name in table.colnames:
        if table[name].dtype.kind == "U" and kind in ("fits", "ascii.csv"):
            table[name] = [(_ascii if kind == "fits" else _inert)(cell) for cell in as_text(np.ma.asarray(table[name]))]
        if kind in ("fits", "ascii.csv"):
            table.rename_column(name, (_ascii if kind == "fits" else _inert)(name))
    with atomic(path, overwrite=overwrite, inputs=inputs) as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of units and names that the input already had
        try:
            table.write(scratch, format=kind)
        except (ValueError, TypeError) as error:
            raise InputError(f"{path} cannot hold these columns ({error}). Write .fits or .ecsv instead.") from error


def _ascii(text: str) -> str:
    return text.encode("ascii", "backslashreplace").decode()


def _inert(text: str) -> str:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first."""
    return "'" + text if text[:1] in tuple("=+-@\t\r") and len(text) > 1 and not is_numeric(text.lstrip("+-")) else text


def _column(table: RawTable, name: str) -> MaskedColumn:
    data = np.ma.asarray(table.load(name))
    if data.dtype.kind in "OSU" and data.ndim == 1:
        data = _typed(data, name, table.decimal_mark)
    return MaskedColumn(
        data, unit=table.columns[name].unit or None, description=table.columns[name].description or None
    )


def _typed(data: np.ma.MaskedArray, name: str, mark: str | None) -> np.ma.MaskedArray:
    """Text as numbers if nothing is lost by it. Identifiers with leading zeros, or too long for an integer,
    stay text.
    """
    cells = as_text(data)
    missing = np.array([cell.casefold() in NULL_WORDS for cell in cells], bool)
    present = [cell for cell, gone in zip(cells, missing, strict=True) if not gone]
    if all(cell.lstrip("-").isdecimal() for cell in present):
        if all(len(cell) < 20 and str(int(cell)) == cell and abs(int(cell)) < 2**63 for cell in present):
            return np.ma.array(
                [0 if gone else int(cell) for cell, gone in zip(cells, missing, strict=True)], mask=missing
            )
    elif all(is_numeric(cell) and not set(cell) & set(" :hms°") for cell in present):
        return np.ma.masked_invalid(to_numbers(data, f"'{name}'", mark))
    return np.ma.array(np.array(cells, dtype=str))
