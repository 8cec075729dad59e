"""Lensing's errors, chances and masses, over many draws of the galaxies on rough skies.

With --long and -s, it prints the rows of the manual's tables.
"""

import warnings

import numpy as np
import pytest
from helpers import sky_grid
from truth import skies

import skysmooth as ss

FIELD = skies.ROUGH.but(size=0.5)
GRID, FWHM = sky_grid(*FIELD.center, 1 / 60, (30, 30)), 3 / 60
LONG = pytest.mark.long


def mapped(name, shapes, grid=GRID, fwhm=FWHM, **options):
    if name == "aperture":
        return ss.aperture_mass_map(shapes, f"{4 * fwhm / 3}deg", grid, **options)
    if name == "shear":
        return ss.shear_map(shapes, ss.Gaussian(f"{fwhm}deg"), grid, **options)
    return ss.mass_map(shapes, ss.Gaussian(f"{fwhm}deg"), grid, inversion=name, **options)


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def pulls(maps):
    data = np.array([sky.data for sky in maps])
    return (data - data.mean(axis=0)) / [sky.total_error for sky in maps] / np.sqrt(1 - 1 / len(maps))


@pytest.mark.parametrize("noise", [0.26, 0.02])
@pytest.mark.parametrize(
    ("name", "survey", "draws"),
    [
        *(pytest.param(name, FIELD, 6, marks=pytest.mark.slow) for name in ("shear", "aperture", "ks")),
        *(pytest.param(name, FIELD, 10, marks=LONG) for name in ("shear", "aperture", "ks", "inpaint", "wiener")),
        *(pytest.param(name, FIELD.but(patches=True), 6, marks=LONG) for name in ("ks", "inpaint")),
        # Its 48 pixels on the clusters share their galaxies, so the rms of six draws scatters by 0.09.
        pytest.param("aperture", FIELD.but(patches=True), 96, marks=LONG),
    ],
    ids=lambda value: f"patches={value.patches}" if isinstance(value, skies.Survey) else None,
)
def test_the_total_error_is_the_scatter_of_the_maps_in_the_field_and_on_the_clusters(name, survey, draws, noise):
    """Low noise leaves the error from where the galaxies happen to lie. With real noise, no map warns."""
    if survey.patches and noise < 0.1:
        warnings.filterwarnings("ignore", "the B mode is not noise")  # edges then make it over half of E
    drawn = [skies.lenses(0, draw, survey=survey, count=6000, shape_noise=noise) for draw in range(draws)]
    found = pulls([mapped(name, sky.read(error=noise)) for sky in drawn])
    truth = drawn[0].truth.smoothed(FWHM).on(GRID)
    on_clusters = rms(found[..., truth > np.nanquantile(truth, 0.93)])
    print(f"{name}, shape noise {noise}: pulls of {rms(found):.2f}, and {on_clusters:.2f} on the clusters")
    assert (rms(found), on_clusters) == pytest.approx((1, 1), abs=0.2)


@pytest.mark.parametrize("noise", [0.26, 0.005])
@pytest.mark.parametrize(
    ("name", "survey"),
    [
        pytest.param("ks", skies.CURVED, marks=pytest.mark.slow),
        pytest.param("ks", skies.CURVED_PATCHES, marks=LONG),
        pytest.param("inpaint", skies.CURVED_PATCHES, marks=LONG),
        pytest.param("wiener", skies.CURVED, marks=LONG),
    ],
    ids=lambda value: f"patches={value.patches}" if isinstance(value, skies.Survey) else None,
)
def test_the_total_error_is_the_scatter_of_the_maps_on_the_sphere(name, survey, noise):
    drawn = [skies.lenses(0, draw, survey=survey, count=8000, halos=(), shape_noise=noise) for draw in range(3)]
    found = pulls([mapped(name, sky.read(error=noise), ss.HealpixGrid(16, frame="icrs"), 11.0) for sky in drawn])
    print(f"{name} on the sphere, shape noise {noise}: pulls of {rms(found):.2f}")
    assert rms(found) == pytest.approx(1, abs=0.2)


@LONG
@pytest.mark.parametrize(
    ("name", "misfit", "peak"), [("ks", 0.26, 0.99), ("inpaint", 0.19, 1.0), ("wiener", 0.24, 1.19)]
)
def test_the_mean_map_misses_the_smoothed_truth_as_the_manual_says(name, misfit, peak):
    """Each draw's noise is also taken off it, so that the noise cancels in the mean."""
    maps = []
    for draw in range(4):
        sky = skies.lenses(0, draw, count=18_000)
        other = sky.table.copy()
        other["e1"], other["e2"] = 2 * other["G1_TRUE"] - other["e1"], 2 * other["G2_TRUE"] - other["e2"]
        maps += [mapped(name, sky.read(table), rotations=2).data for table in (sky.table, other)]
    mean = np.mean(maps, axis=0)
    truth = np.where(np.isfinite(mean), sky.truth.smoothed(FWHM).on(GRID), np.nan)
    truth -= np.nanmean(truth)
    found = np.nanstd(mean - truth) / rms(truth), mean.flat[np.nanargmax(truth)] / np.nanmax(truth)
    single = np.mean([np.nanstd(each - truth) for each in maps]) / rms(truth)
    print(f"{name}: the mean map misses by {found[0]:.2f}, one map by {single:.2f}; the peak holds {found[1]:.2f}")
    assert found == pytest.approx((misfit, peak), abs=0.02)


@pytest.mark.filterwarnings("ignore:the radius")
@pytest.mark.parametrize(
    ("name", "noise", "draws"),
    [
        pytest.param("ks", 0.26, 12, marks=pytest.mark.slow),
        *(pytest.param(name, noise, 24, marks=LONG) for name in ("ks", "inpaint") for noise in (0.26, 0.02)),
    ],
)
def test_a_mass_scatters_by_its_error(name, noise, draws):
    rows = []
    for draw in range(draws):
        sky = skies.lenses(0, draw, count=4000, shape_noise=noise, reduced=True)
        options = {"z_lens": 0.3, "z_source": 1.0, "mass_radius": "3arcmin", "center": sky.centers[0], "rotations": 2}
        made = mapped(name, sky.read(error=noise), reduced_shear=True, zero_outside="10arcmin", **options)
        rows.append(made.tables["MASS"][0])
    mass, error, smoothing, sheet = (
        np.array([row[key] for row in rows]) for key in ("MASS", "MASS_ERR", "SMOOTHING", "SHEET")
    )
    cells = sky.truth.cells
    inside = sky.truth.values[(cells.coords.separation(sky.centers[0]).arcmin < 3).reshape(sky.truth.values.shape)]
    true = inside.mean() * made.fact("SIGCRIT") * np.pi * (1000 * rows[0]["LENGTH"]) ** 2
    print(
        f"{name}, shape noise {noise}: {mass.mean() / true:.2f} ± {error.mean() / true:.2f} of the mass, with pulls of "
        f"{mass.std(ddof=1) / rms(error):.2f}; losses of {smoothing[0]:.2f} and {sheet[0]:.2f} are stated"
    )
    assert mass.std(ddof=1) / rms(error) == pytest.approx(1, abs=2.5 / np.sqrt(2 * draws))


@pytest.mark.parametrize(
    ("name", "draws"),
    [
        pytest.param("ks", 10, marks=pytest.mark.slow),
        *(pytest.param(name, 80, marks=LONG) for name in ("ks", "aperture")),
    ],
)
def test_pure_noise_has_peaks_and_b_modes_no_more_often_than_their_chances_say(name, draws):
    from scipy.stats import binom

    noise = [skies.lenses(0, draw, count=3000, halos=(), field=0.0) for draw in range(draws)]
    maps = [mapped(name, sky.catalog, peak_snr=0) for sky in noise]
    peaks, b_modes = np.array([(sky.tables["PEAKS"]["CHANCE"][0], sky.fact("BMODEP")) for sky in maps]).T
    for chance in (0.5, 0.1, 0.02):
        least, most = binom.interval(0.995, draws, chance)
        print(f"{name}: a chance of {chance} comes {np.mean(peaks < chance):.2f} and {np.mean(b_modes < chance):.2f}")
        assert np.sum(b_modes < chance) <= most  # two tests in one, so it errs on the safe side
        assert least <= np.sum(peaks < chance) <= most
