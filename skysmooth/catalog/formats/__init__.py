"""Opens any source of rows as a list of tables, telling formats by their content."""

import bz2
import glob
import gzip
import lzma
import os
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from skysmooth.catalog.formats import columnar, fits_table, in_memory, text
from skysmooth.catalog.table import RawTable, Section
from skysmooth.errors import InputError, require_file

_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"\xfd7zXZ": lzma} | {
    b"BZh%d1AY&" % level: bz2 for level in range(1, 10)
}


def open_tables(source: Any, *, hdu: int | str | None = None, part_rows: int | None = None) -> list[Section]:
    """A file, a glob, a directory, a table in memory, or a list of those. Rows are numbered through them all.

    FITS and Parquet files are cut into parts of about `part_rows` rows.
    """
    if isinstance(source, RawTable):
        return [source]
    if isinstance(source, list) and source and isinstance(source[0], RawTable):
        return source
    tables: list[RawTable] = []
    seen: set[Path] = set()
    for item in source if isinstance(source, list | tuple) else [source]:
        if not isinstance(item, str | os.PathLike):
            tables.append(in_memory.from_object(item))
            continue
        for path in expand(item):
            if path.resolve() in seen:
                raise InputError(f"{path} is given twice, so its sources would count twice. Give it once.")
            seen.add(path.resolve())
            tables += _open_path(path, hdu, part_rows)
    if not tables:
        raise InputError("no catalogue was given. Give at least one file.")
    numbered: list[Section] = []
    first_row = 0
    for table in tables:
        numbered.append(replace(table, first_row=first_row))
        first_row += table.length
    return numbered


def expand(name: str | os.PathLike[str]) -> list[Path]:
    path = Path(name).expanduser()
    if not path.exists() and (matches := sorted(glob.glob(str(path)))):  # noqa: PTH207 (the pattern may be absolute)
        return [Path(match) for match in matches]
    require_file(path)
    return [path]


def _open_path(path: Path, hdu: int | str | None, part_rows: int | None) -> list[RawTable]:
    if path.is_dir():
        return columnar.open_directory(path, part_rows)
    require_file(path)
    try:
        with path.open("rb") as file:
            start = file.read(8)
            content = None if path.is_file() else start + file.read()  # a pipe can be read only once
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check its permissions.") from error
    for magic, library in _DECOMPRESSORS.items():
        if start.startswith(magic):
            try:
                content = library.decompress(content or path.read_bytes())
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{path} is truncated or damaged ({error}). Fetch it again.") from error
            start = content[:8]
            break
    if start == b"SIMPLE  ":
        return fits_table.open_fits_table(path, content, hdu, part_rows)
    if start.startswith(b"PAR1"):
        return columnar.open_parquet(path, content, part_rows)
    if start == b"\x89HDF\r\n\x1a\n":
        return [columnar.open_hdf5(path, content, hdu)]
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a zip archive or a workbook. Unpack it, or save the sheet as CSV.")
    return [text.open_text(path, path.read_bytes() if content is None else content, hdu)]
