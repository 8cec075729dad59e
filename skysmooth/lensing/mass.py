"""`mass_map`: convergence, its noise and its peaks."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
from astropy.table import Table

from skysmooth.arrays import Array, ratio
from skysmooth.catalog.catalog import Catalog
from skysmooth.catalog.reader import as_list
from skysmooth.catalog.stream import Stream
from skysmooth.errors import InputError, warn
from skysmooth.geometry.frames import as_coords
from skysmooth.geometry.grids.base import Grid
from skysmooth.geometry.region import Circle
from skysmooth.geometry.space import Length
from skysmooth.interpolators.base import Interpolator
from skysmooth.lensing.inversion import check_invertible, inversion_for
from skysmooth.lensing.peaks import with_peaks
from skysmooth.lensing.physical import Lens, lens_at
from skysmooth.lensing.shear import checked, on_grid_axes
from skysmooth.lensing.transport import GridAxes, RotatedEstimator, ShearEstimator
from skysmooth.maps.fits import cards
from skysmooth.maps.make import carry_out
from skysmooth.maps.options import CommonOptions
from skysmooth.maps.plan import Plan, Request, planned
from skysmooth.maps.regions import pixels_in, placed
from skysmooth.maps.skymap import SkyMap
from skysmooth.maps.stage import Stage
from skysmooth.parallel import in_threads, slices, tracked
from skysmooth.records import recordable

HIGHEST_KAPPA = 0.95  # the reduced shear flips beyond the critical curve, where the iteration has no meaning
MOST_ITERATIONS = 50
FAR_STRONGER = 1.3


def mass_map(
    shapes: Catalog | Stream[Catalog],
    method: Interpolator | str | None = None,
    grid: Grid | str | None = None,
    *,
    rotations: int = 100,
    reduced_shear: bool = False,
    edge_modes: int = 0,
    center: Any = None,
    zero_outside: Length | None = None,
    zero_level: float = 0.0,
    z_lens: float | None = None,
    z_source: float | None = None,
    cosmology: Any = "Planck18",
    mass_radius: Length | Sequence[Length] | None = None,
    peak_snr: float = 3.0,
    **options: Unpack[CommonOptions],
) -> SkyMap:
    """The convergence κ_E (Kaiser & Squires 1993), with the layers `KAPPA_B`, `SHEAR` and `SNR` and the table `PEAKS`.

    Args:
        shapes: from `read_shapes` or `stream`.
        method: as for `make_map`.
        grid: as for `make_map`; an image or HEALPix.
        rotations: how many maps of randomly rotated galaxies give κ's noise.
        reduced_shear: iterate γ = g(1 − κ), for clusters. The result depends on the zero point.
        edge_modes: the degree of a correction for the shear beyond the field, such as 12. It costs some noise.
        center: the lens's position, for `zero_outside` and `mass_radius`: a `SkyCoord`, or (longitude, latitude) in
            degrees in the catalogue's frame. Left out, the strongest peak.
        zero_outside: set the zero point on the pixels beyond this radius, not on the whole map.
        zero_level: the mean κ there.
        z_lens: with `z_source`, adds the surface density `SIGMA`.
        z_source: the sources' effective redshift.
        cosmology: an astropy cosmology, or the name of one.
        mass_radius: one or more radii, as angles or lengths such as "250kpc", for the table `MASS`.
        peak_snr: the least S/N of a listed peak.
        **options: as for `make_map`.
    """
    if rotations < 2:
        raise InputError(f"rotations must be 2 or more, not {rotations}. A hundred give the noise to 5%.")
    radii = as_list(mass_radius)
    lens = lens_at(z_lens, z_source, cosmology) if radii or z_lens is not None or z_source is not None else None
    shapes = checked(shapes, options)
    first = shapes.first() if isinstance(shapes, Stream) else shapes
    if radii and not first.space.spherical:
        raise InputError("the mass inside a radius needs positions on the sky, not --x and --y.")
    if center is not None:
        center = tuple(Circle(placed(center, first.frame), 1.0).words(first.space, first.frame)[:-1])
    settings = {
        "rotations": rotations,
        "reduced_shear": reduced_shear or None,
        "edge_modes": edge_modes or None,
        "zero_outside": zero_outside,
        "center": center,
        "zero_level": zero_level or None,
        "z_lens": z_lens,
        "z_source": z_source,
        "cosmology": lens and lens.cosmology,
        "mass_radius": radii or None,
        "peak_snr": peak_snr,
    }
    stage = KaiserSquires(rotations, reduced_shear, edge_modes, center, zero_outside, zero_level, lens, tuple(radii))
    with planned(shapes, Request("mass", method, grid, options, ShearEstimator(), settings)) as plan:
        check_invertible(plan.grid, edge_modes)
        return with_peaks(stage(carry_out(plan), plan), "KAPPA", peak_snr)


@recordable("kaiser squires")
@dataclass(frozen=True)
class KaiserSquires(Stage):
    """From the shear on the catalogue's axes to κ. The fields are the arguments of `mass_map`."""

    rotations: int
    reduced_shear: bool
    edge_modes: int
    center: tuple[float, ...] | None
    zero_outside: Length | None
    zero_level: float
    lens: Lens | None
    radii: tuple[Length, ...]

    def apply(self, sky: SkyMap, plan: Plan) -> SkyMap:
        axes, own = GridAxes(plan.grid, plan.frame, plan.threads), (sky.data[0] + 1j * sky.data[1]).ravel()
        shear, observed = on_grid_axes(sky, axes), _observed(plan, own)
        invert, center = inversion_for(plan.grid, observed, self.edge_modes), placed(self.center, plan.frame)
        linear = _Convergence(invert, axes, observed, np.flatnonzero(observed), 0.0, False)
        if center is None and (self.radii or self.zero_outside is not None):
            significance = np.where(observed, ratio(linear(own).real, shear.uncert[0].ravel(), 0.0), -np.inf)
            center = as_coords(plan.grid.positions(np.argmax(significance, keepdims=True)), plan.grid.frame)
        zero, zero_text = linear.zero, "over the map"
        if self.zero_outside is not None:
            zero = _outside(shear, Circle(center, _angle(self.lens, self.zero_outside)), observed)
            zero_text = f"beyond {self.zero_outside} of the centre"
        convergence = _Convergence(invert, axes, observed, zero, self.zero_level, self.reduced_shear)
        kappa, angles = convergence(own), [_angle(self.lens, radius) for radius in self.radii]
        apertures = [_inside(shear, Circle(center, angle), observed) for angle in angles]
        has_twin = not (self.reduced_shear or self.edge_modes)
        variance, errors = _noise(plan, convergence, own, kappa, self.rotations, apertures, has_twin=has_twin)
        kappa, variance = np.where(observed, kappa, complex(np.nan, np.nan)), np.where(observed, variance, np.nan)
        _check_signs(linear, own, np.sqrt(variance))
        if self.reduced_shear and np.nanmax(kappa.real) > HIGHEST_KAPPA:
            warn(
                "κ comes near 1, where the reduced-shear iteration fails, so the core is not reliable. "
                "Smooth more widely."
            )
        sky = _as_mass_map(shear, kappa, variance)
        cards.put(sky.header, {
            "NOISEMTH": (f"{self.rotations} random rotations of the galaxies", ""),
            "KAPPA0": (float(self.zero_level), "the mean kappa in the region ZEROREG"),
            "ZEROREG": (zero_text, ""),
            "REDUCED": (self.reduced_shear, "whether the reduced shear was iterated"),
        })  # fmt: skip
        cards.add_note(sky.header, "zero point", f"mean κ is {self.zero_level:g} {zero_text}")
        return sky if self.lens is None else _in_physical_units(sky, self.lens, angles, apertures, errors)


@dataclass(frozen=True, eq=False)
class _Convergence:
    """From shears on the catalogue's axes to κ_E + iκ_B, whose mean on the `zero` pixels is `level`."""

    invert: Callable[[Array], Array]
    axes: GridAxes
    observed: Array
    zero: Array
    level: float
    reduced: bool

    def __call__(self, measured: Array) -> Array:
        shear = self.axes(measured)
        kappa = self._linear(shear)
        for _ in range(MOST_ITERATIONS if self.reduced else 0):
            previous, kappa = kappa, self._linear(shear * (1 - np.minimum(kappa.real, HIGHEST_KAPPA)))
            if np.abs(kappa - previous)[self.observed].max() < 1e-4:
                break
            kappa = (previous + 2 * kappa) / 3  # a full step overshoots
        return kappa

    def _linear(self, shear: Array) -> Array:
        kappa = self.invert(shear)
        kappa += self.level - kappa[self.zero].mean()
        return kappa.conj() if self.axes.mirrored else kappa


def _observed(plan: Plan, shear: Array) -> Array:
    """Past the footprint's edge a pixel rests on a galaxy or two, whose noise the inversion would spread."""
    observed, locate, footprint = (np.isfinite(shear), plan.grid.locator(plan.frame), plan.census.footprint)
    route = plan.grid.route
    pixels = route[route >= 0][observed[route[route >= 0]]]
    parts = [pixels[part] for part in slices(len(pixels), 2**14)]
    for part, inside in zip(
        parts, in_threads(lambda part: footprint.admits(locate(part)), parts, plan.threads), strict=True
    ):
        observed[part] = inside
    if not observed.any():
        raise InputError("the grid misses the catalogue's footprint. Check its position and frame.")
    return observed


def _angle(lens: Lens | None, radius: Length) -> Length:
    return radius if lens is None else lens.angle(radius)


def _outside(sky: SkyMap, circle: Circle, observed: Array) -> Array:
    outer = observed.copy()
    outer[pixels_in(sky, circle)] = False
    if not outer.any():
        raise InputError(
            f"no pixel lies beyond {circle.radius} of the centre. Choose a smaller radius for the zero point."
        )
    return np.flatnonzero(outer)


def _inside(sky: SkyMap, circle: Circle, observed: Array) -> tuple[Array, Array]:
    """The pixels of an aperture, and areas that sum to the circle's own."""
    pixels, space = pixels_in(sky, circle), sky.grid.space
    areas, whole = sky.grid.areas(pixels), space.ball(space.length(circle.radius, "the radius"))
    used = observed[pixels]
    if not used.any():
        raise InputError(f"the map is undefined within {circle.radius} of the centre. Check the centre.")
    if not used.all() or (len(pixels) > 100 and areas.sum() < 0.9 * whole):
        warn(f"the radius {circle.radius} reaches beyond the map, so its mass covers only the part inside.")
        return pixels[used], areas[used]
    return pixels, areas * whole / areas.sum()


def _rotated_maps(plan: Plan, rotations: int) -> Iterator[Array]:
    room = plan.resources.bytes / 4 / (8 * (plan.grid.size + min(plan.census.count, 2**21)))
    for batch in slices(rotations, int(np.clip(room, 1, 32))):
        estimator = RotatedEstimator(plan.census.seed, batch.start, batch.stop - batch.start)
        yield plan.runner.layers(plan.job(estimator), plan.grid, None)[0]["NOISE"]


def _noise(
    plan: Plan,
    convergence: _Convergence,
    shear: Array,
    kappa: Array,
    rotations: int,
    apertures: list[tuple[Array, Array]],
    *,
    has_twin: bool,
) -> tuple[Array, Array]:
    """Each pixel's variance, and each aperture's error. In a plain inversion, B is a second sample of the noise."""
    unshifted = replace(convergence, level=0.0)

    def squares(noise: Array) -> tuple[Array, Array]:
        change = convergence(shear + noise) - kappa if convergence.reduced else unshifted(noise)
        sums = np.array([change[pixels] @ areas for pixels, areas in apertures], complex)
        return tuple((part.real**2 + part.imag**2) / 2 if has_twin else part.real**2 for part in (change, sums))

    results = (
        result for batch in _rotated_maps(plan, rotations) for result in in_threads(squares, list(batch), plan.threads)
    )
    variance, of_apertures = np.zeros(len(shear)), np.zeros(len(apertures))
    for pixel_squares, aperture_squares in tracked(results, rotations, "Noise"):
        variance += pixel_squares
        of_apertures += aperture_squares
    return variance / rotations, np.sqrt(of_apertures / rotations)


def _check_signs(linear: _Convergence, shear: Array, noise: Array) -> None:
    """Warn if other signs give a peak that is far higher, and too high for noise."""
    as_given, conjugated = (ratio(linear(version).real, noise, 0.0) for version in (shear, shear.conj()))
    peaks = {"--flip-g2": conjugated, "--flip-g1": -conjugated, "--flip-g1 and --flip-g2": -as_given}
    flags, best = max(((flags, float(np.nanmax(snr))) for flags, snr in peaks.items()), key=lambda pair: pair[1])
    own = float(np.nanmax(as_given))
    if best > max(FAR_STRONGER * own, math.sqrt(2 * math.log(np.isfinite(noise).sum() + 1)) + 1.5):
        warn(
            f"the signs of the ellipticities may be wrong: the highest peak has S/N {own:.1f}, but "
            f"{best:.1f} with other signs. "
            f"Try switching {flags}. Nothing was flipped."
        )


def _as_mass_map(shear: SkyMap, kappa: Array, variance: Array) -> SkyMap:
    kappa, variance = kappa.reshape(shear.grid.shape), variance.reshape(shear.grid.shape)
    layers = {"KAPPA_B": kappa.imag.copy(), "SHEAR": shear.data, "SNR": ratio(kappa.real, np.sqrt(variance))}
    return replace(shear, data=kappa.real.copy(), t_sigma=variance, names=("kappa",), units=("",), layers=layers)


def _in_physical_units(
    sky: SkyMap, lens: Lens, radii: list[Length], apertures: list[tuple[Array, Array]], errors: Array
) -> SkyMap:
    cards.put(sky.header, {"SIGCRIT": (lens.sigma_crit, "[solMass/pc2] critical surface density")})
    cards.put(sky.header, {"COSMO": (str(lens.cosmology), "")})
    sky = replace(
        sky, layers={**sky.layers, "SIGMA": lens.sigma_crit * sky.data}, layer_units={"SIGMA": "solMass pc-2"}
    )
    if not radii:
        return sky
    scale, angles = (
        lens.sigma_crit * lens.distance**2,
        np.array([sky.grid.space.length(radius, "the radius") for radius in radii]),
    )
    masses = scale * np.array([sky.data.ravel()[pixels] @ areas for pixels, areas in apertures])
    table = Table(
        [np.degrees(angles), angles * lens.distance / 1000, masses, scale * errors],
        names=("RADIUS", "LENGTH", "MASS", "MASS_ERR"),
        units=("deg", "kpc", "solMass", "solMass"),
    )
    for row in table:
        cards.add_note(
            sky.header, "mass", f"{row['MASS']:.3g} ± {row['MASS_ERR']:.2g} solar masses within {row['LENGTH']:.4g} kpc"
        )
    return replace(sky, tables={"MASS": table})
