"""A text file as blocks of whole rows, in UTF-8 with Unix line ends whatever it was saved in."""

import codecs
import io
import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import BinaryIO

import numpy as np

from skysmooth.errors import InputError
from skysmooth.tables.compression import StoredFile
from skysmooth.tables.text.quotes import may_be_quoted

BLOCK_BYTES = 2**21
LONGEST_LINE = 2**22
_LONGEST_CONTINUED_ROW = 2**15
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


@dataclass(frozen=True)
class Block:
    """Whole rows of a table.

    Attributes:
        label: What messages call the file.
        line: The number of its first line in the file.
        is_last: Whether the table ends with it.
        is_first: Whether it is of the file's first bytes.
    """

    text: bytes
    label: str
    line: int = 1
    is_last: bool = True
    is_first: bool = True

    @property
    def lacks_line_end(self) -> bool:
        return bool(self.text) and not self.text.endswith(b"\n")

    @cached_property
    def line_ends(self) -> int:
        return count_lines(self.text)

    def lines(self) -> Iterator[str]:
        return (line.decode().removesuffix("\n") for line in io.BytesIO(self.text))

    def without(self, lines: int) -> "Block":
        """The block after its first lines."""
        file = io.BytesIO(self.text)
        for _ in range(lines):
            file.readline()
        return replace(self, text=file.read(), line=self.line + lines)

    def truncated(self) -> InputError:
        number = self.line + count_lines(self.text.rstrip())
        return InputError(f"{self.label} ends in the middle of line {number}: it is truncated. Fetch it again.")


def count_lines(text: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == 10))  # unlike bytes.count, this frees the GIL


def read_blocks(file: StoredFile) -> Generator[Block, None, None]:
    """At least one block. The last is never very short, so that it holds all of a table's footer."""
    pending, line, margin = b"", 1, BLOCK_BYTES // 16
    with file.open() as stream:
        for chunk in _chunks(stream, file.label):
            unfinished = len(pending) - pending.rfind(b"\n") - 1
            if unfinished + (len(chunk) if (first_end := chunk.find(b"\n")) < 0 else first_end) > LONGEST_LINE:
                raise InputError(
                    f"line {line + count_lines(pending)} of {file.label} is longer than {LONGEST_LINE // 2**20} MB, "
                    "which is the limit for text. Check that it is a table, or save it as FITS or Parquet."
                )
            pending += chunk
            if len(pending) >= BLOCK_BYTES and (end := _row_end(pending, len(pending) - margin)):
                text, pending = pending[:end], pending[end:]
                yield (block := _block(text, file.label, line, is_last=False))
                line += block.line_ends
    last = _block(pending.rstrip(b"\x1a\0"), file.label, line, is_last=True)
    if line == 1 and not last.text.strip():
        raise InputError(f"{file.label} is empty. Download or save it again.")
    yield last


def read_text(file: StoredFile) -> str:
    """All of a small file."""
    return b"".join(block.text for block in read_blocks(file)).decode()


def _chunks(stream: BinaryIO, label: str) -> Iterator[bytes]:
    chunk, held = stream.read(BLOCK_BYTES), b""
    encoding = _wide_encoding(chunk)
    decoder = encoding and codecs.getincrementaldecoder(encoding)()
    is_first = True
    while chunk:
        try:
            text = held + (decoder.decode(chunk).encode() if decoder else chunk)
        except UnicodeError as error:
            raise _not_text(label) from error
        if is_first and re.search(rb"[\x00-\x08]", text[:10_000].rstrip(b"\0")):
            raise _not_text(label)
        held = b""
        if b"\r" in text:
            held = b"\r" * text.endswith(b"\r")  # its \n may come next
            text = text.rstrip(b"\r").replace(b"\r\n", b"\n")
            text = re.sub(rb"\r+\n?", b"\n", text) if b"\r" in text else text
        yield text
        chunk, is_first = stream.read(BLOCK_BYTES), False
    yield b"\n" * len(held)


def _wide_encoding(start: bytes) -> str | None:
    if marked := next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None):
        return marked
    start = start[:1000]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None


def _row_end(text: bytes, limit: int) -> int:
    """Where the last row before `limit` ends, or 0. A row goes on after a backslash, and inside quotes."""
    last = text.rfind(b"\n", 0, limit)
    while (end := text.rfind(b"\n", max(last - _LONGEST_CONTINUED_ROW, last // 2), limit)) >= 0:
        if text[end - 1 : end] != b"\\" and not may_be_quoted(text, end):  # a block may end early at no cost
            return end + 1
        limit = end
    return last + 1


def _block(text: bytes, label: str, line: int, *, is_last: bool) -> Block:
    """Numbers are ASCII in every code page, so a wrong guess at one can change only names and labels."""
    if (hole := text.find(b"\0")) >= 0:
        raise InputError(
            f"{label} is damaged: line {line + count_lines(text[:hole])} holds zero bytes. Get a sound copy."
        )
    if not text.isascii():
        text = text.replace(codecs.BOM_UTF8, b"")
        try:
            text.decode()
        except UnicodeDecodeError:
            text = text.decode(errors="surrogateescape").translate(_WINDOWS_1252).encode()
    return Block(text, label, line, is_last, is_first=line == 1)


def _not_text(label: str) -> InputError:
    return InputError(f"{label} is in no format that skysmooth reads, or is damaged. Save it as FITS, CSV or Parquet.")
