from pathlib import Path
from typing import Annotated

import typer

from skysmooth.cli import common_options as o
from skysmooth.cli.console import inert, show_json


def command(
    map: Annotated[Path, typer.Argument(metavar="MAP", help="A map that skysmooth wrote.", show_default=False)],
    resources: o.MachineOptions,
    catalogs: Annotated[
        list[str] | None, typer.Argument(metavar="[CAT...]", help="The catalogue. Default: the files that MAP records.")
    ] = None,
    splits: Annotated[
        int, o.option("Check", "How many times to halve the sources. Default: 4.", "--splits", metavar="N")
    ] = 4,
    levels: Annotated[
        list[float] | None,
        o.option(
            "Check",
            "The values that part the levels of signal. Default: five of the map's percentiles.",
            "--levels",
            metavar="VALUE...",
        ),
    ] = None,
    psf_e1: Annotated[
        str | None,
        o.option("Check", "The column of the PSF's first ellipticity, to test for leakage.", "--psf-e1", metavar="COL"),
    ] = None,
    psf_e2: Annotated[
        str | None, o.option("Check", "The column of the PSF's second ellipticity.", "--psf-e2", metavar="COL")
    ] = None,
    seed: o.Seed = 0,
    plot: o.Plot = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Test a map's errors on its own sources, and look for the faults that no error bar covers.

    Two random halves of the sources are mapped alike. Their difference over its stated error has an rms of 1 if the
    errors are right. The exit status is 0 whatever is found: scripts read "passed" in --json.

    Examples:
        skysmooth check ak.fits --plot ak_check.png
        skysmooth check kappa.fits galaxies.fits --splits 10 --json
    """
    from dataclasses import asdict

    from skysmooth import check, read_map
    from skysmooth.cli.steps import check_outputs
    from skysmooth.errors import warn

    sky = read_map(map, memory=resources.memory)
    inputs = [name for each in getattr(sky, "maps", [sky]) for name in each.recipe.input_files if Path(name).exists()]
    check_outputs([], [map, *inputs, *(catalogs or ())], overwrite, [plot])
    found = check(
        sky, catalogs, splits=splits, levels=levels, seed=seed, psf_e1=psf_e1, psf_e2=psf_e2, **asdict(resources)
    )
    if plot:
        found.plot(plot, overwrite=overwrite)
    if json:
        show_json(found.summary() | ({"figure": str(plot)} if plot else {}))
    elif not quiet:
        print(inert(repr(found)))
    else:
        for label, own in (found.members or {"": found}).items():
            for finding in (each for each in own.findings if not each.passed):
                warn(f"{label}{', ' * bool(label)}{finding.name}: {finding.text}")
