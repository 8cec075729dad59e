"""The options that every map-making function takes."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, TypedDict

from skysmooth.errors import InputError
from skysmooth.files import PathLike
from skysmooth.geometry.space import Length


class MapOptions(TypedDict, total=False):
    neff: float | None
    pixel: Length | None
    nside: int | None
    projection: str | None
    grid_frame: Any
    mask: Any
    tpoisson: bool
    threads: int | None
    memory: str | int | None
    client: Any
    scheduler: str | None
    work_dir: PathLike | None
    seed: int


def check_options(options: MapOptions) -> None:
    if unknown := set(options) - set(MapOptions.__annotations__):
        raise TypeError(f"unexpected keyword argument '{unknown.pop()}'")
    if options.get("seed", 0) < 0:
        raise InputError(f"the seed must be 0 or more, not {options['seed']}.")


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


def memory_bytes(memory: str | int | None) -> int:
    """From "2GB", "500MB" or bytes. Left out, three quarters of the available memory."""
    if memory is None:
        return int(0.75 * available_memory())
    parts = re.fullmatch(r"(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?", str(memory).strip().lower())
    if not parts or not float(parts[1]) or (isinstance(memory, str) and not parts[2]):
        raise InputError(f"cannot read the memory size '{memory}'. Write it like 2GB or 500MB.")
    return int(float(parts[1]) * (1024 if parts[3] else 1000) ** ("kmgt".index(parts[2]) + 1 if parts[2] else 0))
