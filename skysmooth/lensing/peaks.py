"""The peaks of a map."""

from dataclasses import replace

import numpy as np
from astropy.table import Table

from skysmooth.arrays import Array, ratio
from skysmooth.geometry.grids.base import Grid, Points
from skysmooth.geometry.grids.healpix import HealpixGrid
from skysmooth.geometry.grids.wcs import WCSGrid
from skysmooth.maps.fits import cards
from skysmooth.maps.fits.grid import table_layout
from skysmooth.maps.skymap import SkyMap


def with_peaks(sky: SkyMap, name: str, least_snr: float) -> SkyMap:
    """Add `PEAKS`: the pixels above all their neighbours and above an S/N, the most significant first."""
    grid, values, snr = sky.grid, sky.data.ravel(), sky.layers["SNR"].ravel()
    if isinstance(grid, Points):
        return sky
    candidates = np.flatnonzero(snr >= least_snr)
    around = _neighbours(grid, candidates)
    peaks = candidates[~((around >= 0) & (values[around] > values[candidates])).any(axis=0)]
    peaks = peaks[np.argsort(-snr[peaks], kind="stable")]
    positions = table_layout(Points.at(_refined(grid, values, peaks), grid.space, grid.frame))[1]
    table = Table({**positions, name: values[peaks], "SNR": snr[peaks].astype(np.float64)})
    for column in positions if grid.space.spherical else ():
        table[column].unit = "deg"
    text = f"none above S/N {least_snr:g}"
    if len(table):
        where = ", ".join(f"{column} {table[column][0]:.4f}" for column in positions)
        text = (
            f"{len(table):,} above S/N {least_snr:g}; the best is {table[name][0]:.3g} with S/N "
            f"{table['SNR'][0]:.1f} at {where}"
        )
    cards.add_note(sky.header, "peaks", text)
    return replace(sky, tables={**sky.tables, "PEAKS": table})


def _refined(grid: Grid, values: Array, peaks: Array) -> Array:
    """On an image, the top of a parabola through each peak and its neighbours, along each axis."""
    if not isinstance(grid, WCSGrid):
        return grid.positions(peaks)
    around = values[_neighbours(grid, peaks)]
    steps = [
        ratio(around[after] - around[before], 2 * (2 * around[4] - around[before] - around[after]))
        for before, after in ((3, 5), (1, 7))
    ]
    return grid.positions_at(grid.pixel_xy(peaks) + np.nan_to_num(np.stack(steps, axis=1)))


def _neighbours(grid: Grid, pixels: Array) -> Array:
    """(neighbours, pixels), with -1 for none."""
    if isinstance(grid, HealpixGrid):
        import healpy as hp

        numbers = hp.get_all_neighbours(grid.nside, grid.numbers(pixels), nest=grid.nest)
        return np.where(numbers >= 0, grid.places(numbers), -1)
    assert isinstance(grid, WCSGrid)
    rows, columns = np.unravel_index(pixels, grid.shape)
    steps = [(up, right) for up in (-1, 0, 1) for right in (-1, 0, 1)]
    return np.array(
        [np.ravel_multi_index((rows + up, columns + right), grid.shape, mode="clip") for up, right in steps]
    )
