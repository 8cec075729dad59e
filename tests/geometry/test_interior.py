import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay, KDTree

from skysmooth.geometry.interior import Interior
from skysmooth.geometry.space import SPHERE, Space


def on_sphere(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@given(st.integers(0, 2**32), st.sampled_from([2, 3]), st.floats(0.1, 0.5), st.sampled_from([0, 1e6]))
def test_what_is_held_lies_in_a_short_simplex_and_what_is_excluded_in_none(seed, dim, hole, shift):
    rng, radius = np.random.default_rng(seed), {2: 0.15, 3: 0.4}[dim]
    turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    points = rng.uniform(-1, 1, (2500, dim))
    points, targets = points[np.linalg.norm(points - 0.4, axis=1) > hole] @ turn, rng.uniform(-1.6, 1.6, (1500, dim))
    interior, mesh = Interior(points + shift, Space(dim), radius), Delaunay(points)
    held, excluded = interior.holds(targets + shift), interior.past_hull(targets + shift) > 0.1
    simplex = mesh.find_simplex(targets)
    corners = points[mesh.simplices[simplex[held]]]
    assert held.any()
    assert (simplex[held] >= 0).all()
    assert np.linalg.norm(corners[:, None] - corners[:, :, None], axis=-1).max() < 2 * radius
    assert excluded.sum() > 0.5 * (simplex < 0).sum()
    assert (simplex[excluded] < 0).all()
    assert KDTree(points).query(targets[excluded])[0].min() > 0.1


@pytest.mark.parametrize("lowest", [-1, 0.1, 0.8])
@pytest.mark.parametrize("clearance", [0.0, 0.05])
def test_no_empty_ball_comes_near_what_is_held_on_the_sphere(lowest, clearance, rng):
    points, centres, targets = (on_sphere(rng.normal(size=(count, 3))) for count in (40_000, 40_000, 4000))
    points = points[(points @ [0.6, 0, 0.8] > lowest) & (np.sin(9 * points).prod(axis=1) < 0.5)]
    empty = centres[KDTree(points).query(centres)[0] > 0.09]
    interior = Interior(points, SPHERE, 0.09)
    held, to_empty = interior.holds(targets, clearance), KDTree(empty).query(targets)[0]
    assert to_empty[held].min() > 0.09 + clearance
    assert held.sum() > 50
    excluded = interior.past_hull(targets) > 0.05
    assert excluded.any() == (lowest > 0.5)
    assert (KDTree(points).query(targets[excluded])[0] > 0.05).all()
