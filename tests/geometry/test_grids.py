import astropy.units as u
import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from helpers import patch, sky_grid, whole_sky
from hypothesis import given
from hypothesis import strategies as st

import skysmooth as ss
from skysmooth.geometry.frames import Transformer, as_frame, locate
from skysmooth.geometry.slabs import Slabs
from skysmooth.geometry.space import SPHERE


@given(
    st.floats(0, 360),
    st.floats(-90, 90),
    st.sampled_from([1e-3, 1.0, 40.0]),
    st.sampled_from([None, "galactic", "fk4"]),
)
def test_a_covering_grid_is_tight_and_holds_every_source(lon, lat, size, frame):
    coords = patch(np.random.default_rng(0), 200, lon, lat, size)
    grid = ss.WCSGrid.covering(coords, f"{size / 20}deg", frame=frame)
    x, y = grid.wcs.world_to_pixel(coords)
    for along, side in ((x, grid.shape[1]), (y, grid.shape[0])):
        assert -0.501 < along.min() < 0.5
        assert side - 1.5 < along.max() < side - 0.499


@pytest.mark.parametrize("projection", ["TAN", "SIN", "ZEA", "STG", "CAR", "AIT", "MOL", "COE"])
def test_pixel_positions_are_astropy_s(projection, rng):
    grid = ss.WCSGrid.covering(patch(rng, 100, 359.5, 40, 8), "20arcmin", projection=projection)
    expected = grid.wcs.pixel_to_world(*np.indices(grid.shape)[::-1]).ravel()
    assert grid.coords.separation(expected).arcsec.max() < 1e-8


@pytest.mark.parametrize("name", ["galactic", "fk5:J1975", "fk4", "ecliptic"])
def test_frames_transform_as_in_astropy(name, rng):
    coords = whole_sky(rng, 50)
    moved = Transformer(as_frame("icrs"), as_frame(name))(locate(coords)[2])
    np.testing.assert_allclose(moved, locate(coords.transform_to(as_frame(name)))[2], atol=1e-13)


def test_offsets_on_the_sphere_are_astropy_s_separation_and_position_angle(rng):
    start, end = whole_sky(rng, 50), whole_sky(rng, 50)
    offsets = SPHERE.offsets(locate(start)[2], locate(end)[2])
    angle, length = start.position_angle(end).rad, start.separation(end).rad
    np.testing.assert_allclose(offsets, np.stack([np.sin(angle), np.cos(angle)], axis=1) * length[:, None], atol=1e-12)
    np.testing.assert_allclose(SPHERE.moved(locate(start)[2], offsets), locate(end)[2], atol=1e-12)


def test_the_pixel_areas_of_an_all_sky_image_add_up_to_the_sphere():
    grid = sky_grid(0, 0, 2.0, (90, 180), "CAR")
    assert grid.areas(np.arange(grid.size)).sum() == pytest.approx(4 * np.pi, rel=1e-4)


@pytest.mark.parametrize("shape", [(5,), (70, 130), (1, 300), (17, 5, 33)])
def test_the_route_visits_each_pixel_once(shape):
    from astropy.wcs import WCS

    route = ss.WCSGrid(WCS(naxis=len(shape)), shape).route
    assert np.array_equal(np.sort(route[route >= 0]), np.arange(np.prod(shape)))


def test_a_partial_healpix_grid_holds_the_sources_and_little_else(rng):
    coords = patch(rng, 2000, 10, -30, 5)
    grid = ss.HealpixGrid.covering(coords, 128, margin="30arcmin")
    assert np.isin(hp.ang2pix(128, coords.ra.deg, coords.dec.deg, lonlat=True), grid.pixels).all()
    assert grid.size * hp.nside2pixarea(128, degrees=True) < 80
    assert ss.HealpixGrid.covering(whole_sky(rng, 2000), 8).pixels is None


@pytest.mark.parametrize("given_as", ["3arcmin", "3 arcmin", "3'", "180″", 0.05 * u.deg])
def test_angles_are_read_in_every_usual_spelling(given_as):
    assert SPHERE.length(given_as, "fwhm") == pytest.approx(np.radians(0.05))


@pytest.mark.parametrize(
    ("bad", "message"), [(3, "no unit"), ("3", "no unit"), ("3kg", "not an angle"), ("-1deg", "positive")]
)
def test_a_bad_angle_is_refused(bad, message):
    with pytest.raises(ss.InputError, match=message):
        ss.WCSGrid.covering(SkyCoord([0, 1], [0, 1], unit="deg"), bad)


@given(st.floats(-89, 89), st.floats(0, 360), st.booleans(), st.sampled_from([1e-5, 0.01, 0.3]))
def test_the_quick_tangent_plane_is_wcslib_s(lat, turn, mirrored, pixel):
    grid, slow = (sky_grid(30, lat, pixel, (40, 50), turn=turn, mirrored=mirrored) for _ in range(2))
    vars(slow)["_tangent_plane"] = None
    xy = np.random.default_rng(0).uniform(-20, 70, (30, 2))
    positions = np.vstack([slow.positions_at(xy), -slow.positions_at(xy[:3])])
    np.testing.assert_allclose(grid.pixel_coordinates(positions), slow.pixel_coordinates(positions), atol=1e-6)
    axes = slow.local_axes(xy, grid.frame)
    np.testing.assert_allclose(grid.local_axes(xy, grid.frame), axes, atol=1e-6 * np.abs(axes).max())


@given(st.integers(0, 100), st.floats(0.01, 180), st.floats(1e-3, 0.5))
def test_slabs_hold_all_within_their_margin_and_little_else(seed, size, margin):
    rng = np.random.default_rng(seed)
    centre, others = (ss.Catalog(whole_sky(rng, count)).positions for count in (1, 3000))
    positions = SPHERE.moved(centre, np.radians(size) * rng.uniform(-1, 1, (40, 2)))
    slabs = Slabs.around(positions, SPHERE, margin)
    heights = others @ slabs.normals.T
    held = ((heights >= slabs.low) & (heights <= slabs.high)).all(axis=1)
    assert held[SPHERE.distance(others[:, None], positions).min(axis=1) <= margin].all()
    assert not held[SPHERE.distance(others, centre) > 3 * (np.radians(size) + margin)].any()
