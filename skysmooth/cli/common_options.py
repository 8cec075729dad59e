"""The groups of options that commands share. They import nothing heavy."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer


def option(panel: str, text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


def options_in(panel: str) -> Callable[[str, str], Any]:
    """`option` for one panel, from the values' placeholder and the help. The flag is the field's name."""
    return lambda metavar, text: option(panel, text, metavar=metavar)


Catalogs = Annotated[
    list[str],
    typer.Argument(
        metavar="CAT...",
        help="The catalogue: files, quoted patterns or folders, which together count as one table.",
        show_default=False,
    ),
]
Json = Annotated[bool, option("Output", "Print the summary as JSON, for a script to read.", "--json")]
Overwrite = Annotated[bool, option("Output", "Replace output files that already exist.", "--overwrite")]
Quiet = Annotated[bool, option("Output", "Print only warnings and errors.", "--quiet", "-q")]
Plot = Annotated[Path | None, option("Output", "Also save a figure, as .png, .pdf or .svg.", "--plot", metavar="FILE")]
Mask = Annotated[
    Path | None,
    option(
        "Grid",
        "Where the survey looked: an image or a HEALPix or HealSparse map that is not zero there, a MOC, or DS9"
        " regions. Default: found from the sources.",
        "--mask",
        metavar="FILE",
    ),
]
Threads = Annotated[
    int | None, option("Resources", "How many cores to use. Default: all of them.", "--threads", metavar="N")
]
Seed = Annotated[
    int,
    option(
        "Resources",
        "The seed of every random choice, such as where the kernel is measured. Default: 0.",
        "--seed",
        metavar="N",
    ),
]
Values = Annotated[list[str], option("Columns", "The columns to map.", "--value", metavar="COL...")]
Errors = Annotated[
    list[str] | None,
    option(
        "Columns",
        "The values' standard errors, as columns or numbers. Default: estimated from close neighbours.",
        "--error",
        metavar="COL...",
    ),
]
Weight = Annotated[
    str | None,
    option(
        "Columns", "A column that weighs each source within a window. Default: 1/error².", "--weight", metavar="COL"
    ),
]


@dataclass(frozen=True)
class MethodOptions:
    method: Annotated[
        str,
        option(
            "Method",
            "How sources are weighed: gaussian (default), tophat, epanechnikov, idw, fixed, knn, nearest, delaunay,"
            " natural, kriging or spline.",
            "--method",
            metavar="NAME",
        ),
    ] = "gaussian"
    fwhm: Annotated[
        str | None,
        option(
            "Method",
            "The window's full width at half maximum, such as 3arcmin; or auto, for the width that predicts the "
            "sources best. Default: wide enough for about 10 sources, and at least two pixels.",
            "--fwhm",
            metavar="ANGLE",
        ),
    ] = None
    truncate: Annotated[
        float | None,
        option("Method", "Where the Gaussian is cut off, in standard deviations. Default: 3.", metavar="N"),
    ] = None
    fwhm_minor: Annotated[
        str | None,
        option("Method", "Make the Gaussian elliptical, with this FWHM along its minor axis.", metavar="ANGLE"),
    ] = None
    position_angle: Annotated[
        str | None,
        option("Method", "The direction of an elliptical Gaussian's major axis, east of north.", metavar="ANGLE"),
    ] = None
    radius: Annotated[
        str | None,
        option(
            "Method",
            "The window's radius, for the methods tophat, epanechnikov, idw and fixed.",
            "--radius",
            metavar="ANGLE",
        ),
    ] = None
    power: Annotated[
        float | None,
        option("Method", "For the method idw, weigh sources by 1/distance to this power. Default: 2.", metavar="N"),
    ] = None
    neighbors: Annotated[
        int | None,
        option(
            "Method",
            "How many of the nearest sources a pixel uses, for the methods knn, idw, kriging and spline.",
            metavar="N",
        ),
    ] = None
    neff: Annotated[
        float | None,
        option("Method", "Choose the window's size so that the kernel spans this many sources (N_eff).", metavar="N"),
    ] = None
    density: Annotated[
        float | None,
        option(
            "Method",
            "The sources per deg², or per unit volume, that the method fixed and the command kernel assume.",
            metavar="N",
        ),
    ] = None
    variogram: Annotated[
        str | None,
        option(
            "Method",
            "For kriging, how differences grow with distance: exponential (default), gaussian, spherical or linear.",
            metavar="NAME",
        ),
    ] = None
    sill: Annotated[
        float | None,
        option(
            "Method",
            "For kriging, the variance that the field reaches at large distances. Default: fitted.",
            metavar="N",
        ),
    ] = None
    range: Annotated[
        str | None,
        option(
            "Method", "For kriging, the distance beyond which values are unrelated. Default: fitted.", metavar="ANGLE"
        ),
    ] = None
    nugget: Annotated[
        float | None,
        option(
            "Method",
            "For kriging, the field's variance on scales below the sources' spacing. Default: fitted.",
            metavar="N",
        ),
    ] = None
    use_errors: Annotated[
        bool | None,
        option(
            "Method",
            "For kriging, whether the sources' errors smooth the map, or it passes through each value. Default: "
            "they smooth it.",
            "--use-errors/--no-use-errors",
        ),
    ] = None
    smoothing: Annotated[
        str | None,
        option(
            "Method",
            "How stiff the method spline is, as an area in deg²; 0 passes through each value. Default: auto, for "
            "about 10 sources.",
            metavar="N",
        ),
    ] = None


@dataclass(frozen=True)
class GridOptions:
    pixel: Annotated[
        str | None,
        option(
            "Grid", "The image's pixel size, such as 1arcmin. Default: a third of the kernel's width.", metavar="ANGLE"
        ),
    ] = None
    like: Annotated[
        Path | None, option("Grid", "Make the map on the pixels of this image or HEALPix map.", metavar="FITS")
    ] = None
    nside: Annotated[
        int | None,
        option("Grid", "Make a HEALPix map of this resolution, a power of 2, instead of an image.", metavar="N"),
    ] = None
    at: Annotated[
        str | None,
        option("Grid", "Find the map's values at this catalogue's positions, instead of on pixels.", metavar="CAT"),
    ] = None
    projection: Annotated[
        str | None,
        option(
            "Grid", "The image's projection, such as CAR. Default: TAN, or ZEA or AIT for a wide field.", metavar="CODE"
        ),
    ] = None
    grid_frame: Annotated[
        str | None,
        option(
            "Grid", "The map's frame: icrs, fk5, fk4, galactic or ecliptic. Default: the catalogue's.", metavar="NAME"
        ),
    ] = None
    mask: Mask = None
    mask_frame: Annotated[
        str | None, option("Grid", "The mask's frame, such as galactic, if its file does not say.", metavar="FRAME")
    ] = None
    mask_column: Annotated[
        str | None, option("Grid", "Which column or extension of the mask's file to use.", metavar="NAME")
    ] = None
    drop_masked: Annotated[
        bool,
        option("Grid", "Leave out the sources outside the mask. Default: they count near its edge.", "--drop-masked"),
    ] = False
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
        Path | None,
        option(
            "Output",
            "The FITS file to write. Default: the input's name and the command's, as in stars_map.fits.",
            "--output",
            "-o",
            metavar="FILE",
        ),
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
        option(
            "Resources",
            "The most memory to use, such as 2GB. What does not fit goes through the disk. Default: 3/4 of the "
            "machine's.",
            metavar="SIZE",
        ),
    ] = None
    scheduler: Annotated[
        str | None,
        option(
            "Resources",
            "Run on a Dask cluster: its scheduler's address, or local for this machine's cores.",
            metavar="ADDRESS",
        ),
    ] = None
    work_dir: Annotated[
        Path | None,
        option(
            "Resources",
            "Where a large run keeps its work, so that it can resume. Default: the output's name with .work added.",
            metavar="DIR",
        ),
    ] = None


@dataclass(frozen=True)
class SeededOptions(MachineOptions):
    seed: Seed = 0


TPoisson = Annotated[
    bool,
    option(
        "Output", "Add the layer TPOISSON: the variance that comes from where the sources happen to lie.", "--tpoisson"
    ),
]
PeakSnr = Annotated[
    float,
    option(
        "Mass", "List the peaks whose signal-to-noise ratio is at least this. Default: 3.", "--peak-snr", metavar="N"
    ),
]
