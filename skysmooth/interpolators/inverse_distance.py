"""Inverse-distance weights (Lombardi 2002, eq. 2)."""

from dataclasses import dataclass

import numpy as np

from skysmooth.arrays import Array
from skysmooth.errors import require_positive
from skysmooth.geometry.space import Length, Space
from skysmooth.interpolators.base import Properties, Weigher, require_neighbors
from skysmooth.interpolators.rows import WeightRows
from skysmooth.interpolators.sources import Sources
from skysmooth.interpolators.window import Window

DEFAULT_NEIGHBORS = 16


@dataclass(frozen=True)
class InverseDistance(Window):
    """Weights 1/r^power over the sources within `radius`, the nearest `neighbors`, or those that are both.

    A power no larger than the dimension has no limit on an unbounded field, so the sum is always cut: with
    neither given, at 16 neighbours.

    Args:
        power: The power of the distance. The default is 2.
        radius: The farthest that a source may be: an angle such as "3arcmin" on the sky, else a number.
        neighbors: The most sources that a position uses.

    Raises:
        InputError: If the power is not positive, or `neighbors` is not a whole number from 1 up.

    Examples:
        >>> line = ss.Catalog([0.0, 1.0, 2.0, 4.0], [5.0, 7.0, 6.0, 2.0])
        >>> ss.make_map(line, ss.InverseDistance(neighbors=2), ss.Points([0.25])).data.round(2)
        array([5.2])
    """

    power: float = 2.0
    radius: Length | None = None
    neighbors: int | None = None

    def __post_init__(self) -> None:
        require_positive(self.power, "power")
        require_neighbors(self.neighbors)
        if self.radius is None and self.neighbors is None:
            vars(self)["neighbors"] = DEFAULT_NEIGHBORS

    @property
    def properties(self) -> Properties:
        free = self.radius is None
        return Properties(
            normalized=True,
            exact=True,
            bounded=True,
            strongly_local=not free,
            weakly_local=free,
            scale_invariant=free,
        )

    @property
    def has_scale(self) -> bool:
        return True

    def reach(self, space: Space) -> float | None:
        return None if self.radius is None else self.scale(space)

    def row_cost(self, space: Space) -> int:
        return self.neighbors or DEFAULT_NEIGHBORS

    def profile(self, squares: Array, space: Space) -> Array:
        # Clipped where a source is, in effect, at the target, so that high powers do not overflow.
        return np.maximum(squares / self.scale(space) ** 2, 1e-100 ** (2 / max(self.power, 1))) ** (-self.power / 2)

    def prepare(self, sources: Sources) -> Weigher:
        space, index, radius = sources.space, sources.index, self.reach(sources.space)

        def weigh(targets: Array) -> WeightRows:
            if self.neighbors is None:
                starts, indices, squares = index.within(targets, radius or 0.0)
                rows = WeightRows(starts, indices, squares)
            else:
                indices, reach = index.k_nearest(targets, self.neighbors)
                rows = WeightRows.dense(
                    indices, space.distance(targets[:, None], sources.positions[indices]) ** 2, reach
                )
            squares = np.maximum(rows.weights, 1e-300)
            # Relative to the nearest source, which takes all the weight as the target reaches it.
            weights = (rows.each(rows.reduce(np.minimum, squares, 1.0)) / squares) ** (self.power / 2)
            weights[(rows.weights > (radius or np.inf) ** 2) | (weights < 1e-100)] = 0.0
            return rows.with_weights(weights).normalized(sources.weights)

        return weigh
