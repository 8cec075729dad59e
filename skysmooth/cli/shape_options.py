"""The options that say how to read galaxies' shapes."""

from dataclasses import dataclass
from typing import Annotated

from skysmooth.cli.options import option


@dataclass(frozen=True)
class ShapeOptions:
    g1: Annotated[str | None, option("Shapes", "The first component. Default: found.", "--g1", metavar="COL")] = None
    g2: Annotated[str | None, option("Shapes", "The second.", "--g2", metavar="COL")] = None
    weight: Annotated[str | None, option("Shapes", "The weights, or none. Default: found.", metavar="COL")] = None
    error: Annotated[
        str | None,
        option("Shapes", "Shape noise a component: a column or a number. Default: measured.", metavar="COL"),
    ] = None
    flip_g1: Annotated[bool, option("Shapes", "Change the sign of g1.", "--flip-g1")] = False
    flip_g2: Annotated[bool, option("Shapes", "Change the sign of g2, as for east to the right.", "--flip-g2")] = False
    m: Annotated[str | None, option("Shapes", "Multiplicative bias: a column or a number.", "--m", metavar="COL")] = (
        None
    )
    c1: Annotated[str | None, option("Shapes", "Additive bias of g1.", "--c1", metavar="COL")] = None
    c2: Annotated[str | None, option("Shapes", "Additive bias of g2.", "--c2", metavar="COL")] = None
    distortion: Annotated[bool, option("Shapes", "The columns are (a²−b²)/(a²+b²).", "--distortion")] = False
    responsivity: Annotated[float | None, option("Shapes", "Divide distortions by twice this.", metavar="R")] = None
    redshift: Annotated[str | None, option("Shapes", "The column of the galaxies' redshifts.", metavar="COL")] = None
