"""NICER (Lombardi & Alves 2001): the best linear estimate of each star's extinction."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skysmooth.arrays import Array, dots
from skysmooth.errors import InputError
from skysmooth.extinction.colors.color_model import FittedColors, StarEstimates, StarLikelihoods
from skysmooth.extinction.photometry import Photometry
from skysmooth.parallel import slices
from skysmooth.records import recordable


@recordable("intrinsic colours")
@dataclass(frozen=True, eq=False)
class IntrinsicColors(FittedColors):
    """The colours of unreddened stars, each band minus the next, in place of a control field.

    Attributes:
        mean: The mean colours, in magnitudes.
        covariance: Their covariance matrix, or just their standard deviations.
        count: How many stars the mean rests on. It sets the error of the map's zero point; by default, unknown.

    Raises:
        InputError: If the covariance does not match the colours, or is not that of any distribution.

    Examples:
        >>> ss.IntrinsicColors([0.48, 0.19], [0.2, 0.1]).covariance
        array([[0.04, 0.  ],
               [0.  , 0.01]])
    """

    mean: Any
    covariance: Any
    count: int | None = None

    def __post_init__(self) -> None:
        mean, spread = (np.atleast_1d(np.asarray(self.mean, float)), np.atleast_1d(np.asarray(self.covariance, float)))
        covariance = np.diag(spread**2) if spread.ndim == 1 else spread
        if (
            covariance.shape != (len(mean),) * 2
            or not np.isfinite(covariance + mean).all()
            or np.linalg.eigvalsh(covariance)[0] < -1e-12
        ):
            raise InputError(
                f"{len(mean)} intrinsic colours need as many standard deviations, or their covariance matrix."
            )
        vars(self).update(mean=mean, covariance=covariance)

    @classmethod
    def fitted_to(cls, control: Photometry) -> Self:
        """The mean and the covariance of the colours of the stars that have every band."""
        colors = control.colors[np.isfinite(control.colors).all(axis=1)]
        if len(colors) < len(control.bands) + 2:
            raise InputError(
                f"the control field has {len(colors)} stars with every band, too few for their colours. "
                "Use a larger one."
            )
        return cls(colors.mean(axis=0), np.atleast_2d(np.cov(colors.T)), len(colors))

    def extinctions(self, stars: Photometry, coefficients: tuple[float, ...], *, whole: bool = False) -> StarEstimates:
        """NICER's estimate for each star. `nicer` gives this as a catalogue."""
        values, errors = star_extinctions(stars, self, coefficients)
        return StarEstimates(values, errors, likelihoods=StarLikelihoods(values, errors) if whole else None)


def star_extinctions(
    stars: Photometry, intrinsic: IntrinsicColors, coefficients: Sequence[float]
) -> tuple[Array, Array]:
    """Each star's extinction and its error, from the colours that it has; NaN if they say nothing."""
    if len(intrinsic.mean) != len(stars.bands) - 1:
        raise InputError(
            f"the bands {', '.join(stars.bands)} make {len(stars.bands) - 1} colours, not {len(intrinsic.mean)}."
        )
    estimates, errors = np.full((2, len(stars)), np.nan)
    measured = np.isfinite(stars.magnitudes)
    patterns = (np.ascontiguousarray(measured.T) << np.arange(measured.shape[1])[:, None]).sum(axis=0)
    for pattern in np.unique(patterns[np.flatnonzero(np.diff(patterns, prepend=-1))]):
        same = np.flatnonzero(patterns == pattern)
        bands = np.flatnonzero(measured[same[0]])
        for chosen in (same[part] for part in slices(len(same), 2**13)):  # which stays in the processor's cache
            magnitudes, own_errors = (own.take(chosen, axis=0)[:, bands] for own in (stars.magnitudes, stars.errors))
            if (found := color_weights(bands, own_errors, intrinsic, coefficients)) is not None:
                weights, spans, errors[chosen] = found
                estimates[chosen] = dots(weights, -np.diff(magnitudes, axis=1) - spans @ intrinsic.mean)
    return estimates, errors


def color_weights(
    bands: Array, errors: Array, intrinsic: IntrinsicColors, coefficients: Sequence[float]
) -> tuple[Array, Array, Array] | None:
    """For stars with these bands: their colours' weights, those colours as sums of the standard ones, and the
    errors.
    """
    reddening = -np.diff(np.asarray(coefficients)[bands])
    if not reddening.any():
        return None
    standard = np.arange(len(intrinsic.mean))
    spans = ((standard >= bands[:-1, None]) & (standard < bands[1:, None])).astype(float)
    differences = -np.diff(np.eye(len(bands)), axis=0)
    of_errors = np.einsum("bs,ijb->ijs", np.square(errors.T, order="C"), differences[:, None] * differences)
    covariances = np.moveaxis(of_errors + (spans @ intrinsic.covariance @ spans.T)[..., None], -1, 0)
    leverage = _solved(covariances, reddening)
    variances = 1 / dots(leverage, reddening)
    return leverage * variances[:, None], spans, np.sqrt(variances)


def _solved(matrices: Array, right: Array) -> Array:
    """Each symmetric matrix's solution for one vector. LAPACK is slow on the two colours that most surveys have."""
    if len(right) != 2:
        return np.linalg.solve(matrices, np.broadcast_to(right[:, None], (*matrices.shape[:2], 1)))[..., 0]
    first, mixed, second = matrices[:, 0, 0], matrices[:, 0, 1], matrices[:, 1, 1]
    solutions = np.array([second * right[0] - mixed * right[1], first * right[1] - mixed * right[0]])
    return (solutions / (first * second - mixed**2)).T
