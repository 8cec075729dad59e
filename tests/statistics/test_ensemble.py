"""Two-point statistics, varying densities and clustered sources."""

import numpy as np
import pytest
from helpers import FWHM, NORMALIZED, every_method
from scipy.integrate import quad
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

import skysmooth as ss

BOX = [(-4, 4), (-4, 4)]


def agrees(estimate, expected, more_error=0.0):
    return abs(estimate.value - expected) <= 4 * np.hypot(estimate.error, more_error) + 1e-12


def test_the_joint_p0_is_eq_9():
    ensemble = ss.Ensemble(ss.TopHat(1.0), ss.PoissonProcess(0.5), (-3, 3), 40_000)
    assert agrees(ensemble.p0(0.0), np.exp(-1))
    assert agrees(ensemble.p0(0.0, 1.2), 2 * np.exp(-1) - np.exp(-0.5 * 3.2))


def test_nearest_neighbour_s_noise_covariance_is_the_chance_of_sharing_a_source():
    ensemble = ss.Ensemble(ss.Nearest(), ss.PoissonProcess(1.0), (-10, 10), 20_000)
    # The source may lie beyond either position or between them; the ball that must be empty is 2 max(d, d') wide
    # or 2 × 0.7.
    assert agrees(ensemble.t_sigma(0.0, 0.7), (1 + 0.7) * np.exp(-2 * 0.7))


def test_fixed_weights_have_campbell_s_covariances():
    ensemble = ss.Ensemble(ss.FixedWeights(radius=1.0, density=2.0), ss.PoissonProcess(2.0), (-3, 3), 20_000)
    assert agrees(ensemble.t_sigma(0.0, 0.5), 2 * 1.5 / 16)
    assert agrees(ensemble.t_poisson(lambda x: x[:, 0], 0.0, 0.5), 2 / 16 * (1 + 0.5**3) / 3)
    assert agrees(ensemble.c2(0.0, 0.5, 0.2, 1.2), 1 / 16)


@pytest.mark.parametrize("name", NORMALIZED)
def test_c1_and_c2_add_up_to_one(name, rng):
    """Eq. 29, by forcing sources at random places near the two positions. It fails for the paper's recipe."""
    method, half = every_method(1.0)[name], 8.0
    from skysmooth.geometry.space import Space
    from skysmooth.interpolators.sources import Sources
    from skysmooth.statistics.simulation import weight_matrix

    # One long line holds all the trials: forced pairs every 100 units, among sources of unit density.
    centres = 100.0 * np.arange(6000)
    around = (centres[:, None] + rng.uniform(-15, 15, (6000, 60)))[rng.random((6000, 60)) < 0.5]
    spread = rng.laplace(0, 1.5, (2, 6000)).clip(-half, half)
    inverse_density = 3 * np.exp(np.abs(spread) / 1.5)

    def weights(forced):
        sources = Sources.at(np.concatenate([*(centres + offsets for offsets in forced), around])[:, None], Space(1))
        return [weight_matrix(method, sources, (centres + x)[:, None]) for x in (0.0, 0.4)]

    first, second = weights(spread[:1])
    c1 = first.diagonal() * second.diagonal() * inverse_density[0]
    first, second = weights(spread)
    c2 = first.diagonal() * second.diagonal(6000) * inverse_density.prod(axis=0)
    defined = np.mean(np.all([np.diff(matrix.indptr) > 0 for matrix in weights([])], axis=0))
    assert (c1 + c2).mean() / defined == pytest.approx(1, abs=4 * (c1 + c2).std() / 6000**0.5)


def test_c2_is_the_product_of_two_sources_weights():
    """For a top-hat with a mean count of 3, C1 and C2 are constant inside it, and eq. 29 is a sum of two terms."""
    ensemble = ss.Ensemble(ss.TopHat(1.5), ss.PoissonProcess(1.0), (-3, 3), 40_000)
    c1, c2 = ensemble.c1(0, 0, 0.3), ensemble.c2(0, 0, 0.3, -0.9)
    assert 3 * c1.value + 9 * c2.value == pytest.approx(1, abs=0.01)
    assert agrees(ensemble.t_sigma(0), 3 * c1.value, 3 * c1.error)


def test_a_sparse_top_hat_s_c1_fills_the_overlap():
    """Eq. 57, whose sets are misprinted: the source must serve both positions."""
    ensemble = ss.Ensemble(ss.TopHat(1.0), ss.PoissonProcess(0.01), (-3, 3), 200_000)
    assert agrees(ensemble.c1(0, 1, 0.5), 1 / 0.01, 1.5)
    assert ensemble.c1(0, 1, -0.5).value < 2


@pytest.mark.parametrize("name", NORMALIZED)
def test_a_normalized_method_has_no_poisson_noise_on_a_flat_field_and_conserves_a_signal(name):
    method = every_method(1.0)[name]
    ensemble = ss.Ensemble(method, ss.PoissonProcess(1.0), (-15, 15), 300)
    assert ensemble.t_poisson(lambda x: np.full(len(x), 5.0), 0, 0.5).value == pytest.approx(0, abs=1e-9)
    # Eq. 33, over many copies of a bump along one line.
    x = np.random.default_rng(0).uniform(0, 20_000, 20_000)
    from helpers import values_at

    mapped = values_at(ss.Catalog(x, np.exp(-((x % 10 - 5) ** 2) / 2), 1.0), method, np.arange(20, 19_980, 0.5))
    assert 10 * np.nanmean(mapped) == pytest.approx(np.sqrt(2 * np.pi), rel=0.03)


def test_the_covariance_of_two_pixels_over_many_catalogues_is_t_sigma_plus_t_p(rng):
    def field(x):
        return np.sin(1.5 * x[:, 0]) + 0.5 * x[:, 1]

    pixels, maps = np.array([[0, 0], [0.8, 0.3]]), []
    for _ in range(20_000):
        points = rng.uniform(-4, 4, (rng.poisson(64), 2))
        squares = cdist(pixels, points, "sqeuclidean")
        weights = np.exp(-squares / 2) * (squares < 9)
        maps.append(weights @ (field(points) + rng.normal(0, 0.7, len(points))) / weights.sum(axis=1))
    ensemble = ss.Ensemble(ss.Gaussian(FWHM), ss.PoissonProcess(1.0), BOX, 20_000)
    noise, poisson = 0.49 * ensemble.t_sigma(*pixels).value, ensemble.t_poisson(field, *pixels).value
    assert min(noise, poisson) > 0.3 * (noise + poisson)
    assert np.cov(np.transpose(maps))[0, 1] == pytest.approx(noise + poisson, rel=0.04)


@pytest.mark.slow
def test_forcing_a_source_agrees_with_the_histogram_and_the_closed_form_where_the_density_varies():
    def density(x):
        return 1.5 + np.tanh(x)

    ensemble = ss.Ensemble(ss.Nearest(), ss.PoissonProcess(lambda x: density(x[:, 0]), 2.5), (-15, 10), 40_000)
    for source in (-0.6, 0.1, 0.9):
        expected = np.exp(-quad(density, 0.3 - abs(source - 0.3), 0.3 + abs(source - 0.3))[0])
        assert agrees(ensemble.kernel(0.3, source), expected)
        cell = ensemble.histogram(0.3, [[source - 0.05, source + 0.05]])
        assert agrees(ss.Estimate(cell.value[0], cell.error[0]), expected * density(source))


@pytest.mark.parametrize("process", [ss.ThomasProcess(0.1, 10, 0.5), ss.SoneiraPeeblesProcess(1 / 16, 2.0)], ids=repr)
def test_a_clustered_process_has_unit_density_and_only_the_histogram_s_kernel(process):
    points = process.draw([(0, 200), (0, 200)], 0)
    assert len(points) == pytest.approx(40_000, rel=0.06)
    assert np.median(cKDTree(points).query(points, 2)[0][:, 1]) < 0.7 * 0.47  # 0.47 if they were not clustered
    ensemble, edges = ss.Ensemble(ss.Nearest(), process, [(-9, 9), (-9, 9)], 500), np.linspace(-9, 9, 10)
    assert 4 * ensemble.histogram([0, 0], [edges, edges]).value.sum() == pytest.approx(1)
    with pytest.raises(ss.InputError, match="Poisson processes only"):
        ensemble.kernel([0, 0], [1, 0])


def test_the_thomas_process_has_its_known_pair_counts():
    points = ss.ThomasProcess(0.1, 10, 0.5).draw([(0, 300), (0, 300)], 1)
    others = cKDTree(points, boxsize=300).query_ball_point(points, 1.0, return_length=True).mean() - 1
    assert others == pytest.approx(np.pi + 10 * (1 - np.exp(-1)), rel=0.03)
