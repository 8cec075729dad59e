"""Shapes on the sky from the `regions` package: all that are included, less all that are excluded."""

import math
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.wcs import WCS

from skysmooth.arrays import Array, norms
from skysmooth.errors import InputError
from skysmooth.geometry.frames import Frame, Transformer, as_coords, as_frame, frame_name, locate
from skysmooth.geometry.space import SPHERE, east_north, lon_lat

_NO_AREA = ("Point", "Line", "Text")
_FEW_SHAPES = 16
_PLANE_PIXEL = 1e-6  # radians


@dataclass(frozen=True, eq=False)
class _Shape:
    """It lies within `reach` of `center`, a unit vector in its own frame."""

    region: Any
    frame: Frame
    center: Array
    reach: float
    flat: Any = None  # the region on the plane that touches the sky at its centre

    def holds(self, positions: Array) -> Array:
        """For positions in its own frame that are within its reach."""
        if hasattr(self.region, "operator"):
            parts = (
                Outline(part).contains(positions, self.frame) for part in (self.region.region1, self.region.region2)
            )
            return np.asarray(self.region.operator(*parts))
        if hasattr(self.region, "bounding_circle"):
            return np.asarray(self.region.contains(as_coords(positions, self.frame)))
        if self.flat is None:
            inner = getattr(self.region, "inner_radius", 0 * u.rad).to_value(u.rad)
            return SPHERE.distance(self.center, positions) >= inner
        from regions import PixCoord

        east, north = (positions @ axis / (positions @ self.center) / _PLANE_PIXEL for axis in east_north(self.center))
        return np.asarray(self.flat.contains(PixCoord(-east, north)))


class Outline:
    """One region or several. With none included, it is all the sky but the excluded ones."""

    def __init__(self, regions: Any, label: str = "the region") -> None:
        self.included: list[_Shape] = []
        self.excluded: list[_Shape] = []
        for region in [regions] if hasattr(regions, "meta") else regions:
            if not type(region).__name__.startswith(_NO_AREA):
                is_included = hasattr(region, "operator") or region.meta.get("include", True)
                (self.included if is_included else self.excluded).append(_shape(region, label))
        if not self.included and not self.excluded:
            raise InputError(f"{label} has no shape with an area. Give a circle, an ellipse, a box or a polygon.")
        self.frame: Frame = (self.included or self.excluded)[0].frame

    def contains(self, positions: Array, frame: Frame | None) -> Array:
        known = np.isfinite(norms(positions))
        inside = known.copy()
        if self.included:
            inside[known] = _in_any(self.included, positions[known], frame)
        inside[inside] = ~_in_any(self.excluded, positions[inside], frame)
        return inside

    def discs(self) -> list[tuple[Array, float]]:
        """Centres in `frame`, and radii, of discs that cover it."""
        discs: list[tuple[Array, float]] = []
        for group in _by_frame(self.included):
            centers = Transformer(group[0].frame, self.frame)(np.array([shape.center for shape in group]))
            discs += zip(centers, (shape.reach for shape in group), strict=True)
        return discs


def _by_frame(shapes: list[_Shape]) -> list[list[_Shape]]:
    groups: dict[int, list[_Shape]] = {}
    for shape in shapes:
        groups.setdefault(id(shape.frame), []).append(shape)
    return list(groups.values())


def _in_any(shapes: list[_Shape], positions: Array, frame: Frame | None) -> Array:
    from scipy.spatial import cKDTree

    inside = np.zeros(len(positions), bool)
    for group in _by_frame(shapes):
        own = Transformer(frame, group[0].frame)(positions)
        centers, chords = np.array([shape.center for shape in group]), SPHERE.chord(np.array([s.reach for s in group]))
        if len(group) > _FEW_SHAPES:
            nearby = cKDTree(own).query_ball_point(centers, chords)
        else:
            nearby = [
                np.flatnonzero(norms(own - center) <= chord) for center, chord in zip(centers, chords, strict=True)
            ]
        for shape, near in zip(group, nearby, strict=True):
            if len(near):
                inside[near] |= shape.holds(own[near])
    return inside


def _shape(region: Any, label: str) -> _Shape:
    if hasattr(region, "to_sky") and not hasattr(region, "to_pixel"):
        raise InputError(f"{label} is in an image's pixels. Give it in sky coordinates, such as icrs or galactic.")
    if hasattr(region, "operator"):
        parts = [Outline(part, label) for part in (region.region1, region.region2)]
        discs = [
            (Transformer(part.frame, parts[0].frame)(at[None])[0], reach)
            for part in parts
            for at, reach in part.discs()
        ]
        is_bounded = all(part.included for part in parts)
        center = discs[0][0] if discs else np.eye(3)[0]
        reach = max(float(SPHERE.distance(center, at)) + size for at, size in discs) if is_bounded else math.pi
        return _Shape(region, parts[0].frame, center, reach)
    if hasattr(region, "bounding_circle"):  # it does its own spherical geometry
        frame, points = _placed(region.bounding_circle.center)
        return _Shape(region, frame, points[0], region.bounding_circle.radius.to_value(u.rad))
    frame, points = _placed(region.vertices if hasattr(region, "vertices") else region.center)
    center = points.sum(axis=0) / norms(points.sum(axis=0))
    if (radius := getattr(region, "radius", getattr(region, "outer_radius", None))) is not None:
        return _Shape(region, frame, center, radius.to_value(u.rad))
    if (SPHERE.distance(center, points) > 1.4).any():
        raise InputError(f"a polygon in {label} spans nearly half the sky or more. Cut it into smaller ones.")
    flat = region.to_pixel(_tangent_wcs(center, frame))
    flat.meta["include"] = True
    box = flat.bounding_box
    corner = math.hypot(max(abs(box.ixmin), abs(box.ixmax)) + 1, max(abs(box.iymin), abs(box.iymax)) + 1)
    return _Shape(region, frame, center, math.atan(corner * _PLANE_PIXEL), flat)


def _placed(coords: Any) -> tuple[Frame, Array]:
    """In the equatorial or Galactic frame that a WCS can name. Shapes of one frame share one object for it."""
    _, own, points = locate(coords)
    frame = as_frame(frame_name(own) if own is not None and own.name in ("fk4", "fk5", "galactic") else "icrs")
    return frame, Transformer(own, frame)(points)


def _tangent_wcs(center: Array, frame: Frame) -> WCS:
    from astropy.wcs.utils import celestial_frame_to_wcs

    wcs = celestial_frame_to_wcs(frame, "TAN")
    wcs.wcs.crval, wcs.wcs.crpix = [float(angle) for angle in lon_lat(center)], [1, 1]
    wcs.wcs.cdelt, wcs.wcs.lonpole = np.degrees([-_PLANE_PIXEL, _PLANE_PIXEL]), 180
    return wcs
