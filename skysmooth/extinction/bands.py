"""The names that surveys give their magnitudes, errors and quality flags."""

import re
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.reader import Columns, unit_of
from skysmooth.errors import InputError, warn
from skysmooth.extinction.passbands import passband, usual_name
from skysmooth.tables.numbers import as_strings
from skysmooth.tables.surveys import SURVEYS, Flag
from skysmooth.tables.table import RawTable

NEAR_INFRARED = ("J", "H", "K")
_FULL_WIDTH = ord("Ａ") - ord("A")  # from a letter to its form in East Asian text
# Each band's spellings, in lower case and with no punctuation.
_SPELLINGS = {
    "J": "j|j1", "H": "h|h1", "K": "k|ks|k1|ks1", "W1": "w1", "W2": "w2", "W3": "w3",
    "I1": "i1|irac1|ch1|36", "I2": "i2|irac2|ch2|45", "I3": "i3|irac3|ch3|58", "I4": "i4|irac4|ch4|80",
}  # fmt: skip
# In order of preference: the surveys' own names, and then the rest.
_FORMS = (
    *dict.fromkeys(form for survey in SURVEYS for form in survey.magnitudes),
    "mag{}", "{}m2mass", "{}mag2mass", "{}mag1", "{}",
)  # fmt: skip
_ERROR_FORMS = (
    "e{}",
    "{}err",
    "{}error",
    "err{}",
    "error{}",
    "{}e",
    "d{}",
    "sig{}",
    "sigma{}",
    "{}sig",
    "{}unc",
)
_IRSA_ERRORS = (
    (r"^([jhk]s?)m$", r"\1msigcom"), (r"^([jhk]s?)m$", r"\1cmsig"), (r"^([jhk])m2mass$", r"\1msig2mass"),
    (r"^(w\d)mpro$", r"\1sigmpro"), (r"^(w\d)mag$", r"\1sigm"), (r"^mag(.+)$", r"d\1m"), (r"^mag(.+)$", r"magerr\1"),
    (r"^(.+)mag$", r"\1err"), (r"^(.+)mag$", r"e\1"), (r"^(psf|model)mag(.)$", r"\1magerr\2"),
    (r"^(.+?)(vega|ab)(mag)?$", r"\1err"), (r"^(phot.+mean)mag$", r"\1fluxovererror"),
)  # fmt: skip
_BAND_AND_KIND = re.compile(r"(.+?)(apermag|petromag|psfmag|pmag|mag|ap\d)")


@lru_cache(maxsize=4096)
def _bare(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", re.sub(r"[\[(]mag[\])]$", "", name.casefold()))


def band_of(column: str) -> str:
    """The band that a column holds, or the column's own name."""
    for band, spellings in _SPELLINGS.items():
        if any(re.fullmatch(form.format(f"(?:{spellings})"), _bare(column)) for form in _FORMS):
            return band
    return column


def band_and_column(table: RawTable, word: str) -> tuple[str, str]:
    """What one word of --bands means: a column, a band, or both, as in J=mj."""
    label, equals, name = word.partition("=")
    if equals and table.find(word) is None:
        if not (label and name):
            raise InputError(f"'{word}' lacks a band or a column. Write it like J=mj.")
        return usual_name(band_of(label)), table.find(name) or name
    column = magnitude_column(table, word) or word
    return band_of(column) if table.find(word) or band_of(column) != column else usual_name(word), column


def magnitude_column(table: RawTable, band: str) -> str | None:
    """A column by its own name, or a band's by any of its usual ones."""
    if band in table.columns:
        return band
    spellings = _SPELLINGS.get(band_of(band)) if re.fullmatch("|".join(_SPELLINGS.values()), _bare(band)) else None
    for form in _FORMS if spellings else ():
        for name in table.columns:
            if re.fullmatch(form.format(f"(?:{spellings})"), _bare(name)):
                return name
    if (found := table.find(band)) or not (wanted := passband(band)):
        return found
    return next((name for name in table.columns if passband(name) == wanted), None)


def default_bands(table: RawTable) -> list[str]:
    """J, H and K if the table has two of them; else all the bands that it has."""
    for family in (NEAR_INFRARED, tuple(_SPELLINGS)):
        found = [band for band in family if magnitude_column(table, band)]
        if len(found) > 1:
            return found
    raise InputError(
        f"found no J, H and K magnitudes in {table.label}, which has: {table.listing()}. Name them with --bands."
    )


def error_column(table: RawTable, column: str) -> str:
    """The column of a magnitude's errors, by its usual names."""
    bare, by_bare = _bare(column), {_bare(name): name for name in reversed(list(table.columns))}
    guesses = [form.format(bare) for form in _ERROR_FORMS]
    guesses += [re.sub(pattern, error, bare) for pattern, error in _IRSA_ERRORS if re.match(pattern, bare)]
    for guess in guesses:
        if guess in by_bare:
            return by_bare[guess]
    raise InputError(
        f"found no error column for '{column}' in {table.label}. Name the errors with --band-errors, "
        "or give them as a number, such as --band-errors 0.05."
    )


def stated_system(table: RawTable, column: str) -> str:
    """ "AB" or "Vega", if the column's unit, name or description names one of them alone."""
    for text in (unit_of(table, column), column, table.info(column).description if table.find(column) else ""):
        is_ab, is_vega = re.search(r"(?<![A-Za-z])AB(mag)?(?![A-Za-z])|_ab(mag)?$", text), re.search("(?i)vega", text)
        if bool(is_ab) != bool(is_vega):
            return "AB" if is_ab else "Vega"
    return ""


def is_signal_to_noise(column: str) -> bool:
    """Gaia gives these in place of its magnitudes' errors."""
    return _bare(column).endswith(("fluxovererror", "snr"))


def secondary_detections(columns: Columns) -> Array:
    """Where UKIDSS or VISTA saw a star in two frames, the rows that are not its best."""
    best, own = columns.first_of("priOrSec"), columns.first_of("frameSetID")
    if best is None:
        return np.zeros(columns.table.length, bool)
    best_frames = columns.numbers(best, suspicious=False)
    if own is not None:
        return (best_frames > 0) & (best_frames != columns.numbers(own, suspicious=False))
    if (best_frames[columns.sieve.kept] > 0).any():
        warn(
            f"{columns.table.label} has {best} but no frameSetID, so stars that were detected twice may count twice. "
            "Add that column, or query with (priOrSec <= 0 OR priOrSec = frameSetID)."
        )
    return np.zeros(columns.table.length, bool)


def flagged(columns: Columns, band: str, column: str, grades: str) -> tuple[Array, bool]:
    """Where the survey's own flags say that this band is no good measurement, and whether they grade it."""
    bad, is_graded = np.zeros(columns.table.length, bool), False
    for name, least in _error_bits(columns.table, column):
        bad |= columns.numbers(name, suspicious=False) >= least
    if _is_flagged_by_bits(band, column):  # any letters are then another survey's, from a join
        return bad, False
    for name, flag in _flags(columns.table, band):
        stored, width = columns.table.column(name), len(flag.bands)
        if stored.dtype.kind in "fb" or (stored.dtype.kind in "iu" and not flag.undetected):
            continue
        letters, is_blank = _letters(stored, width, flag.bands.index(band))
        fits = letters >= 0  # 2MASS and WISE give their grades one name
        is_listed = np.isin(letters, [ord(letter) for letter in flag.undetected or grades])
        bad |= fits & (is_listed if flag.undetected else ~is_listed)
        is_graded |= not flag.undetected and bool(fits.any() or is_blank)
    return bad, is_graded


def _letters(cells: np.ma.MaskedArray, width: int, place: int) -> tuple[Array, bool]:
    """The code of each cell's capital at a place, or -1 if the cell has another width; and whether all are blank."""
    if cells.dtype.kind in "iu":  # which have lost their leading zeros
        numbers, is_blank = cells.data.astype(np.int64), np.ma.getmaskarray(cells)
        digits = ord("0") + numbers // 10 ** (width - 1 - place) % 10
        return np.where(~is_blank & (numbers >= 0) & (numbers < 10**width), digits, -1), bool(is_blank.all())
    words = as_strings(cells)
    lengths, codes = np.strings.str_len(words), words.astype(f"U{width}", copy=False).view(np.int32)
    letters = np.where((codes := codes[place::width]) > _FULL_WIDTH, codes - _FULL_WIDTH, codes)
    capitals = np.where((letters >= ord("a")) & (letters <= ord("z")), letters - ord("a") + ord("A"), letters)
    return np.where(lengths == width, capitals, -1), not lengths.any()


def _is_flagged_by_bits(band: str, column: str) -> bool:
    forms = (form for survey in SURVEYS if survey.error_bits for form in survey.magnitudes)
    return band in _SPELLINGS and any(re.match(form.format(f"(?:{_SPELLINGS[band]})"), _bare(column)) for form in forms)


def _flags(table: RawTable, band: str) -> Iterator[tuple[str, Flag]]:
    """The columns that flag a band, also under the names that a join gives them, such as ph_qual_2mass."""
    for flag in (flag for survey in SURVEYS for flag in survey.flags if band in flag.bands):
        pattern = re.compile(rf"(?<![a-z])({'|'.join(flag.names)})(?![a-z])", re.I)
        yield from ((name, flag) for name in table.columns if pattern.search(name))


def _error_bits(table: RawTable, column: str) -> Iterator[tuple[str, int]]:
    if named := _BAND_AND_KIND.match(_bare(column)):
        for ending, least in (entry for survey in SURVEYS for entry in survey.error_bits.items()):
            yield from ((name, least) for name in table.columns if _bare(name).startswith(named[1] + ending))
