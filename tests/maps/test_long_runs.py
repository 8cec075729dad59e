"""Many files of text: each is parsed once, a bad one is named, and the run resumes after it."""

import gzip
import shutil
from collections import Counter, namedtuple
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from helpers import DATA, assert_same_map, on_linux, peak_of, whole_sky

import skysmooth as ss
from skysmooth.catalog import reader
from skysmooth.engine import census
from skysmooth.engine.tiles import pages
from skysmooth.parallel import progress_detail, progress_listener

SMALL = {"memory": "3MB"}


@pytest.fixture
def files(tmp_path):
    """The simulated cloud in six gzipped files, with a row in each that has no position."""
    table = Table.read(DATA / "cloud_stars.fits")
    table["GLON"][::1800] = np.nan
    for number in range(6):
        table[1800 * number : 1800 * (number + 1)].write(tmp_path / "part.csv", overwrite=True)
        (tmp_path / f"part{number}.csv.gz").write_bytes(gzip.compress((tmp_path / "part.csv").read_bytes()))
    return str(tmp_path / "part*.csv.gz")


@pytest.fixture
def parsed(monkeypatch):
    """How many rows of each file have been read."""
    rows, original = Counter(), reader.Columns.__init__

    def counting(self, table, *rest):
        rows[Path(table.path).name] += table.length
        original(self, table, *rest)

    monkeypatch.setattr(reader.Columns, "__init__", counting)
    return rows


def streamed(files):
    return ss.stream(ss.read_catalog, files, value="AK_TRUE", part_rows=500)


@pytest.mark.slow
def test_a_bad_file_is_named_and_the_others_are_not_parsed_again(files, parsed, tmp_path):
    expected, bad = ss.make_map(ss.read_catalog(files, "AK_TRUE")), tmp_path / "part4.csv.gz"
    rows, whole = streamed(files), bad.read_bytes()
    bad.write_bytes(whole[:-2000])
    with pytest.raises(ss.InputError, match=r"part4.csv.gz.*files read so far are kept"):
        ss.make_map(rows, work_dir=tmp_path / "work", threads=1, **SMALL)
    bad.write_bytes(whole)
    parsed.clear()
    resumed = ss.make_map(streamed(files), work_dir=tmp_path / "work", **SMALL)
    assert_same_map(resumed, expected)
    assert (resumed.recipe.digest, resumed.summary()["dropped"]) == (expected.recipe.digest, {"with no position": 6})
    assert parsed["part4.csv.gz"] == 1800
    assert not parsed.keys() & {f"part{number}.csv.gz" for number in (1, 2, 3)}
    assert not (tmp_path / "work").exists()


@pytest.mark.slow
def test_a_control_region_needs_no_second_parsing(files, parsed):
    region = ss.Circle((210.6, -19.35), "10arcmin")
    tiled = ss.extinction_map(ss.stream(ss.read_photometry, files, part_rows=500), region, **SMALL)
    assert [parsed[f"part{number}.csv.gz"] for number in range(1, 5)] == [1800] * 4
    untiled = ss.extinction_map(ss.read_photometry(files), region)
    assert_same_map(tiled, untiled)
    assert list(tiled.header) == list(untiled.header)
    for key, value in untiled.header.items():
        assert tiled.header[key] == (pytest.approx(value, rel=1e-9) if isinstance(value, float) else value), key
    assert ss.region_mean(tiled) == pytest.approx(ss.region_mean(untiled), rel=1e-9)


def test_progress_tells_the_file_and_the_rate(files):
    details = []
    token = progress_listener.set(lambda label, *_: label == "Reading" and details.append(progress_detail.get()))
    ss.make_map(streamed(files), **SMALL)
    progress_listener.reset(token)
    assert details[-1].startswith("file 6 of 6, ")
    assert details[-1].endswith(" rows a second")


def test_too_little_disk_is_said_before_any_other_file_is_read(files, parsed, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(100_000))
    with pytest.raises(ss.InputError, match=r"GB of disk.*--work-dir"):
        ss.make_map(streamed(files), **SMALL)
    assert set(parsed) == {"part0.csv.gz"}


@pytest.mark.parametrize("method", [ss.Gaussian("50arcmin"), ss.Delaunay()], ids=["window", "triangulation"])
def test_the_kernel_s_sources_are_set_aside_while_the_tiles_have_them(method, rng, monkeypatch):
    monkeypatch.setattr(census, "MOST_PROBES", 30)  # few enough to be worth it: see MOST_WATCHED
    catalog, read, original = ss.Catalog(whole_sky(rng, 200_000), rng.normal(size=200_000), 1.0), [], pages.Store.read
    expected = ss.make_map(catalog, method, ss.HealpixGrid(128, pixels=np.arange(3000)))
    monkeypatch.setattr(
        pages.Store, "read", lambda store, numbers: read.append(store.count) or original(store, numbers)
    )
    token = progress_listener.set(lambda label, done, total: (label, done) == ("Mapping", total) and read.clear())
    tiled = ss.make_map(catalog, method, expected.grid, memory="40MB")
    progress_listener.reset(token)
    assert 0 < max(read) < len(catalog) / 3
    for name in ("k_rho", "noise_correlation", "n_eff"):
        np.testing.assert_allclose(getattr(tiled.kernel, name), getattr(expected.kernel, name), rtol=1e-9, atol=1e-12)


@pytest.mark.slow
@on_linux
def test_the_memory_limit_holds_for_the_whole_process(rng, tmp_path):
    count = 2_500_000
    columns = {"ra": rng.uniform(0, 15, count), "dec": rng.uniform(0, 15, count)}
    for band, magnitude in (("J", 13.7), ("H", 13.2), ("K", 13.0)):
        columns |= {f"{band}mag": rng.normal(magnitude, 0.1, count), f"e_{band}mag": np.full(count, 0.03)}
    Table(columns).write(tmp_path / "stars.fits")
    line = (
        "extinction stars.fits --control-region 7 7 30arcmin --fwhm 4arcmin --nside 2048 --distance 400pc --memory 1GB"
    )
    assert 300e6 < peak_of(f"{line} --quiet", tmp_path) < 1e9
