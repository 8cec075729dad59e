"""`nicer` and `extinction_map`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from astropy.table import Column, Table

from skysmooth.catalog.catalog import Catalog, Origin
from skysmooth.catalog.export import whole_table
from skysmooth.catalog.stream import Stream
from skysmooth.catalog.table import RawTable
from skysmooth.errors import InputError, require_positive
from skysmooth.extinction.cloud import parsecs
from skysmooth.extinction.control import Control, resolve_control
from skysmooth.extinction.estimate import IntrinsicColors, star_extinctions
from skysmooth.extinction.excess import color_excess_ratios
from skysmooth.extinction.laws import HYDROGEN_PER_AV, Law, choose_law
from skysmooth.extinction.photometry import Photometry
from skysmooth.extinction.robust import ExtinctionEstimator
from skysmooth.geometry.frames import Transformer, locate
from skysmooth.geometry.grids.base import Grid, Points
from skysmooth.geometry.region import Circle
from skysmooth.interpolators.base import Interpolator
from skysmooth.maps.fits import cards
from skysmooth.maps.make import assemble
from skysmooth.maps.mapper import Mapper, open_mapper
from skysmooth.maps.options import MapOptions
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
    intrinsic = resolve_control(control, photometry, photometry.bands, chosen).intrinsic
    return _as_catalog(photometry, intrinsic, chosen, quantity, None)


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
    first = photometry.first() if isinstance(photometry, Stream) else photometry
    if not isinstance(first, Photometry):
        raise InputError(f"a {type(first).__name__} is not photometry. Read it with read_photometry first.")
    _check(first, nicest, slope, clip, median, foreground_distance)
    chosen = choose_law(first.bands, law, coefficients)
    resolved = resolve_control(control, photometry, first.bands, chosen)
    factor = chosen.conversion(quantity)[2]
    alpha = (resolved.count_slope() if slope is None else slope) if nicest else None
    nearest = None if foreground_distance is None else parsecs(foreground_distance)
    step = partial(_as_catalog, intrinsic=resolved.intrinsic, law=chosen, quantity=quantity, nearest=nearest)
    settings = _control_settings(control, resolved, first) | {
        "law": law,
        "coefficients": None if coefficients is None else list(chosen.coefficients),
        "quantity": None if quantity == "AK" else quantity,
        "nicest": nicest or None,
        "slope": slope,
        "clip": clip,
        "median": median or None,
        "foreground_distance": nearest and f"{nearest!r}pc",
        "foreground_outliers": foreground_outliers or None,
    }
    with open_mapper(
        photometry.then(step) if isinstance(photometry, Stream) else step(photometry), method, grid, options
    ) as mapper:
        beta = None if alpha is None else alpha * chosen.coefficients[-1] * math.log(10) / factor
        estimator = ExtinctionEstimator(mapper.method.properties.bounded, foreground_outliers, clip, beta, median)
        if estimator.cards and not mapper.method.properties.bounded:
            raise InputError(
                "NICEST, clipping and medians need positive weights that sum to 1. "
                "Use a window, knn or a triangulation."
            )
        sky = assemble(mapper, estimator, "extinction", settings)
        _describe(sky, chosen, resolved, first, factor, alpha)
        _count_rejected(sky, mapper, estimator)
        inputs = sky._inputs + (resolved.stars.origin.files if resolved.stars else ())
        return replace(sky, layers={**sky.layers, **_star_counts(mapper)}, _inputs=inputs)


def star_table(tables: Sequence[RawTable], stars: Catalog) -> Table:
    """The input's rows in order, with each star's extinction and its error; NaN for a row that has none."""
    table = whole_table(tables)
    for name, values in (("EXTINCTION", stars.values), ("EXTINCTION_ERR", stars.errors)):
        table[name] = Column(np.full(len(table), np.nan), unit=stars.units[0], description=stars.names[0])
        table[name][stars.rows] = values
    return table


def stars_behind(sky: SkyMap, photometry: Photometry) -> Catalog:
    """The catalogue that an extinction map was made from, by the law and the colours in its header."""
    header, count = sky.header, len(photometry.bands) - 1
    covariance = [[header[f"COV{max(i, j) + 1}_{min(i, j) + 1}"] for j in range(count)] for i in range(count)]
    intrinsic = IntrinsicColors(list(header["COLOR*"].values()), covariance)
    law = Law(
        header["LAW"],
        tuple(value / header["CONVFACT"] for value in header["COEFF*"].values()),
        sky.names[0],
        None,
    )
    nearest = cards.recorded_options(header).get("foreground_distance")
    return _as_catalog(photometry, intrinsic, law, "AK", parsecs(nearest[0]) if nearest else None)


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


def _as_catalog(
    stars: Photometry, intrinsic: IntrinsicColors, law: Law, quantity: str, nearest: float | None
) -> Catalog:
    if nearest is not None and stars.distances is not None:
        stars = stars.subset(~(stars.distances < nearest), "in the foreground")
    name, unit, factor = law.conversion(quantity)
    estimates, errors = star_extinctions(stars, intrinsic, law.coefficients)
    return Catalog(
        stars.coords,
        factor * estimates,
        factor * errors,
        names=[name],
        units=[unit],
        rows=stars.rows,
        origin=stars.origin,
    )


def _control_settings(control: ControlField, resolved: Control, science: Photometry) -> dict[str, Any]:
    origin = resolved.stars.origin if resolved.stars else Origin()
    if isinstance(control, Circle) and control.inner is None:
        space, frame, _ = locate(science.coords[:1])
        return {"control_region": control.words(space, frame)}
    if origin.files:
        return {"control": list(origin.files), "control_where": origin.options.get("where")}
    return {
        "intrinsic": resolved.intrinsic.mean.tolist(),
        "intrinsic_scatter": resolved.intrinsic.covariance.ravel().tolist(),
    }


def _describe(sky: SkyMap, law: Law, control: Control, science: Photometry, factor: float, alpha: float | None) -> None:
    header, intrinsic, zero_point = sky.header, control.intrinsic, control.zero_point_error(law)
    cards.put(
        header,
        {"LAW": (law.name, "extinction law"), "CONVFACT": (factor, f"the map is {law.label} times this")},
    )
    for i, (band, coefficient) in enumerate(zip(science.bands, law.coefficients, strict=True), 1):
        cards.put(header, {f"BAND{i}": (band, ""), f"COEFF{i}": (coefficient, f"its extinction over {law.label}")})
    for i, mean in enumerate(intrinsic.mean, 1):
        cards.put(header, {f"COLOR{i}": (float(mean), f"intrinsic BAND{i} - BAND{i + 1}")})
        cards.put(header, {f"COV{i}_{j + 1}": (float(intrinsic.covariance[i - 1, j]), "") for j in range(i)})
    if law.av_ratio is not None:
        cards.put(header, {
            "AVFACTOR": (law.av_ratio / factor, "A_V per unit of the map"),
            "NHFACTOR": (law.av_ratio * HYDROGEN_PER_AV / factor, "[cm-2] N_H per unit of the map"),
        })  # fmt: skip
    if zero_point is not None:
        cards.put(header, {
            "NCONTROL": (intrinsic.count, "control stars with every band"),
            "ZPERROR": (factor * zero_point, "error common to all pixels; not in TSIGMA"),
        })  # fmt: skip
        cards.add_note(
            header,
            "zero point",
            f"± {factor * zero_point:.2g} {sky.unit}, from {intrinsic.count:,} control stars",
        )
    if alpha is not None:
        cards.put(header, {"ALPHA": (float(alpha), "slope of the counts, for NICEST")})
        cards.add_note(header, "NICEST", f"counts' slope {alpha:.3f} in {science.bands[-1]}")
    _describe_ratio(sky, law, science)


def _describe_ratio(sky: SkyMap, law: Law, science: Photometry) -> None:
    reddening = -np.diff(law.coefficients)
    if len(reddening) < 2 or not reddening[-1]:
        return
    try:
        name, fitted = next(iter(color_excess_ratios(science).items()))
    except InputError:
        return
    if fitted.error < 0.15 * abs(fitted.value):  # else there is too little dust to tell
        cards.put(
            sky.header,
            {
                "CEXRATIO": (fitted.value, "first colour's excess over the last's, fitted"),
                "CEXERROR": (fitted.error, ""),
            },
        )
        cards.add_note(
            sky.header,
            "law",
            f"{name} is {fitted.value:.2f} ± {fitted.error:.2f}; the law has {reddening[0] / reddening[-1]:.2f}",
        )


def _count_rejected(sky: SkyMap, mapper: Mapper, estimator: ExtinctionEstimator) -> None:
    """A star may be kept in one pixel and not in the next, so each is judged at its own position."""
    if not (estimator.clip or estimator.foreground):
        return
    census = mapper.census
    verdicts, _ = mapper.at(mapper.job(replace(estimator, own_verdicts=True)), census.sources.positions, "Counting")
    sharing = np.bincount(census.sources.index.first_at_position)[census.sources.index.first_at_position]
    for key, label in (("NFOREGND", "foreground"), ("NCLIPPED", "clipped")):
        if key in verdicts:
            count = round(float((verdicts[key] / sharing).sum()) * census.thinning)
            cards.put(sky.header, {key: (count, "stars left out at their own position")})
            cards.add_note(
                sky.header,
                label,
                f"{'about ' * (census.thinning > 1)}{count:,} stars ({count / census.count:.1%})",
            )


def _star_counts(mapper: Mapper) -> dict[str, Any]:
    grid = mapper.grid
    if isinstance(grid, Points):
        return {}
    counts, to_grid = np.zeros(grid.size, np.int32), Transformer(mapper.frame, grid.frame)
    for positions in mapper.runner.positions():
        pixels = grid.pixel_at(to_grid(positions))
        np.add.at(counts, pixels[pixels >= 0], np.int32(1))
    return {"NSTARS": counts.reshape(grid.shape)}
