"""Streams, tiles and clusters give the map that one process makes in memory."""

import os
from contextlib import ExitStack

import numpy as np
import psutil
import pytest
from astropy.table import Table
from distributed import Client, LocalCluster
from helpers import DATA, METHODS, assert_same_map, every_method, flat_grid, patch, whole_sky

import skysmooth as ss
from skysmooth.catalog import sample
from skysmooth.engine import census
from skysmooth.engine.memory import Resources
from skysmooth.engine.tiles import checkpoints, tile, tiled
from skysmooth.engine.tiles.executor import Executor
from skysmooth.parallel import progress_listener

SMALL = {"memory": "8MB"}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """A field with a hole, a dense clump, repeated positions and bad rows."""
    rng = np.random.default_rng(1)
    points = np.vstack([rng.uniform(0, 110, (12_000, 2)), rng.normal(80, 1, (2000, 2))])
    points = points[np.hypot(*(points - 30).T) > 12]
    points = rng.permutation(np.vstack([points, points[:200]]))
    values = rng.normal(size=len(points))
    values[::97] = np.nan
    path = tmp_path_factory.mktemp("tiles") / "field.parquet"
    Table({"x": points[:, 0], "y": points[:, 1], "v": values, "e": rng.uniform(0.5, 2, len(points))}).write(path)
    return path


def both_ways(file, **options):
    options = {"value": "v", "error": "e", "x": "x", "y": "y"} | options
    return ss.read_catalog(file, **options), ss.stream(ss.read_catalog, file, part_rows=3000, **options)


@pytest.fixture
def tiles_run(monkeypatch):
    ran, original = [], tile.Worker
    monkeypatch.setattr(
        tile,
        "Worker",
        lambda job, sources, *margin: ran.append(len(sources)) or original(job, sources, *margin),
    )
    return ran


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_a_tiled_map_equals_an_untiled_one(name, file, tiles_run):
    whole, streamed = both_ways(file)
    method, grid = every_method(1.0)[name], flat_grid(110, 128)
    untiled, tiled = ss.make_map(whole, method, grid), ss.make_map(streamed, method, grid, **SMALL)
    assert len(tiles_run) > 12
    assert np.median(tiles_run) < len(whole) / 3
    assert_same_map(tiled, untiled)
    for key in ("NEFF", "TSIGMA", "P0", "KRMS", "DENSITY", "NSOURCES", "NDROPPED"):
        assert tiled.header[key] == pytest.approx(untiled.header[key], rel=1e-9)
    np.testing.assert_allclose(tiled.kernel.noise_correlation, untiled.kernel.noise_correlation, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("method", [ss.Delaunay(), ss.NaturalNeighbor(), ss.KNearest(), ss.Nearest()], ids=repr)
def test_rows_that_reach_far_past_the_margin_are_still_exact(method, file, monkeypatch):
    monkeypatch.setattr(tiled.TiledRunner, "_margin", lambda *_: 1.0)
    whole, streamed = both_ways(file)
    options = {"grid": flat_grid(110, 128), "mask": (flat_grid(110, 1), np.ones((1, 1)))}
    assert_same_map(ss.make_map(streamed, method, **options, **SMALL), ss.make_map(whole, method, **options))


@pytest.mark.slow
@pytest.mark.parametrize("dim", [1, 3, "sphere"])
@pytest.mark.parametrize("name", ["gaussian", "delaunay", "natural"])
def test_tiles_in_the_other_spaces(dim, name, rng, monkeypatch):
    monkeypatch.setattr(census, "MOST_PROBES", 1000)  # the kernel is not compared here
    coords = whole_sky(rng, 9000) if dim == "sphere" else rng.uniform(0, 9000 ** (1 / dim), (9000, dim))
    catalog, method = (
        ss.Catalog(coords, rng.normal(size=9000)),
        every_method(*(2.0, "deg") if dim == "sphere" else (1.0,))[name],
    )
    grid = ss.HealpixGrid(16) if dim == "sphere" else flat_grid(9000 ** (1 / dim), 3000 if dim == 1 else 12, dim)
    assert_same_map(ss.make_map(catalog, method, grid, memory="2MB"), ss.make_map(catalog, method, grid), 1e-9)


def test_a_catalogue_larger_than_the_sample_gives_the_same_map_and_choices(file, monkeypatch):
    monkeypatch.setattr(sample, "SAMPLE_SIZE", 9000)
    whole, streamed = both_ways(file, error=None)
    assert 8700 < sample.in_sample(whole.rows, len(whole)).sum() < 9300
    untiled = ss.make_map(whole, pixel=1.0)
    assert_same_map(ss.make_map(streamed, pixel=1.0, **SMALL), untiled)
    assert untiled.kernel.density == pytest.approx(len(whole) / (110**2 - np.pi * 12**2), rel=0.03)


def test_parts_with_no_selected_row_are_counted(file):
    whole, streamed = both_ways(file, where=f"x > {np.sort(both_ways(file)[0].coords[:, 0])[-4]}")
    assert len(whole) < streamed.input_rows // 3000
    assert ss.make_map(streamed, ss.TopHat(5), flat_grid(110, 40), **SMALL).summary()["dropped"] == whole.dropped


@pytest.mark.slow
def test_extinction_in_tiles():
    path, control = DATA / "cloud_stars.fits", ss.read_photometry(DATA / "control_stars.fits")
    options = {"nicest": True, "clip": 3, "pixel": "2arcmin"}
    untiled = ss.extinction_map(ss.read_photometry(path), control, **options)
    tiled = ss.extinction_map(ss.stream(ss.read_photometry, path, part_rows=3000), control, **options, **SMALL)
    assert_same_map(tiled, untiled)
    assert np.array_equal(tiled.layers["NSTARS"], untiled.layers["NSTARS"])
    assert "CEXRATIO" in untiled.header
    assert list(tiled.header) == list(untiled.header)
    for key, value in untiled.header.items():
        assert tiled.header[key] == (pytest.approx(value, rel=1e-9) if isinstance(value, float) else value), key


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "options"), [(ss.shear_map, {}), (ss.mass_map, {"rotations": 6}), (ss.density_map, {})]
)
def test_shear_mass_and_density_in_tiles(make, options):
    path = DATA / "cluster_galaxies.fits"
    tiled = make(ss.stream(ss.read_shapes, path, part_rows=3000), ss.Gaussian("1arcmin"), **options, memory="5MB")
    assert_same_map(tiled, make(ss.read_shapes(path), ss.Gaussian("1arcmin"), **options), 1e-6)


@pytest.mark.slow
def test_an_interrupted_run_resumes_and_a_changed_one_does_not(file, tiles_run, tmp_path):
    def interrupt(label, done, total):
        if label == "Mapping" and done == total - 1:
            raise KeyboardInterrupt

    def make(method):
        tiles_run.clear()
        return ss.make_map(
            both_ways(file)[1], method, flat_grid(110, 128), work_dir=tmp_path / "work", threads=1, **SMALL
        ), len(tiles_run)

    def interrupted(method):
        token = progress_listener.set(interrupt)
        with pytest.raises(KeyboardInterrupt):
            make(method)
        progress_listener.reset(token)
        return len(list(tmp_path.glob("work/*/tile-*.done")))

    expected, all_tiles = make(ss.Gaussian(2.0))
    finished = interrupted(ss.Gaussian(2.0))
    resumed, remaining = make(ss.Gaussian(2.0))
    assert finished > 3
    assert remaining == all_tiles - finished
    assert_same_map(resumed, expected, 0)
    interrupted(ss.Gaussian(2.0, 2.9))
    assert_same_map(make(ss.Gaussian(2.0))[0], expected, 0)
    assert not list(tmp_path.iterdir())


def test_pages_that_were_cut_short_are_refused(file, tmp_path):
    def cut_short(label, done, total):
        for path in tmp_path.glob("*/section-*.rows") if (label, done) == ("Reading", total) else ():
            os.truncate(path, 4800)

    token = progress_listener.set(cut_short)
    with pytest.raises(ss.SkysmoothError, match="has been cut short"):
        ss.make_map(both_ways(file)[1], ss.Gaussian(2.0), work_dir=tmp_path, **SMALL)
    progress_listener.reset(token)


def test_work_that_ended_out_of_turn_is_kept_and_what_a_killed_run_only_saved_is_not(tmp_path):
    with pytest.raises(KeyboardInterrupt), checkpoints.workspace(tmp_path, "key") as directory, ExitStack() as stack:
        paths = [directory / f"{number}.done" for number in range(3)]
        results = Executor(Resources(1), stack).map(
            lambda _, path: checkpoints.save(path, {}), None, paths, 3, None, directory
        )
        list(results)
        raise KeyboardInterrupt
    checkpoints.save(directory / "late.done", {})
    with checkpoints.workspace(tmp_path, "key"):
        assert sorted(directory.iterdir()) == paths


def test_work_counts_as_finished_only_once_it_is_on_the_disk(tmp_path, monkeypatch):
    arrays = {"a": np.arange(6.0).reshape(2, 3).T, "none": np.zeros((0, 2), np.int32), "b": np.array([True])}
    (tmp_path / "tile.rows").touch()
    checkpoints.save(path := tmp_path / "tile.done", arrays, {"é": "line\nbreak"})
    flushed = []
    monkeypatch.setattr(checkpoints, "flush_to_disk", lambda part: flushed.append((part.suffix, path.exists())))
    checkpoints.commit(path)
    assert flushed == [(".rows", False), (".saved", False)]
    loaded, notes = checkpoints.load(path)
    assert notes == {"é": "line\nbreak"}
    for name, array in arrays.items():
        np.testing.assert_array_equal(loaded[name], array, strict=True)


@pytest.mark.parametrize("on_sky", [False, True])
def test_a_tile_of_targets_that_lie_far_apart_holds_only_the_sources_near_them(on_sky, rng, tiles_run):
    coords = patch(rng, 60_000) if on_sky else rng.random((60_000, 2))
    catalog, method = ss.Catalog(coords, rng.normal(size=60_000), 1.0), ss.Gaussian("0.02deg" if on_sky else 0.02)
    maps = [ss.make_map(catalog, method, ss.Points(coords[:6]), kernel=False, memory=own) for own in ("40MB", None)]
    assert_same_map(*maps)
    assert 0 < sum(tiles_run) < 6000


@pytest.fixture
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.slow
def test_a_cluster_gives_the_same_map_even_if_a_worker_is_killed_midway(file, client):
    whole, streamed = both_ways(file)
    workers, killed = client.run(os.getpid), []

    def kill_one(label, done, total):
        if label == "Mapping" and done == 1 and total > 4 and not killed:
            killed.append(next(iter(workers.values())))
            psutil.Process(killed[0]).kill()

    token = progress_listener.set(kill_one)
    try:
        tiled = ss.make_map(streamed, ss.Delaunay(), flat_grid(110, 256), client=client, **SMALL)
    finally:
        progress_listener.reset(token)
    assert killed
    assert killed[0] not in client.run(os.getpid).values()
    assert_same_map(tiled, ss.make_map(whole, ss.Delaunay(), flat_grid(110, 256)))


@pytest.mark.slow
def test_the_command_runs_on_a_local_cluster_and_in_tiles(run, rng, tmp_path):
    coords = patch(rng, 30_000)
    Table({"ra": coords.ra.deg, "dec": coords.dec.deg, "v": rng.normal(size=30_000)}).write("stars.fits")
    for name, option in (("plain", ""), ("cluster", "--scheduler local"), ("tiled", "--memory 10MB")):
        run(f"map stars.fits --value v --fwhm 2arcmin -o {name}.fits {option}")
        assert_same_map(ss.read_map(f"{name}.fits"), ss.read_map("plain.fits"))
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.slow
def test_two_runs_at_once_share_a_work_directory(file, tmp_path):
    def make(listener):
        token = progress_listener.set(listener)
        try:
            return ss.make_map(both_ways(file)[1], ss.Gaussian(2.0), pixel=1.0, work_dir=tmp_path / "work", **SMALL)
        finally:
            progress_listener.reset(token)

    others = []
    first = make(lambda label, *_: label == "Sampling" and not others and others.append(make(None)))
    assert_same_map(first, others[0], 0)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_streamed_map_answers_as_one_in_memory_does(file):
    whole, streamed = [ss.make_map(rows, ss.Gaussian(3.0), pixel=2.0, **SMALL) for rows in both_ways(file)]
    circle = ss.Circle([70, 70], 9)
    assert ss.region_mean(streamed, circle) == pytest.approx(ss.region_mean(whole, circle), rel=1e-12)
    np.testing.assert_allclose(ss.noise_covariance(streamed, circle), ss.noise_covariance(whole, circle), atol=1e-15)


@pytest.mark.slow
def test_a_worker_that_cannot_do_the_work_is_named_at_once(file, client, tmp_path):
    def blind_to(name):
        import os.path

        vars(os.path).setdefault("seeing", os.path.exists)
        os.path.exists = lambda path: name not in str(path) and os.path.seeing(path)

    streamed, worker = both_ways(file)[1], next(iter(client.nthreads()))
    for name, words in (("field.parquet", "field.parquet. Keep the catalogue"), ("work-here", "Give a --work-dir")):
        client.run(blind_to, name, workers=[worker])
        with pytest.raises(ss.InputError, match=f"{worker} cannot see .*{words}"):
            ss.make_map(streamed, client=client, work_dir=tmp_path / "work-here")
    client.run(lambda: setattr(__import__("skysmooth"), "__version__", "0.0.1"), workers=[worker])
    with pytest.raises(ss.InputError, match=f"{worker} has skysmooth version 0.0.1"):
        ss.make_map(streamed, client=client)
