"""Finds the weights behind a finished map, and the pixels of a region on it."""

from dataclasses import fields
from typing import Any

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.catalog import Catalog
from skysmooth.engine.estimator import Estimator
from skysmooth.errors import InputError, warn
from skysmooth.geometry.grids.base import Points
from skysmooth.geometry.region import Circle
from skysmooth.interpolators.base import Interpolator
from skysmooth.interpolators.registry import METHODS
from skysmooth.maps.fits.cards import from_card, recorded_options
from skysmooth.maps.make import in_memory
from skysmooth.maps.mapper import Mapper, open_mapper
from skysmooth.maps.skymap import SkyMap
from skysmooth.parallel import slices


def maker_of(sky: SkyMap, catalog: Catalog | None) -> tuple[Mapper, Estimator]:
    """What made the map, or the same rebuilt from its header on the given catalogue."""
    if catalog is None:
        if sky._maker is None:
            raise InputError("this map was read from a file or made in tiles, so it has no sources. Pass catalog= too.")
        return sky._maker
    if "KERNCOND" in sky.header or sky.header["MAPKIND"] == "density":
        raise InputError(
            "this map's weights cannot be rebuilt from its header alone. Make it again in Python, and use that."
        )
    recorded = recorded_options(sky.header)
    mask: Any = recorded.get("mask", [None])[0]
    if mask == "MASK":
        mask = (sky.grid, np.isfinite(sky.data))
    if len(catalog) != sky.header["NSOURCES"]:
        warn(
            f"the map was made from {sky.header['NSOURCES']:,} sources, but this catalogue has "
            f"{len(catalog):,}. Is it the same?"
        )
    with open_mapper(
        catalog, recorded_method(sky), sky.grid, {"mask": mask, "seed": int(recorded.get("seed", [0])[0])}
    ) as mapper:
        in_memory(mapper)
        return mapper, Estimator()


def recorded_method(sky: SkyMap) -> Interpolator:
    name, recorded = from_card(sky.header["METHOD"]), recorded_options(sky.header)
    if name not in METHODS or "window" in recorded:
        raise InputError(
            f"the method '{from_card(sky.header['METHPARS'])}' is Python code. Make the map again, and use that."
        )
    parameters: dict[str, Any] = {}
    for option in (entry.name for entry in fields(METHODS[name])):
        if recorded.get(option):
            parameters[option] = as_number(recorded[option][0])
        elif f"no_{option}" in recorded:
            parameters[option] = False
    return METHODS[name](**parameters)


def as_number(text: str) -> int | float | str:
    """The number that a text spells, or else the text."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def pixels_in(sky: SkyMap, region: Any) -> Array:
    """The flat indices of a `Circle`, a boolean image or the whole map, whether defined or not."""
    grid = sky.grid
    if region is None:
        return np.arange(grid.size)
    if isinstance(region, Circle):
        parts = (np.arange(part.start, part.stop) for part in slices(grid.size, 2**20))
        chosen = np.concatenate([part[region.contains(grid.positions(part), grid.space, grid.frame)] for part in parts])
    elif np.shape(region) == grid.shape and np.asarray(region).dtype == bool:
        chosen = np.flatnonzero(region)
    else:
        raise InputError(f"a region is a Circle, or a boolean array of the map's shape {grid.shape}.")
    if not len(chosen):
        raise InputError("the region holds no pixel of the map. Check its centre, frame and size.")
    return chosen


def points_at(mapper: Mapper, pixels: Array) -> Points:
    return Points.at(mapper.grid.locator(mapper.frame)(pixels), mapper.space, mapper.frame)
