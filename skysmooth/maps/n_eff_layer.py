"""N_eff at each pixel, from the density around it."""

import numpy as np

from skysmooth.arrays import Array
from skysmooth.maps.plan import Plan
from skysmooth.parallel import slices
from skysmooth.statistics.poisson import simulated_n_eff

STRETCH = 2**18


def n_eff_layer(plan: Plan, densities: Array | None, values: Array) -> Array:
    """Turn the layer of densities into N_eff, in place; with none, N_eff is the same everywhere.

    It goes a stretch at a time, since the layers may be larger than the memory.
    """
    stretches = slices(len(values), STRETCH)
    if densities is None:
        layer = plan.runner.blank(plan.grid, np.float32)
        for part in stretches:
            layer[part][np.isfinite(values[part])] = plan.stated_theory.n_eff
        return layer
    step = sum(np.count_nonzero(np.isfinite(values[part])) for part in stretches) // 10_000 + 1
    typical, ends, before = [], list[float](), 0
    for part in stretches:
        own, defined = densities[part], np.isfinite(values[part])
        own[~defined] = np.nan
        if (own == 0).any():  # only then is it worth finding the mean density
            np.maximum(own, 1e-6 * plan.census.density, out=own)
        if len(own := own[defined]):
            typical.append(own[-before % step :: step].copy())
            ends, before = [*ends, own.min(), own.max()], before + len(own)
    if not ends:
        return densities
    span = np.concatenate([*typical, [min(ends), max(ends)]]).astype(np.float64)
    if plan.window_theory:
        table = np.geomspace(span[-2], span[-1], 64)
        n_eff = plan.window_theory.n_eff(table)
    else:
        table, n_eff = simulated_n_eff(plan.method, plan.space.flat, span, plan.census.sources, plan.threads)
    for part in stretches:
        densities[part] = np.exp(np.interp(np.log(densities[part]), np.log(table), np.log(n_eff)))
    return densities
