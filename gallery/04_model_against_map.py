"""Does my model fit the map?

Even the right model leaves residuals if it is taken from the map as it stands, because the map is smoothed and
unevenly sampled. `forward` samples the model at your sources and passes it through the same weights.
"""

import numpy as np

import skysmooth as ss


def model(xy):
    return 8 / (1 + np.sum((xy - 20) ** 2, axis=1) / 2)  # a sharp peak


rng = np.random.default_rng(0)
points = rng.uniform(0, 40, (1600, 2))
sky = ss.make_map(ss.Catalog(points, model(points) + rng.normal(0, 0.1, 1600), errors=0.1), ss.Gaussian(3), pixel=0.4)

plain = (sky.data - model(sky.grid.coords).reshape(sky.data.shape)) / sky.uncert
fair = (sky.data - ss.forward(sky, model).data) / sky.uncert
panels = {"Map − model": (sky, plain), "Map − forward(model)": (sky, fair)}
ss.plot_maps(panels, "model.png", label="Residual / noise", cmap="RdBu_r", limits=(-8, 8), overwrite=True)

print(f"χ² per pixel against the model itself: {np.nanmean(plain**2):.1f}")
print(f"Against the model as the map sees it: {np.nanmean(fair**2):.2f}")
