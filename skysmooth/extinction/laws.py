"""Extinction laws, and the conversions from A_K."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from skysmooth.errors import InputError, require_choice

LawName = Literal["indebetouw2005", "rieke1985", "wang2019"]
Quantity = Literal["AK", "AV", "NH"]
AK_PER_AV = 0.112  # Rieke & Lebofsky 1985
PLAUSIBLE_AK_PER_AV = (0.05, 0.15)
DEFAULT_LAW = "indebetouw2005"
HYDROGEN_PER_AV = 1.87e21  # cm⁻² mag⁻¹: N_H/E(B−V) = 5.8e21 (Bohlin, Savage & Drake 1978), with R_V = 3.1
# Only ratios matter. Indebetouw et al. have no visual band, so they take the A_K/A_V of Rieke & Lebofsky.
LAWS: dict[str, Mapping[str, float]] = {
    "indebetouw2005": {
        "V": 1 / AK_PER_AV, "J": 2.50, "H": 1.55, "K": 1.0, "I1": 0.56, "I2": 0.43, "I3": 0.43, "I4": 0.43,
    },
    "rieke1985": {"V": 1.0, "J": 0.282, "H": 0.175, "K": 0.112, "L": 0.058, "M": 0.023},
    "wang2019": {
        "V": 1.0, "J": 0.243, "H": 0.131, "K": 0.078, "W1": 0.039, "W2": 0.026, "W3": 0.040,
    },
}  # fmt: skip


@dataclass(frozen=True)
class Law:
    """Each band's extinction over the map's, which is A_K unless the user's coefficients have no K of 1."""

    name: str
    coefficients: tuple[float, ...]
    label: str
    av_ratio: float | None
    assumption: str = ""

    def conversion(self, quantity: str) -> tuple[str, str, float]:
        """The name and unit of the mapped quantity, and its factor."""
        require_choice(quantity.upper().replace("_", ""), get_args(Quantity), "quantity")
        if quantity.upper().endswith("K"):
            return self.label, "mag", 1.0
        if self.av_ratio is None:
            raise InputError(
                "these coefficients have no K band, so A_V is unknown. "
                "Give them as A_band/A_V, and leave out --quantity."
            )
        return (
            ("A_V", "mag", self.av_ratio)
            if quantity.upper().endswith("V")
            else ("N_H", "cm-2", self.av_ratio * HYDROGEN_PER_AV)
        )


def choose_law(bands: Sequence[str], law: str | None, coefficients: Sequence[float] | None) -> Law:
    name = law or DEFAULT_LAW
    require_choice(name, LAWS, "extinction law")
    table = LAWS[name]
    if coefficients is None:
        if missing := [band for band in bands if band not in table]:
            others = [other for other, known in LAWS.items() if all(band in known for band in bands)]
            advice = f"Use --law {others[0]}, or give" if others else "Give"
            raise InputError(f"the law {name} has no band '{missing[0]}'. {advice} --coefficients, one for each band.")
        return Law(name, tuple(table[band] / table["K"] for band in bands), "A_K", table["V"] / table["K"])
    values = tuple(float(value) for value in coefficients)
    if law is not None:
        raise InputError("both a law and coefficients are given. Give one.")
    if len(values) != len(bands) or not np.isfinite(values).all() or np.ptp(values) == 0:
        raise InputError(f"give {len(bands)} coefficients, one for each of {', '.join(bands)}, and not all the same.")
    given = dict(zip(bands, values, strict=True))
    label = next((f"A_{band}" for band, value in given.items() if value == 1), "A")
    if "V" in given:
        return Law("coefficients", values, label, given["V"])
    if label == "A" and PLAUSIBLE_AK_PER_AV[0] <= given.get("K", 0) <= PLAUSIBLE_AK_PER_AV[1]:
        return Law("coefficients", values, label, 1.0, f"taken as A_band/A_V, since K's is {given['K']:g}")
    return Law("coefficients", values, label, given["K"] / AK_PER_AV if "K" in given else None)
