"""Small simulated catalogues with a known truth, for the demo and the tests."""

from collections.abc import Callable

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

from skysmooth.arrays import Array, dots
from skysmooth.geometry.frames import locate
from skysmooth.geometry.space import SPHERE, lon_lat

LAW = np.array([2.50, 1.55, 1.0])
COLORS = np.array([0.48, 0.19])
COLOR_COVARIANCE = np.array([[0.026, 0.008], [0.008, 0.010]])
COUNT_SLOPE = 0.31


def demo_catalogs() -> dict[str, Table]:
    return {
        "cloud_stars": star_field(12_000, 1, cloud_extinction),
        "control_stars": star_field(3000, 2, size=(0.7, 0.6), center=(214.0, -19.0)),
        "cluster_galaxies": cluster_shapes(8000, 3),
    }


def cloud_extinction(x: Array, y: Array) -> Array:
    """A_K of a winding filament with three cores, at offsets in degrees."""
    spine = y - 0.18 * np.sin(4 * x)
    cores = ((-0.38, -0.18, 1.1, 0.04), (0.05, 0.04, 0.7, 0.03), (0.4, 0.18, 1.4, 0.05))
    filament = (0.55 * np.exp(-((spine / 0.07) ** 2) / 2) + 0.25 * np.exp(-((spine / 0.2) ** 2) / 2)) * np.exp(
        -((x / 0.62) ** 4)
    )
    return filament + sum(
        peak * np.exp(-((x - cx) ** 2 + (y - cy) ** 2) / (2 * size**2)) for cx, cy, peak, size in cores
    )


def star_field(
    count: int,
    seed: int,
    extinction: Callable[[Array, Array], Array] | None = None,
    *,
    size: tuple[float, float] = (1.6, 1.0),
    center: tuple[float, float] = (210.0, -19.0),
    foreground: float = 0.0,
) -> Table:
    """JHK photometry down to K = 15 of `count` stars, less those that the dust hides. A share lies in front of it."""
    rng = np.random.default_rng(seed)
    x, y = (rng.uniform(-side / 2, side / 2, count) for side in size)
    in_front = rng.random(count) < foreground
    truth = np.zeros(count) if extinction is None else extinction(x, y) * ~in_front
    k = 15 + np.log10(rng.random(count)) / COUNT_SLOPE
    colors = rng.multivariate_normal(COLORS, COLOR_COVARIANCE, count, method="cholesky")
    magnitudes = np.stack([k + colors.sum(axis=1), k + colors[:, 1], k], axis=1) + truth[:, None] * LAW
    errors = np.minimum(0.02 + 0.05 * 10 ** (0.4 * (magnitudes - [17.5, 16.2, 15.2])), 0.3)
    measured = magnitudes + errors * rng.normal(size=errors.shape)
    errors[magnitudes[:, 0] > 19, 0] = np.nan  # an upper limit
    table = Table(dict(zip(("GLON", "GLAT"), _on_sky(center, x, y), strict=True)), units={"GLON": "deg", "GLAT": "deg"})
    for band, values, error in zip("JHK", measured.T, errors.T, strict=True):
        table[f"{band}mag"], table[f"e_{band}mag"] = values.astype(np.float32), error.astype(np.float32)
        table[f"{band}mag"].unit = table[f"e_{band}mag"].unit = "mag"
    table["parallax"] = np.where(in_front, rng.uniform(3, 10, count), rng.uniform(0.1, 2, count)).astype(np.float32)
    table["AK_TRUE"] = truth.astype(np.float32)
    return table[magnitudes[:, 2] < 15]


def cluster_shapes(count: int, seed: int, *, center: tuple[float, float] = (150.0, 2.0), size: float = 0.3) -> Table:
    """Noisy shapes behind a cluster and a subcluster."""
    rng = np.random.default_rng(seed)
    lon, lat = _on_sky(center, *rng.uniform(-size / 2, size / 2, (2, count)))
    galaxies = SkyCoord(lon, lat, unit="deg")
    kappa, shear = np.zeros(count), np.zeros(count, complex)
    for east, north, peak, width in ((0.015, -0.01, 0.45, 1.3 / 60), (-0.06, 0.05, 0.25, 0.9 / 60)):
        halo = SkyCoord(*_on_sky(center, np.array([east]), np.array([north])), unit="deg")
        own_kappa, own_shear = gaussian_lens(galaxies, halo, peak, width)
        kappa, shear = kappa + own_kappa, shear + own_shear
    noise = rng.uniform(0.22, 0.32, count)
    e1, e2 = (part + noise * rng.normal(size=count) for part in (shear.real, shear.imag))
    columns = {"e1": e1, "e2": e2, "weight": noise**-2, "KAPPA_TRUE": kappa}
    return Table(
        {"ra": lon, "dec": lat} | {name: values.astype(np.float32) for name, values in columns.items()},
        units={"ra": "deg", "dec": "deg"},
    )


def gaussian_lens(galaxies: SkyCoord, center: SkyCoord, peak: float, sigma: float) -> tuple[Array, Array]:
    """κ and g1 + i g2 of a round Gaussian lens whose `sigma` is in degrees."""
    towards = SPHERE.offsets(locate(galaxies)[2], locate(center.transform_to(galaxies.frame))[2])
    half2 = np.maximum(dots(towards, towards), 1e-300) / (2 * np.radians(sigma) ** 2)
    kappa = peak * np.exp(-half2)
    tangential = -peak * np.expm1(-half2) / half2 - kappa
    return kappa, -tangential * np.exp(2j * np.arctan2(towards[:, 1], -towards[:, 0]))


def _on_sky(center: tuple[float, float], east: Array, north: Array) -> tuple[Array, Array]:
    middle = locate(SkyCoord(*center, unit="deg"))[2]
    return lon_lat(SPHERE.moved(middle, np.radians(np.stack([east, north], axis=1))))
