"""One layer of a map on its axes, whatever the grid."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import AsinhNorm, LogNorm, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, LogLocator, MaxNLocator, ScalarFormatter

from skysmooth.arrays import Array, ratio, spread
from skysmooth.geometry.frames import as_coords
from skysmooth.geometry.grids.base import Points
from skysmooth.geometry.grids.healpix import HealpixGrid
from skysmooth.geometry.grids.wcs import WCSGrid
from skysmooth.geometry.space import SPHERE
from skysmooth.maps.data import MapData
from skysmooth.parallel import slices
from skysmooth.plot.panels import Box
from skysmooth.plot.rim import fringe
from skysmooth.plot.sky_axes import add_sky_axes, sky_limits
from skysmooth.statistics.kernel import plain_length

UNDEFINED = "0.8"  # a grey that none of our colour maps holds
_SHOWN_PIXELS = 1000
MOST_DRAWN = 2**21  # pixels of an image: no figure shows more, and matplotlib needs 60 bytes for each
_AROUND_ONE_POINT = 1e-3  # radians


@dataclass(frozen=True)
class Scale:
    """A colour map, its ends, and the least and greatest of the values, which may lie beyond them."""

    colors: str
    low: float
    high: float
    least: float
    greatest: float
    stretch: str = "linear"

    @classmethod
    def of(cls, planes: list[Array], colors: str, high: float = 99.8, *, centred: bool = False) -> "Scale":
        """Between percentiles, so that a few noisy pixels cannot set the ends."""
        values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
        if not len(values):
            return cls(colors, 0, 1, 0, 1)
        sample = values[spread(len(values), 10**6)]
        bottom, top = np.percentile(np.abs(sample) if centred else sample, [0.5, high])
        return cls(colors, -top if centred else bottom, top, values.min(), values.max())

    def between(self, low: float, high: float) -> "Scale":
        return replace(self, low=low, high=high)

    @property
    def norm(self) -> Normalize:
        if self.stretch == "asinh":
            return AsinhNorm((self.high - self.low) / 10 or 1.0, self.low, self.high)
        if self.stretch == "log":
            return LogNorm(self.low, self.high, clip=True)
        return PowerNorm(0.5, self.low, self.high) if self.stretch == "sqrt" else Normalize(self.low, self.high)


class View:
    """A map's grid as something to draw: an image, a curve or dots. HEALPix is resampled; a volume is sliced.

    A large image's pixels are averaged, about `step` along each axis. Its axes still count its own.
    """

    def __init__(self, sky: MapData, *, trim: bool = True) -> None:
        self.sky, grid = sky, sky.grid
        self.is_image = grid.space.dim > 1 and not isinstance(grid, Points)
        self.image = grid if isinstance(grid, WCSGrid) else _image_around(sky) if grid.space.spherical else None
        # A field's edge grazes the outermost rows, and leaves them dashed.
        self.crop = min(min(grid.shape[-2:]) // 40, 3) if trim and isinstance(grid, WCSGrid) else 0
        is_large = self.is_image and isinstance(grid, WCSGrid) and math.prod(grid.shape[-2:]) > 2 * MOST_DRAWN
        self.step = math.sqrt(math.prod(grid.shape[-2:]) / MOST_DRAWN) if is_large else 1.0
        self.lookup: Array | None = None
        self.hidden: Array | bool = False
        if isinstance(grid, HealpixGrid) and self.image is not None:
            centres = self.image.positions(np.arange(self.image.size))
            on_sky = np.isfinite(centres[:, 0])
            pixels = np.where(on_sky, grid.pixel_at(np.where(on_sky[:, None], centres, 1.0)), -1)
            self.lookup = pixels.reshape(self.image.shape)
        # A map that is defined where no source counts, as a Wiener filter's is, does not end at its last sources.
        if trim and self.is_image and self.image is not None and sky.kernel is not None and not _fills_gaps(sky):
            fwhm = plain_length(sky.kernel.fwhm) / (self.step * self.image.pixel_size * grid.space.shown)
            self.hidden = fringe(np.nan_to_num(self.plane(sky.n_real)), fwhm) if fwhm > 0 else False

    @cached_property
    def limits(self) -> Box:
        """An image's (left, right, bottom, top), on its axes. A thin strip gets room for its labels."""
        assert self.image is not None
        edges = sky_limits(self.image, self.crop)[0] if self.image.space.spherical else self._edges(self.crop)
        low, high = np.array(edges[::2]), np.array(edges[1::2])
        sides = np.abs(high - low)
        room = np.sign(high - low) * np.maximum(sides[::-1] / (3, 8) - sides, 0) / 2
        return low[0] - room[0], high[0] + room[0], low[1] - room[1], high[1] + room[1]

    @property
    def extent(self) -> Box:
        """An image's outer edges: in pixels on the sky, else in x and y."""
        return self._edges(0)

    @property
    def aspect(self) -> float:
        """Height over width."""
        if self.image is None or self.image.space.dim == 1:
            return 0.25 if self.sky.grid.space.dim == 1 else 1.0
        left, right, bottom, top = self.limits
        return abs((top - bottom) / (right - left))

    def has_axes_of(self, other: "View") -> bool:
        """Whether one set of tick labels is true of both."""
        if self.image is None or other.image is None or self.image.space.dim == 1:
            return False
        return self.image.shape == other.image.shape and self.image.wcs.wcs.compare(other.image.wcs.wcs)

    def plane(self, layer: Array) -> Array:
        """What is shown of a layer."""
        if self.lookup is not None:
            layer = np.where(self.lookup >= 0, layer[self.lookup], np.nan)
        layer = layer[len(layer) // 2] if layer.ndim == 3 else layer
        return np.where(self.hidden, np.nan, _averaged(layer, self.step) if self.step > 1 else layer)

    def on_plane(self, x: Array, y: Array, plane: Array) -> tuple[Array, Array]:
        """From the image's pixel coordinates to those of a shown plane."""
        assert self.image is not None
        up, along = np.divide(plane.shape, self.image.shape[-2:])
        return (x + 0.5) * along - 0.5, (y + 0.5) * up - 0.5

    def draw(
        self,
        figure: Figure,
        box: Box,
        plane: Array,
        title: str,
        scale: Scale,
        labelled: tuple[bool, bool] = (True, True),
    ) -> Axes:
        """`labelled` says whether the bottom and the left have labels."""
        grid, image = self.sky.grid, self.image
        if image is not None and grid.space.spherical:
            axes = add_sky_axes(figure, box, image, self.crop, labelled)
        else:
            axes = figure.add_axes(box, xlabel="x" * labelled[0], ylabel="y" * (labelled[1] and grid.space.dim > 1))
            axes.tick_params(labelsize="small", labelbottom=labelled[0], labelleft=labelled[1])
        axes.set_title(title + self._cut, size="medium", y=1)
        style = {"cmap": scale.colors, "norm": scale.norm}
        if scale.stretch == "log":  # what is not positive is faint, not undefined
            plane = np.maximum(plane, scale.low)
        if grid.space.dim == 1:
            x = grid.positions(np.arange(grid.size))[:, 0]
            axes.plot(np.sort(x), plane[np.argsort(x)], "." if isinstance(grid, Points) else "-")
            axes.margins(x=0.01)
            return axes
        axes.set_facecolor(UNDEFINED)
        if self.is_image:
            axes.imshow(plane, origin="lower", extent=self.extent, interpolation="antialiased", **style)
        else:
            positions = grid.positions(np.arange(grid.size))
            x, y = (positions if image is None else image.pixel_coordinates(positions)).T[:2]
            axes.scatter(x, y, np.clip(2e4 / grid.size, 1, 30), plane, linewidths=0, rasterized=True, **style)
        if image is None:
            axes.set_aspect("equal", adjustable="datalim")
        else:
            axes.set(xlim=self.limits[:2], ylim=self.limits[2:], aspect="equal")
        return axes

    def draw_bar(self, axes: Axes, scale: Scale, label: str = "") -> None:
        """Beside the axes. A pointed end says that some pixels lie beyond it."""
        if self.sky.grid.space.dim == 1:
            axes.set_ylabel(label)
            return
        inch = axes.figure.dpi / axes.bbox.width
        ends = (scale.least < scale.low) + 2 * (scale.greatest > scale.high)
        numbers = ScalarFormatter(useMathText=True)
        numbers.set_powerlimits((-3, 4))
        bar = axes.figure.colorbar(
            ScalarMappable(scale.norm, scale.colors),
            cax=axes.inset_axes((1 + 0.1 * inch, 0, 0.11 * inch, 1)),
            extend=("neither", "min", "max", "both")[ends],
            ticks=_ticks(scale),
            format="%g" if scale.stretch == "log" else numbers,
            label=label,
        )
        bar.ax.tick_params(labelsize="small")
        bar.ax.yaxis.get_offset_text().set(size="small", ha="left")

    def _edges(self, crop: int) -> Box:
        assert self.image is not None
        corners = np.array([[crop] * len(self.image.shape), np.array(self.image.shape[::-1]) - crop]) - 0.5
        low, high = corners if self.image.space.spherical else self.image.positions_at(corners)
        return low[0], high[0], low[1], high[1]

    @property
    def _cut(self) -> str:
        grid = self.sky.grid
        if grid.space.dim < 3:
            return ""
        if not isinstance(grid, WCSGrid):
            return ", seen along z"
        return f" at z = {grid.positions_at(np.array([grid.shape[::-1]]) // 2)[0, 2]:.4g}"


def _averaged(layer: Array, step: float) -> Array:
    """Over blocks that are as even as they can be. One that is mostly undefined stays so."""
    rows, columns = (np.linspace(0, side, math.ceil(side / step) + 1).round().astype(int) for side in layer.shape)
    means = np.empty((len(rows) - 1, len(columns) - 1))
    for mean, (start, stop) in zip(means, pairwise(rows), strict=True):
        is_defined = np.isfinite(strip := layer[start:stop])
        sums, counts = (
            np.add.reduceat(own.sum(axis=0, dtype=np.float64), columns[:-1])
            for own in (np.where(is_defined, strip, 0), is_defined)
        )
        mean[:] = ratio(sums, counts * (2 * counts >= (stop - start) * np.diff(columns)))
    return means


def _fills_gaps(sky: MapData) -> bool:
    return bool(sky.recipe.stages) and bool((sky.n_real == 0).any())


def _ticks(scale: Scale) -> Locator:
    if scale.stretch == "log":
        return LogLocator(subs=(1, 2, 5) if scale.high < 1000 * scale.low else (1,))
    return MaxNLocator(7, steps=[1, 2, 5, 10])


def _image_around(sky: MapData) -> WCSGrid:
    """The image on which HEALPix pixels or points are shown."""
    grid = sky.grid
    planes, found = sky.data.reshape(-1, grid.size), []
    for part in slices(grid.size, MOST_DRAWN):  # the map may be larger than the memory
        own = part.start + np.flatnonzero(np.isfinite(planes[:, part]).any(axis=0))
        found.append(own[spread(len(own), 50_000)])
    defined = np.concatenate(found)
    positions = grid.positions(defined[spread(len(defined), 50_000)] if len(defined) else spread(grid.size, 50_000))
    span, coords = 2 * float(SPHERE.distance(positions[0], positions).max()), as_coords(positions, grid.frame)
    own = getattr(grid, "pixel_size", 0.0 if span else _AROUND_ONE_POINT)
    size = (span + 4 * own) / _SHOWN_PIXELS
    return WCSGrid.covering(coords, SPHERE.as_length(size), margin=SPHERE.as_length(2 * max(own, 4 * size)))
