"""`nicer` and `extinction_map`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from astropy.table import Column, Table

from skysmooth.catalog.catalog import Catalog
from skysmooth.catalog.export import whole_table
from skysmooth.catalog.stream import Stream
from skysmooth.catalog.table import RawTable
from skysmooth.errors import InputError, require_positive
from skysmooth.extinction.cloud import parsecs
from skysmooth.extinction.control import Control, resolve_control
from skysmooth.extinction.estimate import IntrinsicColors
from skysmooth.extinction.excess import color_excess_ratios, sample_of
from skysmooth.extinction.laws import HYDROGEN_PER_AV, Law, choose_law
from skysmooth.extinction.photometry import Photometry, read_photometry
from skysmooth.extinction.robust import ExtinctionEstimator
from skysmooth.extinction.stars import StarExtinction
from skysmooth.geometry.frames import Transformer, locate
from skysmooth.geometry.grids.base import Grid, Points
from skysmooth.geometry.region import Circle
from skysmooth.interpolators.base import Interpolator
from skysmooth.maps.fits import cards
from skysmooth.maps.make import carry_out
from skysmooth.maps.options import MapOptions, resources_of
from skysmooth.maps.plan import Plan, Request, planned
from skysmooth.maps.recipe import Recipe
from skysmooth.maps.regions import placed
from skysmooth.maps.skymap import SkyMap

ControlField = Photometry | Circle | IntrinsicColors
LEAST_CLIP = 1.5


def nicer(
    photometry: Photometry,
    control: ControlField,
    *,
    law: str | None = None,
    coefficients: Sequence[float] | None = None,
    quantity: str = "AK",
) -> Catalog:
    """Each star's extinction and its error (Lombardi & Alves 2001). The arguments are those of `extinction_map`."""
    chosen = choose_law(photometry.bands, law, coefficients)
    stars = _conversion(resolve_control(control, photometry, photometry.bands, chosen), chosen, quantity)(photometry)
    return stars._with(origin=replace(stars.origin, reader=""))


def extinction_map(
    photometry: Photometry | Stream[Photometry],
    control: ControlField,
    method: Interpolator | str | None = None,
    grid: Grid | str | None = None,
    *,
    law: str | None = None,
    coefficients: Sequence[float] | None = None,
    quantity: str = "AK",
    nicest: bool = False,
    slope: float | None = None,
    clip: float | None = None,
    median: bool = False,
    foreground_distance: Any = None,
    foreground_outliers: bool = False,
    **options: Unpack[MapOptions],
) -> SkyMap:
    """Map the extinction of background stars.

    Args:
        photometry: from `read_photometry` or `stream`.
        control: the photometry of a clear field, a clear `Circle` of this one, or `IntrinsicColors`.
        method: as for `make_map`.
        grid: as for `make_map`.
        law: "indebetouw2005" (the default), "rieke1985" or "wang2019".
        coefficients: instead of a law, each band's extinction over the map's.
        quantity: "AK", "AV", or "NH" for the hydrogen column density.
        nicest: correct for the stars that dust hides (Lombardi 2009).
        slope: α in dN/dm ∝ 10^(αm), in the reddest band. Left out, it is measured on the control field.
        clip: leave out stars this many σ from the local mean.
        median: take the weighted median.
        foreground_distance: leave out stars nearer than this, such as "350pc".
        foreground_outliers: leave out unreddened stars where the cloud is dense.
        **options: as for `make_map`.
    """
    photometry = resources_of(options).held(photometry)
    first = photometry.first() if isinstance(photometry, Stream) else photometry
    if not isinstance(first, Photometry):
        raise InputError(f"a {type(first).__name__} is not photometry. Read it with read_photometry first.")
    _check(first, nicest, slope, clip, median, foreground_distance)
    chosen = choose_law(first.bands, law, coefficients)
    resolved = resolve_control(control, photometry, first.bands, chosen)
    alpha = (resolved.count_slope() if slope is None else slope) if nicest else None
    nearest = None if foreground_distance is None else parsecs(foreground_distance)
    stars = replace(_conversion(resolved, chosen, quantity), nearest=nearest)
    beta = None if alpha is None else alpha * chosen.coefficients[-1] * math.log(10) / stars.factor
    settings = _control_settings(control, resolved, first)
    settings |= {
        "law": law,
        "coefficients": None if coefficients is None else list(chosen.coefficients),
        "quantity": None if quantity == "AK" else quantity,
        "nicest": nicest or None,
        "slope": alpha if "intrinsic" in settings else slope,
        "clip": clip,
        "median": median or None,
        "foreground_distance": nearest and f"{nearest!r}pc",
        "foreground_outliers": foreground_outliers or None,
    }
    estimator = ExtinctionEstimator(foreground_outliers, clip, beta, median)
    others = {"control": resolved.stars.origin} if resolved.stars else {}
    with planned(photometry, Request("extinction", method, grid, options, estimator, settings, stars, others)) as plan:
        sky = carry_out(plan)
        _describe(sky, chosen, resolved.intrinsic, first.bands, stars, alpha)
        _describe_ratio(sky, chosen, sample_of(photometry))
        _count_rejected(sky, plan, estimator)
        return replace(sky, layers={**sky.layers, **_star_counts(plan)})


def extinction_map_again(recipe: Recipe, photometry: Any, **options: Any) -> SkyMap:
    """`extinction_map`, with the settings and the control that a recipe records."""
    settings, origin = dict(recipe.settings), recipe.other_inputs.get("control")
    files, where, region = (settings.pop(name, None) for name in ("control", "control_where", "control_region"))
    control: Any = getattr(recipe.conversion, "model", None)
    if files:
        same = {**recipe.origin.options, "where": where, "parallax": None, "distance_column": None}
        control = read_photometry(list(files), **(origin.options if origin else same))
    elif region:
        control = Circle(region[:-1], region[-1])
    settings = {name: value for name, value in settings.items() if not name.startswith("intrinsic")}
    return extinction_map(photometry, control, **settings, **options)


def star_table(tables: Sequence[RawTable], stars: Catalog) -> Table:
    """The input's rows in order, with each star's extinction and its error; NaN for a row that has none."""
    table = whole_table(tables)
    for name, values in (("EXTINCTION", stars.values), ("EXTINCTION_ERR", stars.errors)):
        table[name] = Column(np.full(len(table), np.nan), unit=stars.units[0], description=stars.names[0])
        table[name][stars.rows] = values
    return table


def _check(
    first: Photometry, nicest: bool, slope: float | None, clip: float | None, median: bool, distance: Any
) -> None:
    require_positive(slope, "the slope")
    if clip is not None and not LEAST_CLIP <= clip < math.inf:
        raise InputError(f"clip is in standard deviations, and at least {LEAST_CLIP}, not {clip}. Try 3.")
    if nicest and median:
        raise InputError("NICEST corrects a mean, not a median. Choose one, or use NICEST with --clip.")
    if slope is not None and not nicest:
        raise InputError("the slope is used only by NICEST. Add --nicest, or leave it out.")
    if distance is not None and first.distances is None:
        raise InputError(
            "a foreground distance needs the stars' own. Name their column with --parallax or --distance-column."
        )


def _conversion(control: Control, law: Law, quantity: str) -> StarExtinction:
    (name, unit, factor), zero_point = law.conversion(quantity), control.zero_point_error(law)
    hydrogen = law.av_ratio and law.av_ratio * HYDROGEN_PER_AV / factor
    return StarExtinction(
        control.intrinsic, law.coefficients, name, unit, factor, None, hydrogen, zero_point and factor * zero_point
    )


def _control_settings(control: ControlField, resolved: Control, science: Photometry) -> dict[str, Any]:
    """The options that name this control or, if none can, its colours."""
    if isinstance(control, Circle) and control.inner is None:
        space, frame, _ = locate(science.coords[:1])
        return {"control_region": placed(control, frame).words(space, frame)}
    if resolved.stars and (origin := resolved.stars.origin).files and origin.reader:
        return {"control": list(origin.files), "control_where": origin.options.get("where")}
    return {
        "intrinsic": resolved.intrinsic.mean.tolist(),
        "intrinsic_scatter": resolved.intrinsic.covariance.ravel().tolist(),
    }


def _describe(
    sky: SkyMap, law: Law, intrinsic: IntrinsicColors, bands: Sequence[str], stars: StarExtinction, alpha: float | None
) -> None:
    header, factor, zero_point = sky.header, stars.factor, stars.zero_point_error
    cards.put(header, {"LAW": (law.name, "extinction law"), "CONVFACT": (factor, f"the map is {law.label} times this")})
    for i, (band, coefficient) in enumerate(zip(bands, law.coefficients, strict=True), 1):
        cards.put(header, {f"BAND{i}": (band, ""), f"COEFF{i}": (coefficient, f"its extinction over {law.label}")})
    for i, mean in enumerate(intrinsic.mean, 1):
        cards.put(header, {f"COLOR{i}": (float(mean), f"intrinsic BAND{i} - BAND{i + 1}")})
        cards.put(header, {f"COV{i}_{j + 1}": (float(intrinsic.covariance[i - 1, j]), "") for j in range(i)})
    if law.av_ratio is not None:
        cards.put(header, {
            "AVFACTOR": (law.av_ratio / factor, "A_V per unit of the map"),
            "NHFACTOR": (stars.hydrogen, "[cm-2] N_H per unit of the map"),
        })  # fmt: skip
    if zero_point is not None:
        cards.put(header, {
            "NCONTROL": (intrinsic.count, "control stars with every band"),
            "ZPERROR": (zero_point, "error common to all pixels; not in TSIGMA"),
        })  # fmt: skip
        cards.add_note(header, "zero point", f"± {zero_point:.2g} {sky.unit}, from {intrinsic.count:,} control stars")
    if alpha is not None:
        cards.put(header, {"ALPHA": (float(alpha), "slope of the counts, for NICEST")})
        cards.add_note(header, "NICEST", f"counts' slope {alpha:.3f} in {bands[-1]}")


def _describe_ratio(sky: SkyMap, law: Law, science: Photometry) -> None:
    reddening = -np.diff(law.coefficients)
    if len(reddening) < 2 or not reddening[-1]:
        return
    try:
        name, fitted = next(iter(color_excess_ratios(science).items()))
    except InputError:
        return
    if fitted.error < 0.15 * abs(fitted.value):  # else there is too little dust to tell
        comment, lawful = "first colour's excess over the last's, fitted", reddening[0] / reddening[-1]
        cards.put(sky.header, {"CEXRATIO": (fitted.value, comment), "CEXERROR": (fitted.error, "")})
        cards.add_note(
            sky.header, "law", f"{name} is {fitted.value:.2f} ± {fitted.error:.2f}; the law has {lawful:.2f}"
        )


def _count_rejected(sky: SkyMap, plan: Plan, estimator: ExtinctionEstimator) -> None:
    """A star may be kept in one pixel and not in the next, so each is judged at its own position."""
    if not (estimator.clip or estimator.foreground):
        return
    census = plan.census
    verdicts, _ = plan.at(plan.job(replace(estimator, own_verdicts=True)), census.sources.positions, "Counting")
    sharing = np.bincount(census.sources.index.first_at_position)[census.sources.index.first_at_position]
    for key, label in (("NFOREGND", "foreground"), ("NCLIPPED", "clipped")):
        if key in verdicts:
            count = round(float((verdicts[key] / sharing).sum()) * census.thinning)
            cards.put(sky.header, {key: (count, "stars left out at their own position")})
            about = "about " * (census.thinning > 1)
            cards.add_note(sky.header, label, f"{about}{count:,} stars ({count / census.count:.1%})")


def _star_counts(plan: Plan) -> dict[str, Any]:
    grid = plan.grid
    if isinstance(grid, Points):
        return {}
    counts, to_grid = np.zeros(grid.size, np.int32), Transformer(plan.frame, grid.frame)
    for positions in plan.runner.positions():
        pixels = grid.pixel_at(to_grid(positions))
        np.add.at(counts, pixels[pixels >= 0], np.int32(1))
    return {"NSTARS": counts.reshape(grid.shape)}
