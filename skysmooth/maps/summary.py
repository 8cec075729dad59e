"""A map in a few numbers, and in a few lines."""

import math
from typing import Any

import numpy as np

from skysmooth.maps.data import MapData
from skysmooth.maps.fits.cards import from_card
from skysmooth.statistics.kernel import length_text, plain_length

LISTED_ROWS = 20


def numbers(sky: MapData) -> dict[str, Any]:
    recipe, kernel = sky.recipe, sky.kernel
    variances = sky.t_sigma.reshape(len(sky.names), -1)[0]
    variances = variances[:: len(variances) // 10**6 + 1]
    variances = variances[np.isfinite(variances)]
    found = {
        "kind": recipe.kind,
        "values": list(sky.names),
        "units": list(sky.units),
        "method": recipe.method.name,
        "shape": list(sky.data.shape),
        "n_sources": recipe.count,
        "n_dropped": sum(recipe.origin.dropped.values()),
        "dropped": dict(recipe.origin.dropped),
        "density": kernel.density,
        "fwhm": plain_length(kernel.fwhm),
        "rms": plain_length(kernel.rms),
        "poisson_rms": plain_length(kernel.poisson_rms),
        "n_eff": kernel.n_eff,
        "p0": kernel.p0,
        "t_sigma": sky.header["TSIGMA"],
        "median_noise": math.sqrt(np.median(variances)) if len(variances) else None,
        "sigma_source": recipe.errors,
        "conditional": kernel.conditional,
        "command": recipe.command,
    }
    for name, table in sky.tables.items():
        found[name.lower()] = [{key: float(row[key]) for key in table.colnames} for row in table[:LISTED_ROWS]]
    return {name: _for_json(value) for name, value in found.items()}


def lines(sky: MapData) -> list[tuple[str, str]]:
    facts, kernel = numbers(sky), sky.kernel
    area = "deg²" if sky.grid.space.spherical else ("unit length", "unit area", "unit volume")[sky.grid.space.dim - 1]
    median = facts["median_noise"]
    noise = "unknown" if median is None else f"{median:.3g} {sky.units[0]}".rstrip() + " (median)"
    if facts["sigma_source"] == "estimated":
        noise += "; errors estimated from close neighbours"
    resolution = f"FWHM {length_text(kernel.fwhm)}, rms {length_text(kernel.rms)}"
    if kernel.wider_than_poisson:
        resolution += (
            f"; {kernel.rms / kernel.poisson_rms:.2f} times wider than Poisson theory, as the sources are "
            "clustered or uneven"
        )
    if kernel.conditional:
        resolution += "; conditional on the data"
    values = [f"{name} [{unit}]" if unit else name for name, unit in zip(sky.names, sky.units, strict=True)]
    undefined = f"; undefined on {kernel.p0:.1%} of the footprint" if kernel.p0 >= 0.0005 else ""
    listed = [
        ("map", ", ".join(values)),
        ("sources", f"{facts['n_sources']:,} ({kernel.density:,.4g} per {area})"),
        ("dropped", ", ".join(f"{count:,} {reason}" for reason, count in facts["dropped"].items())),
        ("method", str(sky.recipe.method)),
        ("grid", repr(sky.grid)),
        ("resolution", resolution),
        ("N_eff", f"{kernel.n_eff:.3g}{undefined}"),
        ("noise", noise),
    ]
    notes = (from_card(sky.header[key]).partition(": ") for key in sky.header["NOTE*"])
    return [(label, text) for label, text in listed if text] + [(label, text) for label, _, text in notes]


def _for_json(value: Any) -> Any:
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else None
    return value
