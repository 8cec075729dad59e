"""Is there a dwarf galaxy among these stars?

`density_map` counts sources per square degree, with Poisson errors and no sag at the field's edge. Here 150 members
hide among 6,000 field stars.
"""

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord

import skysmooth as ss

rng = np.random.default_rng(0)
offsets = np.vstack([rng.uniform(-0.5, 0.5, (6000, 2)), rng.normal([0.2, -0.1], 0.025, (150, 2))])
stars = SkyCoord(53, -54, unit="deg").spherical_offsets_by(*offsets.T * u.deg)
sky = ss.density_map(ss.Catalog(stars, np.ones(len(stars))), ss.Gaussian("4arcmin"), pixel="0.7arcmin")

field = np.nanmedian(sky.data)
excess = (sky.data - field) / sky.uncert
ss.plot_maps({"Excess over the field": (sky, excess)}, "dwarf.png", label="S/N", overwrite=True)

peak = sky.grid.coords[np.nanargmax(sky.data)]
total = ss.region_sum(sky, ss.Circle(peak, "6arcmin"), times_area=True)
print(f"The peak is at RA {peak.ra.deg:.3f}°, Dec {peak.dec.deg:.3f}°")
print(f"Members within 6′, good to ± {total.error:.0f}: {total.value - field * np.pi * 0.1**2:.0f}")
