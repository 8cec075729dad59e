"""Delaunay simplices and Voronoi cells, one target at a time."""
