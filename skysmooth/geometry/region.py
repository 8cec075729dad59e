"""Regions, for sums over a map and for choosing stars."""

from dataclasses import dataclass
from typing import Any

from skysmooth.arrays import Array
from skysmooth.geometry.frames import Frame, positions_in
from skysmooth.geometry.space import Length, Space


@dataclass(frozen=True, eq=False)
class Circle:
    """The positions within `radius` of `center` (a `SkyCoord`, or plain coordinates); a ring if `inner` is given."""

    center: Any
    radius: Length
    inner: Length | None = None

    def contains(self, positions: Array, space: Space, frame: Frame | None) -> Array:
        distances = space.distance(positions_in(self.center, space, frame), positions)
        inner = 0.0 if self.inner is None else space.length(self.inner, "the inner radius")
        return (distances >= inner) & (distances <= space.length(self.radius, "the radius"))
