"""A control field's stars: finding them, the slope of their counts, and checks that they are fit to serve."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.catalog import Origin
from skysmooth.catalog.stream import Stream
from skysmooth.errors import InputError, warn
from skysmooth.extinction.colors.intrinsic import IntrinsicColors, star_extinctions
from skysmooth.extinction.laws import AK_PER_AV, Law
from skysmooth.extinction.photometry import Photometry
from skysmooth.geometry.frames import locate
from skysmooth.geometry.region import Region, as_region
from skysmooth.maps.regions import placed
from skysmooth.parallel import as_they_come, reading_threads

PATCH_STARS, RIPPLE_STARS = 50, 200
PATCHY = 0.06  # mag of A_K between patches, beyond the noise
REDDEST = {"J−H": 0.9, "H−K": 0.4}  # redder than the mean of any unreddened field
BRIGHT_BLUER = 0.2  # mag by which a quarter of the brightest stars may be bluer than that mean


def stars_inside(science: Photometry | Stream[Photometry], regions: Sequence[Region]) -> Photometry:
    def inside_of(part: Photometry) -> Photometry:
        return part._take(np.flatnonzero(region_masks(part, regions).any(axis=0)))

    parts, threads = (science.parts(), reading_threads.get()) if isinstance(science, Stream) else ([science], 1)
    kept = list(as_they_come(inside_of, parts, threads))
    stars = kept[0]._joined(kept[1:])
    for number, inside in enumerate(region_masks(stars, regions), 1):
        if not inside.any():
            which = "the control region" if len(regions) == 1 else f"control region {number}"
            raise InputError(f"no star lies in {which}. Give its centre in the catalogue's own frame.")
    return replace(stars, origin=Origin())


def region_masks(stars: Photometry, regions: Sequence[Region]) -> Array:
    space, frame, points = locate(stars.coords)
    return np.array([as_region(placed(region, frame)).contains(points, space, frame) for region in regions])


def count_slope(stars: Photometry) -> float | None:
    """α in dN/dm ∝ 10^(αm), in the reddest band: the likeliest over four magnitudes that end above the turnover.

    It is None if the counts are too few or too flat.
    """
    magnitudes = stars.magnitudes[:, -1]
    magnitudes = magnitudes[np.isfinite(magnitudes)]
    counts, edges = np.histogram(magnitudes, np.arange(magnitudes.min(), magnitudes.max() + 0.5, 0.25))
    faintest = edges[np.argmax(counts)] - 0.5
    span = min(4.0, faintest - magnitudes.min())
    depths = faintest - magnitudes[(magnitudes > faintest - span) & (magnitudes < faintest)]
    if len(depths) < 30 or not 0.02 * span < depths.mean() < 0.499 * span:
        return None
    low, high = 1e-4 / span, 60 / span
    for _ in range(60):  # by bisection, since importing scipy.optimize would slow every map
        rate = (low + high) / 2
        low, high = (rate, high) if 1 / rate - span / np.expm1(rate * span) > depths.mean() else (low, rate)
    return float(rate / np.log(10))


def warn_if_reddened(stars: Photometry, intrinsic: IntrinsicColors, law: Law) -> None:
    # Galaxies make a deep field red without dust, but not its brightest stars.
    complete = np.isfinite(stars.magnitudes).all(axis=1)
    brightest = np.argsort(stars.magnitudes[complete, -1])[: max(complete.sum() // 10, 20)]
    bright_colors = np.quantile(stars.colors[complete][brightest], 0.25, axis=0)
    for name, mean, bright in zip(stars.color_names, intrinsic.mean, bright_colors, strict=True):
        if min(mean, bright + BRIGHT_BLUER) > REDDEST.get(name, np.inf):
            warn(
                f"the control field looks reddened: its mean {name} is {mean:.2f}. "
                "The map is relative to it; use a clearer one."
            )
            return
    excess, error = _excess_variance(stars, intrinsic, law, PATCH_STARS)
    per_ak = (law.av_ratio or 1 / AK_PER_AV) * AK_PER_AV
    if excess > max((PATCHY / per_ak) ** 2, 6 * error):
        warn(
            f"the control field looks reddened: its extinction varies by {excess**0.5:.2g} mag from "
            "place to place. Use a clearer one."
        )


def ripple_of(stars: Photometry, intrinsic: IntrinsicColors, law: Law) -> float:
    """How much a clear field's own map varies beyond its noise: thin dust, or the survey's calibration. 0 if unsure."""
    excess, error = _excess_variance(stars, intrinsic, law, RIPPLE_STARS)
    return float(np.sqrt(excess)) if excess > 3 * error else 0.0


def _excess_variance(stars: Photometry, intrinsic: IntrinsicColors, law: Law, size: int) -> tuple[float, float]:
    """Of the extinction between patches of so many stars, beyond their noise; and its error if there is none."""
    estimates, errors = star_extinctions(stars, intrinsic, law.coefficients)
    patches = stars.patches(np.isfinite(estimates), size)
    if len(patches) < 4:
        return 0.0, np.inf
    weights = errors[patches] ** -2.0
    means = np.average(estimates[patches], axis=1, weights=weights)
    # The noise is taken from the scatter inside the patches, since dust inflates the stated errors too.
    noise = np.average((estimates[patches] - means[:, None]) ** 2, axis=1, weights=weights).mean() / (size - 1)
    return means.var(ddof=1) - noise, noise * (2 / len(patches)) ** 0.5
