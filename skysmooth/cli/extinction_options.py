"""The options that only `skysmooth extinction` has."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from skysmooth.cli.common_options import options_in
from skysmooth.cli.parsing import flags_of
from skysmooth.extinction.estimators.registry import ESTIMATORS
from skysmooth.extinction.mass_stage import WeighCloud

Words = list[str] | None
Numbers = list[float] | None


_photometry, _control, _extinction, _output = map(options_in, ("Photometry", "Control field", "Extinction", "Output"))


@dataclass(frozen=True)
class BandOptions:
    bands: Annotated[
        Words,
        _photometry("BAND...", "Bands or columns, blue to red, or both: J=mj, PS1.g=gmag, 1.25um=m1. Default: J H K."),
    ] = None
    band_errors: Annotated[
        Words, _photometry("COL|N...", "The bands' error columns, or numbers. Default: found by name.")
    ] = None
    quality: Annotated[
        str, _photometry("GRADES", "The 2MASS or WISE grades to accept; any ignores all flags. Default: ABCD.")
    ] = "ABCD"
    parallax: Annotated[str | None, _photometry("COL", "Parallaxes in mas, for --foreground-distance.")] = None
    distance_column: Annotated[str | None, _photometry("COL", "Distances in pc, for --foreground-distance.")] = None
    galaxy_probability: Annotated[
        str | None, _photometry("COL", "Each source's chance of being a galaxy, 0 to 1, for xnicer and likelihood.")
    ] = None


@dataclass(frozen=True)
class ControlOptions:
    control: Annotated[
        Words, _control("CAT", "Unreddened stars; a model from --save-control; or auto, the field's clearest patches.")
    ] = None
    control_where: Annotated[
        str | None, _control("EXPR", "Select the control's rows; without --control, from the mapped catalogue.")
    ] = None
    control_region: Annotated[
        Words,
        _control("LON LAT RADIUS", "A dust-free circle of the mapped catalogue. Repeat it to fit the colours' drift."),
    ] = None
    intrinsic: Annotated[Numbers, _control("N...", "Unreddened colours in place of a field, such as 0.48 0.19.")] = None
    intrinsic_scatter: Annotated[
        Numbers, _control("N...", "The standard deviations of the --intrinsic colours, or their covariance matrix.")
    ] = None


@dataclass(frozen=True)
class EstimateOptions:
    estimator: Annotated[
        str, _extinction("NAME", f"How stars make a pixel: {', '.join(ESTIMATORS)}. Default: nicer.")
    ] = "nicer"
    law: Annotated[
        str | None,
        _extinction(
            "NAME", "indebetouw2005 (default), rieke1985, wang2019; by wavelength, G23, F19, F99, CCM89…; or fit."
        ),
    ] = None
    coefficients: Annotated[
        Numbers, _extinction("N...", "Your own law: each band's extinction over the map's, such as 2.5 1.55 1.")
    ] = None
    rv: Annotated[float | None, _extinction("N", "R_V, for a law by wavelength. Default: 3.1.")] = None
    av_ratio: Annotated[
        float | None, _extinction("N", "A_V over the map's extinction, if the law does not tell it.")
    ] = None
    quantity: Annotated[str, _extinction("NAME", "What to map: AK (default), AV, or NH for hydrogen per cm².")] = "AK"
    foreground_distance: Annotated[str | None, _extinction("D", "Leave out stars nearer than, say, 350pc.")] = None


EstimatorFlags = flags_of(*ESTIMATORS.values())
MassFlags = flags_of(WeighCloud)


@dataclass(frozen=True)
class SideFiles:
    stars: Annotated[Path | None, _output("FILE", "Write the input's rows with each star's extinction.")] = None
    diagnostics: Annotated[
        Path | None, _output("FILE", "Draw the stars' colours, the fitted model, and the control's errors.")
    ] = None
    save_control: Annotated[
        Path | None, _output("FILE", "Save the fitted colours as a .json file, to give as --control later.")
    ] = None
