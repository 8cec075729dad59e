"""One layer of a map on its axes, whatever the grid."""

import math
from typing import Any

import numpy as np
from matplotlib.patches import Ellipse

from skysmooth.arrays import Array, spread
from skysmooth.geometry.frames import as_coords
from skysmooth.geometry.grids.base import Points
from skysmooth.geometry.grids.healpix import HealpixGrid
from skysmooth.geometry.grids.wcs import WCSGrid
from skysmooth.geometry.space import SPHERE
from skysmooth.maps.data import MapData
from skysmooth.statistics.kernel import plain_length

_SKY_LABELS = {
    "galactic": ("Galactic longitude", "Galactic latitude"),
    "icrs": ("RA", "Dec"),
    "fk5": ("RA", "Dec"),
    "fk4": ("RA", "Dec"),
}
_SHOWN_PIXELS = 900


class View:
    """A map's grid as something to draw: an image, a curve or dots. HEALPix is resampled; a volume is sliced."""

    def __init__(self, sky: MapData) -> None:
        self.sky, grid = sky, sky.grid
        self.image = grid if isinstance(grid, WCSGrid) else None
        self.lookup: Array | None = None
        if grid.space.spherical and self.image is None:
            defined = np.flatnonzero(np.isfinite(sky.data.reshape(-1, grid.size)[0]))
            positions = grid.positions(defined[spread(len(defined), 50_000)])
            own = getattr(grid, "pixel_size", 1e-6)
            size = (2 * float(SPHERE.distance(positions[0], positions).max()) + 4 * own) / _SHOWN_PIXELS
            self.image = WCSGrid.covering(
                as_coords(positions, grid.frame),
                SPHERE.as_length(size),
                margin=SPHERE.as_length(2 * max(own, 4 * size)),
            )
        if isinstance(grid, HealpixGrid) and self.image is not None:
            centres = self.image.positions(np.arange(self.image.size))
            on_sky = np.isfinite(centres[:, 0])
            self.lookup = np.where(on_sky, grid.pixel_at(np.where(on_sky[:, None], centres, 1.0)), -1).reshape(
                self.image.shape
            )

    @property
    def aspect(self) -> float:
        """Height over width."""
        if self.image is None or self.image.space.dim == 1:
            return 0.4 if self.sky.grid.space.dim == 1 else 1.0
        return self.image.shape[-2] / self.image.shape[-1]

    def plane(self, layer: Array) -> Array:
        if self.lookup is not None:
            return np.where(self.lookup >= 0, layer[self.lookup], np.nan)
        return layer[len(layer) // 2] if layer.ndim == 3 else layer

    def draw(self, figure: Any, place: Any, layer: Array, title: str, **style: Any) -> Any:
        grid, image = self.sky.grid, self.image
        on_sky = image is not None and grid.space.spherical
        axes = figure.add_subplot(place, **(_sky_axes(image) if image is not None and on_sky else {}))
        axes.set_title(title + (", middle slice" if layer.ndim == 3 else ""), fontsize=11)
        if grid.space.dim == 1:
            x = grid.positions(np.arange(grid.size))[:, 0]
            axes.plot(np.sort(x), layer[np.argsort(x)], "." if isinstance(grid, Points) else "-")
            axes.set(xlabel="x")
            return axes
        if isinstance(grid, Points):
            positions = grid.positions(np.arange(grid.size))
            where = positions if image is None else image.pixel_coordinates(positions)
            shown = axes.scatter(
                where[:, 0], where[:, 1], c=layer, s=np.clip(2e4 / grid.size, 1, 30), linewidths=0, **style
            )
            axes.set_aspect("equal")
            if image is not None:
                axes.set(xlim=(-0.5, image.shape[1] - 0.5), ylim=(-0.5, image.shape[0] - 0.5))
        else:
            shown = axes.imshow(self.plane(layer), origin="lower", interpolation="nearest", extent=self.extent, **style)
        if on_sky and axes.coords.frame.spine_names != "chv":
            _label_sky(axes, getattr(grid.frame, "name", ""))
        elif on_sky:
            axes.coords.grid(color="0.5", alpha=0.4, linewidth=0.5)
            axes.coords[0].set_ticklabel_visible(False)
        else:
            axes.set(xlabel="x", ylabel="y")
        figure.colorbar(shown, cax=axes.inset_axes((1.02, 0, 0.035 * min(self.aspect, 1.5) + 0.005, 1)))
        return axes

    @property
    def extent(self) -> tuple[float, float, float, float] | None:
        image = self.image
        if image is None or image.space.spherical:
            return None
        low, high = image.positions_at(np.array([[-0.5] * image.space.dim, np.array(image.shape[::-1]) - 0.5]))
        return low[0], high[0], low[1], high[1]

    def draw_beam(self, axes: Any) -> None:
        """An ellipse with the kernel's area at half maximum."""
        image, kernel = self.image, self.sky.kernel
        if image is None or image.space.dim == 1 or isinstance(self.sky.grid, Points):
            return
        squeeze = (
            math.sqrt(plain_length(kernel.major) / plain_length(kernel.minor))
            if plain_length(kernel.minor) > 0
            else 1.0
        )
        width, angle = plain_length(kernel.fwhm), kernel.position_angle
        if image.space.spherical:
            width /= math.degrees(image.pixel_size)
            steps = np.nan_to_num(image.local_axes(np.array([image.shape[::-1]]) / 2, image.frame)[0])
            along = steps @ [math.sin(math.radians(angle)), math.cos(math.radians(angle))]
            angle = math.degrees(math.atan2(along[1], along[0]))
        (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
        inset = 0.03 * min(right - left, top - bottom) + 0.6 * width * squeeze
        style: dict[str, Any] = {"facecolor": "white", "edgecolor": "black", "linewidth": 0.7, "zorder": 5}
        axes.add_patch(Ellipse((left + inset, bottom + inset), width * squeeze, width / squeeze, angle=angle, **style))


def limits(layer: Array, low: float = 0.5, high: float = 99.8) -> dict[str, float]:
    """Colour limits that a few noisy pixels at the edge cannot set."""
    values = layer[np.isfinite(layer)]
    bounds = np.percentile(values[spread(len(values), 10**6)], [low, high]) if len(values) else (0.0, 1.0)
    return {"vmin": float(bounds[0]), "vmax": float(bounds[1])}


def _sky_axes(image: WCSGrid) -> dict[str, Any]:
    from astropy.visualization.wcsaxes.frame import EllipticalFrame

    is_whole = (
        image.wcs.wcs.ctype[0][-3:] in ("AIT", "MOL")
        and image.shape[1] * image.pixel_size > 5.2
        and 1.8 < image.shape[1] / image.shape[0] < 2.2
    )
    return {"projection": image.wcs} | ({"frame_class": EllipticalFrame} if is_whole else {})


def _label_sky(axes: Any, frame: str) -> None:
    for coordinate, label in zip(axes.coords, _SKY_LABELS.get(frame, ("longitude", "latitude")), strict=False):
        coordinate.set_axislabel(label, size=10)
        coordinate.set_ticklabel(size=8, exclude_overlapping=True)
