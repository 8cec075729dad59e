"""Natural-neighbour interpolation."""

from dataclasses import dataclass

from skysmooth.geometry.space import Space
from skysmooth.geometry.triangulation.coordinates import barycentric, sibson
from skysmooth.interpolators.base import Properties, Weigher
from skysmooth.interpolators.delaunay import Triangulated
from skysmooth.interpolators.rows import WeightRows
from skysmooth.interpolators.sources import Sources, salt_of


@dataclass(frozen=True)
class NaturalNeighbor(Triangulated):
    """Weigh each source by the exact area that a position's Voronoi cell would steal from it (Sibson 1981).

    On a Poisson field N_eff is 3.667 in 2-D. In 1-D it is the same as Delaunay.

    Raises:
        InputError: When it is used, if the sources do not span their space, as on one line in a plane.

    Examples:
        >>> square = ss.Catalog([[0, 0], [1, 0], [0, 1], [1, 1]], [0.0, 0.0, 0.0, 8.0])
        >>> ss.make_map(square, ss.NaturalNeighbor(), ss.Points([[0.5, 0.5]])).data.round(2)
        array([2.])
    """

    properties = Properties(normalized=True, exact=True, bounded=True, weakly_local=True, scale_invariant=True)

    def row_cost(self, space: Space) -> int:
        return 400 if space.dim == 3 else 16

    def prepare(self, sources: Sources) -> Weigher:
        index, salt = sources.index, salt_of(sources)
        coordinates = barycentric if sources.space.dim == 1 else sibson
        return lambda targets: WeightRows(*coordinates(index, targets, salt)).normalized()
