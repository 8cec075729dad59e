"""The density of sources around each target."""

from dataclasses import dataclass

import numpy as np

from skysmooth.arrays import Array, norms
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

    def layers(self, index: NeighborIndex, targets: Array, groups: Array) -> dict[str, Array]:
        if self.core is not None:
            densities, radii = self._measure(index, targets)
            close = np.maximum(0.2 * radii, self.core)
            return {"DENSITY": densities, "CLOSE": index.count_within(targets, close) / index.space.ball(close)}
        densities = np.empty(len(targets))
        alone = np.ones(len(targets), bool)
        if self.sharing and len(targets):
            starts = np.flatnonzero(np.diff(groups, prepend=-1))
            sizes = np.diff(starts, append=len(targets))
            centres = np.add.reduceat(targets, starts) / sizes[:, None]
            if index.space.spherical:
                centres /= np.maximum(norms(centres), 1e-300)[:, None]
            shared, radii = self._measure(index, centres)
            spans = np.maximum.reduceat(norms(targets - np.repeat(centres, sizes, axis=0)), starts)
            densities, alone = np.repeat(shared, sizes), np.repeat(spans > self.sharing * radii, sizes)
        densities[alone] = self._measure(index, targets[alone])[0]
        return {"DENSITY": densities.astype(np.float32)}

    def _measure(self, index: NeighborIndex, targets: Array) -> tuple[Array, Array]:
        """Counting in the usual radius is far quicker than ranking neighbours, and mostly finds about enough."""
        radii = np.full(len(targets), np.clip(self.usual, self.least, self.most))
        counts = index.count_within(targets, radii).astype(np.float64)
        odd = np.flatnonzero((counts < 0.6 * self.neighbors) | ((counts > 1.5 * self.neighbors) & (radii > self.least)))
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
