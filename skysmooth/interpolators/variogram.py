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
_LAG_BINS = 24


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

    lags, halves, shares = _binned_pairs(sources, use_errors)
    floor = 1e-6 * float(np.abs(halves).max()) or 1.0
    # Short lags set the kriging weights, so they count the most.
    emphasis = np.sqrt(shares) / (np.maximum(halves, 0) + 0.2 * np.abs(halves).mean() + floor)
    best = (np.inf, 0.0, 0.0, 0.0)
    for trial in (
        [extent] if extent else [lags[-1]] if model == "linear" else np.geomspace(lags[0], 10 * lags[-1], 60)
    ):
        design = np.stack([MODELS[model](lags / trial), np.ones_like(lags)], axis=1)
        found = np.array([sill or 0.0, nugget or 0.0])
        free = np.array([sill is None, nugget is None])
        if free.any():
            found[free] = nnls(design[:, free] * emphasis[:, None], (halves - design @ found) * emphasis)[0]
        best = min(
            best, (float((((design @ found - halves) * emphasis) ** 2).sum()), found[0], trial, found[1])
        )
    return float(max(best[1], floor) if sill is None else sill), float(best[2]), float(best[3])


def _binned_pairs(sources: Sources, use_errors: bool) -> tuple[Array, Array, Array]:
    """The mean lag, the half squared difference beyond the errors, and the number of pairs, in bins of lag."""
    centres = sources.index.order[spread(len(sources), 3000)]
    others, _ = sources.index.k_nearest(sources.positions[centres], 128)
    first, second = np.repeat(centres, others.shape[1]), others.ravel()
    lags = sources.space.distance(sources.positions[first], sources.positions[second])
    first, second, lags = first[lags > 0], second[lags > 0], lags[lags > 0]
    noise = (sources.variances[first, 0] + sources.variances[second, 0]) / 2 * use_errors
    halves = (sources.values[first, 0] - sources.values[second, 0]) ** 2 / 2 - noise
    trust = 1 / (noise + np.median(noise) + max(halves.mean(), 0)) ** 2 if use_errors else np.ones_like(lags)
    bins = np.minimum((lags / np.quantile(lags, 0.9) * _LAG_BINS).astype(int), _LAG_BINS)
    counts, total = np.bincount(bins), np.bincount(bins, trust)
    used = np.flatnonzero(counts[:_LAG_BINS]) if (bins < _LAG_BINS).any() else np.flatnonzero(counts)
    return (
        np.bincount(bins, trust * lags)[used] / total[used],
        np.bincount(bins, trust * halves)[used] / total[used],
        counts[used],
    )
