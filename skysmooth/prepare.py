"""`prepare_map`. It lies above the kinds of map, since a catalogue of shapes is not averaged as two numbers."""

from typing import Any, Unpack

from skysmooth import kinds
from skysmooth.catalog.catalog import Catalog
from skysmooth.errors import InputError
from skysmooth.geometry.grids.base import Grid
from skysmooth.maps.options import MapOptions, MethodLike
from skysmooth.maps.prepared import PreparedMap
from skysmooth.maps.skymap import SkyMap


def prepare_map(
    catalog: Catalog | SkyMap, method: MethodLike = None, grid: Grid | str | None = None,
    **options: Unpack[MapOptions],
) -> PreparedMap:  # fmt: skip
    """Find a map's footprint, weights and kernel once, to map many sets of values at the same positions.

    Args:
        catalog: The sources. Its errors or weights set the weights for good, and its values give the first map.
            Shapes from `read_shapes` give a shear map. Or a finished map of any kind, such as a mass map, which then
            needs no other argument.
        method: As for `make_map`.
        grid: As for `make_map`.
        **options: The keywords of `make_map`, except `tpoisson`.

    Returns:
        The prepared map. It holds every weight: up to 24 bytes for each source in each pixel's window.

    Raises:
        InputError: As for `make_map`, or if the catalogue is too large for memory.

    Examples:
        >>> line = ss.Catalog([0.0, 1.0, 2.0], [5.0, 7.0, 6.0], errors=1.0)
        >>> prepared = ss.prepare_map(line, ss.Delaunay(), ss.Points([0.25, 1.5]))
        >>> prepared.apply([0.0, 4.0, 8.0])
        array([1., 6.])
    """
    if options.get("tpoisson"):
        raise InputError("a prepared map has no TPOISSON, which is not linear in the values. Use make_map for it.")
    if isinstance(catalog, SkyMap):
        if method is not None or grid is not None or options:
            raise InputError("a finished map has its method, grid and options already. Give prepare_map only the map.")
        return PreparedMap(catalog)
    is_shapes = isinstance(catalog, Catalog) and catalog.origin.is_of_shapes
    make: Any = kinds.shear.shear_map if is_shapes else kinds.make.make_map
    return PreparedMap(make(catalog, method, grid, **options))
