"""HDF5's layouts, links and groups."""

import pickle

import h5py
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, Table

import skysmooth as ss

RA, DEC = 83.5 + np.arange(20) / 100, np.full(20, -5.5)


def fill(file, key, count=20, **columns):
    for name, column in {"ra": RA, "dec": DEC, "v": np.arange(20.0), **columns}.items():
        file[f"{key}/{name}"] = column[:count]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "catalog.h5"


def test_metacalibration_s_sheared_copies_are_not_the_catalogue(path):
    with h5py.File(path, "w") as file:
        for name, shear in (("sheared_1m", -0.01), ("sheared_1p", 0.01), ("unsheared", 0.0)):
            fill(file, f"catalog/{name}", v=np.full(20, shear))
    catalog = ss.read_catalog(path, "v")
    assert catalog.values.tolist() == [0] * 20
    assert any("catalog/unsheared" in sentence for sentence in catalog.origin.assumptions)
    assert ss.read_catalog(path, "v", hdu="/catalog/sheared_1p/").values.tolist() == [0.01] * 20


def test_numbered_groups_are_one_catalogue_and_unlike_ones_a_list_to_choose_from(path):
    with h5py.File(path, "w") as file:
        fill(file, "tile_1")
        fill(file, "tile_2", 5)
        file["alias"], file["tile_1/up"] = h5py.SoftLink("/tile_1"), h5py.SoftLink("/")
        file.move("alias", "tile_3")
    assert (len(ss.read_catalog(path)), len(ss.read_catalog(path, hdu="tile_3"))) == (25, 20)
    with h5py.File(path, "a") as file:
        fill(file, "randoms", 10, w=RA)
    with pytest.raises(ss.InputError, match="--hdu: .*randoms, 10 rows.*tile_1, 20 rows"):
        ss.read_catalog(path)


def test_external_links_are_followed_from_any_directory_and_a_broken_one_is_named(path, tmp_path, monkeypatch):
    with h5py.File(tmp_path / "rows.h5", "w") as file:
        fill(file, "rows")
    with h5py.File(path, "w") as file:
        file["catalog"] = h5py.ExternalLink("rows.h5", "/rows")
    monkeypatch.chdir(tmp_path)
    parts = ss.stream(ss.read_catalog, path.name, value="v")
    monkeypatch.chdir(tmp_path.parent)
    assert parts.whole().values.tolist() == list(range(20))
    (tmp_path / "rows.h5").unlink()
    with pytest.raises(ss.InputError, match="catalog → rows.h5"):
        ss.read_catalog(path)


@pytest.mark.parametrize("size", [512, 4096])
def test_a_user_block_is_skipped(path, size):
    with h5py.File(path, "w", userblock_size=size) as file:
        fill(file, "")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert len(ss.read_catalog(path)) == 20


def vaex(path):
    with h5py.File(path, "w") as file:
        for name, column in {"ra": np.radians(RA), "dec": np.radians(DEC), "v": np.arange(20)}.items():
            file[f"table/columns/{name}/data"] = column
            file[f"table/columns/{name}"].attrs["unit"] = "None" if name == "v" else "rad"
        file["table/columns/v/mask"] = np.arange(20) == 3
        text = file.create_group("table/columns/grade")
        text["data"], text["indices"] = np.frombuffer(b"AB" * 19 + b"C", "S1"), np.r_[0:40:2, 39]
        text["null_bitmap"] = np.packbits(np.arange(20) != 9, bitorder="little")


def compound(path):
    columns = {
        "v": MaskedColumn(np.arange(20), mask=np.arange(20) == 3),
        "grade": ["AB"] * 9 + [""] + ["AB"] * 9 + ["C"],
    }
    Table({"at": SkyCoord(RA, DEC, unit="deg").galactic, **columns}).write(str(path), path="a/b", serialize_meta=True)


def netcdf(path):
    with h5py.File(path, "w") as file:
        fill(file, "", v=np.where(np.arange(20) == 3, -1, 2 * np.arange(20)).astype(np.int16))
        file["v"].attrs.update(_FillValue=np.array([-1], np.int16), scale_factor=0.5)
        file["grade"] = ["AB"] * 9 + [""] + ["AB"] * 9 + ["C"]
        file["longer"], file["scalar"] = np.zeros(100), 1.0


@pytest.mark.parametrize("write", [vaex, compound, netcdf])
def test_each_layout_streams_with_its_masks_units_and_text(write, path):
    write(path)
    parts = ss.stream(ss.read_catalog, path, part_rows=7, value="v", where="grade == 'AB'")
    read, rows = list(pickle.loads(pickle.dumps(parts)).parts()), np.delete(np.arange(20), [3, 9, 19])
    assert len(read) == 3 and np.concatenate([part.values for part in read]).tolist() == rows.tolist()
    assert parts.whole().coords.separation(SkyCoord(RA, DEC, unit="deg")[rows]).arcsec.max() < 1e-6


def test_attributes_state_the_frame_and_arrays_may_vary_in_length(path):
    with h5py.File(path, "w") as file:
        fill(file, "rows", 2)
        file.attrs["RADESYS"] = np.bytes_("FK4")
        ragged = file.create_dataset("rows/ragged", (2,), h5py.vlen_dtype(np.int64))
        ragged[0], ragged[1] = [1], [2, 3]
    catalog = ss.read_catalog(path, "ragged[1]")
    assert (catalog.coords.frame.name, catalog.values.tolist()) == ("fk4", [3])
