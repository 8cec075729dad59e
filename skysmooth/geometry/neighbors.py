"""Neighbour searches in any space."""

from functools import cached_property

import numpy as np

from skysmooth.arrays import Array, norms, padded, plain, spread
from skysmooth.geometry import kdtree
from skysmooth.geometry.space import Space


def new_stack() -> Array:
    return np.empty(kdtree.STACK_SIZE, np.int64)


def new_near(room: int = 512) -> kdtree.Near:
    return np.empty((4, room)), np.empty(room, np.int64), new_stack()


class NeighborIndex:
    """Finds the points near given targets. Distances are true angles on the sphere. Safe to share between threads."""

    def __init__(self, positions: Array, space: Space) -> None:
        self.space = space
        self.positions = positions
        count = len(positions)
        xyz = np.zeros((3, count))
        xyz[: positions.shape[1]] = positions.T
        order = np.arange(count)
        nodes, boxes = np.empty((2 * count + 1, 3), np.int64), np.empty((2 * count + 1, 6))
        used = kdtree.build(xyz, order, nodes, boxes, new_stack())
        self.tree: kdtree.Tree = (xyz, order, nodes[:used].copy(), boxes[:used].copy())

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def order(self) -> Array:
        """The points' indices along a curve that keeps neighbours together."""
        return self.tree[1]

    @cached_property
    def first_at_position(self) -> Array:
        """For each point, the lowest index among the points that coincide with it."""
        first = np.arange(len(self))
        kdtree.first_at_each_position(self.tree, first)
        return first

    def representatives(self, within: float) -> Array:
        """Fewer positions, such that every point lies within that chord of one."""
        _, order, nodes, boxes = self.tree
        nodes, boxes = nodes[nodes[:, 2] < 0], boxes[nodes[:, 2] < 0]
        by_place = np.argsort(nodes[:, 0])
        nodes, boxes = nodes[by_place], boxes[by_place]
        is_small = norms(boxes[:, 3:] - boxes[:, :3]) <= within
        needed = np.repeat(~is_small, nodes[:, 1] - nodes[:, 0])
        needed[nodes[:, 0]] = True
        return self.positions[order[needed]]

    def nearest(self, targets: Array, *, close_enough: float = 0.0) -> tuple[Array, Array]:
        """The index of the closest point and its distance. Any point within `close_enough` may stand in for it."""
        indices, chords2 = np.empty(len(targets), np.int64), np.empty(len(targets))
        enough2 = float(self.space.chord(close_enough)) ** 2
        kdtree.nearest(self.tree, padded(targets), enough2, indices, chords2, new_near())
        return indices, self.space.arc(np.sqrt(chords2))

    def k_nearest(self, targets: Array, k: int) -> tuple[Array, Array]:
        """The (targets, k) indices of the closest points, unsorted, and the distance of the farthest.

        With fewer than k points it returns them all, and an infinite distance.
        """
        indices, radii = self._search(targets, min(k, len(self)), min(k, len(self)))
        return indices, radii if k <= len(self) else np.full(len(targets), np.inf)

    def kth_distance(self, targets: Array, k: int) -> Array:
        return self._search(targets, min(k, len(self)), 0)[1]

    def count_within(self, targets: Array, radius: float | Array) -> Array:
        counts = np.empty(len(targets), np.int64)
        chords = plain(np.broadcast_to(self.space.chord(radius), len(targets)))
        kdtree.count_within(self.tree, padded(targets), chords, counts, new_stack())
        return counts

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


def coherent_order(positions: Array, space: Space) -> Array:
    """Indices that visit the finite positions so that neighbours follow each other."""
    finite = np.flatnonzero(np.isfinite(positions).all(axis=1))
    return finite[NeighborIndex(positions[finite], space).order]
