"""Kernels, measured and in theory."""

from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from skysmooth.files import PathLike
from skysmooth.plot.canvas import finish, literal, new_figure
from skysmooth.plot.labels import bracketed, length_unit, n_eff_text, short_length
from skysmooth.statistics.kernel import Kernel, plain_length
from skysmooth.statistics.theory import PoissonKernel


def draw_kernel(axes: Axes, kernel: Kernel) -> None:
    unit, factor = length_unit(kernel.fwhm)
    edges = factor * np.append(plain_length(kernel.r_min), plain_length(kernel.r_max)[-1])
    radii = (edges[:-1] + edges[1:]) / 2
    axes.plot(radii, kernel.poisson / kernel.density, color="C1", label="Poisson theory")
    axes.errorbar(
        radii,
        kernel.k_rho / kernel.density,
        kernel.k_rho_err / kernel.density,
        fmt="o",
        ms=3,
        lw=0.8,
        color="C0",
        label="measured",
    )
    title = f"Kernel: FWHM {short_length(kernel.fwhm)}, {n_eff_text(kernel.n_eff)}"
    _label(axes, title, f"Distance{unit}", "$K$", min(edges[-1], 3 * factor * plain_length(kernel.rms)))
    axes.legend(frameon=False, fontsize="small")


def draw_correlation(axes: Axes, kernel: Kernel) -> None:
    unit, factor = length_unit(kernel.fwhm)
    axes.plot(factor * plain_length(kernel.noise_r), kernel.noise_correlation, "o-", ms=3)
    _label(axes, "Noise correlation", f"Separation{unit}", "Correlation", None)


def plot_poisson_kernel(
    kernel: PoissonKernel, title: str, path: PathLike | None, *, unit: str = "", overwrite: bool = False
) -> Figure:
    figure = new_figure(4.5, 3.3, path)
    axes = figure.add_subplot()
    axes.plot(kernel.r, kernel.k)
    axes.fill_between(kernel.r, kernel.k - kernel.k_err, kernel.k + kernel.k_err, alpha=0.3, linewidth=0)
    title = f"{fill(literal(title), 50)}\n{n_eff_text(kernel.n_eff)}"
    _label(axes, title, f"Distance{bracketed(unit)}", "$K$", min(kernel.r[-1], 3 * kernel.rms))
    return finish(figure, path, overwrite)


def _label(axes: Axes, title: str, x: str, y: str, end: float | None) -> None:
    axes.axhline(0, color="0.8", lw=0.8, zorder=0)
    axes.set(xlim=(0, end), xlabel=x, ylabel=y)
    axes.set_title(title, size="medium")
    axes.tick_params(labelsize="small")
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
