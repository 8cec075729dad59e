"""Neighbour searches in any space."""

from functools import cached_property

import numpy as np

from skysmooth.arrays import Array, norms, padded, plain, spread
from skysmooth.geometry.search import kdtree, packets
from skysmooth.geometry.search.curve import curve_tree
from skysmooth.geometry.search.kdtree import new_nodes, new_spare, new_stack
from skysmooth.geometry.search.lanes import WIDTH
from skysmooth.geometry.space import Space
from skysmooth.parallel import in_threads, thread_count


def new_near(room: int = 512) -> kdtree.Near:
    return np.empty((4, room)), np.empty(room, np.int64), new_stack()


class NeighborIndex:
    """Finds the points near given targets. Distances are true angles on the sphere. Safe to share between threads.

    With `any_order` the tree is built sooner, and nothing may hang on its `order`.
    """

    def __init__(self, positions: Array, space: Space, threads: int | None = 1, *, any_order: bool = False) -> None:
        self.space, self.positions = space, positions
        if any_order:
            self.tree = curve_tree(plain(positions), positions.shape[1], kdtree.LEAF_SIZE)
        else:
            self.tree = _build_tree(positions, threads)

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def order(self) -> Array:
        """The points' indices along a curve that keeps neighbours together."""
        return self.tree[1]

    @cached_property
    def places(self) -> Array:
        """Each point's place along that curve."""
        places = np.empty_like(self.order)
        places[self.order] = np.arange(len(self))
        return places

    @cached_property
    def first_at_position(self) -> Array:
        """For each point, the lowest index among the points that coincide with it."""
        first = np.arange(len(self))
        kdtree.first_at_each_position(self.tree, first)
        return first

    def representatives(self, within: float) -> Array:
        """Fewer positions, such that every point lies within that chord of one."""
        xyz, _, nodes, boxes = self.tree
        leaves = np.flatnonzero(nodes[:, 2] < 0)
        starts, stops, sides = nodes[leaves, 0], nodes[leaves, 1], (boxes[:, 3:] - boxes[:, :3]).take(leaves, axis=0)
        taken = np.where(norms(sides) <= within, 1, stops - starts)
        places = np.repeat(starts - np.cumsum(taken) + taken, taken) + np.arange(taken.sum())
        return xyz[: self.positions.shape[1]].take(places, axis=1).T

    def nearest(self, targets: Array) -> tuple[Array, Array]:
        """The index of the closest point and its distance."""
        indices, chords2 = np.empty((2, len(targets) + WIDTH))
        packets.nearest(self.tree, padded(targets), indices, chords2, new_spare(), new_stack())
        return indices[:-WIDTH].astype(np.int64), self.space.arc(np.sqrt(chords2[:-WIDTH]))

    def k_nearest(self, targets: Array, k: int) -> tuple[Array, Array]:
        """The (targets, k) indices of the closest points, unsorted, and the distance of the farthest.

        With fewer than k points it returns them all, and an infinite distance.
        """
        indices, radii = self._search(targets, min(k, len(self)), min(k, len(self)))
        return indices, radii if k <= len(self) else np.full(len(targets), np.inf)

    def kth_distance(self, targets: Array, k: int) -> Array:
        return self._search(targets, min(k, len(self)), 0)[1]

    def count_within(self, targets: Array, radius: float | Array) -> Array:
        counts, radii2 = np.zeros(len(targets) + WIDTH, np.int64), np.full(len(targets) + WIDTH, -1.0)
        radii2[:-WIDTH] = np.square(self.space.chord(radius))
        packets.count_within(self.tree, padded(targets), radii2, counts, new_spare(), new_stack())
        return counts[:-WIDTH]

    def any_within(self, targets: Array, radius: float) -> Array:
        """Quick for few points among many targets that come with their neighbours. It errs towards true."""
        found = np.empty(len(targets), bool)
        kdtree.any_within(self.tree, padded(targets), float(self.space.chord(radius)), found, new_near())
        return found

    def within(self, targets: Array, radius: float) -> tuple[Array, Array, Array]:
        """Every point within `radius` of each target, as CSR rows: (starts, indices, squared distances)."""
        trial = self.count_within(targets[spread(len(targets), 8)], radius)
        room = int(1.3 * (trial.sum() / max(len(trial), 1) + 4) * len(targets)) + 256
        group_room = 8 * int(trial.max(initial=0)) + 1024
        chord = float(self.space.chord(radius))
        while True:
            out = (
                np.empty(len(targets) + 1, np.int64),
                np.empty(room + group_room, np.int64),
                np.empty(room + group_room),
            )
            if kdtree.within(self.tree, padded(targets), chord, self.space.spherical, out, new_near(group_room)):
                return out[0], out[1][: out[0][-1]], out[2][: out[0][-1]]
            counts = self.count_within(targets, radius)
            room, group_room = int(counts.sum()), max(4 * group_room, 4 * int(counts.max()))

    def _search(self, targets: Array, k: int, columns: int) -> tuple[Array, Array]:
        indices, radii2 = np.empty((len(targets), columns), np.int64), np.empty(len(targets))
        scratch = (np.empty(2 * k + 1), np.empty(2 * k + 1, np.int64), new_stack())
        kdtree.k_nearest(self.tree, padded(targets), k, indices, radii2, *scratch)
        return indices, self.space.arc(np.sqrt(radii2))


def _build_tree(positions: Array, threads: int | None) -> kdtree.Tree:
    """The trunk first, and then its branches in threads."""
    xyz, order = np.zeros((3, len(positions) + WIDTH)), np.arange(len(positions))  # lanes read past the end
    xyz[: positions.shape[1], :-WIDTH] = positions.T

    def grow(room: tuple[Array, Array], most: int = kdtree.LEAF_SIZE) -> tuple[Array, Array]:
        used = kdtree.build(xyz, order, most, *room, new_spare(), new_stack(), 0, 1)
        return room[0][:used], room[1][:used]

    trunk, boxes = grow(new_nodes(0, len(order)), max(int(1.2 * len(order) / thread_count(threads)), 2**15))
    tips = np.flatnonzero(trunk[:, 2] < 0)
    branches = list(in_threads(grow, [new_nodes(*trunk[tip, :2]) for tip in tips], threads))
    count = len(trunk)
    for tip, (nodes, _) in zip(tips, branches, strict=True):
        nodes[:, 2] += (count - 1) * (nodes[:, 2] >= 0)
        trunk[tip], count = nodes[0], count + len(nodes) - 1
    nodes = np.concatenate([trunk, *(nodes[1:] for nodes, _ in branches)])
    return xyz, order, nodes, np.concatenate([boxes, *(boxes[1:] for _, boxes in branches)])


def coherent_order(positions: Array, space: Space) -> Array:
    """Indices that visit the finite positions so that neighbours follow each other."""
    finite = np.flatnonzero(np.isfinite(positions).all(axis=1))
    return finite[NeighborIndex(positions[finite], space).order]
