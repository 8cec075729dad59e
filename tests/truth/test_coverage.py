"""Each number that a map command prints with an error or a chance, over many draws of one rough sky.

Where a method's kernel has no closed form, the truth is the mean of the draws: that is what the kernel is defined by
(Lombardi 2002, eq. 14).
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from helpers import METHODS, every_method, falls_short, sky_grid
from scipy.stats import kstest
from truth import skies

import skysmooth as ss

pytestmark = pytest.mark.slow

FLAT = skies.ROUGH.but(size=0.5, resolution=128)
SURVEYS = {"flat": FLAT, "patches": FLAT.but(patches=True), "curved": skies.CURVED.but(resolution=128)}
COUNT, DRAWS = 3000, 16
QUICK = ("gaussian", "tophat", "epanechnikov", "idw-radius", "fixed", "knn", "nearest", "delaunay", "natural")
everywhere = pytest.mark.parametrize("where", ["flat", "curved", pytest.param("patches", marks=pytest.mark.long)])


def spacing(where):
    """Between sources, in degrees."""
    return (SURVEYS[where].size or 203.1) / COUNT**0.5


def window(where):
    return ss.Gaussian(f"{4 * spacing(where)}deg")


@cache
def grid(where):
    return ss.HealpixGrid(8, frame="icrs") if where == "curved" else sky_grid(*FLAT.center, 1 / 60, (28, 28))


@cache
def drawn(make_sky, where, draw, **options):
    return make_sky(0, draw, survey=SURVEYS[where], count=COUNT, **options)


def lenses(where, draw, **options):
    return drawn(skies.lenses, where, draw, **({"halos": (), "field": 0.1} if where == "curved" else {}) | options)


def misses(values, truth=None):
    """Of a (draws, numbers) array."""
    values = np.array(values)
    return values - truth if truth is not None else (values - values.mean(axis=0)) / np.sqrt(1 - 1 / len(values))


def assert_covered(missed, errors):
    """Each number's stated variance is on average its true one, and its bars hold about a Gaussian's 68% and 95%.

    An error that is measured on a few sources is itself uncertain, so the tails are those of Student's t: with four
    degrees of freedom, 63% and 88%.
    """
    missed, errors = np.abs(missed), np.array(errors)
    scale = np.sqrt(np.mean(np.sum(missed**2, axis=0) / np.sum(errors**2, axis=0)))
    one, two = (np.mean(missed <= times * errors) for times in (1, 2))
    assert scale == pytest.approx(1, abs=0.2) and 0.55 < one < 0.8 and two > 0.84, (scale, one, two)


def assert_pixels_hold(maps, truth=None):
    """Apart for the fifth of the pixels with the strongest signal, where most of the error is from sampling."""
    values, errors = (np.array([getattr(sky, name) for sky in maps]) for name in ("data", "total_error"))
    missed, level = misses(values, truth), np.abs(values.mean(axis=0))
    known = np.isfinite(missed).all(axis=0) & errors.any(axis=0)  # a plain sum over a hole is always 0 ± 0
    assert known.mean() > 0.3
    strong = level > np.quantile(level[known], 0.8)
    for pixels in (known & ~strong, known & strong):
        assert_covered(missed[:, pixels], errors[:, pixels])


def regions(maps, count=8):
    """Runs of pixels that every draw defines."""
    defined = np.all([np.isfinite(sky.data.reshape(-1, sky.grid.size)[0]) for sky in maps], axis=0)
    route = maps[0].grid.route
    runs = np.array_split(route[route >= 0][defined[route[route >= 0]]], count)
    return [np.isin(np.arange(defined.size), run).reshape(maps[0].grid.shape) for run in runs]


def assert_regions_hold(maps, measure=ss.region_mean):
    parts = regions(maps)
    found = np.array([[tuple(measure(sky, part)) for part in parts] for sky in maps])
    assert_covered(misses(found[..., 0]), found[..., 1])


@cache
def scalar_maps(name, where):
    method = window(where) if name == "window" else every_method(spacing(where), "deg")[name]
    if name == "spline-smooth":
        method = replace(method, smoothing=spacing(where) ** 2)
    rows = (drawn(skies.scalar, where, draw).catalog for draw in range(DRAWS))
    return [ss.make_map(own, method, grid(where), kernel=False) for own in rows]


@pytest.mark.parametrize("where", ["flat", pytest.param("curved", marks=pytest.mark.long)])
@pytest.mark.parametrize(
    "name", [own if own in QUICK else pytest.param(own, marks=pytest.mark.long) for own in METHODS]
)
def test_every_method_s_pixels(name, where, request):
    if where == "curved" and name in ("knn", "delaunay", "natural", "kriging-exact"):
        falls_short(request, "in the strongest fifth, the scatter is 1.2 to 1.3 times the error")
    if (name, where) == ("fixed", "curved"):
        falls_short(request, "its 2σ bars hold 83% of the weaker pixels")
    assert_pixels_hold(scalar_maps(name, where))


@everywhere
def test_a_gaussian_s_pixels_hold_the_smoothed_field(where):
    sky = drawn(skies.scalar, where, 0)
    truth = sky.truth.smoothed(4 * spacing(where), sky.density).on(grid(where))
    assert_pixels_hold(scalar_maps("window", where), truth)


@everywhere
@pytest.mark.parametrize("name", ["window", "delaunay"])
def test_a_region_s_sum(name, where, request):
    if (name, where) == ("delaunay", "patches"):
        falls_short(request, "its scatter is 1.22 times its error")
    assert_regions_hold(scalar_maps(name, where), partial(ss.region_sum, times_area=True))


@everywhere
@pytest.mark.parametrize("weight", [None, *(pytest.param(own, marks=pytest.mark.long) for own in ("TRUE", "light"))])
def test_a_density_holds_the_smoothed_rate(weight, where):
    """The weights follow the field, or are lognormal luminosities with a mean of 1."""
    sky, tables = (
        drawn(skies.scalar, where, 0),
        [drawn(skies.scalar, where, draw).table.copy() for draw in range(DRAWS)],
    )
    for draw, table in enumerate(tables):
        table["light"] = np.random.default_rng(draw).lognormal(-0.5, 1, len(table))
    rows = (sky.read(table, weight=weight) for table in tables)
    maps = [ss.density_map(own, window(where), grid(where), mask=sky.mask, kernel=False) for own in rows]
    rate = replace(sky.density, values=sky.density.values * (sky.truth.values if weight == "TRUE" else 1))
    assert_pixels_hold(maps, rate.smoothed(4 * spacing(where), skies.Field(rate.cells, sky.mask[1])).on(grid(where)))
    assert_regions_hold(maps)


@everywhere
def test_the_shear_s_pixels_and_regions(where):
    rows = (lenses(where, draw, shape_noise=0.03).catalog for draw in range(DRAWS))
    maps = [ss.shear_map(own, window(where), grid(where), kernel=False) for own in rows]
    assert_pixels_hold(maps)
    assert_regions_hold(maps)


@pytest.mark.parametrize("where", ["flat", pytest.param("curved", marks=pytest.mark.long)])
@pytest.mark.parametrize("shape_noise", [0.26, pytest.param(0.03, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", ["aperture", "kappa"])
def test_the_mass_s_pixels_and_regions(name, shape_noise, where):
    pixels = ss.HealpixGrid(16, frame="icrs") if where == "curved" else grid(where)
    make = partial(ss.mass_map, method=window(where))
    if name == "aperture":
        make = partial(ss.aperture_mass_map, radius=f"{8 * spacing(where)}deg", mask=lenses(where, 0).mask)
    rows = (lenses(where, draw, shape_noise=shape_noise).catalog for draw in range(DRAWS))
    maps = [make(own, grid=pixels, kernel=False) for own in rows]
    assert_pixels_hold(maps)
    if name == "aperture" or (where, shape_noise) == ("flat", 0.03):  # each region of κ takes as long as a map
        assert_regions_hold(maps)


@pytest.mark.long
def test_the_mass_within_a_radius():
    where = "flat"
    center, radii = [(150.02, -35.03), (149.85, -35.1)], [f"{own * spacing(where)}deg" for own in (4, 10)]
    tables = [
        ss.mass_map(lenses(where, draw).catalog, window(where), center=center, mass_radius=radii, z_lens=0.3,
                    z_source=1.0, pixel="1arcmin", kernel=False).tables["MASS"]
        for draw in range(24)
    ]  # fmt: skip
    masses, errors = ([np.array(own[name]) for own in tables] for name in ("MASS", "MASS_ERR"))
    assert_covered(misses(masses), errors)


@pytest.mark.long
@pytest.mark.parametrize("name", ["aperture", "kappa"])
def test_the_chance_of_the_best_peak_is_that_of_pure_noise(name):
    """CHANCE is uniform if it is right."""
    make = partial(ss.mass_map, method=window("flat"), peak_snr=1)
    if name == "aperture":
        make = partial(ss.aperture_mass_map, radius="5arcmin", peak_snr=1, mask=lenses("flat", 0).mask)
    noise = (skies.lenses(0, draw, survey=FLAT, count=COUNT, halos=(), field=0.0).catalog for draw in range(40))
    chances = np.array([make(own).tables["PEAKS"]["CHANCE"][0] for own in noise])
    assert kstest(chances, "uniform").pvalue > 0.01


ESTIMATORS = {"nicest": {"nicest": True, "slope": skies.COUNT_SLOPE}, "xnicer": {"estimator": "xnicer"}}


@cache
def cloud_maps(name, where):
    """Each draw has its own control, so the zero point's error is tested too."""
    clouds = (drawn(skies.cloud, where, draw, median=0.4) for draw in range(2 * DRAWS))
    options = {"method": window(where), "grid": grid(where), "kernel": False} | ESTIMATORS.get(name, {})
    return [ss.extinction_map(own.catalog, own.control, **options) for own in clouds]


def assert_masses_hold(maps, count, threshold=None):
    """To 2.5 times what so few pulls allow."""
    parts = regions(maps, count)
    found = [[ss.cloud_mass(sky, "400pc", part, threshold=threshold) for part in parts] for sky in maps]
    masses, errors = ([[getattr(own, name).value for own in row] for row in found] for name in ("mass", "error"))
    pulls = misses(masses) / errors
    assert np.sqrt(np.mean(pulls**2)) == pytest.approx(1, abs=2.5 / np.sqrt(2 * pulls.size))


@pytest.mark.parametrize(
    ("name", "where"),
    [
        ("nicer", "flat"),
        pytest.param("nicer", "curved", marks=pytest.mark.long),
        *(pytest.param(name, "flat", marks=pytest.mark.long) for name in ESTIMATORS),
    ],
)
def test_a_cloud_s_pixels_and_mass(name, where):
    assert_pixels_hold(cloud_maps(name, where))
    assert_masses_hold(cloud_maps(name, where), 3)


def test_a_cloud_s_mass_above_a_threshold():
    maps = cloud_maps("nicer", "flat")
    assert_masses_hold(maps, 1, float(np.nanquantile(maps[0].data, 0.8)))
