"""Writes a map as format 1, and a stack of maps as format 2."""

import bz2
import gzip
import json
import lzma
import shlex
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from astropy.io import fits

from skysmooth.arrays import Array
from skysmooth.files import PathLike, atomic, clear_leftovers
from skysmooth.geometry.grids.healpix import HealpixGrid
from skysmooth.geometry.grids.image import UNSEEN
from skysmooth.geometry.grids.wcs import WCSGrid
from skysmooth.maps.data import MapData
from skysmooth.maps.fits.big_hdus import write_hdu
from skysmooth.maps.fits.cards import fits_unit, put, squared_unit, to_card
from skysmooth.maps.fits.grid import image_header, table_layout
from skysmooth.parallel import slices
from skysmooth.records import to_plain
from skysmooth.statistics.kernel import plain_length

STACK_FORMAT = 2
TABLE_ROWS, IMAGE_PIXELS = 2**16, 2**20  # which are written at once
MOST_COLUMNS = 999
_COMPRESSORS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
# A layer's name, its data, and each plane's unit.
Layer = tuple[str, Any, list[str]]


def write_maps(maps: Sequence[MapData], path: PathLike, *, overwrite: bool, stack: fits.Header | None = None) -> None:
    """One map; or several under a stack's own header, where each map's extensions share an EXTVER."""
    inputs = {name for sky in maps for name in sky.recipe.input_files}
    clear_leftovers(path)
    with atomic(path, overwrite=overwrite, inputs=inputs) as scratch:
        hdus = [] if stack is None else [_Hdu(fits.PrimaryHDU(header=stack))]
        for number, sky in enumerate(maps, 1):
            own = _hdus(sky, Path(path))
            if stack is not None:
                own[0] = own[0]._replace(hdu=fits.ImageHDU(own[0].hdu.data, own[0].hdu.header, name="VALUE"))
                for hdu, _ in own:
                    hdu.ver = number
            hdus += own
        file = fits.HDUList([hdu for hdu, _ in hdus])
        file.update_extend()
        file[0].header["NEXTEND"] = (len(file) - 1, "extensions in this file")
        file.verify("exception")
        with _opened(scratch) as output:
            for hdu, stretches in hdus:
                write_hdu(output, hdu.header, stretches)


def stack_header(column: str, edges: Sequence[float]) -> fits.Header:
    header = fits.Header()
    put(header, {"SSFORMAT": (STACK_FORMAT, "a stack of maps, told apart by EXTVER")})
    put(header, {"SPLIT": (column, "the column that sorts sources into maps")})
    put(header, {f"EDGE{i}": (repr(float(edge)), "") for i, edge in enumerate(edges, 1)})  # they may be inf
    return header


class _Hdu(NamedTuple):
    """Its header, and its data as the file has them, which are worked out only as they are written."""

    hdu: Any
    stretches: Iterable[Array] = ()


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    """Headers are mended after their data, so a file is compressed only once it is whole."""
    if (compressor := _COMPRESSORS.get(path.suffix)) is None:
        with path.open("wb") as file:
            yield file
        return
    with tempfile.TemporaryFile(dir=path.parent) as plain:
        yield plain
        plain.seek(0)
        with compressor.open(path, "wb") as packed:
            shutil.copyfileobj(plain, packed)


def _image(data: Array, header: fits.Header, name: str) -> _Hdu:
    hdu = fits.PrimaryHDU(data, header) if name == "VALUE" else fits.ImageHDU(data, header, name=name)
    return _Hdu(hdu, _pixels(data, is_root=name == "UNCERT"))


def _pixels(data: Array, *, is_root: bool) -> Iterator[Array]:
    flat = data.reshape(-1)
    for part in slices(len(flat), IMAGE_PIXELS):
        yield _offset(np.sqrt(flat[part]) if is_root else flat[part]).astype(data.dtype.newbyteorder(">"))


def _offset(values: Array) -> Array:
    """FITS stores unsigned integers wider than a byte with their top bit turned over."""
    is_offset = values.dtype.kind == "u" and values.itemsize > 1
    return values ^ values.dtype.type(1 << (8 * values.itemsize - 1)) if is_offset else values


def _hdus(sky: MapData, path: Path) -> list[_Hdu]:
    hdus = list(_images(sky, sky.grid) if isinstance(sky.grid, WCSGrid) else _table(sky))
    hdus += _kernel_hdus(sky) if sky.kernel else ()
    for name, table in sky.tables.items():
        columns = {
            key: (np.asarray(column), fits_unit(str(column.unit or ""))) for key, column in table.columns.items()
        }
        hdus.append(_small_table(name, **columns))
    header = hdus[0].hdu.header
    header.extend(sky.header, update=True)
    header["LONGSTRN"] = ("OGIP 1.0", "long strings use CONTINUE")
    header.remove("HISTORY", ignore_missing=True, remove_all=True)
    header.add_history("Made by COMMAND, on this file's grid. To make it again:")
    header.add_history(to_card(f"skysmooth remake {shlex.quote(path.name)}"))
    text = np.frombuffer(json.dumps(to_plain(sky.recipe), allow_nan=False).encode(), np.uint8)
    return [*hdus, _Hdu(fits.BinTableHDU.from_columns([fits.Column("JSON", "B")], name="RECIPE"), [text])]


def _layers(sky: MapData) -> Iterator[Layer]:
    units = [fits_unit(unit) for unit in sky.units]
    squared = [squared_unit(unit) for unit in units]
    yield "VALUE", sky.data, units
    yield "TSIGMA", sky.t_sigma, squared
    yield "UNCERT", sky.t_sigma, units
    yield from (("NEFF", sky.n_eff, [""]), ("NREAL", sky.n_real, [""]), ("NSRC", sky.n_src, [""]))
    yield "RESOL", sky.resolution, ["deg" * sky.grid.space.spherical]
    for name, layer in sky.layers.items():
        own = [fits_unit(sky.layer_units.get(name, ""))] * (layer.size // sky.grid.size)
        layer = layer.astype(np.int16) if layer.dtype in (bool, np.int8) else layer  # which images or tables lack
        yield name, layer, squared if name == "TPOISSON" else own
    if "TOTALERR" in sky.layers:  # last, so that the others keep their numbers
        yield "TOTALERR", sky.total_error, units


def _images(sky: MapData, grid: WCSGrid) -> Iterator[_Hdu]:
    header_of = cache(lambda is_cube: image_header(grid, is_cube=is_cube))
    for name, data, units in _layers(sky):
        header = header_of(len(units) > 1).copy()
        header["BUNIT"] = units[0] if len(set(units)) == 1 else ""
        if name == "UNCERT":
            header["UTYPE"] = "StdDevUncertainty"
        yield _image(data, header, name)


def _columns(sky: MapData) -> dict[str, tuple[Array, str]]:
    """A cube's planes are numbered columns; or, if FITS allows too few of those, one column of vectors."""
    before, after, _ = table_layout(sky.grid)
    columns: dict[str, tuple[Array, str]] = {name: (values, "") for name, values in before.items()}
    is_wide = sum(len(units) for _, _, units in _layers(sky)) + len(before) + len(after) > MOST_COLUMNS
    for name, data, units in _layers(sky):
        planes = data.reshape(len(units), -1)
        if is_wide and len(units) > 1:
            columns[name] = (planes.T, units[0] * (len(set(units)) == 1))
            continue
        for i, (plane, unit) in enumerate(zip(planes, units, strict=True), 1):
            columns[name if len(units) == 1 else f"{name}{i}"] = (plane, unit)
    return columns | {name: (values, "deg" * sky.grid.space.spherical) for name, values in after.items()}


def _record_type(columns: dict[str, tuple[Array, str]]) -> np.dtype:
    return np.dtype([(name, own.dtype.newbyteorder(">"), own.shape[1:]) for name, (own, _) in columns.items()])


def _records(sky: MapData) -> Iterator[Array]:
    columns = _columns(sky)
    for part in slices(sky.grid.size, TABLE_ROWS // 2 ** (len(sky.names) // 16).bit_length()):
        records = np.empty(part.stop - part.start, _record_type(columns))
        for name, (values, _) in columns.items():
            own = np.sqrt(values[part]) if name.startswith("UNCERT") else values[part]
            has_unseen = isinstance(sky.grid, HealpixGrid) and own.dtype.kind == "f"
            records[name] = np.where(np.isnan(own), UNSEEN, own) if has_unseen else _offset(own)
        yield records


def _table(sky: MapData) -> Iterator[_Hdu]:
    columns = _columns(sky)
    hdu = fits.BinTableHDU(np.empty(0, _record_type(columns)), name="MAP")
    hdu.header.update({f"TUNIT{i}": unit for i, (_, unit) in enumerate(columns.values(), 1) if unit})
    hdu.header.update(table_layout(sky.grid)[2])
    cubes = [name for name, _, units in _layers(sky) if len(units) > 1 and name not in columns]
    put(hdu.header, {f"CUBE{i}": (name, "its planes are numbered columns") for i, name in enumerate(cubes, 1)})
    yield from (_Hdu(fits.PrimaryHDU()), _Hdu(hdu, _records(sky)))


def _kernel_hdus(sky: MapData) -> Iterator[_Hdu]:
    kernel, on_sky = sky.kernel, sky.grid.space.spherical
    length, per_area = ("deg", "deg-2") if on_sky else ("", "")
    yield _small_table(
        "KERNEL",
        R_MIN=(kernel.r_min, length),
        R_MAX=(kernel.r_max, length),
        K_RHO=(kernel.k_rho, per_area),
        K_RHO_ERR=(kernel.k_rho_err, per_area),
        POISSON=(kernel.poisson, per_area),
    )
    if kernel.psf is not None and isinstance(sky.grid, WCSGrid):
        header = image_header(sky.grid, is_cube=False)
        for axis, (side, own) in enumerate(zip(sky.grid.shape[::-1], kernel.psf.shape[::-1], strict=True), 1):
            header[f"CRPIX{axis}"] += (own - side) / 2
        header["BUNIT"] = ""
        yield _image(kernel.psf, header, "PSFIMAGE")
    if kernel.ell is not None:
        yield _small_table("BEAM", ELL=(kernel.ell, ""), B_ELL=(kernel.b_ell, ""))
    yield _small_table("NOISECOR", R=(kernel.noise_r, length), CORRELATION=(kernel.noise_correlation, ""))


def _small_table(name: str, /, **columns: tuple[Any, str]) -> _Hdu:
    arrays = {key: np.asarray(plain_length(values)) for key, (values, _) in columns.items()}
    is_whole = {key: values.dtype.kind == "i" for key, values in arrays.items()}
    described = [fits.Column(key, "K" if is_whole[key] else "D", unit or None) for key, (_, unit) in columns.items()]
    records = np.empty(
        max(map(len, arrays.values()), default=0), [(key, ">i8" if is_whole[key] else ">f8") for key in arrays]
    )
    for key, values in arrays.items():
        records[key] = values
    return _Hdu(fits.BinTableHDU.from_columns(described, name=name), [records])
