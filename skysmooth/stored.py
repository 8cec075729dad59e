"""Stored maps: opening one, and making it again. This lies above every kind of map, since a recipe may name any."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Unpack, cast

from skysmooth.catalog.catalog import Catalog
from skysmooth.catalog.read import read_catalog
from skysmooth.catalog.stream import Stream, stream
from skysmooth.errors import InputError
from skysmooth.extinction.maps import extinction_map_again
from skysmooth.extinction.photometry import Photometry, read_photometry
from skysmooth.files import PathLike
from skysmooth.lensing.mass import mass_map
from skysmooth.lensing.shapes import read_shapes
from skysmooth.lensing.shear import aperture_sums, shear_map
from skysmooth.maps.analysis import forward
from skysmooth.maps.density import density_map
from skysmooth.maps.fits.read import read_file
from skysmooth.maps.make import make_map
from skysmooth.maps.options import ResourceOptions, check_options, resources_of
from skysmooth.maps.rebuild import recorded_mask, warn_if_other_catalog
from skysmooth.maps.recipe import Recipe
from skysmooth.maps.skymap import SkyMap
from skysmooth.records import recorded

READERS: dict[str, Callable[..., Any]] = {own.__name__: own for own in (read_catalog, read_photometry, read_shapes)}


def _by_settings(make: Callable[..., SkyMap]) -> Callable[..., SkyMap]:
    return lambda recipe, rows, **options: make(rows, **recipe.settings, **options)


_MAKERS: dict[str, Callable[..., SkyMap]] = {
    "map": _by_settings(make_map),
    "density": _by_settings(density_map),
    "extinction": extinction_map_again,
    "shear": _by_settings(shear_map),
    "mass": _by_settings(mass_map),
    "aperture": lambda recipe, rows, method, grid, **options: aperture_sums(
        rows, method, grid, recipe.settings, options
    ),
}


def read_map(path: PathLike) -> SkyMap:
    """Read a map that skysmooth wrote, with all of its layers, tables and cards, and its recipe."""
    return cast(SkyMap, read_file(path))


def remake(sky: SkyMap | PathLike, catalog: Any = None, **options: Unpack[ResourceOptions]) -> SkyMap:
    """Make a map again from its recipe, on its own grid. It warns if the catalogue is not the one recorded.

    Args:
        sky: a map, or its file.
        catalog: files to read as the map's own were, or a catalogue that is read already. Left out, the recorded files.
        **options: `threads`, `memory`, `work_dir`, `scheduler` and `client`, as for `make_map`.
    """
    check_options(options, ResourceOptions)
    sky = sky if isinstance(sky, SkyMap) else read_map(sky)
    recipe = sky.recipe
    for name, value in {**recipe.settings, "model": recipe.model, "estimator": recipe.estimator}.items():
        recorded(value, name)
    choices = {"method": recipe.method.build(), "grid": sky.grid, "mask": recorded_mask(recipe), "seed": recipe.seed}
    if not isinstance(catalog, Catalog | Photometry | Stream):
        catalog = recorded_rows(recipe, catalog, part_rows=resources_of(options).part_rows)
    made = _MAKERS[recipe.kind](recipe, catalog, **choices, tpoisson=recipe.estimator.tpoisson, **options)
    warn_if_other_catalog(recipe, made.recipe.count, made.recipe.digest)
    return made if recipe.model is None else forward(made, recipe.model)


def recorded_rows(recipe: Recipe, files: Any = None, **changes: Any) -> Stream[Any]:
    """The map's own files or others, opened with the map's reader and its options."""
    origin = recipe.origin
    if not origin.options:
        raise InputError("the map was made from arrays, so no reader is recorded. In Python, pass its catalog=.")
    if not files and not (origin.files and origin.reader):
        how = "rows that were chosen or changed in Python" if origin.files else "a table in memory"
        raise InputError(f"the map was made from {how}, so no file holds its catalogue. Give the catalogue too.")
    if missing := [name for name in (() if files else origin.files) if not Path(name).exists()]:
        raise InputError(
            f"the map's catalogue {missing[0]} is not there. "
            "Work in the directory where the map was made, or give the catalogue too."
        )
    return stream(READERS[recipe.reader], files or list(origin.files), **{**origin.options, **changes})
