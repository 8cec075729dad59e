"""The plain Gaussian map in one loop that never stores its rows. A test holds it equal to them."""

import math

import numpy as np

from skysmooth.arrays import Array, padded, plain, spread
from skysmooth.compiled import compiled, prefetch, summing
from skysmooth.engine.estimator import Estimator, as_layers, resolution_scale
from skysmooth.geometry.search.kdtree import GROUP_SIZE, Near, Tree, gather
from skysmooth.geometry.search.neighbors import new_near
from skysmooth.geometry.space import Space
from skysmooth.interpolators.base import Interpolator
from skysmooth.interpolators.gaussian import Gaussian
from skysmooth.interpolators.sources import Sources

# Within these, the series below for the arc and for the exponential are good to 1e-12 of the peak.
WIDEST_CUT, WIDEST_ARC = 4.0, 0.03


def fusable(method: Interpolator, estimator: Estimator, space: Space) -> Gaussian | None:
    if type(method) is not Gaussian or estimator != Estimator() or method.fwhm_minor is not None:
        return None
    return (
        method if method.truncate <= WIDEST_CUT and not (space.spherical and method.cut(space) > WIDEST_ARC) else None
    )


def gaussian_layers(method: Gaussian, sources: Sources, targets: Array) -> dict[str, Array]:
    space, index, columns = sources.space, sources.index, sources.values.shape[1]
    settings = (
        float(space.chord(method.cut(space))),
        0.5 / method.sigma(space) ** 2,
        float(space.spherical),
        resolution_scale(space),
    )
    arrays = (plain(sources.weights), plain(sources.values), plain(sources.variances))
    out = (np.empty((2, len(targets), columns)), np.empty((3, len(targets)), np.float32))
    room = 8 * int(index.count_within(targets[spread(len(targets), 8)], method.cut(space)).max(initial=0)) + 1024
    while not _loop(
        index.tree, padded(targets), settings, arrays, out, new_near(room), np.empty((1 + 2 * columns, room))
    ):
        room *= 8
    return as_layers(*out)


@summing
def _weigh(
    columns: Array, own: Array, count: int, at: Array, settings: tuple[float, ...]
) -> tuple[float, float, float, float]:
    """Put the weights in the fourth row. Returns Σw, Σw², Σwr² and their number."""
    radius, rate, curved, _ = settings
    xs, ys, zs, weights = columns[0], columns[1], columns[2], columns[3]
    x, y, z, radius2 = at[0], at[1], at[2], radius * radius
    for i in range(count):  # two short loops keep the processor fuller than one long one
        chord2 = (xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2
        square = chord2 + curved * chord2 * chord2 * (1 / 12 + chord2 * (1 / 90 + chord2 * (1 / 560)))
        weights[i] = square if chord2 <= radius2 else -1.0
    total = total2 = moment = used = 0.0
    for i in range(count):
        square = weights[i]
        # The library's exp does not vectorise: take e^(−x/32) by its series, and square it five times.
        t = square * (rate * (-1 / 32))
        t2, t4 = t * t, t**4
        high = 1 / 24 + t * (1 / 120) + t2 * (1 / 720 + t * (1 / 5040)) + t4 * (1 / 40320 + t * (1 / 362880))
        weight = (1 + t + t2 * (1 / 2 + t * (1 / 6)) + t4 * high) ** 32 * own[i]
        weight = weight if square >= 0 else 0.0
        weights[i] = weight
        total += weight
        total2 += weight * weight
        moment += weight * square
        used += 1.0 if square >= 0 else 0.0
    return total, total2, moment, used


@summing
def _sum(weights: Array, values: Array, variances: Array, count: int) -> tuple[float, float]:
    mean = variance = 0.0
    for i in range(count):
        mean += weights[i] * values[i]
        variance += weights[i] * weights[i] * variances[i]
    return mean, variance


@compiled
def _loop(
    tree: Tree,
    targets: Array,
    settings: tuple[float, ...],
    arrays: tuple[Array, ...],
    out: tuple[Array, Array],
    near: Near,
    gathered: Array,
) -> bool:
    (weights, values, variances), (sums, counts), first = arrays, out, np.int64(0)
    while first < len(targets):
        last, count = gather(tree, targets, first, GROUP_SIZE, settings[0], 2.5 * settings[0] ** 2, near)
        if count < 0:
            return False
        for i in range(count):
            near[1][i] = source = tree[1][near[1][i]]
            prefetch(weights, source)
            prefetch(values, source)
            prefetch(variances, source)
        for i in range(count):
            source = near[1][i]
            gathered[0, i] = weights[source]
            for column in range(values.shape[1]):
                gathered[1 + 2 * column, i], gathered[2 + 2 * column, i] = (
                    values[source, column],
                    variances[source, column],
                )
        for target in range(first, last):
            total, total2, moment, used = _weigh(near[0], gathered[0], count, targets[target], settings)
            counts[0, target], counts[1, target] = total * total / total2, used
            counts[2, target] = settings[3] * math.sqrt(moment / total)
            for column in range(values.shape[1]):
                mean, variance = _sum(near[0][3], gathered[1 + 2 * column], gathered[2 + 2 * column], count)
                sums[0, target, column], sums[1, target, column] = mean / total, variance / (total * total)
        first = last
    return True
