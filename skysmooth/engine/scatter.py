"""s²: how much the field itself varies among the sources around each one, beyond their errors.

Each source is first compared with its nearest neighbours, and those comparisons are then averaged over the same
neighbours. Weights fall to zero at the last neighbour, so that ties in distance change nothing. Only short rows need
s², so it is found a leaf of the tree at a time, when first asked for. Threads that race for one write the same numbers.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skysmooth.arrays import Array
from skysmooth.compiled import compiled, helper, inlined
from skysmooth.geometry.search.kdtree import Tree
from skysmooth.geometry.search.leaves import RANK, Neighbors, find_neighbors, new_neighbors
from skysmooth.interpolators.sources import Sources, in_tree_order

Room = tuple[Neighbors, Array]  # one thread's: for a search, and for the neighbours' weights
UNKNOWN = -1.0e308
RIDGE = 1e-3  # of the neighbours' spread: it steadies a plane through points that are almost in line


@dataclass(frozen=True)
class Neighborhood:
    """How a source is compared with its neighbours.

    Attributes:
        radius: beyond which no neighbour counts. Twice that is what a tile must add to its margin.
        is_steep: whether a neighbour's weight, 1 − r²/r_last², is cubed.
        about_plane: whether a slope is taken out first, since the method follows one.
        columns: how many of the values are the map's.
    """

    radius: float
    is_steep: bool
    about_plane: bool
    columns: int


class Memo(NamedTuple):
    """What compiled loops need to find s², and what they have found. Rows follow the tree's order."""

    sources: Array  # as `in_tree_order` gives them
    neighbors: Array  # their places in the tree, counted from 1; then -1
    comparisons: Array  # the last neighbour's squared chord, the weight, and each column's weighted excess
    scatter: Array
    chord2: float
    is_steep: bool
    about_plane: bool


class Scatter:
    """s² of one set of sources."""

    def __init__(self, sources: Sources, neighborhood: Neighborhood) -> None:
        self.index, self.columns, count = sources.index, neighborhood.columns, len(sources)
        self.memo = Memo(
            in_tree_order(sources), np.zeros((count, RANK), np.int32), np.full((count, 2 + self.columns), UNKNOWN),
            np.full((count, self.columns), UNKNOWN), float(sources.space.chord(neighborhood.radius)) ** 2,
            neighborhood.is_steep, neighborhood.about_plane,
        )  # fmt: skip

    def at(self, sources: Array) -> Array:
        """(sources, columns). It is unbiased, and so can be negative."""
        found = np.empty((len(sources), self.columns))
        _look_up(self.index.tree, self.memo, self.index.places[sources], found, new_room())
        return found


def new_room() -> Room:
    return new_neighbors(), np.empty(RANK)


@compiled
def _look_up(tree: Tree, memo: Memo, places: Array, found: Array, room: Room) -> None:
    for i in range(len(places)):
        for column in range(found.shape[1]):
            known = memo.scatter[places[i], column]
            found[i, column] = scatter_at(tree, memo, places[i], column, room) if known == UNKNOWN else known


@helper
def scatter_at(tree: Tree, memo: Memo, place: int, column: int, room: Room) -> float:
    """The mean of the comparisons around a place in the tree."""
    neighbors, comparisons, own = memo.neighbors, memo.comparisons, np.uint64(place)
    is_known = comparisons[own, 0] != UNKNOWN
    for i in range(RANK):
        is_known &= neighbors[own, i] != 0
    if not is_known:
        _compare_leaf(tree, memo, place, room)
    excess, total, per_last2, at = 0.0, 0.0, 1 / comparisons[own, 0], np.uint64(2 + column)
    for i in range(RANK):
        if neighbors[own, i] < 0:
            break
        other = np.uint64(neighbors[own, i] - 1)
        if comparisons[other, 1] == UNKNOWN or comparisons[other, at] == UNKNOWN:
            _compare_leaf(tree, memo, np.int64(other), room)
        taper = max(1 - _apart2(tree[0], own, other) * per_last2, 0.0)
        excess, total = excess + taper * comparisons[other, at], total + taper * comparisons[other, 1]
    memo.scatter[own, column] = scatter = excess / total if total > 0 else 0.0
    return scatter


@helper
def _compare_leaf(tree: Tree, memo: Memo, place: int, room: Room) -> None:
    """Find the neighbours of the sources in a place's leaf, and how far each one's value lies from theirs."""
    xyz, sources, (found, shares) = tree[0], memo.sources, room
    start, rows = find_neighbors(tree, place, found)
    for row in range(rows):
        own, places, count = np.uint64(start + row), found.places[row], found.counts[row]
        last2, total = min(found.last2[row], memo.chord2), 0.0
        per_last2, weight = 1 / last2, sources[own, 0]
        for i in range(RANK):
            memo.neighbors[own, i] = places[i] + 1 if i < count else -1
        for i in range(count):
            square = _apart2(xyz, own, np.uint64(places[i]))
            # A source at the very same position is often the same row again.
            taper, theirs = max(1 - square * per_last2, 0.0) * (square > 0), sources[np.uint64(places[i]), 0]
            shares[i] = (taper * taper * taper if memo.is_steep else taper) * weight * theirs / (weight + theirs)
            total += shares[i]
        if memo.about_plane and total > 0:
            _fit_plane(xyz, own, places, count, shares, total)
        for column in range(np.uint64(memo.scatter.shape[1])):
            at_value, at_variance = column + column + np.uint64(1), column + column + np.uint64(2)
            value, variance = sources[own, at_value], sources[own, at_variance]
            steps = squares = noise = leverage = 0.0
            for i in range(count):
                other, share = np.uint64(places[i]), shares[i]
                step, theirs = value - sources[other, at_value], sources[other, at_variance]
                steps, squares = steps + share * step, squares + share * (step * step - variance - theirs)
                noise, leverage = noise + share * share * theirs, leverage + share * share
            excess = total * (steps * steps - variance - noise) / (1 + leverage) if memo.about_plane else squares / 2
            memo.comparisons[own, np.uint64(2) + column] = excess
        memo.comparisons[own, 0], memo.comparisons[own, 1] = last2, total


@helper
def _fit_plane(xyz: Array, place: int, found: Array, count: int, shares: Array, total: float) -> None:
    """Turn the neighbours' weights into their parts in a least-squares plane's value at the source."""
    per_total = 1 / total
    mx = my = mz = xx = xy = xz = yy = yz = zz = 0.0
    for i in range(count):
        share = shares[i] = shares[i] * per_total
        x, y, z = _offset(xyz, np.uint64(found[i]), place)
        mx, my, mz = mx + share * x, my + share * y, mz + share * z
        xx, yy, zz = xx + share * x * x, yy + share * y * y, zz + share * z * z
        xy, xz, yz = xy + share * x * y, xz + share * x * z, yz + share * y * z
    ridge = RIDGE * (xx + yy + zz)
    xx, yy, zz = xx - mx * mx + ridge, yy - my * my + ridge, zz - mz * mz + ridge
    xy, xz, yz = xy - mx * my, xz - mx * mz, yz - my * mz
    # The covariance's inverse, by its cofactors, times the neighbours' mean offset.
    a, b, c = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    d, e, f = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
    determinant = xx * a + xy * b + xz * c
    gx, gy, gz = a * mx + b * my + c * mz, b * mx + d * my + e * mz, c * mx + e * my + f * mz
    scale = 1 / determinant
    for i in range(count if determinant > 0 else 0):
        x, y, z = _offset(xyz, np.uint64(found[i]), place)
        shares[i] *= 1 - (gx * (x - mx) + gy * (y - my) + gz * (z - mz)) * scale


@inlined
def _offset(xyz: Array, to: Any, start: Any) -> tuple[float, float, float]:
    return xyz[0, to] - xyz[0, start], xyz[1, to] - xyz[1, start], xyz[2, to] - xyz[2, start]


@inlined
def _apart2(xyz: Array, first: Any, second: Any) -> float:
    x, y, z = _offset(xyz, first, second)
    return x * x + y * y + z * z
