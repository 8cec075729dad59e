"""Images: on the sky in any projection, or Euclidean with linear axes."""

import math
import threading
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from astropy.wcs import WCS

from skysmooth.arrays import Array, dots, norms
from skysmooth.errors import InputError
from skysmooth.geometry.frames import (
    Frame,
    Transformer,
    as_frame,
    locate_sources,
    writable_frame,
)
from skysmooth.geometry.grids.base import MAX_PIXELS, Grid
from skysmooth.geometry.grids.projection import ALL_SKY, frame_of, linear_wcs, sky_wcs
from skysmooth.geometry.space import SPHERE, Length, Space, east_north, euclidean, lon_lat, unit_vectors

_DISTORTED = ("TPV", "TNX", "ZPX")
_WCSLIB = threading.Lock()  # it works in place on its parameters


class WCSGrid(Grid):
    """The pixels of an image.

    Args:
        wcs: An `astropy.wcs.WCS`. Of one with sky axes, only those are kept; any other is Euclidean.
        shape: The number of pixels along each axis, in numpy's order: (rows, columns).

    Raises:
        InputError: If the shape does not fit the WCS, the frame is unknown, or there are over 2³⁰ pixels.

    Examples:
        >>> from astropy.wcs import WCS
        >>> wcs = WCS({"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN", "CDELT1": -0.05, "CDELT2": 0.05})
        >>> ss.WCSGrid(wcs, (20, 30))
        30 × 20 pixels of 3arcmin (GLON-TAN, GLAT-TAN)
    """

    def __init__(self, wcs: WCS, shape: Sequence[int]) -> None:
        self.wcs = (wcs.celestial if wcs.has_celestial and wcs.naxis > 2 else wcs).deepcopy()
        self.space = SPHERE if wcs.has_celestial else euclidean(wcs.naxis)
        self.frame = frame_of(self.wcs) if wcs.has_celestial else None
        self.shape = tuple(int(side) for side in shape)
        if len(self.shape) != self.space.dim or min(self.shape) < 1:
            raise InputError(f"the shape {self.shape} does not fit a WCS with {self.space.dim} spatial axes.")
        _check_size(self.shape, self.space, self.pixel_size)

    @classmethod
    def covering(
        cls, catalog: Any, pixel: Length, *, projection: str | None = None, frame: str | Frame | None = None,
        margin: Length | None = None,
    ) -> "WCSGrid":  # fmt: skip
        """Lay out the smallest image that holds a catalogue, with north up and east left.

        Args:
            catalog: A catalogue, or bare coordinates.
            pixel: A pixel's side: an angle such as "1arcmin", or a number in Euclidean space.
            projection: A FITS code. By default TAN for a field within 30° of its centre, ZEA within 80°, else AIT.
            frame: The image's frame, such as "galactic". By default it is the catalogue's.
            margin: A border around the sources, like `pixel`. By default there is none.

        Returns:
            The grid.

        Raises:
            InputError: If the projection cannot show the whole catalogue, or the grid would be too large.

        Examples:
            >>> ss.WCSGrid.covering([[0, 0], [4, 2]], 0.5)
            9 × 5 pixels of 0.5 (X, Y)
        """
        space, own_frame, positions = locate_sources(catalog)
        positions = positions[np.isfinite(positions).all(axis=1)]
        size = space.length(pixel, "pixel")
        border = 0.0 if margin is None else space.length(margin, "margin") / size
        if own_frame is None:
            if projection or frame:
                raise InputError("a Euclidean catalogue has no projection or frame. Leave them out.")
            wcs = linear_wcs(positions.min(axis=0), size)
            where = (positions - wcs.wcs.crval) / size
        else:
            grid_frame = writable_frame(own_frame if frame is None else as_frame(frame))
            positions = Transformer(own_frame, grid_frame)(positions)
            wcs = sky_wcs(positions, size, projection, grid_frame)
            where = cls(wcs, (1, 1)).pixel_coordinates(positions)
            if not np.isfinite(where).all():
                raise InputError(f"the projection {projection} cannot show the whole catalogue. Use AIT or ZEA.")
        low, high = where.min(axis=0) - border, where.max(axis=0) + border
        sides = np.floor(high - low + 1e-6) + 1
        _check_size(tuple(sides[::-1]), space, size)
        wcs.wcs.crpix = np.round(wcs.wcs.crpix + (sides - 1) / 2 - (low + high) / 2, 6)
        return cls(wcs, [int(side) for side in sides[::-1]])

    @property
    def pixel_size(self) -> float:
        """The side of a square pixel with the same area at the reference point, in inner units."""
        return float(abs(np.linalg.det(self.wcs.pixel_scale_matrix)) ** (1 / self.space.dim)) / self.space.shown

    def pixel_xy(self, pixels: Array) -> Array:
        """The zero-based (x, y) of pixels that are numbered as in the flattened data."""
        return np.stack(np.unravel_index(pixels, self.shape)[::-1], axis=1).astype(np.float64)

    def positions(self, pixels: Array) -> Array:
        return self.positions_at(self.pixel_xy(pixels))

    def positions_at(self, xy: Array) -> Array:
        """From zero-based pixel coordinates."""
        if self._tangent_plane is not None:
            origin, steps = self._tangent_plane
            # An axis at a time, and so without `norms`: numpy is slow on rows of three.
            rays = [start + xy[:, 0] * along + xy[:, 1] * up for start, along, up in zip(origin, *steps, strict=True)]
            length = np.sqrt(rays[0] ** 2 + rays[1] ** 2 + rays[2] ** 2)
            return np.stack([ray / length for ray in rays], axis=1)
        return self._through_wcslib(xy)

    def pixel_coordinates(self, positions: Array) -> Array:
        """The zero-based (x, y) of positions in the grid's own frame; NaN where the projection has none."""
        if self._tangent_plane is not None:
            depth, x, y = (dots(positions, dual) for dual in np.linalg.inv(np.vstack(self._tangent_plane)).T)
            depth[~(depth > 1e-12)] = np.nan  # on the far side of the sky
            return np.stack([x / depth, y / depth], axis=1)
        world = positions
        if self.space.spherical:
            world = np.empty((len(positions), 2))
            world[:, self.wcs.wcs.lng], world[:, self.wcs.wcs.lat] = lon_lat(positions)
        if not len(world):
            return world
        with _WCSLIB, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            xy = self.wcs.all_world2pix(world, 0, quiet=True)
        if self.space.spherical and (self.wcs.has_distortion or self.wcs.wcs.ctype[0][-3:] in _DISTORTED):
            # Far from the image a distortion's inverse does not converge, and may land anywhere.
            with np.errstate(all="ignore"):
                missed = ~(norms(self._through_wcslib(xy) - positions) < 0.01 * self.pixel_size)
            xy[missed] = np.nan
        return xy

    def pixel_at(self, positions: Array) -> Array:
        nearest = np.floor(self.pixel_coordinates(positions)[:, ::-1] + 0.5)
        on_image = ((nearest >= 0) & (nearest < self.shape)).all(axis=1)
        pixels = np.full(len(positions), -1)
        pixels[on_image] = np.ravel_multi_index(tuple(nearest[on_image].astype(np.int64).T), self.shape)
        return pixels

    def scatter(self, pixels: Array, rng: np.random.Generator) -> Array:
        return self.positions_at(self.pixel_xy(pixels) + rng.uniform(-0.5, 0.5, (len(pixels), self.space.dim)))

    def steps(self, xy: Array) -> Array:
        """How the position moves per pixel along each image axis: (pixels, axes, coordinates)."""
        if not self.space.spherical:
            return np.broadcast_to(self.wcs.pixel_scale_matrix.T, (len(xy), self.space.dim, self.space.dim))
        half = min(0.25, 1e-4 / self.pixel_size)
        return np.stack(
            [(self.positions_at(xy + step) - self.positions_at(xy - step)) / (2 * half) for step in half * np.eye(2)],
            axis=1,
        )

    def areas(self, pixels: Array) -> Array:
        if not self.space.spherical:
            return np.full(len(pixels), self.pixel_size**self.space.dim)
        steps = self.steps(self.pixel_xy(pixels))
        return np.nan_to_num(norms(np.cross(steps[:, 0], steps[:, 1])))

    def local_axes(self, xy: Array, frame: Frame | None) -> Array:
        """As `steps`, with the coordinates (east, north) of another frame on the sky."""
        if self._tangent_plane is not None and Transformer(self.frame, frame).same:
            (origin, steps), centres = self._tangent_plane, self.positions_at(xy)
            normal = np.cross(*steps)
            nearness = dots(centres, normal) / (origin @ normal)  # 1 over the ray's length
            axes = east_north(centres)
            return np.array([[nearness * dots(axis, step) for axis in axes] for step in steps]).transpose(2, 0, 1)
        steps = self.steps(xy)
        if not self.space.spherical:
            return steps
        transform, centres, scale = (
            Transformer(self.frame, frame),
            self.positions_at(xy),
            1e-6 / self.pixel_size,
        )
        moved = transform(centres)
        ahead = [centres + scale * steps[:, axis] for axis in range(2)]
        steps = np.stack([transform(end / norms(end)[:, None]) - moved for end in ahead], axis=1) / scale
        return np.einsum("pac,bpc->pab", steps, np.stack(east_north(moved)))

    @cached_property
    def route(self) -> Array:
        """Z-order within cubes of 4096 pixels, and from cube to cube."""
        dim = self.space.dim
        side = round(4096 ** (1 / dim))
        counts = [-(-length // side) for length in self.shape]
        corners = _z_order(counts) * side
        inner = _z_order([side] * dim)
        pixels = np.zeros((len(corners), len(inner)), np.int64)
        beyond = np.zeros(pixels.shape, bool)
        for axis, length in enumerate(self.shape):
            along = corners[:, axis, None] + inner[:, axis]
            beyond |= along >= length
            pixels = pixels * length + along
        pixels[beyond] = -1
        return pixels.ravel()

    def _through_wcslib(self, xy: Array) -> Array:
        if not len(xy):
            return np.empty((0, 3 if self.space.spherical else self.space.dim))
        with _WCSLIB:
            world = self.wcs.all_pix2world(xy, 0)
            if not self.space.spherical:
                return world
            if self.wcs.wcs.ctype[0][-3:] in ALL_SKY and not self.wcs.has_distortion:
                # Cylindrical projections repeat the sky past ±180°. Only its first copy counts.
                repeated = np.abs(self.wcs.wcs.p2s(xy, 0)["phi"]) > 180 + 1e-9
                if self.shape[-1] * self.pixel_size > 2 * math.pi + 1e-9:
                    world[repeated] = np.nan
        lon, lat = np.radians(world[:, self.wcs.wcs.lng]), np.radians(world[:, self.wcs.wcs.lat])
        return unit_vectors(lon, np.where(np.abs(lat) <= math.pi / 2 + 1e-12, lat, np.nan))

    @cached_property
    def _tangent_plane(self) -> tuple[Array, Array] | None:
        """For an undistorted TAN image, the plane whose rays are the pixels: ten times quicker than wcslib."""
        if not self.space.spherical or not self.wcs.wcs.ctype[0].endswith("-TAN") or self.wcs.has_distortion:
            return None
        far = 0.5 / self.pixel_size
        reference = self.wcs.wcs.crpix - 1
        trials = reference + far * np.array([[0, 0], [1, 0], [0, 1], [-0.3, 0.7]])
        rays = self._through_wcslib(trials)
        on_plane = rays / (rays @ rays[0])[:, None]
        steps = (on_plane[1:3] - rays[0]) / far
        if not np.abs(rays[0] + (trials[3] - reference) @ steps - on_plane[3]).max() < 1e-14:
            return None
        return rays[0] - reference @ steps, steps

    def __repr__(self) -> str:
        sides = " × ".join(str(side) for side in self.shape[::-1])
        axes = ", ".join(name for name in self.wcs.wcs.ctype if name)
        return f"{sides} pixels of {self.space.as_length(self.pixel_size, 3)}" + (f" ({axes})" if axes else "")


def grid_of_header(header: fits.Header) -> WCSGrid:
    """The grid of one plane of our own maps."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        return WCSGrid(WCS(header), [header[f"NAXIS{axis}"] for axis in range(header["NAXIS"], 0, -1)])


def _z_order(sides: Sequence[int]) -> Array:
    """The indices of an array of that shape, along the Z curve."""
    indices = np.indices(sides).reshape(len(sides), -1).T
    keys = np.zeros(len(indices), np.int64)
    for bit in range(max(sides).bit_length()):
        for axis in range(len(sides)):
            keys |= (indices[:, -1 - axis] >> bit & 1) << min(bit * len(sides) + axis, 62)
    return indices[np.argsort(keys, kind="stable")]


def _check_size(shape: Sequence[float], space: Space, size: float) -> None:
    count = math.prod(float(side) for side in shape)
    if count > MAX_PIXELS:
        fits_at = space.as_length(1.06 * size * (count / MAX_PIXELS) ** (1 / space.dim), 2)
        raise InputError(
            f"the grid would have {count:.2g} pixels, and the limit is {MAX_PIXELS:.2g}. "
            f"Pixels of {fits_at} or more would fit."
        )
