import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from skysmooth.geometry.search.neighbors import NeighborIndex
from skysmooth.geometry.space import SPHERE, Space


@st.composite
def scenes(draw):
    """Sources, rounded or clumped at times, and targets that are partly a fine lattice."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    space = draw(st.sampled_from([Space(1), Space(2), Space(3), SPHERE]))
    columns = 3 if space.spherical else space.dim
    points = rng.normal(size=(draw(st.integers(1, 600)), columns)) ** draw(st.sampled_from([1, 5]))
    points = np.round(points, draw(st.sampled_from([1, 12]))) + 1e-3
    line = np.linspace(-1, 1, 200)[:, None] * rng.normal(size=columns) + rng.normal(size=columns)
    targets = np.vstack([line, rng.normal(size=(50, columns)), points[:10]])
    if space.spherical:
        points, targets = (array / np.linalg.norm(array, axis=1, keepdims=True) for array in (points, targets))
    return NeighborIndex(points, space, any_order=draw(st.booleans())), targets, space.arc(cdist(targets, points))


@given(scenes(), st.floats(0.01, 4))
def test_a_radius_search_finds_what_brute_force_does(scene, radius):
    index, targets, distances = scene
    starts, indices, squares = index.within(targets, radius)
    rows = np.repeat(np.arange(len(targets)), np.diff(starts))
    found = np.zeros(distances.shape, int)
    np.add.at(found, (rows, indices), 1)
    clear = np.abs(distances - radius) > 1e-7
    assert np.array_equal(found[clear], (distances < radius)[clear])
    np.testing.assert_allclose(np.sqrt(squares), distances[rows, indices], atol=1e-7)
    assert np.array_equal(index.count_within(targets, radius), np.diff(starts))
    assert np.array_equal(index.any_within(targets, radius), np.diff(starts) > 0)


@given(scenes(), st.integers(1, 40))
def test_the_k_nearest_are_those_of_brute_force(scene, k):
    index, targets, distances = scene
    indices, _ = index.k_nearest(targets, k)
    expected = np.sort(distances, axis=1)[:, :k]
    np.testing.assert_allclose(np.sort(np.take_along_axis(distances, indices, 1)), expected, atol=1e-7)
    np.testing.assert_allclose(index.nearest(targets)[1], expected[:, 0], atol=1e-7)


@given(scenes())
def test_coincident_points_are_traced_to_the_first(scene):
    index = scene[0]
    _, first, back = np.unique(index.positions, axis=0, return_index=True, return_inverse=True)
    assert np.array_equal(index.first_at_position, first[back.ravel()])


@pytest.mark.parametrize("count", [1, 500])
def test_the_earlier_row_wins_a_tie(count):
    index = NeighborIndex(np.arange(600.0)[::-1, None], Space(1))
    assert np.array_equal(index.nearest(np.arange(count)[:, None] + 0.5)[0], 598 - np.arange(count))


@pytest.mark.parametrize("threads", [2, 7])
def test_a_tree_built_in_threads_is_the_same_tree(threads, rng):
    points, targets = rng.normal(size=(300_000, 2)) ** 3, rng.normal(size=(300, 2))
    alone, shared = (NeighborIndex(points, Space(2), count) for count in (1, threads))
    assert np.array_equal(shared.order, alone.order)
    assert np.array_equal(shared.nearest(targets)[0], KDTree(points).query(targets)[1])
    assert np.array_equal(shared.within(targets, 0.1)[1], alone.within(targets, 0.1)[1])


@pytest.mark.parametrize("spread", [0.0, 1e-300, 1e-9, 1.0, 1e100])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_tree_along_the_curve_has_short_leaves_in_close_boxes_however_the_points_crowd(dim, spread, rng):
    points = spread * np.vstack([rng.normal(size=(3000, dim)) ** 9, np.ones((100, dim))])
    xyz, order, nodes, boxes = NeighborIndex(points, Space(dim), any_order=True).tree
    assert np.array_equal(np.sort(order), np.arange(len(points)))
    assert np.array_equal(xyz[:dim, : len(points)].T, points[order])
    for (start, stop, child), box in zip(nodes, boxes, strict=True):
        own = xyz[:, start:stop]
        assert np.array_equal(box, [*own.min(axis=1), *own.max(axis=1)])
        assert child > 0 or stop - start <= 24 or not np.ptp(own, axis=1).any()


@given(scenes(), st.floats(0.01, 2))
def test_every_point_is_near_a_representative(scene, within):
    index = scene[0]
    assert cdist(index.positions, index.representatives(within)).min(axis=1).max() <= within
