import gc
import weakref

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn
from helpers import FWHM, METHODS, assert_same_map, every_method, flat_grid, patch, poisson_box, sky_grid
from hypothesis import given
from hypothesis import strategies as st

import skysmooth as ss
from skysmooth.engine import estimator


@pytest.mark.parametrize(
    ("lon", "lat", "frame"),
    [(0, 5, None), (120, 90, None), (40, -89.8, None), (83, -5, "galactic"), (83, -5, "fk4")],
)
@pytest.mark.parametrize("fwhm", [0.15, 3.0])
def test_every_layer_equals_a_brute_force_sum_on_the_sphere(lon, lat, frame, fwhm, rng):
    coords, values, errors = (
        patch(rng, 500, lon, lat, 10 * fwhm),
        rng.normal(size=500),
        rng.uniform(0.5, 2, 500),
    )
    sky = ss.make_map(
        ss.Catalog(coords, values, errors), ss.Gaussian(fwhm * u.deg), pixel=fwhm * u.deg, grid_frame=frame
    )
    pixels = sky.grid.wcs.pixel_to_world(*np.indices(sky.data.shape)[::-1]).icrs
    distances = pixels[..., None].separation(coords).deg
    weights = np.exp(-((distances * FWHM / fwhm) ** 2) / 2) * (distances < 3 * fwhm / FWHM) / errors**2
    with np.errstate(invalid="ignore"):
        shares = weights / weights.sum(axis=-1, keepdims=True)
    np.testing.assert_allclose(sky.data, shares @ values, atol=1e-8)
    np.testing.assert_allclose(sky.t_sigma, shares**2 @ errors**2, rtol=1e-8)
    np.testing.assert_allclose(sky.n_real, 1 / (shares**2).sum(axis=-1), rtol=1e-6)
    np.testing.assert_allclose(sky.resolution, FWHM * np.sqrt((shares * distances**2).sum(axis=-1) / 2), rtol=1e-6)
    assert np.array_equal(sky.n_src, (weights > 0).sum(axis=-1))
    assert np.array_equal(np.isnan(sky.n_eff), np.isnan(sky.data))


@pytest.mark.parametrize("dim", [1, 2, 3, "sphere"])
@pytest.mark.parametrize("truncate", [1.0, 4.0])
def test_the_fused_gaussian_equals_the_rows(dim, truncate, rng, monkeypatch):
    coords = patch(rng, 2000, size=8) if dim == "sphere" else rng.uniform(0, 8, (2000, dim))
    catalog = ss.Catalog(coords, rng.normal(size=(2000, 2)), rng.uniform(0.5, 2, (2000, 2)))
    method, ran = ss.Gaussian("1deg" if dim == "sphere" else 1.0, truncate), []
    original = estimator.gaussian_layers
    monkeypatch.setattr(estimator, "gaussian_layers", lambda *given: ran.append(1) or original(*given))
    fused = ss.make_map(catalog, method)
    monkeypatch.setattr(estimator, "fusable", lambda *_: None)
    assert ran
    assert_same_map(fused, ss.make_map(catalog, method), 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_t_sigma_matches_the_scatter_of_noise_realisations(name, rng):
    errors = rng.uniform(0.5, 2, 400)
    noise = errors[:, None] * rng.normal(size=(400, 600))
    catalog = ss.Catalog(rng.uniform(0, 20, (400, 2)), noise, errors)
    sky = ss.make_map(catalog, every_method(1.0)[name], ss.Points(rng.uniform(3, 17, (100, 2))))
    assert np.mean(sky.data.var(axis=0) / sky.t_sigma[0]) == pytest.approx(1, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gaussian", "knn", "natural", "kriging"])
def test_the_number_of_threads_changes_nothing(name, rng):
    catalog = poisson_box(rng, 1, 40)
    one, two = (ss.make_map(catalog, every_method(1.0)[name], flat_grid(40, 90), threads=threads) for threads in (1, 2))
    assert np.array_equal(one.data, two.data, equal_nan=True)
    assert one.header == two.header


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_default_map_has_an_n_eff_of_ten_and_three_pixels_across_its_kernel(dim, rng):
    sky = ss.make_map(poisson_box(rng, 1, 10_000 ** (1 / dim), dim))
    assert sky.kernel.n_eff == pytest.approx(10, rel=0.05)
    assert sky.kernel.fwhm / sky.grid.pixel_size == pytest.approx(3, rel=0.12)


@pytest.mark.parametrize("name", ["gaussian", "tophat", "epanechnikov", "fixed", "knn"])
def test_neff_picks_the_scale(name, rng):
    assert ss.make_map(poisson_box(rng, 1, 120), name, neff=30).kernel.n_eff == pytest.approx(30, rel=0.04)


def test_errors_left_out_are_estimated_from_close_neighbours_despite_a_signal(rng):
    points = rng.uniform(0, 100, (20_000, 2))
    catalog = ss.Catalog(points, 3 * np.sin(points[:, 0] / 8) + rng.normal(0, 0.5, 20_000))
    sky = ss.make_map(catalog, ss.Nearest(), flat_grid(100, 5))
    np.testing.assert_allclose(sky.uncert, 0.5, rtol=0.04)
    assert sky.header["SIGMASRC"] == "estimated"
    assert "estimated" in repr(sky)


@pytest.mark.parametrize("are_inverse_variances", [True, False])
def test_the_estimated_errors_follow_the_weights_only_if_the_data_do(are_inverse_variances, rng):
    points, weights = rng.random((30_000, 2)), rng.uniform(1, 10, 30_000)
    errors = weights**-0.5 if are_inverse_variances else np.full(30_000, 0.4)
    sky = ss.make_map(
        ss.Catalog(points, errors * rng.normal(size=30_000), weights=weights),
        ss.Nearest(),
        ss.Points(points[:50]),
    )
    np.testing.assert_allclose(sky.uncert, errors[:50], rtol=0.1)


KINDS = {
    "series": lambda values: pd.Series(values, index=np.arange(len(values))[::-1]),
    "nullable series": lambda values: pd.Series(values).astype("Int64"),
    "masked": lambda values: MaskedColumn(values, mask=False),
    "big-endian": lambda values: values.astype(">f4"),
    "integer": lambda values: values.astype(np.int16),
    "column": lambda values: values[:, None],
    "list": lambda values: values.tolist(),
    "read-only": lambda values: np.broadcast_to(values, values.shape),
}


@pytest.mark.parametrize("kind", KINDS)
def test_any_kind_of_array_gives_the_same_map(kind, rng):
    points, (values, errors) = rng.integers(0, 3000, (200, 2)), rng.integers(1, 9, (2, 200)).astype(float)
    given_as = ss.Catalog(points.astype(">f4"), KINDS[kind](values), KINDS[kind](errors))
    assert_same_map(ss.make_map(given_as), ss.make_map(ss.Catalog(points.astype(float), values, errors)), 0)


def test_a_field_across_longitude_zero_is_one_small_map_however_it_is_written(rng):
    table = {"ra": rng.uniform(-1, 1, 500), "dec": rng.uniform(-1, 1, 500), "v": rng.normal(size=500)}
    signed, wrapped = (ss.make_map(ss.read_catalog(table | {"ra": ra}, "v")) for ra in (table["ra"], table["ra"] % 360))
    assert max(signed.data.shape) < 40
    assert_same_map(signed, wrapped)


@given(
    st.lists(
        st.sampled_from(["position", "value", "error", "zero error", "weight", "unseen", "wsa", "masked"]),
        max_size=12,
    )
)
def test_unusable_rows_are_dropped_and_counted(faults):
    points, (values, errors, weights) = np.arange(40.0).reshape(20, 2), np.ones((3, 20))
    values = np.ma.array(values)
    spoil = {
        "position": (points, np.nan),
        "value": (values, np.inf),
        "error": (errors, np.nan),
        "zero error": (errors, 0),
        "weight": (weights, np.nan),
        "unseen": (values, np.float32(-1.6375e30)),
        "wsa": (values, np.float32(-9.999995e8)),
        "masked": (values, np.ma.masked),
    }
    for row, fault in enumerate(faults):
        spoil[fault][0][row] = spoil[fault][1]
    catalog = ss.Catalog(points, values, errors, weights)
    assert sum(catalog.dropped.values()) == len(faults)
    assert np.array_equal(catalog.rows, np.arange(len(faults), 20))


def test_dropped_rows_do_not_shape_the_grid(rng):
    coords = patch(rng, 200)
    lon, lat, weights = (
        np.r_[coords.ra.deg, np.nan, 200],
        np.r_[coords.dec.deg, 0, 0],
        np.r_[np.ones(201), np.nan],
    )
    sky = ss.make_map(ss.Catalog(SkyCoord(lon, lat, unit="deg"), rng.normal(size=202), weights=weights))
    assert (sky.header["NSOURCES"], sky.header["NDROPPED"]) == (200, 2)
    assert max(sky.data.shape) < 30


def test_errors_are_converted_to_the_values_unit():
    catalog = ss.Catalog([[0], [1]], [1, 2] * u.km, [500, 250] * u.m)
    assert (catalog.units, catalog.errors.tolist()) == (("km",), [0.5, 0.25])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": sky_grid(200, -40, 0.01, (5, 5))}, "misses the catalogue"),
        ({"grid": flat_grid(1, 5)}, "Euclidean in 2-D"),
        ({"method": ss.Gaussian(3)}, "no unit"),
        ({"pixel": "0.001arcsec"}, "Pixels of .* would fit"),
        ({"pixel": "0.2arcsec", "memory": "1GB"}, "would fit, or raise --memory"),
        ({"grid": ss.HealpixGrid(8192), "memory": "2GB"}, "nside 4096 would fit"),
        ({"pixel": "1arcmin", "nside": 4}, "given twice"),
        ({"method": ss.Gaussian("1arcmin"), "neff": 5}, "Give one"),
        ({"method": ss.Delaunay(), "neff": 5}, "can be sized"),
        ({"method": ss.Nearest(), "tpoisson": True}, "a method that averages"),
        ({"method": ss.MovingWeights(lambda r: -r, "1deg")}, "not negative"),
        ({"memory": "lots"}, "like 2GB"),
    ],
)
def test_a_map_that_cannot_be_made_is_refused_with_the_reason(arguments, message, rng):
    with pytest.raises(ss.InputError, match=message):
        ss.make_map(ss.Catalog(patch(rng, 100), rng.normal(size=100)), **arguments)


def test_too_many_neighbours_a_pixel_are_refused(rng):
    with pytest.raises(ss.InputError, match="sources a pixel.*would fit"):
        ss.make_map(poisson_box(rng, 1, 1100), ss.TopHat(2000), flat_grid(1100, 100))


def test_the_notebook_summary_keeps_markup_as_text(rng):
    sky = ss.make_map(ss.Catalog(rng.random((50, 2)), rng.normal(size=50), names=["<b>x</b>"]))
    assert "&lt;b&gt;x" in sky._repr_html_()
    assert "N_eff" in repr(sky)


def test_a_map_s_sources_are_freed_with_it_and_need_no_garbage_collection(rng):
    gc.disable()
    try:
        sky = ss.make_map(ss.Catalog(rng.random((300, 2)), rng.normal(size=300)))
        catalog = weakref.ref(sky._kept.catalog)
        del sky
        assert catalog() is None
    finally:
        gc.enable()


@pytest.mark.parametrize("fwhm", [0.3, 0.5, 0.8, 1.3, 2.1, 3.4, 5.5])
def test_the_default_pixels_are_those_of_the_slowly_measured_density(fwhm, rng, monkeypatch):
    points = np.vstack([rng.uniform(0, 40, (1500, 2)), rng.normal(20, 1, (500, 2))])
    catalog = ss.Catalog(points, rng.normal(size=len(points)), 1.0)
    quick = ss.make_map(catalog, ss.Gaussian(fwhm), kernel=False).grid
    monkeypatch.setattr("skysmooth.engine.weighing.SURE_PROBES", np.inf)
    slow = ss.make_map(catalog, ss.Gaussian(fwhm), kernel=False).grid
    assert (quick.pixel_size, quick.shape) == (slow.pixel_size, slow.shape)
