"""Large masks and stored maps, within the memory allowed: by the operating system's own peak."""

import healpy as hp
import healsparse
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import on_linux, patch, peak_of, sky_grid, whole_sky

import skysmooth as ss
from skysmooth.engine.memory import Resources
from skysmooth.engine.scratch import is_on_disk
from skysmooth.geometry.images import stretches
from skysmooth.maps.fits import write
from skysmooth.maps.fits.read import read_file
from skysmooth.maps.shelf import Shelf

LAYERS = ("VALUE", "TSIGMA", "UNCERT", "TOTALERR", "NEFF", "NREAL", "NSRC", "RESOL")
GRIDS = {
    "image": lambda _: sky_grid(30, 10, 0.03, (37, 41)),
    "healpix": lambda catalog: ss.HealpixGrid.covering(catalog, 1024),
    "points": lambda catalog: ss.Points(catalog.coords),
}


def small_map(rng, grid="image"):
    catalog = ss.Catalog(patch(rng, 500), rng.normal(size=(500, 2)), 1.0)
    return ss.make_map(catalog, ss.Gaussian("6arcmin"), GRIDS[grid](catalog), kernel=False)


@pytest.mark.parametrize("grid", GRIDS)
def test_a_stack_that_is_written_and_read_in_stretches_and_kept_on_disk_is_the_same(grid, rng, tmp_path, monkeypatch):
    for module, name in ((write, "IMAGE_PIXELS"), (write, "TABLE_ROWS")):
        monkeypatch.setattr(module, name, 100)
    monkeypatch.setattr(stretches, "STRETCH_BYTES", 10_000)
    sky, little = small_map(rng, grid), Resources(memory=1000)
    sky = sky.adding(layers={kind.upper(): np.asarray(sky.n_src * 3, kind) for kind in ("u1", "i2", "u2", "u4")})
    shelved = Shelf(little).put(sky)
    ss.MapStack("z", (0, 1, 2), (sky, shelved)).write(path := tmp_path / "stack.fits.gz")
    with fits.open(path, checksum=True) as file:  # which warns of a wrong sum
        planes = file["UNCERT", 2].data if grid == "image" else [file["MAP", 2].data[f"UNCERT{i}"] for i in (1, 2)]
        np.testing.assert_array_equal(np.where(np.less(planes, 0), np.nan, planes), sky.uncert)
    for found in (shelved, *read_file(path, little)):
        assert is_on_disk(found.data)
        assert found.summary() == sky.summary() or found is not shelved
        for name in (*LAYERS, *sky.layers):
            np.testing.assert_array_equal(found.layers[name], sky.layers[name], strict=True)
    assert not is_on_disk(ss.read_map(path)[1].data)


def test_a_map_is_held_in_memory_with_a_warning_if_there_is_no_disk_for_it(rng, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    sky = small_map(rng)
    monkeypatch.setattr("tempfile.TemporaryFile", lambda **_: full())
    with pytest.warns(ss.SkysmoothWarning, match="No space left.*beyond the limit"):
        np.testing.assert_array_equal(Shelf(Resources(memory=1000)).put(sky).data, sky.data)


def write_mask(path, side, kind):
    """A square degree, open in a disc that touches its sides."""
    header = fits.PrimaryHDU(np.zeros((1, 1), kind), sky_grid(30, 10, 1 / side, (side, side)).wcs.to_header()).header
    header["NAXIS1"] = header["NAXIS2"] = side
    with fits.StreamingHDU(path, header) as file:
        for y in (places := np.arange(side) - (side - 1) / 2):
            file.write((np.hypot(places, y) < side / 2).astype(kind))


@on_linux
@pytest.mark.parametrize(
    ("side", "kind"),
    [
        pytest.param(6000, "u1", marks=pytest.mark.slow),
        pytest.param(9000, "u1", marks=pytest.mark.long),
        pytest.param(12000, "f8", marks=pytest.mark.long),
    ],
)
def test_a_large_mask_keeps_within_a_gigabyte(side, kind, rng, tmp_path):
    write_mask(tmp_path / "mask.fits", side, kind)
    places = patch(rng, 3000)
    Table({"ra": places.ra, "dec": places.dec, "v": rng.normal(size=3000)}).write(tmp_path / "stars.fits")
    assert peak_of("map stars.fits --value v --mask mask.fits --memory 1GB -o map.fits", tmp_path) < 1e9
    assert ss.read_map(tmp_path / "map.fits").header["AREA"] == pytest.approx(np.pi / 4, rel=1e-3)
    (tmp_path / "mask.fits").unlink()


@on_linux
@pytest.mark.long
def test_a_whole_sky_s_mask_at_nside_4096_keeps_within_a_gigabyte(rng, tmp_path):
    north = np.arange(12 * 4096**2, dtype=np.int32) < 6 * 4096**2
    cards = {"NSIDE": 4096, "ORDERING": "RING", "COORDSYS": "C"}
    Table({"T": north.view("u1").reshape(-1, 1024)}, meta=cards).write(tmp_path / "mask.fits")
    places = whole_sky(rng, 20_000)
    Table({"ra": places.ra, "dec": abs(places.dec)}).write(tmp_path / "stars.fits")
    assert peak_of("density stars.fits --mask mask.fits --nside 32 --memory 1GB -o map.fits", tmp_path) < 1e9
    assert ss.read_map(tmp_path / "map.fits").header["AREA"] == pytest.approx(41252.96 / 2, rel=1e-6)


@on_linux
@pytest.mark.long
def test_a_healsparse_mask_of_over_a_gigabyte_keeps_within_one(rng, tmp_path):
    cells = hp.query_disc(32, hp.ang2vec(30, 10, lonlat=True), np.radians(20), nest=True)
    mask = healsparse.HealSparseMap.make_empty(32, 32768, np.int32, cov_pixels=cells)
    for cell in cells:
        mask[cell * 4**10 : (cell + 1) * 4**10] = np.int32(1)
    assert 4 * 4**10 * len(cells) > 1e9
    mask.write(str(tmp_path / "mask.hsp"))
    places = patch(rng, 3000)
    Table({"ra": places.ra, "dec": places.dec}).write(tmp_path / "stars.fits")
    assert peak_of("density stars.fits --mask mask.hsp --fwhm 10arcmin --memory 1GB -o map.fits", tmp_path) < 1e9
    area = len(cells) * hp.nside2pixarea(32, degrees=True)
    assert ss.read_map(tmp_path / "map.fits").header["AREA"] == pytest.approx(area, rel=1e-6)


@on_linux
@pytest.mark.parametrize(
    ("members", "grid"),
    [
        pytest.param(6, "image", marks=pytest.mark.slow),
        pytest.param(14, "image", marks=pytest.mark.long),
        pytest.param(14, "healpix", marks=pytest.mark.long),
    ],
)
def test_inspect_takes_less_memory_than_a_large_stack_s_file(members, grid, rng, tmp_path):
    sky, wide = small_map(rng), sky_grid(30, 10, 1e-3, (1100, 1100)) if grid == "image" else ss.HealpixGrid(256)
    names = {"data": "VALUE", "t_sigma": "TSIGMA", "n_eff": "NEFF", "n_real": "NREAL", "n_src": "NSRC"}
    names |= {"resolution": "RESOL", "_total_error": "TOTALERR"}
    layers = {held: np.ones((2, *wide.shape)[sky.layers[name].ndim == 2 :]) for held, name in names.items()}
    members = members * 1100**2 // wide.size
    stack = ss.MapStack("z", tuple(range(members + 1)), (sky.changed(grid=wide, **layers),) * members)
    stack.write(path := tmp_path / "stack.fits")
    assert peak_of("inspect stack.fits", tmp_path) < 600e6 < path.stat().st_size
    path.unlink()
