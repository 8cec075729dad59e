"""The names that surveys give their magnitudes, errors and quality flags."""

import re

import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.numbers import as_text
from skysmooth.catalog.reader import Columns
from skysmooth.catalog.table import RawTable
from skysmooth.errors import InputError

NEAR_INFRARED = ("J", "H", "K")
# Each band's spellings, in lower case and with no punctuation.
_SPELLINGS = {
    "J": "j|j1", "H": "h|h1", "K": "k|ks|k1|ks1", "W1": "w1", "W2": "w2", "W3": "w3",
    "I1": "i1|irac1|ch1|36", "I2": "i2|irac2|ch2|45", "I3": "i3|irac3|ch3|58", "I4": "i4|irac4|ch4|80",
}  # fmt: skip
# In order of preference: VizieR, IRSA, WISE, the WFCAM and VISTA archives, and the rest.
_FORMS = (
    "{}mag",
    "{}m",
    "{}mpro",
    "{}apermag3",
    "mag{}",
    "{}m2mass",
    "{}mag2mass",
    "{}mag3",
    "{}mag1",
    "{}ap3",
    "{}",
)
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
    (r"^(.+)mag$", r"\1err"), (r"^(.+)mag$", r"e\1"),
)  # fmt: skip
_GRADED = (
    {"J": 0, "H": 1, "K": 2},
    {"W1": 0, "W2": 1, "W3": 2, "W4": 3},
)  # the letters of ph_qual in 2MASS and WISE
WORST_ERROR_BITS = 256  # ppErrBits from here up are warnings or worse, not just information


def _bare(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", re.sub(r"[\[(]mag[\])]$", "", name.casefold()))


def band_of(column: str) -> str:
    """The band that a column holds, or the column's own name."""
    for band, spellings in _SPELLINGS.items():
        if any(re.fullmatch(form.format(f"(?:{spellings})"), _bare(column)) for form in _FORMS):
            return band
    return column


def magnitude_column(table: RawTable, band: str) -> str | None:
    """A column by its own name, or a band's by any of its usual ones."""
    if band in table.columns:
        return band
    spellings = _SPELLINGS.get(band_of(band)) if re.fullmatch("|".join(_SPELLINGS.values()), _bare(band)) else None
    for form in _FORMS if spellings else ():
        for name in table.columns:
            if re.fullmatch(form.format(f"(?:{spellings})"), _bare(name)):
                return name
    return table.find(band)


def default_bands(table: RawTable) -> list[str]:
    for family in (NEAR_INFRARED, tuple(_SPELLINGS)):
        found = [band for band in family if magnitude_column(table, band)]
        if len(found) > 1:
            return found
    raise InputError(
        f"found no J, H and K magnitudes in {table.label}, which has: {table.listing()}. Name them with --bands."
    )


def error_column(table: RawTable, column: str) -> str:
    bare, by_bare = _bare(column), {_bare(name): name for name in reversed(list(table.columns))}
    guesses = [form.format(bare) for form in _ERROR_FORMS]
    guesses += [re.sub(pattern, error, bare) for pattern, error in _IRSA_ERRORS if re.match(pattern, bare)]
    for guess in guesses:
        if guess in by_bare:
            return by_bare[guess]
    raise InputError(f"found no error column for '{column}' in {table.label}. Name the errors with --band-errors.")


def flagged(columns: Columns, band: str, column: str, grades: str) -> Array:
    """Where the survey's own flags say that this band is no good measurement."""
    table = columns.table
    bad = np.zeros(table.length, bool)
    for name in ("ph_qual", "Qflg", "qph", "rd_flg", "Rflg"):
        if not table.find(name) or table.column(name).dtype.kind in "iuf":
            continue
        cells = np.array(as_text(table.column(name)), dtype="U4")
        letters, lengths = cells.view("U1").reshape(-1, 4), np.char.str_len(cells)
        for places in _GRADED:
            if band in places:
                letter = letters[:, places[band]]
                rejected = letter == "0" if name in ("rd_flg", "Rflg") else ~np.isin(letter, list(grades))
                bad |= (lengths == len(places)) & rejected
    stem = re.match(r"(.+?)(apermag|mag)", column, re.IGNORECASE)
    if stem and (bits := columns.first_of(f"{stem[1]}ppErrBits", f"{stem[1]}perrbits", f"{stem[1]}perrb")):
        bad |= columns.numbers(bits, suspicious=False) >= WORST_ERROR_BITS
    return bad
