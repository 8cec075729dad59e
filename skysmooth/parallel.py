"""Threads, and progress reports for whoever listens."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

from skysmooth.errors import require_positive

Item = TypeVar("Item")
Result = TypeVar("Result")

_POOL = "skysmooth"
MOST_AS_THEY_COME = 2  # threads: more would wait for the one that reads

# Called with (label, done, total).
progress_listener: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("progress", default=None)
# More words on the latest report, such as its rate.
progress_detail: ContextVar[str] = ContextVar("detail", default="")
# How many files a reader may parse at once. None is one for each core.
reading_threads: ContextVar[int | None] = ContextVar("reading threads", default=None)


def report(label: str | None, done: int, total: int, detail: str = "") -> None:
    if label and (listener := progress_listener.get()):
        progress_detail.set(detail)
        listener(label, done, total)


def tracked(items: Iterable[Item], total: int, label: str | None) -> Iterator[Item]:
    for done, item in enumerate(items, 1):
        report(label, done, total)
        yield item


def thread_count(threads: int | None) -> int:
    require_positive(threads, "the number of threads")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return threads or cores


def threads_here(threads: int | None) -> int:
    """For a library that has threads of its own: one, in a thread that is already one of several."""
    return 1 if threading.current_thread().name.startswith(_POOL) else thread_count(threads)


def in_threads(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int | None, label: str | None = None
) -> Iterator[Result]:
    """Results in the order of `items`, so that nothing depends on the number of threads."""
    count = min(thread_count(threads), len(items))
    return tracked(map(work, items) if count <= 1 else pooled(work, items, count), len(items), label)


def as_they_come(work: Callable[[Item], Result], items: Iterable[Item], threads: int | None) -> Iterator[Result]:
    """`in_threads` for items that are read one by one, of which only a few are held at once."""
    count = min(thread_count(threads), MOST_AS_THEY_COME)
    return map(work, items) if count == 1 else pooled(work, items, count)


def pooled(work: Callable[[Item], Result], items: Iterable[Item], count: int) -> Iterator[Result]:
    # A short queue bounds the memory held by finished results, and lets an interrupt through promptly.
    with ThreadPoolExecutor(count, _POOL) as pool:
        running: deque[Future[Result]] = deque()
        try:
            for item in items:
                running.append(pool.submit(work, item))
                if len(running) > 2 * count:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def slices(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
