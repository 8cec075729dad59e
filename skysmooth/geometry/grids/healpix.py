"""HEALPix grids, of the whole sky or a part. healpy is slow to import, so it is imported when it is needed."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from skysmooth.arrays import Array
from skysmooth.errors import InputError
from skysmooth.geometry.frames import Frame, Transformer, as_frame, locate
from skysmooth.geometry.grids.base import MAX_PIXELS, Grid
from skysmooth.geometry.space import SPHERE, Length

COORDSYS = {"icrs": "C", "galactic": "G", "barycentricmeanecliptic": "E"}
FULL_SKY_SHARE = 0.25


class HealpixGrid(Grid):
    """HEALPix pixels, in RING order unless `nest`: all of them, or those listed in `pixels`.

    The frame is ICRS, Galactic or ecliptic. Left out, it follows the catalogue.
    """

    def __init__(self, nside: int, *, frame: str | Frame | None = None, nest: bool = False, pixels: Any = None) -> None:
        if int(nside) != nside or not 1 <= nside <= 2**29 or int(nside) & (int(nside) - 1):
            raise InputError(f"nside must be a power of 2, such as 256 or 1024, not {nside}.")
        self.space, self.nside, self.nest = SPHERE, int(nside), nest
        self.frame = None if frame is None else _healpix_frame(as_frame(frame))
        self.pixels: Array | None = None if pixels is None else np.array(pixels, np.int64).ravel()
        total = 12 * self.nside**2
        if self.pixels is not None and not (
            len(self.pixels)
            and self.pixels.min() >= 0
            and self.pixels.max() < total
            and (np.diff(self.pixels) > 0).all()
        ):
            raise InputError(f"pixels must be increasing numbers from 0 to {total - 1}. Pass np.unique(pixels).")
        self.shape = (total if self.pixels is None else len(self.pixels),)
        _check_size(self.size, self.nside)

    @classmethod
    def covering(
        cls, catalog: Any, nside: int, *, frame: str | Frame | None = None, margin: Length | None = None
    ) -> "HealpixGrid":
        """The pixels on and around a catalogue, in RING order; the whole sky if they are over a quarter of it."""
        import healpy as hp

        _, own_frame, positions = locate(getattr(catalog, "coords", catalog))
        if own_frame is None:
            raise InputError("HEALPix needs positions on the sky. Use --pixel for a Euclidean catalogue.")
        grid = cls(nside, frame=own_frame if frame is None else frame, pixels=[0])
        positions = Transformer(own_frame, grid.frame)(positions[np.isfinite(positions).all(axis=1)])
        border = 0.0 if margin is None else SPHERE.length(margin, "margin")
        coarse = grid.nside
        while coarse > 1 and hp.nside2resol(coarse) < 1.5 * border:
            coarse //= 2
        cells = np.unique(hp.vec2pix(coarse, *positions.T, nest=True))
        cells = np.union1d(cells, hp.get_all_neighbours(coarse, cells, nest=True))
        cells = cells[cells >= 0]
        if len(cells) > FULL_SKY_SHARE * 12 * coarse**2:
            return cls(nside, frame=grid.frame)
        children = (grid.nside // coarse) ** 2
        _check_size(len(cells) * children, grid.nside)
        nested = (cells[:, None] * children + np.arange(children)).ravel()
        return cls(nside, frame=grid.frame, pixels=np.sort(hp.nest2ring(grid.nside, nested)))

    def with_default_frame(self, frame: Frame | None) -> "HealpixGrid":
        if self.frame is not None:
            return self
        return HealpixGrid(self.nside, frame=frame, nest=self.nest, pixels=self.pixels)

    @property
    def pixel_size(self) -> float:
        return math.sqrt(math.pi / 3) / self.nside

    def numbers(self, pixels: Array) -> Array:
        """The HEALPix numbers of the grid's pixels."""
        return pixels if self.pixels is None else self.pixels[pixels]

    def positions(self, pixels: Array) -> Array:
        import healpy as hp

        return np.stack(hp.pix2vec(self.nside, self.numbers(pixels), nest=self.nest), axis=1)

    def areas(self, pixels: Array) -> Array:
        return np.full(len(pixels), self.pixel_size**2)

    def pixel_at(self, positions: Array) -> Array:
        import healpy as hp

        return self.places(hp.vec2pix(self.nside, *positions.T, nest=self.nest))

    def places(self, numbers: Array) -> Array:
        """The grid's pixels with those HEALPix numbers, or -1."""
        if self.pixels is None:
            return numbers
        places = np.minimum(np.searchsorted(self.pixels, numbers), self.size - 1)
        return np.where(self.pixels[places] == numbers, places, -1)

    def scatter(self, pixels: Array, rng: np.random.Generator) -> Array:
        import healpy as hp

        children = (2**29 // self.nside) ** 2
        finest = self._nested(pixels) * children + rng.integers(children, size=len(pixels))
        return np.stack(hp.pix2vec(2**29, finest, nest=True), axis=1)

    @cached_property
    def route(self) -> Array:
        import healpy as hp

        pixels = np.arange(self.size)
        if self.nest:
            return pixels
        route = hp.nest2ring(self.nside, pixels) if self.pixels is None else np.argsort(self._nested(pixels))
        return route.astype(np.int32)

    def _nested(self, pixels: Array) -> Array:
        import healpy as hp

        return self.numbers(pixels) if self.nest else hp.ring2nest(self.nside, self.numbers(pixels))

    def __repr__(self) -> str:
        part = "the whole sky" if self.pixels is None else f"{self.size:,} pixels"
        return f"HEALPix nside {self.nside}, {part}"


def _healpix_frame(frame: Frame) -> Frame:
    """HEALPix files know three frames, and no equinox."""
    return type(frame)() if frame.name in COORDSYS else as_frame("icrs")


def _check_size(count: int, nside: int) -> None:
    if count > MAX_PIXELS:
        fits_at = nside // 2 ** math.ceil(math.log(count / MAX_PIXELS, 4))
        raise InputError(
            f"the grid would have {count:.2g} pixels, and the limit is {MAX_PIXELS:.2g}. nside {fits_at} would fit."
        )
