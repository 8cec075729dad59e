from dataclasses import asdict
from typing import Annotated

from skysmooth.cli import options as o
from skysmooth.cli.column_options import ColumnOptions
from skysmooth.cli.shape_options import ShapeOptions


def command(
    catalogs: o.Catalogs,
    radius: Annotated[str, o.option("Mass", "The aperture's radius.", "--radius", metavar="ANGLE")],
    shapes: ShapeOptions,
    columns: ColumnOptions,
    grid: o.GridOptions,
    output: o.OutputOptions,
    resources: o.ResourceOptions,
    filter: Annotated[str, o.option("Mass", "schneider (default) or schirmer.", metavar="NAME")] = "schneider",
    core: Annotated[float, o.option("Mass", "The Schirmer filter's x_c. Default: 0.15.", metavar="N")] = 0.15,
    peak_snr: o.PeakSnr = 3.0,
) -> None:
    """Map the aperture mass from galaxies' ellipticities."""
    from skysmooth import aperture_mass_map, read_shapes
    from skysmooth.cli.steps import MapRun

    run = MapRun("aperture", catalogs, columns, grid, output, resources)
    catalog = run.read(read_shapes, **asdict(shapes))
    run.finish(aperture_mass_map(catalog, radius, filter=filter, core=core, peak_snr=peak_snr, **run.settings()))
