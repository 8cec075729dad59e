"""The options that say how to read any catalogue."""

from dataclasses import dataclass
from typing import Annotated

from skysmooth.cli.options import option


@dataclass(frozen=True)
class ColumnOptions:
    lon: Annotated[str | None, option("Columns", "The longitude column. Default: found.", "--lon", metavar="COL")] = (
        None
    )
    lat: Annotated[str | None, option("Columns", "The latitude column.", "--lat", metavar="COL")] = None
    frame: Annotated[
        str | None, option("Columns", "icrs, fk5, fk4, galactic or ecliptic.", "--frame", metavar="NAME")
    ] = None
    lon_unit: Annotated[str | None, option("Columns", "deg, hour or rad (then the latitude too).", metavar="UNIT")] = (
        None
    )
    x: Annotated[str | None, option("Columns", "Euclidean positions, with --y and --z.", "--x", metavar="COL")] = None
    y: Annotated[str | None, option("Columns", "The second coordinate.", "--y", metavar="COL")] = None
    z: Annotated[str | None, option("Columns", "The third.", "--z", metavar="COL")] = None
    hdu: Annotated[
        str | None, option("Columns", "Which of a file's tables: a number or a name.", "--hdu", metavar="HDU")
    ] = None
    null: Annotated[
        list[float] | None, option("Columns", "Values that mean missing.", "--null", metavar="VALUE...")
    ] = None
    where: Annotated[
        str | None,
        option("Columns", 'Keep rows where, say, "Kmag < 14 and flag == 0".', "--where", metavar="EXPR"),
    ] = None
