"""Positions and regions on a finished map."""

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from skysmooth.arrays import Array
from skysmooth.errors import InputError
from skysmooth.geometry.frames import Frame, as_frame, sky_coords
from skysmooth.geometry.region import Circle, as_region, is_region
from skysmooth.maps.data import MapData
from skysmooth.parallel import slices


def placed(where: Any, frame: Frame | str | None) -> Any:
    """A position or a `Circle`, where a plain (longitude, latitude) means degrees in the catalogue's frame."""
    if isinstance(where, Circle):
        return replace(where, center=placed(where.center, frame))
    if frame is None or is_region(where) or not isinstance(where, tuple | list | np.ndarray):
        return where
    try:
        lon, lat = (u.Quantity([u.Quantity(angle, u.deg)]).value for angle in where)
        return sky_coords(lon, lat, as_frame(frame))
    except (TypeError, ValueError) as error:
        raise InputError(f"{where} is not a position. Give a SkyCoord, or (longitude, latitude) in degrees.") from error


def pixels_in(sky: MapData, region: Any) -> Array:
    """The flat indices of a region, a boolean image or the whole map, whether defined or not."""
    grid = sky.grid
    if region is None:
        return np.arange(grid.size)
    if is_region(region):
        region = as_region(placed(region, sky.recipe.frame))
        parts = (np.arange(part.start, part.stop) for part in slices(grid.size, 2**20))
        chosen = np.concatenate([part[region.contains(grid.positions(part), grid.space, grid.frame)] for part in parts])
    elif np.shape(region) == grid.shape and np.asarray(region).dtype == bool:
        chosen = np.flatnonzero(region)
    else:
        raise InputError(
            f"a region is a Circle, one from the regions package, or a boolean array of the map's shape {grid.shape}."
        )
    if not len(chosen):
        raise InputError("the region holds no pixel of the map. Check its centre, frame and size.")
    return chosen
