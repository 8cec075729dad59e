"""Maps of the shear, and of the aperture mass."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from skysmooth.arrays import Array, ratio
from skysmooth.catalog.catalog import Catalog
from skysmooth.catalog.stream import Stream
from skysmooth.errors import InputError, require_choice, require_positive
from skysmooth.geometry.grids.base import Grid
from skysmooth.geometry.grids.wcs import WCSGrid
from skysmooth.geometry.space import Length
from skysmooth.interpolators.base import Interpolator
from skysmooth.interpolators.fixed import FixedWeights
from skysmooth.lensing.peaks import with_peaks
from skysmooth.lensing.transport import GridAxes, ShearEstimator, TangentialEstimator
from skysmooth.maps.fits import cards
from skysmooth.maps.make import carry_out
from skysmooth.maps.options import CommonOptions, resources_of
from skysmooth.maps.plan import Request, planned
from skysmooth.maps.skymap import SkyMap
from skysmooth.records import recordable

FILTERS = ("schneider", "schirmer")


def shear_map(
    shapes: Catalog | Stream[Catalog], method: Interpolator | str | None = None, grid: Grid | str | None = None,
    **options: Unpack[CommonOptions],
) -> SkyMap:  # fmt: skip
    """The cube (γ1, γ2): on an image's x and y axes, or else on the local north. Arguments are as for `make_map`."""
    with planned(checked(shapes, options), Request("shear", method, grid, options, ShearEstimator())) as plan:
        return on_grid_axes(carry_out(plan), GridAxes(plan.grid, plan.frame, plan.threads))


def aperture_mass_map(
    shapes: Catalog | Stream[Catalog], radius: Length, grid: Grid | str | None = None, *, filter: str = "schneider",
    core: float = 0.15, peak_snr: float = 3.0, **options: Unpack[CommonOptions],
) -> SkyMap:  # fmt: skip
    """M_ap = Σ Q γ_t / ρ over the galaxies themselves, with ∫Q = 1. It adds `MAP_B`, `SNR` and `PEAKS`.

    Args:
        shapes: from `read_shapes` or `stream`.
        radius: the aperture's.
        grid: as for `make_map`.
        filter: "schneider", x²(1 − x²) (Schneider et al. 1998); or "schirmer", shaped like an NFW halo's shear
            (Schirmer et al. 2007).
        core: the Schirmer filter's x_c.
        peak_snr: the least S/N of a listed peak.
        **options: as for `make_map`.
    """
    require_choice(filter, FILTERS, "filter")
    require_positive(core, "core")
    shapes = checked(shapes, options)
    space = (shapes.first() if isinstance(shapes, Stream) else shapes).space
    size = space.length(radius, "radius")
    method = FixedWeights(radius=radius, window=_Filter(filter, size * space.shown, core))
    settings = {
        "radius": radius,
        "filter": filter,
        "core": core if filter == "schirmer" else None,
        "peak_snr": peak_snr,
    }
    if grid is None and options.get("pixel") is None and options.get("nside") is None:
        options["pixel"] = space.as_length(size / (10 if filter == "schneider" else 20), 2)
    return aperture_sums(shapes, method, grid, settings, options)


def aperture_sums(shapes: Any, method: Interpolator, grid: Any, settings: Mapping[str, Any], options: Any) -> SkyMap:
    with planned(shapes, Request("aperture", method, grid, options, TangentialEstimator(), settings)) as plan:
        sky = carry_out(plan)
    sky = replace(sky, layers={**sky.layers, "SNR": ratio(sky.data, sky.uncert)})
    return with_peaks(sky, "M_AP", settings["peak_snr"])


def checked(shapes: Any, options: CommonOptions) -> Catalog | Stream[Catalog]:
    shapes = resources_of(options).held(shapes)
    first = shapes.first() if isinstance(shapes, Stream) else shapes
    if not isinstance(first, Catalog) or len(first.names) != 2 or first.space.dim != 2:
        raise InputError("shear needs two-dimensional positions and two values, g1 and g2. Read them with read_shapes.")
    return shapes


def on_grid_axes(sky: SkyMap, axes: GridAxes) -> SkyMap:
    """Turn a new shear map, in place, from the catalogue's axes to the grid's."""
    turned = axes((sky.data[0] + 1j * sky.data[1]).ravel()).reshape(sky.grid.shape)
    sky.data[0], sky.data[1] = turned.real, turned.imag
    name = "IMAGE" if isinstance(sky.grid, WCSGrid) else "NORTH"
    cards.put(sky.header, {"SHEARAX": (name, "the axes of the shear's components")})
    return sky


@recordable("aperture filter")
@dataclass(frozen=True)
class _Filter:
    name: str
    radius: float
    core: float

    def __call__(self, distances: Array) -> Array:
        x = np.clip(distances / self.radius, 1e-12, 1.0)
        if self.name == "schneider":
            return x**2 * (1 - x**2)
        return np.tanh(x / self.core) / (x / self.core) / (1 + np.exp(6 - 150 * x) + np.exp(50 * x - 47))

    def __repr__(self) -> str:
        return self.name if self.name == "schneider" else f"schirmer({self.core})"
