"""`make_map` and `weights`."""

from typing import Any, Unpack

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.catalog import Catalog
from skysmooth.catalog.stream import Stream
from skysmooth.engine.in_memory import MemoryRunner
from skysmooth.engine.weighing import Weighing
from skysmooth.errors import InputError
from skysmooth.geometry.grids.base import Grid
from skysmooth.interpolators.base import Interpolator
from skysmooth.interpolators.sources import Sources
from skysmooth.maps.fits import cards
from skysmooth.maps.measure_kernel import measure
from skysmooth.maps.n_eff_layer import n_eff_layer
from skysmooth.maps.options import MapOptions
from skysmooth.maps.plan import Plan, Request, planned
from skysmooth.maps.skymap import SkyMap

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
    with planned(catalog, Request("map", method, grid, options)) as plan:
        return carry_out(plan)


def weights(
    catalog: Catalog,
    method: Interpolator | str | None = None,
    grid: Grid | str | None = None,
    **options: Unpack[MapOptions],
) -> Any:
    """The map's weights, as a `scipy.sparse.csr_array` of pixels × sources. An undefined pixel's row is empty."""
    from scipy.sparse import csr_array

    with planned(catalog, Request("map", method, grid, options)) as plan:
        shape, job = (
            (plan.grid.size, len(all_sources(plan))),
            plan.job(plan.estimator, entries=("weight", "pixel", "source")),
        )
        kept = [piece.entries.values() for piece in plan.runner.pieces(job, plan.grid, "Weights") if piece.entries]
    if not kept:
        return csr_array(shape)
    items, pixels, sources = (np.concatenate(parts) for parts in zip(*kept, strict=True))
    return csr_array((items, (pixels, sources)), shape=shape)


def all_sources(weighing: Weighing) -> Sources:
    if not isinstance(weighing.runner, MemoryRunner):
        raise InputError("this needs the whole catalogue in memory. Allow more memory, or read only the part you need.")
    return weighing.runner.sources


def carry_out(plan: Plan) -> SkyMap:
    """Measure the kernel, and run the estimator over the grid."""
    census, estimator, grid, sample = plan.census, plan.estimator, plan.grid, plan.census.sample
    if not estimator.errors:
        census.warn_of_repeats()
    measured = measure(plan, estimator, grid)  # first, so that its memory is free for the layers
    is_uniform = plan.method.properties.scale_invariant
    density = None if is_uniform else plan.local_density(sharing=0.5 * (grid.size > LARGE_GRID))
    layers, _ = plan.runner.layers(plan.job(estimator, density=density), grid, "Mapping")
    if "VALUE" not in layers:
        raise InputError(
            "the grid misses the catalogue: no pixel is defined. Check the grid's position and frame, "
            "the position columns and their units, the mask, and that the window is not far smaller than a pixel."
        )
    defined = np.isfinite(layers["VALUE"][0])
    if is_uniform:
        layers["NEFF"] = np.where(defined, np.float32(plan.theory.n_eff), np.nan)
    else:
        layers["NEFF"] = n_eff_layer(plan, layers.pop("DENSITY"), defined)
    names = estimator.names or sample.names[: estimator.mapped_columns]
    units = ("",) * len(names) if estimator.names else sample.units[: len(names)]
    area = census.probes.area * plan.space.shown**plan.space.dim
    header = cards.header_of(plan.recipe, plan.space, area)
    cards.put_measured(header, names, units, measured.kernel, measured.t_sigma)
    shaped = {name: _shaped(layer, grid) for name, layer in layers.items()}
    squared = {"KRIGVAR": units[0], "SCATTER": units[0], "TPOISSON": units[0] * (len(set(units)) == 1)}
    return SkyMap._of(
        shaped, {name: cards.squared_unit(unit) for name, unit in squared.items()}, kernel=measured.kernel, grid=grid,
        names=names, units=units, header=header, recipe=plan.recipe, _kept=plan.kept,
    )  # fmt: skip


def _shaped(layer: Array, grid: Grid) -> Array:
    return layer.reshape(grid.shape if layer.size == grid.size else (-1, *grid.shape))
