"""Parquet, HATS and HDF5: the formats that need an extra."""

import importlib
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table.meta import get_header_from_yaml

from skysmooth.catalog.table import ColumnInfo, RawTable
from skysmooth.errors import InputError, SkysmoothError
from skysmooth.parallel import slices


@contextmanager
def _opened(module: str, opener: str, extra: str, path: Path, content: bytes | None) -> Iterator[Any]:
    try:
        library = importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"reading {path} needs {module.split('.')[0]}. Install skysmooth's extra [{extra}]."
        ) from error
    try:
        with getattr(library, opener)(path if content is None else io.BytesIO(content)) as file:
            yield file
    except SkysmoothError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Fetch it again.") from error


def _described(names: Sequence[str], yaml_lines: Sequence[str]) -> dict[str, ColumnInfo]:
    """Columns with the units that astropy stores beside them."""
    entries = {entry["name"]: entry for entry in get_header_from_yaml(yaml_lines)["datatype"]} if yaml_lines else {}
    return {
        name: ColumnInfo(str(entry.get("unit", "")), str(entry.get("meta", {}).get("ucd", "")))
        for name in names
        for entry in [entries.get(name, {})]
    }


@dataclass(frozen=True)
class _ParquetLoader:
    path: Path
    content: bytes | None
    groups: tuple[int, ...]
    rows: slice

    def __call__(self, name: str, *, with_mask: bool = True) -> np.ma.MaskedArray:
        with _opened("pyarrow.parquet", "ParquetFile", "parquet", self.path, self.content) as file:
            if f"{name}.mask" in file.schema_arrow.names and with_mask:  # as astropy writes a masked column
                return np.ma.masked_where(self(f"{name}.mask"), self(name, with_mask=False))
            pieces, start = [], 0
            for batch in file.iter_batches(row_groups=self.groups, columns=[name], use_threads=False):
                if start + len(batch) > self.rows.start:
                    pieces.append(
                        _from_arrow(batch.column(0)[max(self.rows.start - start, 0) : self.rows.stop - start])
                    )
                start += len(batch)
                if start >= self.rows.stop:
                    break
        return np.ma.concatenate(pieces) if pieces else np.ma.zeros(0)


def _from_arrow(column: Any) -> np.ma.MaskedArray:
    values = column.to_numpy(zero_copy_only=False)
    missing = column.is_null().to_numpy(zero_copy_only=False)
    if hasattr(column.type, "value_field"):  # a list in each row
        filled = np.full((len(values), max((len(row) for row in values[~missing]), default=1)), np.nan)
        for i in np.flatnonzero(~missing):
            filled[i, : len(values[i])] = values[i]
        return np.ma.array(filled)
    return np.ma.array(values, mask=missing)


def open_parquet(path: Path, content: bytes | None, part_rows: int | None) -> list[RawTable]:
    with _opened("pyarrow.parquet", "ParquetFile", "parquet", path, content) as file:
        schema = file.schema_arrow
        lengths = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
    columns = _described(schema.names, (schema.metadata or {}).get(b"table_meta_yaml", b"").decode().splitlines())
    for entry in schema:
        stated = {
            key: entry.metadata[key.encode()].decode()
            for key in ("unit", "ucd")
            if key.encode() in (entry.metadata or {})
        }
        columns[entry.name] = replace(columns[entry.name], **stated)
    ends = np.cumsum([0, *lengths])
    tables = []
    for rows in slices(ends[-1], part_rows or max(ends[-1], 1)) or [slice(0, 0)]:
        first, last = np.searchsorted(ends, rows.start, "right") - 1, np.searchsorted(ends, rows.stop)
        within = slice(int(rows.start - ends[first]), int(rows.stop - ends[first]))
        loader = _ParquetLoader(path, content, tuple(range(first, last)), within)
        tables.append(RawTable(str(path), within.stop - within.start, columns, loader, path=str(path)))
    return tables


def open_directory(path: Path, part_rows: int | None) -> list[RawTable]:
    """A HATS catalogue or collection, or a plain directory of Parquet files."""
    properties = {}
    for name in ("collection.properties", "properties", "hats.properties"):
        if (path / name).is_file():
            for line in (path / name).read_text(errors="replace").splitlines():
                key, _, value = line.partition("=")
                properties[key.strip()] = value.strip()
    if (primary := properties.get("hats_primary_table_url")) and (path / "collection.properties").is_file():
        return open_directory(path / Path(primary).name, part_rows)
    root = path / "dataset" if (path / "dataset").is_dir() else path
    pattern = "Norder=*/**/*" if any(root.glob("Norder=*")) else "**/*"
    files = sorted(file for file in root.glob(pattern) if file.suffix in (".parquet", ".pq") and file.is_file())
    if not files:
        raise InputError(f"{path} is a directory with no Parquet files. Give a file, a glob or a HATS catalogue.")
    stated = (properties["hats_col_ra"], properties["hats_col_dec"]) if "hats_col_ra" in properties else None
    return [replace(table, position_columns=stated) for file in files for table in open_parquet(file, None, part_rows)]


@dataclass(frozen=True)
class _Hdf5Loader:
    path: Path
    content: bytes | None
    key: str

    def __call__(self, name: str) -> Any:
        with _opened("h5py", "File", "hdf5", self.path, self.content) as file:
            node = file[self.key]
            names = node.dtype.names if hasattr(node, "dtype") else list(node)
            return np.ma.array(node[name][()], mask=node[f"{name}.mask"][()] if f"{name}.mask" in names else False)


def open_hdf5(path: Path, content: bytes | None, wanted: int | str | None) -> RawTable:
    """The longest table: a compound dataset, or a group with one dataset a column."""
    found: dict[str, tuple[int, list[str]]] = {}

    def note(key: str, node: Any) -> None:
        if hasattr(node, "dtype"):
            if node.dtype.names and node.ndim == 1:
                found[key] = (len(node), list(node.dtype.names))
            return
        lengths = {
            name: len(child) for name, child in node.items() if getattr(child, "shape", ()) and not child.dtype.names
        }
        if len(lengths) > 1:
            longest = max(lengths.values())
            found[key] = (longest, [name for name, length in lengths.items() if length == longest])

    with _opened("h5py", "File", "hdf5", path, content) as file:
        note("/", file)
        file.visititems(note)
        key = (
            max(found, key=lambda name: found[name][0], default="") if wanted is None else str(wanted).strip("/") or "/"
        )
        if key not in found:
            raise InputError(f"{path} has no table {key}. Its tables, for --hdu, are: {', '.join(found) or 'none'}.")
        lines = file.get(f"{key}.__table_column_meta__", [])
        columns = _described(found[key][1], [line.decode() for line in lines[:]])
    return RawTable(str(path), found[key][0], columns, _Hdf5Loader(path, content, key), path=str(path))
