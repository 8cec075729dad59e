"""MOCs and HealSparse maps, as runs of cells, so that a mask at arcsecond resolution stays small."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from skysmooth.arrays import Array
from skysmooth.errors import InputError
from skysmooth.geometry import stated
from skysmooth.geometry.frames import Frame, as_frame
from skysmooth.geometry.grids.patchwork import FINEST, CellRanges
from skysmooth.geometry.images.contract import Found, ImageRequest
from skysmooth.geometry.images.fits_file import open_unpacked
from skysmooth.parallel import slices

AT_ONCE = 2**23  # pixels of a HealSparse file, or one cell of its coverage if that has more


def read_moc(path: Path, form: str, keywords: Mapping[str, object], request: ImageRequest) -> Found:
    """`form` is fits, json or ascii."""
    mocpy = request.library("mocpy")
    if stated.plain_text(keywords.get("MOCDIM")).upper() not in ("", "SPACE"):
        raise InputError(f"{request.label} is a MOC of {keywords['MOCDIM']}. Give one of space alone.")
    try:
        with _plain(path) as plain:
            moc = mocpy.MOC.load(str(plain), form)
    except (OSError, ValueError) as error:
        raise InputError(f"mocpy cannot read the MOC in {request.label} ({error}). Write it again.") from error
    return from_moc(moc, request, keywords)


@contextmanager
def _plain(path: Path) -> Iterator[Path]:
    """A copy that mocpy can open: not compressed, and under a name in ASCII."""
    with tempfile.TemporaryDirectory(prefix="skysmooth-") as folder:
        with open_unpacked(path) as file, (copy := Path(folder) / "moc").open("wb") as output:
            shutil.copyfileobj(file, output)
        yield copy


def from_moc(moc: Any, request: ImageRequest, keywords: Mapping[str, object] | None = None) -> Found:
    request.refuse_column()
    frame = request.settle(stated.from_keywords(keywords or {}) or stated.from_words("ICRS", "the MOC standard's"), [])
    ranges = np.asarray(moc.to_depth29_ranges, np.int64).reshape(-1, 2)
    _require_cells(len(ranges), request)
    return Found(CellRanges(ranges[:, 0], ranges[:, 1], frame, 2**moc.max_order), np.ones(len(ranges), bool))


def read_healsparse(path: Path, request: ImageRequest) -> Found:
    parts = _parts_of(path, request)
    return from_healsparse(next(parts), request, parts)


def _parts_of(path: Path, request: ImageRequest) -> Iterator[Any]:
    """The file as maps of a few coverage cells each, in their order."""
    healsparse = request.library("healsparse")
    try:
        coverage = healsparse.HealSparseCoverage.read(str(path))
        cells = np.flatnonzero(coverage.coverage_mask)
        parts = slices(len(cells), max(AT_ONCE // coverage.nfine_per_cov, 1))
        # A small file is read whole, since healsparse refuses a choice of cells from one that has none.
        for pixels in [cells[part].tolist() for part in parts] if len(parts) > 1 else [None]:
            sparse, header = healsparse.HealSparseMap.read(str(path), pixels=pixels, header=True)
            sparse.metadata = sparse.metadata or dict(header)  # of Parquet, only the header has the frame and the unit
            yield sparse
    except (OSError, ValueError, RuntimeError, KeyError) as error:
        # Through astropy, healsparse cannot read integers that FITS stores with an offset, such as uint16.
        fix = "Run `pip install fitsio`, with which it can" if "BZERO" in str(error) else "Write it again"
        raise InputError(f"healsparse cannot read {request.label} ({error}). {fix}.") from error


def from_healsparse(sparse: Any, request: ImageRequest, rest: Iterable[Any] = ()) -> Found:
    """`rest` holds the later parts of a map that is read in several."""
    field = _field(sparse, request)
    if sparse.is_wide_mask_map:
        request.assumptions.append(f"The {request.role} is a map of bits, and is taken as 1 where any is set.")
    runs = [run for part in chain([sparse], rest) for run in _runs(part, field)]
    _require_cells(len(runs), request)
    starts, stops, values = (np.concatenate(column) for column in zip(*runs, strict=True))
    children = (FINEST // sparse.nside_sparse) ** 2
    grid = CellRanges(starts * children, stops * children, _sparse_frame(sparse, request), sparse.nside_sparse)
    return Found(grid, values, str((sparse.metadata or {}).get("BUNIT", "")))


def _runs(sparse: Any, field: str | None) -> Iterator[tuple[Array, Array, Array]]:
    """For each coverage cell, the starts, stops and values of its runs of equal pixels."""
    for cell in np.flatnonzero(sparse.coverage_mask):
        pixels = np.sort(sparse.valid_pixels_single_covpix(cell))
        if len(pixels):
            values = np.ones(len(pixels), bool) if sparse.is_wide_mask_map else sparse.get_values_pix(pixels)
            values = np.asarray(values if field is None else values[field])
            firsts = np.flatnonzero(np.r_[True, (np.diff(pixels) > 1) | (values[1:] != values[:-1])])
            yield pixels[firsts], pixels[np.r_[firsts[1:], len(pixels)] - 1] + 1, values[firsts]


def _field(sparse: Any, request: ImageRequest) -> str | None:
    if not sparse.is_rec_array:
        request.refuse_column()
        return None
    names = sparse.dtype.names
    return str(sparse.primary if request.column is None else names[request.pick(names, "field")[0]])


def _sparse_frame(sparse: Any, request: ImageRequest) -> Frame:
    frame = request.settle(stated.from_keywords(sparse.metadata or {}), [])
    if frame is None:
        request.assumptions.append(
            f"The {request.role} states no frame, so it is taken as ICRS, as is usual for HealSparse; "
            f"{request.frame_flag} gives another."
        )
    return as_frame("icrs") if frame is None else frame


def _require_cells(count: int, request: ImageRequest) -> None:
    if not count:
        raise InputError(f"{request.label} covers no sky at all. Give a {request.role} that does.")
