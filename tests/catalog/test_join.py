"""`--join`, against astropy's matches and joins."""

import json
import pickle
import re
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord, search_around_sky
from astropy.table import MaskedColumn, Table
from helpers import DATA
from hypothesis import given, settings
from hypothesis import strategies as st

import skysmooth as ss

BY_RADIUS = {"join": "second.fits", "join_radius": "3arcsec"}


@pytest.fixture(autouse=True)
def here(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def field(rng, count, side=0.5):
    """Over longitude 0."""
    return SkyCoord(rng.uniform(-side / 2, side / 2, count), rng.uniform(-side / 2, side / 2, count), unit="deg")


def two_surveys(rng, count=2000, strangers=2000):
    """The second is galactic, and has the first half of the first's rows, 0.5″ off, among others."""
    first = field(rng, count)
    twins = first[: count // 2].directional_offset_by(rng.uniform(0, 360, count // 2) * u.deg, 0.5 * u.arcsec)
    others = field(rng, strangers)  # astropy's concatenate warns at random, of what its fresh array happens to hold
    second = SkyCoord(np.append(twins.ra, others.ra), np.append(twins.dec, others.dec)).galactic
    ours = Table({"id": np.arange(count), "ra": first.ra, "dec": first.dec, "v": rng.normal(size=count)})
    theirs = Table({"GLON": second.l, "GLAT": second.b, "id": np.arange(len(second)), "w": second.b.deg * u.mag})
    return ours, theirs


def written(rng, **sizes):
    ours, theirs = two_surveys(rng, **sizes)
    ours.write("first.fits"), ours.write("first.csv"), theirs.write("second.fits")
    return ours, theirs


def counts(catalog):
    sentence = next(text for text in catalog.origin.assumptions if text.startswith("Joined"))
    return [int(word.replace(",", "")) for word in re.findall(r"\d[\d,]*", sentence.partition(": ")[2])]


def test_each_row_gets_the_nearest_within_the_radius_and_the_rest_are_kept(rng):
    ours, theirs = written(rng)
    extra = ["id", "id_2", "join_distance", "join_ambiguous", "join_found"]
    found = ss.read_catalog("first.fits", "v", extra=extra, **BY_RADIUS)
    first, second = SkyCoord(ours["ra"], ours["dec"]), SkyCoord(theirs["GLON"], theirs["GLAT"], frame="galactic")
    nearest, distance, _ = first.match_to_catalog_sky(second)
    is_near = distance.arcsec <= 3
    candidates = np.bincount(search_around_sky(first, second, 3 * u.arcsec)[0], minlength=len(ours))
    np.testing.assert_array_equal(found.extra["id"], ours["id"])
    np.testing.assert_array_equal(found.extra["id_2"], np.where(is_near, nearest, np.nan))
    np.testing.assert_allclose(found.extra["join_distance"], np.where(is_near, distance.arcsec, np.nan), atol=1e-6)
    np.testing.assert_array_equal(found.extra["join_ambiguous"], candidates > 1)
    np.testing.assert_array_equal(found.extra["join_found"], is_near)
    sharing = np.sum(np.bincount(nearest[is_near])[nearest[is_near]] > 1)
    assert counts(found)[:4] == [is_near.sum(), len(ours), np.sum(candidates > 1), sharing]
    assert min(counts(found)) > 0


@pytest.mark.filterwarnings("ignore:of .* matches")
@pytest.mark.parametrize("covered", [1, 0.4])
def test_the_chance_matches_are_estimated_also_where_the_second_table_covers_only_a_part(rng, covered):
    ours, theirs = two_surveys(rng, count=20_000, strangers=20_000)
    theirs = theirs[theirs["GLAT"] <= np.quantile(theirs["GLAT"], covered)]
    found = ss.read_catalog(ours, "v", extra="join_found", join=theirs, join_radius=3 * u.arcsec)
    true = np.sum(found.extra["join_found"][~np.isin(ours["id"], theirs["id"][theirs["id"] < 10_000])])
    assert abs(counts(found)[-1] - true) < 3 * true**0.5 < 0.15 * true


@pytest.mark.parametrize(("radius", "chance"), [("8arcsec", r"about \d+"), ("1deg", "an unknown number")])
def test_a_radius_that_is_too_wide_is_warned_of(rng, radius, chance):
    written(rng)
    with pytest.warns(ss.SkysmoothWarning, match=f"{chance} are chance.*smaller --join-radius"):
        ss.read_catalog("first.fits", "w", join="second.fits", join_radius=radius)


def test_the_first_tables_positions_are_used_though_the_seconds_would_be_preferred(rng):
    ours, theirs = two_surveys(rng)
    found = ss.read_catalog(theirs, "w", join=ours, join_radius="1arcsec")
    assert (len(found), found.frame.name) == (len(theirs), "galactic")


@pytest.mark.parametrize("name", ["first.fits", "first.csv"])
@pytest.mark.parametrize("how", [{"join_radius": "3arcsec"}, {"join_on": "id"}])
def test_a_stream_and_its_pickle_give_the_whole_catalogues_rows_and_counts(rng, name, how):
    written(rng)
    options = {"value": "w", "where": "v > 0 and w < 0", "join": Path("second.fits"), **how}
    whole = ss.read_catalog(name, **options)
    stream = ss.stream(ss.read_catalog, name, part_rows=300, **options)
    for parts in (list(stream.parts()), list(pickle.loads(pickle.dumps(stream)).parts())):
        assert len(parts) > 2
        np.testing.assert_array_equal(np.concatenate([part.values for part in parts]), whole.values)
        np.testing.assert_array_equal(np.concatenate([part.rows for part in parts]), whole.rows)
        assert (counts(parts[-1]), parts[-1].units) == (counts(whole), ("mag",))


def keyed(own, theirs, **options):
    """The row of the second table that each of the first is given."""
    first = {"x": np.arange(len(own)), "key": own}
    second = theirs if isinstance(theirs, str) else Table({"other": theirs, "row": np.arange(len(theirs))})
    found = ss.read_catalog(Table(first), x="x", extra="row", join=second, join_on="key=other", **options)
    return np.nan_to_num(found.extra["row"], nan=-1).tolist()


KEYS = st.lists(st.sampled_from([0, 7, -7, 2**62, 2**62 + 1, 2**63 - 1]), max_size=6)


@pytest.mark.filterwarnings("ignore:.*more than once")
@settings(max_examples=25)
@given(KEYS, KEYS, st.sampled_from([int, str]), st.sampled_from([int, str]))
def test_keys_match_exactly_as_numbers_or_as_text(own, theirs, own_type, their_type):
    own, theirs = [*own, 5], [*theirs, 5]
    wanted = [theirs.index(key) if key in theirs else -1 for key in own]
    assert keyed(list(map(own_type, own)), list(map(their_type, theirs))) == wanted


@pytest.mark.parametrize(
    ("own", "theirs", "wanted"),
    [
        (["007", "7", "a7", ""], [7, 0], [-1, 0, -1, -1]),
        ([7, 8], ["007", "a", "7 "], [2, -1]),
        ([7.0, np.nan], [0, 7], [1, -1]),
        (MaskedColumn([1, 2], mask=[True, False]), MaskedColumn([1, 2, 2], mask=[True, True, False]), [-1, 2]),
        ([b"J05+1", b""], ["", "J05+1"], [1, -1]),
    ],
)
def test_a_missing_key_matches_nothing_and_text_stays_text(own, theirs, wanted):
    assert keyed(own, theirs) == wanted


def test_a_key_that_comes_twice_is_warned_of_and_one_that_was_rounded_is_refused():
    with pytest.warns(ss.SkysmoothWarning, match="1 rows have a key that comes more than once"):
        assert keyed([1, 2], [2, 1, 2]) == [1, 0]
    assert keyed([-99, 1], [1, -99], null=-99) == [-1, 0]
    for rounded in (np.array([2.0**62]), np.array([2.0**25], "f4"), np.array([0.5])):
        with pytest.raises(ss.InputError, match="cannot be a key"):
            keyed(rounded, [2**62])


def test_each_table_keeps_its_own_decimal_mark():
    Path("commas.csv").write_text("id;x;a\n1;0,5;1,25\n2;1,5;2,5\n")
    Path("points.csv").write_text("id,x,b\n2,1.5,1.250\n1,0.5,inf\n1000,3.5,1d2\n")
    assert ss.read_catalog("commas.csv", "a + b", x="x", join="points.csv", join_on="id").values.tolist() == [3.75]
    found = ss.read_catalog("points.csv", "a", x="x", join="commas.csv", join_radius=0.1)
    assert found.values.tolist() == [2.5, 1.25]


def test_2mass_with_wise_keeps_stars_that_wise_lacks_and_heeds_each_surveys_flags():
    stars = Table.read(DATA / "cloud_stars.fits")[:200]
    stars = stars[np.isfinite(np.ma.filled(stars["e_Jmag"] + stars["e_Hmag"] + stars["e_Kmag"], np.nan))][:4]
    places = SkyCoord(np.array(stars["GLON"], float), np.array(stars["GLAT"], float), unit="deg", frame="galactic").icrs
    stars["ph_qual"] = ["AAA", "UAA", "AAA", "AAA"]
    wise = Table({"ra": places.ra[:3], "dec": places.dec[:3], "w1mpro": [9.0] * 3, "w1sigmpro": [0.02] * 3})
    wise["ph_qual"] = ["AAUU", "AAUU", "UAUU"]
    found = ss.read_photometry(stars, ["J", "H", "K", "W1"], join=wise, join_radius="1arcsec")
    assert np.isnan(found.magnitudes).nonzero()[1].tolist() == [0, 3, 3]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--join second.fits", "one way to match"),
        ("--join second.fits --join-on id --join-radius 1arcsec", "one way to match"),
        ("--join-on id", "Give --join FILE"),
        ("--join second.fits --join-radius 1", "has no unit"),
        ("--join second.fits --join-radius 1mas", "none of the 2,000 rows matches"),
        ("--join second.fits --join-on v=id", "cannot be a key"),
        ("--join second.fits --join-on di", "no column 'di'"),
        ("--join secnd.fits --join-on id", "Did you mean 'second.fits'"),
        ("--join second.fits --join-on id -o second.fits --overwrite", "input"),
    ],
)
def test_a_join_that_cannot_be_made_is_named(rng, run, words, message):
    written(rng)
    assert message in run(f"map first.fits --value v {words}", status=2).err


@pytest.mark.slow
def test_the_recipe_holds_the_join_and_remake_notices_a_changed_table(rng, run):
    ours, theirs = written(rng)
    line = "map first.csv --value w --fwhm 5arcmin --no-kernel --join second.fits --join-on id --json -o a.fits"
    facts = json.loads(run(line).out)
    assert "--join second.fits --join-on id" in facts["command"]
    assert any("2,000 of 2,000 rows match" in text for text in facts["assumed"])
    ours["w"] = theirs["w"][: len(ours)]
    plain = ss.make_map(ss.read_catalog(ours, "w"), ss.Gaussian("5arcmin"), kernel=False)
    assert "changed" not in run("remake a.fits -o b.fits").err
    for name in ("a.fits", "b.fits"):
        np.testing.assert_allclose(ss.read_map(name).data, plain.data, rtol=1e-6)
    theirs["w"] += 1
    theirs.write("second.fits", overwrite=True)
    assert "second.fits has changed" in run("remake a.fits -o c.fits").err


@pytest.mark.slow
def test_shapes_are_split_by_bins_from_another_table_and_the_other_commands_join_too(rng, run):
    shapes = Table.read(DATA / "cluster_galaxies.fits")[:3000]
    shapes["id"], bins = np.arange(len(shapes)) + 2**62, rng.integers(0, 2, len(shapes))
    shapes.write("shapes.fits")
    Table({"object": shapes["id"], "bin": bins})[rng.permutation(len(shapes))].write("bins.parquet")
    shapes["bin"] = bins
    shapes.write("both.fits")
    join, rest = "shapes.fits --join bins.parquet --join-on id=object", "--fwhm 4arcmin --no-kernel --split bin 0 1 2"
    run(f"shear {join} {rest} --subtract-mean-shear -o a.fits")
    run(f"shear both.fits {rest} --subtract-mean-shear -o b.fits")
    for joined, plain in zip(ss.read_map("a.fits"), ss.read_map("b.fits"), strict=True):
        np.testing.assert_array_equal(joined.data, plain.data)
    run(f"convert {join} --keep bin id -o folder")
    kept = ss.read_catalog("folder", "bin", extra="id")
    np.testing.assert_array_equal(kept.values, bins[kept.extra["id"] - 2**62])
    assert "3,000 of 3,000 rows match" in " ".join(run(f"inspect {join}").out.split())


@pytest.mark.slow
@pytest.mark.parametrize("where", [{"memory": "1MB"}, pytest.param({"scheduler": "local"}, marks=pytest.mark.long)])
def test_a_joined_stream_gives_the_same_map_in_tiles(rng, where):
    written(rng)
    stream = ss.stream(ss.read_catalog, "first.csv", part_rows=700, value="w", error=1, **BY_RADIUS)
    tiled, whole = (
        ss.make_map(rows, ss.Gaussian("4arcmin"), kernel=False, **options)
        for rows, options in ((stream, where), (stream.whole(), {}))
    )
    np.testing.assert_allclose(tiled.data, whole.data, rtol=1e-10)
    assert tiled.recipe.origin == whole.recipe.origin
