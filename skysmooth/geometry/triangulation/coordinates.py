"""Delaunay and natural-neighbour coordinates for blocks of targets."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skysmooth.arrays import Array, padded, plain
from skysmooth.compiled import compiled, helper
from skysmooth.geometry.search.kdtree import Tree
from skysmooth.geometry.search.neighbors import NeighborIndex, new_near
from skysmooth.geometry.triangulation import simplex, voronoi, wrapping
from skysmooth.geometry.triangulation.chart import CHORD2, COLUMNS, PLACE, TYPICAL2, put_neighbors, set_axes

# A cell this many times wider than the spacing belongs to a target that is, in effect, on the hull.
WIDEST_CELL = 1e7
FEW_TARGETS = 2**14  # for fewer, the quick way does not repay its compiling


class Coordinates(NamedTuple):
    """CSR rows of weights that are not yet normalized, and the distance beyond which no source changes each row."""

    starts: Array
    indices: Array
    weights: Array
    reach: Array


def barycentric(
    index: NeighborIndex, targets: Array, salt: Array, *, horizon: float = math.inf, alone: bool = False
) -> Coordinates:
    """The corners of each target's Delaunay simplex. `salt`, in [0, 1) for each source, settles ties.

    A target that only sources beyond `horizon` surround may count as outside the hull, which saves a long search.
    Whether it does hangs on the targets before it, unless each is searched for `alone`.
    """

    def general(targets: Array) -> Coordinates:
        return _fill(_simplex_rows, index, targets, salt, (5, 11, 24)[index.space.dim - 1], (horizon, alone))

    if index.space.dim != 2 or (alone and len(targets) < FEW_TARGETS):
        return general(targets)
    return _wrap(index, targets, general, linear=True)


def sibson(index: NeighborIndex, targets: Array, salt: Array, *, unbounded: bool = False) -> Coordinates:
    """What each target's cell steals from its neighbours.

    With `unbounded`, list the neighbours alone, for targets outside the hull too.
    """
    if index.space.dim == 3:
        return _fill(_volume_rows, index, targets, salt, 36, unbounded)

    def general(targets: Array) -> Coordinates:
        return _fill(_area_rows, index, targets, salt, 20, unbounded)

    return general(targets) if unbounded else _wrap(index, targets, general, linear=False)


def _wrap(
    index: NeighborIndex, targets: Array, general: Callable[[Array], Coordinates], *, linear: bool
) -> Coordinates:
    """The quick way for the targets that allow it, and the general way for the rest."""
    space = index.space
    starts, indices, weights, reach = out = _empty(len(targets), wrapping.MOST_SIDES * len(targets) + 1)
    radius = float(space.chord(index.kth_distance(targets[:1], wrapping.CANDIDATES)).sum())
    scratch = (new_near(wrapping.ROOM), wrapping.new_scratch())
    wrapping.rows(index.tree, padded(targets), radius**2, space.spherical, linear, tuple(out), *scratch)
    lengths, reach = np.diff(starts), space.arc(reach)
    left = np.flatnonzero(lengths == 0)
    rest = general(targets[left])
    lengths[left], reach[left] = np.diff(rest.starts), rest.reach
    places = np.repeat(starts[left], lengths[left])
    return Coordinates(
        np.concatenate([[0], np.cumsum(lengths)]),
        np.insert(indices[: starts[-1]], places, rest.indices),
        np.insert(weights[: starts[-1]], places, rest.weights),
        reach,
    )


def _empty(count: int, entries: int) -> Coordinates:
    return Coordinates(np.zeros(count + 1, np.int64), np.empty(entries, np.int64), np.empty(entries), np.zeros(count))


def _fill(
    loop: Callable[..., bool], index: NeighborIndex, targets: Array, salt: Array, k: int, option: Any
) -> Coordinates:
    space, count, room = index.space, len(targets), 1
    k = min(k, len(index))
    while True:
        out, rows = _empty(count, room * (max(k, 4) * count + 256)), room * 256
        search = (np.empty(513), np.empty(513, np.int64), new_near(512), np.zeros(4))
        pivoting = (np.zeros((4, COLUMNS)), np.zeros((4, 8)), np.zeros((3, 4)))
        clipping = (*np.zeros((3, 4 * rows, 4)), np.zeros((4, 3)))
        scratch = (np.empty((3, 3)), np.empty((rows, COLUMNS + 1)), search, pivoting, clipping)
        if loop(
            index.tree,
            plain(salt),
            padded(targets),
            space.dim,
            space.spherical,
            k,
            tuple(out),
            scratch,
            option,
        ):
            used = out.starts[-1]
            reach = np.where(np.isfinite(out.reach), space.arc(out.reach), np.inf)
            return Coordinates(out.starts, out.indices[:used], out.weights[:used], reach)
        room *= 4


@helper
def _is_on_a_source(at: Array, local: Array) -> bool:
    return bool(local[0, CHORD2] <= (4e-16 * max(abs(at[0]), abs(at[1]), abs(at[2]))) ** 2)


@compiled
def _simplex_rows(
    tree: Tree,
    salt: Array,
    targets: Array,
    dim: int,
    spherical: bool,
    k: int,
    out: Any,
    scratch: Any,
    settings: tuple[float, bool],
) -> bool:
    (starts, indices, weights, reach), (horizon, alone) = out, settings
    axes, local, search, pivoting, _ = scratch
    filled = np.int64(0)
    for target in range(len(targets)):
        at = targets[target]
        set_axes(at, spherical, axes)
        if alone:
            search[3][TYPICAL2] = 0.0
        known = put_neighbors(tree, targets, target, axes, k, local, search)
        if _is_on_a_source(at, local):
            indices[filled], weights[filled], reach[target] = tree[1][int(local[0, PLACE])], 1.0, 0.0
            filled += 1
        else:
            found = simplex.enclose(tree, salt, at, axes, dim, spherical, local, known, horizon, pivoting, search[2][2])
            reach[target] = found if found >= 0 else math.inf
            if found >= 0:
                filled = simplex.put_corners(tree, dim, pivoting, indices, weights, filled)
        starts[target + 1] = filled
    return True


def _sibson_loop(dimensions: int) -> Callable[..., bool]:
    """One loop, compiled apart for areas and for volumes so that 2-D work never pays for 3-D."""

    def rows(
        tree: Tree, salt: Array, targets: Array, dim: int, spherical: bool, k: int, out: Any, scratch: Any,
        unbounded: bool,
    ) -> bool:  # fmt: skip
        starts, indices, weights, reach = out
        axes, local, search, pivoting, clipping = scratch
        stack = search[2][2]
        for target in range(len(targets)):
            at, filled = targets[target], starts[target]
            if filled + len(local) > len(indices):
                return False
            set_axes(at, spherical, axes)
            known = put_neighbors(tree, targets, target, axes, k, local, search)
            if _is_on_a_source(at, local):
                indices[filled], weights[filled], reach[target] = tree[1][int(local[0, PLACE])], 1.0, 0.0
                starts[target + 1] = filled + 1
                continue
            spacing = math.sqrt(3 * local[k // 3, CHORD2])  # a row that is there whatever targets came before
            half = spacing * (WIDEST_CELL if unbounded else 8.0)
            while True:
                if dimensions == 3:
                    count, sides, span = voronoi.cell_3d(tree, salt, at, axes, local, known, half, clipping, stack)
                else:
                    count, sides, span = voronoi.cell_2d(tree, salt, at, axes, local, known, half, clipping, stack)
                if count == voronoi.NO_ROOM:
                    return False
                if unbounded or span < math.inf:
                    for row in range(count):
                        indices[filled + row], weights[filled + row] = tree[1][int(local[row, PLACE])], 1.0
                    if dimensions == 3 and not unbounded:
                        voronoi.stolen_volumes(local, count, span, clipping, weights[filled:])
                    elif not unbounded:
                        voronoi.stolen_areas(local, count, sides, spherical, clipping, weights[filled:])
                    starts[target + 1], reach[target] = filled + count, span
                    break
                # The cell is open or very long. On the hull, Sibson's weights become the simplex's.
                known = put_neighbors(tree, targets, target, axes, k, local, search)
                outside = (
                    simplex.enclose(tree, salt, at, axes, dim, spherical, local, known, math.inf, pivoting, stack) < 0
                )
                half *= 32
                if outside or half > WIDEST_CELL * spacing:
                    filled = filled if outside else simplex.put_corners(tree, dim, pivoting, indices, weights, filled)
                    starts[target + 1], reach[target] = filled, math.inf
                    break
        return True

    return compiled(rows)


_area_rows, _volume_rows = _sibson_loop(2), _sibson_loop(3)
