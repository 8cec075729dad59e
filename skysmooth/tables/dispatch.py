"""Tells a file's format by its content, and hands it to its reader.

The readers of text and Parquet are imported when they are needed: Arrow takes a quarter of a second to load.
"""

import re
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from skysmooth.errors import InputError
from skysmooth.tables import archives, fits_table, hdf5, votable
from skysmooth.tables.compression import StoredFile
from skysmooth.tables.opening import Opening
from skysmooth.tables.table import ColumnInfo, RawTable, Section

_SIGNATURES = {
    "FITS": rb"SIMPLE  ",
    "Parquet": rb"PAR1",
    "HDF5": rb"\x89HDF\r\n\x1a\n",
    "VOTable": rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff|[\s\0])*<",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb"(?s:.{257})ustar[ \0]",
    "workbook": rb"\xd0\xcf\x11\xe0",
}
_MOST_LAYERS = 8


def unpacked(file: StoredFile) -> tuple[StoredFile, str]:
    """The file from behind its compression, and its format."""
    while len(file.steps) <= _MOST_LAYERS and (inner := file.decompressed()):
        file = inner
    if len(file.steps) > _MOST_LAYERS:
        raise InputError(f"{file.label} is packed more than {_MOST_LAYERS} times over. Unpack it first.")
    start = file.read(1024)
    kind = next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, start)), None)
    kind = kind or ("tar" if archives.is_old_tar(start) else None)
    return file, kind or ("HDF5" if file.is_plain and hdf5.is_hdf5(Path(file.label)) else "text")


def open_file(file: StoredFile, kind: str, request: Opening) -> list[Section]:
    """The sections of a file that `unpacked` gave, and that is no archive."""
    if kind == "text":
        from skysmooth.tables.text.section import TextFile

        return [TextFile(file, request)]
    if kind == "workbook":
        raise InputError(f"{file.label} is a workbook. Save the sheet as CSV.")
    request.refuse_names(file.label, kind)
    if kind in ("FITS", "VOTable"):
        in_order = fits_table.open_fits_table if kind == "FITS" else votable.open_votable
        return list(in_order(Path(file.label), None if file.is_plain else file.open, request.hdu, request.part_rows))
    content = None if file.is_plain else file.unpacked()
    if kind == "HDF5":
        return list(hdf5.open_hdf5(Path(file.label), content, request.hdu, request.part_rows))
    from skysmooth.tables.parquet import open_parquet

    return list(open_parquet(Path(file.label), content, request.hdu, request.part_rows))


def compared_with(section: Section, request: Opening) -> Opening:
    """The request for the files after a section. The first text file's columns are what the others should have."""
    if request.first is None and isinstance(text := getattr(section, "file", None), StoredFile):
        return replace(request, first=(text.label, tuple(section.columns)))
    return request


def tables_of(archive: StoredFile, kind: str) -> Iterator[StoredFile]:
    if kind == "tar" and archive.steps:
        yield from archives.in_packed_tar(archive)
    else:
        yield from (archives.in_zip if kind == "zip" else archives.in_tar)(archive)


@dataclass(frozen=True, eq=False)
class Unopened:
    """A section that looks into its file only when it is read: one file among thousands, or an archive."""

    file: StoredFile
    request: Opening
    length: int
    is_counted: bool = False
    first_row: int = 0

    @property
    def path(self) -> str:
        return self.file.path

    @property
    def columns(self) -> Mapping[str, ColumnInfo]:
        return self.first_section().columns

    def first_section(self) -> Section:
        with closing(_sections(self.file, self.request)) as sections:
            return next(sections)

    def parts(self) -> Iterator[RawTable]:
        for section in _sections(self.file, self.request):
            for table in section.parts():
                yield replace(table, path=self.path, is_first=table.is_first and not self.first_row)


def _sections(file: StoredFile, request: Opening) -> Generator[Section, None, None]:
    file, kind = unpacked(file)
    if kind in ("zip", "tar"):
        for table in tables_of(file, kind):
            for section in _sections(table, request):
                yield section
                request = compared_with(section, request)
    else:
        yield from open_file(file, kind, request)
