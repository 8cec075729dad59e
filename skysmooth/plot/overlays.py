"""What is drawn over a map: its beam, a scale bar, contours of S/N, and sticks of shear."""

import math
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse
from matplotlib.patheffects import withStroke

from skysmooth.arrays import Array
from skysmooth.errors import InputError
from skysmooth.geometry.grids.wcs import WCSGrid
from skysmooth.geometry.space import unit_vectors
from skysmooth.plot.labels import short_length
from skysmooth.plot.view import View
from skysmooth.statistics.kernel import plain_length

STICKS = 24
SMALLEST_BEAM, LARGEST_FILLED_BEAM = 5, 20  # in points
_TAG = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}


def draw_beam(axes: Axes, view: View) -> None:
    """An ellipse with the kernel's area at half maximum. One too small to see is enlarged, and says by how much."""
    image, kernel = view.image, view.sky.kernel
    if kernel is None or image is None or not view.is_image or not plain_length(kernel.fwhm) > 0:
        return
    major, minor = plain_length(kernel.major), plain_length(kernel.minor)
    squeeze = math.sqrt(major / minor) if minor > 0 else 1.0
    width, angle = plain_length(kernel.fwhm), kernel.position_angle
    if image.space.spherical:
        width /= math.degrees(image.pixel_size)
        steps = np.nan_to_num(image.local_axes(np.array([image.shape[::-1]]) / 2, image.frame)[0])
        along = steps @ [math.sin(math.radians(angle)), math.cos(math.radians(angle))]
        angle = math.degrees(math.atan2(along[1], along[0]))
    left, right, bottom, top = view.limits
    point = abs(right - left) / (axes.bbox.width * 72 / axes.figure.dpi)
    zoom = math.ceil(SMALLEST_BEAM * point / width)
    width *= zoom
    radius = width * squeeze / 2
    inwards = np.sign([right - left, top - bottom])
    x, y = np.array([left, bottom]) + inwards * (radius + 6 * point)
    beam = Ellipse((x, y), width * squeeze, width / squeeze, angle=angle, zorder=5, linewidth=0.8, edgecolor="black")
    beam.set(facecolor="white", fill=width < LARGEST_FILLED_BEAM * point)
    beam.set_path_effects([withStroke(linewidth=2, foreground="white")])
    axes.add_patch(beam).set_clip_on(False)
    axes.annotate(
        f"FWHM {short_length(kernel.fwhm)}" + (f" (drawn ×{zoom})" if zoom > 1 else ""),
        (x + inwards[0] * (radius + 5 * point), bottom + inwards[1] * 6 * point),
        size="small",
        bbox=_TAG,
        annotation_clip=False,
        zorder=5,
    )


def draw_scale_bar(axes: Axes, pixels: float, label: str) -> None:
    """At the lower right; `pixels` is its length on the axes."""
    left, right = axes.get_xlim()
    share = pixels / abs(right - left)
    if share > 0.9:
        raise InputError(f"a scale bar of {label} is wider than the figure. Choose a shorter one.")
    outline = [withStroke(linewidth=3.5, foreground="white", capstyle="projecting")]
    bar = Line2D([0.95 - share, 0.95], [0.04, 0.04], color="black", linewidth=1.5, solid_capstyle="butt", zorder=5)
    axes.add_artist(bar).set(transform=axes.transAxes, path_effects=outline)
    place = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": "center", "va": "bottom"}
    axes.annotate(label, (0.95 - share / 2, 0.04), (0, 5), size="small", bbox=_TAG, zorder=5, **place)  # type: ignore[arg-type]


def draw_contours(axes: Axes, view: View, snr: Array) -> str:
    """At S/N 3, 5, 7 and so on. Returns the words for them."""
    plane = view.plane(snr)
    if not view.is_image or min(plane.shape) < 2 or not (plane > 3).any():
        return ""
    levels = np.arange(3, min(np.nanmax(plane), 30), 2)
    axes.contour(plane, levels=levels, colors="black", linewidths=0.6, extent=view.extent, origin="lower")
    return "; S/N " + ", ".join(f"{level:g}" for level in levels[:3]) + "…" * (len(levels) > 3)


def draw_control(axes: Axes, view: View, patches: Table) -> str:
    """The circles that `--control auto` took for clear. Returns the words for them."""
    image = view.image
    if image is None or image.space.dim != 2:
        return ""
    space, turn = image.space, np.linspace(0, 2 * np.pi, 49)
    for first, second, radius in patches.iterrows():
        center = unit_vectors(*np.radians([[first], [second]])) if space.spherical else np.array([[first, second]])
        rim = space.moved(center, radius / space.shown * np.stack([np.cos(turn), np.sin(turn)], axis=1))
        xy = image.pixel_coordinates(rim) if space.spherical else rim
        axes.plot(*xy.T, color="cyan", linewidth=0.8, scalex=False, scaley=False)
    return "; the control is circled"


def draw_sticks(axes: Axes, view: View, shear: Array) -> None:
    """Along the stretch, as long as the shear is strong, with one for scale."""
    grid = view.sky.grid
    if not isinstance(grid, WCSGrid):
        return
    step = math.ceil(max(grid.shape) / STICKS)
    rows, columns = np.meshgrid(*(np.arange(step // 2, side, step) for side in grid.shape), indexing="ij")
    plane = view.plane(shear[0]) + 1j * view.plane(shear[1])
    along, up = (np.rint(own).astype(int) for own in view.on_plane(columns, rows, plane))
    gamma = plane[up, along]
    kept = np.isfinite(gamma)
    scale = float(f"{np.percentile(np.abs(gamma[kept]), 97):.1g}") if kept.any() else 0
    if not scale:
        return
    sticks = np.abs(gamma[kept]) / scale * np.exp(0.5j * np.angle(gamma[kept]))
    ends = (columns[kept] + 1j * rows[kept])[:, None] + sticks[:, None] * step * np.array([-0.45, 0.45, np.nan])
    xy = np.stack([ends.real.ravel(), ends.imag.ravel()], axis=1)
    style: dict[str, Any] = {"color": "0.15", "linewidth": 0.6}
    axes.plot(*(xy if grid.space.spherical else grid.positions_at(xy)).T, scalex=False, scaley=False, **style)
    length = 0.9 * step / grid.shape[1] * axes.bbox.width * 72 / axes.figure.dpi
    (key,) = axes.plot([], [], label=f"$|\\gamma|$ = {scale:g}", **style)
    legend = axes.legend(handles=[key], loc="lower right", fontsize=8, handlelength=length / 8, borderpad=0.25)
    legend.get_frame().set(linewidth=0, alpha=0.85)
