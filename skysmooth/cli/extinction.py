from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from skysmooth.cli import options as o
from skysmooth.cli.column_options import ColumnOptions
from skysmooth.cli.options import option
from skysmooth.errors import InputError


@dataclass(frozen=True)
class BandOptions:
    bands: Annotated[
        list[str] | None, option("Photometry", "Bands or columns, blue to red. Default: J H K.", metavar="BAND...")
    ] = None
    band_errors: Annotated[
        list[str] | None, option("Photometry", "Their errors. Default: found.", metavar="COL...")
    ] = None
    quality: Annotated[
        str, option("Photometry", "The ph_qual grades to accept, or any. Default: ABCD.", metavar="GRADES")
    ] = "ABCD"
    parallax: Annotated[str | None, option("Photometry", "Parallaxes, for --foreground-distance.", metavar="COL")] = (
        None
    )
    distance_column: Annotated[str | None, option("Photometry", "Distances, for the same.", metavar="COL")] = None


@dataclass(frozen=True)
class ControlOptions:
    control: Annotated[list[str] | None, option("Control field", "A catalogue of unreddened stars.", metavar="CAT")] = (
        None
    )
    control_where: Annotated[
        str | None, option("Control field", "Select its rows, or else this catalogue's.", metavar="EXPR")
    ] = None
    control_region: Annotated[
        list[str] | None, option("Control field", "A clear circle of this catalogue.", metavar="LON LAT RADIUS")
    ] = None
    intrinsic: Annotated[
        list[float] | None, option("Control field", "Mean colours instead, such as 0.48 0.19.", metavar="N...")
    ] = None
    intrinsic_scatter: Annotated[
        list[float] | None, option("Control field", "Their deviations, or covariance matrix.", metavar="N...")
    ] = None


@dataclass(frozen=True)
class EstimateOptions:
    law: Annotated[
        str | None, option("Extinction", "indebetouw2005 (default), rieke1985 or wang2019.", metavar="NAME")
    ] = None
    coefficients: Annotated[
        list[float] | None, option("Extinction", "Your own law, such as 2.5 1.55 1.", metavar="N...")
    ] = None
    quantity: Annotated[str, option("Extinction", "AK (default), AV or NH.", metavar="NAME")] = "AK"
    nicest: Annotated[bool, option("Extinction", "Correct for the stars that dust hides.", "--nicest")] = False
    slope: Annotated[float | None, option("Extinction", "The counts' slope α. Default: measured.", metavar="N")] = None
    clip: Annotated[
        float | None, option("Extinction", "Leave out stars this far from the local mean.", metavar="SIGMA")
    ] = None
    median: Annotated[bool, option("Extinction", "Take the weighted median.", "--median")] = False
    foreground_distance: Annotated[
        str | None, option("Extinction", "Leave out stars nearer than, say, 350pc.", metavar="D")
    ] = None
    foreground_outliers: Annotated[
        bool, option("Extinction", "Leave out unreddened stars in dense parts.", "--foreground-outliers")
    ] = False


@dataclass(frozen=True)
class ExtraOptions:
    distance: Annotated[
        str | None, option("Cloud mass", "The cloud's distance, such as 414pc: adds its mass.", metavar="D")
    ] = None
    mass_above: Annotated[float | None, option("Cloud mass", "Count only pixels above this.", metavar="N")] = None
    mass_region: Annotated[
        list[str] | None, option("Cloud mass", "Count only this circle.", metavar="LON LAT RADIUS")
    ] = None
    stars: Annotated[
        Path | None, option("Output", "The input's rows with EXTINCTION and EXTINCTION_ERR.", metavar="FILE")
    ] = None
    diagnostics: Annotated[
        Path | None, option("Output", "A figure of the colours and the control's pulls.", metavar="FILE")
    ] = None


def command(
    catalogs: o.Catalogs, control: ControlOptions, bands: BandOptions, estimate: EstimateOptions, extra: ExtraOptions,
    columns: ColumnOptions, method: o.MethodOptions, grid: o.GridOptions, output: o.OutputOptions,
    resources: o.ResourceOptions, tpoisson: o.TPoisson = False,
) -> None:  # fmt: skip
    """Map dust extinction from stars' colours."""
    from skysmooth import extinction_map, read_photometry
    from skysmooth.cli.steps import MapRun

    run = MapRun(
        "extinction", catalogs, columns, grid, output, resources,
        inputs=control.control or (), outputs=[extra.stars], figures=[extra.diagnostics],
    )  # fmt: skip
    photometry = run.read(read_photometry, **asdict(bands))
    _check_extras(extra, is_streamed=photometry is not run.first)
    field = _control_field(run, control, bands)
    sky = extinction_map(
        photometry, field, **run.method(method), **asdict(estimate), **run.settings(), tpoisson=tpoisson
    )
    facts = _cloud_mass(sky, extra, run.frame)
    _write_extras(run, photometry, field, estimate, extra)
    run.finish(sky, {"stars": extra.stars, "diagnostics": extra.diagnostics}, facts)


def _check_extras(extra: ExtraOptions, is_streamed: bool) -> None:
    from skysmooth.catalog.export import table_format
    from skysmooth.extinction.cloud import parsecs

    if extra.distance is None and (extra.mass_above is not None or extra.mass_region):
        raise InputError("a cloud's mass needs its distance. Add --distance, such as 414pc.")
    if is_streamed and (extra.stars or extra.distance):
        raise InputError(
            "--stars and --distance need the catalogue in memory. Raise --memory, or give only the cloud's stars."
        )
    if extra.distance:
        parsecs(extra.distance)
    if extra.stars:
        table_format(extra.stars)


def _control_field(run: Any, control: ControlOptions, bands: BandOptions) -> Any:
    import numpy as np

    from skysmooth import IntrinsicColors, read_photometry
    from skysmooth.cli.steps import circle

    ways = [bool(control.control or control.control_where), bool(control.control_region), bool(control.intrinsic)]
    if sum(ways) != 1 or bool(control.intrinsic) != bool(control.intrinsic_scatter):
        raise InputError(
            "give the unreddened colours in one way: --control CAT, --control-region LON LAT RADIUS, "
            "--control-where EXPR, or --intrinsic with --intrinsic-scatter."
        )
    if control.intrinsic:
        scatter, count = np.array(control.intrinsic_scatter), len(control.intrinsic)
        return IntrinsicColors(
            control.intrinsic, scatter.reshape(count, count) if len(scatter) == count**2 > 1 else scatter
        )
    if control.control_region:
        return circle(control.control_region, run.frame, "--control-region")
    source, quality = control.control or run.catalogs, bands.quality
    same: dict[str, Any] = asdict(run.columns) | {
        "where": control.control_where,
        "bands": bands.bands,
        "band_errors": bands.band_errors,
    }
    try:
        return read_photometry(source, quality=quality, **same)
    except InputError:  # a control field from another archive has its own column names
        return read_photometry(
            source, run.first.bands, quality=quality, where=control.control_where, null=run.columns.null
        )


def _cloud_mass(sky: Any, extra: ExtraOptions, frame: Any) -> dict[str, Any]:
    from skysmooth import cloud_mass
    from skysmooth.cli.steps import circle
    from skysmooth.maps.fits import cards

    if extra.distance is None:
        return {}
    found = cloud_mass(
        sky, extra.distance, circle(extra.mass_region, frame, "--mass-region"), threshold=extra.mass_above
    )
    numbers = {name: float(quantity.value) for name, quantity in vars(found).items()}
    above = "" if extra.mass_above is None else f" above {extra.mass_above:g}"
    cards.put(
        sky.header,
        {
            "MASS": (numbers["mass"], "[solMass] the cloud's"),
            "MASSERR": (numbers["error"], "[solMass] noise and zero point"),
        },
    )
    cards.add_note(
        sky.header, "mass", f"{numbers['mass']:,.1f} ± {numbers['error']:,.1f} solar masses{above}, at {extra.distance}"
    )
    return {"cloud": numbers}


def _write_extras(run: Any, photometry: Any, field: Any, estimate: EstimateOptions, extra: ExtraOptions) -> None:
    from skysmooth.catalog.export import write_table
    from skysmooth.extinction.control import resolve_control
    from skysmooth.extinction.laws import choose_law
    from skysmooth.extinction.maps import nicer, star_table

    if extra.stars:
        stars = nicer(
            run.first, field, law=estimate.law, coefficients=estimate.coefficients, quantity=estimate.quantity
        )
        write_table(star_table(run.stream.tables, stars), extra.stars, overwrite=run.output.overwrite)
    if extra.diagnostics:
        from skysmooth.plot.colors import plot_diagnostics

        law = choose_law(run.first.bands, estimate.law, estimate.coefficients)
        control = resolve_control(field, photometry, run.first.bands, law)
        plot_diagnostics(run.first, control, law, extra.diagnostics, overwrite=run.output.overwrite)
