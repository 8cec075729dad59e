"""Finds the weights behind a finished map: those that it kept, or the same again from its recipe."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from skysmooth.engine.census import CensusOptions
from skysmooth.engine.memory import Resources
from skysmooth.engine.start import running
from skysmooth.engine.weighing import Weighing
from skysmooth.errors import InputError, warn
from skysmooth.maps.data import MapData
from skysmooth.maps.plan import Kept, converted, mask_image
from skysmooth.maps.recipe import MaskRecord, Recipe
from skysmooth.records import Unrecorded, recorded


@contextmanager
def weighing_behind(sky: MapData, catalog: Any) -> Iterator[Weighing]:
    recipe, kept = sky.recipe, sky._kept
    if catalog is None and kept and kept.weighing:
        yield kept.weighing
        return
    if catalog is None and (kept is None or kept.catalog is None):
        raise InputError("this map was read from a file, so it has no sources. Pass its catalogue as catalog= too.")
    kept = kept or Kept(None, _census_options(sky), None, Resources())
    method = kept.method or recipe.method.build()
    sources = kept.catalog if catalog is None else converted(catalog, recorded(recipe.conversion, "sources"))
    assert sources is not None
    with running(kept.resources.held(sources), kept.census, kept.resources) as runner:
        warn_if_other_catalog(recipe, runner.census.count, f"{runner.census.digest:016x}")
        runner.census.lone_spacing = method.reach(runner.census.space)
        yield Weighing(runner, method)


def recorded_mask(recipe: Recipe) -> Any:
    """As the option `mask` takes it."""
    return recipe.mask.build() if isinstance(recipe.mask, MaskRecord) else recorded(recipe.mask, "mask")


def mask_options(recipe: Recipe) -> Mapping[str, Any]:
    """A mask that the recipe holds itself has had them applied."""
    return recipe.mask_options if isinstance(recipe.mask, str) else {}


def warn_if_other_catalog(recipe: Recipe, count: int, digest: str | None) -> None:
    difference = f"it has {count:,} sources, and the map was made from {recipe.count:,}"
    if count == recipe.count:
        difference = "it has as many sources, but other positions, values, errors or weights"
    if count != recipe.count or recipe.digest not in (None, digest):
        warn(f"this is not the catalogue that the map records: {difference}. Check the file and how it is read.")


def _census_options(sky: MapData) -> CensusOptions:
    recipe, estimator = sky.recipe, recorded(sky.recipe.estimator, "estimator")
    if isinstance(recipe.mask, Unrecorded) and not estimator.needs_footprint:
        warn("the file does not hold its mask, so the map's defined pixels stand in for it. Edges may differ a little.")
        mask: Any = (sky.grid, np.isfinite(sky.data))
    else:
        mask = recorded_mask(recipe)
    image = mask_image(mask, mask_options(recipe))
    return CensusOptions(image, recipe.seed, estimator.pools_noise, estimator.mapped_columns)
