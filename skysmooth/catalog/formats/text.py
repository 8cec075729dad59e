"""Text files: decodes them, and hands each kind to its reader."""

import codecs
import io
import re
import warnings
from pathlib import Path

from astropy.io import ascii as astropy_ascii
from astropy.io import votable

from skysmooth.catalog.formats.delimited import read_delimited
from skysmooth.catalog.formats.in_memory import from_astropy
from skysmooth.catalog.table import RawTable, equatorial_frame
from skysmooth.errors import InputError, SkysmoothError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    "ecsv": r"\A\s*# %ECSV",
    "mrt": r"^Byte-by-byte Description of file",
    "ipac": r"^\|.*\|\s*\n\|\s*(d|i|c|l|f|r|double|int|integer|char|long|float|real|date)\s*\|",
    "sextractor": r"\A\s*#\s+1\s+\w+.*\n#\s+\d+\s+\w+",
}


def open_text(path: Path, content: bytes, which: int | str | None) -> RawTable:
    text = re.sub(r"\r+\n?", "\n", decode(content, path)).replace("\ufeff", "").rstrip("\x1a\0")
    if not text.strip():
        raise InputError(f"{path} is empty. Download or save it again.")
    start = text[:200_000]
    kind = next((name for name, pattern in _SIGNATURES.items() if re.search(pattern, start, re.MULTILINE)), None)
    if start.lstrip().startswith("<"):
        kind = "VOTable"
    if kind is None:
        return read_delimited(path, text, which)
    before, _, last = text.rpartition("\n")
    if kind in ("ipac", "sextractor") and 0 < len(last.strip()) < 0.9 * len(before.rpartition("\n")[2].strip()):
        raise InputError(f"{path} ends in the middle of a row: it is truncated. Fetch it again.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # archives bend their formats in ways that do not touch the data
            if kind == "VOTable":
                return _read_votable(path, text, which)
            table = astropy_ascii.read(text.strip("\n").split("\n"), format=kind, guess=False)
    except SkysmoothError:
        raise
    except Exception as error:  # the readers raise many kinds on damaged input
        reason = str(error).strip().partition("\n")[0]
        raise InputError(f"{path} is not a whole {kind} table ({reason}). Fetch it again.") from error
    return from_astropy(table, str(path), str(path))


def decode(content: bytes, path: Path) -> str:
    """Numbers are ASCII in every code page, so a wrong guess can change only names and labels."""
    encodings = [name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)][:1]
    start = content[:1000]
    if not encodings and start.count(0) > len(start) / 4:
        encodings = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if not re.search(r"[\x00-\x08]", text[:10_000].rstrip("\0")):
            return text
    raise InputError(f"{path} is in no format that skysmooth reads, or is damaged. Save it as FITS, CSV or Parquet.")


def _read_votable(path: Path, text: str, which: int | str | None) -> RawTable:
    undeclared = re.sub(r"\A\s*<\?xml[^>]*\?>", '<?xml version="1.0" encoding="utf-8"?>', text)
    if re.search(r"<(\w+:)?STREAM\b[^>]*\bhref\s*=", undeclared):
        raise InputError(f"{path} keeps its rows at another address, which is not followed. Save it with its data.")
    document = votable.parse(io.BytesIO(undeclared.encode()), verify="ignore")
    tables = list(document.iter_tables())
    chosen = [t for i, t in enumerate(tables, 1) if (len(t.array) if which is None else str(which) in (str(i), t.name))]
    if not chosen:
        raise InputError(f"{path} holds no table with rows{f' called {which}' if which else ''}. Check the query.")
    systems = {system.ID: equatorial_frame(system.system, system.equinox) for system in document.iter_coosys()}
    table = chosen[0].to_table(use_names_over_ids=True)
    frames = {name: systems.get(entry.ref) for name, entry in zip(table.colnames, chosen[0].fields, strict=True)}
    return from_astropy(table, str(path), str(path), frames)
