"""The directory where a tiled run keeps its sorted sources and its finished tiles."""

import hashlib
import json
import pickle
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from skysmooth.arrays import Array
from skysmooth.errors import InputError
from skysmooth.files import PathLike, atomic
from skysmooth.version import __version__


def fingerprint(*things: Any) -> str:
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
    made_here, path = not parent.exists(), parent / f"skysmooth-{key}"
    made_here |= (path / "made-parent").exists()
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the work directory {parent}: {error.strerror}. Choose another.") from error
    if made_here:
        (path / "made-parent").touch()

    def remove() -> None:
        shutil.rmtree(path)
        if made_here and not any(parent.iterdir()):
            parent.rmdir()

    try:
        yield path
    except InputError:  # the same command would fail again, so there is nothing to resume
        remove()
        raise
    remove()


def save(path: Path, arrays: dict[str, Array], notes: Any = None) -> None:
    with atomic(path, overwrite=True) as scratch:
        np.savez(scratch, notes=json.dumps(notes), **arrays)  # type: ignore[arg-type]


def load(path: Path) -> tuple[dict[str, Array], Any]:
    with np.load(path) as file:
        arrays = dict(file)
    return arrays, json.loads(str(arrays.pop("notes")))
