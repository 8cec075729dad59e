"""A target's local chart, in which the plane, 3-D space and the sphere share one algebra.

A source is a row (u0, u1, u2, c, place): its offset u along the target's tangent axes, its squared chord c,
and its place in the tree. In every space the positions x closer to the target than to that source are those
with x·u ≤ c/2; on the sphere x is in gnomonic coordinates, where great circles are straight.
"""

import math

from skysmooth.arrays import Array
from skysmooth.compiled import helper
from skysmooth.geometry.kdtree import Tree, closest

CHORD2, PLACE, COLUMNS = 3, 4, 5


@helper
def set_axes(at: Array, spherical: bool, axes: Array) -> None:
    for i in range(3):
        for j in range(3):
            axes[i, j] = 1.0 if i == j and not spherical else 0.0
    if spherical:
        ring = math.sqrt(at[0] * at[0] + at[1] * at[1])
        cos, sin = (at[0] / ring, at[1] / ring) if ring > 0 else (1.0, 0.0)
        axes[0, 0], axes[0, 1] = -sin, cos
        axes[1, 0], axes[1, 1], axes[1, 2] = -at[2] * cos, -at[2] * sin, ring


@helper
def put_source(tree: Tree, place: int, at: Array, axes: Array, local: Array, row: int) -> None:
    xyz = tree[0]
    dx, dy, dz = xyz[0, place] - at[0], xyz[1, place] - at[1], xyz[2, place] - at[2]
    for i in range(3):
        local[row, i] = axes[i, 0] * dx + axes[i, 1] * dy + axes[i, 2] * dz
    local[row, CHORD2], local[row, PLACE] = dx * dx + dy * dy + dz * dz, place


@helper
def to_world(axes: Array, u0: float, u1: float, u2: float, vector: Array) -> None:
    for j in range(3):
        vector[j] = axes[0, j] * u0 + axes[1, j] * u1 + axes[2, j] * u2


@helper
def put_closest(
    tree: Tree,
    at: Array,
    axes: Array,
    k: int,
    guess2: float,
    local: Array,
    search: tuple[Array, Array, Array],
) -> None:
    """Fill the first k rows with the closest sources, the nearest first."""
    squares, found, stack = search
    closest(tree, at[0], at[1], at[2], k, guess2, squares, found, stack)
    for i in range(k):
        rank = 0
        for j in range(k):
            rank += (squares[j] < squares[i]) | ((squares[j] == squares[i]) & (j < i))
        put_source(tree, found[i], at, axes, local, rank)
