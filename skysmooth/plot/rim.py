"""The fringe of a map, beyond its last sources, where a pixel rests on the few that the window still reaches."""

import numpy as np
from scipy import ndimage

from skysmooth.arrays import Array

THIN = 1 / 3  # of the count nearby; on the footprint's very edge, a window keeps about a half


def fringe(counts: Array, fwhm: float) -> Array:
    """Which pixels of an image lie within a FWHM of its outside, and have far fewer sources than those further in.

    Args:
        counts: Each pixel's realised count, and 0 where the map is undefined.
        fwhm: The kernel's, in pixels.
    """
    side = 2 * int(np.clip(np.ceil(fwhm), 1, max(counts.shape))) + 1
    is_outer = ndimage.maximum_filter(counts == 0, side, mode="constant", cval=True)
    # The mean along the edge decides, or the sources' own scatter would fray the outline again.
    mean = ndimage.gaussian_filter(counts.astype(np.float32), min(fwhm / 2, side), mode="nearest")
    nearby = ndimage.maximum_filter(mean, side)
    return is_outer & (mean < THIN * nearby) & (counts < 1.5 * THIN * nearby)
