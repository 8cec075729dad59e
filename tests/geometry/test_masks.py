"""Masks, models and templates, in every form that they come in."""

import gzip
import sys
from importlib.util import find_spec

import astropy.units as u
import healpy as hp
import healsparse
import numpy as np
import pytest
import regions
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from helpers import patch, sky_grid
from mocpy import MOC

import skysmooth as ss
from skysmooth.geometry.footprint import MaskFootprint
from skysmooth.geometry.frames import as_frame, locate
from skysmooth.geometry.grids.image import as_image, read_image
from skysmooth.geometry.region import as_region
from skysmooth.geometry.space import SPHERE

ORION = SkyCoord(83.5, -5.5, unit="deg")
STARS = patch(np.random.default_rng(1), 3000, 83.5, -5.5, 12)
VECTORS = locate(STARS)[2]
# Of HealSparse maps: the type, the options, and an open pixel's value.
BIT_KINDS = {
    "bool": (bool, {}, True),
    "packed": (bool, {"bit_packed": True}, True),
    "wide": (healsparse.WIDE_MASK, {"wide_mask_maxbits": 16}, np.array([0, 2], np.uint8)),
}
HEALSPARSE_USES_ASTROPY = not any(map(find_spec, ("fitsio", "rustfits")))


def inside(mask, coords=STARS, **options):
    _, frame, positions = locate(coords)
    return MaskFootprint(as_image(mask, **options), frame).contains(positions)


def area(mask, **options):
    """In square degrees. The probes must lie in the mask too."""
    footprint = MaskFootprint(as_image(mask, **options), as_frame("icrs"))
    probes = footprint.probes(20_000, np.random.default_rng(0))
    assert footprint.contains(probes.positions).mean() > 0.999
    return probes.area * np.degrees(1) ** 2


def disc(nside, frame="icrs", nest=False):
    """The pixels within 3° of Orion, and which of the stars lie in them."""
    centre, stars = (locate(coords.transform_to(frame))[2] for coords in (ORION, STARS))
    pixels = np.sort(hp.query_disc(nside, centre[0], np.radians(3), nest=nest))
    return pixels, np.isin(hp.vec2pix(nside, *stars.T, nest=nest), pixels)


def whole(nside, pixels, on=1.0, off=0.0, dtype=float):
    return np.where(np.isin(np.arange(12 * nside**2), pixels), on, off).astype(dtype)


@pytest.fixture
def healpix(tmp_path):
    def write(columns, nside=64, primary=(), **cards):
        hdu = fits.BinTableHDU(Table(columns))
        cards = {"NSIDE": nside, "ORDERING": "RING", "COORDSYS": "C"} | cards
        hdu.header.update({key: value for key, value in cards.items() if value is not None})
        fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary)), hdu]).writeto(
            tmp_path / "mask.fits", overwrite=True
        )
        return tmp_path / "mask.fits"

    return write


@pytest.mark.parametrize(
    ("primary", "cards", "frame"),
    [
        ({"SKYCOORD": "Galactic"}, {"COORDSYS": None}, "galactic"),
        ({"COORDSYS": "GALACTIC"}, {"COORDSYS": "unknown"}, "galactic"),
        ({}, {"COORDSYS": "ICRS"}, "icrs"),
        ({}, {"COORDSYS": "EQUATORIAL"}, "icrs"),
        ({}, {"COORDSYS": "E"}, "barycentricmeanecliptic"),
        ({}, {"COORDSYS": "Q", "EQUINOX": 1950.0}, "fk4"),
        ({}, {"COORDSYS": "SUPERGALACTIC"}, "supergalactic"),
    ],
)
def test_a_healpix_map_is_in_the_frame_that_any_of_its_cards_states(primary, cards, frame, healpix):
    pixels, expected = disc(64, frame)
    path = healpix({"T": whole(64, pixels)}, primary=primary, **cards)
    assert np.array_equal(inside(path), expected)
    assert np.array_equal(inside(path, STARS.galactic), expected)
    assert not read_image(path).assumptions


def test_a_healpix_map_with_no_frame_says_what_is_assumed_and_takes_an_option(healpix):
    pixels, expected = disc(64, "galactic")
    path = healpix({"T": whole(64, pixels)}, COORDSYS=None)
    assert "--mask-frame" in read_image(path).assumptions[0]
    assert "--model-frame" in read_image(path, role="model").assumptions[0]
    assert np.array_equal(inside(path, STARS.galactic), expected)
    assert np.array_equal(inside(path, frame="galactic"), expected)
    assert not read_image(path, frame="galactic").assumptions


@pytest.mark.parametrize(
    ("cards", "options", "message"),
    [
        ({"COORDSYS": "AZEL"}, {}, "does not understand COORDSYS 'AZEL'"),
        ({}, {"frame": "galactic"}, "--mask-frame says galactic, but .* COORDSYS 'C'"),
        ({"ORDERING": "SPIRAL"}, {}, "RING or NESTED"),
        ({"NSIDE": 32}, {}, "49,152 values"),
        ({}, {"column": "MASK"}, "no column 'MASK'"),
    ],
)
def test_what_a_healpix_file_leaves_in_doubt_stops_the_run(cards, options, message, healpix):
    with pytest.raises(ss.InputError, match=message):
        read_image(healpix({"T": np.ones(12 * 64**2)}, **cards), **options)


@pytest.mark.parametrize("card", ["BAD_DATA", "TNULL1"])
def test_an_integer_mask_s_null_is_closed(card, healpix):
    pixels, expected = disc(64)
    path = healpix({"T": whole(64, pixels, 1, -32768, np.int16)}, **{card: -32768})
    assert np.array_equal(inside(path), expected)
    assert area(path) == pytest.approx(len(pixels) * hp.nside2pixarea(64, degrees=True))


@pytest.mark.parametrize("nside", [64, 48])
@pytest.mark.parametrize("form", ["whole", "unseen", "rows of 1024", "second", "partial", "only pixels", "run"])
def test_every_layout_of_a_healpix_mask_gives_its_pixels(form, nside, healpix, rng):
    pixels, expected = disc(nside)
    values, mixed = whole(nside, pixels), rng.permutation(pixels)
    columns, cards = {
        "whole": ({"T": values > 0}, {"NSIDE": None, "PIXTYPE": "HEALPIX"}),
        "unseen": ({"T": whole(nside, pixels, 0.5, hp.UNSEEN, np.float32)}, {}),
        "rows of 1024": ({"T": values.reshape(-1, 1024)}, {}),
        "second": ({"TEMPERATURE": 0 * values, "N_OBS": values}, {}),
        "partial": ({"INDEX": mixed, "SIGNAL": np.ones(len(pixels))}, {"OBJECT": "PARTIAL"}),
        "only pixels": ({"PIXEL": mixed}, {}),
        "run": ({"T": values[pixels[0] : pixels[-1] + 1]}, {"FIRSTPIX": int(pixels[0]), "LASTPIX": int(pixels[-1])}),
    }[form]
    path = healpix(columns, nside, **cards)
    assert np.array_equal(inside(path), expected)
    assert area(path) == pytest.approx(len(pixels) * hp.nside2pixarea(nside, degrees=True))


def test_a_column_is_chosen_by_name_or_number_and_a_guess_is_said(healpix):
    pixels, expected = disc(64)
    path = healpix({"A": np.ones(12 * 64**2), "B": whole(64, pixels)})
    assert "column A" in read_image(path).assumptions[0]
    for column in ("b", 2):
        assert np.array_equal(inside(path, column=column), expected)


@pytest.mark.parametrize("form", ["object", "fits", "old fits", "json", "ascii"])
def test_a_moc_is_a_mask(form, tmp_path):
    moc = MOC.from_cone(ORION.ra, ORION.dec, radius=3 * u.deg, max_depth=12)
    mask = moc if form == "object" else tmp_path / "moc"
    if form == "old fits":
        cards = {"PIXTYPE": "HEALPIX", "ORDERING": "NUNIQ", "COORDSYS": "C", "MOCORDER": 12}
        Table({"NPIX": np.sort(moc.uniq_hpx).astype(np.int32)}, meta=cards).write(mask, format="fits")
    elif form != "object":
        moc.save(str(mask), format=form)
    assert np.array_equal(inside(mask, STARS.galactic), moc.contains_skycoords(STARS))
    assert area(mask) == pytest.approx(moc.sky_fraction * 41252.96125)


def test_a_map_of_cells_of_several_sizes_is_a_model(healpix):
    cells = MOC.from_cone(ORION.ra, ORION.dec, radius=3 * u.deg, max_depth=8).uniq_hpx.astype(np.int64)
    path = healpix({"UNIQ": cells, "DENSITY": cells * 1.0}, None, ORDERING="NUNIQ", PIXTYPE="HEALPIX")
    expected = np.full(len(STARS), np.nan)
    for nside in 2 ** np.arange(9):
        own = 4 * nside**2 + hp.vec2pix(nside, *VECTORS.T, nest=True)
        expected = np.where(np.isin(own, cells), own, expected)
    np.testing.assert_array_equal(read_image(path, role="model").at(VECTORS, STARS.frame)[:, 0], expected)


@pytest.mark.parametrize("kind", ["float", "bool", "packed", "wide", "record", "parquet"])
def test_a_healsparse_map_is_a_mask(kind, tmp_path):
    pixels, expected = disc(512, nest=True)
    dtype, options, values = {
        **BIT_KINDS,
        "record": ([("a", "f4"), ("b", "i4")], {"primary": "a"}, np.ones(len(pixels), [("a", "f4"), ("b", "i4")])),
    }.get(kind, (np.float32, {}, pixels.astype(np.float32)))
    sparse = healsparse.HealSparseMap.make_empty(16, 512, dtype, **options)
    sparse.update_values_pix(pixels, values)
    sparse.write(str(tmp_path / "mask.hsp"), format="parquet" if kind == "parquet" else "fits")
    for mask in (sparse, tmp_path / "mask.hsp"):
        assert np.array_equal(inside(mask, STARS.galactic), expected)
    assert area(sparse) == pytest.approx(sparse.get_valid_area())
    assert np.array_equal(read_image(tmp_path / "mask.hsp", role="template").grid.pixels, pixels)
    if kind == "float":
        found = as_image(sparse, role="model").at(VECTORS[expected], STARS.frame)[:, 0]
        assert np.array_equal(found, sparse.get_values_pos(STARS.ra.deg, STARS.dec.deg)[expected])


@pytest.mark.parametrize("form", [{}, {"nocompress": True}, {"format": "parquet"}])
@pytest.mark.parametrize("kind", ["f4", "f8", "u1", "i2", "i8", "bool", "packed", "wide", "record"])
def test_a_healsparse_file_that_is_read_in_parts_is_the_map_that_was_written(kind, form, rng, tmp_path, monkeypatch):
    pixels = rng.permutation(disc(512, nest=True)[0])
    numbers = 1 + pixels // 3 % 100
    dtype, options, values = {
        **BIT_KINDS,
        "record": (record := [("a", "f4"), ("b", "i4")], {"primary": "b"}, numbers.astype(record)),
    }.get(kind) or (kind, {}, numbers.astype(kind))
    sparse = healsparse.HealSparseMap.make_empty(16, 512, dtype, metadata={"BUNIT": "mag", "COORDSYS": "G"}, **options)
    for part in (pixels > np.median(pixels), pixels <= np.median(pixels)):  # so that the file is in no order
        sparse.update_values_pix(pixels[part], values[part] if np.shape(values) == pixels.shape else values)
    sparse.write(str(tmp_path / "map.hsp"), **form)
    monkeypatch.setattr("skysmooth.geometry.images.sparse.AT_ONCE", sparse.coverage_mask.sum() // 3 * 32**2)
    found, expected = read_image(tmp_path / "map.hsp", role="model"), as_image(sparse, role="model")
    assert found.grid.frame.name == "galactic"
    assert found.unit == "mag" or (kind == "record" and not HEALSPARSE_USES_ASTROPY)  # fitsio drops a table's BUNIT
    np.testing.assert_array_equal(found.data, expected.data)
    np.testing.assert_array_equal([found.grid.starts, found.grid.stops], [expected.grid.starts, expected.grid.stops])


@pytest.mark.skipif(not HEALSPARSE_USES_ASTROPY, reason="with fitsio or rustfits, healsparse reads the file")
@pytest.mark.parametrize("kind", ["i1", "u2", "u4"])
def test_a_healsparse_file_of_integers_with_an_offset_names_the_package_that_reads_it(kind, tmp_path):
    healsparse.HealSparseMap.make_empty(1, 2, kind, cov_pixels=[0]).write(str(tmp_path / "mask"))
    with pytest.raises(ss.InputError, match="pip install fitsio"):
        read_image(tmp_path / "mask")


def test_a_healsparse_file_with_no_coverage_is_refused(tmp_path):
    healsparse.HealSparseMap.make_empty(1, 2, np.float32).write(str(tmp_path / "mask"))
    with pytest.raises(ss.InputError, match="covers no sky at all"):
        read_image(tmp_path / "mask")


@pytest.mark.parametrize("package", ["mocpy", "healsparse", "regions"])
def test_a_missing_extra_is_named(package, tmp_path, monkeypatch):
    if package == "healsparse":
        healsparse.HealSparseMap.make_empty(1, 2, np.float32).write(str(tmp_path / "mask"))
    else:
        (tmp_path / "mask").write_bytes(b"3/1-4" if package == "mocpy" else b"icrs; circle(1,2,3)")
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ss.InputError, match=f"pip install {package}"):
        read_image(tmp_path / "mask")


def chip(lon, data=None, name="SCI", **cards):
    header = sky_grid(lon, -5.5, 0.1, (20, 20)).wcs.to_header()
    header.update(cards)
    return fits.ImageHDU(np.ones((20, 20), np.uint8) if data is None else data, header, name=name)


def on_chip(hdu):
    x, y = np.round(WCS(hdu.header).world_to_pixel(STARS)).astype(int)
    return (x >= 0) & (x < 20) & (y >= 0) & (y < 20) & (hdu.data[y % 20, x % 20] > 0)


def test_every_chip_of_a_mosaic_counts_once_and_its_other_layers_do_not(tmp_path):
    half = np.repeat([[0] * 10 + [1] * 10], 20, axis=0)  # open in the west only
    chips = [chip(81), chip(84, half), chip(84.5)]
    errors = [chip(lon, name="ERR") for lon in (81, 84, 84.5)]
    fits.HDUList([fits.PrimaryHDU(), *chips, *errors]).writeto(tmp_path / "mask.fits")
    assert np.array_equal(inside(tmp_path / "mask.fits"), np.any([on_chip(hdu) for hdu in chips], axis=0))
    assert area(tmp_path / "mask.fits") == pytest.approx(4 + 2 * (2 + 0.5 * np.cos(np.radians(5.5))), rel=3e-3)
    assert np.array_equal(inside(tmp_path / "mask.fits", column=2), on_chip(chips[1]))
    assert "HDU SCI" in read_image(tmp_path / "mask.fits").assumptions[0]
    model = read_image(tmp_path / "mask.fits", column="ERR", role="model").at(VECTORS, STARS.frame)[:, 0]
    assert np.array_equal(np.isfinite(model), np.any([on_chip(hdu) for hdu in errors], axis=0))
    assert read_image(tmp_path / "mask.fits", role="template").grid.shape == (20, 20)


@pytest.mark.parametrize("order", [(1, 2, 0), (0, 1, 2), (2, 0, 1)])
def test_a_cube_s_sky_axes_are_found_in_any_order(order, tmp_path, rng):
    flat = chip(83.5, rng.integers(0, 2, (20, 20)))
    wcs = WCS(flat.header).sub(list(order))
    wcs.wcs.ctype[order.index(0)] = "VRAD"
    cube = np.repeat(flat.data.T[None], 3, axis=0).transpose(order).T
    fits.writeto(tmp_path / "cube.fits", cube, wcs.to_header())
    assert np.array_equal(inside(tmp_path / "cube.fits"), on_chip(flat))


def test_an_unsigned_image_s_blank_is_closed(tmp_path):
    hdu = chip(83.5, np.where(np.eye(20), 1, 65535).astype(np.uint16), BLANK=32767)
    hdu.writeto(tmp_path / "mask.fits")
    assert area(tmp_path / "mask.fits") == pytest.approx(0.2, rel=1e-3)


SIP = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 3, "B_ORDER": 3, "A_2_0": 4e-3, "B_0_3": -3e-4,
       "A_1_2": 2e-4}  # fmt: skip
TPV = {"CTYPE1": "RA---TPV", "CTYPE2": "DEC--TPV", "PV1_1": 1.0, "PV2_1": 1.0, "PV1_4": 0.02, "PV2_7": -0.01}


@pytest.mark.parametrize("cards", [{"CUNIT3": "M/S"}, {"CUNIT3": "furlongs"}, {"CDELT3": 0.0}, SIP, TPV])
def test_a_cube_is_a_template_whatever_its_third_axis_and_its_distortion(cards, tmp_path):
    third = {"WCSAXES": 3, "CTYPE3": "VELO-LSR", "CRPIX3": 1.0, "CRVAL3": 0.0, "CDELT3": 1.0}
    chip(83.5, np.ones((3, 20, 20)), **third | cards).writeto(tmp_path / "cube.fits")
    plane = WCS(chip(83.5, **{key: value for key, value in cards.items() if key[-2:] != "T3"}).header)
    expected = plane.pixel_to_world(*np.indices((20, 20))[::-1]).ravel()
    grid = read_image(tmp_path / "cube.fits", role="template").grid
    assert grid.coords.separation(expected).arcsec.max() < 1e-6
    assert np.array_equal(grid.pixel_at(locate(expected)[2]), np.arange(400))


def test_a_header_with_no_quotes_around_its_text_is_read(tmp_path):
    chip(83.5).writeto(tmp_path / "old.fits")
    (tmp_path / "old.fits").write_bytes((tmp_path / "old.fits").read_bytes().replace(b"'RA---TAN'", b"RA---TAN  "))
    assert np.array_equal(inside(tmp_path / "old.fits"), on_chip(chip(83.5)))


def test_sip_cards_under_a_plain_ctype_are_not_applied(tmp_path):
    chip(83.5, **SIP | {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}).writeto(tmp_path / "drizzled.fits")
    image = read_image(tmp_path / "drizzled.fits", role="template")
    assert image.grid.coords.separation(sky_grid(83.5, -5.5, 0.1, (20, 20)).coords).arcsec.max() < 1e-6
    assert "SIP" in image.assumptions[0]


@pytest.mark.parametrize("cards", [SIP, TPV])
def test_no_source_far_from_a_distorted_chip_lands_on_it(cards, tmp_path, rng):
    chip(83.5, **cards).writeto(tmp_path / "mask.fits")
    far = patch(rng, 20_000, 83.5, -5.5, 60)
    assert not inside(tmp_path / "mask.fits", far[far.separation(ORION).deg > 2]).any()


def test_an_ecliptic_template_keeps_its_equinox_through_a_map(tmp_path, rng):
    frame = BarycentricMeanEcliptic(equinox="B1950")
    centre = ORION.transform_to(frame)
    header = sky_grid(centre.lon.deg, centre.lat.deg, 0.5, (3, 3), axes=("ELON", "ELAT")).wcs.to_header()
    del header["RADESYS"]
    header["EQUINOX"] = 1950.0
    fits.writeto(tmp_path / "like.fits", np.ones((3, 3)), header)
    sky = ss.make_map(ss.Catalog(STARS, rng.normal(size=3000), 1.0), ss.Gaussian("1deg"), tmp_path / "like.fits")
    sky.write(tmp_path / "map.fits")
    assert ss.read_map(tmp_path / "map.fits").grid.coords[4].separation(ORION).arcsec < 1e-3


def test_an_ecliptic_map_gives_true_coordinates():
    sky = ss.make_map(ss.Catalog(STARS, STARS.dec.deg, 1.0), ss.Gaussian("1deg"), grid_frame="ecliptic")
    inner = sky.grid.coords.separation(ORION).deg < 3
    assert np.abs(sky.data.ravel() - sky.grid.coords.icrs.dec.deg)[inner].max() < 0.3


def test_a_covering_grid_in_an_old_ecliptic_holds_its_sources():
    grid = ss.WCSGrid.covering(STARS[:50], "1arcmin", frame="ecliptic:B1950")
    assert (grid.pixel_at(locate(STARS[:50].transform_to(grid.frame))[2]) >= 0).all()


def test_an_image_s_frame_may_be_filled_in_but_not_contradicted(tmp_path):
    hdu = chip(83.5)
    hdu.writeto(tmp_path / "stated.fits")
    del hdu.header["RADESYS"]
    hdu.writeto(tmp_path / "silent.fits")
    assert read_image(tmp_path / "silent.fits", frame="fk4").grid.frame.name == "fk4"
    with pytest.raises(ss.InputError, match="RADESYS 'ICRS'"):
        read_image(tmp_path / "stated.fits", frame="fk4")
    chip(83.5, RADESYS="GAPPT").writeto(tmp_path / "apparent.fits")
    with pytest.raises(ss.InputError, match="does not understand RADESYS 'GAPPT'"):
        read_image(tmp_path / "apparent.fits")


def test_only_a_file_that_is_cut_short_is_to_be_fetched_again(tmp_path):
    chip(83.5, np.random.default_rng(0).random((20, 20))).writeto(tmp_path / "whole.fits")
    content = (tmp_path / "whole.fits").read_bytes()
    cases = {content[:-3000]: True, content[:4000]: True, gzip.compress(content)[:-900]: True, b"ra,dec\n1,2\n": False,
             content.replace(b"RA---TAN", b"RA---XYZ"): False}  # fmt: skip
    for bad, is_short in cases.items():
        (tmp_path / "bad.fits").write_bytes(bad)
        with pytest.raises(ss.InputError) as refusal:
            read_image(tmp_path / "bad.fits")
        assert ("Fetch it again" in str(refusal.value)) == is_short, refusal.value


DS9 = """# Region file format: DS9 version 4.1
global color=green
icrs
circle(83.5,-5.5,3d)
-box(83.5,-5.5,2d,1d,30)
point(83,-5)
galactic
-circle(209,-21.5,0.5d)
"""


def test_a_ds9_file_is_a_mask_of_what_it_includes_less_what_it_excludes(tmp_path):
    (tmp_path / "mask.reg").write_bytes(DS9.encode())
    apart, angle = ORION.separation(STARS), ORION.position_angle(STARS).rad
    # DS9 turns a box from the west towards the north.
    along, across = (
        np.degrees(np.tan(apart.rad)) * part(angle + np.pi / 2 - np.radians(30)) for part in (np.cos, np.sin)
    )
    in_box = (np.abs(along) < 1) & (np.abs(across) < 0.5)
    in_hole = STARS.separation(SkyCoord(209, -21.5, unit="deg", frame="galactic")).deg < 0.5
    assert in_hole.any()
    assert np.array_equal(inside(tmp_path / "mask.reg"), (apart.deg < 3) & ~in_box & ~in_hole)
    assert area(tmp_path / "mask.reg") == pytest.approx(np.pi * (9 - 0.25) - 2, rel=2e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("image\ncircle(10,10,3)", "in an image's pixels"),
        ("physical\ncircle(10,10,3)", "cannot be used"),
        ("icrs\ncircle(1,2,3)\n-panda(1,2,0,360,4,0,1,1)", "panda"),
        ("icrs\n-circle(1,2,3)", "only excludes"),
        ('{"3": [1, null]}', "neither DS9 regions nor a valid MOC"),
    ],
)
def test_regions_that_cannot_be_placed_stop_the_run(text, message, tmp_path):
    (tmp_path / "mask.reg").write_bytes(text.encode())
    with pytest.raises(ss.InputError, match=message):
        read_image(tmp_path / "mask.reg")


def test_a_region_holds_what_the_regions_package_says_it_does():
    wcs = sky_grid(83.5, -5.5, 0.01, (9, 9)).wcs
    circle = regions.CircleSkyRegion(ORION, 1 * u.deg)
    ellipse = regions.EllipseSkyRegion(ORION, 5 * u.deg, 1 * u.deg, 20 * u.deg)
    polygon = regions.PolygonSkyRegion(SkyCoord([80, 86, 83, 82], [-9, -8, -1, -6], unit="deg"))
    ring = regions.CircleAnnulusSkyRegion(ORION, 0.5 * u.deg, 1 * u.deg)
    for region in (circle, ellipse, polygon, ring, circle | ellipse, ellipse & polygon, circle ^ ellipse):
        expected = region.contains(STARS, wcs)
        assert expected.any()
        assert np.array_equal(as_region(region).contains(VECTORS, SPHERE, STARS.frame), expected), region


def test_a_shape_is_turned_from_the_longitude_axis_of_its_own_frame():
    box = regions.RectangleSkyRegion(ORION.galactic, 5 * u.deg, 1 * u.deg, 20 * u.deg)
    wcs = sky_grid(ORION.galactic.l.deg, ORION.galactic.b.deg, 0.01, (9, 9), axes=("GLON", "GLAT")).wcs
    assert np.array_equal(as_region(box).contains(VECTORS, SPHERE, STARS.frame), box.contains(STARS, wcs))


def test_many_small_circles_are_each_found():
    circles = [regions.CircleSkyRegion(star, 10 * u.arcmin) for star in STARS[:40]]
    expected = (STARS[:40, None].separation(STARS).arcmin < 10).any(axis=0)
    assert np.array_equal(as_region(circles).contains(VECTORS, SPHERE, STARS.frame), expected)


def test_a_region_in_pixels_serves_a_euclidean_catalogue_only():
    region, catalog = as_region(regions.CirclePixelRegion(regions.PixCoord(0, 0), 2)), ss.Catalog([[1, 1], [2, 2]])
    assert region.contains(catalog.positions, catalog.space, None).tolist() == [True, False]
    with pytest.raises(ss.InputError, match="They must match"):
        region.contains(VECTORS, SPHERE, STARS.frame)


def test_the_command_records_what_it_assumed_and_obeys_the_mask_s_options(run, healpix):
    pixels, expected = disc(64, "galactic")
    path = healpix({"A": np.ones(12 * 64**2), "B": whole(64, pixels)}, COORDSYS=None)
    Table({"ra": STARS.ra.deg, "dec": STARS.dec.deg}).write("stars.fits")
    run("density stars.fits --fwhm 2deg --mask {} -o guessed.fits", path)
    said = run("inspect guessed.fits").out
    assert all(words in said for words in ("taken as ICRS", "--mask-frame gives", "--mask-column chooses"))
    run("density stars.fits --fwhm 2deg --mask {} --mask-frame galactic --mask-column B -o told.fits", path)
    told = ss.read_map("told.fits")
    assert told.kernel.density == pytest.approx(expected.sum() / len(pixels) / hp.nside2pixarea(64, degrees=True))


def test_a_region_of_the_regions_package_averages_a_map_as_a_circle_does(rng):
    sky = ss.make_map(ss.Catalog(STARS, rng.normal(size=3000), 1.0), ss.Gaussian("2deg"))
    assert ss.region_mean(sky, regions.CircleSkyRegion(ORION, 2 * u.deg)) == ss.region_mean(
        sky, ss.Circle(ORION, "2deg")
    )


def test_a_map_within_a_moc_has_its_area_and_density(rng):
    moc = MOC.from_cone(ORION.ra, ORION.dec, radius=3 * u.deg, max_depth=10)
    sky = ss.make_map(ss.Catalog(STARS, rng.normal(size=3000), 1.0), ss.Gaussian("1deg"), mask=moc)
    assert np.array_equal(np.isfinite(sky.data).ravel(), moc.contains_skycoords(sky.grid.coords))
    assert sky.kernel.density == pytest.approx(moc.contains_skycoords(STARS).sum() / (moc.sky_fraction * 41252.96))
