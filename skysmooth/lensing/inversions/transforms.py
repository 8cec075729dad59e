"""Kaiser & Squires (1993): from shear to convergence, on an image or on the sphere."""

import numpy as np

from skysmooth.arrays import Array, norms, scramble, spread
from skysmooth.errors import InputError, warn
from skysmooth.geometry.grids.base import Grid
from skysmooth.geometry.grids.healpix import HealpixGrid
from skysmooth.geometry.grids.wcs import WCSGrid
from skysmooth.geometry.harmonics import GridHarmonics
from skysmooth.lensing.inversions.modes import SphericalModes
from skysmooth.lensing.inversions.solution import LinearMap
from skysmooth.parallel import slices

MOST_DISTORTION = 0.1
LEAST_CONCENTRATION = 0.5  # the length of the pixels' mean unit vector, which is this for a hemisphere
HIGHEST_NSIDE = 4096
MOST_EDGE_MODES = 40
REFINEMENTS = 2
BAND_PIXELS = 2**17


class FlatInversion:
    """From flat arrays of γ1 + iγ2 to κ_E + iκ_B by FFT, padded to twice the size so that nothing wraps around."""

    def __init__(self, grid: WCSGrid, observed: Array) -> None:
        from scipy import fft

        self.fft, self.shape, self.observed = fft, grid.shape, observed
        self.padded = tuple(fft.next_fast_len(2 * side) for side in grid.shape)
        pixels = np.flatnonzero(observed)
        sides = norms(grid.steps(grid.pixel_xy(pixels[spread(len(pixels), 2000)])))
        self.width, self.height = np.nanmedian(sides, axis=0)
        self.distortion = float(np.nanmax(np.abs(sides / [self.width, self.height] - 1)))
        positions = grid.positions(pixels[spread(len(pixels), 2000)])
        if grid.space.spherical and norms(positions.mean(axis=0)) < LEAST_CONCENTRATION:
            raise InputError(
                "the field covers more of the sky than a flat image can be inverted on. Give --nside, for HEALPix."
            )
        if self.distortion > MOST_DISTORTION:
            warn(
                "the pixels change size or shape across this image, which a flat inversion ignores. "
                "Use TAN on a small field, or --nside."
            )
        self._bands = slices(self.padded[0], max(BAND_PIXELS // self.padded[1], 1))
        self.phases = np.empty(self.padded, np.complex64)
        for band in self._bands:
            self.phases[band] = self._exact_phases(band)

    def __call__(self, shear: Array) -> Array:
        return self._filtered(np.where(self.observed, shear, 0), back=False)

    def transposed(self, kappa: Array) -> Array:
        return np.where(self.observed, self._filtered(kappa + 0j, back=True), 0)

    def _filtered(self, plane: Array, *, back: bool) -> Array:
        fft, (rows, columns) = self.fft, self.shape
        # Axis by axis and band by band, so that the padded image is never held whole.
        spectrum = fft.fft(plane.reshape(self.shape), self.padded[0], axis=0)
        for band in self._bands:
            waves = fft.fft(spectrum[band], self.padded[1], axis=1)
            phases = self.phases[band] if waves.dtype == np.complex64 else self._exact_phases(band)
            waves *= phases.conj() if back else phases
            spectrum[band] = fft.ifft(waves, axis=1, overwrite_x=True)[:, :columns]
        return fft.ifft(spectrum, axis=0, overwrite_x=True)[:rows].flatten()

    def _exact_phases(self, band: slice) -> Array:
        x, y = self.fft.fftfreq(self.padded[1], self.width), self.fft.fftfreq(self.padded[0], self.height)[band, None]
        return np.square(x - 1j * y) * (1 / np.maximum(x**2 + y**2, 1e-300))


class EdgeCorrection:
    """Removes the error that comes from not knowing the shear outside the field.

    That error is a holomorphic function of x + iy, so its real part, in κ_E, follows from its imaginary part,
    which shows in κ_B. A polynomial is fitted there and taken from both.
    """

    def __init__(self, inversion: FlatInversion, degree: int) -> None:
        rows, columns = np.indices(inversion.shape)
        z = (columns * inversion.width + 1j * rows * inversion.height).ravel()
        pixels = np.flatnonzero(inversion.observed)
        self.fitted = pixels[np.argsort(scramble(pixels))[:50_000]]
        z -= z[pixels].mean()
        self.z = np.where(inversion.observed, z / np.abs(z[pixels]).max(), 0)
        powers = np.vander(self.z[self.fitted], degree + 1)
        self.solver = np.linalg.pinv(np.hstack([powers.imag, powers.real]), 1e-10)

    def __call__(self, kappa: Array) -> Array:
        real, imaginary = np.einsum("cp,p->c", self.solver, kappa.imag[self.fitted]).reshape(2, -1)
        return kappa - np.polyval(real + 1j * imaginary, self.z)

    def transposed(self, kappa: Array) -> Array:
        moments, term = list[complex](), kappa + 0j
        for _ in range(len(self.solver) // 2):
            moments.insert(0, term.sum())
            term *= self.z.conj()
        pulled = kappa + 0j
        pulled[self.fitted] -= 1j * np.einsum("c,cp->p", np.append(np.real(moments), np.imag(moments)), self.solver)
        return pulled


def with_edge_modes(inversion: "FlatInversion | SphericalInversion", degree: int) -> LinearMap:
    assert isinstance(inversion, FlatInversion)
    correct = EdgeCorrection(inversion, degree)
    return LinearMap(
        lambda shear: correct(inversion(shear)), lambda kappa: inversion.transposed(correct.transposed(kappa))
    )


class SphericalInversion:
    """The same by spin-2 harmonics, whose Q and U are −γ1 and +γ2."""

    def __init__(self, grid: HealpixGrid, observed: Array, threads: int = 1) -> None:
        self.observed, self.modes = observed, SphericalModes(grid, threads)
        self.harmonics = self.modes.harmonics
        ell = np.arange(2.0, self.harmonics.lmax + 1)
        self.factors = np.concatenate([[0.0, 0.0], np.sqrt(ell * (ell + 1) / ((ell + 2) * (ell - 1)))])

    def __call__(self, shear: Array) -> Array:
        """Noise maps, which come in single precision, need no refinement."""
        stokes = np.where(self.observed, [-shear.real, shear.imag], 0)
        modes = self.harmonics.analysis(stokes, 2, refinements=0 if shear.dtype == np.complex64 else REFINEMENTS)
        modes *= self.factors.astype(stokes.dtype)[self.harmonics.ell]
        e_mode, b_mode = (self.harmonics.synthesis(row[None])[0] for row in modes)
        return e_mode - 1j * b_mode

    def transposed(self, kappa: Array) -> Array:
        harmonics = self.harmonics
        first = np.vstack([harmonics.analysis(plane[None]) for plane in (kappa.real, -kappa.imag)])
        first *= self.factors.astype(kappa.real.dtype)[harmonics.ell]
        modes = first
        if kappa.dtype != np.complex64:
            sky = GridHarmonics(HealpixGrid(harmonics.grid.nside), threads=harmonics.threads)
            for _ in range(REFINEMENTS):  # their sum is its own transpose
                modes = first + modes - sky.analysis(sky.synthesis(modes, 2), 2)
        q, u = harmonics.synthesis(modes, 2)
        return np.where(self.observed, 1j * u - q, 0)


def check_invertible(grid: Grid, edge_modes: int) -> None:
    if not 0 <= edge_modes <= (MOST_EDGE_MODES if isinstance(grid, WCSGrid) else 0):
        raise InputError(
            f"edge modes are for images, and number 0 to {MOST_EDGE_MODES}; {edge_modes} cannot be used on this grid."
        )
    if not isinstance(grid, WCSGrid | HealpixGrid):
        raise InputError(
            "a mass map needs an image or a HEALPix grid, not a list of points. For points, use the aperture mass."
        )
    if isinstance(grid, HealpixGrid) and grid.nside > HIGHEST_NSIDE:
        raise InputError(
            f"the inversion spans the whole sky, so nside is limited to {HIGHEST_NSIDE}. For a small field use --pixel."
        )
