"""Writing tables a part at a time, and `skysmooth convert`."""

import json
import tracemalloc
from pathlib import Path

import astropy.units as u
import hats
import healpy as hp
import numpy as np
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import Angle, SkyCoord
from astropy.io import fits
from astropy.table import Column, MaskedColumn, Table
from hats.io.validation import is_valid_catalog

import skysmooth as ss
from skysmooth.catalog.output.convert import convert
from skysmooth.catalog.output.parts import whole_table, write_parts
from skysmooth.tables import open_tables
from skysmooth.tables.table import in_order

PARTS = [
    Table(
        {
            "id": np.array([2**60 + 1, 5]), "flags": np.array([2**64 - 1, 0], np.uint64), "n": np.int8([-128, 127]),
            "v": Column([1, 2], unit="mag", description="A value"), "name": [7, 8], "ok": [True, False],
        }
    ),
    Table(
        {
            "id": MaskedColumn([0], mask=True), "flags": [3], "n": MaskedColumn([0.0], mask=True), "v": [0.5],
            "name": ["a longer name, with a comma"], "ok": MaskedColumn([True], mask=True),
        }
    ),
]  # fmt: skip


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")  # of what astropy cannot read exactly
@pytest.mark.parametrize("ending", ["fits", "ecsv", "csv", "parquet"])
def test_parts_of_unlike_types_make_one_exact_table(ending, tmp_path):
    write_parts(iter(PARTS), path := tmp_path / f"out.{ending}", overwrite=False)
    if ending == "parquet":
        back = pq.read_table(path).to_pydict()
    else:
        back = {name: column.tolist() for name, column in Table.read(path).columns.items()}
    assert (back["id"], back["n"], back["v"]) == ([2**60 + 1, 5, None], [-128, 127, None], [1, 2, 0.5])
    assert back["name"] == ["7", "8", "a longer name, with a comma"]
    ours = whole_table(list(in_order(open_tables(path))))
    assert (ours["flags"].tolist(), ours["ok"].tolist()) == ([2**64 - 1, 0, 3], [True, False, None])
    if ending != "csv":
        assert (ours["v"].unit, ours["v"].description) == ("mag", "A value")
    assert list(tmp_path.iterdir()) == [path]


def test_fits_is_valid_and_holds_vectors_that_grow(tmp_path):
    parts = [Table({"v": np.uint16([[1], [65535]]), "s": ["é", ""]}), Table({"v": np.uint16([[3, 4]]), "s": ["x"]})]
    write_parts(parts, tmp_path / "out.fits", overwrite=False)
    with fits.open(tmp_path / "out.fits") as file:
        file.verify("exception")
    back = Table.read(tmp_path / "out.fits")
    assert (back["v"].tolist(), back["s"][0]) == ([[1, None], [65535, None], [3, 4]], "\\xe9")


def test_a_failure_midway_leaves_the_earlier_file(tmp_path):
    (path := tmp_path / "out.csv").write_bytes(b"earlier")
    with pytest.raises(ss.InputError, match="differ in the columns"):
        write_parts([PARTS[0], PARTS[0]["id", "v"]], path, overwrite=True)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (b"earlier", [path])


@pytest.fixture
def table(rng):
    count = 600
    return Table(
        {
            "ra": np.r_[rng.uniform(0, 360, 100), rng.uniform(83, 84, count - 100)],
            "dec": np.r_[rng.uniform(-90, 90, 100), rng.uniform(-6, -5, count - 100)],
            "id": MaskedColumn(2**60 + np.arange(count), mask=np.arange(count) == 7),
            "v": Column(np.where(np.arange(count) == 9, -5, rng.random(count)), unit="km/s"),
            "grade": rng.choice(["AAA", "U"], count),
        }
    )


@pytest.mark.slow
def test_hats_opens_it_and_finds_each_row_in_its_cell(table, tmp_path):
    table[:250].write(tmp_path / "a.ecsv")
    table[250:].write(tmp_path / "b.fits")
    sources = [tmp_path / "a.ecsv", tmp_path / "b.fits"]
    done = convert(sources, tmp_path / "out", ["ID", "v"], {"where": "grade == 'AAA'", "null": -5}, batch_bytes=8000)
    assert is_valid_catalog(tmp_path / "out", strict=True)
    catalog, ids = hats.read_hats(tmp_path / "out"), []
    assert catalog.schema.names == ["_healpix_29", "ra", "dec", "id", "v"] == done.columns
    assert catalog.schema.field("v").metadata[b"unit"] == b"km / s"
    for cell in catalog.get_healpix_pixels():
        rows = pq.ParquetFile(hats.io.pixel_catalog_file(tmp_path / "out", cell)).read().to_pydict()
        assert set(hp.ang2pix(2**cell.order, rows["ra"], rows["dec"], nest=True, lonlat=True)) == {cell.pixel}
        assert rows["_healpix_29"] == sorted(rows["_healpix_29"]) and len(rows["id"]) <= 200 and -5 not in rows["v"]
        ids += rows["id"]
    assert sorted(ids, key=str) == sorted(table["id"][table["grade"] == "AAA"].tolist(), key=str)
    assert done.rows == catalog.catalog_info.total_rows == len(ids) and catalog.get_max_coverage_order() > 0


def galactic(table):
    table.rename_columns(["ra", "dec"], ["GLON", "GLAT"])


def sexagesimal_b1950(table):
    table["RA1950"] = Angle(table["ra"], "deg").to_string("hourangle", sep=":")
    table["DE1950"] = Angle(table["dec"], "deg").to_string(sep=":")
    table.remove_columns(["ra", "dec"])


def radians_j1975(table):
    for name in ("ra", "dec"):
        table[name] = Column(np.radians(table[name]), unit="rad")
    table.meta.update(RADESYS="FK5", EQUINOX=1975.0)


@pytest.mark.parametrize("restate", [lambda table: None, galactic, sexagesimal_b1950, radians_j1975])
def test_a_map_from_it_is_the_map_from_the_input(restate, table, run):
    table = table[100:]
    restate(table)
    table.write("in.fits")
    assert json.loads(run("convert in.fits --where 'v > 0.2' -o once --json").out)["rows"] == (table["v"] > 0.2).sum()
    run("convert once --keep v -o twice")
    catalogs = [ss.read_catalog("in.fits", "v", where="v > 0.2"), ss.read_catalog("twice", "v")]
    expected, sky = (ss.make_map(catalog, ss.Gaussian("10arcmin")) for catalog in catalogs)
    assert u.Unit(catalogs[1].units[0]) == "km/s" and catalogs[1].frame.is_equivalent_frame(catalogs[0].frame)
    np.testing.assert_allclose([sky.data, sky.uncert], [expected.data, expected.uncert], rtol=1e-9)
    info = hats.read_hats("twice").catalog_info
    indexed = ss.read_catalog("twice", lon=info.ra_column, lat=info.dec_column).coords
    assert SkyCoord(indexed.ra, indexed.dec).separation(catalogs[1].coords.icrs).arcsec.max() < 1e-6


def test_only_its_own_output_is_replaced_and_only_when_it_is_whole(table, run):
    table.write("in.fits")
    Path("other.csv").write_bytes(b"ra,dec,x\n1,2,3\n")
    Path("mine").mkdir()
    Path("mine/notes").touch()
    run("convert in.fits -o out")
    for line, message in (
        ("in.fits -o out", "--overwrite"),
        ("in.fits -o mine --overwrite", "not a catalogue"),
        ("out -o out --overwrite", "never overwritten"),
        ("in.fits other.csv -o out --overwrite", "--keep"),
        ("in.fits --keep vv -o out --overwrite", "Did you mean 'v'"),
        ("in.fits --where 'v > 2' -o out --overwrite", "no usable row"),
        ("in.fits --x ra -o out --overwrite", "cannot apply"),
    ):
        assert message in " ".join(run(f"convert {line}", status=2).err.split())
    assert len(ss.read_catalog("out")) == 600
    run("convert other.csv -o out --overwrite")
    assert len(ss.read_catalog("out")) == 1
    assert sorted(path.name for path in Path().iterdir()) == ["in.fits", "mine", "other.csv", "out"]


def test_writing_holds_one_part_at_a_time(tmp_path):
    tracemalloc.start()
    write_parts((Table({"v": np.arange(50_000.0)}) for _ in range(50)), tmp_path / "out.fits", overwrite=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "out.fits").stat().st_size / 4


@pytest.mark.slow
@pytest.mark.parametrize("many", [4, 12])
def test_any_number_of_threads_writes_the_same_catalogue(many, rng, tmp_path):
    """With twice as many as there are files, each file's parts are shared out too."""
    places = rng.uniform(0, 80, (2, 300))  # shared by the files, so that the order of equal indices shows
    for number in range(6):
        rows = Table({"ra": places[0], "dec": places[1], "v": np.full(300, number / 2 if number % 2 else number)})
        rows[: 300 - 40 * number].write(tmp_path / f"part{number}.csv")
    written = []
    for threads in (1, many):
        folder = tmp_path / f"by{threads}"
        done = convert([tmp_path / "part*.csv"], folder, None, {"where": "dec > 9"}, batch_bytes=9000, threads=threads)
        written.append({file.relative_to(folder): file.read_bytes() for file in folder.rglob("*.parquet")})
    assert written[0] == written[1] and done.files > 3
    assert done.rows == sum((places[1, : 300 - 40 * number] > 9).sum() for number in range(6))
    assert done.rows + sum(done.origin.dropped.values()) == 1200
