"""What is my map's real resolution?

Not always the window's. Where sources are few, a pixel takes its value from whichever are nearest, and the kernel
comes out wider. Each map measures its own.
"""

import matplotlib.pyplot as plt
import numpy as np

import skysmooth as ss

rng = np.random.default_rng(0)
window = ss.Gaussian(fwhm=1, truncate=6)
figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
r = np.linspace(0, 2, 100)
axes.plot(r, np.log(16) / np.pi * 16 ** -(r**2), "k:", label="the window")
for density, colour in ((20, "C0"), (2, "C1"), (0.7, "C2")):
    points = rng.uniform(0, (2000 / density) ** 0.5, (2000, 2))
    kernel = ss.make_map(ss.Catalog(points, np.zeros(2000), errors=1), window).kernel
    theory = ss.poisson_kernel(window, density)
    axes.plot((kernel.r_min + kernel.r_max) / 2, kernel.k_rho, ".", color=colour, label=f"density {density}")
    axes.plot(r, density * theory(r), color=colour, linewidth=1)
    print(f"Density {density}: FWHM {kernel.fwhm:.2f}, N_eff {kernel.n_eff:.1f}")
axes.set(xlim=(0, 2), xlabel="Distance", ylabel=r"$K\rho$: measured (dots) and in theory")
axes.legend(frameon=False)
figure.savefig("resolution.png", dpi=150)

print(f"The sparsest map's rms radius over the theory's: {kernel.rms / theory.rms:.2f}")
