"""Other people's maps, as grids, masks and models: FITS images and HEALPix tables."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from skysmooth.arrays import Array
from skysmooth.errors import InputError, SkysmoothError, require_file
from skysmooth.files import PathLike
from skysmooth.geometry.frames import Frame, Transformer, as_floats
from skysmooth.geometry.grids.base import Grid
from skysmooth.geometry.grids.healpix import HealpixGrid
from skysmooth.geometry.grids.wcs import WCSGrid, grid_of_header

UNSEEN = -1.6375e30


@dataclass(frozen=True, eq=False)
class Image:
    """Values on a grid. A cube has its planes first."""

    grid: Grid
    data: Array
    unit: str = ""

    def at(self, positions: Array, frame: Frame | None) -> Array:
        """The (positions, planes) values, interpolated linearly; NaN off the image."""
        from scipy.ndimage import map_coordinates

        grid = self.grid.with_default_frame(frame)
        positions = Transformer(frame, grid.frame)(positions)
        pixels = grid.pixel_at(positions)
        planes = self.data.reshape(-1, grid.size)
        values = np.where(pixels >= 0, planes[:, pixels], np.nan)
        smooth = np.full_like(values, np.nan)
        if isinstance(grid, WCSGrid):
            where = np.nan_to_num(grid.pixel_coordinates(positions)).T[::-1]
            smooth[:] = [map_coordinates(plane.reshape(grid.shape), where, order=1, mode="nearest") for plane in planes]
        elif isinstance(grid, HealpixGrid) and grid.pixels is None:
            import healpy as hp

            corners, shares = hp.get_interp_weights(grid.nside, *hp.vec2ang(positions), nest=grid.nest)
            smooth[:] = (planes[:, corners] * shares).sum(axis=1)
        return np.where(np.isfinite(smooth) & np.isfinite(values), smooth, values).T


def as_image(image: Any) -> Image:
    """From a file name, a (grid, array) pair, or anything with `grid` and `data`, such as a map."""
    if isinstance(image, str | Path):
        return read_image(image)
    grid, data = image if isinstance(image, tuple) else (getattr(image, "grid", None), getattr(image, "data", None))
    if not isinstance(grid, Grid) or np.shape(data)[-len(grid.shape) :] != grid.shape:
        raise InputError("an image must be a FITS file, a map, or a (grid, array) pair whose shapes agree.")
    return Image(grid, as_floats(data), str(getattr(image, "unit", "")))


@contextmanager
def open_fits(path: PathLike, content: bytes | None = None) -> Iterator[fits.HDUList]:
    """Open a file whole or not at all, quietly putting up with non-standard cards."""
    require_file(Path(path))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AstropyWarning)
            warnings.filterwarnings("error", ".*(truncated|Error validating header|Header size is not multiple)")
            with fits.open(
                path if content is None else io.BytesIO(content), memmap=False, lazy_load_hdus=False
            ) as file:
                yield file
    except SkysmoothError:
        raise
    except (OSError, EOFError, ValueError, TypeError, KeyError, AstropyWarning) as error:
        raise InputError(
            f"{path} is truncated, damaged or not FITS ({str(error).strip().splitlines()[0]}). Fetch it again."
        ) from error


def read_image(path: PathLike) -> Image:
    with open_fits(path) as file:
        for hdu in file:
            if hdu.is_image and hdu.header.get("NAXIS", 0):
                unit = str(hdu.header.get("BUNIT", ""))
                return Image(grid_of_header(hdu.header, file), as_floats(hdu.data), unit)
            if not hdu.is_image and "NSIDE" in hdu.header:
                grid = healpix_of_table(hdu)
                column = hdu.columns[0 if grid.pixels is None else 1]
                values = without_unseen(hdu.data[column.name].ravel())
                if grid.pixels is not None:
                    values = values[np.argsort(hdu.data.field(0).ravel())]
                return Image(grid, values, column.unit or "")
    raise InputError(f"{path} holds no image and no HEALPix map. Give a FITS file that does.")


def healpix_of_table(hdu: fits.BinTableHDU) -> HealpixGrid:
    header = hdu.header
    explicit = str(header.get("INDXSCHM", "")).strip() == "EXPLICIT" or hdu.columns[0].name.upper() == "PIXEL"
    system = str(header.get("COORDSYS", "")).strip().upper()
    frame = "icrs" if system.startswith(("C", "Q", "EQ")) else {"G": "galactic", "E": "ecliptic"}.get(system[:1])
    return HealpixGrid(
        header["NSIDE"],
        frame=frame,
        nest=str(header.get("ORDERING", "RING")).upper().startswith("NEST"),
        pixels=np.sort(hdu.data.field(0).ravel()) if explicit else None,
    )


def without_unseen(values: Array) -> Array:
    values = as_floats(values)
    return np.where(np.abs(values / UNSEEN - 1) < 1e-5, np.nan, values)
