"""Writes a map as format 1, and a stack of maps as format 2."""

import json
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from skysmooth.arrays import Array
from skysmooth.files import PathLike, atomic
from skysmooth.geometry.grids.healpix import HealpixGrid
from skysmooth.geometry.grids.image import UNSEEN
from skysmooth.geometry.grids.wcs import WCSGrid
from skysmooth.maps.data import MapData
from skysmooth.maps.fits.cards import fits_unit, put, squared_unit, to_card
from skysmooth.maps.fits.grid import image_header, table_layout
from skysmooth.records import to_plain
from skysmooth.statistics.kernel import plain_length

STACK_FORMAT = 2
# A layer's name, its data, and each plane's unit.
Layer = tuple[str, Any, list[str]]


def write_maps(maps: Sequence[MapData], path: PathLike, *, overwrite: bool, stack: fits.Header | None = None) -> None:
    """One map; or several under a stack's own header, where each map's extensions share an EXTVER."""
    inputs = {name for sky in maps for name in sky.recipe.input_files}
    with atomic(path, overwrite=overwrite, inputs=inputs) as scratch:
        file = fits.HDUList([] if stack is None else [fits.PrimaryHDU(header=stack)])
        for number, sky in enumerate(maps, 1):
            first, *rest = _hdus(sky, Path(path).name)
            if stack is not None:
                first = fits.ImageHDU(first.data, first.header, name="VALUE")
                for hdu in (first, *rest):
                    hdu.ver = number
            file.extend([first, *rest])
        file.update_extend()
        file[0].header["NEXTEND"] = (len(file) - 1, "extensions in this file")
        file.writeto(scratch, checksum=True, output_verify="exception")
        for column in (column for hdu in file if hdu.name == "MAP" for column in hdu.columns):
            del column.array  # else astropy copies each column as the table is freed


def _hdus(sky: MapData, name: str) -> list[Any]:
    hdus = [*(_images(sky, sky.grid) if isinstance(sky.grid, WCSGrid) else _table(sky)), *_companions(sky)]
    header = hdus[0].header
    header.extend(sky.header, update=True)
    header["LONGSTRN"] = ("OGIP 1.0", "long strings use CONTINUE")
    header.remove("HISTORY", ignore_missing=True, remove_all=True)
    header.add_history("Made by COMMAND, on this file's grid. To make it again:")
    header.add_history(to_card(f"skysmooth remake {shlex.quote(name)}"))
    text = np.frombuffer(json.dumps(to_plain(sky.recipe), allow_nan=False).encode(), np.uint8)
    return [*hdus, fits.BinTableHDU.from_columns([fits.Column("JSON", "B", array=text)], name="RECIPE")]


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
        yield name, layer, squared if name == "TPOISSON" else own


def _images(sky: MapData, grid: WCSGrid) -> Iterator[Any]:
    for name, data, units in _layers(sky):
        header = image_header(grid, is_cube=len(units) > 1)
        header["BUNIT"] = units[0] if len(set(units)) == 1 else ""
        if name == "UNCERT":
            header["UTYPE"] = "StdDevUncertainty"
        data = np.sqrt(data) if name == "UNCERT" else data
        yield fits.PrimaryHDU(data, header) if name == "VALUE" else fits.ImageHDU(data, header, name=name)


def _table(sky: MapData) -> Iterator[Any]:
    before, after, cards = table_layout(sky.grid)
    columns: dict[str, tuple[Array, str]] = {name: (values, "") for name, values in before.items()}
    for name, data, units in _layers(sky):
        for i, (plane, unit) in enumerate(zip(data.reshape(len(units), -1), units, strict=True), 1):
            columns[name if len(units) == 1 else f"{name}{i}"] = (plane, unit)
    columns |= {name: (values, "deg" * sky.grid.space.spherical) for name, values in after.items()}
    # Filled column by column and in the file's byte order, so that the table is the only copy.
    records = np.empty(sky.grid.size, [(name, values.dtype.newbyteorder(">")) for name, (values, _) in columns.items()])
    for name, (values, _) in columns.items():
        records[name] = values
        if name.startswith("UNCERT"):
            np.sqrt(records[name], out=records[name])
        if isinstance(sky.grid, HealpixGrid) and values.dtype.kind == "f":
            records[name][np.isnan(values)] = UNSEEN
    hdu = fits.BinTableHDU(records.view(fits.FITS_rec), name="MAP")
    for name, (_, unit) in columns.items():
        hdu.columns[name].unit = unit or None
    hdu.header.update(cards)
    cubes = [name for name, _, units in _layers(sky) if len(units) > 1]
    put(hdu.header, {f"CUBE{i}": (name, "its planes are numbered columns") for i, name in enumerate(cubes, 1)})
    yield from (fits.PrimaryHDU(), hdu)


def _companions(sky: MapData) -> Iterator[Any]:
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
        yield fits.ImageHDU(kernel.psf, header, name="PSFIMAGE")
    if kernel.ell is not None:
        yield _small_table("BEAM", ELL=(kernel.ell, ""), B_ELL=(kernel.b_ell, ""))
    yield _small_table("NOISECOR", R=(kernel.noise_r, length), CORRELATION=(kernel.noise_correlation, ""))
    for name, table in sky.tables.items():
        yield _small_table(
            name,
            **{key: (np.asarray(column), fits_unit(str(column.unit or ""))) for key, column in table.columns.items()},
        )


def _small_table(name: str, /, **columns: tuple[Any, str]) -> fits.BinTableHDU:
    arrays = {key: (np.asarray(plain_length(values)), unit) for key, (values, unit) in columns.items()}
    return fits.BinTableHDU.from_columns(
        [
            fits.Column(key, "K" if values.dtype.kind == "i" else "D", unit or None, array=values)
            for key, (values, unit) in arrays.items()
        ],
        name=name,
    )
