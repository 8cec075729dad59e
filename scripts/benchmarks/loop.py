"""One round of a loop over values at fixed positions: a prepared map, beside a bare sparse product and whole calls.

loop [SOURCES...]    such as 1e4
"""

import sys

import numpy as np
from _contenders import FWHM_PIXELS, sources, warm_seconds

import skysmooth as ss


def rounds(side):
    xy, values = sources(side)
    catalog, method = ss.Catalog(xy, values, 0.25), ss.Gaussian(FWHM_PIXELS)
    grid = ss.WCSGrid.covering(catalog, pixel=1)
    prepared, matrix = ss.prepare_map(catalog, method, grid), ss.weights(catalog, method, grid)
    np.testing.assert_allclose(prepared.apply(values), ss.make_map(catalog, method, grid).data, atol=1e-10)
    return (
        lambda: matrix @ values,
        lambda: prepared.apply(values),
        lambda: prepared.map(values),
        lambda: ss.make_map(ss.Catalog(xy, values, 0.25), method, grid, kernel=False),
        lambda: ss.make_map(ss.Catalog(xy, values, 0.25), method, grid),
    )


def main(*counts):
    print("| sources | sparse product | `apply` | `map` | `make_map(kernel=False)` | `make_map` |\n" + "|---" * 6 + "|")
    for side in (round(float(count) ** 0.5) for count in counts or (1e3, 1e4, 1e5, 1e6)):
        cells = " | ".join(f"{1e3 * warm_seconds(run)[1]:.3g} ms" for run in rounds(side))
        print(f"| {side**2:,} | {cells} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
