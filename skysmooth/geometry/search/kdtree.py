"""Compiled loops over a k-d tree. `neighbors.NeighborIndex` is their Python face.

scipy's tree returns radius searches as Python lists and cannot be called from compiled code, which the
triangulation needs. A tree is the tuple (xyz, order, nodes, boxes): the coordinates in tree order, as three
rows with some room to spare, each one's original index, each node's (start, stop, first child or -1), and its
(low, high) corners.
"""

import math
from typing import Any

import numpy as np

from skysmooth.arrays import Array
from skysmooth.compiled import compiled, helper, inlined
from skysmooth.geometry.search.lanes import WIDTH, bits, filled, load, store

Tree = tuple[Array, Array, Array, Array]
# Room for gathered points: rows of x, y, z and squared chord; their places in the tree; and a stack.
Near = tuple[Array, Array, Array]
LEAF_SIZE = 24
STACK_SIZE = 8192  # halving a float64 range takes at most some 2100 steps an axis
LONGEST_RUN = 128
GROUP_SIZE: Any = np.int64(16)  # for a plain int numba would build a second version of `gather`


def new_stack() -> Array:
    return np.empty(STACK_SIZE, np.int64)


def new_spare() -> Array:
    """Room to take the numbers out of two sets of lanes."""
    return np.empty(2 * WIDTH)


def new_nodes(start: int, stop: int) -> tuple[Array, Array]:
    """A root for those points, and room for the most nodes and boxes they can need. Untouched, it takes no memory."""
    nodes, boxes = np.empty((2 * (stop - start) + 1, 3), np.int64), np.empty((2 * (stop - start) + 1, 6))
    nodes[0, :2] = start, stop
    return nodes, boxes


@inlined
def _span(along: Array, start: int, stop: int, spare: Array) -> tuple[float, float]:
    low, high = filled(math.inf), filled(-math.inf)
    if stop - start < WIDTH:
        for i in range(start, stop):
            low, high = min(low, along[i]), max(high, along[i])
    else:
        for i in range(start, stop, WIDTH):
            lanes = load(along, min(i, stop - WIDTH))
            low, high = min(low, lanes), max(high, lanes)
    store(spare, 0, low)
    store(spare, WIDTH, high)
    return min(min(spare[0], spare[1]), min(spare[2], spare[3])), max(max(spare[4], spare[5]), max(spare[6], spare[7]))


@compiled
def build(
    xyz: Array, order: Array, leaf_size: int, nodes: Array, boxes: Array, spare: Array, stack: Array, root: int,
    count: int,
) -> int:  # fmt: skip
    """Halve each box across its longest side, from the points that `root` names. Returns the new `count` of nodes."""
    stack[0], depth = root, 1
    xs, ys, zs = xyz[0], xyz[1], xyz[2]
    while depth:
        depth -= 1
        node = stack[depth]
        start, stop = np.uint64(nodes[node, 0]), np.uint64(nodes[node, 1])
        box = boxes[node]
        for axis in range(3):
            box[axis], box[axis + 3] = _span(xyz[axis], nodes[node, 0], nodes[node, 1], spare)
        x0, y0, z0, x1, y1, z1 = box[0], box[1], box[2], box[3], box[4], box[5]
        axis = 0 if x1 - x0 >= max(y1 - y0, z1 - z0) else 1 if y1 - y0 >= z1 - z0 else 2
        low, high = box[axis], box[axis + 3]
        nodes[node, 2] = -1
        if np.int64(stop - start) <= leaf_size or low == high:
            continue
        middle = 0.5 * low + 0.5 * high
        middle = middle if middle < high else low
        along, split = xyz[axis], start
        for i in range(start, stop):  # always swapping avoids a branch that cannot be predicted
            below = along[i] <= middle
            xs[i], xs[split] = xs[split], xs[i]
            ys[i], ys[split] = ys[split], ys[i]
            if z0 != z1:
                zs[i], zs[split] = zs[split], zs[i]
            order[i], order[split] = order[split], order[i]
            split += np.uint64(below)
        nodes[node, 2] = count
        nodes[count, 0], nodes[count, 1] = start, split
        nodes[count + 1, 0], nodes[count + 1, 1] = split, stop
        stack[depth], stack[depth + 1] = count + 1, count
        depth += 2
        count += 2
    return count


@compiled
def first_at_each_position(tree: Tree, first: Array) -> None:
    """For each point, the lowest index among the points that coincide with it. They share a leaf."""
    xyz, order, nodes, _ = tree
    for node in range(len(nodes)):
        if nodes[node, 2] >= 0:
            continue
        start, stop = nodes[node, 0], nodes[node, 1]
        if stop - start > LEAF_SIZE:
            lowest = order[start]
            for i in range(start, stop):
                lowest = min(lowest, order[i])
            for i in range(start, stop):
                first[order[i]] = lowest
            continue
        for i in range(start, stop):
            alike = 0
            for j in range(1, LEAF_SIZE, WIDTH):  # a quick look at x alone, for the next LEAF_SIZE points
                alike |= bits(load(xyz, min(i + j, len(order))) == xyz[0, i])
            for j in range(i + 1, stop if alike else 0):
                if xyz[0, i] == xyz[0, j] and xyz[1, i] == xyz[1, j] and xyz[2, i] == xyz[2, j]:
                    first[order[i]] = min(first[order[i]], order[j])
                    first[order[j]] = min(first[order[j]], order[i])


@inlined
def _gap(boxes: Array, node: int, x: float, y: float, z: float) -> float:
    """The squared distance from a point to a node's box."""
    box = boxes[np.uint64(node)]
    dx = x - min(max(x, box[0]), box[3])
    dy = y - min(max(y, box[1]), box[4])
    dz = z - min(max(z, box[2]), box[5])
    return dx * dx + dy * dy + dz * dz


@inlined
def _descend(
    tree: Tree, node: int, x: float, y: float, z: float, bound: float, stack: Array, depth: int
) -> tuple[int, int]:
    """Go down to the nearest leaf, and stack the other children that are within `bound`. Returns it, and the depth."""
    _, _, nodes, boxes = tree
    while nodes[np.uint64(node), 2] >= 0:
        child = nodes[np.uint64(node), 2]
        left, right = _gap(boxes, child, x, y, z), _gap(boxes, child + 1, x, y, z)
        swap = right < left
        node = child + swap
        stack[depth] = child + 1 - swap
        depth += (left <= bound) & (right <= bound)
    return node, depth


@helper
def arc_squared(chord2: float) -> float:
    if chord2 < 1e-3:
        return chord2 * (1 + chord2 * (1 / 12 + chord2 * (1 / 90 + chord2 * (1 / 560))))
    return 4 * math.asin(min(0.5 * math.sqrt(chord2), 1.0)) ** 2


@helper
def gather(
    tree: Tree, targets: Array, first: int, most: int, radius: float, widest2: float, near: Near
) -> tuple[int, int]:
    """Copy out the points within `radius` of a run of targets, so that they share one walk of the tree.

    The run starts at `first`, and ends after `most` targets or before its box's squared diagonal would pass
    `widest2`. Returns its end, and the number of points, or -1 if they do not fit.
    """
    xyz, _, nodes, boxes = tree
    columns, places, stack = near
    x0 = x1 = targets[first, 0]
    y0 = y1 = targets[first, 1]
    z0 = z1 = targets[first, 2]
    last = first + 1
    while last < min(first + most, len(targets)):
        x, y, z = targets[last, 0], targets[last, 1], targets[last, 2]
        if (max(x1, x) - min(x0, x)) ** 2 + (max(y1, y) - min(y0, y)) ** 2 + (max(z1, z) - min(z0, z)) ** 2 > widest2:
            break
        x0, x1, y0, y1, z0, z1 = min(x0, x), max(x1, x), min(y0, y), max(y1, y), min(z0, z), max(z1, z)
        last += 1
    reach2, count, depth = (radius * (1 + 1e-12)) ** 2, np.uint64(0), 1
    stack[0] = 0
    while depth:
        depth -= 1
        node = np.uint64(stack[depth])
        dx = max(max(boxes[node, 0] - x1, x0 - boxes[node, 3]), 0.0)
        dy = max(max(boxes[node, 1] - y1, y0 - boxes[node, 4]), 0.0)
        dz = max(max(boxes[node, 2] - z1, z0 - boxes[node, 5]), 0.0)
        if dx * dx + dy * dy + dz * dz > reach2:
            continue
        start, stop, child = nodes[node, 0], nodes[node, 1], nodes[node, 2]
        if child >= 0:
            stack[depth], stack[depth + 1] = child + 1, child
            depth += 2
            continue
        if np.int64(count) + stop - start + WIDTH > len(places):
            return last, -1
        for i in range(start, stop, WIDTH):
            x, y, z = load(xyz, i), load(xyz, xyz.shape[1] + i), load(xyz, 2 * xyz.shape[1] + i)
            x, y, z = x - min(max(x, x0), x1), y - min(max(y, y0), y1), z - min(max(z, z0), z1)
            kept = bits(x * x + y * y + z * z <= reach2) & ((1 << min(stop - i, WIDTH)) - 1)
            for lane in range(WIDTH):
                places[count] = i + lane
                count += np.uint64(kept >> lane & 1)
    for i in range(count):
        place = np.uint64(places[i])
        columns[0, i], columns[1, i], columns[2, i] = xyz[0, place], xyz[1, place], xyz[2, place]
    return last, int(np.int64(count))


@helper
def measure(near: Near, count: int, at: Array) -> None:
    """Put the gathered points' squared chords from a target in the fourth row."""
    xs, ys, zs, chords = near[0][0], near[0][1], near[0][2], near[0][3]
    x, y, z = at[0], at[1], at[2]
    for i in range(count):
        chords[i] = (xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2


@compiled
def within(
    tree: Tree, targets: Array, radius: float, spherical: bool, out: tuple[Array, Array, Array], near: Near
) -> bool:
    """Rows of (index, squared distance) within a chord of each target. False if the arrays are too short."""
    starts, indices, squares = out
    chords, ids = near[0][3], near[1]
    filled, first, radius2 = np.uint64(0), np.int64(0), radius * radius
    starts[0] = 0
    while first < len(targets):
        last, count = gather(tree, targets, first, GROUP_SIZE, radius, 2.5 * radius2, near)
        for i in range(count):
            ids[i] = tree[1][ids[i]]
        for target in range(first, last):
            if count < 0 or np.int64(filled) + count > len(indices):
                return False
            measure(near, count, targets[target])
            for i in range(count):
                chord2 = chords[i]
                indices[filled], squares[filled] = ids[i], chord2
                filled += np.uint64(chord2 <= radius2)
            starts[target + 1] = filled
        first = last
    if spherical:
        for i in range(filled):
            squares[i] = arc_squared(squares[i])
    return True


@compiled
def any_within(tree: Tree, targets: Array, radius: float, found: Array, near: Near) -> None:
    """Whether each target has a point within a chord. Long runs of them share a walk, where they meet few points."""
    first, most, (xs, ys, zs) = np.int64(0), np.int64(LONGEST_RUN), (near[0][0], near[0][1], near[0][2])
    while first < len(targets):
        last, count = gather(tree, targets, first, most, radius, math.inf, near)
        if most > 1 and not 0 <= count <= 16:
            most //= 2
            continue
        for target in range(first, last):
            x, y, z, least = targets[target, 0], targets[target, 1], targets[target, 2], math.inf
            for i in range(count):
                least = min(least, (xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2)
            found[target] = count < 0 or least <= radius * radius
        first, most = last, min(2 * most, LONGEST_RUN) if count <= 4 else most


@helper
def _keep_closest(squares: Array, found: Array, order: Array, count: int, k: int) -> None:
    """Quickselect: move the k closest to the front, the farthest of them last. The lower index wins a tie."""
    low, high = 0, count - 1
    while low < high:
        middle = (low + high) // 2
        pivot, pivot_id = squares[middle], found[middle]
        squares[middle], found[middle] = squares[high], found[high]
        split = low
        for i in range(low, high):
            square, point = squares[i], found[i]
            closer = square < pivot
            if square == pivot:
                closer = order[point] < order[pivot_id]
            squares[i], found[i] = squares[split], found[split]
            squares[split], found[split] = square, point
            split += closer
        squares[high], found[high] = squares[split], found[split]
        squares[split], found[split] = pivot, pivot_id
        if split == k - 1:
            return
        if split < k:
            low = split + 1
        else:
            high = split - 1


@helper
def closest(
    tree: Tree,
    x: float,
    y: float,
    z: float,
    k: int,
    guess2: float,
    squares: Array,
    found: Array,
    stack: Array,
) -> None:
    """Put the k closest points (as places in the tree) first in `found`, the farthest of them last.

    `guess2` is a squared radius that probably holds them. The arrays need room for 2k + 1.
    """
    xyz, order, nodes, boxes = tree
    bound = guess2
    while True:
        count, depth = np.int64(0), np.int64(1)
        stack[0] = 0
        while depth:
            depth -= 1
            node = stack[depth]
            if _gap(boxes, node, x, y, z) > bound:
                continue
            node, depth = _descend(tree, node, x, y, z, bound, stack, depth)
            for i in range(np.uint64(nodes[node, 0]), np.uint64(nodes[node, 1])):
                square = (xyz[0, i] - x) ** 2 + (xyz[1, i] - y) ** 2 + (xyz[2, i] - z) ** 2
                squares[count], found[count] = square, i
                count += square <= bound
                if count == 2 * k:
                    _keep_closest(squares, found, order, count, k)
                    count, bound = k, squares[k - 1]
        if count >= k:
            _keep_closest(squares, found, order, count, k)
            return
        bound = 3 * bound if 0 < bound == guess2 else math.inf


@helper
def next_guess(square: float, k: int) -> float:
    """A squared radius for the next target, from the last one's: wide enough for the Poisson scatter."""
    return square * (1 + 3 / math.sqrt(k))


@compiled
def k_nearest(
    tree: Tree,
    targets: Array,
    k: int,
    indices: Array,
    radii2: Array,
    squares: Array,
    found: Array,
    stack: Array,
) -> None:
    """The squared chord to each target's k-th neighbour, and as many neighbours as `indices` has columns."""
    guess2 = math.inf
    for target in range(len(targets)):
        closest(tree, targets[target, 0], targets[target, 1], targets[target, 2], k, guess2, squares, found, stack)
        radii2[target] = squares[k - 1]
        guess2 = next_guess(squares[k - 1], k)
        for j in range(indices.shape[1]):
            indices[target, j] = tree[1][found[j]]


@helper
def apart2(first: Array, second: Array) -> float:
    return (first[0] - second[0]) ** 2 + (first[1] - second[1]) ** 2 + (first[2] - second[2]) ** 2


@helper
def _lowest_on_side(low: float, high: float, curvature: float, slope: float) -> float:
    vertex = slope * (0.5 / max(curvature, 1e-200))
    step = min(max(vertex, low), high)
    return step * (curvature * step - slope)


@helper
def _floor(boxes: Array, node: int, x: float, y: float, z: float, curvature: float, slope: Array) -> float:
    return (
        _lowest_on_side(boxes[node, 0] - x, boxes[node, 3] - x, curvature, slope[0])
        + _lowest_on_side(boxes[node, 1] - y, boxes[node, 4] - y, curvature, slope[1])
        + _lowest_on_side(boxes[node, 2] - z, boxes[node, 5] - z, curvature, slope[2])
    )


@helper
def deepest(
    tree: Tree,
    at: Array,
    curvature: float,
    slope: Array,
    ceiling: float,
    salt: Array,
    pinch: float,
    stack: Array,
) -> int:
    """The place of the point with the lowest curvature |d|² − slope·d + pinch salt, where d = point − at.

    That is the point deepest inside a ball or, with no curvature, a half-space; unlike a search around the
    ball's centre it stays accurate for huge balls. Returns -1 if no point is below `ceiling`.
    """
    xyz, order, nodes, boxes = tree
    x, y, z, gx, gy, gz = at[0], at[1], at[2], slope[0], slope[1], slope[2]
    best, depth = -1, 1
    stack[0] = 0
    while depth:
        depth -= 1
        node = stack[depth]
        floor = _floor(boxes, node, x, y, z, curvature, slope)
        while floor < ceiling and nodes[node, 2] >= 0:
            child = nodes[node, 2]
            left = _floor(boxes, child, x, y, z, curvature, slope)
            right = _floor(boxes, child + 1, x, y, z, curvature, slope)
            swap = right < left
            node, floor = child + swap, min(left, right)
            stack[depth] = child + 1 - swap
            depth += max(left, right) < ceiling
        if floor >= ceiling:
            continue
        for i in range(nodes[node, 0], nodes[node, 1]):
            dx, dy, dz = xyz[0, i] - x, xyz[1, i] - y, xyz[2, i] - z
            height = curvature * (dx * dx + dy * dy + dz * dz) - (gx * dx + gy * dy + gz * dz)
            if height < ceiling:
                height += pinch * salt[order[i]]
                if height < ceiling:
                    best, ceiling = i, height
    return best
