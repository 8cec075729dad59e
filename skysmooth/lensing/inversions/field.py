"""The shear as every inversion takes it: smoothed, binned, and known on some pixels only."""

from functools import cached_property

import numpy as np

from skysmooth.arrays import Array, norms, ratio, spread
from skysmooth.errors import InputError
from skysmooth.geometry.grids.healpix import HealpixGrid
from skysmooth.geometry.grids.wcs import WCSGrid
from skysmooth.lensing.inversions.bins import Bins
from skysmooth.lensing.inversions.cutout import Cutout
from skysmooth.lensing.inversions.gaussian_posterior import Posterior
from skysmooth.lensing.inversions.modes import FlatModes, Modes
from skysmooth.lensing.inversions.prior_spectrum import SpectrumFit, estimate_spectrum
from skysmooth.lensing.inversions.solution import LinearMap
from skysmooth.lensing.inversions.spreading import spread_variance
from skysmooth.lensing.inversions.transforms import FlatInversion, SphericalInversion
from skysmooth.lensing.transport import GridAxes, ShearEstimator
from skysmooth.maps.operator import Operator
from skysmooth.maps.skymap import SkyMap
from skysmooth.parallel import in_threads, slices, thread_count

# On pure noise, the mean of `sampling_share` before its cut, plus twice its scatter, is this over √(count + that).
CHANCE_SHARE, NEIGHBORS_WORTH = 1.3, 8


class ShearField:
    """A shear map over the whole field, and what follows from it. Arrays are flat; shears are on the grid's axes.

    Args:
        operator: the shear map's.
        cutout: its grid, within the whole field's.
        sky: the map itself, if it is at hand. Else it is made again.
        is_changed: whether a stage has changed it since the smoothing.
        threads: how many maps may be inverted at once.

    Attributes:
        shear: complex, and zero where nothing was observed.
        variance: of one of its components, from the shape noise.
        total_variance: with that from where the galaxies happen to lie.
        observed: the pixels that are defined and inside the footprint.
        invert: Kaiser-Squires, with no shear elsewhere.
    """

    def __init__(
        self, operator: Operator, cutout: Cutout, sky: SkyMap | None, *, is_changed: bool = False, threads: int = 1
    ) -> None:
        self.operator, self.cutout, self.is_changed, self.threads = operator, cutout, is_changed, threads
        self.weighing, self.grid, self.kernel = operator.weighing, cutout.whole, operator.behind.sky.kernel
        self.seed, self.posteriors = self.weighing.census.seed, list[Posterior]()
        self.axes = GridAxes(self.grid, self.weighing.frame, self.weighing.threads)
        shear, self.variance, self.total_variance, self.n_real = self._planes(sky)
        self.observed = self._observed(np.isfinite(shear))
        self.shear = np.where(self.observed, shear, 0)
        self.invert: FlatInversion | SphericalInversion
        if isinstance(self.grid, WCSGrid):
            self.invert = FlatInversion(self.grid, self.observed)
        else:
            assert isinstance(self.grid, HealpixGrid)
            self.invert = SphericalInversion(self.grid, self.observed, thread_count(self.weighing.threads))
        self.plain = LinearMap(self.invert, self.invert.transposed)

    def mirrored_shear(self) -> Array:
        """What it would be had the catalogue's g2 the other sign."""
        return np.where(self.observed, self.axes(self.axes.back(self.shear).conj()), 0)

    def posterior(self, power: Array, weights: Array) -> Posterior:
        """A solver on these modes. It is kept, to be asked afterwards whether it converged."""
        self.posteriors.append(Posterior(self.modes, power, weights))
        return self.posteriors[-1]

    @property
    def sigma(self) -> float:
        """Of the Gaussian that is as wide as the smoothing, in inner units."""
        return self.weighing.stated_theory.rms / 2**0.5

    @cached_property
    def middle(self) -> int:
        """An observed pixel near the middle of them all."""
        pixels = np.flatnonzero(self.observed)
        pixels = pixels[spread(len(pixels), 5000)]
        positions = self.grid.positions(pixels)
        return int(pixels[np.argmin(np.round(norms(positions - positions.mean(axis=0)), 12))])

    @cached_property
    def modes(self) -> Modes:
        if isinstance(self.invert, FlatInversion):
            return FlatModes(self.grid.shape, self.invert.width, self.invert.height)
        return self.invert.modes

    @cached_property
    def binned(self) -> Bins:
        return Bins(self.weighing, self.grid, self.axes, self.observed)

    @cached_property
    def fit(self) -> SpectrumFit:
        return estimate_spectrum(self.modes, self.binned.shear, self.binned.variances, self.observed)

    @cached_property
    def sampling_share(self) -> Array:
        """T_P over T_σ for κ: the shear's, with both spread as an inversion spreads them.

        Shape noise alone makes the shear's share scatter above zero, so a share counts as far as it stands out from
        that (a non-negative garrote).
        """
        chance = CHANCE_SHARE / np.sqrt(self.n_real + NEIGHBORS_WORTH)
        noise, excess, by_chance = (
            spread_variance(self.modes, np.where(self.observed, np.nan_to_num(own), 0), self.sigma)
            for own in (self.variance, self.total_variance - self.variance, self.variance * chance)
        )
        return ratio(np.maximum(excess - ratio(by_chance**2, excess, np.inf), 0), noise, 0.0)

    def _planes(self, sky: SkyMap | None) -> tuple[Array, Array, Array, Array]:
        if sky is not None and self.cutout.pixels is None:
            shear, variances, errors = (own.reshape(2, -1) for own in (sky.data, sky.t_sigma, sky.total_error))
            return shear[0] + 1j * shear[1], variances[0], (errors**2).mean(axis=0), sky.n_real.ravel()
        layers = self.weighing.runner.layers(self.weighing.job(ShearEstimator(), totals=True), self.grid, "Mapping")[0]
        if "VALUE" not in layers:
            raise InputError("the grid misses the catalogue's footprint. Check its position and frame.")
        shear = self.axes(layers["VALUE"][0] + 1j * layers["VALUE"][1])
        if self.is_changed:
            first, second = self.operator.apply(self.operator.sources.values)
            shear = first + 1j * second
        elif sky is not None:
            shear[self.cutout.pixels] = (sky.data[0] + 1j * sky.data[1]).ravel()
        return shear, layers["TSIGMA"][0], (layers["TOTALERR"] ** 2).mean(axis=0), layers["NREAL"]

    def _observed(self, observed: Array) -> Array:
        """Past the footprint's edge a pixel rests on a galaxy or two, whose noise the inversion would spread."""
        weighing, route = self.weighing, self.grid.route
        locate, footprint = self.grid.locator(weighing.frame), weighing.census.footprint
        pixels = route[route >= 0][observed[route[route >= 0]]]
        parts = [pixels[part] for part in slices(len(pixels), 2**14)]
        admitted = in_threads(lambda part: footprint.admits(locate(part)), parts, weighing.threads)
        for part, inside in zip(parts, admitted, strict=True):
            observed[part] = inside
        if not self.cutout.cropped(observed).any():
            raise InputError("the grid misses the catalogue's footprint. Check its position and frame.")
        if observed.sum() < 2:
            raise InputError("the galaxies cover one pixel, and shear shows only differences in κ. Use smaller pixels.")
        return observed
