"""Are my cores too shallow?

Dust hides the stars behind a core, so a pixel's stars come mostly from its clearer side. NICEST (Lombardi 2009) weighs
each star by how many like it were lost.
"""

import numpy as np

import skysmooth as ss

stars, control = ss.read_photometry("data/cloud_stars.fits"), ss.read_photometry("data/control_stars.fits")
window = ss.Gaussian("8arcmin")
plain = ss.extinction_map(stars, control, window, pixel="1arcmin")
nicest = ss.extinction_map(stars, control, window, plain.grid, nicest=True)
ss.plot_maps({"NICER": plain, "NICEST": nicest}, "nicest.png", label="$A_K$ [mag]", limits=(0, 1.2), overwrite=True)

for name, sky in (("NICER", plain), ("NICEST", nicest)):
    print(f"{name} gives {ss.cloud_mass(sky, '414pc').mass:.0f}, and a peak in mag of {np.nanmax(sky.data):.2f}")
