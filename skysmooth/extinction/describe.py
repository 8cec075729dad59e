"""What an extinction map says of its law, its control and its stars."""

from dataclasses import replace

import numpy as np

from skysmooth.arrays import Array, norms
from skysmooth.extinction.colors.control_model import ControlModel
from skysmooth.extinction.excess import TELLING
from skysmooth.extinction.laws import Law
from skysmooth.extinction.robust import RobustMean
from skysmooth.extinction.stars import StarExtinction
from skysmooth.geometry.frames import Transformer
from skysmooth.geometry.grids.base import Points
from skysmooth.maps.plan import Plan
from skysmooth.maps.skymap import SkyMap
from skysmooth.parallel import as_they_come, slices
from skysmooth.statistics.estimate import Estimate

Facts = dict[str, tuple[object, str]]


def described(
    sky: SkyMap, law: Law, bands: tuple[str, ...], stars: StarExtinction, ratio: tuple[str, Estimate] | None
) -> SkyMap:
    sky, model = _with_law(sky, law, bands, stars), stars.model
    if isinstance(model, ControlModel):
        sky = _with_zero_point(_with_control(sky, model), model, stars)
    else:
        sky = sky.adding(notes=[("colours", f"{type(model).__name__}, whose zero point's error is not known")])
    return sky if ratio is None else _with_ratio(sky, law, *ratio)


def with_counts(sky: SkyMap, plan: Plan) -> SkyMap:
    """With the stars in each pixel, and the number that the estimator left out."""
    if isinstance(plan.estimator, RobustMean) and (plan.estimator.clip or plan.estimator.foreground):
        sky = _with_rejected(sky, plan, plan.estimator)
    return sky if isinstance(plan.grid, Points) else sky.adding(layers={"NSTARS": _star_counts(plan)})


def _with_law(sky: SkyMap, law: Law, bands: tuple[str, ...], stars: StarExtinction) -> SkyMap:
    facts: Facts = {
        "LAW": (law.name, "extinction law"),
        "CONVFACT": (stars.factor, f"the map is {law.label} times this"),
    }
    for i, (band, coefficient) in enumerate(zip(bands, law.coefficients, strict=True), 1):
        facts |= {f"BAND{i}": (band, ""), f"COEFF{i}": (coefficient, f"its extinction over {law.label}")}
    if law.av_ratio is not None:
        facts["AVFACTOR"] = (law.av_ratio / stars.factor, "A_V per unit of the map")
        facts["NHFACTOR"] = (stars.hydrogen, "[cm-2] N_H per unit of the map")
    return sky.adding(facts=facts, notes=[("coefficients", law.assumption)] if law.assumption else [])


def _with_control(sky: SkyMap, model: ControlModel) -> SkyMap:
    facts, notes, tables, intrinsic = Facts(), [], {}, model.intrinsic
    for i, mean in enumerate(intrinsic.mean, 1):
        facts[f"COLOR{i}"] = (float(mean), f"intrinsic BAND{i} - BAND{i + 1}")
        facts |= {f"COV{i}_{j + 1}": (float(intrinsic.covariance[i - 1, j]), "") for j in range(i)}
    if model.mixture is not None:
        estimator = sky.recipe.settings["estimator"]
        facts |= {"ESTIMATE": (estimator, "the estimator"), "NCOMPS": (len(model.mixture), "in the mixture")}
        notes.append(("estimator", f"{estimator}, with {model.mixture.describe()}"))
    if model.drift is not None:
        is_line = len(model.drift.axes) < sky.grid.space.dim
        how = "a slope along the line of the control regions, and none across it" if is_line else "a plane"
        notes.append(("colours' drift", how))
    if model.patches is not None:
        tables["CONTROL"] = model.patches.table(sky.grid.frame)
        notes.append(("control", f"{model.patches.describe()}; the map is relative to any dust in them"))
    return sky.adding(facts=facts, notes=notes, tables=tables)


def _with_zero_point(sky: SkyMap, model: ControlModel, stars: StarExtinction) -> SkyMap:
    if stars.zero_point_error is None:
        return sky
    error, count, largest, facts = stars.zero_point_error, model.intrinsic.count, "", Facts()
    if model.drift is not None:
        values, step = sky.data.ravel(), sky.grid.size // 10**5 + 1
        pixels = [part.start + np.flatnonzero(np.isfinite(values[part]))[::step] for part in slices(len(values), 2**20)]
        errors = norms(stars.zero_point_errors(sky.grid.positions(np.concatenate(pixels)), sky.grid.frame))
        error, largest = float(np.sqrt(np.mean(errors**2))), f" (rms; up to {errors.max():.2g})"
        facts["ZPERRMAX"] = (float(errors.max()), "where the colours' plane is least sure")
    facts["NCONTROL"] = (count, "control stars with every band")
    facts["ZPERROR"] = (error, "error common to all pixels; not in TSIGMA")
    text = f"± {error:.2g} {sky.unit}{largest}, from {count:,} control stars"
    if ripple := stars.ripple:
        facts["ZPRIPPLE"] = (ripple, "rms of the control's own map beyond its noise")
        text += f", whose own map varies by {ripple:.2g} beyond its noise"
    return sky.adding(facts=facts, notes=[("zero point", text)])


def _with_ratio(sky: SkyMap, law: Law, name: str, fitted: Estimate) -> SkyMap:
    if not fitted.error < TELLING * abs(fitted.value):
        return sky
    reddening = -np.diff(law.coefficients)
    text = f"{name} is {fitted.value:.2f} ± {fitted.error:.2f}; the law has {reddening[0] / reddening[-1]:.2f}"
    return sky.adding(
        facts={
            "CEXRATIO": (fitted.value, "first colour's excess over the last's, fitted"),
            "CEXERROR": (fitted.error, ""),
        },
        notes=[("law", text)],
    )


def _with_rejected(sky: SkyMap, plan: Plan, estimator: RobustMean) -> SkyMap:
    """A star may be kept in one pixel and not in the next, so each is judged at its own position."""
    census = plan.census
    verdicts, _ = plan.at(plan.job(replace(estimator, own_verdicts=True)), census.sources.positions, "Counting")
    sharing = np.bincount(census.sources.index.first_at_position)[census.sources.index.first_at_position]
    for key, label in (("NFOREGND", "foreground"), ("NCLIPPED", "clipped")):
        if key in verdicts:
            count = round(float((verdicts[key] / sharing).sum()) * census.thinning)
            text = f"{'about ' * (census.thinning > 1)}{count:,} stars ({count / census.count:.1%})"
            sky = sky.adding(facts={key: (count, "stars left out at their own position")}, notes=[(label, text)])
    return sky


def _star_counts(plan: Plan) -> Array:
    grid = plan.grid
    counts, to_grid = plan.runner.blank(grid, np.int32), Transformer(plan.frame, grid.frame)
    for pixels in as_they_come(lambda own: grid.pixel_at(to_grid(own)), plan.runner.positions(), plan.threads):
        np.add.at(counts, pixels[pixels >= 0], np.int32(1))
    return counts.reshape(grid.shape)
