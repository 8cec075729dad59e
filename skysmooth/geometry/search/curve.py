"""The k-d tree of `kdtree.py`, built by sorting the points along a Z curve (Morton 1966).

One sort does the work of a pass over the points for every level, and is some three times quicker. The points come in
another order, though, and a catalogue's default scales rest on the order of `kdtree.build`. So this serves its parts.
"""

import numpy as np

from skysmooth.arrays import Array
from skysmooth.compiled import AHEAD, compiled, inlined, prefetch
from skysmooth.geometry.search.kdtree import Tree, build, new_nodes, new_spare, new_stack
from skysmooth.geometry.search.lanes import WIDTH


def curve_tree(points: Array, dim: int, leaf_size: int) -> Tree:
    """The tree of the first `dim` columns of a contiguous array."""
    count = len(points)
    index_bits = count.bit_length()
    keys, xyz = np.empty(count, np.int64), np.zeros((3, count + WIDTH))
    _fill_keys(points, dim, index_bits, keys)
    keys.sort()
    (nodes, boxes), stack = new_nodes(0, count), new_stack()
    used = _split(keys, index_bits, leaf_size, nodes, stack)
    order = np.bitwise_and(keys, (1 << index_bits) - 1, out=keys)
    _copy_in_order(points, dim, order, xyz)
    used = _finish((xyz, order, nodes, boxes), used, leaf_size, new_spare(), stack)
    return xyz, order, nodes[:used].copy(), boxes[:used].copy()


@inlined
def _spread_bits(number: int) -> int:
    """Two zeros after each of its 21 lowest bits."""
    number = (number | number << 32) & 0x001F00000000FFFF
    number = (number | number << 16) & 0x001F0000FF0000FF
    number = (number | number << 8) & 0x100F00F00F00F00F
    number = (number | number << 4) & 0x10C30C30C30C30C3
    return (number | number << 2) & 0x1249249249249249


@compiled
def _fill_keys(points: Array, dim: int, index_bits: int, keys: Array) -> None:
    """Each point's cell on the curve through the points' bounding cube, with its own index in the lowest bits."""
    second, third = np.uint64(min(1, dim - 1)), np.uint64(dim - 1)  # a missing axis repeats the last
    x0 = y0 = z0 = np.inf
    x1 = y1 = z1 = -np.inf
    for i in range(np.uint64(len(points))):
        x, y, z = points[i, 0], points[i, second], points[i, third]
        x0, y0, z0, x1, y1, z1 = min(x0, x), min(y0, y), min(z0, z), max(x1, x), max(y1, y), max(z1, z)
    side = max(x1 - x0, y1 - y0, z1 - z0)
    scale = ((1 << (63 - index_bits) // 3) - 1) / side if 1e-290 < side < np.inf else 0.0
    for i in range(np.uint64(len(points))):
        x, y, z = (points[i, 0] - x0) * scale, (points[i, second] - y0) * scale, (points[i, third] - z0) * scale
        cell = _spread_bits(np.int64(x)) << 2 | _spread_bits(np.int64(y)) << 1 | _spread_bits(np.int64(z))
        keys[i] = (cell << index_bits if scale > 0 else 0) | np.int64(i)


@compiled
def _split(keys: Array, index_bits: int, leaf_size: int, nodes: Array, stack: Array) -> int:
    """Cut each run of sorted keys at the highest bit in which its cells differ. Returns the number of nodes."""
    stack[0], count, depth = 0, 1, 1
    while depth:
        depth -= 1
        node = stack[depth]
        start, stop, nodes[node, 2] = nodes[node, 0], nodes[node, 1], -1
        lower_bits = keys[start] ^ keys[stop - 1] if stop - start > leaf_size else 0
        if lower_bits >> index_bits == 0:
            continue
        for step in range(6):
            lower_bits |= lower_bits >> (1 << step)
        last_below, split, length = keys[start] | lower_bits >> 1, start, stop - start
        while length > 1:
            split += (keys[np.uint64(split + length // 2)] <= last_below) * (length // 2)
            length -= length // 2
        nodes[node, 2] = count
        nodes[count, 0], nodes[count, 1], nodes[count + 1, 0], nodes[count + 1, 1] = start, split + 1, split + 1, stop
        stack[depth], stack[depth + 1] = count + 1, count
        depth, count = depth + 2, count + 2
    return count


@compiled
def _copy_in_order(points: Array, dim: int, order: Array, xyz: Array) -> None:
    for i in range(len(order)):
        prefetch(points, order[min(i + AHEAD, len(order) - 1)])
        for axis in range(np.uint64(dim)):
            xyz[axis, np.uint64(i)] = points[np.uint64(order[i]), axis]


@compiled
def _finish(tree: Tree, count: int, leaf_size: int, spare: Array, stack: Array) -> int:
    """Find the boxes from the leaves up, and split the leaves that are too crowded for the curve's cells."""
    xyz, order, nodes, boxes = tree
    for node in range(count - 1, -1, -1):
        child = nodes[node, 2]
        if child < 0:
            count = build(xyz, order, leaf_size, nodes, boxes, spare, stack, node, count)
            continue
        for axis in range(3):
            boxes[node, axis] = min(boxes[child, axis], boxes[child + 1, axis])
            boxes[node, axis + 3] = max(boxes[child, axis + 3], boxes[child + 1, axis + 3])
    return count
