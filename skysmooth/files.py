"""Writing files so that nothing is lost."""

import os
import platform
import secrets
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from skysmooth.errors import InputError, SkysmoothError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse an output that cannot or must not be written."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a directory. Give the name of a file to write.")
    if path.exists():
        if any(Path(source).exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input, and inputs are never overwritten. Choose another name.")
        if not path.is_file():
            raise InputError(f"{path} is not a regular file. Give the name of a file to write.")
        if not overwrite:
            raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite (overwrite=True).")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the directory {path.parent} does not exist. Create it first.")
    trial = _scratch_beside(path)
    try:
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another directory.") from error


@contextmanager
def atomic(path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = (), flushed: bool = True) -> Iterator[Path]:
    """Yield a scratch name with the same ending, and move it into place once it is whole.

    Unless it is `flushed`, a power cut can still damage the file.
    """
    check_writable(path, overwrite=overwrite, inputs=inputs)
    destination = Path(path).resolve()
    scratch = _scratch_beside(destination)
    try:
        yield scratch
        if flushed:
            flush_to_disk(scratch)
        scratch.replace(destination)
    except OSError as error:
        raise SkysmoothError(f"could not write {path}: {error}. Any earlier file is unchanged.") from error
    finally:
        scratch.unlink(missing_ok=True)


def flush_to_disk(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())


def clear_leftovers(path: PathLike) -> None:
    """Remove the hidden parts of that output which killed runs on this machine left behind."""
    destination = Path(path).resolve()
    for part in destination.parent.glob(f"{_prefix(destination)}-*") if os.name == "posix" else ():
        with suppress(OSError, ValueError):
            try:
                os.kill(int(part.name.split("-")[1]), 0)  # signal 0 only asks whether the process is there
            except ProcessLookupError:
                part.unlink()


def _prefix(path: Path) -> str:
    return f".{zlib.crc32(os.fsencode(platform.node() + path.name)):08x}"


def _scratch_beside(path: Path) -> Path:
    return path.with_name(f"{_prefix(path)}-{os.getpid()}-{secrets.token_hex(3)}{''.join(path.suffixes[-2:])}")
