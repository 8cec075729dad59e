"""The map as users hold it: its numbers, and what can be done with them."""

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from skysmooth.files import PathLike
from skysmooth.maps import summary
from skysmooth.maps.data import MapData
from skysmooth.maps.fits.write import write_maps

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class SkyMap(MapData):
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
        header: the cards of its FITS file.
        layers: further layers by their FITS names, such as `SNR`.
        layer_units: their units.
        tables: further tables, such as `PEAKS`.
        recipe: how it was made.
    """

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the FITS file, whole or not at all."""
        write_maps([self], path, overwrite=overwrite)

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
