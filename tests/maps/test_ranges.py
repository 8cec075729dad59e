"""A stack's member is the map that `where` gives; and stacks of columns."""

import numpy as np
import pytest
from astropy.table import Table
from helpers import assert_same_map, on_linux, patch, peak_of
from hypothesis import given
from hypothesis import strategies as st

import skysmooth as ss
from skysmooth.catalog.range_rows import RangeRows
from skysmooth.catalog.ranges import Ranges
from skysmooth.engine import memory
from skysmooth.engine.memory import Resources

BARE = {"method": ss.Gaussian("20arcmin"), "kernel": False}


@pytest.fixture
def galaxies(rng):
    ra, dec, z = *rng.uniform(30, 31, (2, 1500)), rng.uniform(0, 2, 1500)
    response = 0.9 - 0.25 * z
    return Table({"ra": ra, "dec": dec, "z": z, "R": response, "g1": 0.1 * response, "g2": rng.normal(0, 0.01, 1500)})


def test_each_range_has_its_own_response_and_biases(galaxies, run):
    galaxies.write("g.fits")
    run("shear g.fits --response R --m=0,0.25 --split z 0 1 2 --fwhm 20arcmin --no-kernel -o s.fits")
    assert "warning" not in run("remake s.fits -o r.fits").err
    for stack in (ss.read_map("s.fits"), ss.read_map("r.fits")):
        for sky, where, m in zip(stack, ("z < 1", "z >= 1"), (0, 0.25), strict=True):
            alone = ss.shear_map(ss.read_shapes("g.fits", response="R", m=m, where=where), grid=sky.grid, **BARE)
            assert_same_map(sky, alone, 1e-6)
            assert np.nanmean(sky.data[0]) == pytest.approx(0.1 / (1 + m), rel=0.01)


def test_each_range_loses_its_own_mean_shear(galaxies, run):
    galaxies["g1"] = np.where(galaxies["z"] < 1, 0.03, -0.01)
    galaxies.write("g.fits")
    said = run("shear g.fits --error 0.3 --subtract-mean-shear --split z 0 1 2 --fwhm 20arcmin --no-kernel -o s.fits")
    assert "3.00e-02" in said.out and "-1.00e-02" in said.out
    assert all(np.nanmax(np.abs(sky.data[0])) < 2e-5 for sky in ss.read_map("s.fits"))  # g2 leaks in on the sphere


@pytest.mark.parametrize("how", ["table", "file", "stream", "other bins"])
def test_shapes_that_were_read_without_those_bins_are_read_again(galaxies, tmp_path, how):
    galaxies.write(path := tmp_path / "g.csv")
    options = {"response": "R", "subtract_mean_shear": True, "bins": ["ra", 0, 30.5, 99] if "bins" in how else None}
    shapes = ss.stream(ss.read_shapes, galaxies if how == "table" else path, extra="z", part_rows=400, **options)
    little = {"memory": "1MB"} if how == "stream" else {}
    stack = ss.split_maps(ss.shear_map, shapes if little else shapes.whole(), "z", [0, 1, 2], **BARE, **little)
    alone = ss.shear_map(ss.read_shapes(path, where="z >= 1", **options), grid=stack[1].grid, **BARE)
    assert_same_map(stack[1], alone, 1e-6)


def test_shapes_that_cannot_be_read_again_get_a_warning(galaxies):
    shapes = ss.read_shapes(galaxies, response="R", extra="z").subset(np.arange(1000))
    with pytest.warns(ss.SkysmoothWarning, match="share one response"):
        ss.split_maps(ss.shear_map, shapes, "z", [0, 1, 2], **BARE)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["z", "z`best", "photo z"])
def test_an_edge_that_text_holds_in_single_precision(galaxies, run, name):
    galaxies[name] = np.resize([0.5, 0.699999988079071, 0.75], 1500)
    galaxies.write("g.csv")
    run("map g.csv --value g1 --split {} 0.3 0.7 1 --no-kernel -o s.fits", name)
    for stack in (ss.read_map("s.fits"), ss.remake("s.fits")):
        assert [sky.recipe.count for sky in stack] == [1000, 500]


NUMBERS = st.sampled_from([-np.inf, -1, 0, 0.1, 0.3, 0.699999988079071, 0.7, 1, 2.0**53, np.inf])


@given(
    st.lists(NUMBERS | st.just(np.nan), min_size=1, max_size=30),
    st.lists(NUMBERS, min_size=2, max_size=4, unique=True).map(sorted),
    st.sampled_from(["f4", "f8", "U24"]),
    st.sampled_from(["z", "2 * z"]),
)
def test_a_split_bins_and_where_choose_the_same_rows(cells, edges, kind, column):
    table = {
        "x": np.arange(len(cells)),
        "z": np.array(cells).astype(kind),
        "e1": [0] * len(cells),
        "e2": [0] * len(cells),
    }
    ranges, whole = Ranges(column, tuple(map(float, edges))), ss.read_catalog(table, x="x", extra=column)

    def rows(read, *given, **options):
        try:
            return read(*given, **options).rows.tolist()
        except ss.InputError as error:
            assert "no usable row" in str(error)
            return []

    for index in range(len(ranges)):
        expected = rows(ss.read_catalog, table, x="x", where=ranges.where(index))
        assert rows(RangeRows(whole, ranges), index, whole) == expected
        assert rows(ss.read_shapes, table, x="x", bins=[column, *edges[index : index + 2]]) == expected
        assert Ranges.in_where(ranges.where(index, "x > 1")).edges == ranges.edges[index : index + 2]


def test_a_stored_member_picks_its_rows_from_the_whole_catalogue(galaxies, tmp_path):
    whole = ss.read_catalog(galaxies, "g2", extra="z")
    fresh = ss.split_maps(ss.make_map, whole, "z", [0, 0.5, 2], **BARE)
    fresh.write(tmp_path / "s.fits")
    stored, circle = ss.read_map(tmp_path / "s.fits")[0], ss.Circle(whole.coords[0], "20arcmin")
    for catalog in (whole, ss.stream(ss.read_catalog, galaxies, value="g2", extra="z")):
        assert ss.region_mean(stored, circle, catalog=catalog) == pytest.approx(ss.region_mean(fresh[0], circle), 1e-5)
    with pytest.raises(ss.InputError, match="extra='z'"):
        ss.region_mean(stored, circle, catalog=ss.read_catalog(galaxies, "g2"))


def test_a_range_that_cannot_be_mapped_is_named(galaxies):
    whole, lowest = ss.read_catalog(galaxies, "g2", extra="z"), np.sort(galaxies["z"])[1]
    with pytest.raises(ss.InputError, match=f"in the map of 0 ≤ z < {lowest:g}, all sources are at one position"):
        ss.split_maps(ss.make_map, whole, "z", [0, lowest, 2])
    with pytest.raises(ss.InputError, match="10,000 ranges of z, and the limit is 1,000"):
        ss.split_maps(ss.make_map, whole, "z", np.linspace(0, 2, 10_001))


@pytest.mark.slow
def test_a_stack_starts_one_cluster(galaxies, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    started, cluster = [], distributed.LocalCluster
    monkeypatch.setattr(distributed, "LocalCluster", lambda **given: started.append(1) or cluster(**given))
    galaxies.write(path := tmp_path / "g.csv")
    rows, edges = ss.stream(ss.read_catalog, path, value="g2", extra="z"), [0, 0.5, 1, 1.5, 2]
    stack = ss.split_maps(ss.make_map, rows, "z", edges, scheduler="local", threads=1, **BARE)
    assert len(started) == 1
    assert_same_map(stack[3], ss.split_maps(ss.make_map, rows.whole(), "z", edges, **BARE)[3], 1e-6)


def test_each_of_many_columns_keeps_its_own_sources(galaxies, rng, tmp_path):
    names = [f"v{i}" for i in range(200)]
    for name in names:
        galaxies[name] = np.where(rng.random(1500) < 0.01, np.nan, rng.normal(size=1500)).astype(np.float32)
    galaxies["v7"].unit, galaxies["R"].unit = "Jy", "mJy"
    galaxies.write(path := tmp_path / "g.fits")
    with pytest.warns(ss.SkysmoothWarning, match="rows have all 200 values.*column_maps"):
        assert len(ss.read_catalog(path, names)) < 300
    ss.column_maps(ss.read_catalog(path, extra=[*names, "R"]), names[5:8], "R", **BARE).write(tmp_path / "s.fits")
    stack = ss.read_map(tmp_path / "s.fits")
    assert stack.labels == names[5:8] and stack[2].units == ("Jy",)
    assert [sky.recipe.count for sky in stack] == [np.isfinite(galaxies[name]).sum() for name in names[5:8]]
    assert_same_map(stack[2], ss.make_map(ss.read_catalog(path, "v7", "R"), grid=stack[2].grid, **BARE), 1e-6)
    assert_same_map(ss.remake(stack)[2], stack[2], 1e-6)


def test_the_command_maps_columns_separately(galaxies, run):
    galaxies["g1"][:500] = np.nan
    galaxies.write("g.fits")
    run("map g.fits --value g1 g2 --error 0.1 R --separately --fwhm 20arcmin --no-kernel -o s.fits")
    stack = ss.read_map("s.fits")
    for sky, column, error in zip(stack, ("g1", "g2"), (0.1, "R"), strict=True):
        assert_same_map(sky, ss.make_map(ss.read_catalog("g.fits", column, error), grid=sky.grid, **BARE), 1e-6)


def test_a_stream_of_many_columns_is_not_read_whole_as_if_it_had_one(tmp_path):
    table = Table(
        {"ra": np.linspace(30, 31, 1500), "dec": np.ones(1500)} | {f"v{i}": np.ones(1500) for i in range(200)}
    )
    table.write(path := tmp_path / "wide.fits")
    narrow, wide = (ss.stream(ss.read_catalog, path, value=table.colnames[2:stop]) for stop in (3, None))
    resources = Resources(memory="20MB")
    assert isinstance(resources.held(narrow), ss.Catalog) and resources.held(wide) is wide


@on_linux
@pytest.mark.long
def test_twelve_ranges_on_a_fine_grid_keep_within_a_gigabyte(rng, tmp_path):
    ra, dec, z = rng.uniform([[30], [0], [0]], [[31], [1], [12]], (3, 24_000))
    Table({"ra": ra, "dec": dec, "z": z}).write(tmp_path / "g.fits")
    edges, grid = " ".join(map(str, range(13))), "--fwhm 2arcmin --pixel 2.5arcsec --no-kernel"
    assert peak_of(f"map g.fits --value z --split z {edges} {grid} --memory 1GB -o s.fits", tmp_path) < 1e9
    assert (tmp_path / "s.fits").stat().st_size > 600e6
    (tmp_path / "s.fits").unlink()


@on_linux
@pytest.mark.parametrize(
    ("rows", "ending", "kernel"),
    [
        pytest.param(70_000, "fits", "--no-kernel", marks=pytest.mark.slow),
        pytest.param(100_000, "fits", "", marks=pytest.mark.long),
        pytest.param(400_000, "parquet", "--no-kernel", marks=pytest.mark.long),
    ],
)
def test_two_hundred_columns_keep_within_a_gigabyte(rng, tmp_path, rows, ending, kernel):
    places = {"ra": rng.uniform(30, 31, rows), "dec": rng.uniform(0, 1, rows)}
    values = {f"v{i}": rng.random(rows, np.float32) + i for i in range(200)}
    Table(places | values, copy=False).write(path := tmp_path / f"wide.{ending}")
    line = f"map {path.name} --value {' '.join(values)} --fwhm 3arcmin {kernel} --memory 1GB -o map.fits"
    assert peak_of(line, tmp_path) < 1e9
    np.testing.assert_allclose(
        np.nanmean(ss.read_map(tmp_path / "map.fits").data, axis=(1, 2)), np.arange(200) + 0.5, atol=0.01
    )
    path.unlink()


def test_a_sample_is_thinned_only_to_fit_the_memory_and_the_recipe_keeps_its_size(rng, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(memory, "SAMPLE_VALUES", 0)
    caplog.set_level("INFO", "skysmooth")
    names, places, tight = [f"v{i}" for i in range(24)], patch(rng, 3000), 4 * 64 * 24 * 1000  # bytes for 1000 sources
    table = Table({"ra": places.ra, "dec": places.dec} | {name: rng.normal(size=3000) for name in names})
    table.write(path := tmp_path / "wide.fits")
    wide = ss.read_catalog(path, names)
    whole, thinned = (ss.make_map(wide, memory=own, pixel="10arcmin", **BARE) for own in (None, tight))
    assert (whole.recipe.sample_size, thinned.recipe.sample_size) == (None, 1000) and "1,000 of the" in caplog.text
    assert np.nanmedian(whole.t_sigma[0]) != pytest.approx(np.nanmedian(thinned.t_sigma[0]), 1e-3)
    thinned.write(tmp_path / "map.fits")
    stored, circle = ss.read_map(tmp_path / "map.fits"), ss.Circle(wide.coords[0], "20arcmin")
    assert_same_map(ss.remake(stored), thinned, 1e-6)
    assert ss.region_mean(stored, circle) == pytest.approx(ss.region_mean(thinned, circle), 1e-5)
    with pytest.warns(ss.SkysmoothWarning, match="3,000 sources with 24 values, which passes --memory"):
        assert_same_map(ss.remake(whole, memory=tight), whole, 1e-6)
