"""How each kind of grid stands in a FITS file."""

import numpy as np
from astropy.io import fits

from skysmooth.files import PathLike
from skysmooth.geometry.frames import Transformer, as_frame, frame_name, sky_coords, writable_frame
from skysmooth.geometry.grids.base import Grid, Points
from skysmooth.geometry.grids.healpix import COORDSYS, HealpixGrid
from skysmooth.geometry.grids.image import open_fits, read_image
from skysmooth.geometry.grids.wcs import WCSGrid
from skysmooth.geometry.space import lon_lat

POSITION_COLUMNS = ("PIXEL", "RA", "DEC", "GLON", "GLAT", "ELON", "ELAT", "LON", "LAT", "X", "Y", "Z")
_SKY_COLUMNS = {"galactic": ("GLON", "GLAT"), "ecliptic": ("ELON", "ELAT"), "supergalactic": ("LON", "LAT")}


def image_header(grid: WCSGrid, *, is_cube: bool) -> fits.Header:
    header = grid.wcs.to_header(relax=True)
    for key in ("WCSAXES", "MJDREF"):
        header.remove(key, ignore_missing=True)
    for axis, name in enumerate("XYZ"[: grid.space.dim], 1):
        header.setdefault(f"CTYPE{axis}", name)
    if is_cube:
        axis = grid.space.dim + 1
        header.update({f"CTYPE{axis}": "INDEX", f"CRPIX{axis}": 1.0, f"CRVAL{axis}": 1.0, f"CDELT{axis}": 1.0})
    return header


def table_layout(grid: Grid) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], dict[str, object]]:
    """The columns before the layers, those after them, and the table's cards."""
    if isinstance(grid, HealpixGrid):
        cards: dict[str, object] = {
            "PIXTYPE": "HEALPIX",
            "ORDERING": "NESTED" if grid.nest else "RING",
            "NSIDE": grid.nside,
            "COORDSYS": COORDSYS[getattr(grid.frame, "name", "icrs")],
        }
        if grid.pixels is None:
            return (
                {},
                {},
                cards | {"INDXSCHM": "IMPLICIT", "OBJECT": "FULLSKY", "FIRSTPIX": 0, "LASTPIX": grid.size - 1},
            )
        return {"PIXEL": grid.pixels}, {}, cards | {"INDXSCHM": "EXPLICIT", "OBJECT": "PARTIAL"}
    positions = grid.positions(np.arange(grid.size))
    if grid.frame is None:
        return {}, dict(zip("XYZ", positions.T, strict=False)), {}
    frame = writable_frame(grid.frame)
    name = frame_name(frame)
    angles = lon_lat(Transformer(grid.frame, frame)(positions))
    return (
        {},
        dict(zip(_SKY_COLUMNS.get(name.partition(":")[0], ("RA", "DEC")), angles, strict=True)),
        {"FRAME": name},
    )


def points_of_table(hdu: fits.BinTableHDU) -> Points:
    columns = [np.array(hdu.data[name], np.float64) for name in hdu.columns.names if name in POSITION_COLUMNS]
    if "FRAME" in hdu.header:
        return Points(sky_coords(columns[0], columns[1], as_frame(hdu.header["FRAME"])))
    return Points(np.stack(columns, axis=1))


def read_grid(path: PathLike) -> tuple[Grid, tuple[str, ...]]:
    """The grid of any FITS image or HEALPix map, or the points of one of our maps; and what was assumed of it."""
    with open_fits(path) as file:
        if "SSFORMAT" in file[0].header and "MAP" in file and "NSIDE" not in file["MAP"].header:
            return points_of_table(file["MAP"]), ()
    image = read_image(path, role="template")
    return image.grid, image.assumptions
