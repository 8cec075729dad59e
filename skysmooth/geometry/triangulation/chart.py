"""A target's local chart, in which the plane, 3-D space and the sphere share one algebra.

A source is a row (u0, u1, u2, c, place): its offset u along the target's tangent axes, its squared chord c,
and its place in the tree. In every space the positions x closer to the target than to that source are those
with x·u ≤ c/2; on the sphere x is in gnomonic coordinates, where great circles are straight.
"""

import math

import numpy as np

from skysmooth.arrays import Array
from skysmooth.compiled import helper, inlined
from skysmooth.geometry.search.kdtree import GROUP_SIZE, Near, Tree, apart2, closest, gather, measure, next_guess

CHORD2, PLACE, COLUMNS = 3, 4, 5
# Room for squared chords and places, for gathered points, and for what is remembered from target to target.
Search = tuple[Array, Array, Near, Array]
RUN_END, GATHERED, RADIUS2, TYPICAL2 = range(4)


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


@inlined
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
def put_neighbors(tree: Tree, targets: Array, target: int, axes: Array, k: int, local: Array, search: Search) -> int:
    """Fill the first rows with about k of the closest sources, the nearest first, and return their number.

    No source nearer than the last is left out. Targets must come in turn: runs of them share a walk of the tree.
    """
    squares, found, near, state = search
    at, chords, places = targets[target], near[0][3], near[1]
    if target >= state[RUN_END]:
        state[RADIUS2], state[RUN_END], state[GATHERED] = state[TYPICAL2], target + 1, -1
        if target + 1 < len(targets) and apart2(at, targets[target + 1]) < state[RADIUS2]:
            end, gathered = gather(
                tree, targets, target, GROUP_SIZE, math.sqrt(state[RADIUS2]), 8 * state[RADIUS2], near
            )
            state[RUN_END], state[GATHERED] = end, gathered
    gathered, radius2, count = int(state[GATHERED]), state[RADIUS2], np.uint64(0)
    measure(near, gathered, at)
    for i in range(gathered):
        squares[count], found[count] = chords[i], places[i]
        count += np.uint64(chords[i] <= radius2)
    taken = np.int64(count)
    if k // 3 < taken <= 3 * k:
        state[TYPICAL2] *= 1 + 0.03 * (k - taken) / k
    else:
        closest(tree, at[0], at[1], at[2], k, next_guess(state[TYPICAL2], k), squares, found, near[2])
        taken, state[TYPICAL2] = k, squares[k - 1]
    for i in range(taken):
        rank, square = np.int64(0), squares[i]
        for j in range(taken):
            rank += (squares[j] < square) | ((squares[j] == square) & (j < i))
        put_source(tree, found[i], at, axes, local, rank)
    return int(taken)
