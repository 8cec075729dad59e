"""Where tasks run: on this machine's threads, or on a Dask cluster."""

import logging
import pickle
import secrets
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, TypeVar

from skysmooth.engine.memory import Resources
from skysmooth.engine.tiles import checkpoints
from skysmooth.errors import InputError
from skysmooth.parallel import pooled, thread_count, tracked
from skysmooth.version import __version__

CONNECT_SECONDS = 15

Common = TypeVar("Common")
Task = TypeVar("Task")
Done = TypeVar("Done")


class Executor:
    """Runs `function(shared, task)` for each task, a few at a time, and yields the results in order."""

    def __init__(self, resources: Resources, stack: ExitStack) -> None:
        self.threads = thread_count(resources.threads)
        self.client: Any = resources.client
        if self.client is None and resources.scheduler:
            self.client = _connect(str(resources.scheduler), self.threads, stack)
        self._committer, self._commits = ThreadPoolExecutor(1), deque[Future[None]]()
        self._directories: set[Path] = set()
        stack.callback(self._end_commits)

    def commit(self, path: Path) -> None:
        """`checkpoints.commit`, while the work goes on."""
        self._commits.append(self._committer.submit(checkpoints.commit, path))
        while self._commits and self._commits[0].done():
            self._commits.popleft().result()

    def _end_commits(self) -> None:
        self._committer.shutdown()
        for each in self._commits:
            each.result()
        for directory in self._directories:  # if the run stops early, some tasks have finished out of turn
            checkpoints.commit_all(directory)

    def require_seen(self, inputs: list[str], work: Path) -> None:
        """Refuse at once a worker that has another version, or that cannot see the input or the work directory."""
        if self.client is None:
            return
        files = [str(Path(name).resolve()) for name in dict.fromkeys(inputs) if Path(name).exists()]

        def look(paths: list[str]) -> tuple[str, list[str]]:  # nested, so that it runs without skysmooth too
            import importlib.util
            import os.path

            version = importlib.util.find_spec("skysmooth") and importlib.import_module("skysmooth").__version__
            return version or "none", [path for path in paths if not os.path.exists(path)]  # noqa: PTH110

        for worker, (version, unseen) in self.client.run(look, [str(work), *files]).items():
            _require_version(version, __version__, f"the worker {worker}")
            if unseen:
                fix = "Give a --work-dir" if unseen[0] == str(work) else "Keep the catalogue in a directory"
                raise InputError(f"the worker {worker} cannot see {unseen[0]}. {fix} that all machines share.")

    def map(
        self,
        function: Callable[[Common, Task], Done],
        shared: Common,
        tasks: Iterable[Task],
        total: int,
        label: str | None,
        work: Path,
    ) -> Iterator[Done]:
        self._directories.add(work)
        if self.client is not None:
            results = self._on_cluster(function, shared, tasks, work)
        else:
            results = pooled(partial(function, shared), tasks, self.threads)
        return tracked(results, total, label)

    def _on_cluster(
        self, function: Callable[[Common, Task], Done], shared: Common, tasks: Iterable[Task], work: Path
    ) -> Iterator[Done]:
        """What tasks share goes through the work directory, so that losing a worker loses nothing."""
        import cloudpickle

        window = 2 * max(sum(self.client.nthreads().values()), 2)
        running: deque[Any] = deque()
        path = work / f"{secrets.token_hex(8)}.shared"
        path.write_bytes(cloudpickle.dumps(shared))
        try:
            for task in tasks:
                running.append(self.client.submit(_with_shared, function, str(path), task, __version__, pure=False))
                if len(running) > window:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            self.client.cancel(list(running))
            path.unlink(missing_ok=True)


def _require_version(own: str, wanted: str, worker: str) -> None:
    if own != wanted:
        raise InputError(f"{worker} has skysmooth version {own}, not {wanted}. Install the same one on every machine.")


def _with_shared(function: Callable[[Common, Task], Done], path: str, task: Task, version: str) -> Done:
    _require_version(__version__, version, "a worker that joined later")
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
