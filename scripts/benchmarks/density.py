"""`density` beside `map` of the same sources, window and pixels, on one core. Prints a Markdown table.

The sources are a Plummer cluster of 20,000 among 2,000 in a square degree, or as many spread evenly. The time is the
processor's, the best of three warm calls.
"""

import time
import warnings

import numpy as np
from astropy.coordinates import SkyCoord
from threadpoolctl import threadpool_limits

import skysmooth as ss

CORE = 0.02  # degrees


def sources(members: int, field: int) -> ss.Catalog:
    rng = np.random.default_rng(0)
    shares, angles = rng.random((2, members))
    cluster = CORE * np.sqrt(shares / (1 - shares)) * np.exp(2j * np.pi * angles)
    places = np.vstack([np.c_[cluster.real, cluster.imag], rng.uniform(-0.5, 0.5, (field, 2))])
    x, y = places[(np.abs(places) < 0.5).all(axis=1)].T
    return ss.Catalog(SkyCoord(150 + x, y, unit="deg"), rng.normal(size=len(x)), 1.0)


def seconds(function, catalog: ss.Catalog, fwhm: str | None) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        function(catalog, ss.Gaussian(fwhm), threads=1)
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    warnings.simplefilter("ignore", ss.SkysmoothWarning)
    print("| sources | FWHM | map | density | ratio |\n|---|---|---|---|---|")
    for label, counts in (("a cluster in a sparse field", (20_000, 2000)), ("even", (0, 22_000))):
        for fwhm in (None, "3arcmin"):
            plain, counted = (seconds(each, sources(*counts), fwhm) for each in (ss.make_map, ss.density_map))
            print(f"| {label} | {fwhm or 'default'} | {plain:.2f} s | {counted:.2f} s | {counted / plain:.1f} |")


if __name__ == "__main__":
    with threadpool_limits(1):  # idle threads of BLAS spin, which would count as the processor's time
        main()
