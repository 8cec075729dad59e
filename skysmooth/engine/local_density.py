"""The density of sources around each target."""

from dataclasses import dataclass

import numpy as np

from skysmooth.arrays import Array, padded
from skysmooth.compiled import compiled
from skysmooth.geometry.search.neighbors import NeighborIndex

NEIGHBORS = 100


@dataclass(frozen=True)
class LocalDensity:
    """Counts over the window or some hundred sources, whichever is wider.

    Attributes:
        neighbors: a hundred, or all of a smaller catalogue.
        usual: the radius that holds that many at the typical spacing.
        least: the window's reach.
        most: the widest radius, which a tile's margin covers.
        sharing: targets closer together than this share of the radius take one measurement.
        core: for probes, the radius of a window's core.
    """

    neighbors: int
    usual: float
    least: float
    most: float
    sharing: float = 0.0
    core: float | None = None

    def layers(
        self, index: NeighborIndex, targets: Array, groups: Array, in_window: Array | None = None
    ) -> dict[str, Array]:
        """`in_window` is how many sources each target has within `least`, if that is known."""
        if self.core is not None:
            densities, radii = self._measure(index, targets)
            close = np.maximum(0.2 * radii, self.core)
            return {"DENSITY": densities, "CLOSE": index.count_within(targets, close) / index.space.ball(close)}
        densities = np.empty(len(targets))
        alone = np.ones(len(targets), bool)
        if self.sharing and len(targets):
            starts = np.flatnonzero(np.diff(groups, prepend=-1, append=-1))
            sizes, centres, spans = np.diff(starts), np.zeros((len(starts) - 1, 3)), np.zeros(len(starts) - 1)
            _centre_groups(padded(targets), starts, index.space.spherical, centres, spans)
            shared, radii = self._measure(index, centres)
            densities, alone = np.repeat(shared, sizes), np.repeat(spans > self.sharing * radii, sizes)
        known = in_window[alone] if in_window is not None and self.usual <= self.least else None
        densities[alone] = self._measure(index, targets.compress(alone, axis=0), known)[0]
        return {"DENSITY": densities.astype(np.float32)}

    def _measure(self, index: NeighborIndex, targets: Array, known: Array | None = None) -> tuple[Array, Array]:
        """Counting in the usual radius is far quicker than ranking neighbours, and mostly finds about enough."""
        radii = np.full(len(targets), np.clip(self.usual, self.least, self.most))
        counts = (index.count_within(targets, radii) if known is None else known).astype(np.float64)
        odd = np.flatnonzero((counts < 0.6 * self.neighbors) | ((counts > 1.5 * self.neighbors) & (radii > self.least)))
        if not len(odd):
            return counts / index.space.ball(radii[:1]), radii
        found = (
            index.kth_distance(targets[odd], self.neighbors)
            if len(index) >= self.neighbors
            else np.full(len(odd), np.inf)
        )
        radii[odd], counts[odd] = (
            np.clip(found, self.least or 1e-9 * self.most, self.most),
            max(self.neighbors - 1, 1),
        )
        clipped = odd[radii[odd] != found]
        counts[clipped] = index.count_within(targets[clipped], radii[clipped])
        return counts / index.space.ball(radii), radii


@compiled
def _centre_groups(targets: Array, starts: Array, spherical: bool, centres: Array, spans: Array) -> None:
    """Each group's mean position, and the chord from there to its farthest target."""
    for group in range(len(spans)):
        start, stop = starts[group], starts[group + 1]
        x = y = z = span2 = 0.0
        for i in range(start, stop):
            x, y, z = x + targets[i, 0], y + targets[i, 1], z + targets[i, 2]
        x, y, z = x / (stop - start), y / (stop - start), z / (stop - start)
        length = max(np.sqrt(x * x + y * y + z * z), 1e-300) if spherical else 1.0
        x, y, z = x / length, y / length, z / length
        for i in range(start, stop):
            span2 = max(span2, (targets[i, 0] - x) ** 2 + (targets[i, 1] - y) ** 2 + (targets[i, 2] - z) ** 2)
        centres[group, 0], centres[group, 1], centres[group, 2], spans[group] = x, y, z, np.sqrt(span2)
