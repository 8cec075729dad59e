"""N_eff at each pixel, from the density around it."""

import numpy as np

from skysmooth.arrays import Array
from skysmooth.maps.plan import Plan
from skysmooth.parallel import slices
from skysmooth.statistics.poisson import n_eff_at


def n_eff_layer(plan: Plan, densities: Array, defined: Array) -> Array:
    """Turn the layer of densities into N_eff, in place."""
    densities[~defined] = np.nan
    np.maximum(densities, 1e-6 * plan.census.density, out=densities)
    typical = densities[defined][:: int(defined.sum()) // 10_000 + 1]
    span = np.concatenate([typical, [np.nanmin(densities), np.nanmax(densities)]]).astype(np.float64)
    table, values = n_eff_at(plan.method, plan.space.flat, span, plan.census.sources, plan.threads)
    for part in slices(len(densities), 2**16):
        densities[part] = np.exp(np.interp(np.log(densities[part]), np.log(table), np.log(values)))
    return densities
