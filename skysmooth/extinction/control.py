"""The control field: intrinsic colours, the slope of the counts, and checks that it is fit for both."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skysmooth.catalog.catalog import Origin
from skysmooth.catalog.stream import Stream
from skysmooth.errors import InputError, warn
from skysmooth.extinction.estimate import IntrinsicColors, color_weights, star_extinctions
from skysmooth.extinction.laws import Law
from skysmooth.extinction.photometry import Photometry
from skysmooth.geometry.frames import locate
from skysmooth.geometry.region import Circle
from skysmooth.maps.regions import placed

SMALL_FIELD = 200
PATCH_STARS = 50
PATCHY = 0.06  # mag of A_K between patches, beyond the noise
REDDEST = {"J−H": 0.9, "H−K": 0.4}  # redder than the mean of any unreddened field


@dataclass(frozen=True, eq=False)
class Control:
    intrinsic: IntrinsicColors
    stars: Photometry | None

    def zero_point_error(self, law: Law) -> float | None:
        """The error that the mean colours give every pixel alike."""
        intrinsic = self.intrinsic
        if intrinsic.count is None:
            return None
        count = len(law.coefficients)
        errors = np.full((1, count), 1e-3) if self.stars is None else np.nanmedian(self.stars.errors, axis=0)[None]
        found = color_weights(np.arange(count), errors, intrinsic, law.coefficients)
        return (
            None
            if found is None
            else float(np.sqrt(found[0][0] @ intrinsic.covariance @ found[0][0] / intrinsic.count))
        )

    def count_slope(self) -> float:
        """α in dN/dm ∝ 10^(αm), in the reddest band: the likeliest over four magnitudes that end above the turnover."""
        from scipy.optimize import brentq

        if self.stars is None:
            raise InputError("NICEST needs the slope of the star counts, and there is no control field. Give --slope.")
        magnitudes = self.stars.magnitudes[:, -1]
        magnitudes = magnitudes[np.isfinite(magnitudes)]
        counts, edges = np.histogram(magnitudes, np.arange(magnitudes.min(), magnitudes.max() + 0.5, 0.25))
        faintest = edges[np.argmax(counts)] - 0.5
        span = min(4.0, faintest - magnitudes.min())
        depths = faintest - magnitudes[(magnitudes > faintest - span) & (magnitudes < faintest)]
        if len(depths) < 30 or not 0.02 * span < depths.mean() < 0.499 * span:
            raise InputError("the control field's counts are too few or too flat to give their slope. Give --slope.")
        rate = brentq(lambda rate: 1 / rate - span / np.expm1(rate * span) - depths.mean(), 1e-4 / span, 60 / span)
        return float(rate / np.log(10))


def resolve_control(
    control: Any, science: Photometry | Stream[Photometry], bands: tuple[str, ...], law: Law
) -> Control:
    if isinstance(control, IntrinsicColors):
        return Control(control, None)
    stars = control.whole() if isinstance(control, Stream) else control
    if isinstance(control, Circle):
        stars = _inside(science, control)
    if not isinstance(stars, Photometry):
        raise InputError("the control is a Photometry from read_photometry, a Circle, or IntrinsicColors. Give one.")
    if stars.bands != bands:
        raise InputError(
            f"the control field has the bands {', '.join(stars.bands)}, not {', '.join(bands)}. Give --bands."
        )
    intrinsic = IntrinsicColors.fitted_to(stars)
    resolved = Control(intrinsic, stars)
    if (intrinsic.count or 0) < SMALL_FIELD:
        warn(
            f"the control field is small: {intrinsic.count} stars with every band, so the whole map's "
            "zero point is uncertain "
            f"by {resolved.zero_point_error(law):.2g} mag. Use a larger one."
        )
    _warn_if_reddened(stars, resolved.intrinsic, law)
    return resolved


def _inside(science: Photometry | Stream[Photometry], region: Circle) -> Photometry:
    kept = []
    for part in science.parts() if isinstance(science, Stream) else [science]:
        space, frame, points = locate(part.coords)
        kept.append(part._take(placed(region, frame).contains(points, space, frame)))
    stars = kept[0]._joined(kept[1:])
    if not len(stars):
        raise InputError("no star lies in the control region. Give its centre in the catalogue's own frame.")
    return replace(stars, origin=Origin())


def _warn_if_reddened(stars: Photometry, intrinsic: IntrinsicColors, law: Law) -> None:
    for name, mean in zip(stars.color_names, intrinsic.mean, strict=True):
        if mean > REDDEST.get(name, np.inf):
            warn(
                f"the control field looks reddened: its mean {name} is {mean:.2f}. "
                "The map is relative to it; use a clearer one."
            )
            return
    estimates, errors = star_extinctions(stars, intrinsic, law.coefficients)
    patches = stars.patches(np.isfinite(estimates), PATCH_STARS)
    if len(patches) < 4:
        return
    weights = errors[patches] ** -2.0
    means = (weights * estimates[patches]).sum(axis=1) / weights.sum(axis=1)
    # The noise is taken from the scatter inside the patches, since dust inflates the stated errors too.
    noise = np.mean((weights * (estimates[patches] - means[:, None]) ** 2).sum(axis=1) / weights.sum(axis=1)) / (
        PATCH_STARS - 1
    )
    excess, per_ak = means.var(ddof=1) - noise, (law.av_ratio or 1 / 0.112) * 0.112
    if excess > max((PATCHY / per_ak) ** 2, 6 * noise * (2 / len(patches)) ** 0.5):
        warn(
            f"the control field looks reddened: its extinction varies by {excess**0.5:.2g} mag from "
            "place to place. Use a clearer one."
        )
