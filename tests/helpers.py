"""Catalogues, grids and brute-force sums that the tests share."""

import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS

import skysmooth as ss

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "data"
FWHM = np.sqrt(8 * np.log(2))  # of a Gaussian with σ = 1


@dataclass(frozen=True)
class TwoNearest(ss.Interpolator):
    """A user's own method."""

    properties = ss.Properties(normalized=True, bounded=True, weakly_local=True, scale_invariant=True)

    def prepare(self, sources):
        def weigh(targets):
            indices, reach = sources.index.k_nearest(targets, 2)
            return ss.WeightRows.dense(indices, np.ones(indices.shape), reach).normalized()

        return weigh


def cone(distance):
    return np.exp(-distance)


def every_method(spacing, unit=None):
    """Each method, sized for sources that far apart."""

    def length(spacings):
        return f"{spacings * spacing!r}{unit}" if unit else spacings * spacing

    return {
        "gaussian": ss.Gaussian(length(2.0)),
        "tophat": ss.TopHat(length(2.1)),
        "epanechnikov": ss.Epanechnikov(length(2.3)),
        "moving": ss.MovingWeights(cone, length(2.1)),
        "idw": ss.InverseDistance(),
        "idw-radius": ss.InverseDistance(3, length(2.6)),
        "fixed": ss.FixedWeights(length(2.0), density=spacing**-2),
        "knn": ss.KNearest(5),
        "nearest": ss.Nearest(),
        "delaunay": ss.Delaunay(),
        "natural": ss.NaturalNeighbor(),
        "kriging": ss.Kriging(sill=1.0, range=length(6.0), nugget=0.05, neighbors=12),
        "kriging-exact": ss.Kriging(sill=1.0, range=length(6.0), neighbors=12, use_errors=False),
        "spline": ss.Spline(neighbors=14),
        "spline-smooth": ss.Spline(spacing**2, neighbors=14),
        "own": TwoNearest(),
    }


METHODS = list(every_method(1.0))
EXACT = [name for name, method in every_method(1.0).items() if method.properties.exact]
NORMALIZED = [name for name, method in every_method(1.0).items() if method.properties.normalized]


def flat_grid(side, pixels, dim=2):
    """Pixels that tile the box from 0 to `side`."""
    wcs = WCS(naxis=dim)
    wcs.wcs.crpix, wcs.wcs.cdelt = [0.5] * dim, [side / pixels] * dim
    return ss.WCSGrid(wcs, (pixels,) * dim)


def box_mask(side, dim=2):
    return flat_grid(side, 4, dim), np.ones((4,) * dim)


def sky_grid(lon, lat, pixel, shape, projection="TAN", axes=("RA--", "DEC-"), turn=0.0, mirrored=False):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = [f"{axis}-{projection}" for axis in axes], [lon, lat]
    wcs.wcs.crpix = [(side + 1) / 2 for side in shape[::-1]]
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    wcs.wcs.cd = pixel * np.array([[cos, -sin], [sin, cos]]) @ np.diag([1 if mirrored else -1, 1])
    return ss.WCSGrid(wcs, shape)


def patch(rng, count, lon=30.0, lat=10.0, size=1.0):
    """Random positions in a square of `size` degrees."""
    return SkyCoord(lon, lat, unit="deg").spherical_offsets_by(*rng.uniform(-size / 2, size / 2, (2, count)) * u.deg)


def whole_sky(rng, count):
    return SkyCoord(rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count))), unit="deg")


def poisson_box(rng, density, side, dim=2):
    points = rng.uniform(0, side, (round(density * side**dim), dim))
    return ss.Catalog(points, rng.normal(size=len(points)), 1.0)


def values_at(catalog, method, targets, **options):
    """The map at some positions, with NaN where it is undefined, without measuring its kernel."""
    matrix = ss.weights(catalog, method, targets if hasattr(targets, "route") else ss.Points(targets), **options)
    values = matrix @ catalog.values
    values[np.diff(matrix.indptr) == 0] = np.nan
    return values


def assert_same_map(first, second, tolerance=1e-10):
    for name in ("data", "t_sigma"):
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(first.total_error, second.total_error, rtol=max(tolerance, 1e-7), atol=tolerance)
    for name in ("n_eff", "n_real", "n_src", "resolution"):
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), rtol=max(tolerance, 1e-6))


def falls_short(request, reason):
    """From here on the test is known to fail, as the manual says. It fails in earnest if it passes."""
    request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))


on_linux = pytest.mark.skipif(sys.platform != "linux", reason="the peak is read as Linux gives it")


def peak_of(line, directory):
    """In bytes. A child starts with its parent's peak, so a small process stands between."""
    watch = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True); print(r.getrusage(-1)[2])"
    command = [sys.executable, "-c", watch, sys.executable, "-m", "skysmooth", *shlex.split(line)]
    done = subprocess.run(command, cwd=directory, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
    print(line, peak := 1024 * int(done.stdout.split()[-1]))
    return peak
