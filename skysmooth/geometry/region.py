"""Regions, for sums over a map and for choosing stars."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from astropy.coordinates import SkyCoord
from numpy.typing import ArrayLike

from skysmooth.arrays import Array
from skysmooth.errors import InputError
from skysmooth.geometry.frames import Frame, positions_in, require_same_space
from skysmooth.geometry.outline import Outline
from skysmooth.geometry.space import SPHERE, Length, Space, euclidean, lon_lat


class Region(Protocol):
    def contains(self, positions: Array, space: Space, frame: Frame | None) -> Array:
        """Which of the inner positions, of that space and frame, lie inside."""


@dataclass(frozen=True, eq=False)
class Circle:
    """The positions within a distance of a centre.

    Args:
        center: A `SkyCoord`, or plain coordinates in Euclidean space.
        radius: An angle, such as "30arcmin"; or a number in Euclidean space.
        inner: A smaller radius, which makes it a ring. By default there is no hole.

    Examples:
        >>> catalog = ss.Catalog([[0, 0], [1, 0], [3, 0]])
        >>> ss.Circle([0, 0], 2, inner=0.5).contains(catalog.positions, catalog.space, catalog.frame)
        array([False,  True, False])
    """

    center: SkyCoord | ArrayLike
    radius: Length
    inner: Length | None = None

    def contains(self, positions: Array, space: Space, frame: Frame | None) -> Array:
        """Tell which positions lie inside.

        Args:
            positions: A catalogue's `positions`: unit vectors on the sky.
            space: The catalogue's `space`.
            frame: The catalogue's `frame`.

        Returns:
            A boolean for each position.

        Raises:
            InputError: If the circle is on the sky and the positions are not, or the other way round.
        """
        distances = space.distance(positions_in(self.center, space, frame), positions)
        inner = 0.0 if self.inner is None else space.length(self.inner, "the inner radius")
        return (distances >= inner) & (distances <= space.length(self.radius, "the radius"))

    def words(self, space: Space, frame: Frame | None) -> list[float | str]:
        """Spell the circle as the command line takes it.

        Args:
            space: The catalogue's `space`.
            frame: The frame to give the centre in.

        Returns:
            The centre's coordinates, in degrees on the sky, and then the radius.
        """
        position = positions_in(self.center, space, frame)[0]
        return [*(float(part) for part in (lon_lat(position) if space.spherical else position)), str(self.radius)]


@dataclass(frozen=True, eq=False)
class _OnSky:
    outline: Outline

    def contains(self, positions: Array, space: Space, frame: Frame | None) -> Array:
        require_same_space(SPHERE, space, "the region")
        return self.outline.contains(positions, frame)


@dataclass(frozen=True, eq=False)
class _InPlane:
    """A pixel region, whose x and y are taken for a Euclidean catalogue's own."""

    region: Any

    def contains(self, positions: Array, space: Space, frame: Frame | None) -> Array:
        from regions import PixCoord

        require_same_space(euclidean(2), space, "a region in pixels")
        return np.asarray(self.region.contains(PixCoord(positions[:, 0], positions[:, 1])))


def is_of_regions(thing: object) -> bool:
    """Whether it is from the `regions` package, or a list of such, without importing that."""
    members = thing if isinstance(thing, list) and thing else [thing]
    return all(any(kind.__module__.startswith("regions.") for kind in type(one).__mro__) for one in members)


def is_region(thing: object) -> bool:
    """Whether `as_region` takes it."""
    return isinstance(thing, Circle | _OnSky | _InPlane) or is_of_regions(thing)


def as_region(thing: Any) -> Region:
    """From a `Circle`, or one region or several of the `regions` package."""
    if not is_region(thing):
        raise InputError(f"a {type(thing).__name__} is not a region. Give a Circle, or one from the regions package.")
    if not is_of_regions(thing):
        return thing
    return _InPlane(thing) if hasattr(thing, "bounding_box") else _OnSky(Outline(thing))
