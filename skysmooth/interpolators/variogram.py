"""Variogram models, and their fit to a catalogue."""

from collections.abc import Callable

import numpy as np

from skysmooth.arrays import Array, spread
from skysmooth.interpolators.sources import Sources

# Of the lag over the range. The first two reach 95% of the sill at the range.
MODELS: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda lag: -np.expm1(-3 * lag),
    "gaussian": lambda lag: -np.expm1(-3 * lag**2),
    "spherical": lambda lag: 1.5 * np.minimum(lag, 1) - 0.5 * np.minimum(lag, 1) ** 3,
    "linear": lambda lag: lag,
}
_CENTRES, _NEIGHBORS, _PER_BIN = 3000, 400, 4


def fit_variogram(
    sources: Sources,
    model: str,
    sill: float | None,
    extent: float | None,
    nugget: float | None,
    *,
    use_errors: bool,
) -> tuple[float, float, float]:
    """The (sill, range, nugget) that fit the first column's short lags best, keeping those that are given."""
    from scipy.optimize import nnls

    lags, trust, halves = _pairs(sources, use_errors)
    typical = (trust * lags).sum(axis=1)
    floor = 1e-6 * float(np.abs(halves).max()) or 1.0
    # Short lags set the kriging weights, so they count the most.
    emphasis = 1 / (np.maximum(halves, 0) + 0.2 * np.abs(halves).mean() + floor)
    extents = [typical[-1]] if model == "linear" else np.geomspace(typical[0], 10 * typical[-1], 50)
    best = (np.inf, 0.0, 0.0, 0.0)
    for trial in [extent] if extent else extents:
        design = np.stack([(trust * MODELS[model](lags / trial)).sum(axis=1), np.ones_like(halves)], axis=1)
        found = np.array([sill or 0.0, nugget or 0.0])
        free = np.array([sill is None, nugget is None])
        if free.any():
            found[free] = nnls(design[:, free] * emphasis[:, None], (halves - design @ found) * emphasis)[0]
        best = min(best, (float((((design @ found - halves) * emphasis) ** 2).sum()), found[0], trial, found[1]))
    return float(max(best[1], floor) if sill is None else sill), float(best[2]), float(best[3])


def _pairs(sources: Sources, use_errors: bool) -> tuple[Array, Array, Array]:
    """Bins of pairs: their lags, their weights, and each bin's half squared difference beyond the errors.

    The bins go by a neighbour's rank, not its lag. So every place counts alike in each, and a dense cluster
    with its own scatter cannot take over the short lags.
    """
    centres = sources.index.order[spread(len(sources), _CENTRES)][:, None]
    others, _ = sources.index.k_nearest(sources.positions[centres[:, 0]], _NEIGHBORS)
    distances = sources.space.distance(sources.positions[centres], sources.positions[others])
    ranks = np.geomspace(1, others.shape[1] - 1, 12 * _PER_BIN).round().astype(int)
    chosen = np.argsort(distances, axis=1)[:, ranks]
    lags, others = (np.take_along_axis(array, chosen, axis=1) for array in (distances, others))
    noise = (sources.variances[centres, 0] + sources.variances[others, 0]) / 2 * use_errors
    halves = (sources.values[centres, 0] - sources.values[others, 0]) ** 2 / 2 - noise
    trust = 1 / (noise + np.median(noise) + max(halves.mean(), 0)) ** 2 if use_errors else np.ones_like(lags)
    lags, trust, halves = (array.T.reshape(-1, _PER_BIN * len(centres)) for array in (lags, trust, halves))
    trust /= trust.sum(axis=1, keepdims=True)
    return lags, trust, (trust * halves).sum(axis=1)
