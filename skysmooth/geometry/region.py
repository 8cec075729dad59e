"""Regions, for sums over a map and for choosing stars."""

from dataclasses import dataclass
from typing import Any

from skysmooth.arrays import Array
from skysmooth.geometry.frames import Frame, positions_in
from skysmooth.geometry.space import Length, Space, lon_lat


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

    def words(self, space: Space, frame: Frame | None) -> list[Any]:
        """The centre in that frame, and the radius, as the command line takes them."""
        position = positions_in(self.center, space, frame)[0]
        return [
            *(float(part) for part in (lon_lat(position) if space.spherical else position)),
            str(self.radius),
        ]
