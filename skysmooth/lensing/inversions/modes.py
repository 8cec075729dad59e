"""The convergence as a sum of waves, and the shear that each wave causes: on an image, or on the sphere.

Coefficients are scaled so that pixels of unit white noise give coefficients of unit variance. Each `from_` method
is the exact transpose of its twin, which conjugate gradients rely on. All keep the precision that they are given.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from skysmooth.arrays import Array
from skysmooth.geometry.grids.healpix import HealpixGrid
from skysmooth.geometry.harmonics import GridHarmonics


class Modes(ABC):
    """Half of the waves of a real field; the rest are their conjugates.

    Attributes:
        ell: each coefficient's multipole, or 2π over its wavelength in the plane.
        counts: how many waves it stands for: 1 or 2, and 0 if shear says nothing of it.
        pixel_area: in steradians on the sky.
        domain: how many pixels the waves span: the padded image, or the whole sky.
    """

    ell: Array
    counts: Array
    pixel_area: float
    domain: int

    @abstractmethod
    def kappa(self, modes: Array) -> Array: ...

    @abstractmethod
    def shear(self, modes: Array) -> Array: ...

    @abstractmethod
    def from_kappa(self, kappa: Array) -> Array: ...

    @abstractmethod
    def from_shear(self, shear: Array) -> Array: ...

    @abstractmethod
    def white(self, rng: np.random.Generator) -> Array:
        """Random coefficients of unit variance, in single precision."""

    def point(self, pixel: int, size: int) -> Array:
        """The coefficients of a map of `size` pixels that is 1 in that one, in single precision."""
        return self.from_kappa((np.arange(size) == pixel).astype(np.float32))

    def convolved(self, planes: Array, transfer: Callable[[Array], Array], highest: float = np.inf) -> Array:
        """Real planes with each wave multiplied by a function of its ℓ, which may be taken as zero beyond `highest`."""
        return self.kappa(transfer(self.ell).astype(planes.dtype, copy=False) * self.from_kappa(planes))

    def dot(self, left: Array, right: Array) -> float:
        return float((self.counts * (left * right.conj()).real).sum())


class FlatModes(Modes):
    """Fourier modes of an image, padded by half its size so that mass can lie outside it."""

    def __init__(self, shape: tuple[int, ...], width: float, height: float) -> None:
        from scipy import fft

        self.fft, self.shape = fft, shape
        self.padded = tuple(fft.next_fast_len(side + (side + 1) // 2, real=True) for side in shape)
        self.pixel_area, self.domain = width * height, self.padded[0] * self.padded[1]
        along, up = fft.rfftfreq(self.padded[1]), fft.fftfreq(self.padded[0])[:, None]
        k = along / width + 1j * up / height
        self.ell = 2 * np.pi * np.abs(k)
        # A wave two pixels long has no direction, and so no definite shear.
        usable = (self.ell > 0) & (along < 0.4999999) & (np.abs(up) < 0.4999999)
        self.counts = (usable * np.where(along > 0, 2, 1)).astype(np.float32)
        turn = usable * np.exp(2j * np.angle(k))
        self.patterns = np.array([turn.real, turn.imag])  # what each wave of κ gives γ1 and γ2
        self._patterns = {np.dtype(kind): self.patterns.astype(kind, copy=False) for kind in (np.float32, np.float64)}

    def kappa(self, modes: Array) -> Array:
        # Axis by axis, to skip the padding's rows.
        rows = self.fft.ifft(modes, axis=-2, norm="ortho")[..., : self.shape[0], :]
        return self.fft.irfft(rows, self.padded[1], norm="ortho")[..., : self.shape[1]].reshape(*modes.shape[:-2], -1)

    def shear(self, modes: Array) -> Array:
        first, second = self.kappa(self._patterns[modes.real.dtype] * modes)
        return first + 1j * second

    def from_kappa(self, kappa: Array) -> Array:
        rows = self.fft.rfft(kappa.reshape(*kappa.shape[:-1], *self.shape), self.padded[1], norm="ortho")
        return self.fft.fft(rows, self.padded[0], axis=-2, norm="ortho")

    def from_shear(self, shear: Array) -> Array:
        both = self.from_kappa(np.array([shear.real, shear.imag]))
        both *= self._patterns[shear.real.dtype]
        return both[0] + both[1]

    def white(self, rng: np.random.Generator) -> Array:
        return self.fft.rfft2(rng.standard_normal(self.padded, np.float32), norm="ortho")


class SphericalModes(Modes):
    """Spherical harmonics up to ℓ = 3 nside − 1."""

    def __init__(self, grid: HealpixGrid, threads: int = 1) -> None:
        self.harmonics = GridHarmonics(grid, threads=threads)
        self.pixel_area, self.domain = grid.pixel_size**2, 12 * grid.nside**2
        self.ell = self.harmonics.ell.astype(np.float64)
        self.counts = (self.ell > 1) * self.harmonics.counts
        self._side = grid.pixel_size
        self._to_shear = np.sqrt(np.maximum(1 - 2 / np.maximum(self.ell * (self.ell + 1), 1), 0))

    def kappa(self, modes: Array) -> Array:
        return self.harmonics.synthesis(modes[None])[0] * self._side

    def shear(self, modes: Array) -> Array:
        q, u = self.harmonics.synthesis((modes * self._to_shear.astype(modes.real.dtype))[None], 2) * self._side
        return 1j * u - q

    def from_kappa(self, kappa: Array) -> Array:
        return self.harmonics.adjoint(kappa[None] * self._side)[0]

    def from_shear(self, shear: Array) -> Array:
        modes = self.harmonics.adjoint(np.array([-shear.real, shear.imag]) * self._side, 2, e_only=True)[0]
        return modes * self._to_shear.astype(shear.real.dtype)

    def white(self, rng: np.random.Generator) -> Array:
        return self.harmonics.white(rng)

    def convolved(self, planes: Array, transfer: Callable[[Array], Array], highest: float = np.inf) -> Array:
        harmonics = self.harmonics
        if highest < harmonics.lmax:
            harmonics = GridHarmonics(harmonics.grid, int(highest), threads=harmonics.threads)
        factors = (transfer(np.arange(harmonics.lmax + 1.0)) * self.pixel_area).astype(planes.dtype)[harmonics.ell]
        rows = planes.reshape(-1, 1, planes.shape[-1])
        return np.reshape([harmonics.synthesis(factors * harmonics.adjoint(row)) for row in rows], planes.shape)
