"""What no error bar covers: each fault is found where it is, and not on a sound sky."""

import json

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import vstack
from helpers import DATA
from truth import skies
from truth.cloud_trials import unwarned

import skysmooth as ss
from skysmooth.extinction import checks
from skysmooth.extinction.bias import STARS, bias

WINDOW = ss.Gaussian("4arcmin")
QUICK = {"pixel": "2arcmin", "kernel": False}


@pytest.fixture(scope="module")
def cloud():
    return skies.cloud(median=0.35, foreground=0)


def mapped(stars, control, **options):
    return ss.extinction_map(stars, control, WINDOW, **QUICK | options)


def at(sky, layer, place):
    x, y = np.rint(sky.grid.wcs.world_to_pixel(place)).astype(int)
    return layer[y, x]


@pytest.mark.parametrize("options", [{}, {"nicest": True}, {"quantity": "NH"}], ids=str)
def test_a_rough_sky_with_no_fault_gets_no_warning_and_passes(options):
    rough = skies.cloud(survey=skies.ROUGH, foreground=0)
    sky = mapped(rough.catalog, rough.control, **options)
    findings = [finding for check in sky.kind.checks if check is not bias for finding in check(sky, rough.catalog)]
    assert {finding.name for finding in findings} >= {"zero point", "selection", "crowding", "lone stars"}
    assert [finding.text for finding in findings if not finding.passed] == []


def test_the_stars_that_dust_hides_are_expected():
    """The cloud is smooth, so that the map is not too low."""
    dusty = skies.cloud(median=0, count=1, foreground=0, control=6000)
    rng, survey = np.random.default_rng(1), dusty.survey
    table = skies._stars(survey, survey.positions(30_000, 0, rng), lambda at: 2 * (at.dec.deg + 35.51), 0, rng)
    sky = mapped(dusty.read(table), dusty.control)
    thin, dense = (sky.data < 0.4) & (sky.data > 0.1), (sky.data > 1.5) & (sky.data < 1.9)
    assert sky.layers["NSTARS"][dense].mean() < 0.5 * sky.layers["NSTARS"][thin].mean()
    assert [sky.layers["CROWDING"][own].mean() for own in (thin, dense)] == pytest.approx([1, 1], abs=0.12)


def test_an_embedded_cluster_is_found_where_it_is(cloud, rng):
    members, middle = cloud.control_table[:400].copy(), cloud.survey.middle
    members["ra"], members["dec"] = rng.normal([[150], [-35]], 0.015, (2, 400))
    with pytest.warns(ss.SkysmoothWarning, match="the most crowded place") as caught:
        sky = mapped(cloud.read(vstack([cloud.table, members])), cloud.control)
    assert SkyCoord(*sky.fact("CROWDAT").split()[:2], unit="deg").separation(middle).arcmin < 4
    assert at(sky, sky.layers["CROWDING"], middle) > 3
    assert 150 < sky.fact("NCROWDED") < 500
    assert "--foreground-distance" in str(caught[0].message)


def test_one_very_red_star_is_flagged_and_its_pixel_s_error_covers_the_truth(cloud):
    table = cloud.table.copy()
    row = np.argmin(cloud.coords.separation(cloud.survey.middle))
    for band, magnitude in zip("JHK", np.array([9.6, 9.15, 9]) + 6 * skies.LAW - 6, strict=True):
        table[f"{band}mag"][row], table[f"e_{band}mag"][row] = magnitude, 0.03
    with pytest.warns(ss.SkysmoothWarning) as caught:
        sky = mapped(cloud.read(table), cloud.control, nicest=True, slope=0.5)
    assert any("one star rules" in str(own.message) for own in caught)
    value, noise, error, flag = (
        at(sky, layer, cloud.coords[row]) for layer in (sky.data, sky.uncert, sky.total_error, sky.layers["LONE"])
    )
    assert flag == 1
    assert 5 * noise < value - table["TRUE"][row] < 3 * error


@pytest.mark.parametrize(
    ("cut", "control_cut", "message"),
    [("Kmag < 14", None, "only the cloud's stars"), (None, "e_Jmag < 0.1", "only the control's stars")],
)
def test_a_cut_of_one_field_alone_gets_a_warning(cut, control_cut, message, cloud):
    stars, control = cloud.read(where=cut), cloud.read(cloud.control_table, where=control_cut)
    with pytest.warns(ss.SkysmoothWarning, match=message):
        sky = mapped(stars, control)
    assert not next(checks.selection(sky, stars)).passed


def test_a_table_that_came_cut_gets_a_warning_and_like_cuts_get_none(cloud):
    with pytest.warns(ss.SkysmoothWarning, match="mag less deep"):
        mapped(cloud.read(cloud.table[cloud.table["Kmag"] < 14]), cloud.control)
    mapped(cloud.read(where="Kmag < 14"), cloud.read(cloud.control_table, where="Kmag < 14"))
    mapped(cloud.read(where="ra > 150"), cloud.control)


@pytest.mark.slow
def test_the_foreground_is_cut_from_the_control_too(run):
    """Near stars are M dwarfs, and redder than the rest."""
    clear = skies.cloud(median=0, count=20_000, foreground=0.06)
    for name, table in (("stars", clear.table.copy()), ("control", clear.control_table.copy())):
        table["Jmag"] += 0.5 * table["FOREGROUND"]
        table["Hmag"] += 0.2 * table["FOREGROUND"]
        table.write(f"{name}.fits")
    table.remove_column("parallax")
    table.write("bare.fits")
    line = "extinction stars.fits --fwhm 10arcmin --no-kernel --parallax parallax --foreground-distance 400pc "
    assert "foreground is cut" not in run(line + "--control control.fits -o both.fits").err
    assert "foreground is cut" in run(line + "--control bare.fits -o one.fits").err
    both, one = (ss.read_map(f"{name}.fits") for name in ("both", "one"))
    assert abs(np.nanmean(both.data)) < 3 * np.sqrt(2) * both.header["ZPERROR"] < 0.006
    assert np.nanmean(one.data) < -0.012


def test_stars_in_front_are_weighed_where_the_cloud_is_dense():
    for share in (0, 0.04):
        dusty = skies.cloud(median=1.4, width=0.2, count=10_000, foreground=share, control=3000)
        with unwarned():
            (found,) = checks.foreground(mapped(dusty.catalog, dusty.control), dusty.catalog)
        each = ss.nicer(dusty.catalog, dusty.control)
        true = np.average(dusty.table["FOREGROUND"][each.rows], weights=each.errors**-2)
        assert found.numbers["share"] == pytest.approx(true, abs=0.05)
        assert found.passed == (share == 0)


def test_a_law_that_misses_the_data_gets_a_warning_and_fails_the_check():
    dusty = skies.cloud(median=0.5, count=12_000, control=2000)
    assert next(checks.law(mapped(dusty.catalog, dusty.control), dusty.catalog)).passed
    with pytest.warns(ss.SkysmoothWarning, match="the law misses the data"):
        (found,) = checks.law(mapped(dusty.catalog, dusty.control, law="wang2019"), dusty.catalog)
    assert not found.passed
    assert found.numbers["ratio"] == pytest.approx(0.95 / 0.55, abs=3 * found.numbers["error"])


def test_a_control_that_is_redder_than_the_cloud_gets_a_warning(cloud):
    with pytest.warns(ss.SkysmoothWarning, match="far below zero"):
        mapped(cloud.control, ss.IntrinsicColors([0.75, 0.3], [0.15, 0.1]))


@pytest.mark.slow
@pytest.mark.parametrize("options", ["", "--estimator xnicer --nicest"])
def test_check_tells_the_share_of_the_mass_that_a_stored_map_holds(options, run):
    """The share is an expected one. That of a single draw of the stars scatters by 0.02."""
    shares, survey = [], skies.Survey(size=1.5, resolution=384)
    for draw in range(4):
        dusty = skies.cloud(0, draw, survey=survey, count=13_500, foreground=0, median=0.3)
        dusty.table.write(f"stars{draw}.fits")
        dusty.control_table.write(f"clear{draw}.fits")
        files = f"stars{draw}.fits --control clear{draw}.fits -o {draw}.fits"
        run(f"extinction {files} --fwhm 3arcmin --no-kernel {options}")
        sky = ss.read_map(f"{draw}.fits")
        true = dusty.truth.smoothed(3 / 60).on(sky.grid)
        counted = (sky.data > 0.15) & np.isfinite(true)
        shares.append(sky.data[counted].sum() / true[counted].sum())
    found = json.loads(json.dumps(ss.check(ss.read_map("0.fits"), splits=1).summary()))["findings"]["bias"]
    assert found["numbers"]["mass_share"] == pytest.approx(np.mean(shares), abs=0.05)
    assert found["passed"] == bool(options)
    assert ("--nicest" in found["text"]) != bool(options)


@pytest.mark.slow
def test_the_bias_does_not_hang_on_the_last_bit_of_the_stars_density(monkeypatch, run):
    """Processors differ in that bit."""
    run("extinction {} --control {} --fwhm 3arcmin -o map.fits", DATA / "cloud_stars.fits", DATA / "control_stars.fits")
    near = 2e7 + np.spacing(2e7) * np.arange(50)
    counts, found = near * np.sqrt(STARS / near) ** 2, []
    assert counts.min() < STARS <= counts.max()
    for density in near[[counts.argmin(), counts.argmax()]]:
        monkeypatch.setattr("skysmooth.extinction.bias._clear_density", lambda *_, own=density: own)
        found.append(ss.check(ss.read_map("map.fits"), splits=1).summary()["findings"]["bias"]["numbers"])
    assert found[0] == pytest.approx(found[1], rel=1e-9)
