"""Where tasks run: on this machine's threads, or on a Dask cluster."""

import logging
import pickle
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from skysmooth.engine.memory import Resources
from skysmooth.errors import InputError
from skysmooth.parallel import pooled, thread_count, tracked

CONNECT_SECONDS = 15


class Executor:
    """Runs `function(shared, task)` for each task, a few at a time, and yields the results in order."""

    def __init__(self, resources: Resources, stack: ExitStack) -> None:
        self.threads = thread_count(resources.threads)
        self.client: Any = resources.client
        if self.client is None and resources.scheduler:
            self.client = _connect(str(resources.scheduler), self.threads, stack)

    def map(
        self,
        function: Callable[[Any, Any], Any],
        shared: Any,
        tasks: Iterable[Any],
        total: int,
        label: str | None,
        work: Path,
    ) -> Iterator[Any]:
        if self.client is None:
            return tracked(pooled(partial(function, shared), tasks, self.threads), total, label)
        return tracked(self._on_cluster(function, shared, tasks, work), total, label)

    def _on_cluster(
        self, function: Callable[[Any, Any], Any], shared: Any, tasks: Iterable[Any], work: Path
    ) -> Iterator[Any]:
        """What tasks share goes through the work directory, so that losing a worker loses nothing."""
        import cloudpickle

        window = 2 * max(sum(self.client.nthreads().values()), 2)
        running: deque[Any] = deque()
        with tempfile.NamedTemporaryFile(dir=work, suffix=".shared") as file:
            cloudpickle.dump(shared, file)
            file.flush()
            try:
                for task in tasks:
                    running.append(self.client.submit(_with_shared, function, file.name, task, pure=False))
                    if len(running) > window:
                        yield running.popleft().result()
                while running:
                    yield running.popleft().result()
            finally:
                self.client.cancel(list(running))


def _with_shared(function: Callable[[Any, Any], Any], path: str, task: Any) -> Any:
    return function(_load_shared(path), task)


@lru_cache(maxsize=1)
def _load_shared(path: str) -> Any:
    if not Path(path).exists():
        raise InputError(f"a worker cannot see {Path(path).parent}. Give a --work-dir that all machines share.")
    return pickle.loads(Path(path).read_bytes())


def _connect(scheduler: str, threads: int, stack: ExitStack) -> Any:
    try:
        from distributed import Client, LocalCluster
    except ImportError as error:
        raise InputError("a scheduler needs Dask. Install skysmooth's extra [dask].") from error
    if scheduler == "local":
        cluster = LocalCluster(
            n_workers=threads, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False}, silence_logs=logging.CRITICAL,
        )  # fmt: skip
        return stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
    try:
        return stack.enter_context(Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}. Check the address, or use 'local'.") from error
