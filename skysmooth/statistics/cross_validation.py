"""How well a method predicts sources that it has not seen."""

from collections.abc import Sequence

import numpy as np

from skysmooth.arrays import Array, scramble
from skysmooth.interpolators.base import Interpolator
from skysmooth.interpolators.sources import Sources
from skysmooth.parallel import in_threads
from skysmooth.statistics.simulation import weight_matrix

FOLDS = 10
ENOUGH_TESTS = 30_000


def held_out_errors(sources: Sources, methods: Sequence[Interpolator], seed: int, threads: int | None) -> Array:
    """The (methods, tests) weighted squared errors of ten-fold cross-validation, over the first value column.

    Sources at one position are held out together. Where a method is undefined, the nearest source stands in,
    so that every method is judged on the same sources.
    """
    lots = scramble(sources.rows[sources.index.first_at_position], seed + 2) * FOLDS
    tested_share = min(ENOUGH_TESTS * FOLDS / len(sources), FOLDS)

    def fold_errors(fold: int) -> Array:
        kept = np.floor(lots) != fold
        tests = sources.index.order[(~kept & (lots < tested_share))[sources.index.order]]
        if not len(tests) or not kept.any():
            return np.empty((len(methods), 0))
        arrays = (sources.positions, sources.values, sources.variances, sources.weights, sources.rows)
        rest = Sources(sources.space, *(array[kept] for array in arrays), has_errors=sources.has_errors)  # type: ignore[misc]
        targets, values = sources.positions[tests], rest.values[:, 0]
        nearest = values[rest.index.nearest(targets)[0]]
        errors = np.empty((len(methods), len(tests)))
        for row, method in zip(errors, methods, strict=True):
            matrix = weight_matrix(method, rest, targets)
            # A sum, unlike a mean, loses the share that was held out.
            predicted = matrix @ values / (1.0 if method.properties.normalized else kept.mean())
            predicted = np.where((np.diff(matrix.indptr) > 0) | method.always_defined, predicted, nearest)
            row[:] = sources.weights[tests] * (predicted - sources.values[tests, 0]) ** 2
        return errors

    return np.hstack(list(in_threads(fold_errors, range(int(np.ceil(tested_share))), threads, "Cross-validating")))
