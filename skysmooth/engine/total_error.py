"""√(T_σ + T_P): a pixel's error, with that from where its sources happen to lie (Lombardi 2002).

To first order the variance is Σ w² (σ² + s²), where s² is the field's scatter about the map. A long row shows that in
its own residuals. A short one cannot, and takes s² from its sources' neighbours; between the two, both count.
"""

import numpy as np

from skysmooth.arrays import Array, plain
from skysmooth.compiled import AHEAD, compiled, prefetch
from skysmooth.engine.scatter import UNKNOWN, Memo, Room, Scatter, new_room, scatter_at
from skysmooth.geometry.search.kdtree import Tree
from skysmooth.interpolators.base import Interpolator
from skysmooth.interpolators.rows import WeightRows

LONG_ROW = 24.0  # the realised count from which a row's own residuals are steady enough
_SUM, _MEAN, _SURFACE = range(3)


def variance_terms(
    rows: WeightRows, influence: Array, gain: Array | float, method: Interpolator, scatter: Scatter, *, by_entry: bool
) -> Array:
    """The two terms whose squares add up to the variance: that from the neighbours, and that from the residuals.

    Returns:
        With `by_entry`, the (2, entries, columns) terms. Else their sum of squares for each row, as (rows, columns).
    """
    properties = method.properties
    way = _SUM if not properties.normalized else _MEAN if properties.bounded and not method.follows_slopes else _SURFACE
    variances = np.empty((len(rows), scatter.columns))
    terms = np.empty((2, len(rows.indices) * by_entry, scatter.columns))
    _add_up(
        rows.starts, rows.indices, rows.weights, plain(influence), plain(np.broadcast_to(gain, len(rows)).copy()), way,
        scatter.index.tree, scatter.index.places, scatter.memo, new_room(), variances, terms,
    )  # fmt: skip
    return terms if by_entry else variances


def total_error(variances: Array, t_sigma: Array, pooled: bool) -> Array:
    """Never below √T_σ: the errors that the user gave are believed."""
    return np.sqrt(np.maximum(variances.mean(axis=1, keepdims=True) if pooled else variances, t_sigma))


@compiled
def _add_up(
    starts: Array, indices: Array, weights: Array, influence: Array, gains: Array, way: int, tree: Tree, places: Array,
    memo: Memo, room: Room, variances: Array, terms: Array,
) -> None:  # fmt: skip
    sources = memo.sources
    for row in range(len(starts) - 1):
        start, stop = np.uint64(starts[row]), np.uint64(starts[row + 1])
        total = squares = cubes = 0.0
        for entry in range(start, stop):
            weight = weights[entry]
            total, squares, cubes = total + weight, squares + weight * weight, cubes + weight * weight * weight
        # Campbell's theorem gives a plain sum's variance as Σ w² y², with no residual and no neighbour.
        own_share, own_scale = (1.0, 1.0) if way == _SUM else (0.0, 0.0)
        if way == _MEAN and squares > 0:
            own_share = min(max((total * total / squares - 1) / (LONG_ROW - 1), 0.0), 1.0)
            kept = 1 - 2 * cubes / (squares * total) + squares / (total * total)  # of a variance, in the residuals
            own_scale = gains[row] * own_share / max(kept, 1e-9)
        for later in range(starts[row] + AHEAD, min(starts[row + 1] + AHEAD, len(indices))):
            prefetch(places, indices[later])
        for column in range(variances.shape[1]):
            mean, variance, at_value, gain = 0.0, 0.0, np.uint64(1 + 2 * column), gains[row]
            if way == _MEAN and squares > 0:
                for entry in range(start, stop):
                    mean += weights[entry] * sources[np.uint64(places[np.uint64(indices[entry])]), at_value]
                mean /= total
            for entry in range(start, stop):
                place, moved = np.uint64(places[np.uint64(indices[entry])]), influence[entry]
                weight, steady = moved if way == _SUM else weights[entry], 0.0
                if own_share < 1 and weight != 0:
                    scatter = memo.scatter[place, np.uint64(column)]
                    if scatter == UNKNOWN:
                        scatter = scatter_at(tree, memo, places[indices[entry]], column, room)
                    steady = moved * moved * sources[place, at_value + np.uint64(1)] + gain * weight * weight * scatter
                    steady = (1 - own_share) * max(steady, 0.0)
                residual = weight * (sources[place, at_value] - mean)
                variance += steady + own_scale * residual * residual
                if terms.shape[1]:
                    terms[0, entry, column] = np.sqrt(steady) * (-1.0 if weight < 0 else 1.0)
                    terms[1, entry, column] = np.sqrt(own_scale) * residual
            variances[row, column] = variance
