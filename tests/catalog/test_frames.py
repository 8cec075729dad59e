"""What a table says of its positions' frame and unit."""

import logging
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import FK4, FK5, ICRS, BarycentricMeanEcliptic, FK4NoETerms, Galactic, SkyCoord
from astropy.table import Column, Table
from helpers import patch
from hypothesis import given
from hypothesis import strategies as st

import skysmooth as ss

STARS = patch(np.random.default_rng(1), 40, 83.5, -5.5, 1)


def table_of(names="ra dec", meta=None, values=(83.5, -5.5), **info):
    pairs = zip(names.split(), values, strict=True)
    return Table([Column(np.atleast_1d(value), name, **info) for name, value in pairs], meta=meta)


def assert_at(catalog, coords, arcsec=1e-6):
    assert catalog.coords.icrs.separation(coords.icrs).arcsec.max() < arcsec


@pytest.mark.parametrize(
    ("names", "description", "meta", "frame"),
    [
        ("ra dec", "Right Ascension (J2016.0)", {"RADESYS": "ICRS"}, ICRS()),
        ("ra dec", "Right Ascension (J2016.0)", {}, ICRS()),
        ("ra_J2016 dec_J2016", "", {}, ICRS()),
        ("ra dec", "Right ascension (ICRS) at Ep=2016.0", {"EQUINOX": 1950}, ICRS()),
        ("ra dec", "Right ascension (ICRS, Epoch=J1991.25)", {}, ICRS()),
        ("ra dec", "Right ascension (FK5, Equinox=J2000.0) at Epoch=J2015.5", {}, FK5()),
        ("ra dec", "Right ascension, equinox J2010", {}, FK5(equinox="J2010")),
        ("ra dec", "RA (FK5, J2010.5)", {}, FK5(equinox="J2010.5")),
        ("ra dec", "Right ascension (J2000)", {}, FK5()),
        ("ra dec", "Right ascension (J2000)", {"RADESYS": "ICRS"}, ICRS()),
        ("ra dec", "Right ascension (B1950)", {"RADESYS": "ICRS"}, FK4()),
        ("ra dec", "Right ascension (1900)", {}, FK4(equinox="B1900")),
        ("ra dec", "Position from Smith et al. (1975)", {}, ICRS()),
        ("ra dec", "RA of 2MASS J19501234+0012345", {}, ICRS()),
        ("ra dec", "RA at epoch 1950", {"RADESYS": "ICRS"}, ICRS()),
        ("RA1950 DE1950", "", {"EQUINOX": 2000.0}, FK4()),
        ("ra dec", "", {"RADECSYS": "FK4"}, FK4()),
        ("ra dec", "", {"radesys": b"FK5", "equinox": "'J1975'"}, FK5(equinox="J1975")),
        ("ra dec", "", {"RADESYS": "FK5", "EQUINOX": 1950.0}, FK5(equinox="J1950")),
        ("ra dec", "", {"RADESYS": "FK4-NO-E"}, FK4NoETerms()),
        ("ra dec", "", {"RADESYS": "ICRS", "EQUINOX": 1950.0}, ICRS()),
        ("ra dec", "", {"EPOCH": 1950.0}, FK4()),
        ("ra dec", "", {"EPOCH": 2015.5, "EQUINOX": 0.0, "FRAME": 12}, ICRS()),
        ("ra dec", "", {"COORDSYS": "GALACTIC"}, ICRS()),
        ("glon glat", "", {"RADESYS": "GAPPT", "EQUINOX": 1950}, Galactic()),
        ("lon lat", "", {"COORDSYS": "GALACTIC"}, Galactic()),
        ("lon lat", "Galactic longitude", {}, Galactic()),
        ("elon elat", "", {"EQUINOX": 1950}, BarycentricMeanEcliptic(equinox="B1950")),
        ("X_WORLD Y_WORLD", "", {"COORDSYS": "G"}, Galactic()),
    ],
)
def test_the_frame_follows_the_stated_precedence(names, description, meta, frame):
    catalog = ss.read_catalog(table_of(names, meta, description=description))
    assert catalog.frame.is_equivalent_frame(frame), catalog.frame


@pytest.mark.parametrize(
    ("table", "named"),
    [
        (table_of(meta={"RADESYS": "GAPPT"}), "RADESYS 'GAPPT'"),
        (table_of(meta={"EQUINOX": "of date"}), "EQUINOX 'of date'"),
        (table_of(description="RA, epoch 1950"), "epoch 1950"),
    ],
)
def test_a_statement_that_is_not_understood_stops_the_run_until_a_frame_is_given(table, named):
    with pytest.raises(ss.InputError, match=f"{named}.*--frame"):
        ss.read_catalog(table)
    assert ss.read_catalog(table, frame="fk4").frame.name == "fk4"


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (Table({"where": STARS}), {"frame": "galactic"}),
        (table_of(), {"frame": "galactic"}),
        (table_of(), {"frame": "galactic", "lon": "ra", "lat": "dec"}),
        (table_of("l b"), {"frame": "icrs"}),
        (table_of("lon lat", {"COORDSYS": "G"}), {"frame": "icrs"}),
        (table_of("RAJ2000 DEJ2000"), {"frame": "fk4"}),
        (table_of(meta={"EQUINOX": 1950}), {"frame": "icrs"}),
    ],
)
def test_a_frame_that_contradicts_the_file_is_an_error_that_names_grid_frame(table, options):
    with pytest.raises(ss.InputError, match="--grid-frame"):
        ss.read_catalog(table, **options)


def test_a_frame_fills_in_what_the_file_leaves_open_and_chooses_among_pairs():
    assert ss.read_catalog(table_of(), frame="fk4").frame.name == "fk4"
    assert ss.read_catalog(table_of("RAJ2000 DEJ2000"), frame="icrs").frame.name == "icrs"
    assert ss.read_catalog(table_of("lon lat", {"RADESYS": "ICRS"}), frame="galactic").frame.name == "galactic"
    both = table_of("ra dec a c", {"COORDSYS": "C"}, (1, 2, 30, 4))
    assert ss.read_catalog(both, lon="a", lat="c", frame="galactic").coords.l.deg == [30]
    assert_at(
        ss.read_catalog(Table({"where": STARS, "l": STARS.galactic.l, "b": STARS.galactic.b}), frame="galactic"), STARS
    )


@pytest.mark.parametrize("frame", [FK4(), FK4(equinox="B1900"), Galactic(), "geocentrictrueecliptic", "supergalactic"])
def test_a_skycoord_that_astropy_wrote_to_fits_keeps_its_frame(frame, tmp_path):
    Table({"where": STARS.transform_to(frame)}).write(tmp_path / "stars.fits")
    catalog = ss.read_catalog(tmp_path / "stars.fits")
    assert_at(catalog, STARS, 1e-4)
    assert not catalog.origin.assumptions
    assert_at(ss.read_catalog(tmp_path / "stars.fits", **catalog.origin.options), STARS, 1e-3)


def test_a_hats_catalogue_is_icrs_whatever_its_columns_are_called(tmp_path):
    (tmp_path / "dataset/Norder=0/Dir=0").mkdir(parents=True)
    table = Table({"p": STARS.ra.deg, "q": STARS.dec.deg, "ra": np.ones(40), "dec": np.ones(40)})
    table.to_pandas().to_parquet(tmp_path / "dataset/Norder=0/Dir=0/Npix=5.parquet")
    (tmp_path / "hats.properties").write_bytes(b"hats_col_ra=p\nhats_col_dec=q\n")
    assert_at(ss.read_catalog(tmp_path), STARS)
    with pytest.raises(ss.InputError, match="--grid-frame"):
        ss.read_catalog(tmp_path, frame="galactic")


def test_hdu_is_refused_for_a_table_in_memory():
    with pytest.raises(ss.InputError, match="--hdu"):
        ss.read_catalog(table_of(), hdu=1)


def test_an_assumption_is_logged_and_recorded(caplog):
    with caplog.at_level(logging.INFO, "skysmooth"):
        (sentence,) = ss.read_catalog(table_of()).origin.assumptions
    assert "ICRS" in sentence
    assert sentence in caplog.text
    assert not ss.read_catalog(table_of(), frame="icrs").origin.assumptions
    assert "degrees" in ss.read_catalog(table_of("l b", values=(10, 20))).origin.assumptions[0]


@pytest.mark.parametrize(
    ("names", "info", "per_degree"),
    [
        ("ra dec", {"unit": "RADIANS"}, np.pi / 180),
        ("ra dec", {"unit": "decimal degrees (J2000)"}, 1),
        ("ra dec", {"unit": "mas"}, 3.6e6),
        ("ra dec", {"unit": "10-7deg"}, 1e7),
        ("ra dec", {"unit": "---"}, 1),
        ("ra dec", {"description": "Position, in radians"}, np.pi / 180),
        ("ra dec", {"description": "Position (J2000, rad)"}, np.pi / 180),
        ("ra_rad dec_rad", {}, np.pi / 180),
        ("RA[rad] DEC[rad]", {}, np.pi / 180),
    ],
)
def test_a_unit_is_read_wherever_it_is_stated(names, info, per_degree):
    catalog = ss.read_catalog(table_of(names, values=(83.5 * per_degree, -5.5 * per_degree), **info))
    assert (catalog.coords.ra.deg[0], catalog.coords.dec.deg[0]) == pytest.approx((83.5, -5.5), abs=1e-12)


def test_a_latitude_with_no_unit_shares_the_longitude_s_radians():
    assert_at(ss.read_catalog({"ra": STARS.ra.rad * u.rad, "dec": STARS.dec.rad}), STARS)


def test_a_unit_that_is_no_angle_stops_the_run():
    with pytest.raises(ss.InputError, match="unit 'pix'.*--lon-unit"):
        ss.read_catalog(table_of(unit="pixel"))


@pytest.mark.parametrize(("prefix", "size"), [("coord_", 30), ("", 1)])
def test_radians_with_no_unit_get_a_warning_that_names_the_flag(prefix, size, rng):
    stars = patch(rng, 40, 83.5, -5.5, size)
    table = {f"{prefix}ra": stars.ra.rad, f"{prefix}dec": stars.dec.rad}
    with pytest.warns(ss.SkysmoothWarning, match="--lon-unit rad"):
        ss.read_catalog(table)
    assert_at(ss.read_catalog(table, lon_unit="rad"), stars)


def test_parts_that_suggest_different_units_stop_the_run():
    parts = [{"ra": [angle], "dec": ["+01 00 00"]} for angle in ("23 30 00", "24 30 00")]
    with pytest.raises(ss.InputError, match="--lon-unit hour and others --lon-unit deg"):
        ss.read_catalog(parts)
    assert ss.read_catalog(parts, lon_unit="deg").coords.ra.deg.tolist() == [23.5, 24.5]


def test_parts_that_suggest_different_units_stop_a_run_in_tiles(tmp_path):
    parts = [{"ra": [f"{whole} {i} 30" for i in range(40)], "dec": STARS.dec.deg} for whole in (23, 24)]
    with pytest.raises(ss.InputError, match="--lon-unit hour and others"):
        ss.density_map(ss.stream(ss.read_catalog, parts), ss.Gaussian("2deg"), nside=64, work_dir=tmp_path / "work")


def test_split_columns_in_tenths_of_a_minute_are_scaled():
    table = Table({"RAh": [2], "RAm": Column([305], unit="0.1min"), "DEd": [10], "DEm": [30]})
    assert ss.read_catalog(table).coords.ra.deg == pytest.approx(37.625)


@given(st.lists(st.booleans(), min_size=40, max_size=40).filter(any), st.booleans())
def test_coords_follow_their_sources_through_drops_subsets_and_pickling(kept, is_read):
    values = np.where(kept, 1.0, np.nan)
    table = {"ra": STARS.ra.deg, "dec": STARS.dec.deg, "v": values}
    catalog = ss.read_catalog(table, "v") if is_read else ss.Catalog(STARS, values)
    assert np.array_equal(catalog.coords.ra.deg, STARS.ra.deg[kept])
    part = pickle.loads(pickle.dumps(catalog.subset(np.arange(0, len(catalog), 2))))
    assert isinstance(part.coords, SkyCoord)
    assert np.array_equal(part.coords.dec.deg, STARS.dec.deg[kept][::2])
