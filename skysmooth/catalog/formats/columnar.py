"""The dispatcher's former names for the Parquet and HDF5 readers."""

from pathlib import Path

from skysmooth.catalog.formats import hdf5, parquet_folder
from skysmooth.catalog.table import RawTable, in_order
from skysmooth.errors import InputError


def open_parquet(path: Path, content: bytes | None, part_rows: int | None) -> list[RawTable]:
    from skysmooth.catalog.formats import parquet

    return [part for section in parquet.open_parquet(path, content, None, part_rows) for part in section.parts()]


def open_directory(path: Path, part_rows: int | None) -> list[RawTable]:
    if (sections := parquet_folder.open_folder(path, None, part_rows)) is None:
        raise InputError(f"{path} is a directory with no Parquet files. Give a file, a glob or a HATS catalogue.")
    return list(in_order(sections))


def open_hdf5(path: Path, content: bytes | None, wanted: int | str | None) -> RawTable:
    return next(hdf5.open_hdf5(path, content, wanted, None)[0].parts())
