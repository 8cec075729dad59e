"""`--estimator posterior` against clouds whose dust is known, and on Orion A. With -s these print their figures."""

from functools import cache
from itertools import pairwise

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table, vstack
from helpers import falls_short
from truth import skies

import skysmooth as ss
from skysmooth.extinction.colors.completeness import DimmedField

pytestmark = pytest.mark.filterwarnings("ignore:the most crowded place", "ignore:one star rules")
FWHM = 3 / 60
DENSITY = 6420  # 2MASS's stars per deg² beside Orion
SMALL, LARGE = (skies.Survey(size, (211.0, -19.0), "galactic", resolution=int(240 * size)) for size in (0.8, 2.0))
OTHERS = {"nicer": {}, "likelihood": {}, "xnicer": {"nicest": True}}


@cache
def model():
    return ss.fit_control(skies.cloud(survey=SMALL, count=4100, foreground=0, control=8000).control)


def mapped(stars, control=None, estimator="posterior", grid=None, **options):
    control = control or model()
    return ss.extinction_map(stars, control, ss.Gaussian("3arcmin"), grid, estimator=estimator, threads=1, **options)


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


class Score:
    """Of maps of several skies together, against the truth under the window.

    `dense` is where the truth is above 1 mag, and `high` where the map is. Only the second has a pull of 1 if the
    posterior is right: the first picks the pixels whose dust happened to be missed.
    """

    def __init__(self, name, pairs):
        planes = [(sky.data, sky.total_error, truth.smoothed(FWHM).on(sky.grid)) for sky, truth in pairs]
        planes = np.concatenate([np.reshape(own, (3, -1)) for own in planes], axis=1)
        found, error, true = planes[:, np.isfinite(planes).all(axis=0)]
        pulls, dense = (found - true) / error, true > 1
        self.error, self.mass, self.pull = rms(found - true), found.sum() / true.sum(), rms(pulls)
        self.dense_pull, self.dense_mass = rms(pulls[dense]), found[dense].sum() / true[dense].sum()
        self.high_pull = rms(pulls[found > 1])
        print(name, {key: round(float(value), 3) for key, value in vars(self).items()})


def turbulent(survey, seed, foreground):
    return skies.cloud(seed, survey=survey, count=DENSITY * survey.size**2, foreground=foreground, control=100)


@pytest.mark.slow
def test_a_small_turbulent_cloud_is_mapped_better_than_by_an_average_and_with_honest_errors():
    cloud = turbulent(SMALL, 1, 0.05)
    sky = mapped(cloud.catalog, draws=160)
    found = Score("posterior", [(sky, cloud.truth)])
    other = Score("xnicer", [(mapped(cloud.catalog, None, "xnicer", nicest=True), cloud.truth)])
    assert found.error < other.error and 0.8 < found.pull < 1.25  # on so small a field, one core rules the rms
    assert found.mass == pytest.approx(1, abs=0.04)
    assert sky.fact("FORESHAR") == pytest.approx(0.05, abs=3 * sky.fact("FOREERR")) and sky.fact("FOREERR") < 0.015


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the sampler has not converged")
def test_a_clear_field_has_no_mass():
    sky = mapped(skies.cloud(survey=SMALL.but(size=0.6), count=2300, foreground=0, median=0).catalog, draws=100)
    found = ss.region_mean(sky)
    print(found, np.nanstd(sky.data), np.nanmedian(sky.total_error), sky.notes)
    assert abs(found.value) < 3 * np.hypot(found.error, sky.fact("ZPERROR")) and np.nanstd(sky.data) < 0.01


@pytest.fixture(scope="module")
def clear_halves(real_data):
    """Half of 2MASS's clear field as a control, and the other half's stars."""
    table = Table.read(real_data / "extinction/CF_2mass.fits")
    is_control = np.random.default_rng(0).random(len(table)) < 0.5
    control, others = (ss.read_photometry(table[chosen]) for chosen in (is_control, ~is_control))
    return ss.fit_control(control), ss.fit_control(control, estimator="nicer"), others


def real_stars_behind(truth, clear, foreground, rng):
    coords = LARGE.positions(DENSITY * LARGE.size**2, 0, rng)
    field = DimmedField(clear.magnitudes, clear.errors, rng.integers(len(clear), size=len(coords)))
    dust = truth.at(coords) * (rng.random(len(coords)) >= foreground)
    kept, magnitudes, errors = field.behind(dust[:, None] * skies.LAW)
    table = Table({"GLON": coords.l.deg[kept], "GLAT": coords.b.deg[kept]})
    for band, own, error in zip("JHK", magnitudes.T, errors.T, strict=True):
        table[f"{band}mag"], table[f"e_{band}mag"] = own, error
    return ss.read_photometry(table)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::skysmooth.SkysmoothWarning")  # the control has half of the stars' density
@pytest.mark.parametrize("foreground", [0.0, 0.05])
def test_real_stars_behind_turbulent_clouds_give_the_dust_and_its_error(foreground, clear_halves, request):
    mixture, plain, clear = clear_halves
    truths = [turbulent(LARGE, seed, 0).truth for seed in range(2)]
    fields = [real_stars_behind(own, clear, foreground, np.random.default_rng(n)) for n, own in enumerate(truths)]

    def maps_by(name, **options):
        return [mapped(stars, plain if name == "nicer" else mixture, name, **options) for stars in fields]

    best = min(Score(name, zip(maps_by(name, **own), truths, strict=True)).error for name, own in OTHERS.items())
    maps = maps_by("posterior", draws=240, realisations=120)
    found = Score("posterior", zip(maps, truths, strict=True))
    planes = [(sky.layers["REALISATIONS"].reshape(120, -1), sky.data.ravel(), sky.uncert.ravel()) for sky in maps]
    assert found.error < 0.75 * best and found.mass == pytest.approx(1, abs=0.04)
    assert 0.8 < found.pull < 1.25 and 0.8 < found.high_pull < 1.25
    # What a flawless posterior would give for `dense`: its own draws, each taken as the truth.
    draws, mean, error = (np.concatenate(own, axis=-1) for own in zip(*planes, strict=True))
    print(flawless := rms(((mean - draws) / error)[draws > 1]))
    if not foreground:
        falls_short(request, "in dense gas it is off by 1.30 times what a flawless posterior would be")
    assert 0.8 < found.dense_pull / flawless < 1.25


def filament(survey):
    """A winding ridge with a Plummer profile, 2′ wide at half height, and beads along it. Its tail is a power law."""
    x, y = (60 * survey.size * own / np.ptp(own) for own in survey.cells.layout)
    crest = 2.0 * (1 + 0.5 * np.sin(x / 2.5))
    dust = crest / (1 + (y - 6 * np.sin(x / 9)) ** 2) ** 0.75
    return skies.Field(survey.cells, dust + skies._lognormal(survey.cells, 0, 0.1, 0.4, -2.8).values)


def stars_behind(truth, survey, seed):
    rng = np.random.default_rng(seed)
    coords = survey.positions(DENSITY * survey.size**2 / skies._SEEN, 0, rng)
    return skies._stars(survey, coords, truth.at, 0.02, rng)


@pytest.mark.long
def test_the_prior_lowers_a_filament_s_crest_and_still_does_better_than_an_average():
    truth = filament(SMALL)
    fields = [ss.read_photometry(stars_behind(truth, SMALL, seed)) for seed in range(4)]
    found = Score("posterior", [(mapped(stars, draws=160), truth) for stars in fields])
    other = Score("xnicer", [(mapped(stars, None, "xnicer", nicest=True), truth) for stars in fields])
    assert found.error < 0.75 * other.error and 0.8 < found.pull < 1.25
    assert 0.85 < found.dense_mass < 1 and found.dense_pull < 2  # the cost that the manual states


@pytest.mark.slow
def test_an_embedded_cluster_does_not_pass_for_a_hole():
    survey, rng = SMALL.but(size=0.6, resolution=144), np.random.default_rng(0)
    radii = survey.cells.coords.separation(survey.middle).arcmin.reshape(144, 144)
    core = 1.5 * np.exp(-(radii**2) / 72)
    truth = skies.Field(survey.cells, (0.15 + core) * skies._lognormal(survey.cells, 0, 1.0, 0.3, -2.8).values)
    places = survey.middle.spherical_offsets_by(*rng.normal(0, 1.5, (2, 300)) * u.arcmin)
    members = skies._stars(survey, places, lambda at: truth.at(at) * rng.uniform(0, 0.6, len(at)), 0, rng)
    stars = ss.read_photometry(vstack([stars_behind(truth, survey, 0), members]))
    sky, average = mapped(stars, draws=160), mapped(stars, None, "xnicer")
    inside = sky.grid.coords.separation(survey.middle).arcmin.reshape(sky.grid.shape) < 2.5
    true, found = truth.smoothed(FWHM).on(sky.grid)[inside].mean(), ss.region_mean(sky, inside)
    print(true, found, average.data[inside].mean())
    assert average.data[inside].mean() < 0.4 * true and sky.layers["MEMBERS"][inside].all()
    assert found.value == pytest.approx(true, abs=2 * found.error) and found.error < 0.3 * true


@pytest.mark.long
def test_orion_a_s_halves_agree_within_their_errors(real_data):
    table, control = (Table.read(real_data / f"extinction/{name}_2mass.fits") for name in ("Orion_A", "CF"))
    control, side = ss.fit_control(ss.read_photometry(control)), np.random.default_rng(0).random(len(table)) < 0.5
    first = mapped(ss.read_photometry(table[side]), control, draws=240)
    second = mapped(ss.read_photometry(table[~side]), control, grid=first.grid, draws=240)
    pulls, level = (first.data - second.data) / np.hypot(first.uncert, second.uncert), (first.data + second.data) / 2
    found = [rms(pulls[(level > low) & (level <= high)]) for low, high in pairwise([-1, 0.2, 0.5, 1, 2, 99])]
    print(rms(pulls), found)
    # Both halves miss the same small structure, so their difference can well be less than their errors.
    assert rms(pulls) < 1 and min(found) > 0.5 and max(found) < 1.25
