from dataclasses import asdict, dataclass
from typing import Annotated, Any

from skysmooth.cli import options as o
from skysmooth.cli.column_options import ColumnOptions
from skysmooth.cli.options import option
from skysmooth.cli.shape_options import ShapeOptions


@dataclass(frozen=True)
class MassOptions:
    rotations: Annotated[int, option("Mass", "Random rotations for the noise. Default: 100.", metavar="N")] = 100
    reduced_shear: Annotated[bool, option("Mass", "Iterate γ = g(1 − κ), for clusters.", "--reduced-shear")] = False
    edge_modes: Annotated[
        int, option("Mass", "Correct for shear beyond the field, to this degree, such as 12.", metavar="N")
    ] = 0
    center: Annotated[
        list[str] | None, option("Mass", "The lens, in degrees. Default: the strongest peak.", metavar="LON LAT")
    ] = None
    zero_outside: Annotated[str | None, option("Mass", "Set the zero point beyond this radius.", metavar="ANGLE")] = (
        None
    )
    zero_level: Annotated[float, option("Mass", "The mean κ there. Default: 0.", metavar="N")] = 0.0
    z_lens: Annotated[float | None, option("Mass", "With --z-source, adds physical units.", metavar="Z")] = None
    z_source: Annotated[float | None, option("Mass", "The sources' effective redshift.", metavar="Z")] = None
    cosmology: Annotated[str, option("Mass", "One of astropy's. Default: Planck18.", metavar="NAME")] = "Planck18"
    mass_radius: Annotated[
        list[str] | None, option("Mass", "The mass within, say, 2arcmin or 500kpc.", metavar="R...")
    ] = None
    peak_snr: o.PeakSnr = 3.0


def command(
    catalogs: o.Catalogs, shapes: ShapeOptions, mass: MassOptions, columns: ColumnOptions, method: o.MethodOptions,
    grid: o.GridOptions, output: o.OutputOptions, resources: o.ResourceOptions,
) -> None:  # fmt: skip
    """Map the convergence from galaxies' ellipticities."""
    from skysmooth import mass_map, read_shapes
    from skysmooth.cli.steps import MapRun, position

    run = MapRun("mass", catalogs, columns, grid, output, resources)
    catalog = run.read(read_shapes, **asdict(shapes))
    given: dict[str, Any] = asdict(mass) | {
        "center": position(mass.center, run.frame, "--center") if mass.center else None
    }
    run.finish(mass_map(catalog, **run.method(method), **given, **run.settings()))
