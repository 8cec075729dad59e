"""Bytes that come only once, or only in order, kept so that they can be read at will."""

import io
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import BinaryIO

from skysmooth.errors import InputError

MOST_HELD = 2**25  # bytes


class OnDisk:
    """A temporary file that lasts as long as this does. Sent to another process, it arrives as its bytes."""

    def __init__(self, start: bytes, rest: BinaryIO, label: str) -> None:
        try:
            self.path = Path(tempfile.mkdtemp(prefix="skysmooth-")) / "unpacked"
            weakref.finalize(self, shutil.rmtree, self.path.parent, ignore_errors=True)
            with self.path.open("wb") as output:
                output.write(start)
                shutil.copyfileobj(rest, output)
        except OSError as error:
            if error.errno is None:  # the fault is in what was read
                raise
            raise InputError(f"cannot unpack {label}: {error.strerror}. Set TMPDIR to a disk with room.") from error

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return bytes, (self.path.read_bytes(),)


Unpacked = bytes | OnDisk


def kept(file: BinaryIO, label: str) -> Unpacked:
    """In memory if there are few."""
    start, more = file.read(MOST_HELD), file.read(1)
    return OnDisk(start + more, file, label) if more else start


def path_or_bytes(source: Path | Unpacked) -> Path | bytes:
    return source.path if isinstance(source, OnDisk) else source


def open_bytes(source: Path | Unpacked) -> BinaryIO:
    own = path_or_bytes(source)
    return own.open("rb") if isinstance(own, Path) else io.BytesIO(own)
