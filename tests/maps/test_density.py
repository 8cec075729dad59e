import numpy as np
import pytest
from helpers import DATA, FWHM, box_mask, flat_grid, patch, poisson_box

import skysmooth as ss


def test_the_density_does_not_sag_at_the_edges_and_has_poisson_errors(rng):
    sky = ss.density_map(poisson_box(rng, 8, 120), ss.Gaussian(FWHM), flat_grid(120, 120))
    rim = np.ones((120, 120), bool)
    rim[1:-1, 1:-1] = False
    assert (sky.data[rim].mean(), sky.data[~rim].mean()) == pytest.approx((8, 8), rel=0.025)
    assert np.std((sky.data - 8) / sky.uncert) == pytest.approx(1, abs=0.06)
    assert sky.layers["COVERAGE"][0, 50:70].mean() == pytest.approx(0.69, abs=0.03)  # Φ(0.5)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_lattice_in_a_mask_has_its_density_up_to_the_corners(dim):
    points = (np.indices((40,) * dim).reshape(dim, -1).T + 0.5) / 4
    sky = ss.density_map(ss.Catalog(points), ss.Gaussian(FWHM), flat_grid(10, 10, dim), mask=box_mask(10, dim))
    np.testing.assert_allclose(sky.data, 4**dim, rtol=0.04)


def test_a_top_hat_counts_per_square_degree(rng):
    coords = patch(rng, 3000)
    sky = ss.density_map(ss.Catalog(coords), ss.TopHat("6arcmin"), ss.Points(patch(rng, 20, size=0.5)))
    counts = (sky.grid.coords[:, None].separation(coords).deg < 0.1).sum(axis=1)
    np.testing.assert_allclose([sky.data, sky.uncert], np.array([counts, counts**0.5]) / (np.pi * 0.01), rtol=1e-5)
    assert sky.unit == "deg-2"


def test_a_large_catalogue_s_edge_does_not_depend_on_the_tiles(monkeypatch):
    monkeypatch.setattr("skysmooth.catalog.sample.SAMPLE_SIZE", 1800)
    stars = ss.read_catalog(DATA / "cloud_stars.fits")
    whole, tiled = (
        ss.density_map(stars, ss.Gaussian("4arcmin"), pixel="1arcmin", kernel=False, memory=memory)
        for memory in (None, "1MB")
    )
    np.testing.assert_array_equal(tiled.layers["COVERAGE"], whole.layers["COVERAGE"])
