"""Measures a map's kernel and noise on its own weights, at probes spread over the footprint.

Probes, not pixels, so that the numbers do not depend on the grid.
"""

from dataclasses import dataclass

import numpy as np

from skysmooth.arrays import Array, norms, ratio, spread
from skysmooth.engine.estimator import Estimator
from skysmooth.engine.weighing import Weighing
from skysmooth.errors import InputError
from skysmooth.geometry.frames import Transformer
from skysmooth.geometry.grids.base import Grid
from skysmooth.geometry.grids.healpix import HealpixGrid
from skysmooth.geometry.grids.wcs import WCSGrid
from skysmooth.geometry.space import east_north
from skysmooth.interpolators.base import row_length
from skysmooth.statistics import beam
from skysmooth.statistics.kernel import Kernel, shown_length
from skysmooth.statistics.kernel_sample import KernelSample
from skysmooth.statistics.n_eff import measure_n_eff

MOST_ENTRIES = 400_000
MOST_LONG_ENTRIES = 8 * MOST_ENTRIES  # for rows so long that the other would leave too few probes
SEPARATIONS = 16
LEAST_INTERIOR = 0.25


@dataclass(frozen=True, eq=False)
class Measured:
    kernel: Kernel
    t_sigma: Array  # the mean, for each column


def measure(weighing: Weighing, estimator: Estimator, grid: Grid | None, probes: Array | None = None) -> Measured:
    """Over the footprint, or at the given probes. Without a grid, only the radial profile and the numbers.

    P0 and T_σ take in the whole footprint. The kernel leaves out its rim, where it is cut off or, in a
    triangulation, drawn out into slivers: the kernel is for comparing what lies inside.
    """
    space, method = weighing.space, weighing.method
    everywhere = probes is None
    probes = affordable(weighing, probes)
    reach = method.reach(space)
    density = weighing.local_density(core=min(weighing.stated_theory.rms, reach) if reach else 0.0)
    job = weighing.job(estimator, density=density, entries=("pixel", "offset", "weight"))
    layers, entries = weighing.at(job, probes, "Kernel")
    if not entries or not len(entries["weight"]):
        raise InputError("the map is undefined there, or all but everywhere. Widen the window, or check the mask.")
    defined = np.isfinite(layers["VALUE"][0])
    sample = KernelSample(space, entries.pop("pixel"), entries.pop("offset"), entries.pop("weight"), defined)
    inner = _interior(weighing, probes, defined) if everywhere else np.ones(len(probes), bool)
    sample = sample if inner.all() else sample.of_probes(inner)
    broad, close = np.nan_to_num(layers["DENSITY"][inner]), np.nan_to_num(layers["CLOSE"][inner])
    is_round, per_area = method.properties.rotation_invariant, space.shown**-space.dim
    conditional = estimator.is_conditional
    # An exact method's K(0) is known, which spares fitting its cusp.
    has_known_peak = everywhere and method.properties.exact and method.properties.bounded and not conditional
    edges = sample.ring_edges()
    k_rho, k_rho_err = sample.rings(edges)
    middle = probes[np.argmin(norms(probes - probes.mean(axis=0)))]
    turn = _to_grid_axes(middle, weighing, grid)
    major, minor, angle = beam.ellipse(turn @ sample.second_moments @ turn.T, on_sky=space.spherical)
    ell, b_ell, psf, noise_r, correlation = None, None, None, np.zeros(0), np.zeros(0)
    if grid is not None:
        noise_r = np.linspace(0, min(5 * sample.radius_holding(0.6), 2 * sample.farthest), SEPARATIONS + 1)
        starts = probes[defined & inner]
        # Where few probes have any source, a fortieth of all would be most of those, and their rows may be long.
        most = MOST_LONG_ENTRIES * len(starts) // max(len(noise_r) * len(sample.weights), 1) + 2
        starts = starts[spread(len(starts), min(len(probes) // 40 + 1, most))]
        correlation = _noise_correlation(weighing, estimator, starts, noise_r)
    if grid is not None and space.spherical:
        ell, b_ell = beam.transfer_function(sample, 3 * grid.nside - 1 if isinstance(grid, HealpixGrid) else None)
    if isinstance(grid, WCSGrid):
        psf = beam.psf_image(sample, _pixel_axes(grid, middle, weighing), grid.shape, is_round=is_round and everywhere)
    lengths = {
        "fwhm": sample.fwhm(float(close.mean()) / (1 - sample.p0) if has_known_peak else None),
        "rms": float(np.sqrt(np.trace(sample.second_moments))),
        "poisson_rms": weighing.stated_theory.rms,
        "major": major,
        "minor": minor,
        "shift": turn @ np.einsum("i,ij->j", sample.weights, sample.offsets) / sample.weights.sum(),
        "r_min": edges[:-1],
        "r_max": edges[1:],
        "noise_r": noise_r,
    }
    kernel = Kernel(
        n_eff=measure_n_eff(sample, broad, close, is_round=is_round),
        p0=1 - float(defined.mean()),
        density=(weighing.stated_density if everywhere else float(close.mean())) * per_area,
        position_angle=angle,
        k_rho=k_rho * per_area,
        k_rho_err=k_rho_err * per_area,
        poisson=weighing.stated_theory.in_rings(edges) * per_area,
        psf=psf,
        ell=ell,
        b_ell=b_ell,
        noise_correlation=correlation,
        conditional=conditional,
        **{name: shown_length(length, space) for name, length in lengths.items()},
    )
    return Measured(kernel, layers["TSIGMA"][:, defined].mean(axis=1))


def affordable(weighing: Weighing, probes: Array | None = None) -> Array:
    """Those of the probes, by default the footprint's, that are used: long rows need, and can afford, fewer."""
    probes = weighing.probes.positions if probes is None else probes
    method, census = weighing.method, weighing.census
    if not method.reach(weighing.space):
        return _for_rows(probes, getattr(method, "neighbors", None) or 4)
    chosen = _for_rows(probes, row_length(method, census.sources, probes) * census.thinning)
    # A few trials can all miss a cluster, or a catalogue that fills little of its mask.
    length = row_length(method, census.sources, chosen, trials=len(chosen)) * census.thinning
    return _for_rows(probes, length) if len(chosen) * length > 1.5 * MOST_LONG_ENTRIES else chosen


def _for_rows(probes: Array, length: float) -> Array:
    return probes[spread(len(probes), int(max(MOST_ENTRIES / length, min(3000, MOST_LONG_ENTRIES / length + 32))))]


def _interior(weighing: Weighing, probes: Array, defined: Array) -> Array:
    """The probes clear of the footprint's edge; all of them if too few are."""
    inner = weighing.census.footprint.surrounds(probes, 2 * weighing.stated_theory.rms, weighing.space)
    return inner if defined[inner].sum() > LEAST_INTERIOR * defined.sum() else np.ones(len(probes), bool)


def _to_grid_axes(position: Array, weighing: Weighing, grid: Grid | None) -> Array:
    """The rotation from the catalogue's (east, north) to the grid's."""
    if grid is None or not weighing.space.spherical:
        return np.eye(weighing.space.dim)
    ahead = weighing.space.moved(position, 1e-6 * np.eye(2))
    moved = Transformer(weighing.frame, grid.frame)(np.vstack([position, ahead]))
    return np.stack(east_north(moved[0])) @ (moved[1:] - moved[0]).T / 1e-6


def _pixel_axes(grid: WCSGrid, position: Array, weighing: Weighing) -> Array:
    """At the image's centre, or in the field if the centre is off the sky."""
    axes = grid.local_axes((np.array(grid.shape[::-1], float)[None] - 1) / 2, weighing.frame)[0]
    if not np.isfinite(axes).all():
        in_field = grid.pixel_coordinates(Transformer(weighing.frame, grid.frame)(position[None]))
        axes = grid.local_axes(in_field, weighing.frame)[0]
    return axes


def _noise_correlation(weighing: Weighing, estimator: Estimator, starts: Array, separations: Array) -> Array:
    """The mean correlation between each start and positions at those distances, along a random direction."""
    space, count = weighing.space, len(starts)
    directions = np.random.default_rng(weighing.census.seed).normal(size=(count, 1, space.dim))
    positions = space.moved(starts[:, None], directions / norms(directions)[..., None] * separations[:, None])
    job = weighing.job(estimator, entries=("pixel", "row", "weight", "noise"))
    _, entries = weighing.at(job, positions.reshape(-1, starts.shape[1]))
    if not entries or (entries["pixel"] % len(separations)).all():  # no start has a source in its window
        return np.zeros(len(separations))
    start, step = np.divmod(entries["pixel"], len(separations))
    noise = entries["noise"] if np.abs(entries["noise"]).sum() > 0 else entries["weight"]
    noise = noise.reshape(len(noise), -1)
    keys = entries["row"] * count + start
    order = np.argsort(keys[step == 0])
    first_keys, first_noise = keys[step == 0][order], noise[step == 0][order]
    match = np.minimum(np.searchsorted(first_keys, keys), len(first_keys) - 1)
    covariance, variance = (
        np.bincount(entries["pixel"], products, positions[..., 0].size).reshape(count, -1)
        for products in ((noise * first_noise[match]).sum(axis=1) * (first_keys[match] == keys), (noise**2).sum(axis=1))
    )
    correlations = ratio(covariance, np.sqrt(variance * variance[:, :1]), 0.0)
    return ratio(correlations.sum(axis=0), (variance * variance[:, :1] > 0).sum(axis=0))
