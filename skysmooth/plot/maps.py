"""The figure of a map: the map with its beam, its noise, and its kernel beside theory."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from skysmooth.files import PathLike
from skysmooth.geometry.grids.wcs import WCSGrid
from skysmooth.maps.data import MapData
from skysmooth.plot.canvas import finish, literal, new_figure
from skysmooth.plot.kernels import draw_correlation, draw_kernel
from skysmooth.plot.panels import View, limits

MOST_PLANES = 4
STICKS = 22
_SYMBOLS = {
    "A_K": "$A_K$",
    "A_V": "$A_V$",
    "N_H": "$N_\\mathrm{H}$",
    "gamma1": "$\\gamma_1$",
    "gamma2": "$\\gamma_2$",
    "M_ap": "$M_\\mathrm{ap}$",
    "kappa": "$\\kappa$",
}


def plot_map(sky: MapData, path: PathLike | None = None, *, overwrite: bool = False) -> Figure:
    view, kind = View(sky), sky.recipe.kind
    planes, noise = sky.data.reshape(-1, *sky.grid.shape), sky.uncert.reshape(-1, *sky.grid.shape)[0]
    names = [literal(name) if kind == "map" else _SYMBOLS.get(name, literal(name)) for name in sky.names]
    units = [f" [{literal(unit)}]" if unit else "" for unit in sky.units]
    panels: list[tuple[Any, str, dict[str, Any]]]
    if kind in ("mass", "aperture"):
        scale = _centred(sky.data[noise <= 1.5 * np.nanmedian(noise)], 100)
        b_mode = sky.layers["KAPPA_B" if kind == "mass" else "MAP_B"]
        panels = [(sky.data, f"{names[0]}: E mode, with S/N 3, 5, 7…", scale), (b_mode, "B mode", scale)]
    else:
        panels = [
            (
                plane,
                name + unit,
                _centred(planes, 99) if kind == "shear" else {"cmap": "magma", **limits(plane)},
            )
            for plane, name, unit in zip(planes[:MOST_PLANES], names, units, strict=False)
        ]
    panels.append((noise, "Noise $\\sqrt{T_\\sigma}$" + units[0], {"cmap": "viridis", **limits(noise, 0.5, 97)}))
    figure, places = _layout(len(panels), view.aspect, path)
    drawn = [
        view.draw(figure, place, layer, title, **style)
        for place, (layer, title, style) in zip(places, panels, strict=False)
    ]
    view.draw_beam(drawn[0])
    if kind in ("mass", "aperture"):
        _draw_contours(drawn[0], view)
    if kind in ("mass", "shear") and isinstance(sky.grid, WCSGrid):
        _draw_sticks(drawn[0], view, sky.layers["SHEAR"] if kind == "mass" else sky.data)
    for place, draw in zip(places[len(panels) :], (draw_kernel, draw_correlation), strict=False):
        draw(figure.add_subplot(place), sky.kernel)
    return finish(figure, path, overwrite)


def _centred(values: Any, percentile: float) -> dict[str, Any]:
    top = limits(np.abs(values), high=percentile)["vmax"]
    return {"cmap": "RdBu_r", "vmin": -top, "vmax": top}


def _layout(maps: int, aspect: float, path: PathLike | None) -> tuple[Figure, list[Any]]:
    """Wide maps go one above the other; the curves fill what is left."""
    if aspect < 0.55:
        heights = [max(9 * aspect, 1.5) + 0.4] * maps + [2.8]
        figure = new_figure(11, sum(heights) + 0.6 * len(heights), path)
        cells = figure.add_gridspec(maps + 1, 2, height_ratios=heights)
        return figure, [cells[row, :] for row in range(maps)] + [cells[maps, 0], cells[maps, 1]]
    rows = maps // 2 + 1
    heights = [4.3 * min(aspect, 1.5)] * (rows - 1) + [4.3 * min(aspect, 1.5) if maps % 2 else 2.8]
    figure = new_figure(12, sum(heights) + 0.9 * rows, path)
    cells = figure.add_gridspec(rows, 2, height_ratios=heights)
    return figure, [cells[i] for i in range(2 * rows)]


def _draw_contours(axes: Any, view: View) -> None:
    snr = view.plane(view.sky.layers["SNR"])
    if snr.ndim == 2 and min(snr.shape) > 1 and np.nanmax(snr) > 3:
        axes.contour(
            snr,
            levels=np.arange(3, min(np.nanmax(snr), 30), 2),
            colors="black",
            linewidths=0.7,
            extent=view.extent,
        )


def _draw_sticks(axes: Any, view: View, shear: Any) -> None:
    step = max(max(shear.shape) // STICKS, 1)
    rows, columns = (along[step // 2 :: step, step // 2 :: step] for along in np.indices(shear.shape[1:]))
    gamma = shear[0][rows, columns] + 1j * shear[1][rows, columns]
    kept = np.isfinite(gamma + view.sky.data.reshape(-1, *shear.shape[1:])[0][rows, columns])
    if not kept.any() or not np.abs(gamma[kept]).max():
        return
    sticks = np.minimum(np.abs(gamma[kept]) / np.percentile(np.abs(gamma[kept]), 97), 1.2) * np.exp(
        0.5j * np.angle(gamma[kept])
    )
    ends = (columns[kept] + 1j * rows[kept])[:, None] + sticks[:, None] * step * np.array([-0.45, 0.45, np.nan])
    xy = np.stack([ends.real.ravel(), ends.imag.ravel()], axis=1)
    if view.image is not None and not view.image.space.spherical:
        xy = view.image.positions_at(xy)
    axes.plot(*xy.T, color="0.15", linewidth=0.7, scalex=False, scaley=False)
