"""Searches in which four consecutive targets walk the k-d tree together, one in each lane.

A walk mostly waits for its next node, so four cost little more than one if the targets lie close together.
"""

import math

import numpy as np

from skysmooth.arrays import Array
from skysmooth.compiled import compiled, inlined
from skysmooth.geometry.search.kdtree import Tree
from skysmooth.geometry.search.lanes import WIDTH, Lanes, bits, choose, filled, lanes_of, load, store

Packet = tuple[Lanes, Lanes, Lanes]
SCANNED = 96  # vector instructions count this many points sooner than the tree sorts them out
_LANE_NUMBERS = np.arange(float(WIDTH))
_LOWEST_BIT = np.array([(mask & -mask).bit_length() - 1 for mask in range(2**WIDTH)])


@inlined
def packet_in(table: Array, first: int, stop: int) -> Packet:
    """The first three columns of the rows from `first` on. The last before `stop` fills any spare lanes."""
    a, b, c = np.uint64(first), np.uint64(min(first + 1, stop - 1)), np.uint64(min(first + 2, stop - 1))
    d = np.uint64(min(first + 3, stop - 1))
    return (
        lanes_of(table[a, 0], table[b, 0], table[c, 0], table[d, 0]),
        lanes_of(table[a, 1], table[b, 1], table[c, 1], table[d, 1]),
        lanes_of(table[a, 2], table[b, 2], table[c, 2], table[d, 2]),
    )


@inlined
def _gaps(boxes: Array, node: int, packet: Packet) -> Lanes:
    """The squared distances to a node's box."""
    (x, y, z), box = packet, np.uint64(node)
    dx = x - min(max(x, boxes[box, 0]), boxes[box, 3])
    dy = y - min(max(y, boxes[box, 1]), boxes[box, 4])
    dz = z - min(max(z, boxes[box, 2]), boxes[box, 5])
    return dx * dx + dy * dy + dz * dz


@inlined
def _total(lanes: Lanes, spare: Array) -> float:
    store(spare, 0, lanes)
    return (spare[0] + spare[1]) + (spare[2] + spare[3])


@inlined
def _closest(tree: Tree, packet: Packet, bound: Lanes, stack: Array) -> tuple[Lanes, Lanes]:
    """The closest points below a squared chord, or -1, and their squared chords."""
    xyz, order, nodes, boxes = tree
    best, stack[0], depth = filled(-1.0), 0, 1
    while depth:
        depth -= 1
        node = stack[depth]
        is_open = bits(_gaps(boxes, node, packet) <= bound)
        while is_open and nodes[np.uint64(node), 2] >= 0:
            child = nodes[np.uint64(node), 2]
            left, right = _gaps(boxes, child, packet), _gaps(boxes, child + 1, packet)
            left_open, right_open = bits(left <= bound), bits(right <= bound)
            is_open = left_open | right_open
            if left_open == 0:
                node = child + 1
            elif right_open == 0:
                node = child
            else:
                swap = bits(right < left) & is_open > bits(left < right) & is_open  # the last open lane leads
                node, stack[depth] = child + swap, child + 1 - swap
                depth += 1
        for i in range(np.uint64(nodes[node, 0]), np.uint64(nodes[node, 1 if is_open else 0])):
            dx, dy, dz = packet[0] - xyz[0, i], packet[1] - xyz[1, i], packet[2] - xyz[2, i]
            squares, point = dx * dx + dy * dy + dz * dz, filled(order[i])
            if bits(squares == bound):
                best = choose(squares == bound, min(point, best), best)
            best, bound = choose(squares < bound, point, best), min(squares, bound)
    return best, bound


@compiled
def nearest(tree: Tree, targets: Array, indices: Array, chords2: Array, spare: Array, stack: Array) -> None:
    """The closest point to each target; the lower index wins a tie. The results are floats, for whole packets."""
    typical2 = 0.0
    for first in range(0, len(targets), WIDTH):
        packet, bound = packet_in(targets, first, len(targets)), filled(6 * typical2)  # a guess keeps far lanes apart
        best, least = filled(-1.0), filled(math.inf)
        for _ in range(2):
            points, squares = _closest(tree, packet, bound, stack)
            best, least = max(points, best), choose(points < 0.0, least, squares)
            if not bits(best < 0.0):
                break
            bound = choose(best < 0.0, math.inf, -1.0)
        store(indices, first, max(best, 0.0))
        store(chords2, first, least)
        typical2 += 0.1 * (_total(choose(best < 0.0, 0.0, least), spare) / WIDTH - typical2)


@compiled
def count_within(tree: Tree, targets: Array, radii2: Array, counts: Array, spare: Array, stack: Array) -> None:
    """Add to `counts` the points within a squared chord of each target. Both arrays span whole packets."""
    xyz, _, nodes, boxes = tree
    room = xyz.shape[1]
    for first in range(0, len(targets), WIDTH):
        packet, radius2, whole = packet_in(targets, first, len(targets)), load(radii2, first), filled(0.0)
        stack[0], depth = 0, 1
        while depth:
            depth -= 1
            node = np.uint64(stack[depth])
            start, stop, child = nodes[node, 0], nodes[node, 1], nodes[node, 2]
            dx = max(packet[0] - boxes[node, 0], boxes[node, 3] - packet[0])
            dy = max(packet[1] - boxes[node, 1], boxes[node, 4] - packet[1])
            dz = max(packet[2] - boxes[node, 2], boxes[node, 5] - packet[2])
            farthest = dx * dx + dy * dy + dz * dz
            cut = bits((_gaps(boxes, stack[depth], packet) <= radius2) & (farthest > radius2))
            if cut and child >= 0 and stop - start > SCANNED:
                stack[depth], stack[depth + 1] = child + 1, child
                depth += 2
                continue
            whole = whole + choose(farthest <= radius2, stop - start, 0.0)
            while cut:  # one target at a time, with a point in each lane
                lane, found = _LOWEST_BIT[cut], filled(0.0)
                cut &= cut - 1
                at, limit = targets[np.uint64(first + lane)], radii2[first + lane]  # a spare lane has no radius
                x, y, z = at[0], at[1], at[2]
                left = (stop - start) - load(_LANE_NUMBERS, 0)
                for i in range(start, stop, WIDTH):
                    dx, dy, dz = load(xyz, i) - x, load(xyz, room + i) - y, load(xyz, 2 * room + i) - z
                    found = found + choose((dx * dx + dy * dy + dz * dz <= limit) & (left > 0.0), 1.0, 0.0)
                    left = left - WIDTH
                counts[first + lane] += _total(found, spare)
        store(spare, 0, whole)
        for lane in range(WIDTH):
            counts[first + lane] += spare[lane]
