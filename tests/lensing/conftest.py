from dataclasses import dataclass

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

import skysmooth as ss


@dataclass
class Mice:
    """Simulated galaxies with their true κ and no shape noise; `kept` leaves 22% out, in 25 round holes."""

    coords: SkyCoord
    shear: np.ndarray
    kappa: np.ndarray
    kept: np.ndarray
    grid: ss.WCSGrid


@pytest.fixture(scope="session")
def mice(real_data):
    table = Table.read(real_data / "lensing/mice_gal_cat.fits")
    coords, rng = SkyCoord(table["ra"], table["dec"], unit="deg"), np.random.default_rng(3)
    holes = SkyCoord(rng.uniform(3, 4, 25), rng.uniform(30, 31, 25), unit="deg")
    kept = np.ones(len(table), bool)
    for hole, radius in zip(holes, rng.uniform(1.5, 4, 25), strict=True):
        kept &= coords.separation(hole).arcmin > radius
    shear = np.stack([-table["gamma1"], table["gamma2"]], axis=1)
    return Mice(coords, shear, np.array(table["kappa"]), kept, ss.WCSGrid.covering(coords, "1arcmin"))
