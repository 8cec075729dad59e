"""Walking the cell gives what the linear programme and the clipping give."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skysmooth.geometry.search.neighbors import NeighborIndex, coherent_order
from skysmooth.geometry.space import SPHERE, Space, unit_vectors
from skysmooth.geometry.triangulation import coordinates as triangulation
from skysmooth.geometry.triangulation import wrapping
from skysmooth.interpolators.rows import WeightRows

PLANE = Space(2)
BOTH = pytest.mark.parametrize("coordinates", [triangulation.barycentric, triangulation.sibson])
FIELDS = {
    "random": lambda rng, count: rng.uniform(-1, 1, (count, 2)),
    "clumped": lambda rng, count: rng.uniform(-1, 1, (count, 2)) ** 3,
    "rounded": lambda rng, count: np.unique(np.round(rng.uniform(-1, 1, (count, 2)), 1), axis=0),
    "twins": lambda rng, count: np.repeat(rng.uniform(-1, 1, (count, 2)), 2, 0) + rng.normal(0, 1e-9, (2 * count, 2)),
}


def matrix(coordinates, points, targets, space, *, walking=True):
    index, salt = NeighborIndex(points, space), np.random.default_rng(0).random(len(points))
    with pytest.MonkeyPatch.context() as patch:
        if not walking:
            patch.setattr(wrapping, "rows", lambda *_: None)
        return WeightRows(*coordinates(index, targets, salt)).normalized().matrix(len(points)).toarray()


@BOTH
@settings(max_examples=60)
@given(
    st.integers(0, 2**32), st.sampled_from(list(FIELDS)), st.integers(4, 700), st.sampled_from([None, 1e-3, 0.3, 1.5])
)
def test_the_quick_way_equals_the_general_way(coordinates, seed, field, count, radians):
    rng = np.random.default_rng(seed)
    points = FIELDS[field](rng, count)
    targets = np.vstack([np.indices((21, 21)).reshape(2, -1).T / 40, rng.uniform(-1.2, 1.2, (200, 2)), points[:5]])
    space = PLANE if radians is None else SPHERE
    if space.spherical:
        if field == "rounded":  # beyond its last parallel every triangle ties, which has a test of its own
            targets = targets[np.abs(targets[:, 1]) < 1]
        points, targets = (unit_vectors(2 * radians * at[:, 0], radians * at[:, 1]) for at in (points, targets))
    targets = targets[coherent_order(targets, space)]
    np.testing.assert_allclose(
        matrix(coordinates, points, targets, space),
        matrix(coordinates, points, targets, space, walking=False),
        atol=1e-3 if field == "twins" else 1e-9,  # rounding, over the twins' distance, moves their bisector
    )


def test_targets_agree_on_the_triangles_inside_a_wide_circle_of_sources(rng):
    angles = np.arange(300) * 2 * np.pi / 300
    points, targets = np.stack([np.cos(angles), np.sin(angles)], axis=1), rng.uniform(-0.7, 0.7, (2000, 2))
    corners = np.nonzero(matrix(triangulation.barycentric, points, targets, PLANE))[1].reshape(-1, 3)
    low, high = np.unique(np.vstack([corners[:, [0, 1]], corners[:, [1, 2]], corners[:, [0, 2]]]), axis=0).T
    crossing = (low[:, None] < low) & (low < high[:, None]) & (high[:, None] < high)
    assert not crossing.any()


@BOTH
@pytest.mark.parametrize("targets_per_source", [0.05, 10])
def test_the_quick_way_serves_nearly_all_of_a_random_field(coordinates, targets_per_source, rng, monkeypatch):
    left, general = [], triangulation._fill
    monkeypatch.setattr(triangulation, "_fill", lambda *given: left.append(len(given[2])) or general(*given))
    points, targets = rng.random((10_000, 2)), rng.uniform(0.1, 0.9, (int(10_000 * targets_per_source), 2))
    coordinates(NeighborIndex(points, PLANE), targets[coherent_order(targets, PLANE)], np.zeros(len(points)))
    assert sum(left) < 0.04 * len(targets)


@BOTH
def test_no_source_beyond_a_row_s_reach_changes_it(coordinates, rng):
    points, targets = rng.random((500, 2)), rng.uniform(0.2, 0.8, (40, 2))
    whole = matrix(coordinates, points, targets, PLANE)
    reaches = coordinates(NeighborIndex(points, PLANE), targets, np.zeros(500)).reach
    for target, reach, row in zip(targets, reaches, whole, strict=True):
        angles = rng.uniform(0, 2 * np.pi, 300)
        ring = target + 1.0001 * reach * np.stack([np.cos(angles), np.sin(angles)], axis=1)
        np.testing.assert_allclose(matrix(coordinates, np.vstack([points, ring]), target[None], PLANE)[0, :500], row)
