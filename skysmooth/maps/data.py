"""What a map holds. Files, figures and questions need no more of it than this."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from astropy.io import fits
from astropy.table import Table

from skysmooth.arrays import Array
from skysmooth.geometry.grids.base import Grid
from skysmooth.maps.fits.migrate import recipe_of
from skysmooth.maps.plan import Kept
from skysmooth.maps.recipe import Recipe
from skysmooth.statistics.kernel import Kernel

_USUAL = dict(VALUE="data", TSIGMA="t_sigma", NEFF="n_eff", NREAL="n_real", NSRC="n_src", RESOL="resolution")  # noqa: C408


@dataclass(frozen=True, eq=False, repr=False)
class MapData:
    """`SkyMap` describes the fields."""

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
    recipe: Recipe = field(default=None, kw_only=True)  # type: ignore[assignment]
    _kept: Kept | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.recipe is None:
            vars(self)["recipe"] = recipe_of(self.header)

    @classmethod
    def _of(cls, layers: Mapping[str, Array], units: Mapping[str, str], /, **rest: Any) -> Self:
        """From all layers, and their units, by their FITS names."""
        further = {name: layer for name, layer in layers.items() if name not in _USUAL}
        usual: dict[str, Any] = {own: layers[name] for name, own in _USUAL.items()}
        return cls(**usual, layers=further, layer_units={name: units.get(name, "") for name in further}, **rest)

    @property
    def uncert(self) -> Array:
        """√T_σ."""
        return np.sqrt(self.t_sigma)

    @property
    def unit(self) -> str:
        """The values' unit, if they share one."""
        return self.units[0] if len(set(self.units)) == 1 else ""
