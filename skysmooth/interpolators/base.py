"""The contract that every method keeps."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, ClassVar

import astropy.units as u
import numpy as np

from skysmooth.arrays import Array, spread
from skysmooth.errors import InputError
from skysmooth.geometry.space import Space
from skysmooth.interpolators.rows import WeightRows
from skysmooth.interpolators.sources import Sources
from skysmooth.parallel import slices

Weigher = Callable[[Array], WeightRows]
MAX_NEIGHBORS = 10**6
BLOCK_ENTRIES = 2**17


@dataclass(frozen=True, kw_only=True)
class Properties:
    """A method's place in the classification of Lombardi (2002), Sect. 2.

    Attributes:
        linear: the map is Σ w y, with weights that do not depend on the values.
        normalized: a constant stays that constant.
        exact: the map passes through each source's value.
        bounded: the map stays between the lowest and the highest value.
        strongly_local: only sources within a fixed distance count.
        weakly_local: only a finite number of near sources count, at no fixed distance.
        monotonic: a source's weight never rises along a ray that leaves it.
        translation_invariant: moving sources and targets together changes nothing.
        rotation_invariant: nor does turning them.
        scale_invariant: nor does scaling them.

    Examples:
        >>> ss.Delaunay().properties.exact, ss.Gaussian().properties.exact
        (True, False)
    """

    linear: bool = True
    normalized: bool = False
    exact: bool = False
    bounded: bool = False
    strongly_local: bool = False
    weakly_local: bool = False
    monotonic: bool = False
    translation_invariant: bool = True
    rotation_invariant: bool = True
    scale_invariant: bool = False


class Interpolator(ABC):
    """A way to weigh the sources around a target. A subclass needs `prepare` and its `properties`.

    It then gets a kernel, noise, tiles and a FITS file like any other method.

    Examples:
        >>> class Pair(ss.Interpolator):
        ...     properties = ss.Properties(normalized=True, bounded=True, scale_invariant=True)
        ...     def prepare(self, sources):
        ...         def weigh(targets):
        ...             indices, reach = sources.index.k_nearest(targets, 2)
        ...             return ss.WeightRows.dense(indices, np.full(indices.shape, 0.5), reach)
        ...         return weigh
        >>> line = ss.Catalog([0.0, 1.0, 2.0, 4.0], [5.0, 7.0, 6.0, 2.0])
        >>> ss.make_map(line, Pair(), ss.Points([0.4])).data
        array([6.])
    """

    uses_weights: ClassVar[bool] = True  # whether the sources' own weights or errors shape the rows
    always_defined: ClassVar[bool] = False  # whether an empty row is a sum of 0 rather than undefined
    bridges_gaps: ClassVar[bool] = False  # whether a row may link sources across a gap in the footprint
    follows_slopes: ClassVar[bool] = False  # whether a sloping field comes out right wherever the sources lie

    @property
    def properties(self) -> Properties:
        """The method's classification. By default it claims only to be linear, and the same everywhere."""
        return Properties()

    @abstractmethod
    def prepare(self, sources: Sources) -> Weigher:
        """Return a function from a block of target positions to their rows. Threads call it at the same time.

        Args:
            sources: The catalogue, or one tile of it.

        Returns:
            A function of an array of targets, like `sources.positions`, that gives one row of weights for each.
        """

    def fitted(self, sources: Sources, density: Callable[[], float]) -> "Interpolator":
        """The method with its open parameters set from the catalogue. Raise here if it is undefined on it.

        Args:
            sources: The catalogue, or a sample of a million of its sources.
            density: Call it for the sources per steradian or unit volume.

        Returns:
            The method to use. By default, this one.
        """
        return self

    def reach(self, space: Space) -> float | None:
        """The fixed distance beyond which no source counts, if there is one."""
        return None

    def row_cost(self, space: Space) -> int:
        """About how many numbers one row takes, where no reach says so. It sets the size of the blocks."""
        return 16

    def relevant(self, sources: Sources, targets: Array) -> Array:
        """The sources that must be kept for these targets' rows, whatever other sources are added."""
        return weigher(self, sources)(targets).indices

    @property
    def merges_coincident(self) -> bool:
        """Whether sources at one position become one, with their weighted mean. So it is for exact methods."""
        return self.properties.exact

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters that are set, as a user would write them."""
        given: dict[str, Any] = (
            {entry.name: getattr(self, entry.name) for entry in fields(self)} if is_dataclass(self) else {}
        )
        return {name: _written(value) for name, value in given.items() if value is not None}


def weigher(method: Interpolator, sources: Sources) -> Weigher:
    """The method's own weigher; for an exact method, coincident sources are first merged by their weighted mean."""
    if not method.merges_coincident or sources.merged.distinct is None:
        return method.prepare(sources)
    merged = sources.merged
    weigh = method.prepare(sources.merged.distinct)
    return lambda targets: merged.share_out(weigh(targets))


def row_length(method: Interpolator, sources: Sources, targets: Array, trials: int = 32) -> float:
    """About how many numbers these targets' rows take each, from that many of them."""
    reach = method.reach(sources.space)
    if reach is None or not len(targets):
        return method.row_cost(sources.space)
    return 1 + float(sources.index.count_within(targets[spread(len(targets), trials)], reach).mean())


def blocks_for(method: Interpolator, sources: Sources, targets: Array) -> list[slice]:
    """Cut the targets into blocks whose rows stay in the processor's cache."""
    return slices(len(targets), max(int(BLOCK_ENTRIES / row_length(method, sources, targets)), 1))


def require_span(sources: Sources, method: str) -> None:
    """Refuse sources that span fewer dimensions than their space."""
    space = sources.space
    points = (sources.merged.distinct or sources).positions
    if len(points) <= space.dim:
        raise InputError(
            f"{method} needs at least {space.dim + 1} distinct positions, and the catalogue has {len(points)}. "
            "Use the Gaussian or the nearest neighbour."
        )
    for trial in (points[spread(len(points), 1000)], points):
        spans = np.linalg.svd(trial if space.spherical else trial - trial.mean(axis=0), compute_uv=False)
        if spans[-1] > 1e-11 * spans[int(space.spherical)] + 1e-15 * np.abs(trial).max() * len(trial) ** 0.5:
            return
    shape = "great circle" if space.spherical else "plane" if space.dim == 3 else "line"
    raise InputError(
        f"all sources lie on one {shape}, where {method} is undefined. Use the Gaussian, or fewer dimensions."
    )


def require_neighbors(neighbors: int | None, most: int = MAX_NEIGHBORS, least: int = 1) -> None:
    if neighbors is not None and (neighbors != int(neighbors) or not least <= neighbors <= most):
        raise InputError(f"neighbors must be a whole number from {least} to the limit of {most:,}, not {neighbors}.")


def _written(value: Any) -> Any:
    if isinstance(value, u.Quantity):
        return f"{float(value.value)!r}{value.unit}"
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, str | int | float) else getattr(value, "__name__", repr(value))
