"""Several maps on one grid, each of the sources in one range of a column."""

from collections.abc import Iterator
from dataclasses import dataclass

from astropy.io import fits

from skysmooth.files import PathLike
from skysmooth.maps.fits.cards import put
from skysmooth.maps.fits.write import STACK_FORMAT, write_maps
from skysmooth.maps.skymap import SkyMap


@dataclass(frozen=True, eq=False)
class MapStack:
    """Maps on one grid, each with its own kernel and noise. `maps[i]` has edges[i] ≤ column < edges[i + 1]."""

    column: str
    edges: tuple[float, ...]
    maps: tuple[SkyMap, ...]

    def __len__(self) -> int:
        return len(self.maps)

    def __iter__(self) -> Iterator[SkyMap]:
        return iter(self.maps)

    def __getitem__(self, index: int) -> SkyMap:
        return self.maps[index]

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write all of the maps to one FITS file, whole or not at all."""
        header = fits.Header()
        put(header, {"SSFORMAT": (STACK_FORMAT, "a stack of maps, told apart by EXTVER")})
        put(header, {"SPLIT": (self.column, "the column that sorts sources into maps")})
        put(header, {f"EDGE{i}": (repr(float(edge)), "") for i, edge in enumerate(self.edges, 1)})  # they may be inf
        write_maps(self.maps, path, overwrite=overwrite, stack=header)
