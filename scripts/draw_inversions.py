#!/usr/bin/env python3
"""Draw docs/images/inversions.png: the three inversions of one simulated field with holes."""

from pathlib import Path

import numpy as np
from astropy.wcs import WCS
from matplotlib.figure import Figure
from PIL import Image
from scipy import fft
from scipy.signal import fftconvolve

import skysmooth as ss

PATH = Path(__file__).resolve().parent.parent / "docs/images/inversions.png"
SIDE, FINE, DENSITY, NOISE, FWHM = 60, 4, 40, 0.26, 2.5  # arcminutes, cells to one, galaxies to a square one


def simulate(rng):
    """A lognormal κ on a box three times the field's size, so that much of the shear comes from outside."""
    cells = 3 * SIDE * FINE
    k = FINE * (fft.fftfreq(cells) + 1j * fft.fftfreq(cells)[:, None])
    spectrum = (np.abs(k) ** 2 + 0.01**2) ** -0.6 * np.exp(-((np.abs(k) / 0.5) ** 2))
    gaussian = fft.ifft2(fft.fft2(rng.normal(size=k.shape)) * spectrum).real
    kappa = 0.07 * np.exp(0.6 * gaussian / gaussian.std())
    return kappa, fft.ifft2(fft.fft2(kappa - kappa.mean()) * np.exp(2j * np.angle(k)))


def main():
    rng, wcs = np.random.default_rng(4), WCS(naxis=2)
    wcs.wcs.crpix, wcs.wcs.cdelt = [0.5, 0.5], [0.5, 0.5]
    grid, (kappa, shear) = ss.WCSGrid(wcs, (2 * SIDE, 2 * SIDE)), simulate(rng)
    is_open = np.ones(grid.size, bool)
    for centre, radius in zip(rng.uniform(0, SIDE, (16, 2)), rng.uniform(2, 5.5, 16), strict=True):
        is_open &= np.hypot(*(grid.coords - centre).T) > radius
    points = rng.uniform(0, SIDE, (DENSITY * SIDE**2, 2))
    points = points[is_open[grid.pixel_at(points)]]
    cells = tuple((FINE * points).astype(int).T[::-1])
    shapes = np.stack([shear[cells].real, shear[cells].imag], axis=1)
    options = {"method": ss.Gaussian(FWHM), "grid": grid, "mask": (grid, is_open.reshape(grid.shape))}
    galaxies = ss.Catalog(points, shapes + rng.normal(0, NOISE, shapes.shape), NOISE)
    maps = {name: ss.mass_map(galaxies, inversion=name, rotations=2, **options) for name in ("ks", "inpaint", "wiener")}
    # The truth on the map's pixels, with the field in the middle.
    truth = np.roll(kappa.reshape(6 * SIDE, FINE // 2, -1, FINE // 2).mean(axis=(1, 3)), 2 * SIDE, (0, 1))

    def as_seen(image):
        field = np.where(is_open.reshape(grid.shape), image[2 * SIDE : 4 * SIDE, 2 * SIDE : 4 * SIDE], np.nan)
        return field - np.nanmean(field)

    figure = Figure((12, 6.3), layout="constrained")
    above, below = figure.subplots(2, 4, subplot_kw={"xticks": [], "yticks": [], "facecolor": "0.75"})
    images = {"the truth": as_seen(truth)} | {name: sky.data for name, sky in maps.items()}
    for place, (name, image) in zip(above, images.items(), strict=True):
        top = place.imshow(image, origin="lower", cmap="magma", vmin=-0.08, vmax=0.3)
        place.set_title(name)
    below[0].set_axis_off()
    below[0].text(0.95, 0.5, "each map minus the truth\nunder its own kernel", ha="right", va="center", size=12)
    for place, sky in zip(below[1:], maps.values(), strict=True):
        error = sky.data - as_seen(fftconvolve(truth - truth.mean(), sky.kernel.psf, "same"))
        bottom = place.imshow(error, origin="lower", cmap="RdBu_r", vmin=-0.08, vmax=0.08)
        place.set_title(f"FWHM {sky.kernel.fwhm:.1f}′, rms {np.nanstd(error):.3f}")
    figure.colorbar(top, ax=above, label=r"$\kappa$", pad=0.01)
    figure.colorbar(bottom, ax=below, label=r"error in $\kappa$", pad=0.01)
    figure.savefig(PATH, dpi=90)
    Image.open(PATH).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(PATH, optimize=True)


main()
