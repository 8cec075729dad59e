"""Tables that are already in memory: astropy's, DataFrames, record arrays and mappings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

from skysmooth.catalog.table import ColumnInfo, RawTable, equatorial_frame
from skysmooth.errors import InputError


def from_object(source: Any) -> RawTable:
    if hasattr(source, "iloc") and not isinstance(source, Table):
        data = {str(name): _from_series(source[name]) for name in source.columns}
        return RawTable("the table", len(source), dict.fromkeys(data, ColumnInfo()), data.__getitem__)
    if not isinstance(source, Table | Mapping | np.ndarray):
        raise InputError(f"cannot read a catalogue from a {type(source).__name__}. Give a file, Table or DataFrame.")
    return from_astropy(source if isinstance(source, Table) else Table(source, copy=False), "the table")


def from_astropy(
    table: Table, label: str, path: str | None = None, frames: Mapping[str, Any] | None = None
) -> RawTable:
    data, columns, positions = {}, {}, []
    for name, column in table.columns.items():
        if isinstance(column, SkyCoord):
            positions.append((f"{name}.lon", f"{name}.lat"))
            for part, angle in zip(positions[-1], (column.spherical.lon, column.spherical.lat), strict=True):
                data[part], columns[part] = (
                    angle.deg,
                    ColumnInfo("deg", frame=column.frame.replicate_without_data()),
                )
            continue
        data[name] = np.ma.array(np.asarray(getattr(column, "unmasked", column)), mask=getattr(column, "mask", False))
        columns[name] = ColumnInfo(
            unit=str(column.info.unit or ""),
            ucd=str((column.info.meta or {}).get("ucd", "")),
            description=column.info.description or "",
            frame=(frames or {}).get(name),
        )
    keywords = {
        name: entry.get("value") for name, entry in table.meta.get("keywords", {}).items() if isinstance(entry, dict)
    }
    stated = {str(name).upper(): value for name, value in {**keywords, **table.meta}.items()}
    frame = equatorial_frame(stated.get("RADESYS"), stated.get("EQUINOX"))
    only_pair = positions[0] if len(positions) == 1 else None
    return RawTable(label, len(table), columns, data.__getitem__, path=path, frame=frame, position_columns=only_pair)


def _from_series(series: Any) -> np.ma.MaskedArray:
    numeric = series.dtype.kind in "iufb"
    return np.ma.array(series.fillna(series.dtype.type(0)) if numeric else series.astype(str), mask=series.isna())
