"""The map of source counts, or of a column's sum."""

from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import astropy.units as u
import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.catalog import Catalog
from skysmooth.catalog.stream import Stream
from skysmooth.catalog.values import read_catalog
from skysmooth.engine.estimator import Estimator, Reduced, Reducer, weighted_sums
from skysmooth.errors import InputError, warn
from skysmooth.geometry.footprint import Footprint, MaskFootprint
from skysmooth.interpolators.base import Interpolator
from skysmooth.interpolators.fixed import FixedWeights
from skysmooth.interpolators.gaussian import Gaussian
from skysmooth.interpolators.rows import WeightRows
from skysmooth.interpolators.sources import Sources
from skysmooth.interpolators.window import MovingWeights, TopHat, Window
from skysmooth.maps.kind import Kind, register
from skysmooth.maps.make import carry_out
from skysmooth.maps.model import SampledModel
from skysmooth.maps.operator import Chained, Operator
from skysmooth.maps.options import GridLike, MapOptions
from skysmooth.maps.plan import Plan, Request, planned
from skysmooth.maps.recipe import Recipe
from skysmooth.maps.skymap import SkyMap
from skysmooth.maps.window_coverage import WindowCoverage
from skysmooth.records import recordable

BORROWED = 1.0  # a window's mean squared weight leans on the catalogue's as on this many sources
MOST_EMPTY = 0.3  # of the pixels, before a footprint that is too wide is suspected


def density_map(
    catalog: Catalog | Stream[Catalog], method: Window | None = None, grid: GridLike = None,
    **options: Unpack[MapOptions],
) -> SkyMap:  # fmt: skip
    """Map the number of sources, or the sum of their weights, per square degree or unit volume.

    A pixel is Σ w over the window's integral inside the footprint, so the map does not sag at the edges. `uncert` is
    the Poisson error of the sources that fell in the window, and is 0 if none did. `total_error` is that of the local
    rate with one more source, so it is steady and never 0.

    Args:
        catalog: The sources. If they have weights, such as luminosities, those are added up. Their values are not
            used, nor are the weights of galaxies' shapes.
        method: A round `Gaussian`, or a `TopHat`, `MovingWeights` or `FixedWeights`. By default, a Gaussian with
            N_eff ≈ 10.
        grid: As for `make_map`.
        **options: The keywords of `make_map`.

    Returns:
        The map, with the layer `COVERAGE`: the share of each window that lies inside the footprint.

    Raises:
        InputError: If the method is not such a window, or as for `make_map`.

    Examples:
        >>> sky = ss.density_map(ss.read_catalog("data/control_stars.fits"), ss.Gaussian("10arcmin"))
        >>> print(round(np.nanmedian(sky.data), -3), sky.unit)
        7000.0 deg-2
    """
    first = catalog.first() if isinstance(catalog, Stream) else catalog
    is_weighted = isinstance(first, Catalog) and first.weights is not None and not first.origin.is_of_shapes
    request = Request("density", _as_sum(method), grid, options, Counts(), conversion=OneEach(is_weighted))
    with planned(catalog, request) as plan:
        if is_weighted:
            mean_square = float(np.mean(plan.census.sources.variances))
            plan.estimator = Counts(tpoisson=plan.estimator.tpoisson, mean_square=mean_square)
            plan.recipe = replace(plan.recipe, estimator=plan.estimator)
        sky = carry_out(plan)
        _warn_of_empty_sky(sky, plan)
    summed = first.origin.options.get("weight") or "the weights"
    return sky.adding(notes=[("weights", f"each source counts as its value of {summed}")]) if is_weighted else sky


@recordable("one each")
@dataclass(frozen=True)
class OneEach:
    """Gives every source the value 1, or else its weight, and a Poisson error as large."""

    weighted: bool = False

    def __call__(self, catalog: Catalog) -> Catalog:
        if not isinstance(catalog, Catalog):
            raise InputError(f"a {type(catalog).__name__} is not a catalogue. Read it with read_catalog first.")
        ones, unit = np.ones(len(catalog)), "deg-2" if catalog.space.spherical else ""
        if not self.weighted:
            return catalog._with(values=ones, errors=ones, weights=None, names=("density",), units=(unit,))
        if catalog.weights is None:
            raise InputError("this map adds up weights, and the catalogue has none. Read it with weight=.")
        own = catalog.origin.units.get(catalog.origin.options.get("weight", ""), "")
        amounts = catalog.weights
        return catalog._with(
            values=amounts, errors=amounts, weights=ones, names=("density",), units=(_times(own, unit),)
        )


def _times(first: str, second: str) -> str:
    try:
        return (u.Unit(first) * u.Unit(second)).to_string("fits") if first else second
    except ValueError:
        return f"{first} {second}".strip()


def _as_sum(method: Any) -> FixedWeights:
    if method is None or isinstance(method, FixedWeights):
        return method or FixedWeights()
    parameters = method.parameters if isinstance(method, Window) else {}
    if isinstance(method, Gaussian) and "fwhm_minor" not in parameters:
        return FixedWeights(method.fwhm, method.truncate)
    if isinstance(method, TopHat | MovingWeights) and "radius" in parameters:
        return FixedWeights(radius=method.radius, window=method.window if isinstance(method, MovingWeights) else None)
    raise InputError(
        "a density map needs a round Gaussian, or a top-hat or a window function with its radius. Use one."
    )


def _warn_of_empty_sky(sky: SkyMap, plan: Plan) -> None:
    """Sources thinly strewn over a wide area look like a shallow survey of it."""
    space, step = plan.space, sky.grid.size // 10**5 + 1
    expected = plan.census.density * float(space.ball(plan.method.reach(space) or 0.0))
    values = sky.data.ravel()[::step]
    empty = float((values == 0).sum() / max(int(np.isfinite(values).sum()), 1))
    if plan.census.mask is None and values.size > 100 and empty > MOST_EMPTY + np.exp(-expected):
        warn(
            f"{empty:.0%} of the pixels have no source in their window, though the mean is {expected:.2g} sources. "
            "They are mapped as 0. If the survey did not look there, give its footprint with --mask."
        )


@recordable("counts")
@dataclass(frozen=True)
class Counts(Estimator):
    """`mean_square` is that of the catalogue's weights."""

    mean_square: float = field(default=1.0, kw_only=True)
    errors = "poisson"
    needs_footprint = True
    noise_method = "Poisson: sum of squared weights"

    def prepare(self, sources: Sources, method: Interpolator, footprint: Footprint | None) -> Reducer:
        assert isinstance(method, FixedWeights) and footprint is not None
        space, density, is_masked = sources.space, method.density or 1.0, isinstance(footprint, MaskFootprint)
        counted = sources.changed(values=sources.values * density, variances=sources.variances * density**2)
        inside = footprint.contains(sources.positions) if is_masked else np.ones(len(sources), bool)
        window = WindowCoverage(method, footprint, space)

        def reduce(rows: WeightRows, targets: Array) -> Reduced:
            coverage = window(targets)
            undefined = np.isnan(coverage)
            rows = rows.with_weights(rows.weights * inside[rows.indices] / rows.each(np.where(undefined, 1, coverage)))
            layers = weighted_sums(rows, targets, counted)
            for name in ("VALUE", "TSIGMA"):
                layers[name][undefined] = np.nan
            one_source = 1 / (coverage * window.area * space.shown**space.dim)
            steady = self._steady_variance(rows, sources, rows.total(rows.weights) * density, one_source)
            layers["TOTALERR"] = np.sqrt(np.maximum(layers["TSIGMA"], steady[:, None]))
            return Reduced(layers | {"COVERAGE": coverage.astype(np.float32)}, rows, rows.weights * density)

        return reduce

    def _steady_variance(self, rows: WeightRows, sources: Sources, rate: Array, one_source: Array) -> Array:
        """Campbell's theorem, ρ ⟨L²⟩ ∫w², with one source added to the rate ρ: (N + 1)/area² for a top-hat's counts."""
        used = rows.weights != 0
        squares = rows.total(used * sources.variances[rows.indices, 0])
        mean_square = (squares + BORROWED * self.mean_square) / (rows.total(used) + BORROWED)
        return (rate + one_source) * mean_square * one_source


class _DensityOperator(Chained):
    """A model is one of the density itself, so it is integrated over the footprint and not sampled at the sources."""

    def __init__(self, sky: SkyMap, rows: Operator) -> None:
        super().__init__(rows, np.asarray, np.asarray)
        self.defined = np.flatnonzero(np.isfinite(sky.data))

    def see(self, model: SampledModel) -> Array:
        weighing = self.weighing
        assert isinstance(weighing.method, FixedWeights)
        window = WindowCoverage(weighing.method, weighing.census.footprint, weighing.space)
        seen, targets = np.full((1, self.grid.size), np.nan), self.grid.locator(weighing.frame)(self.defined)
        seen[0, self.defined] = window.means(targets, lambda positions: model.at(positions, 1)[:, 0])
        return seen


def _again(recipe: Recipe, rows: Catalog | Stream[Catalog], **options: Any) -> SkyMap:
    return density_map(rows, **recipe.settings, **options)


register(Kind("density", read_catalog, _again, operator=_DensityOperator, lacks=("value", "error")))
