"""Adaptive smoothing."""

from dataclasses import dataclass

from skysmooth.arrays import Array
from skysmooth.geometry.space import Space
from skysmooth.interpolators.base import Interpolator, Properties, Weigher, require_neighbors
from skysmooth.interpolators.rows import WeightRows
from skysmooth.interpolators.sources import Sources


@dataclass(frozen=True)
class KNearest(Interpolator):
    """The weighted mean of the nearest sources: the noise is even, and the resolution follows the density.

    Args:
        neighbors: How many sources each position uses. The default is 8.

    Raises:
        InputError: If that is not a whole number from 1 up.

    Examples:
        >>> line = ss.Catalog([0.0, 1.0, 2.0, 4.0], [5.0, 7.0, 6.0, 2.0])
        >>> ss.make_map(line, ss.KNearest(2), ss.Points([0.4, 3.5])).data.round(2)
        array([6., 4.])
    """

    neighbors: int = 8
    properties = Properties(normalized=True, bounded=True, weakly_local=True, scale_invariant=True)

    def __post_init__(self) -> None:
        require_neighbors(self.neighbors)

    def row_cost(self, space: Space) -> int:
        return self.neighbors

    def prepare(self, sources: Sources) -> Weigher:
        index = sources.index

        def weigh(targets: Array) -> WeightRows:
            indices, reach = index.k_nearest(targets, self.neighbors)
            return WeightRows.dense(indices, sources.weights[indices], reach).normalized()

        return weigh
