"""Mass maps with their noise, beside lenspack's loop over 100 rotations.

    lensing [ROW...]    rows by number; by default all

There is one galaxy a pixel, under a Gaussian three pixels wide. Each row runs in a process of its own, so that its
peak memory is its own, after a small map has loaded the loops.
"""

import sys
import time

import numpy as np
from _contenders import FWHM_PIXELS, PIXEL, SIGMA_PIXELS, sky_wcs, sources
from _process import process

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


def lensed(xy):
    """The shapes behind a lattice of Gaussian lenses, with shape noise."""
    offsets = (xy % 100 - 50) @ [1, 1j]
    half2 = np.abs(offsets) ** 2 / (2 * 8.0**2)
    shear = 2 * (np.expm1(-half2) / half2 + np.exp(-half2)) * (offsets / np.abs(offsets)) ** 2
    return np.stack([shear.real, shear.imag], axis=1) + np.random.default_rng(1).normal(0, 0.25, xy.shape)


def with_lenspack(xy, shapes, side):
    from lenspack.image.inversion import ks93
    from lenspack.utils import bin2d
    from scipy.ndimage import gaussian_filter

    def kappa(e1, e2):
        binned = bin2d(*xy.T, v=(e1, e2), npix=side, extent=[-0.5, side - 0.5] * 2)
        return ks93(*(gaussian_filter(plane, SIGMA_PIXELS) for plane in binned))[0]

    rng, variance = np.random.default_rng(2), 0
    for _ in range(100):
        turned = (shapes @ [1, 1j]) * np.exp(2j * np.pi * rng.random(len(xy)))
        variance += kappa(turned.real, turned.imag) ** 2 / 100
    return kappa(*shapes.T), variance


def prepared(side, options):
    """What is timed: everything from bare arrays to the finished map."""
    xy = sources(side)[0]
    shapes = lensed(xy)
    if options is None:
        return lambda: with_lenspack(xy, shapes, side)
    from astropy.coordinates import SkyCoord

    import skysmooth as ss

    wcs, window = sky_wcs(side), ss.Gaussian(f"{FWHM_PIXELS * PIXEL}deg")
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
        output, _, memory = process([sys.executable, __file__, "contend", row])
        seconds = float(output)
        peer = seconds if options is None else peer
        gain = f"{peer / seconds:.1f}×" if peer and options is not None and side == ROWS[0][1] else ""
        print(f"| {label} | {side**2:,} | {seconds:.3g} s | {memory:.0f} MB | {gain} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["contend"]:
        contend(int(sys.argv[2]))
    else:
        main([int(row) for row in sys.argv[1:]] or range(len(ROWS)))
