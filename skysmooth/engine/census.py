"""What is known of a catalogue as a whole: its footprint, density and noise.

All of it is measured on the catalogue's `Sample`. A map made in tiles has the same one, and so equals one made at once.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.catalog import Catalog
from skysmooth.catalog.sample import Sample
from skysmooth.engine.copies import Copies, find_copies
from skysmooth.engine.noise import NOISE_TRIES, estimate_noise
from skysmooth.errors import InputError, warn
from skysmooth.geometry.footprint import Footprint, MaskFootprint, Probes, SourceFootprint, Spacing
from skysmooth.geometry.frames import require_same_space
from skysmooth.geometry.grids.image import Image
from skysmooth.geometry.space import Space
from skysmooth.interpolators.sources import Sources, build_index

MOST_PROBES, PROBES_PER_SOURCE = 40_000, 20
LARGEST = 1e100


def probe_count(sources: int, per_source: float = PROBES_PER_SOURCE) -> int:
    return int(np.clip(per_source * sources, MOST_PROBES // 10, MOST_PROBES))


@dataclass(frozen=True)
class CensusOptions:
    """`pools_noise` is for values that share one noise, as a shear's components do.

    `columns` is how many of the values are the map's, if the rest only serve its estimator.
    `sample_size` is how many sources stand for all. By default it is as many as usual, if the memory allows.
    """

    mask: Image | None = None
    seed: int = 0
    pools_noise: bool = False
    columns: int | None = None
    sample_size: int | None = None


@dataclass(frozen=True, eq=False)
class SourceModel:
    """Gives any part of a catalogue the weights and variances that the whole implies."""

    space: Space
    typical_variances: Array | None
    mean_weight: float = 1.0
    noise: Array | None = None

    def sources(
        self, positions: Array, values: Array, errors: Array | None, weights: Array | None, rows: Array
    ) -> Sources:
        values = values.reshape(len(rows), -1)
        variances = np.ones_like(values) if errors is None else errors.reshape(values.shape) ** 2
        if weights is None:
            # Columns share one set of weights, so each column's variances count relative to its own.
            relative = variances[:, :1] if errors is None else variances / self.typical_variances
            weights = np.reciprocal(relative.sum(axis=1))
        scaled = weights / self.mean_weight
        if self.noise is not None:
            variances = self.noise[:, 0] + self.noise[:, 1] / scaled[:, None]
        return Sources(self.space, positions, values, variances, scaled, rows, errors is not None)

    def of(self, catalog: Catalog) -> Sources:
        return self.sources(catalog.positions, catalog.values, catalog.errors, catalog.weights, catalog.rows)


class Census:
    def __init__(self, whole: Sample, options: CensusOptions, threads: int | None) -> None:
        sample = whole.sources
        _require_ordinary_sizes(sample)
        self.sample, self.count, self.digest, self.threads = sample, whole.count, whole.digest, threads
        self.mask, self.seed, self.sample_size = options.mask, options.seed, whole.size
        self.space, self.frame = sample.space, sample.frame
        self.thinning = self.count / len(sample)
        self.lone_spacing: float | None = None  # stands in for the spacing if all sources are at one position
        if self.mask is not None:
            require_same_space(self.mask.grid.space, self.space, "the mask")
        typical = None if sample.errors is None else np.median(sample.errors[:: len(sample) // 10_000 + 1], axis=0) ** 2
        unscaled = SourceModel(self.space, typical).of(sample)
        self.model = SourceModel(self.space, typical, float(unscaled.weights.mean()))
        self.sources = replace(unscaled, weights=unscaled.weights / self.model.mean_weight)
        build_index(self.sources, threads)
        if sample.errors is None:
            tries = int(NOISE_TRIES * self.thinning)
            noise = estimate_noise(self.sources, pooled=options.pools_noise, tries=tries, copies=self.copies)
            self.model = replace(self.model, noise=noise)
            self.sources = self.sources.changed(variances=self.model.of(sample).variances)

    @cached_property
    def copies(self) -> Copies | None:
        return find_copies(self.sources, self.thinning)

    @cached_property
    def spacing(self) -> Spacing:
        index = (self.sources.merged.distinct or self.sources).index
        if len(index) == 1 and self.lone_spacing is None:
            raise InputError(
                "all sources are at one position, so they set no scale and no field. "
                "Check the position columns, or give both a window's size and a grid."
            )
        return Spacing(index, self.lone_spacing or 0.0)

    @cached_property
    def footprint(self) -> Footprint:
        if self.mask is not None:
            return MaskFootprint(self.mask, self.frame)
        return SourceFootprint(self.spacing)

    @cached_property
    def probes(self) -> Probes:
        """Slow, and fixed for good, since default scales and fixed weights hang on their area."""
        return self.footprint.probes(probe_count(self.count), np.random.default_rng(self.seed), self.threads)

    @property
    def has_density(self) -> bool:
        """Whether it has been worked out already."""
        return "probes" in vars(self)

    @property
    def density(self) -> float:
        """Over the footprint, in inner units."""
        return self.count_inside / self.probes.area

    @cached_property
    def count_inside(self) -> float:
        share = 1.0 if self.mask is None else float(self.footprint.contains(self.sources.positions).mean())
        if not share:
            raise InputError("no source lies inside the mask. Check that it is non-zero where the survey looked.")
        return share * self.count

    def warn_of_repeats(self) -> None:
        first = self.sources.index.first_at_position
        later = np.flatnonzero(first != np.arange(len(first)))
        repeats = int((self.sources.values[later] == self.sources.values[first[later]]).all(axis=1).sum())
        if repeats:
            warn(
                f"{'at least ' * (self.thinning > 1)}{repeats:,} rows repeat another row's position "
                "and value. They count "
                "as independent sources, so the noise is understated if they are copies. "
                "Remove copies from the catalogue."
            )
        if self.copies:
            self.copies.warn(self.sample, is_thinned=self.thinning > 1)


def _require_ordinary_sizes(sample: Catalog) -> None:
    """Squares, and their sums and ratios, must stay within the range of a float."""
    for name, least in (("values", 0.0), ("errors", 1 / LARGEST), ("weights", 1 / LARGEST)):
        sizes = np.abs(given) if (given := getattr(sample, name)) is not None else np.ones(1)
        if sizes.min() < least or sizes.max() > LARGEST:
            raise InputError(
                f"one of the {name} has the size {sizes.max() if sizes.max() > LARGEST else sizes.min():.3g}, and the "
                f"limits are {least:g} and {LARGEST:g}. Change their unit, or leave such rows out with --where."
            )
