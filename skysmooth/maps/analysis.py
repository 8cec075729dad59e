"""Questions about a finished map that need its weights.

Each takes `catalog`, the map's own, if the map was read from a file.
"""

from collections.abc import Callable, Iterator, Sized
from contextlib import AbstractContextManager
from dataclasses import replace
from os import PathLike
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from skysmooth.arrays import Array, even_points, norms, spread
from skysmooth.catalog.stream import Stream
from skysmooth.engine.totals import sum_of_squared_totals
from skysmooth.engine.weighing import Weighing
from skysmooth.errors import InputError, require_positive, warn
from skysmooth.geometry.frames import (
    Coords,
    Transformer,
    as_coords,
    as_frame,
    frame_name,
    positions_in,
    require_same_space,
)
from skysmooth.geometry.grids.base import Grid, Points
from skysmooth.geometry.grids.image import as_image
from skysmooth.geometry.region import Circle, Region, is_region
from skysmooth.maps.fits import cards
from skysmooth.maps.make import all_sources
from skysmooth.maps.measure_kernel import measure
from skysmooth.maps.options import FrameLike
from skysmooth.maps.rebuild import weighing_behind
from skysmooth.maps.regions import pixels_in, placed
from skysmooth.maps.skymap import SkyMap
from skysmooth.records import Unrecorded
from skysmooth.statistics.ensemble import Estimate
from skysmooth.statistics.kernel import Kernel

REGION_PROBES = 10_000
# A map's sources: what it was made from, or for an extinction map the result of `nicer`.
Rows: TypeAlias = Sized | Stream[Any] | None
Model: TypeAlias = str | PathLike[str] | SkyMap | tuple[Grid, Array] | Callable[[Coords], ArrayLike]


def kernel_at(sky: SkyMap, where: Region | Coords | ArrayLike, *, catalog: Rows = None) -> Kernel:
    """Measure the kernel at one place, or averaged over a region.

    Args:
        sky: The map.
        where: A region as for `region_mean`; or a position, as a `SkyCoord` or (longitude, latitude) in degrees in the
            catalogue's frame. A position stands for the kernel's half-maximum radius around it, since one pixel's
            few weights are not yet a kernel.
        catalog: The map's own catalogue. It is needed only if the map was read from a file.

    Returns:
        The kernel there. Its `shift` is how far off centre it is.

    Raises:
        InputError: If the map is undefined there, or was filtered after its smoothing.

    Examples:
        >>> sky = ss.make_map(ss.read_catalog("data/cloud_stars.fits", "AK_TRUE", 0.2), ss.Gaussian("5arcmin"))
        >>> print(f"{ss.kernel_at(sky, (210, -19)).rms.to('arcmin'):.0f}")
        3 arcmin
    """
    if not all(getattr(stage, "keeps_kernel", True) for stage in sky.recipe.stages):
        raise InputError("this map was filtered after its smoothing, so it has only its mean kernel. Use sky.kernel.")
    with weighing_behind(sky, catalog) as weighing:
        space, frame, where = (
            weighing.space,
            weighing.frame,
            placed(where, None if _is_image(where) else weighing.frame),
        )
        if _is_image(where) or (is_region(where) and not isinstance(where, Circle)):
            rng, pixels = np.random.default_rng(sky.recipe.seed), pixels_in(sky, where)
            chosen = np.repeat(pixels[spread(len(pixels), REGION_PROBES)], max(REGION_PROBES // len(pixels), 1))
            probes = Transformer(sky.grid.frame, frame)(sky.grid.scatter(chosen, rng))
        else:
            circle = where if isinstance(where, Circle) else Circle(where, space.as_length(weighing.theory.fwhm / 2))
            offsets = 2 * even_points(REGION_PROBES, space.dim) - 1
            offsets = offsets[norms(offsets) < 1] * space.length(circle.radius, "the radius")
            probes = space.moved(positions_in(circle.center, space, frame), offsets[np.argsort(offsets[:, 0])])
            probes = probes[circle.contains(probes, space, frame)]
        return measure(weighing, sky.recipe.estimator, sky.grid, probes).kernel


def noise_covariance(sky: SkyMap, pixels: Region | ArrayLike, *, column: int = 0, catalog: Rows = None) -> Array:
    """The covariance Σ w w′ σ² of the noise between pixels.

    It is exact for a linear map, and to first order where the weights depend on the values.

    Args:
        sky: The map.
        pixels: Flat indices, a tuple of index arrays, or a region as for `region_mean`.
        column: Which of the map's values, counted from 0.
        catalog: The map's own catalogue. It is needed only if the map was read from a file.

    Returns:
        A square matrix in the map's unit squared, with NaN for undefined pixels.

    Raises:
        InputError: For a mass or aperture map, whose noise mixes the shear's components.

    Examples:
        >>> sky = ss.make_map(ss.read_catalog("data/cloud_stars.fits", "AK_TRUE", 0.2), ss.Gaussian("5arcmin"))
        >>> covariance = ss.noise_covariance(sky, ([15, 15], [20, 21]))
        >>> np.allclose(np.diag(covariance), sky.t_sigma[15, 20:22])
        True
    """
    from scipy.sparse import csr_array

    if isinstance(pixels, tuple):
        pixels = np.ravel_multi_index(pixels, sky.grid.shape)
    flat = pixels_in(sky, pixels) if is_region(pixels) or _is_image(pixels) else np.asarray(pixels).ravel()
    parts = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)), *_noise_entries(sky, flat, column, catalog)]
    places, sources, noise = (np.concatenate(items) for items in zip(*parts, strict=True))
    distinct, sources = np.unique(sources, return_inverse=True)
    matrix = csr_array((noise, (places, sources)), shape=(len(flat), len(distinct)))
    covariance = (matrix @ matrix.T).toarray()
    undefined = np.isnan(_plane(sky, column)[flat])
    covariance[undefined, :] = covariance[:, undefined] = np.nan
    return covariance


def region_mean(
    sky: SkyMap, region: Region | Array | None = None, *, column: int = 0, catalog: Rows = None
) -> Estimate:
    """The mean of a map over a region, with an error that counts the correlation between pixels.

    Args:
        sky: The map.
        region: A `Circle`, a region of the `regions` package, or a boolean image. By default, the whole map.
        column: Which of the map's values, counted from 0.
        catalog: The map's own catalogue. It is needed only if the map was read from a file.

    Returns:
        The mean of the defined pixels, and its error, in the map's unit.

    Raises:
        InputError: If the region has no defined pixel, or the map is a mass or aperture map.

    Examples:
        >>> sky = ss.make_map(ss.read_catalog("data/cloud_stars.fits", "AK_TRUE", 0.2), ss.Gaussian("5arcmin"))
        >>> mean, error = ss.region_mean(sky, ss.Circle((210.4, -18.82), "5arcmin"))
        >>> print(f"{mean:.2f} ± {error:.2f}")
        1.04 ± 0.02
    """
    pixels = defined_in(sky, region, column)
    return weighted_sum(sky, pixels, np.full(len(pixels), 1 / len(pixels)), column, catalog)


def region_sum(
    sky: SkyMap,
    region: Region | Array | None = None,
    *,
    times_area: bool = False,
    column: int = 0,
    catalog: Rows = None,
) -> Estimate:
    """The sum of a map over a region, with an error that counts the correlation between pixels.

    Args:
        sky: The map.
        region: A `Circle`, a region of the `regions` package, or a boolean image. By default, the whole map.
        times_area: Multiply each pixel by its area, in square degrees on the sky, to get the integral.
        column: Which of the map's values, counted from 0.
        catalog: The map's own catalogue. It is needed only if the map was read from a file.

    Returns:
        The sum of the defined pixels, and its error.

    Raises:
        InputError: If the region has no defined pixel, or the map is a mass or aperture map.

    Examples:
        >>> sky = ss.make_map(ss.read_catalog("data/cloud_stars.fits", "AK_TRUE", 0.2), ss.Gaussian("5arcmin"))
        >>> print(f"{ss.region_sum(sky, times_area=True).value:.2f}")
        0.27
    """
    pixels, space = defined_in(sky, region, column), sky.grid.space
    factors = sky.grid.areas(pixels) * space.shown**space.dim if times_area else np.ones(len(pixels))
    return weighted_sum(sky, pixels, factors, column, catalog)


def noise_realisations(sky: SkyMap, count: int, *, seed: int = 0, column: int = 0, catalog: Rows = None) -> Array:
    """Draw maps of pure Gaussian noise, with this map's own variance and correlations.

    Args:
        sky: The map.
        count: How many to draw.
        seed: The seed of the random numbers.
        column: Which of the map's values, counted from 0.
        catalog: The map's own catalogue. It is needed only if the map was read from a file.

    Returns:
        An array of the shape (count, *the grid's shape), in the map's unit.

    Raises:
        InputError: For a mass or aperture map, or if the catalogue does not fit in memory.

    Examples:
        >>> sky = ss.make_map(ss.read_catalog("data/cloud_stars.fits", "AK_TRUE", 0.2), ss.Gaussian("5arcmin"))
        >>> noise = ss.noise_realisations(sky, 200)
        >>> print(f"{np.mean(noise**2 / sky.t_sigma):.1f}")
        1.0
    """
    require_positive(count, "count")
    with _smoothing_of(sky, catalog) as weighing:
        errors = np.sqrt(all_sources(weighing).variances[:, [column]])
        noise = errors * np.random.default_rng(seed).standard_normal((len(errors), count))
        return _apply(sky, weighing, noise, "influence")


def forward(
    sky: SkyMap, model: Model, *, catalog: Rows = None, frame: FrameLike = None, column: str | int | None = None
) -> SkyMap:
    """A model as the map would have seen it: sampled at the sources, and passed through the same weights.

    Args:
        sky: The map.
        model: A FITS image or HEALPix file, a map, a (grid, array) pair, or a function of the sources' coordinates.
            If it has a unit, it is converted to the map's.
        catalog: The map's own catalogue. It is needed only if the map was read from a file.
        frame: The model's frame, if its file does not say.
        column: Which column or extension of the model's file to use.

    Returns:
        A map of the model. It has `sky`'s noise and kernel, to compare the two with.

    Raises:
        InputError: If the model misses the sources, its unit does not convert, or the map is not of a scalar value.

    Examples:
        >>> sky = ss.make_map(ss.read_catalog("data/cloud_stars.fits", "AK_TRUE", 0.2), ss.Gaussian("5arcmin"))
        >>> flat = ss.forward(sky, lambda stars: np.full(len(stars), 0.5))
        >>> np.allclose(flat.data, 0.5)
        True
    """
    options: dict[str, Any] = {"frame": frame and frame_name(as_frame(frame)), "column": column}
    options = {name: value for name, value in options.items() if value is not None}
    if callable(model) and options:
        raise InputError("frame and column describe a model's file, not a function. Leave them out.")
    image = model if callable(model) else as_image(model, role="model", **options)
    require_scalar(sky)
    with weighing_behind(sky, catalog) as weighing:
        data = _apply(sky, weighing, _sampled(image, sky, weighing), "weight").reshape(sky.data.shape)
    lost = np.isnan(data) & np.isfinite(sky.data)
    if not np.isfinite(data).any():
        raise InputError("the model does not cover the sources. Check its position and frame.")
    if lost.any():
        warn(f"the model does not cover every source, so {lost.sum():,} pixels are undefined. Give a larger model.")
    header, name = sky.header.copy(), str(model) if isinstance(model, str | PathLike) else None
    cards.add_note(header, "model", f"{name or 'a model'} through this map's weights")
    cards.put(header, {"FORWARD": (True, "a model, seen through the weights of COMMAND")})
    assumed = getattr(image, "assumptions", ())
    for text in assumed:
        cards.add_note(header, "assumed", text)
    recipe = replace(
        sky.recipe,
        model=name or Unrecorded("an object given in Python"),
        model_options=options,
        assumptions=(*sky.recipe.assumptions, *assumed),
    )
    return replace(sky, data=data, header=header, layers={}, layer_units={}, tables={}, recipe=recipe)


def require_scalar(sky: SkyMap) -> None:
    if sky.recipe.kind not in ("map", "extinction"):
        raise InputError(
            f"forward takes maps of a scalar value, not a {sky.recipe.kind} map. Map the model's own catalogue."
        )


def defined_in(sky: SkyMap, region: Any, column: int = 0) -> Array:
    pixels = pixels_in(sky, region)
    defined = pixels[np.isfinite(_plane(sky, column)[pixels])]
    if not len(defined):
        raise InputError("the map is undefined all over the region. Choose one inside the footprint.")
    if region is not None and len(defined) < len(pixels):
        warn(f"{len(pixels) - len(defined):,} of the region's {len(pixels):,} pixels are undefined, and are left out.")
    return defined


def weighted_sum(sky: SkyMap, pixels: Array, factors: Array, column: int, catalog: Rows) -> Estimate:
    """Σ factor × pixel. Each source's total share is summed first, and only then squared."""
    entries = _noise_entries(sky, pixels, column, catalog)
    shares = ((sources, noise * factors[places]) for places, sources, noise in entries)
    variance = sum_of_squared_totals(shares, sky._kept.resources.work_dir if sky._kept else None)
    return Estimate(float(_plane(sky, column)[pixels] @ factors), variance**0.5)


def _noise_entries(sky: SkyMap, pixels: Array, column: int, catalog: Rows) -> Iterator[tuple[Array, ...]]:
    """A piece at a time: each entry's place in `pixels`, its source, and how far that source's error moves it."""
    with _smoothing_of(sky, catalog) as weighing:
        items = ("pixel", weighing.runner.source_key, "noise")
        points = Points.at(sky.grid.locator(weighing.frame)(pixels), weighing.space, weighing.frame)
        job = weighing.job(sky.recipe.estimator, entries=items, column=column)
        for piece in weighing.runner.pieces(job, points, "Covariance"):
            if piece.entries:
                yield tuple(piece.entries[item] for item in items)


def _sampled(model: Any, sky: SkyMap, weighing: Weighing) -> Array:
    """The model at every source, in the map's units."""
    positions, unit = all_sources(weighing).positions, ""
    if callable(model):
        found = model(as_coords(positions, weighing.frame))
        values, unit = np.asarray(found, np.float64).reshape(len(positions), -1), str(getattr(found, "unit", ""))
    else:
        require_same_space(model.grid.space, weighing.space, "the model")
        values, unit = model.at(positions, weighing.frame), model.unit
    if values.shape[1] != len(sky.names):
        raise InputError(f"the model has {values.shape[1]} planes and the map {len(sky.names)}. Give one for each.")
    try:
        return values * [u.Unit(unit).to(own) if unit and own and unit != own else 1.0 for own in sky.units]
    except (ValueError, TypeError) as error:
        if all(own.casefold() == unit.casefold() for own in sky.units) and not cards.fits_unit(unit):
            return values  # such as MAG
        raise InputError(
            f"the model is in '{unit}', which does not convert to the map's '{sky.units[0]}'. Mend its unit (BUNIT)."
        ) from error


def _is_image(region: Any) -> bool:
    return isinstance(region, np.ndarray | list) and np.asarray(region).dtype == bool


def _plane(sky: SkyMap, column: int) -> Array:
    return sky.data.reshape(len(sky.names), -1)[column]


def _smoothing_of(sky: SkyMap, catalog: Rows) -> AbstractContextManager[Weighing]:
    if sky.recipe.kind in ("mass", "aperture"):
        raise InputError(
            "a lensing mass map mixes the shear's components. For a sum and its error, use mass_map's mass_radius."
        )
    return weighing_behind(sky, catalog)


def _apply(sky: SkyMap, weighing: Weighing, values: Array, item: str) -> Array:
    """Other (sources, planes) values through the map's weights."""
    from scipy.sparse import coo_array

    grid, job = sky.grid, weighing.job(sky.recipe.estimator, entries=("pixel", "source", item))
    planes = np.full((values.shape[1], grid.size), np.nan)
    for piece in weighing.runner.pieces(job, grid, "Mapping"):
        order = np.argsort(piece.pixels)
        row = order[np.searchsorted(piece.pixels[order], piece.entries["pixel"])]
        matrix = coo_array((piece.entries[item], (row, piece.entries["source"])), shape=(len(order), len(values)))
        planes[:, piece.pixels] = (matrix.tocsr() @ values).T
    return planes.reshape(-1, *grid.shape)
