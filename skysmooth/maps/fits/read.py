"""Reads format 1."""

import re
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from skysmooth.arrays import Array
from skysmooth.errors import InputError
from skysmooth.files import PathLike
from skysmooth.geometry.grids.base import Grid
from skysmooth.geometry.grids.image import UNSEEN, healpix_of_table, open_fits
from skysmooth.geometry.grids.wcs import grid_of_header
from skysmooth.maps.fits.cards import from_card
from skysmooth.maps.fits.grid import POSITION_COLUMNS, points_of_table
from skysmooth.maps.fits.write import FORMAT
from skysmooth.maps.skymap import SkyMap
from skysmooth.statistics.kernel import Kernel

_COMPANIONS = ("MAP", "KERNEL", "PSFIMAGE", "BEAM", "NOISECOR")


def read_map(path: PathLike) -> SkyMap:
    """Read a map that skysmooth wrote, with all of its layers, tables and cards."""
    with open_fits(path) as file:
        primary = file[0].header
        if "SSFORMAT" not in primary:
            raise InputError(f"{path} was not written by skysmooth: it has no SSFORMAT card. Give one of its maps.")
        if primary["SSFORMAT"] > FORMAT:
            raise InputError(
                f"{path} is in format {primary['SSFORMAT']}, which is newer than this release. Upgrade skysmooth."
            )
        if len(file) <= primary["NEXTEND"]:
            raise InputError(
                f"{path} is truncated: it has {len(file) - 1} of {primary['NEXTEND']} extensions. Fetch it again."
            )
        grid, layers, units = _images(file) if primary["NAXIS"] else _table(file[1])
        own = primary.copy()[primary.index("SSFORMAT") :]
        for key in ("CHECKSUM", "DATASUM", "LONGSTRN", "NEXTEND"):
            own.remove(key, ignore_missing=True)
        count = len(own["VALUE*"])
        tables = {
            hdu.name: Table.read(hdu, mask_invalid=False)
            for hdu in file
            if not hdu.is_image and hdu.name not in _COMPANIONS
        }
        for table in tables.values():
            table.meta.clear()
        del layers["UNCERT"]
        return SkyMap(
            *(layers.pop(name) for name in ("VALUE", "TSIGMA", "NEFF", "NREAL", "NSRC", "RESOL")),  # type: ignore[arg-type, misc]
            kernel=_kernel(file, grid),
            grid=grid,
            names=tuple(from_card(own[f"VALUE{i + 1}"]) for i in range(count)),
            units=tuple(from_card(own[f"VUNIT{i + 1}"]) for i in range(count)),
            header=own,
            layers=layers,
            layer_units={name: units[name] for name in layers},
            tables=tables,
        )


def is_map(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with open_fits(path) as file:
            return "SSFORMAT" in file[0].header
    except InputError:
        return False


def _native(data: Array) -> Array:
    return np.array(data, data.dtype.newbyteorder("="))


def _images(file: fits.HDUList) -> tuple[Grid, dict[str, Array], dict[str, str]]:
    images = {hdu.name.replace("PRIMARY", "VALUE"): hdu for hdu in file if hdu.is_image and hdu.name not in _COMPANIONS}
    layers = {name: _native(hdu.data) for name, hdu in images.items()}
    return (
        grid_of_header(file["NSRC"].header),
        layers,
        {name: hdu.header["BUNIT"] for name, hdu in images.items()},
    )


def _table(hdu: fits.BinTableHDU) -> tuple[Grid, dict[str, Array], dict[str, str]]:
    cubes = list(hdu.header["CUBE*"].values())
    planes: dict[str, list[Array]] = {}
    units = {}
    for column in hdu.columns:
        if column.name not in POSITION_COLUMNS:
            stem = re.sub(r"\d+$", "", column.name)
            name, values = stem if stem in cubes else column.name, _native(hdu.data[column.name])
            if values.dtype.kind == "f":
                values[values == values.dtype.type(UNSEEN)] = np.nan
            planes.setdefault(name, []).append(values)
            units[name] = column.unit or ""
    layers = {name: np.stack(values) if name in cubes else values[0] for name, values in planes.items()}
    return healpix_of_table(hdu) if "NSIDE" in hdu.header else points_of_table(hdu), layers, units


def _kernel(file: fits.HDUList, grid: Grid) -> Kernel:
    header, unit = file[0].header, u.deg if grid.space.spherical else 1.0

    def card(key: str) -> float:
        return np.nan if header[key] is None else float(header[key])

    def column(table: str, name: str) -> Any:
        return _native(file[table].data[name]) if table in file else None

    return Kernel(
        n_eff=card("NEFF"),
        p0=card("P0"),
        density=card("DENSITY"),
        fwhm=card("KFWHM") * unit,
        rms=card("KRMS") * unit,
        poisson_rms=card("KRMSPOIS") * unit,
        major=card("BMAJ") * unit,
        minor=card("BMIN") * unit,
        position_angle=card("BPA"),
        shift=np.array([card(key) for key in header["KSHIFT*"]]) * unit,
        r_min=_native(file["KERNEL"].data["R_MIN"]) * unit,
        r_max=column("KERNEL", "R_MAX") * unit,
        k_rho=column("KERNEL", "K_RHO"),
        k_rho_err=column("KERNEL", "K_RHO_ERR"),
        poisson=column("KERNEL", "POISSON"),
        psf=_native(file["PSFIMAGE"].data) if "PSFIMAGE" in file else None,
        ell=column("BEAM", "ELL"),
        b_ell=column("BEAM", "B_ELL"),
        noise_r=_native(file["NOISECOR"].data["R"]) * unit,
        noise_correlation=column("NOISECOR", "CORRELATION"),
        conditional="KERNCOND" in header,
    )
