#!/usr/bin/env python3
"""Time mass maps with their noise, beside lenspack's loop over 100 rotations.

    scripts/benchmarks/lensing.py [ROW...]   rows by number; by default all

The galaxies and the peer are those of scripts/benchmark: one galaxy a pixel, under a Gaussian three pixels wide.
Each row runs in a process of its own, so that its peak memory is its own, after a small map has loaded the loops.
"""

import runpy
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

shared = SimpleNamespace(**runpy.run_path(str(Path(__file__).resolve().parent.parent / "benchmark")))
# A label, the image's side, and the options; None for the peer.
ROWS = [
    ("lenspack, 100 rotations", 1000, None),
    ("ks, noise by formula", 1000, {}),
    ('ks, noise by formula, `memory="1GB"`', 1000, {"memory": "1GB"}),
    ("ks, 100 rotations", 1000, {"rotations": 100}),
    ("ks, noise by formula", 200, {}),
    ("inpaint", 200, {"inversion": "inpaint"}),
    ("wiener", 200, {"inversion": "wiener"}),
]


def prepared(side, options):
    """What is timed: everything from bare arrays to the finished map."""
    xy = shared.sources(side)[0]
    shapes = shared.lensed(xy)
    if options is None:
        return lambda: shared.with_lenspack(xy, shapes)
    from astropy.coordinates import SkyCoord

    import skysmooth as ss

    wcs, window = shared.sky_wcs(side), ss.Gaussian(f"{shared.FWHM_PIXELS * shared.PIXEL}deg")
    coords = SkyCoord(*wcs.all_pix2world(xy, 0).T, unit="deg")
    return lambda: ss.mass_map(ss.Catalog(coords, shapes, 0.25), window, ss.WCSGrid(wcs, (side, side)), **options)


def contend(row):
    """In the child: the median of three runs, or one if it is long."""
    _, side, options = ROWS[row]
    if options is not None:
        prepared(100, options)()
    run, times = prepared(side, options), []
    while len(times) < 3 and sum(times) < 8:
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    print(np.median(times))


def main(rows):
    print("| mass map | galaxies and pixels | time | peak memory | against lenspack |\n|---|---|---|---|---|")
    peer = None
    for row in rows:
        label, side, options = ROWS[row]
        output, _, memory = shared.process([sys.executable, __file__, "contend", row])
        seconds = float(output)
        peer = seconds if options is None else peer
        gain = f"{peer / seconds:.1f}×" if peer and options is not None and side == shared.SIDE else ""
        print(f"| {label} | {side**2:,} | {seconds:.3g} s | {memory:.0f} MB | {gain} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["contend"]:
        contend(int(sys.argv[2]))
    else:
        main([int(row) for row in sys.argv[1:]] or range(len(ROWS)))
