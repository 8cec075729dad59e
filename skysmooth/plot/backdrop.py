"""Another telescope's image, under a map's contours."""

import math
import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

from skysmooth.arrays import Array, spread
from skysmooth.errors import InputError
from skysmooth.geometry.frames import Transformer
from skysmooth.geometry.grids.image import as_image
from skysmooth.geometry.grids.wcs import WCSGrid
from skysmooth.plot.panels import Box
from skysmooth.plot.sky_axes import add_sky_axes
from skysmooth.plot.view import UNDEFINED, Scale, View

MOST_PIXELS, CONTOUR_POINTS = 1500, 500
CONTOUR_COLOR = "#d7191c"


class Backdrop:
    """The part of an image that a map covers, at a figure's resolution. Three planes are red, green and blue."""

    def __init__(self, given: object, view: View) -> None:
        image = as_image(os.fspath(given) if isinstance(given, os.PathLike) else given, role="model")
        if not isinstance(image.grid, WCSGrid) or not (image.grid.space.spherical and view.sky.grid.space.spherical):
            raise InputError("--over takes a FITS image with a celestial WCS, and a map on the sky.")
        self.grid, self.view, sky = image.grid, view, view.sky
        defined = np.flatnonzero(np.isfinite(sky.data.reshape(-1, sky.grid.size)[0]))
        places = self.grid.pixel_coordinates(sky.grid.locator(self.grid.frame)(defined[spread(len(defined), 10**5)]))
        places, sides = places[np.isfinite(places).all(axis=1)], np.array(self.grid.shape[::-1])
        self.low = np.maximum(np.floor(places.min(axis=0, initial=2e9)), 0).astype(int)
        high = np.minimum(np.ceil(places.max(axis=0, initial=-2e9)) + 1, sides).astype(int)
        if (high - self.low < 2).any():
            raise InputError("the image does not overlap the map. Check its position and its frame.")
        step = min(math.ceil((high - self.low).max() / MOST_PIXELS), (high - self.low).min())
        (columns, rows), planes = (high - self.low) // step, image.data.reshape(-1, *self.grid.shape)
        self.high = self.low + step * np.array([columns, rows])
        cut = planes[: 3 if len(planes) == 3 else 1, self.low[1] : self.high[1], self.low[0] : self.high[0]]
        self.data = cut.reshape(-1, rows, step, columns, step).mean(axis=(2, 4), dtype=np.float64)

    @property
    def aspect(self) -> float:
        return self.data.shape[1] / self.data.shape[2]

    def draw(self, figure: Figure, box: Box, scale: Scale) -> Axes:
        axes = add_sky_axes(figure, box, self.grid, 0, (True, True))
        extent = (self.low[0] - 0.5, self.high[0] - 0.5, self.low[1] - 0.5, self.high[1] - 0.5)
        shades = np.clip(np.ma.filled(scale.norm(np.maximum(self.data, scale.low).ravel()), np.nan), 0, 1).reshape(
            self.data.shape
        )
        if len(shades) == 3:
            axes.imshow(np.nan_to_num(np.moveaxis(shades, 0, -1)), origin="lower", extent=extent)
        else:
            axes.imshow(shades[0], scale.colors, vmin=0, vmax=1, origin="lower", extent=extent)
        axes.set(xlim=extent[:2], ylim=extent[2:], facecolor=UNDEFINED)
        return axes

    def draw_contours(self, axes: Axes, plane: Array, levels: Array) -> None:
        own = self.view.image
        assert own is not None
        x, y = np.meshgrid(*np.linspace(self.low - 0.5, self.high - 0.5, CONTOUR_POINTS).T)
        positions = Transformer(self.grid.frame, own.frame)(
            self.grid.positions_at(np.stack([x.ravel(), y.ravel()], axis=1))
        )
        along, up = own.pixel_coordinates(positions).T.reshape(2, *x.shape)
        values = smooth_values(self.view, plane, *self.view.on_plane(along, up, plane))
        axes.contour(x, y, values, levels=levels, colors=CONTOUR_COLOR, linewidths=0.8)


def smooth_values(view: View, plane: Array, x: Array, y: Array) -> Array:
    """A shown plane between its pixels, by a cubic spline; NaN where it is undefined."""
    undefined = ~np.isfinite(plane)
    if undefined.all():
        return np.full(x.shape, np.nan)
    filled = plane[tuple(ndimage.distance_transform_edt(undefined, return_distances=False, return_indices=True))]
    if view.lookup is not None and view.image is not None:  # HEALPix cells show as steps
        filled = ndimage.gaussian_filter(filled, 0.4 * getattr(view.sky.grid, "pixel_size", 0) / view.image.pixel_size)
    where = np.nan_to_num([y, x], nan=-9.0)
    is_outside = ndimage.map_coordinates(undefined.astype(float), where, order=1, mode="grid-constant", cval=1.0) > 0.5
    return np.where(is_outside, np.nan, ndimage.map_coordinates(filled, where, order=3, mode="nearest"))
