"""What a file says of an angle's unit."""

import math
import re
import warnings
from functools import lru_cache

import astropy.units as u

from skysmooth.geometry.stated import SILENT, plain_text

HOUR = 15.0
_SPELLINGS = {
    r"°|d|degs?|degrees?|dms|d+:m+(:s+)?|d+ m+( s+)?|sexagesimal degrees": 1.0,
    r"h|hrs?|hours?|hms|h+:m+(:s+)?|h+ m+( s+)?|sexagesimal hours": HOUR,
}
_NO_UNIT = SILENT | {"dimensionless", "unitless", "sexagesimal", "sexa", "char", "string"}
_IN_PROSE = re.compile(
    r"(?:\bin |\bdecimal |[\[(] ?|, ?(?=\w+ ?[\])])|_(?=[a-z]+$))(deg(?:rees?)?|rad(?:ians?)?|h(?:ours?|rs?))\b"
    r"|[_ ](deg|rad|hours?|hr|h)$"
)


def bare_unit(unit: str) -> str:
    """The unit without the frame and the ornaments that people add, as in "decimal degrees (J2000)"; "" if none."""
    text = re.sub(r"\b(decimal|[jb]\d{4}(\.\d*)?|icrs|fk[45])\b|\.s+\b|[\[\]()]", "", plain_text(unit).lower())
    return "" if text.strip(" ,") in _NO_UNIT else text.strip(" ,")


@lru_cache(maxsize=256)
def degrees_per(unit: str) -> float | None:
    """How many degrees the unit is; None if it is no angle."""
    text = bare_unit(unit)
    for pattern, degrees in _SPELLINGS.items():
        if re.fullmatch(pattern, text.lstrip("+-")):
            return degrees
    for spelling in (text, text.removesuffix("s")):
        for style in ("generic", "cds"):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    degrees = float(u.Unit(spelling, format=style).to(u.deg))
                return HOUR if math.isclose(degrees, HOUR) else degrees
            except (ValueError, TypeError):
                continue
    return None


def degrees_in_prose(text: str) -> float | None:
    """From a name or a description, such as ra_rad, "RA [deg]" or "Right ascension in hours"."""
    found = _IN_PROSE.search(text.lower())
    return degrees_per(found[1] or found[2]) if found else None
