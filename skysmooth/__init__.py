"""Maps from star and galaxy catalogues that state their own kernel, noise and N_eff.

Names are imported when first used, so that the command starts at once.
"""

import importlib
import logging
from typing import TYPE_CHECKING, Any

from skysmooth.version import __version__

if TYPE_CHECKING:
    from skysmooth.catalog.catalog import Catalog
    from skysmooth.catalog.read import read_catalog
    from skysmooth.catalog.stream import Stream, stream
    from skysmooth.errors import InputError, SkysmoothError, SkysmoothWarning
    from skysmooth.extinction.cloud import CloudMass, cloud_mass
    from skysmooth.extinction.estimate import IntrinsicColors
    from skysmooth.extinction.excess import color_excess_ratios
    from skysmooth.extinction.maps import extinction_map, nicer
    from skysmooth.extinction.photometry import Photometry, read_photometry
    from skysmooth.geometry.grid import Points
    from skysmooth.geometry.healpix_grid import HealpixGrid
    from skysmooth.geometry.region import Circle
    from skysmooth.geometry.wcs_grid import WCSGrid
    from skysmooth.interpolators.base import Interpolator, Properties
    from skysmooth.interpolators.delaunay import Delaunay
    from skysmooth.interpolators.fixed import FixedWeights
    from skysmooth.interpolators.gaussian import Gaussian
    from skysmooth.interpolators.inverse_distance import InverseDistance
    from skysmooth.interpolators.k_nearest import KNearest
    from skysmooth.interpolators.kriging import Kriging
    from skysmooth.interpolators.natural import NaturalNeighbor
    from skysmooth.interpolators.nearest import Nearest
    from skysmooth.interpolators.rows import WeightRows
    from skysmooth.interpolators.sources import Sources
    from skysmooth.interpolators.spline import Spline
    from skysmooth.interpolators.window import Epanechnikov, MovingWeights, TopHat
    from skysmooth.lensing.mass import mass_map
    from skysmooth.lensing.shapes import read_shapes
    from skysmooth.lensing.shear import aperture_mass_map, shear_map
    from skysmooth.maps.analysis import (
        forward,
        kernel_at,
        noise_covariance,
        noise_realisations,
        region_mean,
        region_sum,
    )
    from skysmooth.maps.compare import compare
    from skysmooth.maps.density import density_map
    from skysmooth.maps.fits_read import read_map
    from skysmooth.maps.make import make_map, weights
    from skysmooth.maps.skymap import SkyMap
    from skysmooth.statistics.ensemble import Ensemble, Estimate
    from skysmooth.statistics.kernel import Kernel
    from skysmooth.statistics.poisson import poisson_kernel
    from skysmooth.statistics.processes import PoissonProcess, SoneiraPeeblesProcess, ThomasProcess
    from skysmooth.statistics.theory import PoissonKernel

__all__ = [
    "Catalog",
    "Circle",
    "CloudMass",
    "Delaunay",
    "Ensemble",
    "Epanechnikov",
    "Estimate",
    "FixedWeights",
    "Gaussian",
    "HealpixGrid",
    "InputError",
    "Interpolator",
    "IntrinsicColors",
    "InverseDistance",
    "KNearest",
    "Kernel",
    "Kriging",
    "MovingWeights",
    "NaturalNeighbor",
    "Nearest",
    "Photometry",
    "Points",
    "PoissonKernel",
    "PoissonProcess",
    "Properties",
    "SkyMap",
    "SkysmoothError",
    "SkysmoothWarning",
    "SoneiraPeeblesProcess",
    "Sources",
    "Spline",
    "Stream",
    "ThomasProcess",
    "TopHat",
    "WCSGrid",
    "WeightRows",
    "__version__",
    "aperture_mass_map",
    "cloud_mass",
    "color_excess_ratios",
    "compare",
    "density_map",
    "extinction_map",
    "forward",
    "kernel_at",
    "make_map",
    "mass_map",
    "nicer",
    "noise_covariance",
    "noise_realisations",
    "poisson_kernel",
    "read_catalog",
    "read_map",
    "read_photometry",
    "read_shapes",
    "region_mean",
    "region_sum",
    "shear_map",
    "stream",
    "weights",
]

_MODULES = {
    "catalog.catalog": "Catalog",
    "catalog.read": "read_catalog",
    "catalog.stream": "Stream stream",
    "errors": "InputError SkysmoothError SkysmoothWarning",
    "extinction.cloud": "CloudMass cloud_mass",
    "extinction.excess": "color_excess_ratios",
    "extinction.estimate": "IntrinsicColors",
    "extinction.maps": "extinction_map nicer",
    "extinction.photometry": "Photometry read_photometry",
    "geometry.grid": "Points",
    "geometry.healpix_grid": "HealpixGrid",
    "geometry.region": "Circle",
    "geometry.wcs_grid": "WCSGrid",
    "interpolators.base": "Interpolator Properties",
    "interpolators.delaunay": "Delaunay",
    "interpolators.fixed": "FixedWeights",
    "interpolators.gaussian": "Gaussian",
    "interpolators.inverse_distance": "InverseDistance",
    "interpolators.k_nearest": "KNearest",
    "interpolators.kriging": "Kriging",
    "interpolators.natural": "NaturalNeighbor",
    "interpolators.nearest": "Nearest",
    "interpolators.rows": "WeightRows",
    "interpolators.sources": "Sources",
    "interpolators.spline": "Spline",
    "interpolators.window": "Epanechnikov MovingWeights TopHat",
    "lensing.mass": "mass_map",
    "lensing.shapes": "read_shapes",
    "lensing.shear": "aperture_mass_map shear_map",
    "maps.analysis": "forward kernel_at noise_covariance noise_realisations region_mean region_sum",
    "maps.compare": "compare",
    "maps.density": "density_map",
    "maps.fits_read": "read_map",
    "maps.make": "make_map weights",
    "maps.skymap": "SkyMap",
    "statistics.ensemble": "Ensemble Estimate",
    "statistics.kernel": "Kernel",
    "statistics.poisson": "poisson_kernel",
    "statistics.processes": "PoissonProcess SoneiraPeeblesProcess ThomasProcess",
    "statistics.theory": "PoissonKernel",
}

logging.getLogger("skysmooth").addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"skysmooth.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'skysmooth' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
