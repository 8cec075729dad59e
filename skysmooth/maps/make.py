"""`make_map` and `weights`."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from astropy.io import fits

from skysmooth.arrays import Array
from skysmooth.catalog.catalog import Catalog
from skysmooth.catalog.stream import Stream
from skysmooth.engine.estimator import Estimator
from skysmooth.engine.in_memory import MemoryRunner
from skysmooth.errors import InputError
from skysmooth.geometry.grids.base import Grid
from skysmooth.interpolators.base import Interpolator
from skysmooth.maps import measure_kernel
from skysmooth.maps.fits import cards
from skysmooth.maps.fits.write import FORMAT, kernel_cards
from skysmooth.maps.mapper import Mapper, open_mapper
from skysmooth.maps.options import MapOptions
from skysmooth.maps.skymap import SkyMap
from skysmooth.parallel import slices
from skysmooth.statistics.poisson import n_eff_at
from skysmooth.version import __version__

LARGE_GRID = 200_000  # beyond it, neighbouring pixels share a measurement of the density


def make_map(
    catalog: Catalog | Stream[Catalog], method: Interpolator | str | None = None, grid: Grid | str | None = None,
    **options: Unpack[MapOptions],
) -> SkyMap:  # fmt: skip
    """Smooth a catalogue's values onto a grid, and measure the map's kernel and noise.

    Args:
        catalog: from `read_catalog`, `Catalog` or `stream`.
        method: an interpolator or its name. Left out, a Gaussian with N_eff ≈ 10.
        grid: a `WCSGrid`, a `HealpixGrid`, `Points`, or a FITS file whose grid to take. Left out, an image of
            the catalogue with three pixels across the kernel.

    Keyword Args:
        neff (float): size the method for this N_eff.
        pixel (str): the pixel size of an image that covers the catalogue.
        projection (str): that image's projection, such as "CAR".
        grid_frame (str): that grid's frame, such as "galactic".
        nside (int): make a HEALPix grid that covers the catalogue instead.
        mask (Any): where the survey looked: a FITS image or HEALPix file, or a (grid, array) pair.
        tpoisson (bool): add the layer `TPOISSON`, an estimate of the Poisson noise.
        threads (int): left out, all cores.
        memory (str): such as "2GB". A catalogue that needs more is mapped in tiles.
        client (Any): a Dask client to run the tiles on.
        scheduler (str): a Dask scheduler's address, or "local".
        work_dir (str): where tiles are kept, so that an interrupted run resumes.
        seed (int): for the positions at which the kernel is measured, and for simulations.
    """
    with open_mapper(catalog, method, grid, options) as mapper:
        return assemble(mapper, Estimator(), "map")


def weights(
    catalog: Catalog,
    method: Interpolator | str | None = None,
    grid: Grid | str | None = None,
    **options: Unpack[MapOptions],
) -> Any:
    """The map's weights, as a `scipy.sparse.csr_array` of pixels × sources. An undefined pixel's row is empty."""
    with open_mapper(catalog, method, grid, options) as mapper:
        return entry_matrix(mapper, Estimator(), mapper.grid, "weight")


def entry_matrix(mapper: Mapper, estimator: Estimator, grid: Grid, item: str) -> Any:
    """One item of every entry, as a sparse matrix of pixels × sources."""
    from scipy.sparse import csr_array

    count = len(in_memory(mapper).sources)
    job = mapper.job(estimator, entries=(item, "pixel", "source"))
    kept = [piece.entries.values() for piece in mapper.runner.pieces(job, grid, "Weights") if piece.entries]
    if not kept:
        return csr_array((grid.size, count))
    items, pixels, sources = (np.concatenate(parts) for parts in zip(*kept, strict=True))
    return csr_array((items, (pixels, sources)), shape=(grid.size, count))


def in_memory(mapper: Mapper) -> MemoryRunner:
    if not isinstance(mapper.runner, MemoryRunner):
        raise InputError("this needs the whole catalogue in memory. Read the part that you need, without streaming.")
    return mapper.runner


def assemble(
    mapper: Mapper,
    estimator: Estimator,
    kind: str,
    settings: Mapping[str, Any] | None = None,
    *,
    names: tuple[str, ...] = (),
) -> SkyMap:
    """Run the estimator over the grid and measure its companion.

    `settings` are the command's own options, and `names` those of pure numbers that replace the catalogue's values.
    """
    census, method, grid = mapper.census, mapper.method, mapper.grid
    if mapper.options.get("tpoisson"):
        if method.properties.exact or not (method.properties.bounded or method.always_defined):
            raise InputError(
                "TPOISSON is estimated from the scatter of each pixel's sources, so it needs a method that averages: "
                "a window or knn. For others, use Ensemble.t_poisson with a model of the field."
            )
        if names:
            raise InputError("TPOISSON is for maps of a scalar value, not of shear. Leave it out.")
        estimator = replace(estimator, tpoisson=True)
    if kind != "density":
        census.warn_of_repeats()
    measured = measure_kernel.measure(mapper, estimator, grid)  # first, so that its memory is free for the layers
    is_uniform = method.properties.scale_invariant
    density = None if is_uniform else mapper.local_density(sharing=0.5 * (grid.size > LARGE_GRID))
    layers, _ = mapper.runner.layers(mapper.job(estimator, density=density), grid, "Mapping")
    if "VALUE" not in layers:
        raise InputError(
            "the grid misses the catalogue: no pixel is defined. Check the grid's position and frame, "
            "the position columns and their units, the mask, and that the window is not far smaller than a pixel."
        )
    defined = np.isfinite(layers["VALUE"][0])
    n_eff = (
        np.where(defined, np.float32(mapper.theory.n_eff), np.nan)
        if is_uniform
        else _n_eff(mapper, layers.pop("DENSITY"), defined)
    )
    shaped = {name: _shaped(layer, grid) for name, layer in layers.items()}
    sample = census.sample
    names, units = (names, ("",) * len(names)) if names else (sample.names, sample.units)
    return SkyMap(
        data=shaped.pop("VALUE"),
        t_sigma=shaped.pop("TSIGMA"),
        n_eff=n_eff.reshape(grid.shape),
        n_real=shaped.pop("NREAL"),
        n_src=shaped.pop("NSRC"),
        resolution=shaped.pop("RESOL"),
        kernel=measured.kernel,
        grid=grid,
        names=names,
        units=units,
        header=_header(
            mapper,
            estimator,
            measured,
            kind,
            settings or {},
            dict(enumerate(zip(names, units, strict=True), 1)),
        ),
        layers=shaped,
        layer_units={
            name: cards.squared_unit(sample.units[0]) * (name in ("TPOISSON", "KRIGVAR", "SCATTER")) for name in shaped
        },
        _inputs=sample.origin.files,
        _maker=(mapper, estimator) if isinstance(mapper.runner, MemoryRunner) else None,
    )


def _shaped(layer: Array, grid: Grid) -> Array:
    return layer.reshape(grid.shape if layer.size == grid.size else (-1, *grid.shape))


def _n_eff(mapper: Mapper, densities: Array, defined: Array) -> Array:
    """Turn the layer of densities into N_eff, in place."""
    densities[~defined] = np.nan
    np.maximum(densities, 1e-6 * mapper.census.density, out=densities)
    typical = densities[defined][:: int(defined.sum()) // 10_000 + 1]
    span = np.concatenate([typical, [np.nanmin(densities), np.nanmax(densities)]]).astype(np.float64)
    table, values = n_eff_at(mapper.method, mapper.space.flat, span, mapper.census.sources, mapper.threads)
    for part in slices(len(densities), 2**16):
        densities[part] = np.exp(np.interp(np.log(densities[part]), np.log(table), np.log(values)))
    return densities


def _header(
    mapper: Mapper,
    estimator: Estimator,
    measured: measure_kernel.Companion,
    kind: str,
    settings: Mapping[str, Any],
    values: Mapping[int, tuple[str, str]],
) -> fits.Header:
    census, sample, options = mapper.census, mapper.census.sample, mapper.options
    mask = options.get("mask")
    shared = {
        "mask": mask if mask is None or isinstance(mask, str | os.PathLike) else "MASK",
        "tpoisson": options.get("tpoisson") or None,
        "seed": census.seed or None,
    }
    header = fits.Header()
    cards.put(header, {
        "SSFORMAT": (FORMAT, "version of the skysmooth file format"),
        "CREATOR": (f"skysmooth {__version__}", ""),
        "MAPKIND": (kind, "the command that makes such maps"),
    })  # fmt: skip
    for i, (name, unit) in values.items():
        cards.put(header, {f"VALUE{i}": (name, ""), f"VUNIT{i}": (unit, "")})
    cards.put(header, cards.method_cards(mapper.method, mapper.space))
    cards.put(header, kernel_cards(measured.kernel))
    cards.put(header, {
        "TSIGMA": (float(measured.t_sigma[0]), "mean T_sigma over the footprint"),
        **{f"TSIGMA{i}": (float(mean), "of that value") for i, mean in enumerate(measured.t_sigma[1:99], 2)},
        "SIGMASRC": ("estimated" if sample.errors is None else "column", "where the sources' errors come from"),
        "AREA": (census.probes.area * mapper.space.shown**mapper.space.dim, "of the footprint; deg2 on the sky"),
        **cards.count_cards(census.count, sample.origin),
        **estimator.cards,
        "COMMAND": (cards.command_line(kind, sample.origin, mapper.method, {**settings, **shared}), ""),
    })  # fmt: skip
    return header
