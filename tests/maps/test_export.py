import sys
from dataclasses import replace

import astropy.units as u
import healpy as hp
import numpy as np
import pytest
import xarray
from astropy.coordinates import SkyCoord
from astropy.nddata import CCDData
from helpers import flat_grid, patch, sky_grid, whole_sky
from hypothesis import given
from hypothesis import strategies as st

import skysmooth as ss
from skysmooth.maps.export import to_ccddata, to_moc, to_xarray


def mapped(coords, grid=None, columns=1, fwhm="9arcmin", **options):
    values = np.random.default_rng(0).normal(size=(len(coords), columns))
    sky = ss.make_map(ss.Catalog(coords, values, 0.5), ss.Gaussian(fwhm), grid, **options)
    return replace(sky, names=("a", "b")[:columns], units=("mag", "Jy")[:columns])


@pytest.fixture(scope="module")
def image():
    return mapped(patch(np.random.default_rng(1), 600), sky_grid(30, 10, 0.05, (30, 36), turn=25))


def test_a_ccddata_is_what_astropy_reads_from_the_map_s_file(image, tmp_path):
    image.write(tmp_path / "map.fits")
    ours, theirs = to_ccddata(image), CCDData.read(tmp_path / "map.fits")
    assert ours.unit == theirs.unit == u.mag
    np.testing.assert_array_equal(ours.data, theirs.data)
    np.testing.assert_array_equal(ours.uncertainty.array, theirs.uncertainty.array)
    np.testing.assert_array_equal(ours.psf, theirs.psf)
    assert ours.wcs.pixel_to_world(3, 20).separation(theirs.wcs.pixel_to_world(3, 20)).arcsec < 1e-6
    assert ours.meta["NEFF"] == pytest.approx(theirs.meta["NEFF"])
    assert 0 < ours.mask.sum() == np.isnan(theirs.data).sum()
    ours.write(tmp_path / "again.fits")
    assert not np.shares_memory(ours.data, image.data)


def test_a_ccddata_takes_the_value_that_is_named(rng):
    sky = mapped(patch(rng, 300), columns=2)
    second = to_ccddata(sky, "b")
    np.testing.assert_array_equal(second.data, sky.data[1])
    assert second.unit == u.Jy
    for value, message in ((None, "has a, b. Name one"), ("c", "no value 'c'")):
        with pytest.raises(ss.InputError, match=message):
            to_ccddata(sky, value)


def test_a_ccddata_keeps_a_unit_that_astropy_does_not_know(image):
    assert to_ccddata(replace(image, units=("stars/beam2",))).unit.to_string() == "stars/beam2"


def test_an_ecliptic_ccddata_warns_that_astropy_misreads_it(rng):
    with pytest.warns(ss.SkysmoothWarning, match="ecliptic"):
        to_ccddata(mapped(patch(rng, 300), grid_frame="ecliptic"))


def test_a_dataset_has_the_wcs_s_positions_and_survives_netcdf(image, tmp_path):
    to_xarray(image).to_netcdf(tmp_path / "map.nc", engine="scipy")
    found = xarray.load_dataset(tmp_path / "map.nc", engine="scipy")
    expected = image.grid.wcs.pixel_to_world(*np.indices(image.data.shape)[::-1])
    np.testing.assert_allclose([found.ra, found.dec], [expected.ra.deg, expected.dec.deg], atol=1e-10)
    np.testing.assert_array_equal(found.value, image.data)
    np.testing.assert_allclose(found.uncert**2, image.t_sigma)
    assert (found.value.units, found.t_sigma.units, found.NSOURCES) == ("mag", "mag2", 600)


def test_a_healpix_dataset_is_indexed_by_healpix_numbers_and_by_name(rng):
    sky = mapped(patch(rng, 300).galactic, columns=2, nside=256)
    found = to_xarray(sky)
    expected = hp.pix2ang(found.nside, found.pixel.values, nest=found.ordering == "NESTED", lonlat=True)
    np.testing.assert_allclose([found.l, found.b], expected, atol=1e-10)
    np.testing.assert_array_equal(found.value.sel(name="b"), sky.data[1])
    assert list(found.unit) == ["mag", "Jy"]
    assert "units" not in found.value.attrs


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_euclidean_dataset_is_selected_by_position(dim, rng):
    points, slopes = rng.uniform(-2, 10, (600, dim)), np.array([1, 10, 100])[:dim]
    sky = ss.make_map(ss.Catalog(points, points @ slopes, 1.0), ss.Delaunay(), flat_grid(8, 8, dim))
    place = dict(zip("xyz"[:dim], (2.5, 3.5, 5.5), strict=False))
    assert float(to_xarray(sky).value.sel(place)) == pytest.approx(slopes @ list(place.values()))


def test_a_dataset_of_points_and_a_layer_with_planes_of_its_own(rng):
    places = rng.random((5, 2))
    sky = mapped(rng.random((300, 2)), ss.Points(places), fwhm=0.2)
    found = to_xarray(replace(sky, layers={"SHEAR": np.ones((2, 5))}))
    np.testing.assert_array_equal(np.transpose([found.x, found.y]), places)
    assert found.SHEAR.dims == ("SHEAR_plane", "point")


@pytest.mark.parametrize("nest", [False, True])
def test_the_moc_of_an_icrs_healpix_map_is_its_defined_pixels(nest, rng):
    sky = mapped(patch(rng, 300, size=30), ss.HealpixGrid(16, nest=nest), fwhm="4deg")
    defined = np.flatnonzero(np.isfinite(sky.data))
    moc = to_moc(sky)
    assert moc.max_order == 4
    np.testing.assert_array_equal(np.sort(moc.flatten()), np.sort(defined if nest else hp.ring2nest(16, defined)))


@given(st.floats(0, 360), st.floats(-90, 90), st.floats(0, 360), st.sampled_from([("RA--", "DEC-"), ("GLON", "GLAT")]))
def test_the_moc_of_an_image_anywhere_holds_its_defined_pixels_and_has_their_area(image, lon, lat, turn, axes):
    sky = replace(image, grid=sky_grid(lon, lat, 0.05, image.data.shape, axes=axes, turn=turn))
    moc, defined = to_moc(sky), np.isfinite(sky.data)
    centres = sky.grid.wcs.pixel_to_world(*np.indices(defined.shape)[::-1]).icrs.ravel()
    np.testing.assert_array_equal(moc.contains_lonlat(centres.ra, centres.dec), defined.ravel())
    assert moc.sky_fraction * 4 * np.pi == pytest.approx(defined.sum() * np.radians(0.05) ** 2, rel=0.01)


def test_the_moc_of_a_galactic_hemisphere_is_half_the_sky(rng):
    sky = mapped(whole_sky(rng, 500).galactic, fwhm="40deg", nside=8)
    moc = to_moc(replace(sky, data=np.where(sky.grid.coords.l.deg < 179.9, 1.0, np.nan)), order=6)
    assert (moc.max_order, moc.sky_fraction) == (6, pytest.approx(0.5, abs=0.002))
    probes = SkyCoord([90, 270], [20, 20], unit="deg", frame="galactic").icrs
    assert list(moc.contains_lonlat(probes.ra, probes.dec)) == [True, False]


def test_what_cannot_be_converted_is_refused(image, rng):
    points = mapped(patch(rng, 300), ss.Points(patch(rng, 3)))
    for call, message in (
        (lambda: to_ccddata(points), "on 3 points"),
        (lambda: to_moc(points), "area of sky"),
        (lambda: to_moc(mapped(rng.random((300, 2)), fwhm=0.2)), "area of sky"),
        (lambda: to_moc(image, 30), "from 0 to 29"),
        (lambda: to_moc(image, 29), "Lower it"),
    ):
        with pytest.raises(ss.InputError, match=message):
            call()


@pytest.mark.parametrize(("convert", "module", "extra"), [(to_xarray, "xarray", "xarray"), (to_moc, "mocpy", "moc")])
def test_a_missing_library_names_its_extra(convert, module, extra, image, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ss.InputError, match=rf"{module}.*\[{extra}\]"):
        convert(image)


def test_a_map_with_no_kernel_converts(rng):
    sky = mapped(patch(rng, 300), kernel=False)
    assert sky.to_ccddata().psf is None
    np.testing.assert_array_equal(sky.to_xarray().value, sky.data)
