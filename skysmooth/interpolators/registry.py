"""Methods by name, for the command line and the FITS header."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from skysmooth.errors import InputError, require_choice
from skysmooth.geometry.space import Space
from skysmooth.interpolators.base import Interpolator
from skysmooth.interpolators.delaunay import Delaunay
from skysmooth.interpolators.fixed import FixedWeights
from skysmooth.interpolators.gaussian import Gaussian
from skysmooth.interpolators.inverse_distance import InverseDistance
from skysmooth.interpolators.k_nearest import KNearest
from skysmooth.interpolators.kriging import Kriging
from skysmooth.interpolators.natural import NaturalNeighbor
from skysmooth.interpolators.nearest import Nearest
from skysmooth.interpolators.spline import Spline
from skysmooth.interpolators.window import Epanechnikov, TopHat

METHODS: dict[str, Any] = {
    "gaussian": Gaussian,
    "tophat": TopHat,
    "epanechnikov": Epanechnikov,
    "idw": InverseDistance,
    "fixed": FixedWeights,
    "knn": KNearest,
    "nearest": Nearest,
    "delaunay": Delaunay,
    "natural": NaturalNeighbor,
    "kriging": Kriging,
    "spline": Spline,
}
_RADIUS_PER_FWHM = {"tophat": 0.5, "epanechnikov": math.sqrt(0.5)}


def method_name(method: Interpolator) -> str:
    return next((name for name, kind in METHODS.items() if type(method) is kind), type(method).__name__)


def describe(method: Interpolator) -> str:
    return described(method_name(method), method.parameters)


def described(name: str, parameters: Mapping[str, Any]) -> str:
    shown = {key: f"{value:.4g}" if isinstance(value, float) else value for key, value in parameters.items()}
    return ", ".join([name, *(f"{key} {value}" for key, value in shown.items())])


def method_from_options(name: str, space: Space, **options: Any) -> Interpolator:
    """A method from its name and those options that are not None."""
    require_choice(name, METHODS, "method")
    given = {option: value for option, value in options.items() if value is not None}
    if name in _RADIUS_PER_FWHM and "fwhm" in given and "radius" not in given:
        given["radius"] = space.as_length(_RADIUS_PER_FWHM[name] * space.length(given.pop("fwhm"), "fwhm"), 12)
    if name == "spline":
        given.setdefault("smoothing", "auto")
    known = [entry.name for entry in fields(METHODS[name]) if entry.name != "window"]
    for option in given.keys() - set(known):
        takes = ", ".join(map(flag, known)) or "no options"
        raise InputError(f"the method {name} has no {flag(option)}. It takes {takes}.")
    return METHODS[name](**given)


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")
