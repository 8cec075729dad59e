"""Convergence in physical units."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy import constants

from skysmooth.errors import InputError
from skysmooth.geometry.space import SPHERE, Length
from skysmooth.records import Unrecorded, recordable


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
            f"physical units need 0 < z_lens < z_source, not {z_lens} and {z_source}. Give both redshifts."
        )
    if isinstance(cosmology, str):
        if cosmology not in realizations.available:
            raise InputError(f"there is no cosmology '{cosmology}'. Choose from: {', '.join(realizations.available)}.")
        cosmology = getattr(realizations, cosmology)
    to_lens, to_source = (cosmology.angular_diameter_distance(z) for z in (z_lens, z_source))
    try:
        between = cosmology.angular_diameter_distance(z_lens, z_source)
    except TypeError:  # astropy 7 has this under a name of its own
        between = cosmology.angular_diameter_distance_z1z2(z_lens, z_source)
    sigma, name = constants.c**2 / (4 * np.pi * constants.G) * to_source / (to_lens * between), cosmology.name
    if name not in realizations.available or cosmology != getattr(realizations, name):
        name = Unrecorded(name or "custom")
    return Lens(float(sigma.to_value(u.solMass / u.pc**2)), float(to_lens.to_value(u.pc)), name)
