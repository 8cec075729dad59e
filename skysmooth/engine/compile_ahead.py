"""On a first run, other processes compile the loops that a map needs last, while it compiles those it needs first.

numba compiles under one lock, so threads cannot share that work. They meet in its cache on disk.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from skysmooth.compiled import when_missing
from skysmooth.engine.estimator import Estimator
from skysmooth.engine.fused import gaussian_layers
from skysmooth.engine.job import Job, Worker
from skysmooth.geometry.space import Space
from skysmooth.geometry.triangulation.coordinates import barycentric
from skysmooth.interpolators.gaussian import Gaussian
from skysmooth.interpolators.sources import Sources
from skysmooth.parallel import thread_count

FIRST_LOOP = "skysmooth.geometry.search.kdtree.build"  # if this is missing, so are the rest


def _sources(dim: int) -> Sources:
    positions, ones = np.random.default_rng(0).random((30, dim)), np.ones((30, 1))
    return Sources(Space(dim), positions, ones, ones, ones[:, 0], np.arange(30), True)


def _gaussian() -> None:
    sources, method = _sources(2), Gaussian(0.3)
    gaussian_layers(method, sources, sources.positions, None)
    sources.index.count_within(sources.positions, 0.3)
    job = Job(method, Estimator(), None, np.inf, entries=("offset",))
    Worker(job, sources).run(sources.rows, sources.positions, sources.rows)


def _simplices() -> None:
    sources = _sources(3)
    barycentric(sources.index, sources.positions, sources.weights / 2, alone=True)


# By the loop that each is awaited for. With one core to spare, only the first is run.
TASKS: dict[str, Callable[[], None]] = {
    "skysmooth.engine.fused._loop": _gaussian,
    "skysmooth.geometry.triangulation.coordinates._simplex_rows": _simplices,
}


@contextmanager
def compiling_ahead(threads: int | None) -> Iterator[None]:
    """If a process fails, or none can be started, the run compiles its loops itself."""
    started: dict[str, subprocess.Popen[bytes]] = {}

    def missing(loop: str) -> None:
        if loop in started:
            started[loop].wait()
        elif loop == FIRST_LOOP and not started:
            for name in list(TASKS)[: thread_count(threads) - 1]:
                with suppress(OSError):
                    started[name] = subprocess.Popen(
                        [sys.executable, "-P", "-m", __name__, name],
                        stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
                    )  # fmt: skip

    when_missing.append(missing)
    try:
        yield
    finally:
        when_missing.remove(missing)
        for process in started.values():
            process.kill()
            process.wait()


if __name__ == "__main__":
    TASKS[sys.argv[1]]()
