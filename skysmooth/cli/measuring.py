"""What `fit`, `profile`, `peaks` and `cloud` share: their options, and the way from a map's file to a report."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from skysmooth.cli import common_options as o
from skysmooth.cli.console import inert, show_json, show_lines
from skysmooth.errors import InputError, require_choice

if TYPE_CHECKING:
    from skysmooth.maps.skymap import SkyMap
    from skysmooth.measure.result import Measurement

MapFile = Annotated[
    Path, typer.Argument(metavar="MAP", help="A map's FITS file, as skysmooth wrote it.", show_default=False)
]
Member = Annotated[int | None, o.option("Map", "Which map of a stack, counted from 1.", "--member", metavar="N")]
Distance = Annotated[
    str | None, o.option("Scale", "The cloud's distance, such as 414pc, for masses and lengths.", metavar="LENGTH")
]


@dataclass(frozen=True)
class Question:
    """Which map is asked, and where the answer goes."""

    catalog: Annotated[
        list[str] | None,
        o.option("Map", "The map's catalogue, if it has moved. Default: as the map records.", metavar="CAT..."),
    ] = None
    member: Member = None
    column: Annotated[
        str | None, o.option("Map", "Which of the map's values, by name. Default: the first.", metavar="NAME")
    ] = None
    output: Annotated[
        Path | None, o.option("Output", "Save the table, as .ecsv, .fits or .tex.", "--output", "-o", metavar="FILE")
    ] = None
    plot: o.Plot = None
    json: o.Json = False
    overwrite: o.Overwrite = False
    quiet: o.Quiet = False

    def ask(
        self, path: Path, answer: Callable[..., "Measurement"], resources: o.MachineOptions,
        inputs: Iterable[object] = (),
    ) -> None:  # fmt: skip
        """`answer` takes the map, and the keywords `column`, `catalog` and those of the resources."""
        from skysmooth.cli.steps import check_outputs
        from skysmooth.measure.result import table_ending

        if self.output:
            table_ending(self.output)
        sky = opened(path, self.member, resources.memory)
        recorded = [name for name in sky.recipe.input_files if Path(name).exists()]
        check_outputs([self.output], [path, *(self.catalog or ()), *recorded, *inputs], self.overwrite, [self.plot])
        if self.column is not None:
            require_choice(self.column, sky.names, "value")
        column = sky.names.index(self.column) if self.column else 0
        found = answer(sky, column=column, catalog=self.catalog or None, **asdict(resources))
        if self.output:
            found.write(self.output, overwrite=self.overwrite)
        if self.plot:
            found.plot(self.plot, overwrite=self.overwrite)
        written = {label: str(name) for label, name in (("file", self.output), ("figure", self.plot)) if name}
        if self.json:
            show_json(found.summary() | written)
        elif not self.quiet:
            print(inert(repr(found)))
            show_lines(written.items())


@dataclass(frozen=True)
class LensOptions:
    z_lens: Annotated[float | None, o.option("Scale", "The lens's redshift. Default: the map's.", metavar="Z")] = None
    z_source: Annotated[
        float | None, o.option("Scale", "One redshift for all galaxies. Default: the map's.", metavar="Z")
    ] = None
    redshift: Annotated[
        str | None, o.option("Scale", "The column of each galaxy's own, if the map was made without it.", metavar="COL")
    ] = None
    cosmology: Annotated[
        str | None, o.option("Scale", "One of astropy's cosmologies. Default: the map's, or Planck18.", metavar="NAME")
    ] = None


def opened(path: Path, member: int | None, memory: str | None = None) -> "SkyMap":
    from skysmooth import SkyMap, read_map

    found = read_map(path, memory=memory)
    if isinstance(found, SkyMap):
        if member is not None:
            raise InputError(f"{path} holds one map, not a stack. Leave out --member.")
        return found
    if member is None or not 1 <= member <= len(found):
        raise InputError(
            f"{path} holds a stack of {len(found)} maps. Choose one with --member, from 1 to {len(found)}."
        )
    return found[member - 1]


def settings(words: list[str] | None, flag: str) -> dict[str, str]:
    """From words like c200=4."""
    pairs = [word.partition("=") for word in words or ()]
    if wrong := [name for name, _, value in pairs if not (name and value)]:
        raise InputError(f"{flag} takes NAME=VALUE, such as c200=4 or radius=1arcmin. Found '{wrong[0]}'.")
    return {name: value for name, _, value in pairs}
