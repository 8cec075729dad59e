"""Wiener or Kaiser-Squires?

Kaiser-Squires smooths the same everywhere, so it shows noise where the survey is shallow: here, on the right.
The Wiener filter fades there instead, and `POSTSTD` says how far from the truth it may be.
"""

import numpy as np

import skysmooth as ss

rng = np.random.default_rng(0)
k = np.fft.fftfreq(96) + 1j * np.fft.fftfreq(96)[:, None]
modes = np.fft.fft2(rng.normal(size=k.shape)) * 0.35 / (1 + np.abs(k / 0.03) ** 2) ** 0.375
kappa, gamma = np.fft.ifft2(modes).real[:64, :64], np.fft.ifft2(modes * np.exp(2j * np.angle(k)))

points = rng.uniform(0, 64, (20_000, 2))
shear = gamma[points[:, 1].astype(int), points[:, 0].astype(int)]
noise = np.where(points[:, 0] < 32, 0.15, 0.6)
shapes = np.transpose([shear.real + rng.normal(0, noise), shear.imag + rng.normal(0, noise)])
catalog = ss.Catalog(points, shapes, errors=np.transpose([noise, noise]))

plain = ss.mass_map(catalog, ss.Gaussian(3), pixel=1)
wiener = ss.mass_map(catalog, ss.Gaussian(3), pixel=1, inversion="wiener")
panels = {"The truth": (plain, kappa - kappa.mean()), "Kaiser-Squires": plain, "Wiener": wiener}
ss.plot_maps(panels, "wiener.png", label=r"$\kappa$", cmap="RdBu_r", limits=(-0.2, 0.2), overwrite=True)

plain_error, wiener_error = np.std(plain.data - kappa), np.std(wiener.data - kappa)
print(f"The rms error is {plain_error:.3f} for Kaiser-Squires, {wiener_error:.3f} for Wiener")
print(f"Wiener's error over the one it states: {np.std((wiener.data - kappa) / wiener.layers['POSTSTD']):.2f}")
