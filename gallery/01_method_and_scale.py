"""Which method, and which scale?

A narrow window keeps the noise, and a wide one loses the signal. `compare` leaves sources out and sees which map
predicts them best. It needs no truth, but here we have one to judge its choice by.
"""

import numpy as np

import skysmooth as ss


def truth(xy):
    return np.exp(-((np.hypot(*(xy - 25).T) - 12) ** 2) / 12)  # a ring


rng = np.random.default_rng(0)
points = rng.uniform(0, 50, (2500, 2))
catalog = ss.Catalog(points, truth(points) + rng.normal(0, 0.4, 2500), errors=0.4)

methods = [ss.Delaunay(), *(ss.Gaussian(fwhm) for fwhm in (2, 3.5, 6, 10))]
table = ss.compare(catalog, methods)
best = np.argmax(table["best"])
maps = [ss.make_map(catalog, method, pixel=0.5) for method in methods]
panels = {"Delaunay": maps[0], "Predicts best": maps[best], "Too wide": maps[-1]}
ss.plot_maps(panels, "scale.png", limits=(-0.2, 1.2), overwrite=True)

table["true_error"] = [np.nanmean((sky.data.ravel() - truth(sky.grid.coords)) ** 2) ** 0.5 for sky in maps]
for row in table:
    print(f"{row['settings']:<32} cross-validated error {row['cv_error']:.3f}, true error {row['true_error']:.3f}")
print(f"The choice's true error over the least: {table['true_error'][best] / table['true_error'].min():.2f}")
