"""Shear is spin 2: each galaxy's must be carried to the pixel, and then turned to the grid's axes.

A shear is the complex number g1 + i g2, on the axes (west, north) of the catalogue's frame, or (x, y).
"""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from skysmooth.arrays import Array, dots, scramble
from skysmooth.compiled import AHEAD, compiled, prefetch
from skysmooth.engine.estimator import Estimator, Reduced, Reducer, row_offsets, weighted_sums
from skysmooth.errors import InputError
from skysmooth.geometry.footprint import Footprint
from skysmooth.geometry.frames import Frame, Transformer
from skysmooth.geometry.grids.base import Grid
from skysmooth.geometry.grids.wcs import WCSGrid
from skysmooth.geometry.space import SPHERE, east_north
from skysmooth.interpolators.base import Interpolator
from skysmooth.interpolators.rows import WeightRows
from skysmooth.interpolators.sources import Sources
from skysmooth.parallel import in_threads, slices
from skysmooth.records import recordable


class Transport:
    """Sums of shears that are moved along great circles to each target."""

    def __init__(self, sources: Sources) -> None:
        # One galaxy's numbers side by side, since neighbours lie far apart in memory: position, east, shear.
        self.spherical, self.galaxies = sources.space.spherical, np.zeros((len(sources), 8))
        self.galaxies[:, 5:7] = sources.values[:, :2]
        for part in slices(len(sources) * self.spherical, 2**14):
            self.galaxies[part, :3] = positions = sources.positions[part]
            self.galaxies[part, 3:5] = east_north(positions)[0][:, :2]

    def turned_weights(self, rows: WeightRows, targets: Array) -> Array:
        """Each weight times e^(2iψ), where ψ is the angle that the galaxy's axes make with the target's."""
        turned = np.empty(len(rows.indices), np.complex128)
        self._run(rows, targets, turned)
        return turned

    def sums(self, rows: WeightRows, targets: Array) -> Array:
        """(targets, 2): each row's sum of those times the shears."""
        return self._run(rows, targets, np.empty(0, np.complex128))

    def _run(self, rows: WeightRows, targets: Array, turned: Array) -> Array:
        axes = np.hstack([targets, *east_north(targets)]) if self.spherical else np.empty((0, 9))
        sums = np.empty((len(rows), 2))
        _turn(rows.starts, rows.indices, rows.weights, self.galaxies, axes, turned, sums)
        return sums


def _as_mixing(factors: Array, planes: int) -> Array:
    """A product with complex factors, as real (entries, planes, components)."""
    mixing = np.empty((len(factors), planes, 2))
    mixing[:, 0, 0], mixing[:, 0, 1] = factors.real, -factors.imag
    if planes == 2:
        mixing[:, 1, 0], mixing[:, 1, 1] = factors.imag, factors.real
    return mixing


@recordable("shear")
@dataclass(frozen=True)
class ShearEstimator(Estimator):
    names = ("gamma1", "gamma2")
    pools_noise = True

    def with_tpoisson(self) -> NoReturn:
        raise InputError("TPOISSON is for maps of a scalar value, not of shear. Leave it out.")

    def prepare(self, sources: Sources, method: Interpolator, footprint: Footprint | None) -> Reducer:
        # Turning mixes the components, so each has their mean variance.
        transport, variances = Transport(sources), (sources.variances[:, :1] + sources.variances[:, 1:]) / 2
        noise = sources.changed(values=variances, variances=variances)

        def reduce(rows: WeightRows, targets: Array) -> Reduced:
            layers = weighted_sums(rows, targets, noise)
            own = {"VALUE": transport.sums(rows, targets), "TSIGMA": np.repeat(layers["TSIGMA"], 2, axis=1)}
            return Reduced(layers | own, rows, mixing=lambda: _as_mixing(transport.turned_weights(rows, targets), 2))

        return reduce


@recordable("tangential")
@dataclass(frozen=True)
class TangentialEstimator(ShearEstimator):
    """The shears across the line to the target, and at 45° to it: their weighted mean, or before 0.3 their sum.

    The layer `MIRRORED` holds both again for the shapes' mirror images.
    """

    normalized: bool = False
    names = ("M_ap",)  # type: ignore[assignment]

    def prepare(self, sources: Sources, method: Interpolator, footprint: Footprint | None) -> Reducer:
        transport, shears = Transport(sources), sources.values[:, 0] + 1j * sources.values[:, 1]
        x_sign = -1 if sources.space.spherical else 1

        def reduce(rows: WeightRows, targets: Array) -> Reduced:
            coverage = rows.total(rows.weights)
            rows = rows.normalized() if self.normalized else rows
            offsets = row_offsets(rows, targets, sources)
            away = (x_sign * offsets[:, 0] - 1j * offsets[:, 1]) ** 2 / np.maximum(dots(offsets, offsets), 1e-300)
            factors, seen = -away * transport.turned_weights(rows, targets), shears[rows.indices]
            sums, mirrored = (
                np.stack([rows.total(terms.real), rows.total(terms.imag)], axis=1)
                for terms in (factors * seen, factors * seen.conj())
            )
            layers = weighted_sums(rows, targets, sources)
            t_sigma = layers["TSIGMA"].mean(axis=1, keepdims=True)
            if self.normalized:
                sums[coverage == 0] = t_sigma[coverage == 0] = np.nan
            own = {"VALUE": sums[:, :1], "MAP_B": sums[:, 1], "TSIGMA": t_sigma, "COVERAGE": coverage}
            return Reduced(layers | own | {"MIRRORED": mirrored}, rows, mixing=lambda: _as_mixing(factors, 1))

        return reduce


@dataclass(frozen=True)
class RotatedEstimator(Estimator):
    """Shear maps of the galaxies turned at random, as the layer `NOISE`. A galaxy's angles depend on its row alone."""

    seed: int
    first: int
    count: int

    @property
    def bytes_per_source(self) -> int:
        return 8 * self.count

    def prepare(self, sources: Sources, method: Interpolator, footprint: Footprint | None) -> Reducer:
        transport = Transport(sources)
        sizes = np.sqrt(2 * rotated_variances(sources)).astype(np.float32)
        shapes = np.empty((len(sources), 2, self.count), np.float32)
        realisations = np.arange(self.first, self.first + self.count) << 40
        for part in slices(len(sources), 2048):
            angles = (2 * np.pi * scramble(sources.rows[part, None] + realisations, self.seed + 3)).astype(np.float32)
            shapes[part, 0], shapes[part, 1] = (
                sizes[part, None] * np.cos(angles),
                sizes[part, None] * np.sin(angles),
            )

        def reduce(rows: WeightRows, targets: Array) -> Reduced:
            sums = np.zeros((len(rows), 2, self.count))  # in double, or the order of a tile's rows would show
            _sum_many(rows.starts, rows.indices, transport.turned_weights(rows, targets), shapes, sums)
            return Reduced({"NOISE": (sums[:, 0] + 1j * sums[:, 1]).astype(np.complex64)}, rows)

        return reduce


def rotated_variances(sources: Sources) -> Array:
    """Of one component of each galaxy turned at random: from its error if that was given, else its own ellipticity."""
    first, second = (sources.variances if sources.has_errors else sources.values**2).T
    return (first + second) / 2


class GridAxes:
    """Takes shears from the catalogue's axes to the image's, or to the north of the grid's frame."""

    def __init__(self, grid: Grid, frame: Frame | None, threads: int | None) -> None:
        self.mirrored = False
        self.phases: Array | None = None
        if isinstance(grid, WCSGrid) or not Transformer(grid.frame, frame).same:
            parts = list(
                in_threads(
                    lambda part: _axes(grid, frame, np.arange(part.start, part.stop)),
                    slices(grid.size, 2**15),
                    threads,
                )
            )
            self.phases = np.concatenate([phases for phases, _ in parts])
            self.mirrored = sum(mirrored for _, mirrored in parts) < 0

    def __call__(self, shears: Array) -> Array:
        if self.phases is not None:
            shears = shears * self.phases.astype(shears.dtype, copy=False)
        return shears.conj() if self.mirrored else shears

    def back(self, shears: Array) -> Array:
        """The inverse, which is the transpose too."""
        shears = shears.conj() if self.mirrored else shears
        return shears if self.phases is None else shears * self.phases.conj()


def _axes(grid: Grid, frame: Frame | None, pixels: Array) -> tuple[Array, float]:
    """e^(−2iθ) for the rotation θ that is closest to each pixel's axes, and a number that is negative if they
    are mirrored.
    """
    if isinstance(grid, WCSGrid):
        steps = grid.local_axes(grid.pixel_xy(pixels), frame)
    else:
        transform, own = Transformer(grid.frame, frame), grid.positions(pixels)
        centres = transform(own)
        ahead = [transform(SPHERE.moved(own, np.array(step))) for step in ([-1e-6, 0.0], [0.0, 1e-6])]
        steps = np.stack([SPHERE.offsets(centres, end) for end in ahead], axis=1)
    west = -1 if grid.space.spherical else 1
    x, y = (west * steps[:, axis, 0] + 1j * steps[:, axis, 1] for axis in range(2))
    handedness = np.nan_to_num(np.sign((x.conj() * y).imag))
    with np.errstate(invalid="ignore"):
        direction = handedness * x / np.abs(x) - 1j * y / np.abs(y)
        return (direction.conj() / np.abs(direction)) ** 2, float(handedness.sum())


@compiled
def _turn(
    starts: Array, indices: Array, weights: Array, galaxies: Array, axes: Array, turned: Array, sums: Array
) -> None:
    """`axes` are each target's position, east and north; the plane has none. An empty `turned` is not filled."""
    for row in range(len(starts) - 1):
        total = 0j
        for entry in range(starts[row], starts[row + 1]):
            prefetch(galaxies, indices[np.uint64(min(entry + AHEAD, len(indices) - 1))])
            own, weight = galaxies[np.uint64(indices[np.uint64(entry)])], complex(weights[np.uint64(entry)])
            if len(axes):
                at = axes[row]
                px, py, pz, ex, ey, tx, ty, tz = own[0], own[1], own[2], own[3], own[4], at[0], at[1], at[2]
                # Parallel transport of e from p to t is e − (e·t)(p + t)/(1 + p·t).
                along = (ex * tx + ey * ty) / max(1 + px * tx + py * ty + pz * tz, 1e-300)
                ex, ey, ez = ex - along * (px + tx), ey - along * (py + ty), -along * (pz + tz)
                cos, sin = ex * at[3] + ey * at[4], -(ex * at[6] + ey * at[7] + ez * at[8])
                weight = complex(weight.real * (cos * cos - sin * sin), weight.real * 2 * cos * sin)
            if len(turned):
                turned[entry] = weight
            total += weight * complex(own[5], own[6])
        sums[row, 0], sums[row, 1] = total.real, total.imag


@compiled
def _sum_many(starts: Array, indices: Array, turned: Array, shapes: Array, sums: Array) -> None:
    for row in range(len(starts) - 1):
        real, imaginary = sums[row, 0], sums[row, 1]
        for entry in range(starts[row], starts[row + 1]):
            first, second = shapes[indices[entry], 0], shapes[indices[entry], 1]
            cos, sin = np.float32(turned[entry].real), np.float32(turned[entry].imag)
            for i in range(len(real)):
                real[i] += cos * first[i] - sin * second[i]
                imaginary[i] += sin * first[i] + cos * second[i]
