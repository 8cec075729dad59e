"""The directory where a tiled run keeps its sorted sources and its finished tiles."""

import hashlib
import itertools
import json
import math
import pickle
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from skysmooth.arrays import Array
from skysmooth.errors import InputError, SkysmoothError
from skysmooth.files import PathLike, atomic, flush_to_disk
from skysmooth.version import __version__

MARKER = "made-by-skysmooth"
_finished: ContextVar[list[Path] | None] = ContextVar("finished", default=None)


class ResumableError(InputError):
    """One file of many cannot be read. The work on the others is worth keeping."""


def fingerprint(*things: object) -> str:
    """Equal for equal inputs. What cannot be pickled matches nothing, so it is never taken for finished work."""
    digest = hashlib.sha256(__version__.encode())
    for thing in things:
        try:
            digest.update(np.ascontiguousarray(thing).data if isinstance(thing, np.ndarray) else pickle.dumps(thing))
        except (pickle.PicklingError, AttributeError, TypeError):
            digest.update(secrets.token_bytes())
    return digest.hexdigest()[:24]


@contextmanager
def workspace(work_dir: PathLike | None, key: str) -> Iterator[Path]:
    """A directory that goes when the work is done. Inside `work_dir` it outlasts an interruption."""
    if work_dir is None:
        with tempfile.TemporaryDirectory(prefix="skysmooth-") as temporary:
            yield Path(temporary)
        return
    parent = Path(work_dir).resolve()
    try:
        if not parent.exists():
            parent.mkdir(parents=True, exist_ok=True)
            (parent / MARKER).touch()
        path, lock = _claim(parent, key)
    except OSError as error:
        raise InputError(f"cannot make the work directory {parent}: {error.strerror}. Choose another.") from error
    is_over = False
    try:
        yield path
        is_over = True
    except ResumableError as error:
        raise InputError(f"{error} Then run this again: the files read so far are kept in {work_dir}.") from error
    except InputError:  # the same command would fail again, so there is nothing to resume
        is_over = True
        raise
    finally:
        lock.release()
        if is_over and (waiting := _finished.get()) is not None:
            waiting.append(path)
        elif is_over:
            _remove(path)


@contextmanager
def work_kept() -> Iterator[None]:
    """Keep finished work to the end of a block that writes the result, so that a kill during the write loses none."""
    waiting: list[Path] = []
    token = _finished.set(waiting)
    try:
        yield
    except (KeyboardInterrupt, SkysmoothError) as error:
        waiting *= isinstance(error, InputError)
        raise
    finally:
        _finished.reset(token)
        for path in dict.fromkeys(waiting):
            _remove(path)


def _remove(path: Path) -> None:
    from filelock import FileLock, Timeout

    marker = path.parent / MARKER
    with suppress(Timeout, OSError):  # another run has come in
        with FileLock(f"{path}.lock", timeout=0):
            shutil.rmtree(path)
        Path(f"{path}.lock").unlink(missing_ok=True)
        if list(path.parent.iterdir()) == [marker]:
            marker.unlink()
            path.parent.rmdir()


def _claim(parent: Path, key: str) -> tuple[Path, Any]:
    """The first of this catalogue's directories that no other run is using. The lock ends with its process."""
    from filelock import FileLock, Timeout

    for number in itertools.count(1):
        path = parent / f"skysmooth-{key}-{number}"
        lock = FileLock(f"{path}.lock", timeout=0)
        with suppress(Timeout):
            lock.acquire()
            break
    path.mkdir(exist_ok=True)
    for unflushed in path.glob("*.saved"):  # a power cut may have damaged it
        unflushed.unlink()
    return path, lock


def save(path: Path, arrays: dict[str, Array], notes: object = None) -> None:
    """A line of JSON with the notes and the arrays' names, types and shapes; and then the arrays' bytes.

    The file gets its name only from `commit`, which waits for the disk. So a worker need not.
    """
    layouts = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    with writing(path.with_suffix(".saved")) as file:
        file.write(json.dumps([notes, layouts], default=str).encode() + b"\n")
        for array in arrays.values():
            file.write(np.ascontiguousarray(array).data)


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    with atomic(path, overwrite=True, flushed=False) as scratch, scratch.open("wb") as file:
        yield file


def commit(path: Path) -> None:
    """Once what was saved is on the disk, with any rows of the same name, a later run may use it."""
    try:
        for part in filter(Path.exists, (path.with_suffix(".rows"), saved := path.with_suffix(".saved"))):
            flush_to_disk(part)
        if saved.exists():
            saved.replace(path)
    except OSError as error:
        raise SkysmoothError(f"could not write {path}: {error}. Give a --work-dir on another disk.") from error


def commit_all(directory: Path) -> None:
    for saved in directory.glob("*.saved"):
        commit(saved.with_suffix(".done"))


def load(path: Path) -> tuple[dict[str, Array], Any]:
    with path.open("rb") as file:
        notes, layouts = json.loads(file.readline())
        return {name: np.fromfile(file, kind, math.prod(shape)).reshape(shape) for name, kind, shape in layouts}, notes
