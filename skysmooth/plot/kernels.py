"""Kernels, measured and in theory."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from skysmooth.files import PathLike
from skysmooth.plot.canvas import finish, new_figure
from skysmooth.statistics.kernel import Kernel, length_text, plain_length
from skysmooth.statistics.theory import PoissonKernel


def draw_kernel(axes: Any, kernel: Kernel) -> None:
    unit, factor = length_unit(kernel.rms)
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
    axes.axhline(0, color="0.8", lw=0.8, zorder=0)
    axes.set(xlim=(0, min(edges[-1], 3 * factor * plain_length(kernel.rms))), xlabel=f"distance{unit}", ylabel="K")
    axes.set_title(f"Kernel: FWHM {length_text(kernel.fwhm)}, $N_\\mathrm{{eff}}$ = {kernel.n_eff:.3g}", fontsize=11)
    axes.legend(frameon=False)


def draw_correlation(axes: Any, kernel: Kernel) -> None:
    unit, factor = length_unit(kernel.rms)
    axes.plot(factor * plain_length(kernel.noise_r), kernel.noise_correlation, "o-", ms=3)
    axes.axhline(0, color="0.8", lw=0.8, zorder=0)
    axes.set(xlim=(0, None), xlabel=f"separation{unit}", ylabel="correlation")
    axes.set_title("Noise correlation", fontsize=11)


def plot_poisson_kernel(kernel: PoissonKernel, title: str, path: PathLike | None, *, overwrite: bool = False) -> Figure:
    figure = new_figure(5.5, 4, path)
    axes = figure.add_subplot()
    axes.plot(kernel.r, kernel.k)
    axes.fill_between(kernel.r, kernel.k - kernel.k_err, kernel.k + kernel.k_err, alpha=0.3, linewidth=0)
    axes.set(xlim=(0, min(kernel.r[-1], 3 * kernel.rms)), xlabel="distance", ylabel="K")
    axes.set_title(f"{title}: $N_\\mathrm{{eff}}$ = {kernel.n_eff:.4g}", fontsize=10)
    return finish(figure, path, overwrite)


def length_unit(length: Any) -> tuple[str, float]:
    """The bracketed unit that suits a length, and its factor from degrees."""
    unit = length_text(length).partition(" ")[2]
    return f" [{unit}]" if unit else "", {"arcmin": 60.0, "arcsec": 3600.0}.get(unit, 1.0)
