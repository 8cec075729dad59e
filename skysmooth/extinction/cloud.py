"""A cloud's mass."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from astropy import constants

from skysmooth.arrays import Array
from skysmooth.catalog.catalog import Catalog
from skysmooth.catalog.stream import Stream
from skysmooth.errors import InputError
from skysmooth.extinction.photometry import Photometry
from skysmooth.extinction.stars import StarExtinction
from skysmooth.geometry.region import Region
from skysmooth.maps.analysis import defined_in, weighted_sum
from skysmooth.maps.skymap import SkyMap
from skysmooth.parallel import slices

Distance: TypeAlias = str | u.Quantity
MASS_PER_HYDROGEN = 1.37  # in proton masses, with helium and metals


@dataclass(frozen=True)
class CloudMass:
    """What `cloud_mass` finds.

    Attributes:
        mass: The mass of gas and dust, in solar masses.
        error: Its standard error: the next two in quadrature.
        noise_error: The part from the pixels' noise, with their correlation.
        zero_point_error: The part from the control field.
        area: The area that was summed, in square parsecs.
    """

    mass: u.Quantity
    error: u.Quantity
    noise_error: u.Quantity
    zero_point_error: u.Quantity
    area: u.Quantity


def cloud_mass(
    sky: SkyMap,
    distance: Distance,
    region: Region | Array | None = None,
    *,
    threshold: float | None = None,
    catalog: Photometry | Stream[Photometry] | Catalog | None = None,
) -> CloudMass:
    """The gas mass under an extinction map. The errors of the distance, the law and the gas-to-dust ratio are left out.

    Args:
        sky: A map from `extinction_map`, made from a catalogue in memory or a stream.
        distance: The distance to the cloud, such as "414pc".
        region: A `Circle`, a region of the `regions` package, or a boolean image. By default, the whole map.
        threshold: Count only pixels above this, in the map's unit. They are then taken as a fixed region.
        catalog: The map's photometry, if the map was read from a file.

    Returns:
        The mass and its errors.

    Raises:
        InputError: If the map's law does not tell A_V, or no defined pixel is left to sum.

    Examples:
        >>> stars, control = (ss.read_photometry(f"data/{name}_stars.fits") for name in ("cloud", "control"))
        >>> found = ss.cloud_mass(ss.extinction_map(stars, control), "414pc", threshold=0.2)
        >>> print(f"{found.mass.value:.0f} ± {found.error:.0f}")
        2069 ± 18 solMass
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
    rows: Any = catalog
    total, noise = weighted_sum(sky, pixels, areas, 0, rows)
    terms = [
        areas[part] @ stars.zero_point_errors(sky.grid.positions(pixels[part]), sky.grid.frame)
        for part in slices(len(pixels), 2**18)
    ]
    zero_point = math.hypot(*np.sum(terms, axis=0))
    masses = (part * scale for part in (total, math.hypot(noise, zero_point), noise, zero_point))
    return CloudMass(*masses, area=areas.sum() * length**2)  # type: ignore[misc]


def parsecs(distance: Distance) -> float:
    try:
        value = float(u.Quantity(distance).to_value(u.pc))
    except (TypeError, ValueError) as error:
        raise InputError(f"'{distance}' is not a distance with a unit. Write it like 414pc or 1.2kpc.") from error
    if not 0 < value < math.inf:
        raise InputError(f"the distance must be positive, not {distance}.")
    return value
