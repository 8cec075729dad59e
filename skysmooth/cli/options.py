"""The groups of options that commands share. They import nothing heavy."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer


def option(panel: str, text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


Catalogs = Annotated[
    list[str],
    typer.Argument(
        metavar="CAT...", help="Files, globs or HATS directories: together one catalogue.", show_default=False
    ),
]
Json = Annotated[bool, option("Output", "Print the summary as JSON.", "--json")]
Overwrite = Annotated[bool, option("Output", "Replace outputs that exist.", "--overwrite")]
Quiet = Annotated[bool, option("Output", "Print only warnings and errors.", "--quiet", "-q")]
Plot = Annotated[Path | None, option("Output", "Also save the figure: .png, .pdf or .svg.", "--plot", metavar="FILE")]
Mask = Annotated[
    Path | None, option("Grid", "An image or HEALPix map, non-zero where the survey looked.", "--mask", metavar="FITS")
]
Threads = Annotated[int | None, option("Resources", "Default: all cores.", "--threads", metavar="N")]
Seed = Annotated[int, option("Resources", "Of all randomness. Default: 0.", "--seed", metavar="N")]
Values = Annotated[list[str], option("Columns", "The columns to map.", "--value", metavar="COL...")]
Errors = Annotated[
    list[str] | None,
    option("Columns", "Their errors: columns or numbers. Default: estimated.", "--error", metavar="COL..."),
]
Weight = Annotated[
    str | None, option("Columns", "Weights for windowed methods. Default: 1/error².", "--weight", metavar="COL")
]


@dataclass(frozen=True)
class MethodOptions:
    method: Annotated[
        str,
        option(
            "Method",
            "gaussian (default), tophat, epanechnikov, idw, fixed, knn, nearest, delaunay, natural, kriging, spline.",
            "--method",
            metavar="NAME",
        ),
    ] = "gaussian"
    fwhm: Annotated[
        str | None,
        option(
            "Method", "Such as 3arcmin; or auto, to cross-validate. Default: N_eff ≈ 10.", "--fwhm", metavar="ANGLE"
        ),
    ] = None
    truncate: Annotated[float | None, option("Method", "The Gaussian's cut, in σ. Default: 3.", metavar="N")] = None
    fwhm_minor: Annotated[str | None, option("Method", "An elliptical Gaussian's minor axis.", metavar="ANGLE")] = None
    position_angle: Annotated[str | None, option("Method", "Of its major axis, east of north.", metavar="ANGLE")] = None
    radius: Annotated[
        str | None, option("Method", "Of tophat, epanechnikov, idw and fixed.", "--radius", metavar="ANGLE")
    ] = None
    power: Annotated[float | None, option("Method", "Of idw. Default: 2.", metavar="N")] = None
    neighbors: Annotated[int | None, option("Method", "For knn, idw, kriging and spline.", metavar="N")] = None
    neff: Annotated[float | None, option("Method", "Pick the scale that gives this N_eff.", metavar="N")] = None
    density: Annotated[
        float | None, option("Method", "Sources per deg² or unit volume, for fixed and for kernel.", metavar="N")
    ] = None
    variogram: Annotated[
        str | None, option("Method", "exponential (default), gaussian, spherical or linear.", metavar="NAME")
    ] = None
    sill: Annotated[float | None, option("Method", "Of the variogram. Default: fitted.", metavar="N")] = None
    range: Annotated[str | None, option("Method", "Of the variogram. Default: fitted.", metavar="ANGLE")] = None
    nugget: Annotated[float | None, option("Method", "Of the variogram. Default: fitted.", metavar="N")] = None
    use_errors: Annotated[
        bool | None,
        option("Method", "Whether errors smooth a kriged map. Default: they do.", "--use-errors/--no-use-errors"),
    ] = None
    smoothing: Annotated[str | None, option("Method", "Of the spline: 0 is exact. Default: auto.", metavar="N")] = None


@dataclass(frozen=True)
class GridOptions:
    pixel: Annotated[str | None, option("Grid", "The pixel size. Default: a third of the kernel.", metavar="ANGLE")] = (
        None
    )
    like: Annotated[Path | None, option("Grid", "Take this file's grid.", metavar="FITS")] = None
    nside: Annotated[int | None, option("Grid", "A HEALPix grid.", metavar="N")] = None
    at: Annotated[str | None, option("Grid", "The positions of this catalogue.", metavar="CAT")] = None
    projection: Annotated[str | None, option("Grid", "Such as TAN, CAR or AIT.", metavar="CODE")] = None
    grid_frame: Annotated[str | None, option("Grid", "Default: the catalogue's frame.", metavar="NAME")] = None
    mask: Mask = None
    mask_frame: Annotated[
        str | None, option("Grid", "The mask's frame, such as galactic, if its file does not say.", metavar="FRAME")
    ] = None
    mask_column: Annotated[
        str | None, option("Grid", "Which column or extension of the mask's file to use.", metavar="NAME")
    ] = None
    split: Annotated[
        list[str] | None,
        option("Grid", "Make one map for each range of a column, as in: z 0.2 0.5 1.2.", metavar="COL EDGE..."),
    ] = None
    kernel: Annotated[
        bool, option("Output", "Measure the kernel, or skip it for speed. Default: measure it.", "--kernel/--no-kernel")
    ] = True


@dataclass(frozen=True)
class OutputOptions:
    output: Annotated[
        Path | None, option("Output", "The FITS file. Default: CAT_COMMAND.fits.", "--output", "-o", metavar="FILE")
    ] = None
    overwrite: Overwrite = False
    plot: Plot = None
    json: Json = False
    quiet: Quiet = False


@dataclass(frozen=True)
class MachineOptions:
    threads: Threads = None
    memory: Annotated[
        str | None,
        option("Resources", "Such as 2GB, else 3/4 of the machine's. A larger catalogue is tiled.", metavar="SIZE"),
    ] = None
    scheduler: Annotated[
        str | None, option("Resources", "A Dask scheduler's address, or local.", metavar="ADDRESS")
    ] = None
    work_dir: Annotated[
        Path | None, option("Resources", "Where tiles are kept. Default: OUTPUT.work.", metavar="DIR")
    ] = None


@dataclass(frozen=True)
class ResourceOptions(MachineOptions):
    seed: Seed = 0


TPoisson = Annotated[bool, option("Output", "Add the layer TPOISSON, the Poisson noise.", "--tpoisson")]
PeakSnr = Annotated[float, option("Mass", "The least S/N of a listed peak. Default: 3.", "--peak-snr", metavar="N")]
