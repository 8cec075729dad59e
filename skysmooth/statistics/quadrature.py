"""Moving weights on a Poisson field, by quadrature of eq. 66-67 of Lombardi (2002)."""

from dataclasses import replace
from functools import partial

import numpy as np

from skysmooth.arrays import Array, norms
from skysmooth.geometry.space import Space
from skysmooth.interpolators.fixed import FixedWeights
from skysmooth.interpolators.window import Window
from skysmooth.statistics.theory import PoissonKernel, from_function

LOG_STEP = 0.3  # the trapezoid rule in ln s converges exponentially: this is good to 1e-12


class WindowTheory:
    """Works out Q(s) = ∫(e^(−sw) − 1) once, since it serves every density.

    With unequal source weights u, both Q and K are averaged over u, for which `weights` are typical values.
    """

    def __init__(self, window: Window, space: Space, weights: Array | None = None) -> None:
        self.window, self.space = window, space
        self.radii, self.volumes = window.nodes(space)
        self.levels = window.profile(self.radii**2, space)
        self.weights = np.ones(1) if weights is None or np.ptp(weights) == 0 else weights
        positive = self.levels[self.levels > 0]
        self.support = float(self.volumes[self.levels > 0].sum())
        self.top = float(positive.max())
        lowest, highest = 1e-18 / (self.top * self.weights.max()), 50 / (positive.min() * self.weights.min())
        self.s = np.exp(np.arange(np.log(lowest), np.log(min(highest, 1e290 / self.top)), LOG_STEP))
        self.q = np.mean([np.expm1(-np.outer(self.s * u, self.levels)) @ self.volumes for u in self.weights], axis=0)

    def n_eff(self, densities: Array) -> Array:
        if isinstance(self.window, FixedWeights):
            return densities * (self.levels @ self.volumes) ** 2 / (self.levels**2 @ self.volumes)
        scaled = np.einsum("rs,sd->dr", self._response(self.levels, self.s), np.exp(np.outer(self.q, densities)))
        defined = -np.expm1(-densities * self.support)
        return densities * (scaled @ self.volumes) ** 2 / (defined * (scaled**2 @ self.volumes))

    def kernel(self, density: float) -> PoissonKernel:
        window, space = self.window, self.space
        cut = window.cut(space)
        is_fixed = isinstance(window, FixedWeights)
        defined = 1.0 if is_fixed else -np.expm1(-density * self.support)
        factors = np.exp(density * self.q) / defined
        height = window.height(space) if isinstance(window, FixedWeights) else 0.0

        round_kernel = partial(self._round_kernel, factors, height)
        squared = (height * self.levels) ** 2 if is_fixed else self._response(self.levels, self.s, 2) @ factors
        noise_ratio = density * float(squared @ self.volumes)
        kernel = from_function(round_kernel, cut, space, density, noise_ratio=noise_ratio, p0=float(1 - defined))
        rounding = window.rounding(space)
        return kernel if rounding is None else _averaged_over_direction(kernel, rounding)

    def _round_kernel(self, factors: Array, height: float, r: Array) -> Array:
        cut = self.window.cut(self.space)
        levels = self.window.profile(np.minimum(r, cut).ravel() ** 2, self.space)
        if self.window.properties.exact:
            levels = np.minimum(levels, self.top)
        return (height * levels if height else self._summed(levels, factors)).reshape(r.shape) * (r <= cut)

    def _summed(self, levels: Array, factors: Array) -> Array:
        """`_response(levels, s) @ factors`. Most s are so small that four terms of the exponential's series serve."""
        scale = float(levels.max(initial=self.top))
        small = self.s * scale * self.weights.max() < 1e-4
        powers = np.arange(1, 5)
        moments = (self.weights[:, None] ** powers).mean(axis=0) * (
            factors[small] @ (scale * self.s[small, None]) ** powers
        )
        series = np.polyval([*(moments * [1, -1, 1 / 2, -1 / 6])[::-1], 0.0], levels / scale)
        return LOG_STEP * series + self._response(levels, self.s[~small]) @ factors[~small]

    def _response(self, levels: Array, s: Array, power: int = 1) -> Array:
        """(ws)ⁿ e^(−ws) d ln s, for each level and each s. Summed against e^(ρQ) it gives K, or C1 for n = 2."""
        total = np.zeros((len(levels), len(s)))
        for u in self.weights:
            products = np.minimum(np.outer(levels * u, s), 700.0)
            total += products**power * np.exp(-products)
        return total * (LOG_STEP / len(self.weights))


def _averaged_over_direction(kernel: PoissonKernel, rounding: Array) -> PoissonKernel:
    """An elliptical window's kernel is the round one's, stretched: N_eff, T_σ and the area at half maximum stay."""
    angles = (np.arange(180) + 0.5) * np.pi / 180
    squeezes = norms(np.stack([np.cos(angles), np.sin(angles)], axis=1) @ rounding.T)

    function = partial(_mean_over_squeezes, kernel, squeezes)
    r = kernel.r / squeezes.min()
    rms = kernel.rms * float(np.sqrt((np.linalg.inv(rounding) ** 2).sum() / 2))
    return replace(kernel, r=r, k=function(r), rms=rms, _function=function)


def _mean_over_squeezes(kernel: PoissonKernel, squeezes: Array, r: Array) -> Array:
    return np.interp(r[..., None] * squeezes, kernel.r, kernel.k, right=0.0).mean(axis=-1)
