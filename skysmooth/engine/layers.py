"""The names and units of the layers that every map has."""

import numpy as np

from skysmooth.arrays import Array
from skysmooth.geometry.space import FWHM_PER_SIGMA, Space


def resolution_scale(space: Space) -> float:
    """From √⟨r²⟩ in inner units to the FWHM of the Gaussian that has it."""
    return FWHM_PER_SIGMA * space.shown / space.dim**0.5


def as_layers(sums: Array, counts: Array) -> dict[str, Array]:
    return {
        "VALUE": sums[0],
        "TSIGMA": sums[1],
        "NREAL": counts[0],
        "NSRC": counts[1].astype(np.int32),
        "RESOL": counts[2],
    }
