import pickle

import astropy.units as u
import numpy as np
import pytest
from helpers import flat_grid, patch

import skysmooth as ss
from skysmooth import prepare_map

METHODS = [ss.Gaussian(1.0), ss.FixedWeights(1.0), ss.Delaunay(), ss.KNearest(4)]
GRID = flat_grid(16, 12)  # wider than the field, so that some pixels are undefined


@pytest.fixture
def points(rng):
    return rng.uniform(0, 10, (200, 2))


def assert_same(sky, expected):
    for name in ("data", "t_sigma", "n_eff", "n_real", "n_src", "resolution"):
        np.testing.assert_allclose(getattr(sky, name), getattr(expected, name), rtol=1e-6, atol=1e-10, err_msg=name)
    assert sky.kernel.n_eff == pytest.approx(expected.kernel.n_eff)
    assert (sky.names, sky.units, sky.header["SIGMASRC"]) == (
        expected.names,
        expected.units,
        expected.header["SIGMASRC"],
    )


@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize(
    ("has_errors", "shape"), [(True, (200,)), (True, (200, 3)), (False, (200,)), (False, (200, 2))]
)
def test_a_prepared_map_is_the_map_made_afresh(method, has_errors, shape, points, rng):
    errors, values = rng.uniform(1, 2, 200) if has_errors else None, 5 * rng.normal(size=shape)
    prepared = prepare_map(ss.Catalog(points, rng.normal(size=200), errors), method, GRID)
    expected = ss.make_map(ss.Catalog(points, values, errors), method, GRID)
    assert np.isnan(expected.data).any()
    assert_same(prepared.map(values), expected)
    assert prepared.map(values).recipe.digest == expected.recipe.digest
    np.testing.assert_allclose(prepared.apply(values), expected.data, atol=1e-10)


def test_new_errors_change_the_noise_and_not_the_weights(points, rng):
    old, new, values = rng.uniform(1, 3, (3, 200))
    prepared = pickle.loads(pickle.dumps(prepare_map(ss.Catalog(points, np.zeros(200), old), METHODS[0], GRID)))
    sky, expected = prepared.map(values, new), ss.make_map(ss.Catalog(points, values, new, old**-2), METHODS[0], GRID)
    assert_same(sky, expected)
    region = ss.Circle([5, 5], 3)
    assert ss.region_mean(sky, region) == pytest.approx(ss.region_mean(expected, region))


def test_the_file_of_a_prepared_map_claims_no_column_of_the_input(rng, tmp_path):
    from astropy.table import Table

    coords = patch(rng, 300)
    Table({"ra": coords.ra, "dec": coords.dec, "v": rng.normal(size=300)}).write(tmp_path / "in.fits")
    prepared = prepare_map(ss.read_catalog(tmp_path / "in.fits", "v", 1.0), kernel=False)
    prepared.map(np.full(300, 2.0) * u.K, names=["heat"]).write(tmp_path / "out.fits")
    sky = ss.read_map(tmp_path / "out.fits")
    assert (sky.names, sky.unit, sky.kernel, np.nanmean(sky.data)) == (("heat",), "K", None, pytest.approx(2))
    assert "in.fits" in prepared.sky.header["COMMAND"]
    assert "in.fits" not in sky.header["COMMAND"]


def test_what_would_change_the_weights_is_refused(points):
    values = np.where(np.arange(200) == 7, np.nan, 1.0)
    catalog = ss.Catalog(points, values * u.K, 1.0)
    prepared = prepare_map(catalog, ss.Kriging(sill=1, range=3, neighbors=4), GRID, kernel=False)
    for call, message in (
        (lambda: prepared.apply(values), r"values\[catalog.rows\]"),
        (lambda: prepared.apply(values[:199]), "1 row with no value"),
        (lambda: prepared.map(values[catalog.rows], 2.0), "kriging's weights follow the errors"),
        (lambda: prepared.map(values[catalog.rows] * u.m), "another unit"),
        (lambda: prepare_map(catalog, tpoisson=True), "no TPOISSON"),
    ):
        with pytest.raises(ss.InputError, match=message):
            call()
    assert prepared.apply(np.ones((199, 1))).shape == (1, 12, 12)
