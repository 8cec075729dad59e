"""Where is this cluster's mass?

The E mode is the mass, and the B mode should be noise. The table `PEAKS` lists the maxima with their S/N. The simulated
cluster is at RA 150.015°, Dec 1.990°, with a smaller one to the north-west.
"""

from astropy.coordinates import SkyCoord

import skysmooth as ss

sky = ss.mass_map(ss.read_shapes("data/cluster_galaxies.fits"), ss.Gaussian("1.5arcmin"), pixel="15arcsec")
sky.plot("cluster.png", overwrite=True)

peaks = sky.tables["PEAKS"]
for peak in peaks[:2]:
    print(f"RA {peak['RA']:.3f}°, Dec {peak['DEC']:.3f}°: κ = {peak['KAPPA']:.2f}, S/N {peak['SNR']:.1f}")
offset = SkyCoord(peaks["RA"][0], peaks["DEC"][0], unit="deg").separation(SkyCoord(150.015, 1.99, unit="deg"))
print(f"The highest peak's offset from the truth, in arcsec: {offset.arcsec:.0f}")
