"""The sources as an interpolator sees them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skysmooth.arrays import Array, plain, scramble
from skysmooth.geometry.search.neighbors import NeighborIndex
from skysmooth.geometry.space import Space
from skysmooth.interpolators.rows import WeightRows
from skysmooth.parallel import slices


@dataclass(frozen=True, eq=False)
class Sources:
    """A catalogue, or one tile of it, as plain arrays.

    Attributes:
        space: gives distances and offsets, and turns a user's lengths into inner ones.
        positions: (n, dim), or unit vectors on the sphere.
        values: (n, columns).
        variances: likewise.
        weights: each source's own weight, with a mean of 1 over the catalogue.
        rows: each source's row in the input.
        has_errors: whether the variances were given rather than estimated.

    Examples:
        >>> class Loud(ss.Nearest):
        ...     def fitted(self, sources, density):
        ...         print(sources.positions.shape, sources.values[:, 0])
        ...         return self
        >>> _ = ss.weights(ss.Catalog([0.0, 1.0], [5.0, 7.0]), Loud(), ss.Points([0.4]))
        (2, 1) [5. 7.]
    """

    space: Space
    positions: Array
    values: Array
    variances: Array
    weights: Array
    rows: Array
    has_errors: bool = False
    _built: dict[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def at(cls, positions: Array, space: Space) -> "Sources":
        """Sources with equal weights and unit variances."""
        ones = np.ones(len(positions))
        return cls(space, positions, ones[:, None], ones[:, None], ones, np.arange(len(positions)))

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def index(self) -> NeighborIndex:
        """The neighbour search, built once."""
        return build_index(self, threads=1)

    @property
    def merged(self) -> "Merged":
        """The sources with those at one position made one."""
        if "merged" not in self._built:
            self._built["merged"] = Merged(self)
        return self._built["merged"]

    def changed(self, **arrays: Any) -> "Sources":
        """Other values, variances or weights at the same positions."""
        return replace(self, **arrays, _built={"index": self.index})


def build_index(sources: Sources, threads: int | None, *, any_order: bool = False) -> NeighborIndex:
    if "index" not in sources._built:
        sources._built["index"] = NeighborIndex(sources.positions, sources.space, threads, any_order=any_order)
    return sources._built["index"]


def in_tree_order(sources: Sources) -> Array:
    """A row for each place in the tree: the weight, and each column's value and variance. Neighbours are close here."""
    own = vars(sources)  # not in `_built`, which copies with other values may share
    if "_in_tree_order" not in own:
        order, rows = sources.index.order, np.empty((len(sources), 1 + 2 * sources.values.shape[1]))
        weights, values, variances = map(plain, (sources.weights, sources.values, sources.variances))
        for part in slices(len(order), 2**14):  # which stays in the processor's cache
            rows[part, 0], rows[part, 1::2] = weights.take(order[part]), values.take(order[part], axis=0)
            rows[part, 2::2] = variances.take(order[part], axis=0)  # one column may serve all the values
        own["_in_tree_order"] = rows
    return own["_in_tree_order"]


def salt_of(sources: Sources) -> Array:
    """A fixed random number for each source, which settles a triangulation's ties alike in every tile."""
    if "salt" not in sources._built:
        sources._built["salt"] = scramble(sources.rows)
    return sources._built["salt"]


class Merged:
    """Coincident sources as one, with their weighted mean; and the way back to the originals."""

    def __init__(self, sources: Sources) -> None:
        first = sources.index.first_at_position
        leaders = first == np.arange(len(sources))
        self.distinct: Sources | None = None  # stays None if no two coincide
        if leaders.all():
            return
        group = (np.cumsum(leaders) - 1)[first]
        total = np.bincount(group, sources.weights)
        self.shares = sources.weights / total[group]
        self.members = np.argsort(group, kind="stable")
        self.starts = np.concatenate([[0], np.cumsum(np.bincount(group))])
        values, variances = (
            np.stack([np.bincount(group, self.shares**power * column) for column in columns.T], axis=1)
            for power, columns in ((1, sources.values), (2, sources.variances))
        )
        self.distinct = Sources(
            sources.space,
            sources.positions[leaders],
            values,
            variances,
            total,
            sources.rows[leaders],
            sources.has_errors,
        )

    def share_out(self, rows: WeightRows) -> WeightRows:
        """Rows over the distinct sources, as rows over the originals."""
        if self.distinct is None:
            return rows
        sizes = np.diff(self.starts)[rows.indices]
        ends = np.concatenate([[0], np.cumsum(sizes)])
        members = self.members[np.repeat(self.starts[rows.indices] - ends[:-1], sizes) + np.arange(ends[-1])]
        weights = np.repeat(rows.weights, sizes) * self.shares[members]
        return WeightRows(ends[rows.starts], members, weights, rows.reach, layers=rows.layers)
