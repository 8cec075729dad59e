"""A file's bytes, read from front to back, whether it is plain, compressed or already in memory."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TypeAlias

from skysmooth.errors import InputError
from skysmooth.tables.on_disk import open_bytes

# None for a plain file; else its bytes, or a function that opens them, decompressed.
Content: TypeAlias = bytes | Callable[[], AbstractContextManager[IO[bytes]]] | None


@dataclass(frozen=True)
class Source:
    """Where the bytes are. It pickles, and serves a worker in any directory."""

    label: str
    path: Path
    content: Content

    @classmethod
    def of(cls, path: Path, content: Content) -> "Source":
        return cls(str(path), path.absolute(), content)

    @contextmanager
    def open(self) -> Iterator["Cursor"]:
        try:
            if callable(self.content):
                with self.content() as file:
                    yield Cursor(file, self.label, can_seek=False)
            else:
                with open_bytes(self.path if self.content is None else self.content) as file:
                    yield Cursor(file, self.label, can_seek=True)
        except OSError as error:
            raise InputError(f"cannot read {self.label} ({error.strerror or error}). Check the file.") from error


class Cursor:
    """Reads forwards only."""

    def __init__(self, file: IO[bytes], label: str, *, can_seek: bool) -> None:
        self.file, self.label, self.can_seek, self.position = file, label, can_seek, 0

    def some(self, size: int) -> bytes:
        """That many bytes, or fewer at the end of the file."""
        pieces = []
        while size > 0 and (piece := self.file.read(min(size, 2**26))):
            pieces.append(piece)
            size -= len(piece)
            self.position += len(piece)
        return b"".join(pieces)

    def exactly(self, size: int) -> bytes:
        data = self.some(size)
        if len(data) < size:
            raise cut_short(self.label)
        return data

    def go_to(self, position: int) -> None:
        if self.can_seek and position > self.position:
            self.position = self.file.seek(position - 1)  # reading the last byte proves that it is there
        while self.position < position:
            self.exactly(min(position - self.position, 2**22))


def cut_short(label: str) -> InputError:
    return InputError(f"{label} is truncated: it ends before its table does. Fetch it again.")
