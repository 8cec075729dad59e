"""The extinction law, as the data show it."""

import numpy as np

from skysmooth.catalog.sample import SAMPLE_SIZE, in_sample
from skysmooth.catalog.stream import Stream
from skysmooth.errors import InputError
from skysmooth.extinction.photometry import Photometry
from skysmooth.statistics.ensemble import Estimate

PATCH_STARS = 16
FEWEST_PATCHES = 8


def sample_of(photometry: Photometry | Stream[Photometry]) -> Photometry:
    """Up to about a million of the stars: the same ones, however the catalogue is cut into parts."""
    kept, count, thinned_at = [], 0, SAMPLE_SIZE
    for part in photometry.parts() if isinstance(photometry, Stream) else [photometry]:
        count += len(part)
        kept += _thinned([part], count)
        if count > 1.5 * thinned_at:
            kept, thinned_at = _thinned(kept, count), count
    first, *others = _thinned(kept, count)
    return first._joined(others) if others else first


def _thinned(parts: list[Photometry], count: int) -> list[Photometry]:
    if count <= SAMPLE_SIZE:
        return parts
    return [part._take(np.flatnonzero(in_sample(part.rows, count))) for part in parts]


def color_excess_ratios(photometry: Photometry) -> dict[str, Estimate]:
    """Each colour's excess over the last one's, such as E(J−H)/E(H−K), to check a law against.

    Neighbouring stars share their dust but neither their intrinsic colours nor their errors. So the covariance
    of one star's colour with its neighbours' is the dust's alone, and no control field is needed. The errors
    are from leaving out parts of the field in turn.

    Args:
        photometry: The stars of a dusty field, from `read_photometry`.

    Returns:
        Each ratio and its error, by a name such as "E(J−H)/E(H−K)".

    Raises:
        InputError: If there are fewer than three bands, or fewer than 128 stars that have them all.

    Examples:
        >>> ratio = ss.color_excess_ratios(ss.read_photometry("data/cloud_stars.fits"))["E(J−H)/E(H−K)"]
        >>> print(f"{ratio.value:.2f} ± {ratio.error:.2f}")
        1.70 ± 0.02
    """
    colors, names = photometry.colors, photometry.color_names
    patches = colors[photometry.patches(np.isfinite(colors.sum(axis=1)), PATCH_STARS)]
    if len(names) < 2 or len(patches) < FEWEST_PATCHES:
        raise InputError(
            f"a colour-excess ratio needs three bands, and {PATCH_STARS * FEWEST_PATCHES} stars that have them all."
        )
    patches = patches - patches.mean(axis=(0, 1))
    reddest_of_others = patches[..., -1:].sum(axis=1, keepdims=True) - patches[..., -1:]
    parts = np.array(
        [part.sum(axis=(0, 1)) for part in np.array_split(patches * reddest_of_others, min(len(patches), 100))]
    )
    whole, without = parts.sum(axis=0), parts.sum(axis=0) - parts
    with np.errstate(all="ignore"):
        ratios, errors = whole / whole[-1], (without / without[:, -1:]).std(axis=0) * (len(parts) - 1) ** 0.5
    return {
        f"E({name})/E({names[-1]})": Estimate(float(ratios[i]), float(errors[i])) for i, name in enumerate(names[:-1])
    }
