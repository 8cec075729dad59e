"""When does a mixture beat NICER?

NICER takes the unreddened colours as one Gaussian. A deep survey holds both stars and galaxies, and a mixture (XNICER)
can tell which each source is. Where the colours are one blob, the two agree.
"""

import numpy as np
from astropy.table import Table

import skysmooth as ss

rng = np.random.default_rng(0)


def field(count, dust):
    lon, lat = rng.uniform(-0.5, 0.5, (2, count))
    is_galaxy = rng.random((count, 1)) < 0.5
    colours = np.where(is_galaxy, [0.7, 0.7], [0.45, 0.15]) + rng.normal(0, 0.06, (count, 2))  # J − H and H − K
    a_k = dust * np.exp(-(lon**2 + (lat / 0.5) ** 2) / 0.05)
    magnitudes = rng.uniform(12, 16, count) + np.array([colours.sum(axis=1), colours[:, 1], np.zeros(count)])
    table = Table({"GLON": 210 + lon, "GLAT": lat})
    for band, magnitude, law in zip("JHK", magnitudes, (2.5, 1.55, 1), strict=True):
        table[f"{band}mag"], table[f"e_{band}mag"] = magnitude + law * a_k + rng.normal(0, 0.01, count), 0.01
    return ss.read_photometry(table)


cloud, control = field(4000, dust=0.15), field(3000, dust=0)
nicer = ss.extinction_map(cloud, control, ss.Gaussian("3arcmin"))
mixture = ss.extinction_map(cloud, control, ss.Gaussian("3arcmin"), nicer.grid, estimator="xnicer")
ss.plot_maps({"NICER": nicer, "A mixture": mixture}, "mixture.png", label="$A_K$ [mag]", overwrite=True)

print(f"The mixture's noise over NICER's: {np.nanmedian(mixture.uncert / nicer.uncert):.2f}")
