"""The plain Gaussian map in one loop that never stores its rows. A test holds it equal to them."""

import numpy as np

from skysmooth.arrays import Array, padded
from skysmooth.compiled import compiled, helper
from skysmooth.engine.layers import as_layers, resolution_scale
from skysmooth.engine.scatter import UNKNOWN, Memo, Room, Scatter, new_room, scatter_at
from skysmooth.engine.total_error import LONG_ROW, total_error
from skysmooth.geometry.search.kdtree import Near, Tree, gather
from skysmooth.geometry.search.lanes import WIDTH, Lanes, bits, choose, filled, load, multiply_add, store
from skysmooth.geometry.search.neighbors import new_near
from skysmooth.geometry.search.packets import packet_in
from skysmooth.geometry.space import Space
from skysmooth.interpolators.base import Interpolator
from skysmooth.interpolators.gaussian import Gaussian
from skysmooth.interpolators.sources import Sources, in_tree_order

# Within these, the polynomial below gives each weight to 1e-12, and one term of the arc gives the resolution to 1e-8.
WIDEST_CUT, WIDEST_ARC = 4.0, 0.03
RUN = 32  # targets that share a walk of the tree
_NODES = (1 - np.cos(np.pi * (np.arange(9) + 0.5) / 9)) / 2  # Chebyshev's, on [0, 1]
Settings = tuple[float, float, tuple[float, ...]]  # the cut's squared chord, the arc's term and the polynomial
Scratch = tuple[Array, Array, Array]  # for the sources that a packet uses: their weights, roots of those, and places
_NONE = np.empty((0, 0))
_NO_MEMO = Memo(_NONE, np.empty((0, 0), np.int32), _NONE, _NONE, 0.0, False, False)


def fusable(method: Interpolator, space: Space) -> Gaussian | None:
    if type(method) is not Gaussian or method.fwhm_minor is not None:
        return None
    return (
        method if method.truncate <= WIDEST_CUT and not (space.spherical and method.cut(space) > WIDEST_ARC) else None
    )


def gaussian_layers(method: Gaussian, sources: Sources, targets: Array, scatter: Scatter | None) -> dict[str, Array]:
    """The layers of `weighted_sums`, and the total error of `scatter`'s columns.

    One column of variances may serve all the values.
    """
    space, count, columns = sources.space, len(targets), sources.values.shape[1]
    radius2 = float(space.chord(method.cut(space))) ** 2
    # The library's exp does not vectorise. A polynomial in the squared chord gives the weight's 16th root.
    roots = np.exp(-((space.arc(np.sqrt(radius2 * _NODES)) / method.sigma(space)) ** 2) / 32)
    settings = (radius2, space.spherical / 12, tuple(np.linalg.solve(np.vander(_NODES), roots)))
    tree, memo = sources.index.tree, _NO_MEMO if scatter is None else scatter.memo
    sums, room = np.empty((3 + 2 * columns + memo.scatter.shape[1], count + WIDTH)), 2048
    while True:
        scratch, near = (*np.empty((2, room, WIDTH)), np.empty(room, np.uint64)), new_near(room)
        if _loop(tree, padded(targets), settings, in_tree_order(sources), sums, near, scratch, memo, new_room()):
            break
        room *= 8
    counts = sums[:3, :count].astype(np.float32)
    counts[2] = resolution_scale(space) * np.sqrt(sums[2, :count])
    layers = as_layers(sums[3 : 3 + 2 * columns, :count].reshape(2, columns, count).swapaxes(1, 2), counts)
    if scatter is not None:
        variances = sums[3 + 2 * columns :, :count].T
        layers["TOTALERR"] = total_error(variances, layers["TSIGMA"][:, : scatter.columns], pooled=False)
    return layers


@compiled
def _loop(
    tree: Tree, targets: Array, settings: Settings, sources: Array, sums: Array, near: Near, scratch: Scratch,
    memo: Memo, room: Room,
) -> bool:  # fmt: skip
    """The rows of `sums` are the realised count, the sources, ⟨r²⟩, the means, their T_σ, and their total variances."""
    first, radius2 = np.int64(0), settings[0]
    while first < len(targets):
        last, count = gather(tree, targets, first, np.int64(RUN), np.sqrt(radius2), 16 * radius2, near)
        if count < 0:
            return False
        for start in range(first, last, WIDTH):  # lanes past the run's end are written again by the next run
            length, total, squares = _sum_packet(targets, start, near, count, settings, sources, sums, scratch)
            _add_totals(start, length, total, squares, sources, sums, scratch, tree, memo, room)
        first = last
    return True


@helper
def _sum_packet(
    targets: Array, first: int, near: Near, gathered: int, settings: Settings, sources: Array, sums: Array,
    scratch: Scratch,
) -> tuple[int, Lanes, Lanes]:  # fmt: skip
    """Four targets, one in each lane. Several short loops keep the processor fuller than a long one.

    Returns how many sources any of them uses, and the sums of their weights and of the squares.
    """
    (radius2, curvature, terms), (weights, roots, used), (xyz, places, _) = settings, scratch, near
    (x, y, z), count = packet_in(targets, first, len(targets)), 0
    for i in range(gathered):
        dx, dy, dz = x - xyz[0, i], y - xyz[1, i], z - xyz[2, i]
        chord2, used[np.uint64(count)] = multiply_add(dz, dz, multiply_add(dy, dy, dx * dx)), places[i]
        store(weights, WIDTH * count, chord2)
        count += bits(chord2 <= radius2) > 0
    for i in range(count):
        t = load(weights, WIDTH * i) * (1 / radius2)
        t2 = t * t
        high = multiply_add(multiply_add(terms[0], t, terms[1]), t, terms[2])
        high = multiply_add(high, t2, multiply_add(terms[3], t, terms[4]))
        low = multiply_add(multiply_add(terms[5], t, terms[6]), t2, multiply_add(terms[7], t, terms[8]))
        store(roots, WIDTH * i, multiply_add(high, t2 * t2, low))
    total = total2 = moment = number = filled(0.0)
    for i in range(count):
        chord2, weight = load(weights, WIDTH * i), load(roots, WIDTH * i)
        for _ in range(4):
            weight = weight * weight
        weight = choose(chord2 <= radius2, weight * sources[used[i], 0], 0.0)
        store(weights, WIDTH * i, weight)
        total, total2 = total + weight, multiply_add(weight, weight, total2)
        moment = multiply_add(weight, multiply_add(chord2 * curvature, chord2, chord2), moment)
        number = number + choose(chord2 <= radius2, 1.0, 0.0)
    room, columns = sums.shape[1], sources.shape[1] // 2
    store(sums, first, total * total / total2)
    store(sums, room + first, number)
    store(sums, 2 * room + first, moment / total)
    for column in range(columns):
        mean = variance = filled(0.0)
        for i in range(count):
            weight = load(weights, WIDTH * i)
            mean = mean + weight * sources[used[i], 1 + 2 * column]
            variance = variance + weight * weight * sources[used[i], 2 + 2 * column]
        store(sums, (3 + column) * room + first, mean / total)
        store(sums, (3 + columns + column) * room + first, variance / (total * total))
    return count, total, total2


@helper
def _add_totals(
    first: int, count: int, total: Lanes, squares: Lanes, sources: Array, sums: Array, scratch: Scratch, tree: Tree,
    memo: Memo, room: Room,
) -> None:  # fmt: skip
    """The total variances of the packet that was just summed, as `variance_terms` has them."""
    (weights, _, used), stride = scratch, sums.shape[1]
    own_share = min(max((total * total / squares - 1) / (LONG_ROW - 1), 0.0), 1.0)
    is_short = bits((own_share < 1.0) & (squares > 0.0)) > 0
    for column in range(memo.scatter.shape[1]):
        mean = load(sums, (3 + column) * stride + first)
        own = steady = cubes = filled(0.0)
        for i in range(count):
            weight = load(weights, WIDTH * i)
            residual = weight * (sources[used[i], 1 + 2 * column] - mean)
            own, cubes = multiply_add(residual, residual, own), multiply_add(weight * weight, weight, cubes)
        for i in range(count if is_short else 0):
            weight, scatter = load(weights, WIDTH * i), memo.scatter[used[i], column]
            if scatter == UNKNOWN:
                scatter = scatter_at(tree, memo, np.int64(used[i]), column, room)
            steady = multiply_add(weight * weight, max(sources[used[i], 2 + 2 * column] + scatter, 0.0), steady)
        kept = max(1 - 2 * cubes / (squares * total) + squares / (total * total), 1e-9)
        variance = ((1 - own_share) * steady + own_share * own / kept) / (total * total)
        store(sums, (2 + sources.shape[1] + column) * stride + first, variance)
