"""The four questions as commands, on stored maps; their files, their figures, and how they show in a notebook."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from helpers import DATA, on_linux, peak_of
from matplotlib.backends.backend_agg import FigureCanvasAgg
from measured_objects import DISTANCE, GAS_PER_AK, HALO_FIELD
from pytest import approx
from truth.kinds import CASES, SURVEY

import skysmooth as ss

STARS, GALAXIES = DATA / "filament_stars.fits", DATA / "halo_galaxies.fits"
SPINE = [(209.55, -19), (210.45, -19)]


@pytest.fixture(scope="module")
def dust(tmp_path_factory):
    stars, control = ss.read_photometry(STARS), ss.read_photometry(DATA / "control_stars.fits")
    path = tmp_path_factory.mktemp("dust") / "ak.fits"
    ss.extinction_map(stars, control, ss.Gaussian("4arcmin")).write(path)
    return path


@pytest.fixture(scope="module")
def shear(tmp_path_factory):
    path = tmp_path_factory.mktemp("shear") / "shear.fits"
    ss.shear_map(ss.read_shapes(GALAXIES), ss.Gaussian("2.5arcmin")).write(path)
    return path


def test_fit_prints_json_and_writes_the_same_numbers_with_their_units(run, shear):
    line = "fit {} --model nfw --center 150 2 --z-lens 0.3 --redshift z --radii 0.2Mpc 3Mpc --mass-radius 500kpc"
    found = json.loads(run(line + " --json -o fit.ecsv", shear).out)
    assert set(found["parameters"]) == {"m200", "c200"}
    mass = found["parameters"]["m200"]
    assert list(mass) == ["value", "error", "unit"] and mass["unit"] == "solMass"
    assert mass["value"] == approx(8e14, abs=2 * mass["error"])
    assert found["covariance"][0][0] == approx(mass["error"] ** 2) and found["covariance"][0][1] < 0
    assert found["goodness"]["p_value"] > 0.01
    assert tuple(Table.read("fit.ecsv")["NAME", "VALUE", "VALUE_ERR", "UNIT"][0]) == ("m200", *mass.values())
    assert re.search(r"m200 +\(\d\.\d+ ± \d\.\d+\)e1[45] +solMass", run(line + " -o fit.tex", shear).out)
    assert re.search(r"mass\\_500kpc & \$\(.* \\pm .*\) \\times 10\^\{14\}\$", Path("fit.tex").read_text())
    assert "exists" in run(line + " -o fit.tex", shear, status=2).err


def test_the_galaxies_redshifts_give_one_fit_whether_or_not_the_map_used_them(shear):
    weighed = ss.mass_map(ss.read_shapes(GALAXIES, redshift="z"), ss.Gaussian("2.5arcmin"), z_lens=0.3, kernel=False)
    options = {"center": (150, 2), "radii": ("1arcmin", "12arcmin")}
    plain = ss.fit(ss.read_map(shear), "nfw", z_lens=0.3, redshift="z", **options)
    assert ss.fit(weighed, "nfw", **options)["m200"][:2] == approx(plain["m200"][:2], rel=0.01)


def test_cloud_s_masses_are_the_map_s_sums_and_those_of_cloud_mass(run, dust):
    run("cloud {} --distance 414pc --thresholds 0.2 0.5 -o cloud.fits", dust)
    table, bins, sky = Table.read("cloud.fits", 1), Table.read("cloud.fits", "DISTRIBUTION"), ss.read_map(dust)
    pixel = (sky.grid.pixel_size * DISTANCE) ** 2
    for row, other in zip(table, ss.cloud_mass(sky, "414pc", threshold=[0.2, 0.5]), strict=True):
        above = sky.data[sky.data > row["THRESHOLD"]]
        assert (row["MASS"], row["AREA"]) == approx((GAS_PER_AK * pixel * above.sum(), pixel * len(above)), rel=2e-3)
        assert (row["MASS"], row["MASS_ERR"]) == (approx(other.mass.value), approx(other.error.value, rel=0.1))
    assert bins["AREA"].sum() == approx(pixel * (sky.data > bins["FROM"][0]).sum(), rel=1e-3)
    assert (table["MASS"].unit, bins["AREA"].unit) == ("solMass", "pc2")


@pytest.mark.slow
def test_cloud_fits_the_distance_from_a_stored_map_s_files_and_warns_of_the_foreground(run, dust):
    line = "cloud {} --thresholds 0.2 --parallax parallax --parallax-error parallax_error --json --plot cloud.png"
    found = json.loads(run(line, dust).out)
    distance, (row,) = found["distance"], found["rows"]
    assert distance["value"] == approx(DISTANCE, abs=2.5 * distance["error"])
    assert row["mass_err"] / row["mass"] > 2 * distance["error"] / distance["value"]
    assert 0.08 < found["foreground_share"] < 0.2


def test_stars_with_shuffled_parallaxes_give_no_distance(rng):
    table = Table.read(STARS)[:3000]
    table["parallax"] = rng.permutation(table["parallax"].value)
    stars = ss.read_catalog(table, "AK_TRUE", 0.1, extra=["parallax", "parallax_error"])
    with pytest.raises(ss.InputError, match="no step"):
        ss.cloud(ss.make_map(stars, kernel=False), parallax="parallax", parallax_error="parallax_error")


def test_a_moved_catalogue_is_given_again_and_a_stack_s_member_is_named(run):
    shutil.copy(STARS, "stars.fits")
    run("map stars.fits --value AK_TRUE --error 0.1 --fwhm 5arcmin --split parallax -9 2 99 -o stack.fits")
    shutil.move("stars.fits", "moved.fits")
    assert "--member" in run("profile stack.fits", status=2).err
    assert "not there" in run("profile stack.fits --member 1", status=2).err
    line = "profile stack.fits --member {} --catalog moved.fits --center 210 -19 --radii 0 2arcmin --bins 1 --json"
    far, near = (json.loads(run(line, member).out)["rows"][0]["value"] for member in (1, 2))
    assert far > 0.6 and near < 0.3


@pytest.mark.slow
def test_a_small_memory_gives_the_same_profile_in_tiles_and_refuses_a_fit(run, dust):
    line = "profile {} --center 210 -19 --bins 3 --json"
    whole, tiled = (json.loads(run(line + more, dust).out)["covariance"] for more in ("", " --memory 2MB"))
    assert np.array(tiled) == approx(np.array(whole), rel=1e-6)
    assert "Allow more memory" in run("fit {} --model gaussian --memory 2MB", dust, status=2).err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("which", "question", "options"),
    [
        ("dust", ss.fit, {"model": "filament", "line": SPINE, "radii": (0, "10arcmin")}),
        ("dust", ss.peaks, {"distance": "414pc"}),
        ("dust", ss.cloud, {"distance": "414pc"}),
        ("dust", ss.profile, {"line": SPINE, "across": True, "distance": "414pc"}),
        ("shear", ss.fit, {"model": "sis"}),
        ("shear", ss.profile, {"z_lens": 0.3, "z_source": 1.0}),
        ("shear", ss.peaks, {}),
    ],
    ids=lambda own: getattr(own, "__name__", own if isinstance(own, str) else ""),
)
def test_an_answer_has_a_figure_that_is_not_cut_off(which, question, options, request, tmp_path):
    found = question(ss.read_map(request.getfixturevalue(which)), **options)
    figure = found.plot(tmp_path / "figure.png")
    drawn = figure.get_tightbbox(FigureCanvasAgg(figure).get_renderer())
    assert figure.bbox_inches.contains(*drawn.min) and figure.bbox_inches.contains(*drawn.max)


@pytest.mark.slow
def test_a_fit_a_map_and_a_stack_show_their_figures_in_a_notebook_and_leave_none_open(rng):
    from matplotlib import pyplot

    table = Table({"x": rng.random(300), "y": rng.random(300), "<b>": rng.normal(size=300), "z": rng.random(300)})
    points = ss.read_catalog(table, "<b>", 1.0, x="x", y="y", extra="z")
    sky, stack = ss.make_map(points, kernel=False), ss.split_maps(ss.make_map, points, "z", [0, 0.5, 1], kernel=False)
    before = pyplot.get_fignums()
    for shown in (sky, stack, ss.fit(sky, lambda coords, level=1.0: level)):
        assert '<img src="data:image/png;base64,iVBOR' in (page := shown._repr_html_()) and "<b>" not in page
    assert pyplot.get_fignums() == before


@pytest.mark.long
def test_a_posterior_s_errors_are_the_scatter_of_its_draws(tmp_path):
    sampler = ss.Lognormal(realisations=100)
    ss.mass_map(ss.read_shapes(GALAXIES), ss.Gaussian("3arcmin"), inversion=sampler).write(tmp_path / "posterior.fits")
    sky = ss.read_map(tmp_path / "posterior.fits")
    found = ss.profile(sky, center=(150, 2), radii=(0, "6arcmin"), bins=2, of="map")
    radii = sky.grid.coords.separation(HALO_FIELD.middle).arcmin.reshape(sky.grid.shape)
    means = [sky.layers["REALISATIONS"][:, ring].mean(axis=1) for ring in (radii < 3, (radii >= 3) & (radii < 6))]
    assert found.covariance == approx(np.cov(means), rel=1e-3)
    best = ss.peaks(sky).table[0]
    assert [best["LON"], best["LAT"]] == approx([150, 2], abs=3 * best["LON_ERR"])
    plain = ss.peaks(ss.mass_map(ss.read_shapes(GALAXIES), ss.Gaussian("3arcmin"))).table[0]
    assert best["FWHM"] == approx(plain["FWHM"], abs=2 * best["FWHM_ERR"])
    where = {"center": (150, 2), "radii": ("1arcmin", "10arcmin")}
    ours, usual = (ss.fit(own, "sis", **where) for own in (sky, ss.shear_map(ss.read_shapes(GALAXIES))))
    assert ours["theta_e"][:2] == approx(usual["theta_e"][:2], rel=1e-3)


@pytest.mark.long
@on_linux
def test_a_catalogue_that_does_not_fit_in_a_gigabyte_is_measured_within_it(run, rng, tmp_path):
    x, y = rng.uniform(-3, 3, (2, 1_500_000))
    Table({"ra": 40 + x, "dec": y, "v": rng.normal(np.exp(-20 * (x**2 + y**2)), 0.5)}).write("many.fits")
    run("map many.fits --value v --error 0.5 --fwhm 3arcmin -o map.fits")
    for line in ("peaks map.fits --snr 5", "profile map.fits", "cloud map.fits --region 40 0 1deg"):
        assert peak_of(f"{line} --memory 1GB", tmp_path) < 1e9
    assert "Allow more memory" in run("cloud map.fits --thresholds -0.1 0 0.1 --memory 1GB", status=2).err
    assert "Allow more memory" in run("fit map.fits --model gaussian --memory 1GB", status=2).err
    Table.read("many.fits")[:850_000].write("fewer.fits")  # about the most that a fit takes
    run("map fewer.fits --value v --error 0.5 --fwhm 3arcmin -o fewer_map.fits")
    assert peak_of("fit fewer_map.fits --model gaussian --memory 1GB", tmp_path) < 1e9


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_every_kind_of_map_has_peaks_and_a_profile_with_the_errors_of_its_regions(name):
    sky = CASES[name].make(kernel=True)
    found = ss.profile(sky, center=SURVEY.middle, radii=(0, "5arcmin"), bins=1, of="map").table[0]
    mean, error = ss.region_mean(sky, ss.Circle(SURVEY.middle, "5arcmin"))
    assert (found["VALUE"], found["VALUE_ERR"]) == approx((mean, np.hypot(error, sky.fact("ZPERROR", 0))), rel=1e-3)
    best = ss.peaks(sky).table[0]
    assert best["VALUE"] > best["BACKGROUND"] and 0 <= best["CHANCE"] < 0.5
