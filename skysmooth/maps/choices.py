"""What is chosen when the user leaves it open: the method's scale, and the grid."""

import logging
import math
from typing import Any

import numpy as np

from skysmooth.arrays import spread
from skysmooth.engine.census import Census
from skysmooth.engine.memory import Resources
from skysmooth.engine.runner import is_whole_sky
from skysmooth.engine.weighing import Weighing
from skysmooth.errors import InputError, warn
from skysmooth.geometry import healpix_cells
from skysmooth.geometry.frames import Frame, Transformer, require_same_space
from skysmooth.geometry.grids.base import Grid
from skysmooth.geometry.grids.healpix import HealpixGrid
from skysmooth.geometry.grids.wcs import WCSGrid
from skysmooth.geometry.space import FWHM_PER_SIGMA, Length
from skysmooth.interpolators.base import MAX_NEIGHBORS, Interpolator, row_length
from skysmooth.interpolators.gaussian import Gaussian
from skysmooth.interpolators.registry import _RADIUS_PER_FWHM, describe, method_from_options, method_name
from skysmooth.interpolators.window import Window
from skysmooth.maps.options import CommonOptions, resources_of
from skysmooth.statistics.cross_validation import held_out_errors
from skysmooth.statistics.poisson import DEFAULT_N_EFF, sized_for
from skysmooth.statistics.theory import PoissonKernel

log = logging.getLogger("skysmooth")
N_EFF_LADDER = (2.0, 3.2, 5.0, 10.0, 20.0, 40.0, 80.0, 160.0, 320.0)
MAX_WEIGHTS = 1e13
LEAST_PIXELS = 2.0  # across the FWHM of a scale that is chosen
UNUSED_SHARE = 0.01
LARGE_IMAGE, NEARLY_EMPTY = 10**6, 0.02
# The memory limit needed for each pixel, with layers on disk: of a whole sky, of another grid, and of a map of shapes.
WHOLE_SKY_BYTES, LISTED_BYTES, SHAPE_BYTES = 4, 60, 120


def choose_method(
    method: Interpolator | str | None, census: Census, grid: Grid | None, options: CommonOptions
) -> Interpolator:
    method, neff = Gaussian() if method is None else method, options.get("neff")
    if isinstance(method, str):
        method = method_from_options(method, census.space)
    if not isinstance(method, Interpolator):
        raise InputError(f"{method!r} is not a method. Give one such as Gaussian(fwhm='3arcmin').")
    chosen = method
    is_auto = isinstance(method, Window) and method.parameters.get(method.scale_name) == "auto"
    is_open = isinstance(method, Window) and not method.has_scale
    if (
        isinstance(method, Window)
        and not (is_auto or is_open)
        and (grid is not None or options.get("pixel") is not None)
    ):
        census.lone_spacing = method.reach(census.space)
    if neff is not None and isinstance(method, Window) and not is_open and not method.properties.exact:
        raise InputError(f"both neff and {method.scale_name} are given, and each sets the scale. Give one.")
    if is_auto:
        chosen = _best_predicting(method, census)
    elif is_open or neff is not None:
        chosen = sized_for(method, census.space, census.density, DEFAULT_N_EFF if neff is None else neff)
    if (is_auto or (is_open and neff is None)) and (least := _least_scale(chosen, census, grid, options)):
        log.info("Chose %s, to span two pixels.", describe(least))
        method = chosen = least
    chosen = chosen.fitted(census.sources, lambda: census.density)
    if chosen is not method and chosen.parameters != method.parameters:
        sized = f" (for N_eff ≈ {neff or DEFAULT_N_EFF:g})" if is_open or neff else ""
        log.info("Chose %s%s.", describe(chosen), " (by cross-validation)" if is_auto else sized)
    return chosen


def choose_grid(grid: Grid | None, weighing: Weighing, options: CommonOptions) -> Grid:
    census, space = weighing.census, weighing.space
    pixel, nside, frame = options.get("pixel"), options.get("nside"), options.get("grid_frame")
    shaping = [name for name in ("pixel", "nside", "projection", "grid_frame") if options.get(name) is not None]
    if (grid is not None and shaping) or (nside is not None and (pixel is not None or options.get("projection"))):
        raise InputError(
            f"the grid is given twice: {' and '.join(['a grid'] * (grid is not None) + shaping)}. Keep one way."
        )
    # A sample leaves out the outermost sources.
    margin = space.as_length(2 * census.spacing.typical) if census.thinning > 1 else None
    if nside is not None:
        border = space.as_length(
            max(weighing.by_theory(lambda kernel: float(kernel.r[-1])), 2 * census.spacing.typical)
        )
        grid = _healpix_grid(census, nside, frame, border, resources_of(options))
    elif grid is None:
        if pixel is None:
            _ = census.spacing  # which refuses a catalogue with no extent
            pixel = weighing.by_theory(lambda kernel: space.as_length(_width(kernel, space.dim) / 3, 2))
            log.info("Chose pixels of %s, a third of the kernel's width.", pixel)
        grid = WCSGrid.covering(census.sample, pixel, projection=options.get("projection"), frame=frame, margin=margin)
        _warn_if_nearly_empty(grid, census)
    if not isinstance(grid, Grid):
        raise InputError(
            f"a {type(grid).__name__} is not a grid. Give a WCSGrid, a HealpixGrid, Points or a FITS file."
        )
    require_same_space(grid.space, space, "the grid")
    return grid.with_default_frame(census.frame)


def _width(kernel: PoissonKernel, dim: int) -> float:
    """A cusp makes the half-maximum width far narrower than the detail that the map holds."""
    return float(max(kernel.fwhm, FWHM_PER_SIGMA * kernel.rms / dim**0.5))


def _warn_if_nearly_empty(grid: WCSGrid, census: Census) -> None:
    """An image spans the gaps between fields, and HEALPix lists only the cells that they cover."""
    if not census.space.spherical or grid.size < LARGE_IMAGE:
        return
    least_area = NEARLY_EMPTY * grid.size * grid.pixel_size**2
    if census.count * census.spacing.typical**2 / census.thinning > least_area:
        return
    if (area := census.probes.area) < least_area:
        nside = min(2 ** max(round(math.log2(healpix_cells.side(1) / grid.pixel_size)), 0), healpix_cells.FINEST)
        warn(
            f"the sources cover {area / least_area * NEARLY_EMPTY:.2%} of this image of {grid.size:,} pixels. "
            f"--nside {nside} gives a HEALPix map as fine, which holds only the covered part; or map each field alone."
        )


def check_limits(method: Interpolator, grid: Grid, census: Census, memory: int, *, of_shapes: bool) -> None:
    """Refuse, before anything is allocated, a map that cannot be made."""
    space = census.space
    each = SHAPE_BYTES if of_shapes else WHOLE_SKY_BYTES if is_whole_sky(grid) else LISTED_BYTES
    needed = grid.size * each
    if needed > memory:
        coarser = (needed / memory) ** (1 / space.dim)
        advice = "Use fewer points"
        if isinstance(grid, HealpixGrid):
            advice = f"nside {max(grid.nside // 2 ** math.ceil(math.log2(coarser)), 1)} would fit"
        elif isinstance(grid, WCSGrid):
            advice = f"Pixels of {space.as_length(1.06 * coarser * grid.pixel_size, 2)} would fit"
        raise InputError(
            f"a map of {grid.size:,} pixels needs {needed / 1e9:.3g} GB, and the limit is {memory / 1e9:.3g} GB. "
            f"{advice}, or raise --memory."
        )
    reach = method.reach(space)
    if reach is None:
        return
    neighbors = row_length(method, census.sources, census.sources.positions) * census.thinning
    allowed = min(MAX_NEIGHBORS, MAX_WEIGHTS / grid.size)
    if neighbors > allowed + 1:
        fits = space.as_length(
            float(space.radius_of(allowed * census.spacing.typical**space.dim / census.thinning)) / 1.3, 2
        )
        raise InputError(
            f"the window holds about {neighbors:.2g} sources a pixel, and the limit on this grid is {allowed:.2g}. "
            f"A radius or FWHM under {fits} would fit."
        )


def warn_of_unused_sources(method: Interpolator, grid: Grid, census: Census) -> None:
    """A window far smaller than the pixels misses the sources that lie between their centres."""
    space, size, reach = census.space, getattr(grid, "pixel_size", 0.0), method.reach(census.space)
    if reach is None or reach >= size:
        return
    positions = Transformer(census.frame, grid.frame)(census.sources.positions[spread(len(census.sources), 4000)])
    positions = positions[grid.pixel_at(positions) >= 0]
    closest = np.full(len(positions), np.inf)
    for step in np.vstack([np.zeros(space.dim), np.eye(space.dim), -np.eye(space.dim)]) * size / 3:
        pixels = grid.pixel_at(space.moved(positions, step))
        distances = space.distance(grid.positions(np.maximum(pixels, 0)), positions)
        closest = np.fmin(closest, distances)
    if len(closest) and (unused := float((closest > reach).mean())) >= UNUSED_SHARE:
        warn(
            f"the window is too small for pixels of {space.as_length(size, 2)}: about {unused:.0%} of the sources are "
            f"in no pixel's window. Use a FWHM of {space.as_length(LEAST_PIXELS * size, 2)} or more, or smaller pixels."
        )


def _least_scale(method: Any, census: Census, grid: Grid | None, options: CommonOptions) -> Window | None:
    """The window widened to two pixels, if the grid is given and the window is narrower."""
    space, pixel, nside = census.space, options.get("pixel"), options.get("nside")
    size = getattr(grid if nside is None else HealpixGrid(nside, pixels=[0]), "pixel_size", 0.0)
    size = space.length(pixel, "pixel") if pixel is not None else size
    least = LEAST_PIXELS * size * _RADIUS_PER_FWHM.get(method_name(method), 1.0)
    return method.with_scale(space.as_length(least, 3)) if method.scale(space) < least else None


def _healpix_grid(
    census: Census, nside: int, frame: str | Frame | None, border: Length, resources: Resources
) -> HealpixGrid:
    """The whole sky instead of a part whose list of pixels would not fit in memory."""
    if 3 * nside**2 * LISTED_BYTES > resources.spare and nside >= 1024:
        coarse = HealpixGrid.covering(census.sample, nside // 16, frame=frame, margin=border)
        if coarse.size * 256 * LISTED_BYTES > resources.bytes / 2 > 6 * nside**2 * WHOLE_SKY_BYTES:
            return HealpixGrid(nside, frame=coarse.frame)
    return HealpixGrid.covering(census.sample, nside, frame=frame, margin=border)


def ladder(method: Interpolator, census: Census) -> list[Interpolator]:
    """The method at a range of scales."""
    steps = [n_eff for n_eff in N_EFF_LADDER if n_eff <= max(len(census.sources) / 10, N_EFF_LADDER[0])]
    return [sized_for(method, census.space, census.density, n_eff * census.thinning) for n_eff in steps]


def _best_predicting(method: Interpolator, census: Census) -> Interpolator:
    """The scale with the least cross-validated error."""
    candidates = ladder(method, census)
    fitted = [candidate.fitted(census.sources, lambda: census.density / census.thinning) for candidate in candidates]
    return candidates[int(np.argmin(held_out_errors(census.sources, fitted, census.seed, census.threads).sum(axis=1)))]
