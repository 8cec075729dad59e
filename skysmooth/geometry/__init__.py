"""Spaces, neighbour search, triangulation, grids and footprints."""
