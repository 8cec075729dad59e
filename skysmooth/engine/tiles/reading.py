"""Reads a stream's sections side by side, each into a file of its own, which a later run need not make again."""

import json
import shutil
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.catalog import NoRowsError, Origin
from skysmooth.catalog.stream import Stream
from skysmooth.engine.tiles import checkpoints
from skysmooth.engine.tiles.executor import Executor
from skysmooth.errors import InputError, holding_warnings, warn
from skysmooth.parallel import report
from skysmooth.tables.table import Section, in_order

MOST_WARNINGS = 10
# Appends a part to its section's file, and returns arrays that say where it lies there.
Keeper = Callable[[Any, BinaryIO], dict[str, Array]]
_Read = tuple[dict[str, Array], Any]  # of a section: those arrays, and its notes


@dataclass(frozen=True, eq=False)
class PageFile:
    """A section that was read: its file, its first row in the input, its rows, and what the `Keeper` returned."""

    path: Path
    first_row: int
    length: int
    index: dict[str, Array]


def first_part(stream: Stream[Any]) -> Any:
    with holding_warnings():  # the part is read again with the rest, and warns then
        return stream.first()


def key_of(stream: Stream[Any]) -> str:
    """Names a run's directory. It stays the same when one of the files is replaced."""
    return checkpoints.fingerprint(stream.read, stream.tables[0].path, len(stream.tables))


def read_sections(
    stream: Stream[Any], first: Any, keep: Keeper, row_bytes: float, directory: Path, executor: Executor
) -> tuple[list[PageFile], Origin]:
    """`first` is the stream's first part, and `row_bytes` about how much disk each of its rows takes."""
    row_bytes *= len(first) / (len(first) + sum(first.origin.dropped.values()))
    tasks = list(zip(stream.tables, _paths(stream, directory), strict=True))
    _require_disk(row_bytes * sum(section.length for section, path in tasks if not _is_done(path)), directory)
    executor.require_seen([section.path for section in stream.tables if section.path], directory)
    kept: list[PageFile] = []
    origins, messages, rows, began = [], [], 0, time.monotonic()
    files = {path: number for number, path in enumerate(dict.fromkeys(section.path for section in stream.tables), 1)}
    try:
        results = executor.map(_read_section, (stream.read, keep), tasks, len(tasks), None, directory)
        for (section, path), fresh in zip(tasks, results, strict=True):
            if fresh:
                executor.commit(path.with_suffix(".done"))
            index, notes = fresh or checkpoints.load(path.with_suffix(".done"))
            kept.append(PageFile(path, kept[-1].first_row + kept[-1].length if kept else 0, notes["length"], index))
            assumed = tuple(notes["origin"]["assumptions"])
            origins.append(
                Origin(**notes["origin"] | {"files": (section.path,) * bool(section.path), "assumptions": assumed})
            )
            messages += notes["warnings"]
            rows += notes["length"] * bool(fresh)
            rate = f"{rows / max(time.monotonic() - began, 1e-3):,.0f} rows a second"
            report("Reading", len(kept), len(tasks), f"file {files[section.path]:,} of {len(files):,}, {rate}")
    except InputError as error:
        if kept:
            raise checkpoints.ResumableError(str(error)) from error
        raise
    for message in list(dict.fromkeys(messages))[:MOST_WARNINGS]:
        warn(message)
    origin, own = reduce(Origin.joined, origins), first.origin
    return kept, replace(origin, files=origin.files or own.files, options=own.options, reader=own.reader)


def _paths(stream: Stream[Any], directory: Path) -> Iterator[Path]:
    """A section's file is named for its rows, so that rows that have changed are read again."""
    seen: Counter[str | None] = Counter()
    for section in stream.tables:
        seen[section.path] += 1
        state = Path(section.path).stat() if section.path and Path(section.path).exists() else None
        rows = (state.st_size, state.st_mtime_ns) if state else section
        key = checkpoints.fingerprint(
            section.path, seen[section.path], section.length, rows, getattr(section, "stamp", None)
        )
        yield directory / f"section-{key}.rows"


def _is_done(path: Path) -> bool:
    return path.with_suffix(".done").exists()


def _require_disk(needed: float, directory: Path) -> None:
    if needed > (free := shutil.disk_usage(directory).free):
        raise InputError(
            f"the sources need about {needed / 1e9:.3g} GB of disk while they are mapped, and {directory.parent} has "
            f"{free / 1e9:.3g} GB free. Give a --work-dir on a larger disk, or select fewer rows with --where."
        )


def _read_section(shared: tuple[Callable[[Any], Any], Keeper], task: tuple[Section, Path]) -> _Read | None:
    """None if an earlier run has read it. Rows are counted from its start, as those before it may be unread."""
    (read, keep), (section, path) = shared, task
    if _is_done(path):
        return None
    indexes, origins, dropped, length = [], [], Counter[str](), 0
    with holding_warnings() as messages, checkpoints.writing(path) as file:
        for table in in_order([section]):
            length += table.length
            try:
                part = read(table)
            except NoRowsError as empty:
                dropped.update(empty.dropped)
                continue
            origins.append(part.origin)
            indexes.append(keep(part, file))
    index = {name: np.concatenate([own[name] for own in indexes]) for name in (indexes[0] if indexes else ())}
    origin = (reduce(Origin.joined, origins) if origins else Origin()).dropping(dropped)
    notes = {"length": length, "origin": asdict(origin), "warnings": list(dict.fromkeys(messages))[:MOST_WARNINGS]}
    checkpoints.save(path.with_suffix(".done"), index, notes)
    return index, json.loads(json.dumps(notes, default=str))  # as a later run would load them
