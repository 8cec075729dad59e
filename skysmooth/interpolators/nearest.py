"""The nearest neighbour."""

from dataclasses import dataclass, replace

from skysmooth.arrays import Array
from skysmooth.interpolators.base import Interpolator, Properties, Weigher
from skysmooth.interpolators.rows import WeightRows
from skysmooth.interpolators.sources import Sources


@dataclass(frozen=True)
class Nearest(Interpolator):
    """Give each position the value of the closest source; of two as close, the earlier row's.

    On a Poisson field K(r) = exp(−ρ k_n rⁿ) and N_eff = 2 (Lombardi 2002, eq. 59).

    Examples:
        >>> line = ss.Catalog([0.0, 1.0, 2.0, 4.0], [5.0, 7.0, 6.0, 2.0])
        >>> ss.make_map(line, ss.Nearest(), ss.Points([0.4, 3.5])).data.round(2)
        array([5., 2.])
    """

    properties = Properties(
        normalized=True, exact=True, bounded=True, weakly_local=True, monotonic=True, scale_invariant=True
    )
    uses_weights = False

    def prepare(self, sources: Sources) -> Weigher:
        index = sources.index

        def weigh(targets: Array) -> WeightRows:
            indices, distances = index.nearest(targets)
            return replace(WeightRows.one_each(indices), squares=distances**2)

        return weigh
