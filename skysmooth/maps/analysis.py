"""Questions about a finished map that need its weights.

Each takes `catalog`, the map's own, if the map was read from a file.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from skysmooth.arrays import Array, even_points, norms, spread
from skysmooth.catalog.catalog import Catalog
from skysmooth.engine.estimator import Estimator
from skysmooth.errors import InputError, require_positive, warn
from skysmooth.geometry.frames import Transformer, as_coords, positions_in, require_same_space
from skysmooth.geometry.grids.image import as_image
from skysmooth.geometry.region import Circle
from skysmooth.maps import measure_kernel
from skysmooth.maps.fits import cards
from skysmooth.maps.make import entry_matrix, in_memory
from skysmooth.maps.maker import maker_of, pixels_in, points_at
from skysmooth.maps.mapper import Mapper
from skysmooth.maps.skymap import SkyMap
from skysmooth.statistics.ensemble import Estimate
from skysmooth.statistics.kernel import Kernel

REGION_PROBES = 10_000


def kernel_at(sky: SkyMap, where: Any, *, catalog: Catalog | None = None) -> Kernel:
    """The kernel at a position, or averaged over a region; `shift` is how far off centre it is.

    Args:
        sky: the map.
        where: a position, a `Circle` or a boolean image. A position stands for the kernel's own half-maximum
            radius around it, since one pixel's few weights are not yet a kernel.
        catalog: the map's own, if it was read from a file.
    """
    mapper, estimator = maker_of(sky, catalog)
    space = mapper.space
    if isinstance(where, np.ndarray) and where.dtype == bool:
        rng, pixels = np.random.default_rng(mapper.census.seed), pixels_in(sky, where)
        chosen = np.repeat(pixels[spread(len(pixels), REGION_PROBES)], max(REGION_PROBES // len(pixels), 1))
        probes = Transformer(sky.grid.frame, mapper.frame)(sky.grid.scatter(chosen, rng))
    else:
        circle = where if isinstance(where, Circle) else Circle(where, space.as_length(mapper.theory.fwhm / 2))
        offsets = 2 * even_points(REGION_PROBES, space.dim) - 1
        offsets = offsets[norms(offsets) < 1] * space.length(circle.radius, "the radius")
        probes = space.moved(positions_in(circle.center, space, mapper.frame), offsets[np.argsort(offsets[:, 0])])
        probes = probes[circle.contains(probes, space, mapper.frame)]
    return measure_kernel.measure(mapper, estimator, sky.grid, probes).kernel


def noise_covariance(sky: SkyMap, pixels: Any, *, column: int = 0, catalog: Catalog | None = None) -> Array:
    """The covariance Σ w w′ σ² between pixels: flat indices, a tuple of index arrays, a `Circle` or a boolean image.

    It is exact for a linear map, and to first order where weights depend on the values.
    """
    mapper, estimator = _smoothing_of(sky, catalog)
    if isinstance(pixels, tuple):
        pixels = np.ravel_multi_index(pixels, sky.grid.shape)
    flat = (
        pixels_in(sky, pixels) if isinstance(pixels, Circle) or np.asarray(pixels).dtype == bool else np.ravel(pixels)
    )
    matrix = entry_matrix(mapper, estimator, points_at(mapper, flat), "influence")
    covariance = (matrix.multiply(in_memory(mapper).sources.variances[:, column]) @ matrix.T).toarray()
    undefined = np.isnan(_plane(sky, column)[flat])
    covariance[undefined, :] = covariance[:, undefined] = np.nan
    return covariance


def region_mean(sky: SkyMap, region: Any = None, *, column: int = 0, catalog: Catalog | None = None) -> Estimate:
    """The mean of the defined pixels in a `Circle` or a boolean image, with the error that their covariance gives."""
    pixels = defined_in(sky, region, column)
    return weighted_sum(sky, pixels, np.full(len(pixels), 1 / len(pixels)), column, catalog)


def region_sum(
    sky: SkyMap,
    region: Any = None,
    *,
    times_area: bool = False,
    column: int = 0,
    catalog: Catalog | None = None,
) -> Estimate:
    """As `region_mean`, for the sum. With `times_area`, the integral: in square degrees on the sky."""
    pixels, space = defined_in(sky, region, column), sky.grid.space
    factors = sky.grid.areas(pixels) * space.shown**space.dim if times_area else np.ones(len(pixels))
    return weighted_sum(sky, pixels, factors, column, catalog)


def noise_realisations(
    sky: SkyMap, count: int, *, seed: int = 0, column: int = 0, catalog: Catalog | None = None
) -> Array:
    """Maps of pure Gaussian noise with the map's own variance and correlations: (count, *the grid's shape)."""
    require_positive(count, "count")
    mapper, estimator = _smoothing_of(sky, catalog)
    errors = np.sqrt(in_memory(mapper).sources.variances[:, [column]])
    noise = errors * np.random.default_rng(seed).standard_normal((len(errors), count))
    return _apply(mapper, estimator, noise, "influence")


def forward(sky: SkyMap, model: Any, *, catalog: Catalog | None = None) -> SkyMap:
    """A model as the map would have seen it: sampled at the sources, and passed through the same weights.

    Args:
        sky: the map. Its noise and kernel carry over, to compare the two with.
        model: a FITS image or HEALPix file, a (grid, array) pair, or a function of the sources' coordinates.
        catalog: the map's own, if it was read from a file.
    """
    require_scalar(sky)
    mapper, estimator = maker_of(sky, catalog)
    sources = in_memory(mapper).sources
    if callable(model):
        values = np.asarray(model(as_coords(sources.positions, mapper.frame)), np.float64).reshape(len(sources), -1)
    else:
        image = as_image(model)
        require_same_space(image.grid.space, mapper.space, "the model")
        values = image.at(sources.positions, mapper.frame)
    if values.shape[1] != len(sky.names):
        raise InputError(
            f"the model has {values.shape[1]} planes and the map {len(sky.names)}. Give one for each value."
        )
    data = _apply(mapper, estimator, values, "weight").reshape(sky.data.shape)
    lost = np.isnan(data) & np.isfinite(sky.data)
    if not np.isfinite(data).any():
        raise InputError("the model does not cover the sources. Check its position and frame.")
    if lost.any():
        warn(f"the model does not cover every source, so {lost.sum():,} pixels are undefined. Give a larger model.")
    header = sky.header.copy()
    cards.add_note(header, "model", f"{model if isinstance(model, str) else 'a model'} through this map's weights")
    cards.put(header, {"FORWARD": (True, "a model, seen through the weights of COMMAND")})
    return replace(sky, data=data, header=header, layers={}, layer_units={}, tables={})


def require_scalar(sky: SkyMap) -> None:
    if sky.header["MAPKIND"] not in ("map", "extinction"):
        raise InputError(
            f"forward takes maps of a scalar value, not a {sky.header['MAPKIND']} map. Map the model's own catalogue."
        )


def defined_in(sky: SkyMap, region: Any, column: int = 0) -> Array:
    pixels = pixels_in(sky, region)
    defined = pixels[np.isfinite(_plane(sky, column)[pixels])]
    if not len(defined):
        raise InputError("the map is undefined all over the region. Choose one inside the footprint.")
    if region is not None and len(defined) < len(pixels):
        warn(f"{len(pixels) - len(defined):,} of the region's {len(pixels):,} pixels are undefined, and are left out.")
    return defined


def weighted_sum(sky: SkyMap, pixels: Array, factors: Array, column: int, catalog: Catalog | None) -> Estimate:
    """Σ factor × pixel. Each source's total share is summed first, and only then squared."""
    mapper, estimator = _smoothing_of(sky, catalog)
    variances = in_memory(mapper).sources.variances[:, column]
    shares = source_shares(mapper, estimator, pixels, factors)
    return Estimate(float(_plane(sky, column)[pixels] @ factors), float(np.sqrt(shares**2 @ variances)))


def source_shares(mapper: Mapper, estimator: Estimator, pixels: Array, factors: Array) -> Array:
    shares = np.zeros(len(in_memory(mapper).sources), factors.dtype)
    job = mapper.job(estimator, entries=("pixel", "source", "influence"))
    for piece in mapper.runner.pieces(job, points_at(mapper, pixels), "Covariance"):
        if entries := piece.entries:
            np.add.at(shares, entries["source"], entries["influence"] * factors[entries["pixel"]])
    return shares


def _plane(sky: SkyMap, column: int) -> Array:
    return sky.data.reshape(len(sky.names), -1)[column]


def _smoothing_of(sky: SkyMap, catalog: Catalog | None) -> tuple[Mapper, Estimator]:
    if sky.header["MAPKIND"] in ("mass", "aperture"):
        raise InputError(
            "a lensing mass map mixes the shear's components. For a sum and its error, use mass_map's mass_radius."
        )
    return maker_of(sky, catalog)


def _apply(mapper: Mapper, estimator: Estimator, values: Array, item: str) -> Array:
    """Other (sources, planes) values through the map's weights."""
    from scipy.sparse import coo_array

    grid = mapper.grid
    planes = np.full((values.shape[1], grid.size), np.nan)
    for piece in mapper.runner.pieces(mapper.job(estimator, entries=("pixel", "source", item)), grid, "Mapping"):
        order = np.argsort(piece.pixels)
        row = order[np.searchsorted(piece.pixels[order], piece.entries["pixel"])]
        matrix = coo_array((piece.entries[item], (row, piece.entries["source"])), shape=(len(order), len(values)))
        planes[:, piece.pixels] = (matrix.tocsr() @ values).T
    return planes.reshape(-1, *grid.shape)
