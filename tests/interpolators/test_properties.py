"""Every declared property, on every method and in every space."""

import numpy as np
import pytest
from helpers import METHODS, every_method
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ortho_group

import skysmooth as ss
from skysmooth.geometry.space import SPHERE, Space
from skysmooth.interpolators.sources import Sources
from skysmooth.statistics.simulation import weight_matrix

SPACES = {"line": Space(1), "plane": Space(2), "volume": Space(3), "sphere": SPHERE}
COUNT = 150


class Scene:
    def __init__(self, name, space, seed):
        self.rng, self.space = np.random.default_rng(seed), space
        side = 0.3 if space.spherical else 1.0
        self.spacing = side * COUNT ** (-1 / space.dim)
        unit = (float(np.degrees(self.spacing)), "deg") if space.spherical else (self.spacing,)
        self.method = (
            ss.Gaussian(*["4deg", 3, "2deg", "20deg"] if space.spherical else [0.2, 3, 0.1, "20deg"])
            if name == "ellipse"
            else every_method(*unit)[name]
        )
        origin = np.array([0.0, 0.6, 0.8]) if space.spherical else np.zeros(space.dim)
        self.points = space.moved(origin, side * self.rng.uniform(-0.5, 0.5, (COUNT, space.dim)))
        self.targets = space.moved(origin, side * self.rng.uniform(-0.25, 0.25, (25, space.dim)))
        self.own_weights = self.rng.uniform(0.5, 2, COUNT)

    def weights(self, points=None, targets=None, values=None):
        points, targets = (
            self.points if points is None else points,
            self.targets if targets is None else targets,
        )
        own = self.own_weights[: len(points)]
        values = np.ones((len(points), 1)) if values is None else values
        sources = Sources(self.space, points, values, 0.1 / own[:, None], own, np.arange(len(points)), True)
        return weight_matrix(self.method, sources, targets).toarray()

    def defined(self):
        weights = self.weights()
        return weights[weights.any(axis=1)]

    def is_unchanged_by(self, move):
        return np.allclose(self.weights(move(self.points), move(self.targets)), self.weights(), atol=1e-6)

    def rotation(self):
        return (
            ortho_group.rvs(3 if self.space.spherical else self.space.dim, random_state=self.rng)
            if self.space.dim > 1
            else -np.eye(1)
        )

    def linear(self):
        return np.array_equal(self.weights(values=self.rng.normal(size=(COUNT, 1))), self.weights())

    def normalized(self):
        return np.allclose(self.defined().sum(axis=1), 1, atol=1e-9)

    def exact(self):
        return np.allclose(self.weights(targets=self.points), np.eye(COUNT), atol=1e-6)

    def bounded(self):
        return self.normalized() and self.defined().min() >= 0

    def strongly_local(self):
        reach = self.method.reach(self.space)
        distances = self.space.distance(self.targets[:, None], self.points)
        return reach is not None and not self.weights()[distances > reach].any()

    def weakly_local(self):
        return self.method.reach(self.space) is None and (self.weights() != 0).sum(axis=1).max() < COUNT / 3

    def monotonic(self):
        source = np.argmin(self.space.distance(self.targets[0], self.points))
        for direction in self.rng.normal(size=(6, self.space.dim)):
            ray = self.space.moved(self.points[source], np.linspace(0, 2 * self.spacing, 60)[:, None] * direction)
            if np.diff(self.weights(targets=ray)[:, source]).max() > 1e-9:
                return False
        return True

    def translation_invariant(self):
        if not self.space.spherical:
            shift = self.rng.normal(0, 30, self.space.dim)
            return self.is_unchanged_by(lambda points: points + shift)
        cos, sin = np.cos(2.0), np.sin(2.0)  # the one motion of the sphere that keeps north
        return self.is_unchanged_by(lambda points: points @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]))

    def rotation_invariant(self):
        matrix = self.rotation()
        return self.is_unchanged_by(lambda points: points @ matrix)

    def scale_invariant(self):
        return self.is_unchanged_by(lambda points: 3.7 * points)


CASES = [(name, space) for name in METHODS for space in SPACES] + [
    ("ellipse", "plane"),
    ("ellipse", "sphere"),
]


@pytest.mark.parametrize(("name", "space"), CASES)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32))
def test_every_declared_property_holds(name, space, seed):
    scene = Scene(name, SPACES[space], seed)
    for label, declared in vars(scene.method.properties).items():
        if declared and not (label == "scale_invariant" and space == "sphere"):
            assert getattr(scene, label)(), label


@pytest.mark.parametrize("name", [*METHODS, "ellipse"])
def test_every_property_that_is_not_declared_fails(name):
    scene = Scene(name, SPACES["plane"], 1)
    # Monotonicity is left out: a method may have it on most rays and still not on all.
    for label, declared in vars(scene.method.properties).items():
        if not declared and label != "monotonic":
            assert not getattr(scene, label)(), label


def test_the_check_of_monotonicity_can_fail():
    assert not Scene("spline", SPACES["plane"], 1).monotonic()
