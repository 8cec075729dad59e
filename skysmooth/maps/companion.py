"""Measures a map's kernel and noise on its own weights, at probes spread over the footprint.

Probes, not pixels, so that the numbers do not depend on the grid.
"""

from dataclasses import dataclass

import numpy as np

from skysmooth.arrays import Array, norms, ratio, spread
from skysmooth.errors import InputError
from skysmooth.geometry.frames import Transformer
from skysmooth.geometry.grid import Grid
from skysmooth.geometry.healpix_grid import HealpixGrid
from skysmooth.geometry.space import east_north
from skysmooth.geometry.wcs_grid import WCSGrid
from skysmooth.interpolators.base import row_length
from skysmooth.maps.estimator import Estimator
from skysmooth.maps.mapper import Mapper
from skysmooth.statistics import beam
from skysmooth.statistics.kernel import Kernel, shown_length
from skysmooth.statistics.n_eff import measure_n_eff
from skysmooth.statistics.sample import KernelSample

MOST_ENTRIES = 600_000
SEPARATIONS = 16


@dataclass(frozen=True, eq=False)
class Companion:
    kernel: Kernel
    t_sigma: Array  # the mean, for each column


def measure(
    mapper: Mapper, estimator: Estimator, grid: Grid | None, probes: Array | None = None
) -> Companion:
    """Over the footprint, or at the given probes. Without a grid, only the radial profile and the numbers."""
    survey, space, method = mapper.survey, mapper.space, mapper.method
    everywhere = probes is None
    probes = survey.probes.positions if probes is None else probes
    reach = method.reach(space)
    length = (
        row_length(method, survey.sources, probes) * survey.thinning
        if reach
        else getattr(method, "neighbors", 4)
    )
    most = int(np.clip(MOST_ENTRIES / length, min(1000, 16 * MOST_ENTRIES / length + 32), None))
    probes = probes[spread(len(probes), most)]
    core = min(mapper.theory.rms, reach) if reach else 0.0
    job = mapper.job(estimator, density=mapper.local_density(core=core), entries=True)
    layers, entries = mapper.at(job, probes, "Kernel")
    if not entries or not len(entries["weight"]):
        raise InputError(
            "the map is undefined there, or all but everywhere. Widen the window, or check the mask."
        )
    defined = np.isfinite(layers["VALUE"][0])
    sample = KernelSample(space, entries["pixel"], entries["offset"], entries["weight"], defined)
    is_round, per_area = method.properties.rotation_invariant, space.shown**-space.dim
    broad, close = np.nan_to_num(layers["DENSITY"]), np.nan_to_num(layers["CLOSE"])
    edges = sample.ring_edges()
    k_rho, k_rho_err = sample.rings(edges)
    middle = probes[np.argmin(norms(probes - probes.mean(axis=0)))]
    turn = _to_grid_axes(middle, mapper, grid)
    major, minor, angle = beam.ellipse(turn @ sample.second_moments @ turn.T, on_sky=space.spherical)
    shift = turn @ np.einsum("i,ij->j", sample.weights, sample.offsets) / sample.weights.sum()
    is_steady = (
        everywhere
        and method.properties.exact
        and method.properties.bounded
        and not estimator.cards.get("KERNCOND")
    )
    ell, b_ell, psf, noise_r, correlation = None, None, None, np.zeros(0), np.zeros(0)
    if grid is not None:
        noise_r = np.linspace(0, min(5 * sample.radius_holding(0.6), 2 * sample.farthest), SEPARATIONS + 1)
        correlation = _noise_correlation(
            mapper, estimator, probes[defined][spread(defined.sum(), min(most // 24 + 1, 1000))], noise_r
        )
        if space.spherical:
            ell, b_ell = beam.transfer_function(
                sample, 3 * grid.nside - 1 if isinstance(grid, HealpixGrid) else None
            )
        if isinstance(grid, WCSGrid):
            psf = beam.psf_image(
                sample, _pixel_axes(grid, middle, mapper), grid.shape, is_round=is_round and everywhere
            )
    kernel = Kernel(
        n_eff=measure_n_eff(sample, broad, close, is_round=is_round),
        p0=sample.p0,
        density=(survey.density if everywhere else float(close.mean())) * per_area,
        fwhm=shown_length(sample.fwhm(float(close.mean()) / (1 - sample.p0) if is_steady else None), space),
        rms=shown_length(float(np.sqrt(np.trace(sample.second_moments))), space),
        poisson_rms=shown_length(mapper.theory.rms, space),
        major=shown_length(major, space),
        minor=shown_length(minor, space),
        position_angle=angle,
        shift=shown_length(shift, space),
        r_min=shown_length(edges[:-1], space),
        r_max=shown_length(edges[1:], space),
        k_rho=k_rho * per_area,
        k_rho_err=k_rho_err * per_area,
        poisson=mapper.theory.in_rings(edges) * per_area,
        psf=psf,
        ell=ell,
        b_ell=b_ell,
        noise_r=shown_length(noise_r, space),
        noise_correlation=correlation,
        conditional="KERNCOND" in estimator.cards,
    )
    return Companion(kernel, layers["TSIGMA"][:, defined].mean(axis=1))


def _to_grid_axes(position: Array, mapper: Mapper, grid: Grid | None) -> Array:
    """The rotation from the catalogue's (east, north) to the grid's."""
    if grid is None or not mapper.space.spherical:
        return np.eye(mapper.space.dim)
    ahead = mapper.space.moved(position, 1e-6 * np.eye(2))
    moved = Transformer(mapper.frame, grid.frame)(np.vstack([position, ahead]))
    return np.stack(east_north(moved[0])) @ (moved[1:] - moved[0]).T / 1e-6


def _pixel_axes(grid: WCSGrid, position: Array, mapper: Mapper) -> Array:
    """At the image's centre, or in the field if the centre is off the sky."""
    axes = grid.local_axes((np.array(grid.shape[::-1], float)[None] - 1) / 2, mapper.frame)[0]
    if np.isfinite(axes).all():
        return axes
    return grid.local_axes(
        grid.pixel_coordinates(Transformer(mapper.frame, grid.frame)(position[None])), mapper.frame
    )[0]


def _noise_correlation(mapper: Mapper, estimator: Estimator, starts: Array, separations: Array) -> Array:
    """The mean correlation between each start and positions at those distances, along a random direction."""
    space, count = mapper.space, len(starts)
    directions = np.random.default_rng(mapper.survey.seed).normal(size=(count, 1, space.dim))
    positions = space.moved(starts[:, None], directions / norms(directions)[..., None] * separations[:, None])
    _, entries = mapper.at(mapper.job(estimator, entries=True), positions.reshape(-1, starts.shape[1]))
    start, step = np.divmod(entries["pixel"], len(separations))
    noise = entries["noise"] if np.abs(entries["noise"]).sum() > 0 else entries["weight"]
    keys = entries["row"] * count + start
    order = np.argsort(keys[step == 0])
    first_keys, first_noise = keys[step == 0][order], noise[step == 0][order]
    match = np.minimum(np.searchsorted(first_keys, keys), len(first_keys) - 1)
    covariance, variance = (
        np.bincount(entries["pixel"], products, positions[..., 0].size).reshape(count, -1)
        for products in (noise * first_noise[match] * (first_keys[match] == keys), noise**2)
    )
    correlations = ratio(covariance, np.sqrt(variance * variance[:, :1]), 0.0)
    return ratio(correlations.sum(axis=0), (variance * variance[:, :1] > 0).sum(axis=0))
