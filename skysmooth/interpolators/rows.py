"""Rows of weights: what every interpolator yields, and everything else reduces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skysmooth.arrays import Array, plain
from skysmooth.compiled import compiled


@dataclass(frozen=True, eq=False)
class WeightRows:
    """One row of (source, weight) for each target, in CSR form. A row with no weight is undefined.

    Attributes:
        starts: where each row begins, and where the last ends.
        indices: the sources.
        weights: their weights.
        reach: for each row, the distance beyond which no source can change it. Tiles rely on it. Left out,
            it is the distance of the row's farthest source.
        squares: each entry's squared distance, if the method has it at hand.
        layers: further numbers for each target, which become layers of the map.

    Examples:
        >>> rows = ss.WeightRows(starts=[0, 2, 3], indices=[0, 1, 2], weights=[1.0, 3.0, 2.0])
        >>> rows.normalized().matrix(3).toarray()
        array([[0.25, 0.75, 0.  ],
               [0.  , 0.  , 1.  ]])
    """

    starts: Array
    indices: Array
    weights: Array
    reach: Array | None = None
    squares: Array | None = None
    layers: Mapping[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        vars(self).update(
            starts=plain(self.starts, np.int64),
            indices=plain(self.indices, np.int64),
            weights=plain(self.weights),
        )

    @classmethod
    def dense(cls, indices: Array, weights: Array, reach: Array | None = None) -> "WeightRows":
        """From (targets, k) arrays of the sources' indices and their weights, and each row's reach."""
        count, k = indices.shape
        return cls(k * np.arange(count + 1), indices.ravel(), np.ravel(weights), reach)

    @classmethod
    def one_each(cls, indices: Array) -> "WeightRows":
        """Each target takes all its weight from one source, given by its index."""
        return cls.dense(indices[:, None], np.ones(len(indices)))

    @classmethod
    def stacked(cls, blocks: Sequence["WeightRows"]) -> "WeightRows":
        """The blocks' rows one after another, with only their sources and weights."""
        lengths = np.concatenate([[0], *(rows.lengths for rows in blocks)])
        indices = np.concatenate([rows.indices for rows in blocks])
        return cls(np.cumsum(lengths), indices, np.concatenate([rows.weights for rows in blocks]))

    def matrix(self, sources: int) -> Any:
        """A `scipy.sparse.csr_array` of targets × that many sources, with no stored zeros."""
        from scipy.sparse import csr_array

        matrix = csr_array((self.weights, self.indices, self.starts), shape=(len(self), sources), copy=True)
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def lengths(self) -> Array:
        """The number of entries in each row."""
        return np.diff(self.starts)

    def each(self, per_row: Array) -> Array:
        """Repeat a row's value for each of its entries."""
        return np.repeat(per_row, self.lengths, axis=0)

    def total(self, per_entry: Array) -> Array:
        """Each row's sum of a number that every entry has."""
        return self.reduce(np.add, per_entry, 0.0)

    def reduce(self, operation: np.ufunc, per_entry: Array, empty: float) -> Array:
        """Each row's result of a ufunc such as `numpy.maximum` over its entries, and `empty` if it has none."""
        result = np.full(len(self), empty)
        filled = self.lengths > 0
        if filled.any():
            result[filled] = operation.reduceat(plain(per_entry), self.starts[:-1][filled])
        return result

    def with_weights(self, weights: Array) -> "WeightRows":
        """The same rows with another weight for each entry."""
        return replace(self, weights=weights)

    def normalized(self, source_weights: Array | None = None) -> "WeightRows":
        """Multiply by each source's own weight, and scale each row to a sum of 1."""
        scaled = np.empty_like(self.weights)
        factors = np.empty(0) if source_weights is None else plain(source_weights)
        _normalize(self.starts, self.indices, self.weights, factors, scaled)
        return self.with_weights(scaled)

    def take(self, chosen: Array) -> "WeightRows":
        """The rows where a mask is true."""
        entries = self.each(chosen)
        return WeightRows(
            np.concatenate([[0], np.cumsum(self.lengths[chosen])]),
            self.indices[entries],
            self.weights[entries],
            None if self.reach is None else self.reach[chosen],
            None if self.squares is None else self.squares[entries],
            {name: layer[chosen] for name, layer in self.layers.items()},
        )


@compiled
def _normalize(starts: Array, indices: Array, weights: Array, factors: Array, scaled: Array) -> None:
    for row in range(len(starts) - 1):
        start, stop = np.uint64(starts[row]), np.uint64(starts[row + 1])
        total = 0.0
        for entry in range(start, stop):
            scaled[entry] = weights[entry] * (factors[np.uint64(indices[entry])] if len(factors) else 1.0)
            total += scaled[entry]
        scale = 1 / total if total != 0 else 0.0
        for entry in range(start, stop):
            scaled[entry] *= scale
