from pathlib import Path
from typing import Annotated

import typer

from skysmooth.cli import options as o
from skysmooth.cli.console import show_lines


def command(
    map: Annotated[Path, typer.Argument(metavar="MAP", help="A map that skysmooth wrote.", show_default=False)],
    output: Annotated[
        Path | None, o.option("Output", "The figure. Default: MAP.png.", "--output", "-o", "--plot", metavar="FILE")
    ] = None,
    overwrite: o.Overwrite = False,
    quiet: o.Quiet = False,
) -> None:
    """Draw a map with its noise and its kernel."""
    from skysmooth import read_map
    from skysmooth.cli.steps import check_outputs

    path = output or Path(map.name.removesuffix(".gz") or "map").with_suffix(".png")
    check_outputs([], [map], overwrite, [path])
    read_map(map).plot(path, overwrite=overwrite)
    if not quiet:
        show_lines([("figure", str(path))])
