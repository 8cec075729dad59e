"""What a catalogue's first rows suggest of all of it."""

import math

import numpy as np

from skysmooth.arrays import Array
from skysmooth.geometry.space import Space

_SAMPLE, _PROBES, _NEIGHBORS = 8000, 400, 4


def density_from_head(positions: Array, space: Space, file_sources: float) -> float:
    """Sources per inner unit of area, around the first rows of a file that has about `file_sources`.

    If the file is sorted by position, its first rows fill a patch at the full density. If it is in no order, they are
    a thin sample of all that it covers. Leaving out half of them tells which: only a thin sample gets thinner.
    """
    sample = positions[:_SAMPLE]
    if len(sample) < 20 * _NEIGHBORS:
        return math.nan
    half = len(sample) // 2
    probes = sample[: half : max(half // _PROBES, 1)]
    thinned, density = (_median_density(probes, sources, space) for sources in (sample[:half], sample))
    return density * file_sources / len(sample) if density > math.sqrt(2) * thinned else density


def _median_density(probes: Array, sources: Array, space: Space) -> float:
    squares = [np.partition(((sources - probe) ** 2).sum(axis=1), _NEIGHBORS)[_NEIGHBORS] for probe in probes]
    volume = space.unit_ball * float(np.median(squares)) ** (space.dim / 2)
    # Among random sources, the ball that reaches the k-th neighbour holds a gamma variate, whose median is k − 1/3.
    return (_NEIGHBORS - 1 / 3) / volume if volume else math.nan
