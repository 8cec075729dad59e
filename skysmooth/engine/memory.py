"""What a run may use, and the one rule that chooses between memory and tiles."""

import ctypes
import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import astropy.units as u

from skysmooth.catalog.stream import PART_ROWS, Stream
from skysmooth.errors import InputError, warn
from skysmooth.files import PathLike
from skysmooth.parallel import reading_threads, thread_count

Part = TypeVar("Part")
BASE_MEMORY = 650e6  # Python, the libraries and the census
LEAST_CAP = 10**9  # a smaller --memory only sizes the work
BYTES_PER_SOURCE = 400
SAMPLE_VALUES = 2**23  # which that allows for
BYTES_PER_SAMPLE_VALUE = 64
BYTES_PER_FILE = 100e6  # while it is parsed
BYTES_PER_PIXEL = 64  # the usual layers of one value


@dataclass(frozen=True)
class Resources:
    """The options of `make_map` that change where the work is done, and never its result."""

    threads: int | None = None
    memory: str | int | None = None
    work_dir: PathLike | None = None
    scheduler: str | None = None
    client: Any = field(default=None, repr=False)

    @property
    def bytes(self) -> int:
        return memory_bytes(self.memory)

    @property
    def part_rows(self) -> int:
        """How many rows of a file to read at once."""
        return min(max(self.bytes // (8 * BYTES_PER_SOURCE), 2**14), PART_ROWS)

    @property
    def spare(self) -> float:
        """The bytes that are left for sources and layers."""
        return max(self.bytes - BASE_MEMORY, self.bytes / 4)

    def most_sampled(self, columns: int) -> int:
        """How many sources with that many values the census can hold."""
        return int(max(SAMPLE_VALUES, self.spare / BYTES_PER_SAMPLE_VALUE)) // columns

    def holds_map(self, pixels: int, columns: int) -> bool:
        """Whether a map's layers are kept in memory, and not on disk."""
        return map_bytes(pixels, columns) <= 0.6 * self.spare

    def holds(self, rows: int, columns: int = 1) -> bool:
        """Whether that many sources are mapped in memory. The rest is for reading them, and for the map."""
        return (
            self.client is None
            and not self.scheduler
            and rows * source_bytes(columns) <= min(self.spare, self.bytes / 2)
        )

    def held(self, source: Part | Stream[Part]) -> Part | Stream[Part]:
        """A stream's rows, read whole if they fit."""
        if isinstance(source, Stream) and (joined := getattr(source.tables[0], "held_bytes", 0)) > self.spare:
            warn(
                f"the --join table takes about {joined / 1e9:.2g} GB, which --memory does not limit. "
                "Join the smaller table to the larger."
            )
        if not isinstance(source, Stream) or not self.holds(source.input_rows, source.width):
            return source
        with self.reading():
            return source.whole()

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Within the block, readers use no more threads than these resources allow."""
        token = reading_threads.set(min(thread_count(self.threads), max(int(self.spare // BYTES_PER_FILE), 1)))
        try:
            yield
        finally:
            reading_threads.reset(token)


def source_bytes(columns: int) -> int:
    return BYTES_PER_SOURCE + 80 * (columns - 1)


def map_bytes(pixels: int, columns: int) -> int:
    return pixels * (BYTES_PER_PIXEL + 32 * (columns - 1))


def return_freed_memory() -> None:
    """glibc and Arrow keep what threads freed, and the next step would come on top of it."""
    if pyarrow := sys.modules.get("pyarrow"):
        pyarrow.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@contextmanager
def warning_past(memory: str | int) -> Iterator[None]:
    """Say so if the block takes the process past that cap. A process that was large before is not judged."""
    cap, before = memory_bytes(memory), peak_memory()
    yield
    if before < BASE_MEMORY and LEAST_CAP <= cap < (peak := peak_memory()):
        warn(
            f"this run took {math.ceil(peak / 1e7) / 100:g} GB, more than --memory {memory}. Its result is complete. "
            "A control field, a model and a --join table are held whole: allow for them, or give smaller ones."
        )


def peak_memory() -> int:
    """This process's own, in bytes; 0 but on Linux. `getrusage` would start from its parent's."""
    with suppress(OSError):
        if found := re.search(rb"(?m)^VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_bytes()):
            return 1024 * int(found[1])
    return 0


def available_memory(system: Path = Path("/")) -> int:
    """The machine's memory or, if less, what a container or a batch job is allowed by its control groups."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 8 * 10**9]
    with suppress(OSError):
        for controller, group in re.findall(r"(?m)^\d+:(memory|):/(.*)$", (system / "proc/self/cgroup").read_text()):
            name = "memory.limit_in_bytes" if controller else "memory.max"  # versions 1 and 2
            for level in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):  # absent, or "max"
                    limits.append(int((system / "sys/fs/cgroup" / controller / level / name).read_text()))
    return min(limits)


@cache  # a map asks dozens of times, and the control groups are slow to read
def _default_memory() -> int:
    return int(0.75 * available_memory())


def memory_bytes(memory: str | int | None) -> int:
    """From "2GB", "500MB" or bytes. Left out, three quarters of the available memory."""
    if memory is None:
        return _default_memory()
    with suppress(ValueError, TypeError, OverflowError):
        spelled = re.sub(r"K(?!i)", "k", str(memory).strip().upper().removesuffix("B").replace("I", "i")) + "B"
        size = int(u.Quantity(spelled).to_value(u.byte))
        if size > 0 and not (isinstance(memory, str) and spelled[-2] in "0123456789. "):
            return size
    raise InputError(f"cannot read the memory size '{memory}'. Write it like 2GB or 500MB.")
