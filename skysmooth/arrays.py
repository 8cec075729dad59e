"""Small array helpers that every layer uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Sparse: TypeAlias = Any  # a scipy.sparse.csr_array; scipy is imported late, and has no types


def plain(values: Any, dtype: type = np.float64) -> Array:
    """A native, contiguous, writable array: the one kind that the compiled loops are built for."""
    array: Array = np.asarray(values, dtype, order="C")
    return array if array.flags.writeable else array.copy()


def padded(points: Array) -> Array:
    """Positions with three columns, so that one compiled loop serves every space."""
    if points.shape[1] == 3:
        return plain(points)
    wide = np.zeros((len(points), 3))
    for axis, column in enumerate(points.T):  # numpy is slow over a short last axis
        wide[:, axis] = column
    return wide


def take_rows(array: Array, chosen: Any) -> Array:
    """`array[chosen]`, which is several times slower for indices into short rows."""
    is_indices = isinstance(chosen, np.ndarray) and chosen.dtype.kind == "i"
    return array.take(chosen, axis=0) if is_indices else array[chosen]


def norms(vectors: Array) -> Array:
    return np.sqrt(dots(vectors, vectors))


def dots(left: Array, right: Array) -> Array:
    return np.einsum("...i,...i->...", left, right)


def scramble(keys: Array, seed: int = 0) -> Array:
    """A uniform number in [0, 1) for each integer key, whatever other keys come with it (SplitMix64)."""
    bits = keys.astype(np.uint64) + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return (bits >> np.uint64(11)) * 2.0**-53


def even_points(count: int, dim: int) -> Array:
    """Points that fill the unit cube more evenly than random ones (a Kronecker sequence)."""
    root = {1: 1.618033988749895, 2: 1.324717957244746, 3: 1.2207440846057596}[dim]
    return (0.5 + np.arange(count)[:, None] * root ** -np.arange(1.0, dim + 1)) % 1.0


def spread(count: int, most: int) -> Array:
    """At most `most` indices, evenly spread over range(count)."""
    return np.linspace(0, count - 1, min(count, most)).astype(np.int64)


def ratio(top: Any, bottom: Any, otherwise: float = np.nan) -> Array:
    """top / bottom, and `otherwise` where bottom is zero."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise)
    return np.divide(top, bottom, out=out, where=np.asarray(bottom) != 0)
