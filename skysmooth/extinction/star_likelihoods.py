"""What each star's colours say of its extinction, if its own colours come from a Gaussian mixture (Lombardi 2018)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skysmooth.arrays import Array
from skysmooth.extinction.deconvolution import UNMEASURED, NoisyColors, compare

LAW_TOLERANCE = 0.02  # radians by which a cloud's reddening may miss the law's: 0.08 in E(J−H)/E(H−K)
RAREST = 1e-4  # a star fits no component if less than this share of the control's would fit as badly


@dataclass(frozen=True, eq=False)
class StarLikelihoods:
    """Each star's likelihood of its extinction, as a sum of Gaussians: `shares`, `centres` and `variances` are
    (components, stars), and a star's shares sum to 1.

    Attributes:
        means: the mean of each star's likelihood.
        errors: its standard deviation.
        log_evidence: the logarithm of the density of the star's colours, integrated over all extinctions.
        fits: whether some extinction gives the star colours that the mixture allows.
    """

    shares: Array
    centres: Array
    variances: Array
    means: Array
    errors: Array
    log_evidence: Array
    fits: Array

    def shifted(self, shifts: Array) -> "StarLikelihoods":
        return replace(self, centres=self.centres + shifts, means=self.means + shifts)

    @staticmethod
    def gathered(blocks: Iterable["StarLikelihoods"], names: Sequence[str]) -> dict[str, Array]:
        parts = [[getattr(block, name) for name in names] for block in blocks]
        return {name: np.concatenate(own, axis=-1) for name, own in zip(names, zip(*parts, strict=True), strict=True)}


@dataclass(frozen=True, eq=False)
class ComponentFits:
    """For each component and star: the best extinction, its variance, the χ² that remains, and the evidence."""

    centres: Array
    variances: Array
    misfits: Array
    evidences: Array
    freedom: Array

    @classmethod
    def of(
        cls, magnitudes: Array, errors: Array, means: Array, covariances: Array, reddening: Array
    ) -> "ComponentFits":
        colors = NoisyColors.of(magnitudes, errors)
        missing = np.isnan(magnitudes) @ np.ones(magnitudes.shape[1])
        # Without this, a slightly wrong law would make misfits of the most reddened stars, and so hide the cores.
        typical = means.mean(axis=0, keepdims=True), covariances.mean(axis=0, keepdims=True)
        rough = _along(reddening, *compare(*typical, colors)[:2])[0][0]
        across = reddening @ reddening * np.eye(len(reddening)) - np.outer(reddening, reddening)
        colors.noise[...] += across[..., None] * (LAW_TOLERANCE * rough) ** 2

        offsets, precisions, determinants = compare(means, covariances, colors)
        centres, variances = _along(reddening, offsets, precisions)
        offsets -= reddening[:, None, None] * centres
        misfits = np.einsum("iks,iks->ks", np.einsum("ijks,jks->iks", precisions, offsets), offsets)
        freedom = len(reddening) - 1 - missing
        scale = UNMEASURED**missing * (2 * np.pi) ** (-freedom / 2)
        evidences = np.exp(-0.5 * np.minimum(misfits, 1000)) * np.sqrt(determinants * variances) * scale
        return cls(centres, variances, misfits, evidences, freedom)

    def weighted(self, weights: Array) -> StarLikelihoods:
        """With the chance (components, stars) that a star is of each component, before its colours are seen."""
        from scipy.special import chdtrc

        shares = weights * self.evidences
        evidence = shares.sum(axis=0)
        fits = np.ones(len(evidence), bool)
        # One likely component that fits well settles it, which spares most stars the slow χ² distribution.
        doubtful = np.flatnonzero(~((self.misfits < 6) & (weights > 0.01)).any(axis=0) & (self.freedom > 0))
        tails = chdtrc(self.freedom[doubtful], np.maximum(self.misfits[:, doubtful], 0))
        fits[doubtful] = (weights[:, doubtful] * tails).sum(axis=0) > RAREST
        shares /= evidence
        means = np.einsum("ks,ks->s", shares, self.centres)
        errors = np.sqrt(np.einsum("ks,ks->s", shares, self.variances + (self.centres - means) ** 2))
        return StarLikelihoods(shares, self.centres, self.variances, means, errors, np.log(evidence), fits)


def _along(reddening: Array, offsets: Array, precisions: Array) -> tuple[Array, Array]:
    """The least-squares distance along the reddening vector, and its variance."""
    leverage = np.einsum("ijks,j->iks", precisions, reddening)
    variances = 1 / np.einsum("iks,i->ks", leverage, reddening)
    return np.einsum("iks,iks->ks", leverage, offsets) * variances, variances
