import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated

import typer

from skysmooth.cli import common_options as o
from skysmooth.errors import InputError

_area, _archive = o.options_in("Area"), o.options_in("Archive")
Text = str | None
Words = list[str] | None


@dataclass(frozen=True)
class FetchOptions:
    radius: Annotated[Text, _area("ANGLE", "A circle around the target, such as 4deg.")] = None
    box: Annotated[Words, _area("WIDTH HEIGHT", "Instead, a box along the axes of --frame.")] = None
    region: Annotated[Path | None, _area("FILE", "Instead, DS9 regions. They need no target.")] = None
    frame: Annotated[str, _area("NAME", "The frame of a position and of a box. Default: icrs.")] = "icrs"
    max_rows: Annotated[int, _area("N", "Refuse more rows than this. Default: 20 million.")] = 20_000_000
    service: Annotated[Text, _archive("URL", "A TAP service. Default: the survey's own archive.")] = None
    table: Annotated[Text, _archive("NAME", "The table's name there.")] = None
    keep: Annotated[
        Words, _archive("COL...", "Columns to add to a survey's usual ones; for another table, the only ones.")
    ] = None
    lon: Annotated[Text, _archive("COL", "The table's longitudes. Default: found by UCD or name.")] = None
    lat: Annotated[Text, _archive("COL", "The table's latitudes.")] = None
    resolver: Annotated[Text, _archive("URL", "A Sesame service, for names. Default: the CDS's.")] = None


def command(
    words: Annotated[
        Words,
        typer.Argument(
            metavar="[SURVEY] [TARGET]",
            help='2mass, allwise or gaia, and then a name or a position in quotes, such as "83.8 -5.4".',
            show_default=False,
        ),
    ] = None,
    *,
    options: FetchOptions,
    output: Annotated[
        Path | None,
        o.option(
            "Output",
            "A .parquet, .fits or .ecsv file. Default: named after the target.",
            "--output",
            "-o",
            metavar="FILE",
        ),
    ] = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Save a part of the sky from an archive, with every row once. Run it again to resume.

    Examples:
        skysmooth fetch 2mass "Orion A" --radius 4deg -o orion.parquet
        skysmooth fetch gaia "211 -19.4" --frame galactic --box 10deg 3deg -o gaia.parquet
    """
    from skysmooth.catalog.remote.fetch import fetch
    from skysmooth.catalog.remote.holdings import HOLDINGS
    from skysmooth.cli.console import show_json, show_lines

    rest = list(words or [])
    has_survey = rest and (rest[0].lower() in HOLDINGS or len(rest) > 1 or (options.region and not options.table))
    survey = rest.pop(0) if has_survey else None
    if len(rest) > 1:
        raise InputError(f'the target is one word. Put it in quotes: "{" ".join(rest)}".')
    target = rest[0] if rest else None
    stem = "_".join(word for word in (target or (options.region and options.region.stem), survey) if word)
    path = output or Path(re.sub(r"[^\w.+-]+", "_", stem).lstrip(".-") + ".parquet")
    done = fetch(survey, target, path, **asdict(options), overwrite=overwrite)
    if json:
        show_json(asdict(done) | {"path": str(path)})
    elif not quiet:
        proof = f"all {done.counted:,} that the archive counted" + " around it" * (done.rows != done.counted)
        pieces = f"{done.pieces:,}" + f" ({done.resumed:,} rows from an earlier run)" * bool(done.resumed)
        lines = [("rows", f"{done.rows:,}, from {proof}"), ("pieces", pieces), ("service", done.service)]
        lines += [("query", done.queries[0] + f" (and {len(done.queries) - 1} more)" * (len(done.queries) > 1))]
        show_lines([*lines, ("credit", done.credit or "not stated; see the archive's pages"), ("file", str(path))])
