"""The figure of `compare`."""

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from skysmooth.files import PathLike
from skysmooth.plot.canvas import finish, new_figure
from skysmooth.plot.kernels import length_unit

_PANELS = (
    ("n_eff", "$N_\\mathrm{eff}$", "log"),
    ("t_sigma", "$T_\\sigma$", "log"),
    ("cv_error", "cross-validated error", "linear"),
)


def plot_comparison(table: Table, path: PathLike | None, *, overwrite: bool = False) -> Figure:
    figure = new_figure(12, 4, path)
    unit, factor = length_unit(np.median(table["rms"].quantity) if table["rms"].unit else 1.0)
    for axes, (column, label, scale) in zip(figure.subplots(1, 3), _PANELS, strict=True):
        for method in dict.fromkeys(table["method"]):
            rows = table[table["method"] == method]
            axes.plot(factor * rows["rms"].value, rows[column], "o-", ms=4 if len(rows) > 1 else 7, label=method)
        best = table[table["best"]]
        axes.plot(factor * best["rms"].value, best[column], "k*", ms=16, fillstyle="none", label="predicts best")
        axes.set(
            xscale="log",
            yscale=scale if (table[column] > 0).all() else "linear",
            xlabel=f"kernel rms{unit}",
            ylabel=label,
        )
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_minor_formatter("")
    figure.axes[0].legend(frameon=False, fontsize=9)
    return finish(figure, path, overwrite)
