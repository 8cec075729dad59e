"""FITS binary and ASCII tables."""

import io
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from skysmooth.catalog.table import ColumnInfo, RawTable, equatorial_frame
from skysmooth.errors import InputError
from skysmooth.geometry.grids.image import open_fits
from skysmooth.parallel import slices

_PART_ROW_BYTES = 100  # wider rows make shorter parts, since the rows are mapped whole


@dataclass(frozen=True)
class _Loader:
    path: Path
    content: bytes | None
    hdu: int
    rows: slice

    def __call__(self, name: str) -> np.ma.MaskedArray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AstropyWarning)
            with fits.open(self.path if self.content is None else io.BytesIO(self.content)) as file:
                hdu = file[self.hdu]
                index = [column.name for column in hdu.columns].index(name)
                null = hdu.header.get(f"TNULL{index + 1}")
                rows = hdu.data[self.rows]
                stored = rows.view(np.ndarray)[rows.dtype.names[index]]
                if isinstance(hdu, fits.TableHDU):
                    cells = np.char.strip(stored)
                    missing = (cells == b"") | (cells == str(null or "").strip().encode())
                else:
                    missing = stored == null if isinstance(null, int) and stored.dtype.kind in "iu" else False
                return np.ma.array(np.array(rows.field(index)), mask=missing)


def open_fits_table(path: Path, content: bytes | None, hdu: int | str | None, part_rows: int | None) -> list[RawTable]:
    with open_fits(path, content) as file:
        number = _choose(file, path, hdu)
        header, primary = file[number].header, file[0].header
        columns = {
            column.name: ColumnInfo(
                unit=str(column.unit or "").strip(),
                ucd=str(header.get(f"TUCD{i}", header.get(f"TBUCD{i}", ""))),
                description=str(header.get(f"TCOMM{i}", "")) or header.comments[f"TTYPE{i}"],
            )
            for i, column in enumerate(file[number].columns, 1)
            if column.name
        }
        system, equinox = (header.get(key, primary.get(key)) for key in ("RADESYS", "EQUINOX"))
    length = header["NAXIS2"]
    size = length
    if part_rows and content is None:
        size = part_rows * _PART_ROW_BYTES // max(header["NAXIS1"], _PART_ROW_BYTES)
    frame = equatorial_frame(system, equinox)
    return [
        RawTable(
            str(path),
            rows.stop - rows.start,
            columns,
            _Loader(path, content, number, rows),
            path=str(path),
            frame=frame,
        )
        for rows in slices(length, max(size, 1)) or [slice(0, 0)]
    ]


def _choose(file: fits.HDUList, path: Path, wanted: int | str | None) -> int:
    """The first table that is a catalogue: one of a single row is a header, as in LDAC files."""
    tables = [i for i, hdu in enumerate(file) if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
    if not tables or ("SSFORMAT" in file[0].header and file[0].header["NAXIS"] and wanted is None):
        raise InputError(f"{path} is an image, not a table. Give a catalogue; an image can be --like or --mask.")
    if wanted is None:
        return next((i for i in tables if file[i].header["NAXIS2"] > 1), tables[-1])
    for i in tables:
        if str(wanted).upper() in (str(i), file[i].name.upper()):
            return i
    listing = ", ".join(f"{i} ({file[i].name or 'unnamed'})" for i in tables)
    raise InputError(f"{path} has no table in HDU {wanted}. Its tables are: {listing}.")
