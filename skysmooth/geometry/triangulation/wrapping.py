"""The quick way to a target's natural neighbours and Delaunay triangle, in the plane and on the sphere.

It walks once around the target's Voronoi cell, in the chart of `chart.py`. Over the cell stands a roof, the
least of c/2 − x·u among the neighbours. Each face of the roof is the area stolen from one neighbour, and the
three faces that meet at its top are the Delaunay triangle (compare Devillers 2002, on deleting a vertex).

A target with a tie or a long cell gets an empty row, and is left to `simplex.py` and `voronoi.py`.
"""

import math

import numpy as np

from skysmooth.arrays import Array
from skysmooth.compiled import compiled, helper, inlined
from skysmooth.geometry.search.kdtree import GROUP_SIZE, Near, Tree, apart2, gather
from skysmooth.geometry.triangulation.chart import set_axes

CANDIDATES = 32  # the search radius holds about this many, which is enough for 98% of random cells
ROOM = 512  # for gathered points; a power of two, as a score's last bits hold its index
LANES = 8
MOST_SIDES = 16
TIE = 1e-6
# A side of the cell is a column: its source's (u0, u1) and c, the vertex where it starts, the point and height at
# which its face ends, and its weight. Its links are its source's index, and the sides before and after it.
U0, U1, CHORD2, START_X, START_Y, END_X, END_Y, HEIGHT, WEIGHT = range(9)
SOURCE, BEFORE, AFTER = range(3)
# Scratch: the chart's axes, the gathered points in it, the sides, and their links.
Scratch = tuple[Array, Array, Array, Array]


def new_scratch() -> Scratch:
    return np.empty((3, 3)), np.empty((3, ROOM + LANES)), np.empty((9, MOST_SIDES)), np.empty((3, MOST_SIDES), np.int64)


@inlined
def _keyed(score: float, index: int) -> int:
    """An integer that sorts as a positive score does, so that one vector maximum finds the index too."""
    return int(np.float64(score).view(np.int64) & -ROOM | index)


@helper
def _chart(columns: Array, count: int, at: Array, axes: Array, radius2: float, local: Array) -> tuple[int, int]:
    """Put the gathered points in the chart. Returns the nearest, and how many are within the radius."""
    x, y, z = at[0], at[1], at[2]
    east_x, east_y, north_x, north_y, north_z = axes[0, 0], axes[0, 1], axes[1, 0], axes[1, 1], axes[1, 2]
    for i in range(count):
        dx, dy, dz = columns[0, i] - x, columns[1, i] - y, columns[2, i] - z
        local[U0, i], local[U1, i] = east_x * dx + east_y * dy, north_x * dx + north_y * dy + north_z * dz
        local[CHORD2, i] = dx * dx + dy * dy + dz * dz
    least, inside = np.int64(2**63 - 1), 0
    for i in range(count):
        least, inside = min(least, _keyed(local[CHORD2, i], i)), inside + (local[CHORD2, i] <= radius2)
    return int(least % ROOM), inside


@helper
def _walk(local: Array, count: int, nearest: int, radius2: float, sides: Array, links: Array) -> tuple[int, float]:
    """Follow the bisectors anticlockwise. Returns the number of sides, or 0, and the squared chord that matters."""
    u0, u1, chord2 = local[U0], local[U1], local[CHORD2]
    owner, span2 = nearest, 0.0
    foot = 0.5 * chord2[owner] / (u0[owner] ** 2 + u1[owner] ** 2)
    x, y = foot * u0[owner], foot * u1[owner]
    for side in range(MOST_SIDES):
        sides[U0, side], sides[U1, side], sides[CHORD2, side] = u0[owner], u1[owner], chord2[owner]
        sides[START_X, side], sides[START_Y, side], links[SOURCE, side] = x, y, owner
        dx, dy, soonest = -u1[owner], u0[owner], np.int64(0)
        for i in range(count):
            slack = abs(0.5 * chord2[i] - x * u0[i] - y * u1[i]) + 1e-300
            soonest = max(soonest, _keyed((dx * u0[i] + dy * u1[i]) / slack, i))
        owner = soonest % ROOM
        turn = dx * u0[owner] + dy * u1[owner]
        step = (0.5 * chord2[owner] - x * u0[owner] - y * u1[owner]) / turn
        x, y = x + step * dx, y + step * dy
        span2 = max(span2, 4 * (x * x + y * y))
        if not (turn > TIE * chord2[owner] and step > TIE and span2 < radius2):
            break
        if owner == nearest:
            sides[START_X, 0], sides[START_Y, 0] = x, y
            return side + 1, span2
    return 0, 0.0


@inlined
def _swept(x0: float, y0: float, x1: float, y1: float, spherical: bool) -> float:
    """The signed area of the triangle between the target and a segment."""
    cross = x0 * y1 - x1 * y0
    if not spherical:
        return 0.5 * cross
    r0, r1 = math.sqrt(1 + x0 * x0 + y0 * y0), math.sqrt(1 + x1 * x1 + y1 * y1)
    tangent = cross / ((1 + r0) * (1 + r1) + x0 * x1 + y0 * y1)  # Van Oosterom & Strackee (1983)
    return 2 * (tangent if abs(tangent) < 1e-8 else math.atan(tangent))


@inlined
def _find_end(sides: Array, links: Array, side: int) -> None:
    """Where the faces on either side meet, if they close in as the roof rises."""
    before, after = links[BEFORE, side], links[AFTER, side]
    u0, u1, chord2 = sides[U0, side], sides[U1, side], sides[CHORD2, side]
    a0, a1, a = sides[U0, after] - u0, sides[U1, after] - u1, sides[CHORD2, after] - chord2
    b0, b1, b = sides[U0, before] - u0, sides[U1, before] - u1, sides[CHORD2, before] - chord2
    scale = 0.5 / (a0 * b1 - a1 * b0)
    x, y = (a * b1 - b * a1) * scale, (b * a0 - a * b0) * scale
    sides[END_X, side], sides[END_Y, side] = x, y
    sides[HEIGHT, side] = 0.5 * chord2 - x * u0 - y * u1 if 0 < scale < math.inf else math.inf


@inlined
def _add_ridge(sides: Array, links: Array, side: int, x: float, y: float, spherical: bool) -> None:
    """The ridge from the start of a side up to (x, y) bounds its face and the one before."""
    swept = _swept(sides[START_X, side], sides[START_Y, side], x, y, spherical)
    sides[WEIGHT, links[BEFORE, side]] += swept
    sides[WEIGHT, side] -= swept
    sides[START_X, side], sides[START_Y, side] = x, y


@helper
def _raise_roof(sides: Array, links: Array, count: int, spherical: bool) -> int:
    """End the faces from the lowest up, and leave their areas as weights. Returns one of the top three, or -1."""
    for side in range(count):
        after = side + 1 if side + 1 < count else 0
        links[AFTER, side], links[BEFORE, after] = after, side
        x, y = sides[START_X, after], sides[START_Y, after]
        sides[WEIGHT, side] = _swept(sides[START_X, side], sides[START_Y, side], x, y, spherical)
    for side in range(count):
        _find_end(sides, links, side)
    for left in range(count, 2, -1):
        lowest, height = np.int64(-1), math.inf
        for side in range(count):
            lowest, height = side if sides[HEIGHT, side] < height else lowest, min(height, sides[HEIGHT, side])
        if lowest < 0:
            break
        before, after, x, y = links[BEFORE, lowest], links[AFTER, lowest], sides[END_X, lowest], sides[END_Y, lowest]
        _add_ridge(sides, links, lowest, x, y, spherical)
        _add_ridge(sides, links, after, x, y, spherical)
        if left == 3:
            _add_ridge(sides, links, before, x, y, spherical)
            return int(lowest)
        links[AFTER, before], links[BEFORE, after], sides[HEIGHT, lowest] = after, before, math.inf
        _find_end(sides, links, before)
        _find_end(sides, links, after)
    return -1


@helper
def _keep_triangle(local: Array, gathered: int, sides: Array, links: Array, count: int, top: int, span2: float) -> bool:
    """Change the weights to the triangle's. False if the target is on its edge, or a fourth source on its circle."""
    x, y, ceiling, on_circle = sides[END_X, top], sides[END_Y, top], sides[HEIGHT, top] + TIE * span2, 0
    for i in range(gathered):
        on_circle += 0.5 * local[CHORD2, i] - x * local[U0, i] - y * local[U1, i] < ceiling
    for side in range(count):
        sides[WEIGHT, side] = 0.0
    corner, least = top, math.inf
    for _ in range(3):
        before, after = links[BEFORE, corner], links[AFTER, corner]
        weight = sides[U0, after] * sides[U1, before] - sides[U1, after] * sides[U0, before]
        sides[WEIGHT, corner], corner, least = weight, after, min(least, weight)
    return on_circle == 3 and least > TIE * span2


@compiled
def rows(
    tree: Tree, targets: Array, radius2: float, spherical: bool, linear: bool, out: tuple[Array, ...], near: Near,
    scratch: Scratch,
) -> None:  # fmt: skip
    """Fill in Sibson's coordinates or, if `linear`, the triangle's. `radius2` is a first guess at the search's."""
    (starts, indices, weights, reach), (axes, local, sides, links) = out, scratch
    first, filled = np.int64(0), np.int64(0)
    while first < len(targets):
        radius2 = min(radius2, 1.0) if spherical else radius2  # the chart shows only the near side
        most = GROUP_SIZE if first + 1 < len(targets) and apart2(targets[first], targets[first + 1]) < radius2 else 1
        last, gathered = gather(tree, targets, first, most, math.sqrt(radius2), 8 * radius2, near)
        whole = -(-gathered // LANES) * LANES  # points with no offset fill the last vector, and are never chosen
        for i in range(max(gathered, 0), whole):
            local[U0, i], local[U1, i], local[CHORD2, i] = 0.0, 0.0, 1.0
        found = 0
        for target in range(first, last):
            if gathered > 2:
                set_axes(targets[target], spherical, axes)
                nearest, inside = _chart(near[0], gathered, targets[target], axes, radius2, local)
                found += inside
                count, span2 = _walk(local, whole, nearest, radius2, sides, links)
                top = _raise_roof(sides, links, count, spherical) if local[CHORD2, nearest] > TIE * span2 else -1
                if top >= 0 and (not linear or _keep_triangle(local, gathered, sides, links, count, top, span2)):
                    for side in range(count):
                        indices[filled], weights[filled] = tree[1][near[1][links[SOURCE, side]]], sides[WEIGHT, side]
                        filled += sides[WEIGHT, side] > 0
                    reach[target] = math.sqrt(span2)
            starts[target + 1] = filled
        # Follow the density at once where it jumps, and else slowly, so as not to follow its noise.
        wanted = 0.25 if gathered < 0 else min(CANDIDATES * (last - first) / max(found, 1), 4.0)
        radius2 *= wanted if abs(wanted - 1.25) > 0.75 else 0.8 + 0.2 * wanted
        first = last
