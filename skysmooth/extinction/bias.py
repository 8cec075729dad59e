"""An estimator's bias, measured on the user's own control stars behind a cloud with structure."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.catalog import Catalog
from skysmooth.catalog.origin import Origin
from skysmooth.errors import InputError, holding_warnings
from skysmooth.extinction.colors.completeness import DimmedField
from skysmooth.extinction.colors.control import AUTO, resolve_control
from skysmooth.extinction.colors.control_model import ControlModel, is_model_name
from skysmooth.extinction.distances import behind
from skysmooth.extinction.estimators.averages import Nicer
from skysmooth.extinction.laws import Law
from skysmooth.extinction.photometry import Photometry, read_photometry
from skysmooth.extinction.stars import StarExtinction
from skysmooth.extinction.systems import in_system_of
from skysmooth.geometry.frames import as_coords, locate
from skysmooth.geometry.grids.base import Points
from skysmooth.geometry.region import Circle
from skysmooth.geometry.search.neighbors import NeighborIndex
from skysmooth.maps.findings import Curve, Finding
from skysmooth.maps.make import carry_out
from skysmooth.maps.plan import Request, planned
from skysmooth.maps.skymap import SkyMap

MEDIAN, WIDTH, SLOPE = 0.3, 0.8, -2.8  # of the model cloud: its A_K, its logarithm's deviation, and that one's spectrum
CELLS, STARS, PROBES = 512, 60_000, 8000
WIDEST = 0.5  # radians: the model cloud lies on a tangent plane
LEVELS = (0.0, 0.15, 0.3, 0.5, 0.75, 1.0, 1.5, 2.5)  # mag of A_K
PARTS = 5  # along each side, for the errors
TOLERANCE = 0.1  # of the mass


@dataclass(frozen=True, eq=False)
class BiasCurve:
    """The mean of the map, with its error, where the cloud under the same window has each `true` value."""

    true: Array
    found: Array
    error: Array

    def truth_behind(self, values: Array) -> Array:
        """Beyond the curve, the bias stays the same share of the value."""
        found = np.maximum.accumulate(self.found)
        inside = values + np.interp(values, found, self.true - found)
        return np.where(values > found[-1], values * self.true[-1] / found[-1], inside)


def bias(sky: SkyMap, rows: Photometry) -> Iterator[Finding]:
    """What this map's estimator would lose of a turbulent cloud, if its control's stars can be found again."""
    stars = sky.recipe.conversion
    if not isinstance(stars, StarExtinction) or not all(getattr(own, "keeps_values", 0) for own in sky.recipe.stages):
        return
    with holding_warnings():  # the map has given them
        control = _control_stars(sky, stars, rows)
        curve = None if control is None else bias_curve(sky, control, rows)
    if curve is None:
        return
    values = sky.data.ravel()[:: sky.grid.size // 10**6 + 1]
    if not len(values := values[values > LEVELS[1] * stars.per_ak]):
        return
    share, densest = float(values.sum() / curve.truth_behind(values).sum()), float(curve.found[-1] / curve.true[-1])
    passed = abs(share - 1) < TOLERANCE
    text = (
        f"behind a turbulent cloud, this estimator finds {densest:.0%} of {stars.name} = {curve.true[-1]:.2g}; at that "
        f"rate the map holds {share:.0%} of its cloud's mass"
    )
    is_best = sky.recipe.settings.get("nicest") and sky.recipe.settings.get("estimator") == "xnicer"
    advice = ". For masses and dense gas, use --estimator posterior, or xnicer --nicest with young stars left out"
    labels = (f"true {stars.name} [{stars.unit}]", f"mapped minus true [{stars.unit}]")
    shown = Curve(
        *labels, *(own.tolist() for own in (curve.true, curve.found - curve.true, curve.error, 0 * curve.true))
    )
    numbers = {"mass_share": share, "densest_share": densest}
    yield Finding("bias", passed, f"{text}{advice * (not passed and not is_best)}.", numbers, shown)


def bias_curve(sky: SkyMap, control: Photometry, rows: Photometry) -> BiasCurve | None:
    """The control's stars are dealt out at the density of the map's own `rows`, dimmed, and mapped as those were."""
    recipe, stars, rng = sky.recipe, sky.recipe.conversion, np.random.default_rng(sky.recipe.seed)
    assert isinstance(stars, StarExtinction)
    space, frame, positions = locate(rows.coords)
    if space.dim != 2 or not isinstance(stars.model, ControlModel):
        return None
    density = _clear_density(sky, stars, NeighborIndex(positions, space))
    side = min(np.sqrt(STARS / density), WIDEST if space.spherical else np.inf)
    count = round(density * side**2)  # often STARS but for its last bit, which must not shift the later draws
    offsets, probes = rng.random((count, 2)), rng.uniform(0.05, 0.95, (PROBES, 2))
    places, targets = (space.moved(positions[:1], side * (own - 0.5)) for own in (offsets, probes))
    truth = stars.per_ak * _turbulent_cloud(rng)[tuple((CELLS * offsets).astype(int).T)]
    seen = _dimmed(control, truth / stars.factor, stars.coefficients, rng)
    seen = replace(seen, coords=as_coords(places[seen.rows], frame))
    method, grid = recipe.method.build(), Points.at(targets, space, frame)
    plain = replace(stars, model=replace(stars.model, drift=None))
    requests = (
        (Catalog(as_coords(places, frame), truth, 1.0), Request("map", method, grid, {"kernel": False})),
        (seen, Request("map", method, grid, {"kernel": False}, recipe.estimator, conversion=plain)),
    )
    maps = []
    for catalog, request in requests:
        with planned(catalog, request) as plan:
            maps.append(carry_out(plan).data)
    return _binned(maps[0], maps[1], (PARTS * probes).astype(int) @ [PARTS, 1], stars.per_ak)


def _turbulent_cloud(rng: np.random.Generator) -> Array:
    """A lognormal A_K, whose logarithm has a power-law spectrum from half of the field down."""
    waves = np.hypot(*np.meshgrid(np.fft.rfftfreq(CELLS), np.fft.fftfreq(CELLS)))
    field = np.fft.irfft2(np.fft.rfft2(rng.normal(size=(CELLS, CELLS))) * np.hypot(waves, 2 / CELLS) ** (SLOPE / 2))
    return MEDIAN * np.exp(WIDTH * (field - field.mean()) / field.std())


def _clear_density(sky: SkyMap, stars: StarExtinction, index: NeighborIndex) -> float:
    """The typical density of the stars, as it would be with no dust."""
    neighbors, step = 20, sky.grid.size // 10**5 + 1
    reach = np.median(index.kth_distance(index.positions[:: len(index) // 5000 + 1], neighbors + 1))
    share = stars.survival.at(np.nanmedian(sky.data.ravel()[::step])) if stars.survival else 1.0
    return float(neighbors / index.space.ball(reach) / share)


def _dimmed(
    control: Photometry, extinction: Array, coefficients: tuple[float, ...], rng: np.random.Generator
) -> Photometry:
    """A star of the control behind each extinction, if the survey would see it. `rows` tell which are left."""
    drawn = np.resize(rng.permutation(len(control)), len(extinction))
    field = DimmedField(control.magnitudes, control.errors, drawn)
    kept, magnitudes, errors = field.behind(extinction[:, None] * coefficients)
    return replace(control._take(drawn[kept]), magnitudes=magnitudes, errors=errors, rows=kept, origin=Origin())


def _binned(true: Array, found: Array, parts: Array, per_ak: float) -> BiasCurve | None:
    """Errors are from the scatter between parts of the field, since neighbouring pixels share their stars."""
    points = []
    for level in range(1, len(LEVELS)):
        chosen = (np.digitize(true / per_ak, LEVELS) == level) & np.isfinite(found)
        if len(np.unique(parts[chosen])) >= 3:
            misses = (found - true)[chosen]
            sums = np.bincount(parts[chosen], misses - misses.mean())
            points.append((true[chosen].mean(), found[chosen].mean(), np.sqrt(sums @ sums) / chosen.sum()))
    return BiasCurve(*np.transpose(points)) if len(points) > 1 else None


def _control_stars(sky: SkyMap, stars: StarExtinction, rows: Photometry) -> Photometry | None:
    """As the recipe names them; None if it holds only their model, or their file is gone."""
    settings, origin = sky.recipe.settings, sky.recipe.other_inputs.get("control")
    try:
        if origin and origin.files and origin.reader and not is_model_name(origin.files[0]):
            return behind(in_system_of(rows, read_photometry(list(origin.files), **origin.options)), stars.nearest)
        words = settings.get("control_region", ())
        regions = [Circle(words[start : start + 2], words[start + 2]) for start in range(0, len(words), 3)]
        if not regions and AUTO not in settings.get("control", ()):
            return None
        law = Law("", stars.coefficients, "", None)
        return resolve_control(regions or "auto", rows, law, Nicer(), stars.nearest)[1]
    except InputError:
        return None
