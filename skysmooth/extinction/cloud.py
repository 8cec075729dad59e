"""A cloud's mass."""

import math
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy import constants

from skysmooth.catalog.catalog import Catalog
from skysmooth.errors import InputError
from skysmooth.extinction.stars import StarExtinction
from skysmooth.maps.analysis import defined_in, weighted_sum
from skysmooth.maps.skymap import SkyMap

MASS_PER_HYDROGEN = 1.37  # in proton masses, with helium and metals


@dataclass(frozen=True)
class CloudMass:
    """In solar masses. `error` joins `noise_error`, from the pixels' covariance, and `zero_point_error`."""

    mass: u.Quantity
    error: u.Quantity
    noise_error: u.Quantity
    zero_point_error: u.Quantity
    area: u.Quantity


def cloud_mass(
    sky: SkyMap, distance: Any, region: Any = None, *, threshold: float | None = None, catalog: Catalog | None = None
) -> CloudMass:
    """The gas mass under an extinction map. The errors of the distance, the law and the gas-to-dust ratio are left out.

    Args:
        sky: from `extinction_map`.
        distance: such as "414pc".
        region: a `Circle` or a boolean image. Left out, the whole map.
        threshold: count only pixels above this, in the map's unit. They are then taken as a fixed region.
        catalog: from `nicer`, if the map was read from a file.
    """
    stars = sky.recipe.conversion
    if not isinstance(stars, StarExtinction) or stars.hydrogen is None or not sky.grid.space.spherical:
        raise InputError("a cloud's mass needs an extinction map on the sky, made with a named law or a K band.")
    pixels = defined_in(sky, region)
    if threshold is not None:
        pixels = pixels[sky.data.ravel()[pixels] > threshold]
        if not len(pixels):
            raise InputError(
                f"no pixel is above {threshold:g}; the highest is {np.nanmax(sky.data):.3g}. Lower the threshold."
            )
    areas, length = sky.grid.areas(pixels), parsecs(distance) * u.pc
    scale = (MASS_PER_HYDROGEN * constants.m_p * stars.hydrogen / u.cm**2 * length**2).to(u.solMass)
    total, noise = weighted_sum(sky, pixels, areas, 0, catalog)
    zero_point = (stars.zero_point_error or 0.0) * areas.sum()
    masses = (part * scale for part in (total, math.hypot(noise, zero_point), noise, zero_point))
    return CloudMass(*masses, area=areas.sum() * length**2)  # type: ignore[misc]


def parsecs(distance: Any) -> float:
    try:
        value = float(u.Quantity(distance).to_value(u.pc))
    except (TypeError, ValueError) as error:
        raise InputError(f"'{distance}' is not a distance with a unit. Write it like 414pc or 1.2kpc.") from error
    if not 0 < value < math.inf:
        raise InputError(f"the distance must be positive, not {distance}.")
    return value
