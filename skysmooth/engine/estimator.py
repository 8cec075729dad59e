"""From rows of weights to a pixel's numbers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from skysmooth.arrays import Array, padded, plain, ratio
from skysmooth.compiled import AHEAD, compiled, prefetch
from skysmooth.engine.fused import fusable, gaussian_layers
from skysmooth.engine.layers import as_layers, resolution_scale
from skysmooth.engine.scatter import Scatter
from skysmooth.errors import InputError
from skysmooth.geometry.footprint import Footprint
from skysmooth.geometry.search.kdtree import arc_squared
from skysmooth.geometry.space import east_north
from skysmooth.interpolators.base import Interpolator
from skysmooth.interpolators.rows import WeightRows
from skysmooth.interpolators.sources import Sources
from skysmooth.records import recordable


@dataclass(frozen=True, eq=False)
class Reduced:
    """What an estimator makes of a block of rows.

    Attributes:
        layers: each with the targets first.
        rows: the weights that made them.
        influence: how much each entry's value moves the result, if that is not its weight.
        mixing: for an estimator that mixes a source's components, the same as (entries, planes, components); or a
            function that gives it, since few jobs need it.
        gain: how many times a weighted mean's variance the field's scatter gives each row, as π/2 for a median.
    """

    layers: dict[str, Array]
    rows: WeightRows
    influence: Array | None = None
    mixing: Array | Callable[[], Array] | None = None
    gain: Array | float = 1.0


Fused = Callable[[Array, Scatter | None], dict[str, Array]]
Reducer = Callable[[WeightRows, Array], Reduced]


@recordable("mean")
@dataclass(frozen=True)
class Estimator:
    """Σ w y. A subclass reweights the rows or changes the values first."""

    tpoisson: bool = field(default=False, kw_only=True)
    names: ClassVar[tuple[str, ...]] = ()  # of the map's values, if they are pure numbers and not the catalogue's
    mapped_columns: ClassVar[int | None] = None  # how many of the catalogue's columns the map has, if not all
    errors: ClassVar[str] = ""  # where the sources' errors come from, if not from the catalogue
    pools_noise: ClassVar[bool] = False  # whether the values share one noise
    needs_footprint: ClassVar[bool] = False  # whether the footprint shapes the values, beyond where they are defined

    @property
    def bytes_per_source(self) -> int:
        return 0

    @property
    def noise_method(self) -> str:
        """How T_σ is found, if not as Σ w² σ²."""
        return ""

    @property
    def is_conditional(self) -> bool:
        """Whether the weights follow the values, so that the kernel holds for these data only."""
        return False

    def with_tpoisson(self) -> Self:
        return replace(self, tpoisson=True)

    def check(self, method: Interpolator) -> None:
        """Refuse a method whose weights cannot serve."""
        if self.tpoisson and (method.properties.exact or not (method.properties.bounded or method.always_defined)):
            raise InputError(
                "TPOISSON is estimated from the scatter of each pixel's sources, so it needs a method that averages: "
                "a window or knn. For others, use Ensemble.t_poisson with a model of the field."
            )

    def prepare(self, sources: Sources, method: Interpolator, footprint: Footprint | None) -> Reducer:
        return lambda rows, targets: Reduced(weighted_sums(rows, targets, sources), rows)

    def fused(self, method: Interpolator, sources: Sources) -> Fused | None:
        """A way from targets straight to the same layers, with no rows, if there is one. NSRC is 0 where undefined."""
        gaussian = fusable(method, sources.space) if self == Estimator() else None
        return None if gaussian is None else partial(gaussian_layers, gaussian, sources)


def squared_distances(rows: WeightRows, targets: Array, sources: Sources) -> Array:
    if rows.squares is not None:
        return rows.squares
    squares = np.empty(len(rows.indices))
    _squares(rows.starts, rows.indices, plain(sources.positions), padded(targets), sources.space.spherical, squares)
    return squares


def row_offsets(rows: WeightRows, targets: Array, sources: Sources) -> Array:
    """`Space.offsets` for every entry, with each target's axes worked out once."""
    space = sources.space
    axes = np.stack(east_north(targets), axis=1) if space.spherical else np.empty((0, 2, 3))
    offsets = np.empty((len(rows.indices), space.dim))
    _offsets(rows.starts, rows.indices, plain(sources.positions), plain(targets), plain(axes), offsets)
    return offsets


def weighted_sums(rows: WeightRows, targets: Array, sources: Sources) -> dict[str, Array]:
    """The layers that every map has."""
    sums = np.empty((2, len(rows), sources.values.shape[1]))
    counts = np.empty((3, len(rows)), np.float32)
    squares = squared_distances(rows, targets, sources)
    values, variances = plain(sources.values), plain(sources.variances)
    _reduce(
        rows.starts,
        rows.indices,
        rows.weights,
        squares,
        values,
        variances,
        resolution_scale(sources.space),
        sums,
        counts,
    )
    return as_layers(sums, counts) | dict(rows.layers)


def excess_variance(rows: WeightRows, sources: Sources, means: Array, column: int = 0) -> Array:
    """The variance among each row's sources beyond their errors, without bias; NaN for a single source."""
    shares = rows.weights
    residuals = sources.values[rows.indices, column] - rows.each(means)
    excess = rows.total(shares * (residuals**2 - (1 - shares) * sources.variances[rows.indices, column]))
    freedom = 1 - rows.total(shares**2)
    return ratio(excess, np.where(freedom > 1e-9, freedom, 0.0))


def poisson_noise(rows: WeightRows, sources: Sources, layers: dict[str, Array], *, normalized: bool) -> Array:
    """An estimate of T_P from each row's own sources. It is unbiased to first order, and so can be negative."""
    noise = np.empty_like(layers["VALUE"])
    squares, spread = rows.weights**2, rows.total(rows.weights**2)
    for column in range(noise.shape[1]):
        values, variances = sources.values[rows.indices, column], sources.variances[rows.indices, column]
        if not normalized:  # Campbell's theorem: T_P = ρ∫w²f²
            noise[:, column] = rows.total(squares * (values**2 - variances))
            continue
        # Residuals about the row's own mean are too small by the factor that their noise term shows.
        residuals = values - rows.each(rows.total(rows.weights * values))
        from_errors = variances * (1 - 2 * rows.weights) + rows.each(rows.total(squares * variances))
        kept = rows.total(squares * (1 - 2 * rows.weights + rows.each(spread)))
        noise[:, column] = rows.total(squares * (residuals**2 - from_errors)) * ratio(
            spread, np.where(kept > 1e-9, kept, 0)
        )
    return noise


@compiled
def _squares(starts: Array, indices: Array, positions: Array, targets: Array, spherical: bool, squares: Array) -> None:
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            prefetch(positions, indices[min(entry + AHEAD, len(indices) - 1)])
            chord2 = 0.0
            for axis in range(positions.shape[1]):
                chord2 += (positions[indices[entry], axis] - targets[row, axis]) ** 2
            squares[entry] = arc_squared(chord2) if spherical else chord2


@compiled
def _offsets(starts: Array, indices: Array, positions: Array, targets: Array, axes: Array, offsets: Array) -> None:
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            prefetch(positions, indices[min(entry + AHEAD, len(indices) - 1)])
            east = north = chord2 = 0.0
            for axis in range(positions.shape[1]):
                step = positions[indices[entry], axis] - targets[row, axis]
                if len(axes):
                    east, north, chord2 = (
                        east + step * axes[row, 0, axis],
                        north + step * axes[row, 1, axis],
                        chord2 + step**2,
                    )
                else:
                    offsets[entry, axis] = step
            if len(axes):
                stretch = np.sqrt(arc_squared(chord2) / max(east * east + north * north, 1e-300))
                offsets[entry, 0], offsets[entry, 1] = east * stretch, north * stretch


@compiled
def _reduce(
    starts: Array, indices: Array, weights: Array, squares: Array, values: Array, variances: Array, scale: float,
    sums: Array, counts: Array,
) -> None:  # fmt: skip
    for row in range(len(starts) - 1):
        start, stop = np.uint64(starts[row]), np.uint64(starts[row + 1])
        for later in range(starts[row] + AHEAD, min(starts[row + 1] + AHEAD, len(indices))):
            prefetch(values, indices[later])
            prefetch(variances, indices[later])
        for column in range(values.shape[1]):
            mean = variance = total = total2 = size = moment = 0.0
            used = 0
            for entry in range(start, stop):
                weight, source = weights[entry], np.uint64(indices[entry])
                mean += weight * values[source, column]
                variance += weight * weight * variances[source, column]
                total += weight
                total2 += weight * weight
                size += abs(weight)
                moment += abs(weight) * squares[entry]
                used += weight != 0
            sums[0, row, column], sums[1, row, column] = mean, variance
            counts[0, row], counts[1, row], counts[2, row] = (
                total * total / total2,
                used,
                scale * np.sqrt(moment / size),
            )
