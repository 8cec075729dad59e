"""The Delaunay simplex around one target, with no global triangulation.

Of all ways to write the target as a convex mix of sources, the Delaunay simplex has the least Σ w |d|².
That is a linear programme with dim + 1 constraints, and the simplex method solves it in a few pivots. Its
dual is the circumsphere: each pivot takes in the source deepest inside it, until it is empty.
"""

import math

from skysmooth.arrays import Array
from skysmooth.compiled import helper, inlined
from skysmooth.geometry.search.kdtree import Tree, deepest
from skysmooth.geometry.triangulation.chart import CHORD2, COLUMNS, PLACE, put_source, to_world

MAX_PIVOTS = 500
# Sources on one circle tie. Lifting each by this share of a fixed random number makes all targets agree.
TIE_BREAK = 1e-8
# Scratch: the corners as chart rows, the inverse of their matrix, and rows for the dual, the slope and a step.
Scratch = tuple[Array, Array, Array]


@helper
def _invert(corners: Array, dim: int, spherical: bool, inverse: Array) -> None:
    """Invert the matrix whose columns are the corners' (u, height), by Gauss-Jordan elimination."""
    size = dim + 1
    for j in range(size):
        for i in range(size):
            inverse[i, 4 + j] = corners[j, i] if i < dim else 1 - 0.5 * spherical * corners[j, CHORD2]
            inverse[i, j] = i == j
    for j in range(size):
        top = j
        for i in range(j + 1, size):
            if abs(inverse[i, 4 + j]) > abs(inverse[top, 4 + j]):
                top = i
        scale = 1 / inverse[top, 4 + j]
        for column in range(8):
            inverse[top, column], inverse[j, column] = inverse[j, column], inverse[top, column] * scale
        for i in range(size):
            if i != j:
                factor = inverse[i, 4 + j]
                for column in range(8):
                    inverse[i, column] -= factor * inverse[j, column]


@inlined
def _pivot(local: Array, row: int, dim: int, spherical: bool, inside: bool, scratch: Scratch) -> bool:
    """Swap a source for the corner whose weight would first fall to zero."""
    corners, inverse, vectors = scratch
    leaving, shortest, step = -1, math.inf, vectors[2]
    for j in range(dim + 1):
        if corners[j, PLACE] == local[row, PLACE]:
            return False
        step[j] = inverse[j, dim] * (1 - 0.5 * spherical * local[row, CHORD2])
        for i in range(dim):
            step[j] += inverse[j, i] * local[row, i]
        if inside and corners[j, PLACE] < 0 and abs(step[j]) > 1e-7:
            leaving, shortest = j, -1.0  # a leftover stand-in has no weight, and must gain none
        elif step[j] > 1e-11 and max(inverse[j, dim], 0.0) / step[j] < shortest:
            leaving, shortest = j, max(inverse[j, dim], 0.0) / step[j]
    if leaving < 0:
        return False
    for column in range(COLUMNS):
        corners[leaving, column] = local[row, column]
    scale = 1 / step[leaving]
    if abs(scale) > 1e3:
        _invert(corners, dim, spherical, inverse)
        return True
    for column in range(4):
        lead = inverse[leaving, column] * scale
        for j in range(dim + 1):
            inverse[j, column] -= step[j] * lead
        inverse[leaving, column] = lead
    return True


@helper
def enclose(
    tree: Tree, salt: Array, at: Array, axes: Array, dim: int, spherical: bool, local: Array, k: int,
    horizon: float, scratch: Scratch, stack: Array,
) -> float:  # fmt: skip
    """Find the simplex from the k closest sources in `local`, asking the tree when they are not enough.

    Leaves the corners in scratch[0], with place -1 for an unused one, and their weights in column `dim` of
    scratch[1]. Returns the chord beyond which no source matters, or -1 outside the hull.
    """
    corners, inverse, vectors = scratch
    dual, slope = vectors[0], vectors[1]
    known2 = local[k - 1, CHORD2]
    scale = math.sqrt(local[min(dim, k - 1), CHORD2])
    rounding = 1e-15 * max(abs(at[0]), abs(at[1]), abs(at[2]))
    # Start from a simplex of stand-ins around the target. Phase one drives their weight to zero.
    for j in range(dim + 1):
        for i in range(3):
            corners[j, i] = 0.0 if i >= dim else -scale if j == dim else scale * (i == j)
        corners[j, CHORD2], corners[j, PLACE] = 0.0, -1.0
    _invert(corners, dim, spherical, inverse)
    inside, reach = False, math.inf
    for _ in range(MAX_PIVOTS):
        if not inside:
            leftover = 0.0
            for j in range(dim + 1):
                leftover += inverse[j, dim] * (corners[j, PLACE] < 0)
            inside = leftover < 1e-12 + rounding / scale
        spread2 = 0.0  # the same for simplices that tie, and large where their rounding errors are
        for j in range(dim + 1):
            spread2 += inverse[j, dim] * corners[j, CHORD2]
        longest2, pinch = scale * scale, TIE_BREAK * max(scale * scale, spread2)
        dual[0] = dual[1] = dual[2] = level = 0.0
        for j in range(dim + 1):
            if corners[j, PLACE] < 0:
                cost = 0.0 if inside else 1.0
            else:
                cost = corners[j, CHORD2] + pinch * salt[tree[1][int(corners[j, PLACE])]] if inside else 0.0
            longest2 = max(longest2, corners[j, CHORD2])
            level += cost * inverse[j, dim]
            for i in range(dim):
                dual[i] += cost * inverse[j, i]
        curvature = inside + 0.5 * spherical * level
        steepness = math.sqrt(dual[0] ** 2 + dual[1] ** 2 + dual[2] ** 2)
        ceiling = level - 1e-13 * (abs(level) + steepness * math.sqrt(longest2))
        entering, lowest = -1, ceiling
        for row in range(k):
            height = curvature * local[row, CHORD2]
            height -= dual[0] * local[row, 0] + dual[1] * local[row, 1] + dual[2] * local[row, 2]
            if height < lowest:
                height += inside * pinch * salt[tree[1][int(local[row, PLACE])]]
                if height < lowest:
                    entering, lowest = row, height
                    if not inside and row >= dim:
                        break  # near sources make a better start than the steepest one
        if entering >= 0 and _pivot(local, entering, dim, spherical, inside, scratch):
            continue
        if inside:
            centre = 0.5 * steepness / curvature
            reach = centre + math.sqrt(centre * centre + max(level, 0.0) / curvature)
            if reach * reach < known2:
                break
        to_world(axes, dual[0], dual[1], dual[2], slope)
        # Phase one wants a near source in its half-space, not the farthest: try growing balls in it first.
        place, bend = -1, 0.0 if inside else 0.25 * steepness / math.sqrt(known2)
        for attempt in range(3 * inside, 4):
            extra = max(bend / 8**attempt * (attempt < 3), 0.0 if inside else 0.25 * steepness / horizon)
            place = deepest(tree, at, curvature + extra, slope, ceiling, salt, inside * pinch, stack)
            if place >= 0:
                break
        if place < 0:
            break
        put_source(tree, place, at, axes, local, k)
        if not _pivot(local, k, dim, spherical, inside, scratch):
            break
    if not inside:
        return -1.0
    _invert(corners, dim, spherical, inverse)
    return reach


@helper
def put_corners(tree: Tree, dim: int, scratch: Scratch, indices: Array, weights: Array, filled: int) -> int:
    """Append the corners that carry weight, and return the new length."""
    corners, inverse, _ = scratch
    for j in range(dim + 1):
        if corners[j, PLACE] >= 0 and inverse[j, dim] > 1e-14:
            indices[filled], weights[filled] = tree[1][int(corners[j, PLACE])], inverse[j, dim]
            filled += 1
    return filled
