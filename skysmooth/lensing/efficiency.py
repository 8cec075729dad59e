"""Galaxies at many redshifts, made to stand for one plane of sources.

A galaxy's shear is proportional to its lensing efficiency β = D_ls/D_s. Its ellipticity is divided by β/β₀ and its
weight multiplied by the square of that, which gives the shear at β₀ with the least noise.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.catalog import Catalog, NoRowsError, Sieve
from skysmooth.catalog.stream import Stream
from skysmooth.errors import InputError
from skysmooth.lensing.physical import as_cosmology, efficiency
from skysmooth.records import recordable

HIGHEST_REDSHIFT = 20.0  # beyond it, a number marks a failed fit
LEAST_EFFICIENCY = 0.05  # of the highest. Such a galaxy has no weight to speak of, but alone in a pixel it would rule


@recordable("source plane")
@dataclass(frozen=True, eq=False)
class SourcePlane:
    """Turns a catalogue with redshifts into one at `z_source`, with β tabulated from the lens's redshift on."""

    redshifts: Array
    efficiencies: Array
    z_source: float

    def __call__(self, shapes: Catalog) -> Catalog:
        sieve = self.sift(shapes)
        kept, origin = sieve.kept, shapes.origin.dropping(sieve.dropped)
        if not kept.any():
            raise NoRowsError(origin.dropped)
        relative = self.at(shapes.extra["redshift"][kept]) / self.at(self.z_source)
        return Catalog(
            shapes.coords[kept],
            shapes.values[kept] / relative[:, None],
            None if shapes.errors is None else shapes.errors[kept] / relative[:, None],
            _weights(shapes)[kept] * relative**2,
            names=shapes.names,
            rows=shapes.rows[kept],
            origin=origin,
            extra={name: column[kept] for name, column in shapes.extra.items()},
        )

    def at(self, redshifts: Array | float) -> Array:
        return np.asarray(np.interp(redshifts, self.redshifts, self.efficiencies))

    def sift(self, shapes: Catalog) -> Sieve:
        sieve, redshifts = Sieve(len(shapes)), shapes.extra["redshift"]
        sieve.drop(~((redshifts >= 0) & (redshifts <= HIGHEST_REDSHIFT)), "with no redshift")
        sieve.drop(redshifts <= self.redshifts[0], "in front of the lens")
        sieve.drop(self.at(redshifts) < LEAST_EFFICIENCY * self.efficiencies[-1], "too close behind the lens")
        return sieve


def source_plane(shapes: Catalog | Stream[Catalog], z_lens: float, cosmology: Any) -> SourcePlane:
    """The plane with β₀ = Σwβ³/Σwβ². There the mean reduced shear is γ/(1 − κ), but for terms in κ²."""
    if not 0 < z_lens < HIGHEST_REDSHIFT:
        raise InputError(f"z_lens must be a redshift above 0, not {z_lens}.")
    redshifts = np.geomspace(z_lens, HIGHEST_REDSHIFT, 256)
    table = SourcePlane(redshifts, efficiency(as_cosmology(cosmology), z_lens, redshifts), np.nan)
    sums = np.zeros(2)
    for part in shapes.parts() if isinstance(shapes, Stream) else [shapes]:
        kept = table.sift(part).kept
        beta, weights = table.at(part.extra["redshift"][kept]), _weights(part)[kept]
        sums += [(weights * beta**3).sum(), (weights * beta**2).sum()]
    if not sums[1]:
        raise InputError(f"no galaxy lies behind the lens at redshift {z_lens}. Check --z-lens and --redshift.")
    # Rounded, so that it does not depend on how a stream is cut into parts.
    z_source = round(float(np.interp(sums[0] / sums[1], table.efficiencies, redshifts)), 4)
    return SourcePlane(redshifts, table.efficiencies, z_source)


def _weights(shapes: Catalog) -> Array:
    if shapes.weights is not None:
        return shapes.weights
    return np.ones(len(shapes)) if shapes.errors is None else 1 / (shapes.errors**2).sum(axis=1)
