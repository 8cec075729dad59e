"""Opening a FITS file whole, and its pixels' marks for missing."""

import gzip
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from skysmooth.arrays import Array
from skysmooth.errors import InputError, SkysmoothError, require_file
from skysmooth.files import PathLike

UNSEEN = -1.6375e30


@contextmanager
def open_fits(path: PathLike) -> Iterator[fits.HDUList]:
    """Open a file whole or not at all, quietly putting up with non-standard cards."""
    require_file(Path(path))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AstropyWarning)
            warnings.filterwarnings("error", ".*(truncated|Error validating header|Header size is not multiple)")
            with fits.open(Path(path), memmap=False, lazy_load_hdus=False) as file:
                yield file
    except SkysmoothError:
        raise
    except (OSError, EOFError, ValueError, TypeError, KeyError, zlib.error, AstropyWarning) as error:
        raise InputError(f"{path} {_fault(Path(path), error)}") from error


def blanked(values: Array, *nulls: object) -> Array:
    """With NaN for HEALPix's UNSEEN and for those numbers. A large mask keeps its narrow type if it can."""
    missing = np.abs(values - np.float32(UNSEEN)) < 1e-5 * -UNSEEN if values.dtype.kind == "f" else np.False_
    for null in nulls:
        if isinstance(null, int | float) and not isinstance(null, bool):
            with np.errstate(over="ignore"):
                missing = missing | (values == null)
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    return np.where(missing, np.float32(np.nan), values) if missing.any() else values


def _fault(path: Path, error: Exception) -> str:
    reason = str(error).strip().partition("\n")[0]
    if isinstance(error, PermissionError | IsADirectoryError):
        return f"cannot be read ({error.strerror}). Give a FITS file that can."
    if isinstance(error, EOFError) or "truncated" in reason or _ends_early(path):
        return "is truncated: it ends before its data do. Fetch it again."
    if "SIMPLE" in reason:
        return "is not a FITS file. Give one that is."
    return f"is damaged, or breaks the FITS standard ({reason}). Mend it, or replace it."


def _ends_early(path: Path) -> bool:
    """FITS comes in blocks of 2880 bytes."""
    with path.open("rb") as file:
        start = file.read(6)
    if not start.startswith(b"\x1f\x8b"):
        return start == b"SIMPLE" and path.stat().st_size % 2880 > 0
    try:
        with gzip.open(path) as packed:
            return packed.read(6) == b"SIMPLE" and packed.seek(0, 2) % 2880 > 0
    except (EOFError, OSError, zlib.error) as error:
        return isinstance(error, EOFError)
