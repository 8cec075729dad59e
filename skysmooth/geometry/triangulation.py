"""Delaunay and natural-neighbour coordinates for blocks of targets."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skysmooth.arrays import Array, padded, plain
from skysmooth.compiled import compiled, helper
from skysmooth.geometry import simplex, voronoi
from skysmooth.geometry.chart import CHORD2, COLUMNS, PLACE, put_closest, set_axes
from skysmooth.geometry.kdtree import Tree, next_guess
from skysmooth.geometry.neighbors import NeighborIndex, new_stack

# A cell this many times wider than the spacing belongs to a target that is, in effect, on the hull.
WIDEST_CELL = 1e7


class Coordinates(NamedTuple):
    """CSR rows of weights that are not yet normalized, and the distance beyond which no source changes each row."""

    starts: Array
    indices: Array
    weights: Array
    reach: Array


def barycentric(index: NeighborIndex, targets: Array, salt: Array) -> Coordinates:
    """The corners of each target's Delaunay simplex. `salt`, in [0, 1) for each source, settles ties."""
    return _fill(_simplex_rows, index, targets, salt, (4, 10, 24)[index.space.dim - 1])


def sibson(index: NeighborIndex, targets: Array, salt: Array, *, unbounded: bool = False) -> Coordinates:
    """What each target's cell steals from its neighbours.

    With `unbounded`, list the neighbours alone, for targets outside the hull too.
    """
    if index.space.dim == 3:
        return _fill(_volume_rows, index, targets, salt, 32, unbounded)
    return _fill(_area_rows, index, targets, salt, 16, unbounded)


def _fill(
    loop: Callable[..., bool], index: NeighborIndex, targets: Array, salt: Array, k: int, *options: bool
) -> Coordinates:
    space, count, room = index.space, len(targets), 1
    k = min(k, len(index))
    while True:
        entries, rows = room * (k * count + 256), room * 256
        out = Coordinates(
            np.zeros(count + 1, np.int64), np.empty(entries, np.int64), np.empty(entries), np.empty(count)
        )
        scratch = (
            np.empty((3, 3)),
            np.empty((rows, COLUMNS + 1)),
            (np.empty(2 * k + 1), np.empty(2 * k + 1, np.int64), new_stack()),
            (np.zeros((4, COLUMNS)), np.zeros((4, 8)), np.zeros((3, 4))),
            (np.zeros((4 * rows, 4)), np.zeros((4 * rows, 4)), np.zeros((4 * rows, 4)), np.zeros((4, 3))),
        )
        if loop(
            index.tree,
            plain(salt),
            padded(targets),
            space.dim,
            space.spherical,
            k,
            tuple(out),
            scratch,
            *options,
        ):
            used = out.starts[-1]
            reach = np.where(np.isfinite(out.reach), space.arc(out.reach), np.inf)
            return Coordinates(out.starts, out.indices[:used], out.weights[:used], reach)
        room *= 4


@helper
def _on_a_source(tree: Tree, at: Array, local: Array, out: Any, target: int) -> bool:
    starts, indices, weights, reach = out
    if local[0, CHORD2] > (4e-16 * max(abs(at[0]), abs(at[1]), abs(at[2]))) ** 2:
        return False
    filled = starts[target]
    indices[filled], weights[filled] = tree[1][int(local[0, PLACE])], 1.0
    starts[target + 1], reach[target] = filled + 1, 0.0
    return True


@helper
def _put_simplex(
    tree: Tree, salt: Array, at: Array, dim: int, spherical: bool, k: int, out: Any, scratch: Any, target: int
) -> bool:
    starts, indices, weights, reach = out
    axes, local, search, pivoting, _ = scratch
    found = simplex.enclose(tree, salt, at, axes, dim, spherical, local, k, pivoting, search[2])
    starts[target + 1], reach[target] = starts[target], math.inf
    if found >= 0:
        starts[target + 1] = simplex.put_corners(tree, dim, pivoting, indices, weights, starts[target])
        reach[target] = found
    return found >= 0


@compiled
def _simplex_rows(
    tree: Tree, salt: Array, targets: Array, dim: int, spherical: bool, k: int, out: Any, scratch: Any
) -> bool:
    axes, local, search, _, _ = scratch
    guess2 = math.inf
    for target in range(len(targets)):
        at = targets[target]
        set_axes(at, spherical, axes)
        put_closest(tree, at, axes, k, guess2, local, search)
        guess2 = next_guess(local[k - 1, CHORD2], k)
        if not _on_a_source(tree, at, local, out, target):
            _put_simplex(tree, salt, at, dim, spherical, k, out, scratch, target)
    return True


def _sibson_loop(dimensions: int) -> Callable[..., bool]:
    """One loop, compiled apart for areas and for volumes so that 2-D work never pays for 3-D."""

    def rows(
        tree: Tree, salt: Array, targets: Array, dim: int, spherical: bool, k: int, out: Any, scratch: Any,
        unbounded: bool,
    ) -> bool:  # fmt: skip
        starts, indices, weights, reach = out
        axes, local, search, _, clipping = scratch
        guess2 = math.inf
        for target in range(len(targets)):
            at, filled = targets[target], starts[target]
            if filled + len(local) > len(indices):
                return False
            set_axes(at, spherical, axes)
            put_closest(tree, at, axes, k, guess2, local, search)
            guess2 = next_guess(local[k - 1, CHORD2], k)
            if _on_a_source(tree, at, local, out, target):
                continue
            spacing = math.sqrt(local[k - 1, CHORD2])
            half = spacing * (WIDEST_CELL if unbounded else 8.0)
            while True:
                if dimensions == 3:
                    count, sides, span = voronoi.cell_3d(
                        tree, salt, at, axes, local, k, half, clipping, search[2]
                    )
                else:
                    count, sides, span = voronoi.cell_2d(
                        tree, salt, at, axes, local, k, half, clipping, search[2]
                    )
                if count == voronoi.NO_ROOM:
                    return False
                if unbounded or span < math.inf:
                    if unbounded:
                        weights[filled : filled + count] = 1.0
                    elif dimensions == 3:
                        voronoi.stolen_volumes(local, count, half, clipping, weights[filled:])
                    else:
                        voronoi.stolen_areas(local, count, sides, spherical, clipping, weights[filled:])
                    for row in range(count):
                        indices[filled + row] = tree[1][int(local[row, PLACE])]
                    starts[target + 1], reach[target] = filled + count, span
                    break
                # The cell is open or very long. On the hull, Sibson's weights become the simplex's.
                put_closest(tree, at, axes, k, guess2, local, search)
                inside = _put_simplex(tree, salt, at, dim, spherical, k, out, scratch, target)
                half *= 32
                if not inside or half > WIDEST_CELL * spacing:
                    reach[target] = math.inf
                    break
        return True

    return compiled(rows)


_area_rows, _volume_rows = _sibson_loop(2), _sibson_loop(3)
