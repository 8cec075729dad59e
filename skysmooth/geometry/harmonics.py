"""The spherical harmonic transform, of spin 0 and 2, at HEALPix pixels or at scattered points, by ducc0.

Conventions are healpy's. Coefficients ("modes") have m ≥ 0 and are stored m by m. A spin-0 field is one plane and one
row of modes; a spin-2 field is the planes Q, U and the rows E, B. Shear has Q = −γ1 and U = +γ2.
Single precision stays single.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from skysmooth.arrays import Array
from skysmooth.geometry import healpix_cells
from skysmooth.geometry.grids.healpix import HealpixGrid
from skysmooth.parallel import threads_here

BEST_SINGLE_ACCURACY = 3e-6


class Harmonics(ABC):
    """Waves up to `lmax`, and their values at some places.

    `adjoint` is the exact transpose of `synthesis` under the product Σ counts × Re(a b*) of modes.
    """

    def __init__(self, lmax: int, threads: int) -> None:
        from ducc0 import sht

        self._sht, self.lmax, self.threads = sht, lmax, threads

    @cached_property
    def m(self) -> Array:
        orders = np.arange(self.lmax + 1, dtype=np.int32)
        return np.repeat(orders, self.lmax + 1 - orders)

    @cached_property
    def ell(self) -> Array:
        return np.concatenate([np.arange(m, self.lmax + 1, dtype=np.int32) for m in range(self.lmax + 1)])

    @cached_property
    def counts(self) -> Array:
        """How many waves each coefficient stands for: itself, and its twin of negative m."""
        return np.where(self.m > 0, np.float32(2), np.float32(1))

    @abstractmethod
    def synthesis(self, modes: Array, spin: int = 0) -> Array:
        """Σ a Y, as (planes, places), from (rows, coefficients). At spin 2, a single row is E with no B."""

    @abstractmethod
    def adjoint(self, planes: Array, spin: int = 0, *, e_only: bool = False) -> Array:
        """Σ f Y*, as (rows, coefficients), from (planes, places). No area is multiplied in."""

    def white(self, rng: np.random.Generator) -> Array:
        """One row of random coefficients of unit variance, in single precision."""
        real, imaginary = rng.standard_normal((2, len(self.m)), np.float32)
        return np.where(self.m > 0, (real + 1j * imaginary) * 0.5**0.5, real)

    def power(self, left: Array, right: Array) -> Array:
        """The mean over m of Re(left right*), for each ℓ."""
        products = self.counts * (left.real * right.real + left.imag * right.imag)
        return np.bincount(self.ell, products) / (2 * np.arange(self.lmax + 1) + 1)


class GridHarmonics(Harmonics):
    """At the pixels of a HEALPix grid, by default to ℓ = 3 nside − 1. Only rings that hold pixels are transformed."""

    def __init__(self, grid: HealpixGrid, lmax: int | None = None, *, threads: int = 1) -> None:
        from ducc0.healpix import Healpix_Base

        super().__init__(3 * grid.nside - 1 if lmax is None else lmax, threads)
        self.grid, self.pixel_area = grid, grid.pixel_size**2
        numbers = grid.numbers(np.arange(grid.size))
        self._numbers = healpix_cells.to_ring(grid.nside, numbers) if grid.nest else numbers
        rings = Healpix_Base(grid.nside, "RING").sht_info()
        first, last = np.searchsorted(rings["ringstart"], [self._numbers.min(), self._numbers.max()], "right") - 1
        rings = {name: column[first : last + 1] for name, column in rings.items()}
        start = rings["ringstart"][0]
        self._rings = rings | {"ringstart": rings["ringstart"] - start, "lmax": self.lmax}
        self._start, self._length = int(start), int(rings["nphi"].sum())
        self._numbers = self._numbers - self._start

    @property
    def _ring_options(self) -> dict[str, Any]:
        return self._rings | {"nthreads": threads_here(self.threads)}

    def synthesis(self, modes: Array, spin: int = 0) -> Array:
        mode = _mode(spin, len(modes) == 1)
        return self._sht.synthesis(alm=modes, spin=spin, mode=mode, **self._ring_options)[:, self._numbers]

    def adjoint(self, planes: Array, spin: int = 0, *, e_only: bool = False) -> Array:
        rings = np.zeros((len(planes), self._length), planes.dtype)
        rings[:, self._numbers] = planes
        return self._sht.adjoint_synthesis(map=rings, spin=spin, mode=_mode(spin, e_only), **self._ring_options)

    def analysis(self, planes: Array, spin: int = 0, *, refinements: int = 0) -> Array:
        """The modes of a field that is zero off the grid.

        HEALPix's quadrature is poor near the poles. Each refinement adds the modes of what is left unexplained,
        and costs two transforms of the whole sky.
        """
        modes = self.adjoint(planes * self.pixel_area, spin)
        if refinements:
            sky = GridHarmonics(HealpixGrid(self.grid.nside), self.lmax, threads=self.threads)
            whole = np.zeros((len(planes), sky.grid.size), planes.dtype)
            whole[:, self._numbers + self._start] = planes
            for _ in range(refinements):
                modes += sky.analysis(whole - sky.synthesis(modes, spin), spin)
        return modes


class PointHarmonics(Harmonics):
    """At any unit vectors, to a relative `accuracy`. Q and U refer to the meridian through each point."""

    def __init__(self, positions: Array, lmax: int, *, threads: int = 1, accuracy: float = 1e-8) -> None:
        super().__init__(lmax, threads)
        x, y, z = positions.T
        self._angles, self.accuracy = np.empty((len(positions), 2)), accuracy
        self._angles[:, 0] = np.arctan2(np.sqrt(x * x + y * y), z)
        self._angles[:, 1] = np.arctan2(-y, -x) + math.pi

    def up_to(self, lmax: int, threads: int) -> "PointHarmonics":
        """At the same points, whose angles take a third as long as a transform."""
        other = PointHarmonics(np.empty((0, 3)), lmax, threads=threads, accuracy=self.accuracy)
        other._angles = self._angles
        return other

    def synthesis(self, modes: Array, spin: int = 0) -> Array:
        return self._sht.synthesis_general(alm=modes, **self._options(spin, len(modes) == 1, modes.real.dtype))

    def adjoint(self, planes: Array, spin: int = 0, *, e_only: bool = False) -> Array:
        return self._sht.adjoint_synthesis_general(map=planes, **self._options(spin, e_only, planes.dtype))

    def _options(self, spin: int, e_only: bool, precision: np.dtype) -> dict[str, object]:
        return {
            "spin": spin,
            "mode": _mode(spin, e_only),
            "lmax": self.lmax,
            "loc": self._angles,
            "epsilon": max(self.accuracy, BEST_SINGLE_ACCURACY) if precision == np.float32 else self.accuracy,
            "nthreads": self.threads,
        }


def _mode(spin: int, e_only: bool) -> str:
    return "GRAD_ONLY" if spin and e_only else "STANDARD"
