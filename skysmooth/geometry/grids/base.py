"""What a grid is, and the simplest one: a list of points."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from astropy.coordinates import SkyCoord
from numpy.typing import ArrayLike

from skysmooth.arrays import Array, spread
from skysmooth.errors import InputError
from skysmooth.geometry.frames import Coords, Frame, Transformer, as_coords, locate
from skysmooth.geometry.search.neighbors import coherent_order
from skysmooth.geometry.space import Space

MAX_PIXELS = 2**30


class Grid(ABC):
    """A set of target positions. Pixels are numbered as in the flattened data."""

    space: Space
    frame: Frame | None
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @abstractmethod
    def positions(self, pixels: Array) -> Array:
        """Inner positions in the grid's own frame; NaN for a pixel that is off the sky."""

    @property
    @abstractmethod
    def route(self) -> Array:
        """The pixels along a curve that keeps neighbours together, with -1 for padding."""

    def areas(self, pixels: Array) -> Array:
        """In steradians on the sky."""
        raise InputError("a list of points has no area. Make the map on an image or a HEALPix grid.")

    def pixel_at(self, positions: Array) -> Array:
        """The pixel under each position of the grid's own frame, or -1."""
        raise InputError("a list of points has no pixels to look positions up in. Use an image or a HEALPix grid.")

    def scatter(self, pixels: Array, rng: np.random.Generator) -> Array:
        """A random position inside each pixel."""
        return self.positions(pixels)

    def _open_pixel_at(self, positions: Array, is_open: Array) -> Array:
        """As `pixel_at`, among the open pixels of a mask."""
        pixels = self.pixel_at(positions)
        return np.where((pixels >= 0) & is_open[pixels], pixels, -1)

    def _sample(self, is_open: Array, count: int, rng: np.random.Generator) -> tuple[Array, float]:
        """About `count` positions spread evenly over the open pixels of a mask, and those pixels' area."""
        pixels = self.route[self.route >= 0]
        pixels = pixels[is_open[pixels]]
        candidates = pixels[spread(len(pixels), 4 * count)]
        total = np.cumsum(self.areas(candidates))
        chosen = candidates[np.searchsorted(total, (np.arange(count) + rng.random(count)) / count * total[-1])]
        return self.scatter(chosen, rng), float(total[-1]) * len(pixels) / len(candidates)

    def with_default_frame(self, frame: Frame | None) -> "Grid":
        """The grid itself, unless it has left its frame to the catalogue."""
        return self

    def locator(self, frame: Frame | None) -> Callable[[Array], Array]:
        """A function from pixels to their positions in another frame."""
        transform = Transformer(self.frame, frame)
        return lambda pixels: transform(self.positions(pixels))

    @property
    def coords(self) -> Coords:
        """Every pixel's centre, flattened."""
        return as_coords(self.positions(np.arange(self.size)), self.frame)


class Points(Grid):
    """A list of positions to evaluate a map at, in place of pixels.

    Args:
        coords: A `SkyCoord`, or an (n, dim) array in Euclidean space.

    Raises:
        InputError: If there is no position.

    Examples:
        >>> ss.Points([[0.0, 0.0], [1.0, 2.0]])
        2 points
    """

    def __init__(self, coords: SkyCoord | ArrayLike) -> None:
        self.space, self.frame, self._positions = locate(coords)
        self.shape = (len(self._positions),)
        if not self.size:
            raise InputError("the list of points is empty. Give at least one position.")

    @classmethod
    def at(cls, positions: Array, space: Space, frame: Frame | None) -> "Points":
        """From inner positions."""
        points = object.__new__(cls)
        points.space, points.frame, points.shape, points._positions = (
            space,
            frame,
            (len(positions),),
            positions,
        )
        return points

    def positions(self, pixels: Array) -> Array:
        return self._positions[pixels]

    @cached_property
    def route(self) -> Array:
        return coherent_order(self._positions, self.space)

    def __repr__(self) -> str:
        return f"{self.size:,} points"
