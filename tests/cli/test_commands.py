import json
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import DATA, FWHM, assert_same_map

import skysmooth as ss
from skysmooth.cli.console import running
from skysmooth.interpolators.registry import METHODS
from skysmooth.maps.fits.cards import from_card

STARS, CONTROL, GALAXIES = (DATA / f"{name}.fits" for name in ("cloud_stars", "control_stars", "cluster_galaxies"))


@pytest.fixture
def small(run, rng):
    table = Table(
        {
            "ra": rng.uniform(10, 11, 400),
            "dec": rng.uniform(0, 1, 400),
            "a": rng.normal(size=400),
            "b": rng.normal(size=400),
        }
    )
    table["err"], table["w"] = rng.uniform(1, 2, 400), rng.uniform(-1, 1, 400)
    table.write("small.csv")
    return table


@pytest.mark.slow
def test_the_demo_recovers_its_cloud_and_its_cluster(run):
    assert "out/mass.png" in run("demo out").out
    stars, sky = Table.read("out/cloud_stars.fits"), ss.read_map("out/extinction.fits")
    truth = ss.make_map(ss.read_catalog(stars, "AK_TRUE"), ss.Gaussian("3arcmin"), sky.grid)
    assert np.corrcoef(sky.data.ravel(), truth.data.ravel())[0, 1] > 0.98
    assert ss.read_map("out/mass.fits").tables["PEAKS"]["SNR"][0] > 10
    assert "--overwrite" in run("demo out", status=2).err


def test_a_library_s_deprecations_are_not_shown(capsys):
    class AsInPyparsing(UserWarning, DeprecationWarning):
        pass

    with running(quiet=False):
        warnings.warn("old name", AsInPyparsing, stacklevel=1)
        warnings.warn("odd data", ss.SkysmoothWarning, stacklevel=1)
    assert capsys.readouterr().err == "warning: odd data\n"


def test_a_flag_takes_several_values_only_in_the_commands_where_it_has_them(small, run):
    run("map small.csv --value a b --error err err -o both.fits")
    assert ss.read_map("both.fits").names == ("a", "b")
    assert "stray does not exist" in run("shear small.csv --error err stray", status=2).err


def test_help_imports_no_science():
    code = (
        "import sys, skysmooth.cli as c\ntry: c.main(['map', '--help'])\nfinally: "
        "print('loaded', {'numpy', 'astropy'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, encoding="utf-8", check=True)
    assert "--fwhm" in done.stdout
    assert "loaded set()" in done.stdout


@pytest.mark.slow
def test_the_module_runs_and_a_pipe_gets_only_json(small):
    done = subprocess.run(
        [sys.executable, "-m", "skysmooth", "map", "small.csv", "--value", "a", "--json"],
        capture_output=True,
        encoding="utf-8",
        check=True,
    )
    assert json.loads(done.stdout)["file"] == "small_map.fits"
    assert "Chose gaussian" in done.stderr
    assert "Chose pixels" in done.stderr
    assert "\x1b" not in done.stderr


def test_the_command_is_the_function(small, run):
    assert run("map --value a b small.csv --error err --fwhm 6arcmin --pixel 3arcmin -o map.fits --quiet").out == ""
    expected = ss.make_map(ss.read_catalog(small, ["a", "b"], "err"), ss.Gaussian("6arcmin"), pixel="3arcmin")
    assert_same_map(ss.read_map("map.fits"), expected, 0)


RECIPES = [f"map small.csv --value a --error err --method {name}" for name in METHODS] + [
    (
        "map small.csv --value a b --where 'w > -0.5' --null -99 --fwhm 9arcmin --fwhm-minor 4arcmin "
        "--position-angle=-20deg --nside 512 --seed 3"
    ),
    "map small.csv --value a --x ra --y dec --method kriging --error 0.5 --no-use-errors --at small.csv",
    "map small.csv --value a --fwhm auto --tpoisson --grid-frame galactic --projection CAR",
    "density small.csv --neff 30",
    (
        "extinction {0} --control {1} --nicest --clip 3 --quantity AV --parallax parallax "
        "--foreground-distance 300pc --fwhm 6arcmin"
    ),
    "extinction {0} --intrinsic 0.48 0.19 --intrinsic-scatter 0.16 0.1 --coefficients 2.5 1.55 1 --fwhm 6arcmin",
    "extinction {0} --control-region 210.5 -19.35 8arcmin --fwhm 6arcmin",
    "shear {2} --flip-g1 --m -0.1 --weight none --fwhm 2arcmin",
    (
        "mass {2} --fwhm 2arcmin --rotations 5 --reduced-shear --center 150.015 1.99 --zero-outside "
        "6arcmin --z-lens 0.3 --z-source 1 --mass-radius 500kpc"
    ),
    "aperture {2} --radius 6arcmin --filter schirmer",
]


@pytest.mark.slow
@pytest.mark.parametrize("line", RECIPES)
def test_a_map_s_header_is_enough_to_make_it_again(line, small, run):
    summary = json.loads(run(line + " -o first.fits --json", STARS, CONTROL, GALAXIES).out)
    first = ss.read_map("first.fits")
    assert summary["n_eff"] == pytest.approx(first.kernel.n_eff)
    recipe = from_card(fits.getval("first.fits", "COMMAND"))
    assert recipe == json.loads(run("inspect first.fits --json").out)["command"]
    run(recipe.removeprefix("skysmooth ") + " --like first.fits -o second.fits")
    assert_same_map(ss.read_map("second.fits"), first, 1e-8)


def test_at_keeps_the_rows_of_its_catalogue(small, run):
    Path("places.csv").write_text(
        "l,b\n" + "".join(f"{at.l.deg},{at.b.deg}\n" for at in ss.read_catalog(small).coords[:2].galactic) + "nan,nan\n"
    )
    run("map small.csv --lon ra --lat dec --value a --method nearest --at places.csv -o at.fits")
    np.testing.assert_array_equal(fits.getdata("at.fits", 1)["VALUE"], [*small["a"][:2], np.nan])


def test_inspect_describes_a_catalogue_even_without_positions(run):
    facts = json.loads(run("inspect {} --json", CONTROL).out)
    assert (facts["rows"], facts["lon"], facts["frame"], facts["found"]) == (
        3000,
        "GLON",
        "galactic",
        {"bands": ["Jmag", "Hmag", "Kmag"]},
    )
    assert (facts["area"], facts["density"]) == pytest.approx((0.42, 3000 / 0.42), rel=0.02)
    Path("odd.csv").write_text("p,q\n1,2\n")
    assert "--lon and --lat" in run("inspect odd.csv").out


@pytest.mark.parametrize("method", METHODS)
def test_kernel_answers_for_every_method(method, run):
    facts = json.loads(run(f"kernel --method {method} --samples 4000 --json").out)
    assert np.trapezoid(2 * np.pi * np.multiply(facts["r"], facts["k"]), facts["r"]) == pytest.approx(1, abs=0.04)
    assert {"n_eff", "noise_ratio", "p0", "fwhm"} <= set(facts)


def test_kernel_takes_a_scale_a_density_and_a_dimension(run):
    assert "3.47375" in run(f"kernel --fwhm {FWHM} --density 0.2 --plot kernel.png").out
    assert json.loads(run("kernel --method delaunay --dim 1 --json").out)["n_eff"] == pytest.approx(2.4441685)
    assert json.loads(run("kernel --method tophat --neff 25 --dim 3 --json").out)["n_eff"] == pytest.approx(
        25, rel=0.01
    )


def test_compare_prints_and_saves_its_table(small, run):
    shown = run(
        "compare small.csv --value a --methods gaussian nearest --scales 3arcmin 20arcmin -o "
        "table.ecsv --plot table.png"
    ).out
    assert "Predicts best: gaussian, fwhm 20arcmin" in shown
    assert Table.read("table.ecsv")["method"].tolist() == ["gaussian", "gaussian", "nearest"]


def test_forward_uses_the_map_s_own_weights(run):
    run("extinction {} --control {} --fwhm 4arcmin --quantity AV -o map.fits", STARS, CONTROL)
    run("map {} --value AK_TRUE --fwhm 1arcmin --truncate 8 --pixel 20arcsec -o model.fits", STARS)
    run("forward {} --model model.fits --like map.fits -o seen.fits", STARS)
    in_python = ss.extinction_map(ss.read_photometry(STARS), ss.read_photometry(CONTROL), ss.Gaussian("4arcmin"))
    np.testing.assert_allclose(fits.getdata("seen.fits"), ss.forward(in_python, "model.fits").data, atol=1e-9)


@pytest.mark.parametrize("ending", ["fits", "ecsv", "csv", "vot"])
def test_stars_are_the_input_s_rows_and_their_text_stays_text(ending, run):
    table = Table.read(CONTROL)[:300]
    table["name"], table["id"] = ["=1+1", "Å"] + ["x"] * 298, [f"{i:04}" for i in range(300)]
    table["e_Jmag"][5] = table["e_Hmag"][5] = np.nan
    table.write("input.csv")
    run("extinction input.csv --control {} --stars stars." + ending, CONTROL)
    stars = Table.read(f"stars.{ending}", **{"converters": {"id": str}} if ending == "csv" else {})
    assert stars.colnames == [*table.colnames, "EXTINCTION", "EXTINCTION_ERR"]
    assert np.flatnonzero(np.isnan(np.ma.filled(stars["EXTINCTION"], np.nan))).tolist() == [5]
    assert (stars["id"][7], stars["name"][0], stars["name"][1]) == (
        "0007",
        "'=1+1" if ending == "csv" else "=1+1",
        "\\xc5" if ending == "fits" else "Å",
    )


def test_odd_names_stay_text_in_the_header_the_figure_and_the_terminal(small, run):
    name = "[red]Größe's $\\frac$ <b>"
    small.rename_column("a", name)
    small.write("Ö [x] 'a'.csv")
    shown = run("map {} --value {} -o {} --plot figure.svg", "Ö [x] 'a'.csv", name, "ü.fits").out
    sky = ss.read_map("ü.fits")
    assert name in shown
    assert sky.names == (name,)
    assert "Ö [x] 'a'.csv" in shlex.split(sky.summary()["command"])
    Path("escape.csv").write_text("ra,dec,\x1b[2Jx\n1,1,1\n2,2,2\n")
    assert "\x1b" not in run("inspect escape.csv").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("map smal.csv --value a", "Did you mean 'small.csv'"),
        ("map empty.csv --value a", "empty"),
        ("map header.csv --value a", "no rows"),
        ("map noise.bin --value a", "no format"),
        ("map image.fits --value a", "an image, not a table"),
        ("map small.csv --value er", "Did you mean 'err'"),
        ("map small.csv --value a --weight w", "negative"),
        ("map small.csv --value a --where 'a > 99'", "no usable row"),
        ("map small.csv --value a --fwhm 3", "no unit"),
        ("map small.csv --value a --pixel 0.001arcsec", "would fit"),
        ("map small.csv --value a --nside 100", "power of 2"),
        ("map small.csv --value a --like image.fits", "Euclidean"),
        ("map small.csv --value a --like small.csv", "not FITS"),
        ("map small.csv --value a --method delauny", "Did you mean 'delaunay'"),
        ("map small.csv --value a --method nearest --fwhm 1deg", "has no --fwhm"),
        ("map small.csv --value a --method spline --neighbors 5000", "limit"),
        ("map small.csv --value a --threads 0", "positive"),
        ("map small.csv --value a -o image.fits", "--overwrite"),
        ("map small.csv --value a -o small.csv --overwrite", "never overwritten"),
        ("map small.csv --value a -o nowhere/map.fits", "does not exist"),
        ("map small.csv --value a --plot figure.txt", "figure format"),
        ("map small.csv", "--value"),
        ("extinction small.csv --control small.csv", "--bands"),
        ("extinction {0}", "--control CAT"),
        ("extinction {0} --control {0} --foreground-distance 1kpc", "--parallax"),
        ("mass small.csv", "--g1 and --g2"),
        ("mass {1} --z-lens 1 --z-source 0.5", "z_lens < z_source"),
        ("mass {1} --at small.csv", "list of points"),
        ("plot image.fits", "not written by skysmooth"),
        ("kernel --dim 4", "1, 2 or 3"),
    ],
)
def test_bad_input_exits_with_2_names_the_cause_and_writes_nothing(line, message, small, run, tmp_path):
    Path("empty.csv").touch()
    Path("header.csv").write_text("ra,dec,a\n")
    Path("noise.bin").write_bytes(bytes(range(256)))
    fits.writeto("image.fits", np.ones((3, 3)))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert message in run(line, CONTROL, GALAXIES, status=2).err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
