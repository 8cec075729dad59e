"""The kernel, N_eff and noise that a map measures on its own weights."""

import healpy as hp
import numpy as np
import pytest
from helpers import FWHM, box_mask, flat_grid, patch, poisson_box, sky_grid, whole_sky
from scipy.signal import fftconvolve
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

import skysmooth as ss
from skysmooth.engine.weighing import Weighing

pytestmark = pytest.mark.filterwarnings("ignore:the window is too small")  # coarse pixels keep these quick
POISSON = [
    (ss.Gaussian(FWHM), 0.05, 0.243238, 1.72616, 0.790864),
    (ss.Gaussian(FWHM), 0.2, 0.0035, 3.47375, 0.393586),
    (ss.Gaussian(FWHM), 1, 0, 12.9944, 0.0835191),
    (ss.Gaussian(FWHM), 5, 0, 62.101, 0.0163679),
    (ss.Gaussian(FWHM, 8), 1, 0, 13.3026, 0.0813974),
    (ss.TopHat(1), 0.1, 0.730403, 1.16529, 0.922935),
    (ss.TopHat(1), 1, 0.0432139, 3.28348, 0.415815),
    (ss.TopHat(1), 5, 0, 15.708, 0.0683683),
]


@pytest.mark.parametrize(("method", "density", "p0", "n_eff", "t_sigma"), POISSON)
@pytest.mark.parametrize("pixel", [0.05, 20])
def test_the_header_has_the_poisson_values_whatever_the_pixel_size(method, density, p0, n_eff, t_sigma, pixel, rng):
    side = max(220, (40_000 / density) ** 0.5)
    grid = flat_grid(pixel * 200, 200) if pixel < 1 else flat_grid(side, round(side / pixel))
    header = ss.make_map(
        poisson_box(rng, density, side), method, grid, mask=box_mask(side) if density < 1 else None
    ).header
    assert (header["NEFF"], header["TSIGMA"], header["DENSITY"]) == pytest.approx((n_eff, t_sigma, density), rel=0.03)
    assert header["P0"] == pytest.approx(p0, abs=0.01)


@pytest.mark.parametrize(
    ("method", "dim", "n_eff", "r2"),
    [
        (ss.Nearest(), 2, 2, 1 / np.pi),
        (ss.Delaunay(), 2, 3.308, 2 / np.pi),
        (ss.NaturalNeighbor(), 2, 3.667, 0.713),
        (ss.Delaunay(), 1, 2.4441685, 1),
        (ss.Nearest(), 3, 2, 0.3474),
    ],
)
def test_scale_free_methods_have_their_poisson_kernels(method, dim, n_eff, r2, rng):
    side = 40_000 ** (1 / dim)
    sky = ss.make_map(poisson_box(rng, 1, side, dim), method, flat_grid(side, 10, dim))
    assert (sky.kernel.n_eff, np.nanmedian(sky.n_eff)) == pytest.approx((n_eff, n_eff), rel=0.02)
    assert sky.kernel.rms**2 == pytest.approx(r2, rel=0.04)
    assert not sky.kernel.wider_than_poisson


def density_step(rng):
    points = np.vstack([rng.uniform([0, 0], [100, 200], (4000, 2)), rng.uniform([100, 0], [200, 200], (40_000, 2))])
    return ss.Catalog(points, rng.normal(size=44_000), 1.0)


def test_nearest_neighbour_has_an_n_eff_of_two_across_a_density_step(rng):
    assert ss.make_map(density_step(rng), ss.Nearest(), flat_grid(200, 10)).kernel.n_eff == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("pixels", [100, 500])
def test_the_n_eff_layer_follows_the_local_density(pixels, rng):
    sky = ss.make_map(density_step(rng), ss.Gaussian(FWHM), flat_grid(200, pixels))
    tenth = pixels // 10
    sparse, dense = (
        np.nanmean(sky.n_eff[tenth:-tenth, columns]) for columns in (slice(tenth, 4 * tenth), slice(6 * tenth, -tenth))
    )
    assert (sparse, dense) == pytest.approx((3.47375, ss.poisson_kernel(ss.Gaussian(FWHM), 2).n_eff), rel=0.03)


def test_the_poisson_column_allows_for_the_sources_weights(rng):
    points = rng.uniform(0, 400, (48_000, 2))
    kernel = ss.make_map(
        ss.Catalog(points, np.zeros(48_000), rng.lognormal(0, 0.8, 48_000)),
        ss.Gaussian(FWHM),
        flat_grid(400, 5),
    ).kernel
    equal = ss.poisson_kernel(ss.Gaussian(FWHM), 0.3).in_rings(np.r_[0, kernel.r_max])
    assert np.mean(((kernel.k_rho - kernel.poisson) / kernel.k_rho_err) ** 2) < 2
    assert np.mean(((kernel.k_rho - equal) / kernel.k_rho_err) ** 2) > 10
    assert kernel.k_rho @ (np.pi * (kernel.r_max**2 - kernel.r_min**2)) == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [ss.Gaussian(1.5), ss.Nearest(), ss.Gaussian(3.0, fwhm_minor=1.0, position_angle="30deg")],
    ids=repr,
)
def test_the_mean_map_of_a_blob_is_the_blob_convolved_with_the_psf_image(method, rng):
    """The many catalogues are the tiles of one large field, with a blob in each."""

    def blob(points):
        return np.exp(-((points % 12 - 6) ** 2).sum(axis=1) / (2 * 0.5**2))

    points = rng.uniform(0, 480, (480**2, 2))
    sky = ss.make_map(ss.Catalog(points, blob(points), 1.0), method, flat_grid(480, 1920))
    mean = np.nanmean(sky.data.reshape(40, 48, 40, 48), axis=(0, 2))
    expected = fftconvolve(blob(flat_grid(12, 48).coords).reshape(48, 48), sky.kernel.psf, "same")
    assert sky.kernel.psf.sum() == pytest.approx(1)
    assert np.array(sky.kernel.psf.shape) % 2 == pytest.approx(1)
    assert np.abs(mean - expected).max() < 0.06 * expected.max()


def test_the_psf_image_of_a_lopsided_method_is_the_right_way_round(rng):
    class ToTheRight(ss.Interpolator):
        properties = ss.Properties(normalized=True, rotation_invariant=False)

        def prepare(self, sources):
            return lambda targets: ss.WeightRows.one_each(sources.index.nearest(targets + np.array([3, 1]))[0])

    psf = ss.make_map(poisson_box(rng, 4, 60), ToTheRight(), flat_grid(60, 60)).kernel.psf
    # The map shows what lies to the right, so a source appears to the left of where it is.
    assert np.unravel_index(psf.argmax(), psf.shape) - np.array(psf.shape) // 2 == pytest.approx([-1, -3])


def test_an_ellipse_s_psf_and_angle_follow_the_grid_s_frame(rng):
    coords = patch(rng, 20_000, 100, 60)
    centre = coords.__class__(100, 60, unit="deg")
    method = ss.Gaussian("6arcmin", fwhm_minor="2arcmin", position_angle="30deg")
    grid = sky_grid(centre.galactic.l.deg, centre.galactic.b.deg, 0.005, (50, 50), axes=("GLON", "GLAT"))
    kernel = ss.make_map(ss.Catalog(coords, np.zeros(20_000), 1.0), method, grid).kernel
    along = centre.directional_offset_by(np.radians(30), np.radians(0.01))
    expected = (centre.galactic.position_angle(along).deg + 90) % 180 - 90
    y, x = np.indices(kernel.psf.shape) - np.array(kernel.psf.shape)[:, None, None] // 2
    drawn = np.degrees(np.angle((kernel.psf * (y - 1j * x) ** 2).sum()) / 2)
    assert (kernel.position_angle, drawn) == pytest.approx((expected, expected), abs=1.5)


def test_the_beam_of_a_dense_gaussian_map_is_healpy_s(rng):
    catalog = ss.Catalog(whole_sky(rng, 100_000), np.zeros(100_000), 1.0)
    kernel = ss.make_map(catalog, ss.Gaussian("6deg", 5), ss.HealpixGrid(32)).kernel
    assert np.array_equal(kernel.ell, np.arange(96))
    np.testing.assert_allclose(kernel.b_ell, hp.gauss_beam(np.radians(6), 95), atol=0.01)
    assert [kernel.fwhm.value, kernel.major.value, kernel.minor.value] == pytest.approx([6, 6, 6], rel=0.03)


def test_the_beam_of_a_small_field_is_the_gaussian_s_transform(rng):
    kernel = ss.make_map(
        ss.Catalog(patch(rng, 50_000), np.zeros(50_000), 1.0), ss.Gaussian("3arcmin", 5), pixel="5arcmin"
    ).kernel
    np.testing.assert_allclose(kernel.b_ell, np.exp(-((kernel.ell * np.radians(0.05) / FWHM) ** 2) / 2), atol=0.01)


def test_the_noise_correlation_of_a_dense_gaussian_map_is_a_gaussian_wider_by_root_two(rng):
    kernel = ss.make_map(poisson_box(rng, 5, 100), ss.Gaussian(FWHM, 5), flat_grid(100, 5)).kernel
    np.testing.assert_allclose(kernel.noise_correlation, np.exp(-(kernel.noise_r**2) / 4), atol=0.025)


@pytest.mark.parametrize("is_masked", [True, False])
def test_clustered_sources_widen_the_kernel_and_the_summary_says_so(is_masked, rng):
    points = ss.ThomasProcess(0.1, 10, 0.5).draw([(0, 200), (0, 200)], rng)
    sky = ss.make_map(
        ss.Catalog(points, np.zeros(len(points)), 1.0),
        ss.Nearest(),
        flat_grid(200, 5),
        mask=box_mask(200) if is_masked else None,
    )
    expected = np.mean(cKDTree(points).query(rng.uniform(2, 198, (200_000, 2)))[0] ** 2)
    # With no mask, the very widest voids count as holes in the footprint.
    assert sky.kernel.rms**2 == pytest.approx(expected, rel=0.03 if is_masked else 0.1)
    assert "wider than Poisson theory" in repr(sky)


@pytest.mark.parametrize("corner", [13.0, 77.0])
def test_sources_that_fill_little_of_their_mask_give_the_kernel_few_entries(corner, rng, monkeypatch):
    """A window holds 20,000 sources, but 99% of the mask has none."""
    catalog = ss.Catalog(corner + rng.uniform(0, 8, (100_000, 2)), rng.normal(size=100_000), 1.0)
    entries, at = [], Weighing.at

    def counting(*arguments):
        found = at(*arguments)
        entries.append(len(found[1]["pixel"]))
        return found

    monkeypatch.setattr(Weighing, "at", counting)
    sky = ss.make_map(catalog, ss.TopHat(2.0), ss.Points(catalog.positions[:5]), mask=box_mask(100.0))
    assert len(entries) == 2 and max(entries) < 5e6  # for the kernel, and for the noise's correlation
    assert sky.kernel.p0 == pytest.approx(1 - (64 + 4 * 8 * 2 + 4 * np.pi) / 100**2, abs=0.006)
    squares = cdist(corner + rng.uniform(-2, 10, (1000, 2)), catalog.positions[:5000], "sqeuclidean")
    assert sky.kernel.rms == pytest.approx(np.sqrt(np.ma.masked_greater(squares, 4).mean(axis=1).mean()), rel=0.05)
