"""A WCS for a new image, and the frame that a WCS is in."""

import math

import numpy as np
from astropy.wcs import PRJ_CODES, WCS
from astropy.wcs.utils import wcs_to_celestial_frame

from skysmooth.arrays import Array, padded, spread
from skysmooth.errors import InputError, require_choice
from skysmooth.geometry import stated
from skysmooth.geometry.frames import (
    EQUATORIAL,
    Frame,
    frame_name,
    kind_of,
)
from skysmooth.geometry.space import SPHERE, lon_lat

ALL_SKY = ("AIT", "MOL", "CAR", "CEA", "SFL", "PAR", "MER", "CYP", "HPX")
_AXIS_NAMES = {
    "galactic": ("GLON", "GLAT"),
    "supergalactic": ("SLON", "SLAT"),
    "barycentricmeanecliptic": ("ELON", "ELAT"),
}
AXIS_KINDS = {"RA": EQUATORIAL, "GLON": "galactic", "ELON": "ecliptic", "SLON": "supergalactic"}
_RADESYS = {"icrs": "ICRS", "fk5": "FK5", "fk4": "FK4", "fk4noeterms": "FK4-NO-E"}


def name_frame(wcs: WCS, frame: Frame) -> None:
    """Give a WCS the system and the equinox of a frame of its own kind."""
    if frame.name in _RADESYS:
        wcs.wcs.radesys = _RADESYS[frame.name]
        wcs.wcs.equinox = np.nan
    elif kind_of(frame) == "ecliptic" and frame_name(frame) != "ecliptic":
        wcs.wcs.radesys = "FK5"
    else:
        return
    if frame.name != "icrs":
        wcs.wcs.equinox = round(frame.equinox.byear if frame.name.startswith("fk4") else frame.equinox.jyear, 9)


def frame_of(wcs: WCS) -> Frame:
    wcs.wcs.set()
    if wcs.wcs.lngtyp not in AXIS_KINDS:
        try:
            return wcs_to_celestial_frame(wcs)  # other packages teach astropy further frames
        except ValueError as error:
            raise InputError(f"the WCS axes {list(wcs.wcs.ctype)} are in no known celestial frame.") from error
    axes = [stated.Statement("its CTYPE", AXIS_KINDS[wcs.wcs.lngtyp])]
    cards = stated.from_keywords({"RADESYS": wcs.wcs.radesys, "EQUINOX": wcs.wcs.equinox})
    return stated.settle(axes, cards, None, subject="the WCS", flag="its RADESYS")[0]


def linear_wcs(origin: Array, size: float) -> WCS:
    wcs = WCS(naxis=len(origin))
    wcs.wcs.ctype = ["X", "Y", "Z"][: len(origin)]
    wcs.wcs.crval, wcs.wcs.crpix, wcs.wcs.cdelt = origin, np.ones(len(origin)), np.full(len(origin), size)
    return wcs


def sky_wcs(positions: Array, size: float, projection: str | None, frame: Frame) -> WCS:
    centre = _centre(positions)
    radius = math.degrees(SPHERE.distance(centre, positions).max())
    code = (projection or ("TAN" if radius < 30 else "ZEA" if radius < 80 else "AIT")).upper()
    require_choice(code, PRJ_CODES, "projection")
    lon, lat = (round(float(angle), 9) for angle in lon_lat(centre))
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = [f"{name:-<4}-{code}" for name in _AXIS_NAMES.get(frame.name, ("RA", "DEC"))]
    wcs.wcs.cunit = ["deg", "deg"]
    wcs.wcs.crval = [0.0 if radius >= 80 else lon, 0.0] if code in ALL_SKY else [lon % 360, lat]
    wcs.wcs.crpix = [1, 1]
    wcs.wcs.cdelt = [-float(f"{math.degrees(size):.14g}"), float(f"{math.degrees(size):.14g}")]
    name_frame(wcs, frame)
    if code.startswith("CO") or code == "BON":
        wcs.wcs.set_pv([(2, 1, lat if abs(lat) > 1 else 1.0)])
    try:
        wcs.wcs.set()
    except ValueError as error:
        raise InputError(f"the projection {code} needs parameters. Build its WCS yourself, or use --like.") from error
    return wcs


def _centre(positions: Array) -> Array:
    """The middle of the field's extent, rather than of its sources."""
    mean = positions.mean(axis=0)
    if np.linalg.norm(mean) < 1e-6:
        return np.array([1.0, 0.0, 0.0])
    mean /= np.linalg.norm(mean)
    offsets = SPHERE.offsets(mean, padded(positions[spread(len(positions), 100_000)]))
    return SPHERE.moved(mean, (offsets.min(axis=0) + offsets.max(axis=0)) / 2)
