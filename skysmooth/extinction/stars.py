"""From photometry to a catalogue of each star's extinction."""

from dataclasses import dataclass, replace

from skysmooth.catalog.catalog import Catalog
from skysmooth.extinction.estimate import ColorModel
from skysmooth.extinction.photometry import Photometry
from skysmooth.records import recordable


@recordable("star extinction")
@dataclass(frozen=True, eq=False)
class StarExtinction:
    """An extinction map's `Recipe.conversion`.

    Attributes:
        model: the unreddened colours.
        coefficients: each band's extinction over the law's own.
        name: the mapped quantity, such as "A_V".
        unit: its unit.
        factor: that quantity over the law's own extinction.
        nearest: stars nearer than this many parsecs are left out.
        hydrogen: N_H in cm⁻² per unit of the map, if the law tells it.
        zero_point_error: the error that the model gives every star alike, if it is known.
    """

    model: ColorModel
    coefficients: tuple[float, ...]
    name: str
    unit: str
    factor: float
    nearest: float | None = None
    hydrogen: float | None = None
    zero_point_error: float | None = None

    def __call__(self, stars: Photometry | Catalog) -> Catalog:
        if isinstance(stars, Catalog):  # converted already, by `nicer`
            return stars
        stars, origin = self.behind(stars), stars.origin
        estimates, errors = self.model.extinctions(stars, self.coefficients)
        return Catalog(
            stars.coords, self.factor * estimates, self.factor * errors, names=[self.name], units=[self.unit],
            rows=stars.rows, origin=replace(stars.origin, reader=origin.reader), extra=stars.extra,
        )  # fmt: skip

    def behind(self, stars: Photometry) -> Photometry:
        if self.nearest is None or stars.distances is None:
            return stars
        return stars.subset(~(stars.distances < self.nearest), "in the foreground")
