from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from skysmooth.cli import options as o
from skysmooth.cli.column_options import ColumnOptions

_RECORDED_LISTS = {"value", "error", "null", "bands", "band_errors"}
_RECORDED_WORDS = {"weight", "quality", "parallax", "distance_column"}


def command(
    catalogs: o.Catalogs,
    model: Annotated[Path, o.option("Model", "An image or HEALPix map of the truth.", metavar="FITS")],
    like: Annotated[Path, o.option("Model", "The map whose method, weights and grid to use.", metavar="MAP")],
    columns: ColumnOptions,
    output: o.OutputOptions,
    value: Annotated[
        list[str] | None, o.option("Columns", "Default, as for all columns: the map's own.", metavar="COL...")
    ] = None,
    error: o.Errors = None,
    weight: o.Weight = None,
) -> None:
    """Show a model as a map would have seen it."""
    from skysmooth import forward, read_catalog, read_map, read_photometry
    from skysmooth.cli.steps import check_outputs, output_name, write_and_report
    from skysmooth.extinction.maps import stars_behind
    from skysmooth.maps.analysis import require_scalar
    from skysmooth.maps.fits.cards import recorded_options

    path = output_name(catalogs, "forward", output)
    check_outputs([path], [*catalogs, model, like], output.overwrite, [output.plot])
    sky = read_map(like)
    require_scalar(sky)
    wanted = _RECORDED_LISTS | _RECORDED_WORDS | set(asdict(columns))
    options: dict[str, Any] = {
        name: words if name in _RECORDED_LISTS else words[0]
        for name, words in recorded_options(sky.header).items()
        if name in wanted
    }
    options |= {
        name: given
        for name, given in (asdict(columns) | {"value": value, "error": error, "weight": weight}).items()
        if given
    }
    if sky.header["MAPKIND"] == "extinction" and not value:
        catalog = stars_behind(
            sky,
            read_photometry(
                catalogs,
                **{name: given for name, given in options.items() if name not in ("error", "weight")},
            ),
        )
    else:
        photometric = {"bands", "band_errors"} | _RECORDED_WORDS - {"weight"}
        catalog = read_catalog(catalogs, **{name: given for name, given in options.items() if name not in photometric})
    write_and_report(forward(sky, str(model), catalog=catalog), path, output)
