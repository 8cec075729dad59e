"""The Voronoi cell that a target would have, and the area or volume it steals from each source (Sibson 1981).

Everything is the clipping of convex polygons, which changes smoothly with the positions, so lattices and
other ties need no exact arithmetic. A polygon is rows of (x, y, label): a vertex, and the row in `local`
of the source whose bisector leaves it, or -1 for the starting box.
"""

import math

from skysmooth.arrays import Array
from skysmooth.compiled import helper, inlined
from skysmooth.geometry.search.kdtree import Tree, deepest
from skysmooth.geometry.triangulation.chart import CHORD2, COLUMNS, PLACE, put_source, to_world

NO_ROOM = -1
# Scratch: the cell, a piece of it, room for clipping, and rows for a face's origin and axes and for a slope.
Scratch = tuple[Array, Array, Array, Array]


@helper
def _box(polygon: Array, half: float) -> int:
    for i in range(4):
        polygon[i, 0], polygon[i, 1], polygon[i, 2] = (
            half if 0 < i < 3 else -half,
            half if i > 1 else -half,
            -1.0,
        )
    return 4


@inlined
def _clip(polygon: Array, count: int, a: float, b: float, c: float, label: float, spare: Array) -> int:
    """Keep the part with a x + b y ≤ c. Returns its number of vertices."""
    outside = 0
    for i in range(count):
        spare[i, 3] = a * polygon[i, 0] + b * polygon[i, 1] - c
        outside += spare[i, 3] > 0
    if outside == 0 or outside == count:
        return count - outside
    kept = 0
    for i in range(count):
        after = i + 1 if i + 1 < count else 0
        here, there = spare[i, 3], spare[after, 3]
        if here <= 0:
            spare[kept, 0], spare[kept, 1], spare[kept, 2] = polygon[i, 0], polygon[i, 1], polygon[i, 2]
            kept += 1
        if (here <= 0) != (there <= 0):
            # Step from the nearer end, as the other may be a far corner of the box.
            start, end = (i, after) if abs(here) < abs(there) else (after, i)
            share = spare[start, 3] / (spare[start, 3] - spare[end, 3])
            spare[kept, 0] = polygon[start, 0] + share * (polygon[end, 0] - polygon[start, 0])
            spare[kept, 1] = polygon[start, 1] + share * (polygon[end, 1] - polygon[start, 1])
            spare[kept, 2] = label if here <= 0 else polygon[i, 2]
            kept += 1
    kept = min(kept, len(polygon) // 2)
    for i in range(kept):
        polygon[i, 0], polygon[i, 1], polygon[i, 2] = spare[i, 0], spare[i, 1], spare[i, 2]
    return kept


@helper
def _area(polygon: Array, count: int, spherical: bool) -> float:
    total = 0.0
    x0, y0 = polygon[0, 0], polygon[0, 1]
    for i in range(1, count - 1):
        x1, y1, x2, y2 = polygon[i, 0], polygon[i, 1], polygon[i + 1, 0], polygon[i + 1, 1]
        cross = (x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0)
        if spherical:  # the solid angle of three rays (Van Oosterom & Strackee 1983)
            r0, r1, r2 = (
                math.sqrt(1 + x0**2 + y0**2),
                math.sqrt(1 + x1**2 + y1**2),
                math.sqrt(1 + x2**2 + y2**2),
            )
            base = r0 * r1 * r2 + (1 + x0 * x1 + y0 * y1) * r2 + (1 + x0 * x2 + y0 * y2) * r1
            cross = 4 * math.atan2(cross, base + (1 + x1 * x2 + y1 * y2) * r0)
        total += 0.5 * cross
    return total


@helper
def _add_intruder(
    tree: Tree, salt: Array, at: Array, axes: Array, x: float, y: float, z: float, local: Array, count: int,
    slope: Array, stack: Array,
) -> int:  # fmt: skip
    """Append the source, if there is a new one, that is closer than the target to a vertex of its cell."""
    to_world(axes, x, y, z, slope)
    place = deepest(tree, at, 0.5, slope, 0.0, salt, 0.0, stack)
    if place < 0:
        return count
    for row in range(count):
        if local[row, PLACE] == place:
            return count
    put_source(tree, place, at, axes, local, count)
    return count + 1


@helper
def _keep_marked(local: Array, count: int) -> int:
    """Keep the rows whose spare column is set."""
    kept = 0
    for row in range(count):
        if local[row, COLUMNS] > 0:
            for column in range(COLUMNS + 1):
                local[kept, column] = local[row, column]
            kept += 1
    return kept


@helper
def cell_2d(
    tree: Tree,
    salt: Array,
    at: Array,
    axes: Array,
    local: Array,
    k: int,
    half: float,
    scratch: Scratch,
    stack: Array,
) -> tuple[int, int, float]:
    """Cut the cell out of a box, and leave only its neighbours in `local`.

    Returns their number, the cell's number of vertices, and the chord beyond which no source matters,
    which is infinite if the cell touches the box.
    """
    cell, _, spare, vectors = scratch
    known2 = local[k - 1, CHORD2]
    sides = _box(cell, half)
    far2 = math.inf
    for row in range(k):
        if local[row, CHORD2] > far2:  # the rows are sorted, so no later bisector reaches the cell either
            break
        sides = _clip(cell, sides, local[row, 0], local[row, 1], 0.5 * local[row, CHORD2], row, spare)
        far2 = 0.0
        for i in range(sides):
            far2 = max(far2, 4 * (cell[i, 0] ** 2 + cell[i, 1] ** 2))
    count, clipped = k, -1
    while clipped != count:
        clipped = count
        if count + sides >= len(local):
            return NO_ROOM, 0, 0.0
        for i in range(sides):
            if 4 * (cell[i, 0] ** 2 + cell[i, 1] ** 2) >= known2:
                count = _add_intruder(
                    tree, salt, at, axes, cell[i, 0], cell[i, 1], 0.0, local, count, vectors[3], stack
                )
        for row in range(clipped, count):
            sides = _clip(cell, sides, local[row, 0], local[row, 1], 0.5 * local[row, CHORD2], row, spare)
    for row in range(count):
        local[row, COLUMNS] = 0.0
    widest2 = 0.0
    for i in range(sides):
        widest2 = max(widest2, cell[i, 0] ** 2 + cell[i, 1] ** 2 if cell[i, 2] >= 0 else math.inf)
        if cell[i, 2] >= 0:
            local[int(cell[i, 2]), COLUMNS] = 1.0
    return _keep_marked(local, count), sides, 2 * math.sqrt(widest2)


@helper
def stolen_areas(local: Array, count: int, sides: int, spherical: bool, scratch: Scratch, areas: Array) -> None:
    cell, piece, spare, _ = scratch
    for row in range(count):
        for i in range(sides):
            piece[i, 0], piece[i, 1] = cell[i, 0], cell[i, 1]
        left = sides
        for other in range(count):
            if other != row:
                a, b = local[other, 0] - local[row, 0], local[other, 1] - local[row, 1]
                left = _clip(piece, left, a, b, 0.5 * (local[other, CHORD2] - local[row, CHORD2]), 0.0, spare)
        areas[row] = max(_area(piece, left, spherical), 0.0)


@helper
def _face(local: Array, count: int, owner: int, rival: int, half: float, scratch: Scratch) -> tuple[int, float]:
    """The face between two rows' cells in 3-D, within the cell of the target, which is row `count`.

    Returns its number of vertices and its distance from the target, signed towards the rival.
    """
    _, face, spare, vectors = scratch
    origin, across, along = vectors[0], vectors[1], vectors[2]
    nx, ny, nz = (
        local[rival, 0] - local[owner, 0],
        local[rival, 1] - local[owner, 1],
        local[rival, 2] - local[owner, 2],
    )
    length = math.sqrt(nx * nx + ny * ny + nz * nz)
    nx, ny, nz = nx / length, ny / length, nz / length
    height = 0.5 * (local[rival, CHORD2] - local[owner, CHORD2]) / length
    origin[0], origin[1], origin[2] = height * nx, height * ny, height * nz
    ax, ay, az = (-ny, nx, 0.0) if abs(nz) < 0.7 else (0.0, -nz, ny)
    length = math.sqrt(ax * ax + ay * ay + az * az)
    across[0], across[1], across[2] = ax / length, ay / length, az / length
    along[0], along[1] = ny * across[2] - nz * across[1], nz * across[0] - nx * across[2]
    along[2] = nx * across[1] - ny * across[0]
    sides = _box(face, half)
    for other in range(count + 1):
        if other in (owner, rival):
            continue
        # The target must be closer than the owner; every other source must be farther.
        sign = -1.0 if other == count else 1.0
        a, b, c = 0.0, 0.0, 0.5 * (local[other, CHORD2] - local[owner, CHORD2])
        for i in range(3):
            step = local[other, i] - local[owner, i]
            a, b, c = a + step * across[i], b + step * along[i], c - step * origin[i]
        sides = _clip(face, sides, sign * a, sign * b, sign * c, other, spare)
        if sides == 0:
            break
    return sides, height


@helper
def _put_target(local: Array, row: int) -> None:
    local[row, 0] = local[row, 1] = local[row, 2] = local[row, CHORD2] = 0.0


@helper
def cell_3d(
    tree: Tree,
    salt: Array,
    at: Array,
    axes: Array,
    local: Array,
    k: int,
    half: float,
    scratch: Scratch,
    stack: Array,
) -> tuple[int, int, float]:
    """As `cell_2d`, face by face. The spare column of `local` ends as the volume under each neighbour's face."""
    _, face, _, vectors = scratch
    known2 = local[k - 1, CHORD2]
    count, widest2 = k, 0.0
    while True:
        _put_target(local, count)
        local[count, PLACE], local[count, COLUMNS] = -1.0, 0.0
        total, widest2 = count + 1, 0.0
        for row in range(count):
            sides, height = _face(local, count, count, row, half, scratch)
            local[row, COLUMNS] = _area(face, sides, False) * height / 3
            if total + sides + 1 >= len(local):
                return NO_ROOM, 0, 0.0
            for i in range(sides):
                x = vectors[0, 0] + face[i, 0] * vectors[1, 0] + face[i, 1] * vectors[2, 0]
                y = vectors[0, 1] + face[i, 0] * vectors[1, 1] + face[i, 1] * vectors[2, 1]
                z = vectors[0, 2] + face[i, 0] * vectors[1, 2] + face[i, 1] * vectors[2, 2]
                widest2 = max(widest2, x * x + y * y + z * z if face[i, 2] >= 0 else math.inf)
                if 4 * (x * x + y * y + z * z) >= known2:
                    total = _add_intruder(tree, salt, at, axes, x, y, z, local, total, vectors[3], stack)
        if total == count + 1:
            return _keep_marked(local, count), 0, 2 * math.sqrt(widest2)
        for column in range(COLUMNS):
            local[count, column] = local[total - 1, column]
        count = total - 1


@helper
def stolen_volumes(local: Array, count: int, half: float, scratch: Scratch, volumes: Array) -> None:
    """Each stolen piece is a sum of cones from the target: over its outer face, and over its inner ones."""
    _put_target(local, count)
    for row in range(count):
        volumes[row] = local[row, COLUMNS]
    for row in range(count):
        for rival in range(row):
            sides, height = _face(local, count, row, rival, half, scratch)
            cone = _area(scratch[1], sides, False) * height / 3
            volumes[row] += cone
            volumes[rival] -= cone
    for row in range(count):
        volumes[row] = max(volumes[row], 0.0)
