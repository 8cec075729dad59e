"""A footprint's triangles, found all at once: for those who ask of far more positions than there are sources."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skysmooth.arrays import Array, norms
from skysmooth.geometry.interior import Interior
from skysmooth.geometry.space import east_north

PIECES = 16  # of each edge of the border
WIDEST = 0.05  # radians from a chart's centre; beyond it, straight edges stray from the sphere's great circles
STRETCH = 1 + WIDEST**2 / 4  # the most that a chart lengthens anything within that


class RimMesh:
    """The Delaunay triangles of the sources that do not lie deep inside.

    Leaving the others out changes only triangles that `interior` holds anyway. On the sphere the chart is
    stereographic, which keeps circles and therefore the triangles.

    Args:
        points: The sources, on a plane or within `WIDEST` of the centre of `interior`.
        interior: Where all triangles are known to be short.
        radius: That of `interior`.
        is_short: From the (triangles, 3) numbers of their corners in `points`, to whether each bridges no gap.
        widest: A triangle whose circle is wider than this is a sliver.
        void: Of a position in a sliver the mesh says nothing, if it may lie in an empty disc of this radius.

    Raises:
        scipy.spatial.QhullError: If the points span no area.
    """

    def __init__(
        self, points: Array, interior: Interior, radius: float, is_short: Callable[[Array], Array], widest: float,
        void: float,
    ) -> None:  # fmt: skip
        from scipy.spatial import Delaunay, cKDTree

        centre = interior.centre
        self._axes = None if centre is None else np.stack([*east_north(centre), centre], axis=1)
        self._origin = points[0] if centre is None else np.zeros(2)
        self._void = void
        kept = np.flatnonzero(~interior.holds(points, 2 * radius))
        self._mesh: Any = Delaunay(self._charted(points[kept]))
        _ = self._mesh.transform  # before any thread asks for it
        corners = kept[self._mesh.simplices]
        held, short = interior.holds(self._middles(points[corners])), is_short(corners)
        slivers = short & ~held & self._wider_than(widest)
        # The triangle −1 is all that lies outside.
        self._covered, self._slivers = np.append(held | (short & ~slivers), False), np.append(slivers, False)
        marks, self._slack = self._border()
        self._marks = cKDTree(marks)

    def locate(self, positions: Array) -> tuple[Array, Array]:
        """Whether each position is in a short triangle, and whether that is in doubt instead."""
        charted = self._charted(positions)
        triangles = self._mesh.find_simplex(charted)
        covered, in_doubt = self._covered[triangles], self._slivers[triangles]
        asked = np.flatnonzero(in_doubt)
        in_doubt[asked] = self._under_an_arc(charted[asked], triangles[asked])
        covered[asked] = ~in_doubt[asked]
        return covered, in_doubt

    def holds(self, positions: Array, clearance: float) -> Array:
        """True where all within `clearance` of a position is covered. False says nothing."""
        charted, reach = self._charted(positions), clearance * STRETCH + self._slack
        held = self._covered[self._mesh.find_simplex(charted)]
        distances = self._marks.query(charted[held], distance_upper_bound=reach)[0]
        held[held] = np.isinf(distances)
        return held

    def _charted(self, positions: Array) -> Array:
        if self._axes is None:
            return positions - self._origin
        x, y, z = np.einsum("ia,ip->ap", self._axes, np.ascontiguousarray(positions.T))
        scale, away = 2 / np.maximum(1 + z, 1e-3), 4.0 * (z < 0)  # the far side goes off the mesh
        return np.stack([x * scale + away, y * scale + away], axis=1)

    def _under_an_arc(self, charted: Array, triangles: Array) -> Array:
        """A disc that holds no corner enters a triangle no deeper than its arc over one of the edges."""
        corners, under = self._mesh.points[self._mesh.simplices[triangles]], np.zeros(len(charted), bool)
        for side in range(3):
            (x1, y1), (x2, y2) = ((corners[:, (side + step) % 3] - charted).T for step in (0, 1))
            # The sine of the angle that the edge spans is its length over the diameter of the circle through all three.
            sine = np.abs(x1 * y2 - x2 * y1) / np.maximum(np.hypot(x1, y1) * np.hypot(x2, y2), 1e-300)
            under |= (x1 * x2 + y1 * y2 <= 0) & (2 * self._void * sine <= np.hypot(x2 - x1, y2 - y1))
        return under

    def _wider_than(self, diameter: float) -> Array:
        """A triangle's circle has the diameter abc over twice its area."""
        a, b, c = (self._mesh.points[corner] for corner in self._mesh.simplices.T)
        (x1, y1), (x2, y2) = (b - a).T, (c - a).T
        return norms(b - a) * norms(c - b) * norms(a - c) > diameter * np.abs(x1 * y2 - x2 * y1)

    def _middles(self, triangles: Array) -> Array:
        middles = triangles.mean(axis=1)
        return middles if self._axes is None else middles / norms(middles)[:, None]

    def _border(self) -> tuple[Array, float]:
        """Points along the edges between covered and open triangles, and how far an edge strays from them."""
        mesh = self._mesh
        triangles, sides = np.nonzero(self._covered[:-1, None] & ~self._covered[mesh.neighbors])
        start, end = (mesh.points[mesh.simplices[triangles, (sides + step) % 3]] for step in (1, 2))
        shares = (np.arange(PIECES)[:, None, None] + 0.5) / PIECES
        return (start + shares * (end - start)).reshape(-1, 2), float(norms(end - start).max(initial=0.0)) / (
            2 * PIECES
        )
