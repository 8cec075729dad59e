"""Convergence in physical units, and the mass inside a radius."""

from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy import constants
from astropy.table import Table

from skysmooth.arrays import Array
from skysmooth.errors import InputError, warn
from skysmooth.geometry.region import Circle
from skysmooth.geometry.space import SPHERE, Length
from skysmooth.maps.fits import cards
from skysmooth.maps.regions import pixels_in
from skysmooth.maps.skymap import SkyMap
from skysmooth.records import Unrecorded, recordable

LEAST_OBSERVED = 0.75  # of an aperture whose gaps are filled


@recordable("lens")
@dataclass(frozen=True)
class Lens:
    """The critical surface density in solar masses per pc², and the lens's angular-diameter distance in pc."""

    sigma_crit: float
    distance: float
    cosmology: str | Unrecorded

    def angle(self, radius: Length) -> Length:
        """A radius given as an angle, or as a length at the lens."""
        try:
            return SPHERE.as_length(float(u.Quantity(radius).to_value(u.pc)) / self.distance)
        except (TypeError, ValueError):
            return radius


def lens_at(z_lens: float | None, z_source: float | None, cosmology: Any) -> Lens:
    from astropy.cosmology import realizations

    if z_lens is None or z_source is None or not 0 < z_lens < z_source < np.inf:
        raise InputError(
            f"physical units need 0 < z_lens < z_source, not {z_lens} and {z_source}. "
            "Give both redshifts, or --z-lens and each galaxy's own with --redshift."
        )
    cosmology = as_cosmology(cosmology)
    distance, name = cosmology.angular_diameter_distance(z_lens), cosmology.name
    sigma = constants.c**2 / (4 * np.pi * constants.G) / (distance * efficiency(cosmology, z_lens, z_source))
    if name not in realizations.available or cosmology != getattr(realizations, name):
        name = Unrecorded(name or "custom")
    return Lens(float(sigma.to_value(u.solMass / u.pc**2)), float(distance.to_value(u.pc)), name)


def as_cosmology(cosmology: Any) -> Any:
    from astropy.cosmology import realizations

    if not isinstance(cosmology, str):
        return cosmology
    if cosmology not in realizations.available:
        raise InputError(f"there is no cosmology '{cosmology}'. Choose from: {', '.join(realizations.available)}.")
    return getattr(realizations, cosmology)


def efficiency(cosmology: Any, z_lens: float, z_source: Array | float) -> Array:
    """D_ls/D_s."""
    try:
        between = cosmology.angular_diameter_distance(z_lens, z_source)
    except TypeError:  # astropy 7 has this under a name of its own
        between = cosmology.angular_diameter_distance_z1z2(z_lens, z_source)
    return np.asarray((between / cosmology.angular_diameter_distance(z_source)).to_value(""))


@dataclass(frozen=True, eq=False)
class Aperture:
    """A circle's radius in radians, its pixels, their areas, and the share of it that was observed."""

    radius: float
    pixels: Array
    areas: Array
    coverage: float

    def integral(self, kappa: Array) -> Any:
        return (kappa[self.pixels] * self.areas).sum()

    def factors(self, size: int, zero: Array) -> Array:
        """Each pixel's part in the integral, once the mean over the pixels `zero` is taken off."""
        factors = np.zeros(size)
        factors[self.pixels] = self.areas
        factors[zero] -= self.areas.sum() / len(zero)
        return factors


def aperture_in(sky: SkyMap, circle: Circle, observed: Array, *, filled: bool) -> Aperture:
    """With `filled`, κ is known in the gaps too. A whole aperture's areas are made to sum to the circle's own."""
    pixels, radius = pixels_in(sky, circle), sky.grid.space.length(circle.radius, "the radius")
    areas, whole, seen = sky.grid.areas(pixels), float(sky.grid.space.ball(radius)), observed[pixels]
    if not seen.any():
        raise InputError(f"the map is undefined within {circle.radius} of the centre. Check the centre.")
    is_on_grid = len(pixels) <= 100 or areas.sum() >= 0.9 * whole
    coverage = float(areas[seen].sum() / (areas.sum() if is_on_grid else whole))
    if is_on_grid and (filled or seen.all()):
        if coverage < LEAST_OBSERVED:
            warn(f"only {coverage:.0%} of the radius {circle.radius} was observed, so its mass rests on the fill.")
        return Aperture(radius, pixels, areas * whole / areas.sum(), coverage)
    advice = " With --inversion inpaint, holes count too." if is_on_grid else ""
    warn(f"the radius {circle.radius} reaches beyond the map, so its mass covers only the part inside.{advice}")
    used = seen | filled
    return Aperture(radius, pixels[used], areas[used], coverage)


def in_physical_units(sky: SkyMap, lens: Lens, kappa: Array, apertures: list[Aperture], errors: Array) -> SkyMap:
    """Add `SIGMA`, and the table `MASS` from the flat `kappa` and the errors of its integrals."""
    cards.put(sky.header, {"SIGCRIT": (lens.sigma_crit, "[solMass/pc2] critical surface density")})
    cards.put(sky.header, {"COSMO": (str(lens.cosmology), "")})
    layers = {**sky.layers, "SIGMA": lens.sigma_crit * sky.data}
    sky = replace(sky, layers=layers, layer_units=dict.fromkeys(layers, "") | {"SIGMA": "solMass pc-2"})
    if not apertures:
        return sky
    scale = lens.sigma_crit * lens.distance**2
    radii, integrals, coverage = np.array([(each.radius, each.integral(kappa), each.coverage) for each in apertures]).T
    table = Table(
        [np.degrees(radii), radii * lens.distance / 1000, scale * integrals, scale * errors, coverage],
        names=("RADIUS", "LENGTH", "MASS", "MASS_ERR", "COVERAGE"),
        units=("deg", "kpc", "solMass", "solMass", None),
    )
    for row in table:
        text = f"{row['MASS']:.3g} ± {row['MASS_ERR']:.2g} solar masses within {row['LENGTH']:.4g} kpc"
        cards.add_note(sky.header, "mass", text)
    return replace(sky, tables={**sky.tables, "MASS": table})
