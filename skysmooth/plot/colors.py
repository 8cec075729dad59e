"""The figure that checks an extinction map's inputs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from skysmooth.arrays import Array, spread
from skysmooth.extinction.control import Control
from skysmooth.extinction.estimate import star_extinctions
from skysmooth.extinction.laws import Law
from skysmooth.extinction.photometry import Photometry
from skysmooth.files import PathLike
from skysmooth.plot.canvas import finish, literal, new_figure

SHOWN_STARS = 30_000


def plot_diagnostics(
    science: Photometry, control: Control, law: Law, path: PathLike | None, *, overwrite: bool = False
) -> Figure:
    """The colour-colour diagram with the reddening vector, and the control field's pulls."""
    figure = new_figure(11, 4.8, path)
    left, right = figure.subplots(1, 2)
    _draw_colors(left, science, control, law)
    if control.stars is None:
        right.text(0.5, 0.5, "no control field", ha="center", transform=right.transAxes)
    else:
        _draw_pulls(right, np.divide(*star_extinctions(control.stars, control.intrinsic, law.coefficients)))
    return finish(figure, path, overwrite)


def _draw_colors(axes: Any, science: Photometry, control: Control, law: Law) -> None:
    has_two = len(science.bands) > 2

    def points(stars: Photometry) -> Array:
        both = np.stack([stars.colors[:, -1], stars.colors[:, 0] if has_two else stars.magnitudes[:, -1]], axis=1)
        return both[np.isfinite(both).all(axis=1)]

    for stars, colour, label in ((science, "C3", "field"), (control.stars, "C0", "control")):
        if stars is not None:
            shown = points(stars)
            axes.plot(
                *shown[spread(len(shown), SHOWN_STARS)].T,
                ".",
                ms=1.2,
                alpha=0.35,
                color=colour,
                label=label,
                rasterized=True,
            )
    reddening, mean = -np.diff(law.coefficients), control.intrinsic.mean
    start = np.array([mean[-1], mean[0] if has_two else np.nanmedian(science.magnitudes[:, -1])])
    end = start + 2 * np.array([reddening[-1], reddening[0] if has_two else law.coefficients[-1]])
    axes.annotate("", end, start, arrowprops={"arrowstyle": "->", "linewidth": 1.5}, annotation_clip=False)
    axes.plot(*end, alpha=0)
    axes.set(
        xlabel=literal(science.color_names[-1]),
        ylabel=literal(science.color_names[0] if has_two else science.bands[-1]),
    )
    axes.set_title(f"The arrow is {literal(law.label)} = 2 ({law.name})", fontsize=11)
    axes.legend(markerscale=10, frameon=False, loc="upper left")


def _draw_pulls(axes: Any, pulls: Array) -> None:
    pulls, x = pulls[np.isfinite(pulls)], np.linspace(-5, 5, 81)
    axes.hist(pulls, x, density=True, color="C0", alpha=0.6, label="control stars")
    axes.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), "k", lw=1, label="unit Gaussian")
    axes.set(xlabel="extinction / its error", ylabel="density")
    axes.set_title(f"Pulls: mean {pulls.mean():.2f}, standard deviation {pulls.std():.2f}", fontsize=11)
    axes.legend(frameon=False)
