"""The map, with everything that says what it is."""

import html
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from skysmooth.arrays import Array
from skysmooth.files import PathLike
from skysmooth.geometry.grids.base import Grid
from skysmooth.maps import summary
from skysmooth.maps.fits import write
from skysmooth.statistics.kernel import Kernel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from skysmooth.engine.estimator import Estimator
    from skysmooth.maps.mapper import Mapper


@dataclass(frozen=True, eq=False, repr=False)
class SkyMap:
    """A map with its noise and its kernel. Undefined pixels are NaN; several values make a cube, planes first.

    Attributes:
        data: the map.
        t_sigma: T_σ, the variance that the sources' errors give each pixel.
        n_eff: N_eff for the density around each pixel.
        n_real: the realised count (Σw)²/Σw².
        n_src: the number of sources used.
        resolution: the FWHM of the Gaussian with the second moment of each pixel's |w|, in degrees on the sky.
        kernel: the effective kernel.
        grid: where the pixels are.
        names: of the values.
        units: of the values.
        header: the recipe and the counts, as FITS cards.
        layers: further layers by their FITS names, such as `SNR`.
        layer_units: their units.
        tables: further tables, such as `PEAKS`.
    """

    data: Array
    t_sigma: Array
    n_eff: Array
    n_real: Array
    n_src: Array
    resolution: Array
    kernel: Kernel
    grid: Grid
    names: tuple[str, ...]
    units: tuple[str, ...]
    header: fits.Header
    layers: Mapping[str, Array] = field(default_factory=dict)
    layer_units: Mapping[str, str] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)
    _inputs: tuple[str, ...] = ()
    _maker: "tuple[Mapper, Estimator] | None" = None

    @property
    def uncert(self) -> Array:
        """√T_σ."""
        return np.sqrt(self.t_sigma)

    @property
    def unit(self) -> str:
        """The values' unit, if they share one."""
        return self.units[0] if len(set(self.units)) == 1 else ""

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the FITS file, whole or not at all."""
        write.write_map(self, path, overwrite=overwrite)

    def plot(self, path: PathLike | None = None, *, overwrite: bool = False) -> "Figure":
        """The figure of the map, its noise and its kernel; saved if a path is given."""
        from skysmooth.plot.maps import plot_map

        return plot_map(self, path, overwrite=overwrite)

    def summary(self) -> dict[str, Any]:
        """The map's numbers, ready for JSON. Lengths are in degrees on the sky."""
        return summary.numbers(self)

    def __repr__(self) -> str:
        return "\n".join(["SkyMap", *(f"  {label:<11} {text}" for label, text in summary.lines(self))])

    def _repr_html_(self) -> str:
        rows = (f"<tr><th>{label}</th><td>{html.escape(text)}</td></tr>" for label, text in summary.lines(self))
        return f'<table style="text-align:left">{"".join(rows)}</table>'
