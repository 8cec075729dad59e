from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from skysmooth.cli import options as o
from skysmooth.cli.column_options import ColumnOptions
from skysmooth.cli.console import show_json, show_lines, show_table
from skysmooth.errors import InputError


def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A catalogue or a map.", show_default=False)],
    columns: ColumnOptions, json: o.Json = False, quiet: o.Quiet = False,
) -> None:  # fmt: skip
    """Describe a catalogue's columns and footprint, or a map's numbers and recipe."""
    from skysmooth import read_map
    from skysmooth.maps import summary
    from skysmooth.maps.fits.read import is_map

    facts: dict[str, Any]
    if is_map(Path(file)):
        sky = read_map(file)
        facts = sky.summary() | {"layers": list(sky.layers)}
        lines = [*summary.lines(sky), ("layers", ", ".join(sky.layers) or "the usual"), ("recipe", facts["command"])]
    else:
        facts, lines = _catalogue(file, columns)
    if json:
        show_json(facts)
        return
    show_lines(lines)
    if "columns" in facts:
        print()
        show_table(
            [
                ["column", "unit", "description"],
                *([name, facts["units"][name], facts["descriptions"][name][:70]] for name in facts["columns"]),
            ]
        )


def _catalogue(file: str, columns: ColumnOptions) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    from skysmooth import read_catalog, stream
    from skysmooth.engine.census import CensusOptions
    from skysmooth.engine.memory import Resources
    from skysmooth.engine.start import running

    parts = stream(read_catalog, file, **asdict(columns))
    table = parts.tables[0]
    facts: dict[str, Any] = {
        "kind": "catalog",
        "rows": parts.input_rows,
        "columns": list(table.columns),
        "units": {name: info.unit for name, info in table.columns.items()},
        "descriptions": {name: info.description for name, info in table.columns.items()},
        "found": _usual_columns(table),
    }
    lines = [("rows", f"{parts.input_rows:,}"), *((label, ", ".join(names)) for label, names in facts["found"].items())]
    try:
        with running(parts, CensusOptions(), Resources()) as runner:
            census, space = runner.census, runner.census.space
            per_area = space.shown**space.dim
            chosen = {
                name: value
                for name, value in census.sample.origin.options.items()
                if name in ("lon", "lat", "frame", "x", "y", "z")
            }
            facts |= chosen | {"n_sources": census.count}
            lines.append(("positions", f"{', '.join(chosen.values())}; {census.count:,} rows have one"))
            facts |= {"area": census.probes.area * per_area, "density": census.density / per_area}
        area = "deg²" if space.spherical else "unit volume"
        lines += [
            ("footprint", f"{facts['area']:,.4g}" + " deg²" * space.spherical),
            ("density", f"{facts['density']:,.4g} per {area}"),
        ]
    except InputError as error:  # the columns are still worth listing: they are what the user needs to mend it
        facts["problem"] = str(error)
        lines.append(("problem", str(error)))
    return facts, lines


def _usual_columns(table: Any) -> dict[str, list[str]]:
    from skysmooth.extinction.bands import default_bands, magnitude_column
    from skysmooth.lensing.shapes import components

    finders = {
        "bands": lambda: [str(magnitude_column(table, band)) for band in default_bands(table)],
        "shapes": lambda: list(components(table, None, None)),
    }
    found = {}
    for label, find in finders.items():
        try:
            found[label] = find()
        except InputError:
            continue
    return found
