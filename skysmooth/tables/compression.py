"""A file's bytes, from behind any compression and from inside any archive."""

import bz2
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, cast

from zlib_ng import gzip_ng, zlib_ng

from skysmooth.errors import InputError, require_file
from skysmooth.tables.on_disk import OnDisk, Unpacked, kept, open_bytes, path_or_bytes
from skysmooth.tables.streams import open_streams

_SAMPLE_BYTES = 2**20
_READ_ERRORS: tuple[Any, ...] = (
    OSError, EOFError, zlib.error, zlib_ng.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError,
    NotImplementedError, UnicodeDecodeError,  # from a zip archive's directory
)  # fmt: skip


def _open_zstd(file: BinaryIO) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(file, "zstd")


_CODECS: dict[str, tuple[bytes, Callable[[BinaryIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip_ng.open),
    "bzip2": (rb"BZh[1-9](1AY&|\x17rE8)", partial(open_streams, bz2.BZ2Decompressor)),
    "xz": (rb"\xfd7zXZ", partial(open_streams, lzma.LZMADecompressor)),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _open_zstd),
}


class _Window(io.RawIOBase):
    """The next `size` bytes of a file, counted as they are read."""

    def __init__(self, file: BinaryIO, size: int = 2**62) -> None:
        self.file, self.size, self.count = file, size, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.file.read(min(len(buffer), self.size - self.count))
        memoryview(buffer).cast("B")[: len(data)] = data
        self.count += len(data)
        return len(data)


@dataclass(frozen=True)
class Compression:
    name: str

    def open(self, file: BinaryIO) -> Any:
        return _CODECS[self.name][1](file)


@dataclass(frozen=True)
class ZipMember:
    name: str
    size: int

    def open(self, file: BinaryIO) -> Any:
        try:
            return zipfile.ZipFile(file).open(self.name)
        except RuntimeError as error:  # a password, or a method that Python lacks
            raise InputError(f"cannot unpack {self.name} from its zip archive ({error}). Unpack it first.") from error


class _Sparse(io.RawIOBase):
    """A file of which only some (offset, size) pieces are stored. The rest is zeros."""

    def __init__(self, file: BinaryIO, size: int, pieces: Sequence[tuple[int, int]]) -> None:
        self.file, self.pieces, self.position = file, deque([*(own for own in pieces if own[1]), (size, 0)]), 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while len(self.pieces) > 1 and self.position >= sum(self.pieces[0]):
            self.pieces.popleft()
        start, size = self.pieces[0]
        if self.position < start:
            data = bytes(min(len(buffer), start - self.position))
        else:
            data = self.file.read(min(len(buffer), max(start + size - self.position, 0)))
        memoryview(buffer).cast("B")[: len(data)] = data
        self.position += len(data)
        return len(data)


@dataclass(frozen=True)
class TarMember:
    offset: int
    size: int
    pieces: tuple[tuple[int, int], ...] | None = None  # of a sparse file

    def open(self, file: BinaryIO) -> Any:
        if file.seekable():
            file.seek(self.offset)
        else:
            _drain(_Window(file, self.offset))
        return (
            _Window(file, self.size)
            if self.pieces is None
            else io.BufferedReader(_Sparse(file, self.size, self.pieces))
        )


@dataclass(frozen=True, eq=False)
class StoredFile:
    """How to get at a file's bytes, any number of times. It holds nothing open.

    Attributes:
        label: What messages call it.
        path: The file on disk, as the user named it.
        source: That file's absolute path; or a copy, as of all that came through a pipe.
        steps: What stands between the source and the bytes, the outermost first.
        readme: The CDS ReadMe beside it in an archive.
    """

    label: str
    path: str
    source: Path | Unpacked
    steps: tuple[Compression | ZipMember | TarMember, ...] = ()
    readme: "StoredFile | None" = None

    @classmethod
    def at(cls, path: Path) -> "StoredFile":
        require_file(path)
        file = cls(str(path), str(path), path.absolute())
        return file if path.is_file() else replace(file, source=file.unpacked())  # a pipe can be read only once

    @property
    def is_plain(self) -> bool:
        """Whether a library can open it by its label."""
        return isinstance(self.source, Path) and not self.steps and self.label == self.path

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """The bytes from their start. Whatever goes wrong in reading them is an `InputError` that names the file."""
        try:
            with ExitStack() as stack:
                file: Any = stack.enter_context(open_bytes(self.source))
                for step in self.steps:
                    file = stack.enter_context(closing(step.open(file)))
                yield file
        except _READ_ERRORS as error:
            raise InputError(self._explain(error)) from error

    def read(self, size: int | None = None) -> bytes:
        with self.open() as file:
            return file.read() if size is None else file.read(size)

    def unpacked(self) -> Unpacked:
        with self.open() as file:
            return kept(file, self.label)

    def check(self) -> None:
        """Read a packed file to its end, where its checksum is."""
        if self.steps:
            with self.open() as file:
                _drain(file)

    def decompressed(self) -> "StoredFile | None":
        """What the file holds, if it is compressed."""
        start = self.read(8)
        name = next((name for name, (magic, _) in _CODECS.items() if re.match(magic, start)), None)
        return None if name is None else replace(self, steps=(*self.steps, Compression(name)))

    def member(self, name: str, step: ZipMember | TarMember) -> "StoredFile":
        return replace(self, label=f"{self.label}/{name}", steps=(*self.steps, step))

    def copied_from(self, file: BinaryIO) -> "StoredFile":
        """This file on temporary disk, given its bytes."""
        return replace(self, source=OnDisk(b"", file, self.label), steps=())

    def size(self) -> int:
        """How many bytes it holds. For a compressed file this is an estimate, from its head."""
        if not self.steps:
            return source.stat().st_size if isinstance(source := path_or_bytes(self.source), Path) else len(source)
        last, packed = self.steps[-1], replace(self, steps=self.steps[:-1])
        if not isinstance(last, Compression):
            return last.size
        with packed.open() as outer, closing(last.open(cast(BinaryIO, counted := _Window(outer)))) as file:
            size = len(file.read(_SAMPLE_BYTES))
            used = counted.count
            # Libraries read ahead. What they have taken is known to be used up only when they take more.
            while (more := len(file.read(2**15))) and counted.count == used:
                size += more
        return size * packed.size() // used if more else size

    def _explain(self, error: Exception) -> str:
        if isinstance(error, OSError) and error.errno:
            return f"cannot read {self.label}: {error.strerror}. Check the path and its permissions."
        if isinstance(error, EOFError) or re.search("Truncated|end of data|not a zip file", str(error)):
            return f"{self.label} is truncated: its packed data stop before their end. Fetch it again."
        return f"{self.label} is damaged ({error}). Replace it with a sound copy."


def _drain(file: Any) -> None:
    while file.read(_SAMPLE_BYTES):
        pass
