"""Header cards: a map's recipe, and users' text in a format that holds only printable ASCII."""

import math
import os
import shlex
from collections.abc import Mapping
from typing import Any

import astropy.units as u
from astropy.io import fits

from skysmooth.catalog.catalog import Origin
from skysmooth.geometry.space import Space
from skysmooth.interpolators.base import Interpolator
from skysmooth.interpolators.registry import METHODS, describe, flag, method_name

Cards = Mapping[str, tuple[Any, str]]
_LENGTHS = ("fwhm", "fwhm_minor", "radius", "range")
_KEYWORDS = {
    "fwhm_minor": "FWHMMIN",
    "position_angle": "POSANGLE",
    "density": "FIXDENS",
    "use_errors": "USEERRS",
}


def to_card(text: str) -> str:
    """Python's escapes for whatever is not printable ASCII. `from_card` undoes them."""
    return text.encode("unicode_escape").decode("ascii")


def from_card(text: Any) -> str:
    return str(text).encode("ascii").decode("unicode_escape")


def put(header: fits.Header, cards: Cards) -> None:
    for key, (value, comment) in cards.items():
        if isinstance(value, str):
            value = to_card(value)
            # Leave out a comment that would be cut. astropy misreads a closing &, and quotes near a slash or a break.
            value = value[:-1] + r"\x26" if value.endswith("&") else value
            value = value.replace("'", r"\x27") if len(value) + value.count("'") > 68 or "/" in value else value
            comment = comment if len(value) + value.count("'") + len(comment) < 65 else ""
        elif isinstance(value, float) and not math.isfinite(value):
            value = None
        header[key] = (value, comment[:47])


def add_note(header: fits.Header, label: str, text: str) -> None:
    """A line of the map's summary."""
    put(header, {f"NOTE{len(header['NOTE*']) + 1}": (f"{label}: {text}", "")})


def fits_unit(text: str) -> str:
    """A unit that astropy can read back, or nothing."""
    unit = u.Unit(text, parse_strict="silent")
    if isinstance(unit, u.UnrecognizedUnit):
        return ""
    try:
        return str(unit.to_string("fits"))
    except (ValueError, TypeError):
        return str(unit.to_string())


def squared_unit(text: str) -> str:
    try:
        return fits_unit(str(u.Unit(fits_unit(text)) ** 2))
    except (ValueError, TypeError):
        return ""


def method_cards(method: Interpolator, space: Space) -> Cards:
    cards: dict[str, tuple[Any, str]] = {
        "METHOD": (method_name(method), "the interpolator"),
        "METHPARS": (describe(method), ""),
    }
    for name, value in method.parameters.items() if method_name(method) in METHODS else ():
        if name in _LENGTHS:
            cards[_KEYWORDS.get(name, name.upper())] = (
                space.length(value, name) * space.shown,
                "[deg] " * space.angular + name,
            )
        else:
            cards[_KEYWORDS.get(name, name.upper()[:8])] = (value, name)
    return cards


def count_cards(count: int, origin: Origin) -> Cards:
    cards: dict[str, tuple[Any, str]] = {
        "NSOURCES": (count, "rows used"),
        "NDROPPED": (sum(origin.dropped.values()), "rows left out"),
    }
    for i, (reason, dropped) in enumerate(origin.dropped.items(), 1):
        cards |= {f"NDROP{i}": (dropped, ""), f"DROP{i}": (reason, "")}
    return cards


def command_line(kind: str, origin: Origin, method: Interpolator, options: Mapping[str, Any]) -> str:
    """The command that makes the map again, given its grid."""
    settings = {**origin.options, "method": method_name(method), **method.parameters, **options}
    words = ["skysmooth", kind, *(origin.files or ["CATALOG"])]
    for name, value in settings.items():
        if isinstance(value, bool):
            words += [flag(name)] if value else [flag(f"no_{name}")]
        elif value is not None:
            for item in value if isinstance(value, list | tuple) else [value]:
                text = os.fspath(item) if isinstance(item, os.PathLike) else str(item)
                words += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
    return shlex.join(words)


def recorded_options(header: fits.Header) -> dict[str, list[str]]:
    """The options in a map's command line, by their Python names."""
    options: dict[str, list[str]] = {}
    values: list[str] = []
    for word in shlex.split(from_card(header["COMMAND"])):
        if word.startswith("--"):
            name, equals, word = word[2:].partition("=")
            values = options.setdefault(name.replace("-", "_"), [])
            if not equals:
                continue
        values.append(word)
    return options
