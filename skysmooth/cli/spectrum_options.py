"""The options of `skysmooth spectrum`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

from skysmooth.cli import common_options as o
from skysmooth.cli.shape_options import ShapeOptions

_field, _band = partial(o.option, "Fields"), partial(o.option, "Bands")


@dataclass(frozen=True)
class FieldOptions:
    value: Annotated[list[str] | None, _field("Columns, each of which is a field.", "--value", metavar="COL...")] = None
    shear: Annotated[bool, _field("The galaxies' shear. It is the default field of a catalogue.", "--shear")] = False
    density: Annotated[bool, _field("The sources' density contrast, with --mask or --randoms.", "--density")] = False
    randoms: Annotated[
        str | None, _field("Random points that follow the survey's footprint and depth.", metavar="CAT")
    ] = None
    cross: Annotated[list[str] | None, _field("Maps whose sources are further fields.", metavar="MAP...")] = None
    split: Annotated[
        list[str] | None, _field("A field for each range of a column, as in: z 0.2 0.5 1.2.", metavar="COL EDGE...")
    ] = None
    mask: Annotated[
        Path | None,
        _field(
            "Where the survey looked, as for a map. Sources off it are left out. Default: a map's own.", metavar="FILE"
        ),
    ] = None
    mask_frame: Annotated[str | None, _field("The mask's frame, if its file does not say.", metavar="FRAME")] = None
    mask_column: Annotated[str | None, _field("Which column or extension of the mask to use.", metavar="NAME")] = None


@dataclass(frozen=True)
class FieldShapeOptions(ShapeOptions):
    """Two of the shapes' options serve the other fields too."""

    weight: Annotated[
        str | None,
        _field("The column of weights, or none. Default: found by name for shear, else 1/error².", metavar="COL"),
    ] = None
    error: Annotated[
        str | None, _field("The errors of --value, or else of the shapes. They only set the weights.", metavar="COL")
    ] = None


@dataclass(frozen=True)
class EllOptions:
    edges: Annotated[
        list[float] | None,
        _band(
            "The multipoles that part the bands. Default: about even in log ℓ, over what the survey resolves.",
            metavar="ELL...",
        ),
    ] = None
    bands: Annotated[int | None, _band("Instead of --edges, how many bands to have.", metavar="N")] = None
    taper: Annotated[
        str | None,
        _band(
            "Let the weights fall to zero over this distance from the edges. It steadies a steep spectrum.",
            metavar="ANGLE",
        ),
    ] = None
    flat: Annotated[
        bool | None,
        _band(
            "Whether to take the sky as flat. Default: if all sources are within 10° of their middle.",
            "--flat/--curved",
        ),
    ] = None
    covariance: Annotated[
        bool, _band("Work out the errors and null tests, or skip them for speed.", "--covariance/--no-covariance")
    ] = True
    slope: Annotated[bool, _band("Fit a power law to each field's own spectrum.", "--slope")] = False
    slope_range: Annotated[
        list[float] | None, _band("Fit it only to the bands within these two multipoles.", metavar="LOW HIGH")
    ] = None


@dataclass(frozen=True)
class SpectrumOutput:
    output: Annotated[
        Path | None,
        o.option(
            "Output",
            "The file to write: .fits, .ecsv or .sacc. Default: the input's name, as in stars_spectrum.fits.",
            "--output",
            "-o",
            metavar="FILE",
        ),
    ] = None
    overwrite: o.Overwrite = False
    plot: o.Plot = None
    json: o.Json = False
    quiet: o.Quiet = False


@dataclass(frozen=True)
class SpectrumResources:
    threads: o.Threads = None
    memory: Annotated[
        str | None,
        o.option("Resources", "The most memory to use, such as 2GB. Default: 3/4 of the machine's.", metavar="SIZE"),
    ] = None
    work_dir: Annotated[
        Path | None,
        o.option(
            "Resources", "Where sources that do not fit are kept meanwhile. Default: beside the output.", metavar="DIR"
        ),
    ] = None
    seed: Annotated[
        int, o.option("Resources", "The seed of the random points that stand for a mask. Default: 0.", metavar="N")
    ] = 0
