"""How do I map the whole sky?

Ask for `nside`. Distances are true angles, so the poles and longitude 0 are like anywhere else, and the catalogue's
frame need not be the map's. The file opens with `healpy.read_map`.
"""

import numpy as np
from astropy.coordinates import SkyCoord

import skysmooth as ss


def disc(coords):
    galactic = coords.galactic
    return np.exp(-np.abs(galactic.b.deg) / 12) * (1.5 + np.cos(galactic.l.rad))


rng = np.random.default_rng(0)
stars = SkyCoord(rng.uniform(0, 2 * np.pi, 50_000), np.arcsin(rng.uniform(-1, 1, 50_000)), unit="rad")
catalog = ss.Catalog(stars, disc(stars) + rng.normal(0, 0.5, 50_000), errors=0.5)
sky = ss.make_map(catalog, ss.Gaussian("5deg"), nside=32, grid_frame="galactic")
sky.write("whole_sky.fits", overwrite=True)
ss.plot_maps({"An equatorial catalogue on Galactic HEALPix": sky}, "whole_sky.png", overwrite=True)

pulls = (sky.data - ss.forward(sky, disc).data) / sky.uncert
print(f"The scatter about the truth, over the stated noise: {pulls.std():.2f}")
