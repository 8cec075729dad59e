"""One method on one catalogue: the jobs that it can run, and its theory."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from skysmooth.arrays import Array
from skysmooth.engine.census import PROBES_PER_SOURCE, probe_count
from skysmooth.engine.estimator import Estimator
from skysmooth.engine.in_memory import all_sources
from skysmooth.engine.job import Job
from skysmooth.engine.local_density import NEIGHBORS, LocalDensity
from skysmooth.engine.runner import Runner
from skysmooth.engine.scatter import Neighborhood, Scatter
from skysmooth.geometry.footprint import Probes
from skysmooth.geometry.grids.base import Points
from skysmooth.interpolators.base import Interpolator
from skysmooth.statistics.poisson import has_quadrature, needs_own_simulation, theory, window_theory
from skysmooth.statistics.quadrature import WindowTheory
from skysmooth.statistics.theory import PoissonKernel

Choice = TypeVar("Choice")
SURE_PROBES, LEEWAY = 2000, 1.15  # with so many probes, two measures of an area are well within that factor
LONG_LINK = 4.0  # in spacings
SCATTER_COUNT = 16  # sources within the farthest that a neighbour may lie, where the catalogue is sparsest


class Weighing:
    """`meshes_footprint` is for jobs that will ask a great deal of it."""

    def __init__(self, runner: Runner, method: Interpolator, *, meshes_footprint: bool = False) -> None:
        self.runner, self.census, self.method = runner, runner.census, method
        self.space, self.frame, self.threads = self.census.space, self.census.frame, self.census.threads
        self.resources, self.meshes_footprint = runner.resources, meshes_footprint

    @cached_property
    def theory(self) -> PoissonKernel:
        """For random positions with this catalogue's density and weights, in inner units."""
        return self._theory_at(self.census.density)

    def by_theory(self, choose: Callable[[PoissonKernel], Choice]) -> Choice:
        """`choose(self.theory)`. The census's slow density is spared if any near the stated one gives that choice."""
        if self.window_theory and not self.census.has_density and len(self.probes.positions) >= SURE_PROBES:
            low, high = (choose(self._theory_at(self.stated_density * factor)) for factor in (1 / LEEWAY, LEEWAY))
            if low == high:
                return low
        return choose(self.theory)

    @cached_property
    def probes(self) -> Probes:
        """Where the kernel is measured. On a small field, long rows soon see the same sources again."""
        census, reach = self.census, self.method.reach(self.space)
        in_window = float(self.space.ball(reach)) / census.spacing.typical**self.space.dim if reach else 1.0
        count = probe_count(census.count, float(np.clip(200 / in_window, 4, PROBES_PER_SOURCE)))
        footprint = census.footprint.meshed if self.meshes_footprint else census.footprint
        return footprint.quick_probes(count, np.random.default_rng(census.seed), self.threads)

    @property
    def stated_density(self) -> float:
        """Over the area of these probes: the census's own to some 0.1%."""
        return self.census.count_inside / self.probes.area

    @cached_property
    def stated_theory(self) -> PoissonKernel:
        """The same at the stated density, which is quicker to find; but one simulation serves for both."""
        return self.theory if needs_own_simulation(self.method) else self._theory_at(self.stated_density)

    @cached_property
    def window_theory(self) -> WindowTheory | None:
        """What serves every density, if the method is a window that has it."""
        method, flat = self.method, self.space.flat
        return window_theory(method, flat, self.census.sources) if has_quadrature(method) else None

    def _theory_at(self, density: float) -> PoissonKernel:
        if self.window_theory:
            return self.window_theory.kernel(density)
        census = self.census
        return theory(
            self.method, self.space.flat, density, seed=census.seed, like=census.sources, threads=self.threads
        )

    def job(
        self, estimator: Estimator, *, density: LocalDensity | None = None, entries: tuple[str, ...] = (),
        column: int = 0, totals: bool = False,
    ) -> Job:  # fmt: skip
        census, method = self.census, self.method
        # A mean under a window cannot stray far from the sources, so only a given mask bounds it.
        is_bounded = method.reach(self.space) is not None and not method.always_defined and census.mask is None
        long_link = LONG_LINK * census.spacing.typical if method.bridges_gaps else np.inf
        footprint, neighborhood = None if is_bounded else census.footprint, totals and self.neighborhood(estimator)
        return Job(method, estimator, footprint, long_link, density, entries, column, neighborhood or None)

    def neighborhood(self, estimator: Estimator) -> Neighborhood:
        """Neighbours are weighed so that they lie about as far apart as the sources of a short row do."""
        census, method = self.census, self.method
        radius = float(self.space.radius_of(SCATTER_COUNT * census.spacing.widest**self.space.dim / census.thinning))
        columns = estimator.mapped_columns or len(census.sample.names)
        return Neighborhood(radius, method.properties.exact, method.follows_slopes, columns)

    def local_density(self, *, sharing: float = 0.0, core: float | None = None) -> LocalDensity:
        census, space = self.census, self.space
        least = self.method.reach(space) or 0.0
        neighbors = min(NEIGHBORS, census.count)
        usual, widest = (
            float(space.radius_of(count * spacing**space.dim / census.thinning))
            for count, spacing in ((neighbors, census.spacing.typical), (1.5 * NEIGHBORS, census.spacing.widest))
        )
        return LocalDensity(neighbors, usual, least, max(least, widest), sharing, core)

    def scatter(self, estimator: Estimator) -> Array:
        """The variance of the field around each source, beyond the errors."""
        sources = all_sources(self.runner)
        if estimator.errors:  # the values are counts, and no samples of a field
            return np.zeros_like(sources.variances)
        return Scatter(sources, self.neighborhood(estimator)).at(sources.index.order)[sources.index.places]

    def at(self, job: Job, positions: Array, label: str | None = None) -> tuple[dict[str, Array], dict[str, Array]]:
        """The layers at inner positions, and all entries."""
        layers, entries = self.runner.layers(job, Points.at(positions, self.space, self.frame), label)
        return layers, {
            name: np.concatenate([part.pop(name) for part in entries]) for name in list(entries[0] if entries else ())
        }
