"""Columns that bring a survey's meaning with them, on simulated tables in each survey's layout."""

import re
import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.table import Column, Table

import skysmooth as ss
from skysmooth.lensing.shape_calibration import failed_fits

COUNT, SHEAR = 2000, 0.04 + 0.02j
MANUAL = (Path(__file__).parents[2] / "docs/surveys.md").read_text(encoding="utf-8")


def paired(values):
    return np.repeat(values, 2)


@pytest.fixture
def sky(rng):
    """Pairs of galaxies at one place with opposite intrinsic shapes, so that the shape noise cancels."""
    ra, dec = (paired(rng.uniform(-0.05, 0.05, COUNT // 2)) for _ in range(2))
    intrinsic = 0.25 * np.exp(2j * np.pi * rng.random(COUNT // 2))
    return 30 + ra, dec, np.c_[intrinsic, -intrinsic].ravel(), paired(rng.uniform(2, 8, COUNT // 2))


def des(sky, rng):
    ra, dec, intrinsic, weight = sky
    is_selected = np.arange(COUNT) < COUNT - 400
    scatter = np.c_[(noise := rng.normal(0, 1.5, COUNT // 2)), -noise].ravel()
    seen = np.where(is_selected, intrinsic + (0.70 + 0.01) * SHEAR.real + (0.72 + 0.01) * SHEAR.imag * 1j, 0.5)
    with h5py.File("DESY3_metacal_v03-004.h5", "w") as file:
        for name, shift in (("unsheared", 0), ("sheared_1p", 0.01), ("sheared_1m", -0.01)):
            columns = {"ra": ra, "dec": dec, "e_1": seen.real + shift, "e_2": seen.imag, "weight": weight}
            for column, values in (columns | {"R11": 0.70 + scatter, "R22": 0.72 - scatter}).items():
                file[f"catalog/{name}/{column}"] = values
    with h5py.File("DESY3_indexcat.h5", "w") as file:
        file["catalog/metacal"] = h5py.ExternalLink("DESY3_metacal_v03-004.h5", "catalog")
        file["catalog/gold/ra"], file["catalog/gold/dec"], file["index/select"] = ra, dec, np.flatnonzero(is_selected)


def kids(sky, rng):
    ra, dec, intrinsic, weight = sky
    redshift = paired(rng.choice(np.float32([0.5, 0.51, 0.7, 0.71]), COUNT // 2))
    seen = intrinsic + np.where((redshift > 0.505) & (redshift < 0.705), (1 - 0.015) * SHEAR + 0.0006j, 0.3)
    columns = {"ALPHA_J2000": ra, "DELTA_J2000": dec, "Z_B": redshift, "THELI_NAME": ["KIDS_30p0_0p0"] * COUNT}
    shapes = {"PSF_e1": ra * 0, "PSF_e2": ra * 0, "e1": seen.real, "e2": seen.imag, "weight": weight}
    Table(columns | shapes).write("KiDS_DR4.1_ugriZYJHKs_SOM_gold_WL_cat.fits")


def hsc_table(sky, rng, prefix="i_hsmshaperegauss", positions=("i_ra", "i_dec"), weight="weight", sign=-1):
    """True distortions, of galaxies sheared by the exact law."""
    ra, dec, _, weights = sky
    size = np.repeat(rng.uniform(0.15, 0.35, COUNT // 8), 8)
    intrinsic = size * np.exp(2j * np.pi * np.arange(COUNT) / 8)  # rings of eight cancel to high order
    m, c = np.repeat(rng.uniform(-0.2, 0, COUNT // 8), 8), 0.003 - 0.002j
    shear = (1 + m) * SHEAR
    shear = shear.real + sign * shear.imag * 1j + c
    sheared = (intrinsic + shear) / (1 + shear.conj() * intrinsic)
    distortion = 2 * sheared / (1 + np.abs(sheared) ** 2)
    derived = {
        weight: np.repeat(weights[::8], 8), "rms_e": 2 * size / (1 + size**2) / np.sqrt(2), "shear_bias_m": m,
        "shear_bias_c1": np.full(COUNT, c.real), "shear_bias_c2": np.full(COUNT, c.imag),
    }  # fmt: skip
    columns = dict(zip(positions, (np.repeat(ra[::8], 8), np.repeat(dec[::8], 8)), strict=True))
    columns |= {f"{prefix}_e1": distortion.real, f"{prefix}_e2": distortion.imag}
    return Table(columns | {f"{prefix}_derived_{name}": values for name, values in derived.items()})


def hsc(sky, rng):
    table = hsc_table(sky, rng)
    table["b_mode_mask"] = np.arange(COUNT) >= 80
    table["i_hsmshaperegauss_e1"][:80] = 0.9
    table.write("hsc_y3.fits")


def cfhtlens(sky, rng):
    ra, dec, intrinsic, weight = sky
    m, c2, mask, kind = (
        paired(rng.choice(among, COUNT // 2)) for among in ([-0.3, 0], [0, 0.004], [0, 1, 2], [0, 0, 1])
    )
    seen = np.where((mask <= 1) & (kind == 0), intrinsic + (1 + m) * SHEAR + c2 * 1j, 0.5)
    columns = {"ALPHA_J2000": ra, "DELTA_J2000": dec, "e1": seen.real, "e2": seen.imag, "weight": weight}
    Table(columns | {"fitclass": kind, "m": m, "c2": c2, "MASK": mask}).write("cfhtlens.tsv", format="ascii.tab")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulate", "file", "tolerance"),
    # HSC's responsivity is of first order in the shear, and leaves terms of order |g|³.
    [(kids, "KiDS_DR4", 1e-6), (hsc, "hsc", abs(SHEAR) ** 3), (cfhtlens, "cfhtlens", 1e-6)],
)
def test_the_manual_s_command_gives_the_true_shear(simulate, file, tolerance, sky, rng, run):
    simulate(sky, rng)
    words = shlex.split(re.search(rf"^skysmooth (shear {file}.*)", MANUAL.replace("\\\n", ""), re.M)[1])
    run(shlex.join(words))
    shear = ss.read_map(words[words.index("-o") + 1]).data
    assert np.isfinite(shear).any()
    assert np.nanmax(np.abs(shear[0] + 1j * shear[1] - SHEAR)) < tolerance


def mean_shear(catalog):
    return complex(*np.average(catalog.values, axis=0, weights=catalog.weights))


def test_hsc_s_first_year_names_and_its_sign_are_kept(sky, rng):
    table = hsc_table(sky, rng, "ishape_hsm_regauss", ("ira", "idec"), "shape_weight", sign=1)
    shapes = ss.read_shapes(table)
    assert abs(mean_shear(shapes) - SHEAR) < abs(SHEAR) ** 3
    assert shapes.origin.options["weight"] == "ishape_hsm_regauss_derived_shape_weight"
    assert any("--flip-g2" in sentence for sentence in ss.read_shapes(hsc_table(sky, rng)).origin.assumptions)


def test_distortions_with_nothing_to_calibrate_them_are_refused():
    table = {"ra": [30.0], "dec": [0.0], "i_hsmShapeRegauss_e1": [0.17], "i_hsmShapeRegauss_e2": [0.0]}
    with pytest.raises(ss.InputError, match="--distortion"):
        ss.read_shapes(table)
    assert ss.read_shapes(table, responsivity=0.85).values.tolist() == [[0.1, 0]]


METACAL = {"ra": [30.0, 30.1], "dec": [0.0, 0.0], "e_1": [0.07] * 2, "e_2": [0.07] * 2, "weight": [1.0, 3.0]}
METACAL |= {"R11": [-0.5, 1.1], "R22": [0.5, 0.5]}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (0.1, 0.14)),
        ({"response": "none"}, (0.07, 0.07)),
        ({"response": 0.35}, (0.2, 0.2)),
        ({"response": "R22", "selection_response": 0.2}, (0.1, 0.1)),
        ({"response": ["R11", "0.6"], "selection_response": [0.3, 0.1]}, (0.07, 0.1)),
        ({"c1": 0.035, "m": 0.25}, (0.04, 0.112)),
    ],
)
def test_the_response_is_a_weighted_mean(options, expected):
    assert ss.read_shapes(METACAL, **options).values == pytest.approx(np.array([expected] * 2))


def test_a_stream_has_the_response_of_the_whole_catalogue(sky, rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    des(sky, rng)
    options = {"hdu": "catalog/metacal/unsheared", "where": "select", "error": 0.3}
    parts = list(ss.stream(ss.read_shapes, "DESY3_indexcat.h5", part_rows=301, **options).parts())
    whole = ss.read_shapes("DESY3_indexcat.h5", **options)
    assert len(parts) == 6 and np.concatenate([part.values for part in parts]) == pytest.approx(whole.values, rel=1e-12)
    assert parts[-1].errors == pytest.approx(0.3 / 0.71)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": "none", "selection_response": 0.01}, "Give --response"),
        ({"response": [1, 1, 1]}, "one for each"),
        ({"response": -0.7}, "must be positive"),
        ({"g1": "e_1", "g2": "e_1"}, "both 'e_1'"),
    ],
)
def test_a_calibration_that_cannot_apply_is_refused(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.read_shapes(METACAL, **options)


def test_a_bias_that_stood_for_the_response_is_warned_of():
    with pytest.warns(ss.SkysmoothWarning, match="--response none"):
        ss.read_shapes(METACAL, m=-0.3)


def test_failed_fits_are_counted_and_the_advice_drops_them(sky, rng):
    ra, dec, shapes, _ = sky
    shapes[:500] *= np.r_[np.ones(490), np.linspace(5, 80, 10)] / 0.25
    table = {"ra": ra, "dec": dec, "g[0]": shapes.real.round(3), "g[1]": shapes.imag.round(3)}
    with pytest.warns(ss.SkysmoothWarning, match="500 of 2,000 .* 490 with a modulus of 1 and 10 .* up to 80") as said:
        ss.read_shapes(table)
    assert ss.read_shapes(table, where=re.search("--where '(.*)'", str(said[0].message))[1]).rows.min() == 500


def test_noisy_shapes_beyond_one_are_not_failed_fits(rng):
    assert not any(failed_fits(rng.normal(0, 0.45, (count, 2))).any() for count in (30, 1000, 100_000))


def stars(bands=("Jmag", "Hmag", "Kmag"), errors="e_{}", **more):
    columns = {name: [15.0, 15.0] for name in bands} | {errors.format(name): [0.1, 0.1] for name in bands}
    return {"ra": [83.5, 83.6], "dec": [-5.5, -5.5]} | columns | more


def measured(table, **options):
    return np.isfinite(ss.read_photometry(table, **options).magnitudes).tolist()


@pytest.mark.parametrize(
    "table",
    [
        stars(("Jap3", "Hap3", "Ksap3"), Jperrbits=[16, 65536]),
        stars(("Jmag3", "Hmag3", "Ksmag3"), Jperrbits=[255, 256], ph_qual_2mass=["UUU", "UUU"]),
        stars(("j_1AperMag3", "h_1AperMag3", "k_1AperMag3"), "{}Err", j_1ppErrBits=[0, 4096]),
        stars(ph_qual_2mass=["AAA", "UAA"], ph_qual_wise=["UUUU", "UUUU"]),
        stars(ph_qual=["aＢc", "uaa"]),
        stars(tmass_rd_flg=[222, 22]),
        stars(rd_flg=["222", " 022 "]),
        stars(rd_flg=np.ma.array([0, 12], mask=[True, False])),
    ],
)
def test_a_survey_s_flags_spoil_their_own_band(table):
    assert measured(table) == [[True] * 3, [False, True, True]]


def test_quality_finds_a_renamed_column_or_says_that_there_is_none():
    assert measured(stars(ph_qual_2mass=["ABA", "ABC"]), quality="ab") == [[True] * 3, [True, True, False]]
    for table in (stars(), stars(ph_qual=["AAAA", "AAAA"])):
        with pytest.raises(ss.InputError, match="--quality AB cannot apply"):
            ss.read_photometry(table, quality="AB")


def test_allwise_s_profile_fit_comes_before_its_aperture():
    table = stars(("w1mag", "w2mag", "w1mpro", "w2mpro"), w1sigmpro=[0.1] * 2, w2sigmpro=[0.1] * 2)
    assert ss.read_photometry(table).origin.options["bands"] == ["w1mpro", "w2mpro"]


def test_signal_to_noise_ratios_in_an_error_column_are_named_and_codes_are_not():
    with pytest.warns(ss.SkysmoothWarning, match="'e_Kmag' .* 1 of 2 errors between 1e.04"):
        ss.read_photometry(stars(e_Kmag=[5, 10_000]))
    assert measured(stars(e_Kmag=[9.998, 99.0])) == [[True, True, False]] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quality": "good"}, "not a list of grades"),
        ({"parallax": "d", "distance_column": "d"}, "Keep one"),
        ({"parallax": "d"}, "is in kpc"),
    ],
)
def test_a_photometric_option_that_cannot_apply_is_refused(options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.read_photometry(Table(stars(d=Column([1.0, 2.0], unit="kpc"))), **options)
