"""What a file says of its frame, for catalogues, masks, templates and models alike.

Each source of information becomes a `Statement`, and `settle` weighs them in the order given: what is said of one
column comes before what is said of the whole file. The manual's page on input has the table.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from astropy.coordinates import BaseCoordinateFrame, FK4NoETerms

from skysmooth.errors import InputError
from skysmooth.geometry.frames import EQUATORIAL, Frame, as_frame, frame_name, frames_agree, kind_of

FIRST_JULIAN_YEAR = 1984  # FITS: an earlier equinox with no system is FK4, and a later one FK5
SILENT = frozenset(["", "-", "--", "---", "?", "none", "null", "n/a", "na", "nan", "unknown", "undefined", "indef"])

# The words of FITS (RADESYS), HEALPix (COORDSYS) and the IVOA (COOSYS), without case or punctuation.
_SYSTEMS = {
    word: meaning
    for words, meaning in {
        "icrs icrf barycentric eqicrs": (EQUATORIAL, "icrs"),
        "fk5 eqfk5": (EQUATORIAL, "fk5"),
        "fk4 eqfk4": (EQUATORIAL, "fk4"),
        "fk4noe fk4noeterms": (EQUATORIAL, "fk4noeterms"),
        "c q eq equ cel celestial equatorial radec": (EQUATORIAL, None),
        "g gal galactic galacticii": ("galactic", None),
        "e ecl ecliptic eclfk5": ("ecliptic", None),
        "eclfk4": ("ecliptic", "fk4"),
        "supergalactic": ("supergalactic", None),
    }.items()
    for word in words.split()
}
_KEYWORDS = ("COORDSYS", "SKYCOORD", "FRAME", "RADESYS", "RADECSYS", "EQUINOX", "EPOCH")
_YEAR = r"(?<![\d.])([JB]?)((?:1[789]|20)\d\d(?:\.\d*)?)(?!\d)"


@dataclass(frozen=True, eq=False)
class Statement:
    """One thing that a file says of a frame. Any part may be missing."""

    source: str  # for messages, such as "RADESYS = 'FK4'"
    kind: str | None = None  # equatorial, galactic, ecliptic or supergalactic
    system: str | None = None  # icrs, fk5, fk4 or fk4noeterms
    equinox: str | None = None  # such as "B1950" or "1950"
    frame: Frame | None = None  # where astropy wrote the whole frame down
    is_unclear: bool = False


def from_words(words: object, source: str) -> list[Statement]:
    """From a field that exists to name a frame, such as "eq_FK5 J2000", "G" or an astropy frame."""
    if isinstance(words, BaseCoordinateFrame):
        return [Statement(f"{source} ({words.name})", kind_of(words), frame=words)]
    text = plain_text(words)
    if text.casefold() in SILENT:
        return []
    source = f"{source} '{text}'"
    if "|" in text:  # one of several, which leaves doubt only among those of one kind
        rivals = [one for part in text.split("|") for one in from_words(part, source)]
        kinds = [one.kind for one in rivals]
        return (
            [replace(one, source=source) for one in rivals]
            if len(set(kinds)) == len(kinds)
            else [Statement(source, is_unclear=True)]
        )
    year = re.search(_YEAR.replace(r"(?<![\d.])", ""), text.upper())
    word = re.sub(r"[^a-z0-9]", "", (text.upper().replace(year[0], "") if year else text).lower())
    if word and word not in _SYSTEMS:
        return [Statement(source, is_unclear=True)]
    kind, system = _SYSTEMS.get(word, (None, None))
    return [Statement(source, kind, system, year[0] if year else None)]


def frame_keywords(keywords: Mapping[str, object]) -> dict[str, object]:
    """Those that `from_keywords` reads."""
    return {name: value for key, value in keywords.items() if (name := str(key).upper()) in _KEYWORDS}


def from_keywords(keywords: Mapping[str, object], *, is_image: bool = False) -> list[Statement]:
    """From a header's cards, or any other format's keys and values."""
    cards = frame_keywords(keywords)
    said = [one for key in ("COORDSYS", "SKYCOORD") for one in from_words(cards.get(key), key)]
    # FRAME often numbers an exposure instead.
    said += [one for one in from_words(cards.get("FRAME"), "FRAME") if one.kind]
    for key in ("RADESYS", "RADECSYS"):
        # These give the system of whatever is equatorial or ecliptic, and do not say that anything is.
        said += [replace(one, kind=None) if one.kind == EQUATORIAL else one for one in from_words(cards.get(key), key)]
    for key in ("EQUINOX", "EPOCH"):
        if not re.fullmatch(r"[0.]*", plain_text(cards.get(key))):
            # EPOCH is the old name of EQUINOX, but modern tables use it for the date of their positions.
            found = from_words(cards[key], key)
            said += [one for one in found if key == "EQUINOX" or _is_equinox(one.equinox, is_image)]
    return said


def from_prose(text: str, source: str) -> list[Statement]:
    """From a column's name or description, where a year may be an equinox or only the date of the positions."""
    source, text = f"{source} '{text[:60]}'", text.upper().replace("_", " ")
    named = re.search(r"ICR[SF]|FK[45]", text)
    system = _SYSTEMS[named[0].lower()][1] if named else None
    epoch = re.search(rf"\bEP(?:OCH)?\b[ =:]*(?:OF )?{_YEAR}", text)
    if equinox := re.search(rf"\bEQ(?:UINOX)?\b(?: AND EPOCH)?[ =:]*(?:OF )?{_YEAR}", text):
        return [Statement(source, None, system, equinox[1] + equinox[2])]
    text = text.replace(epoch[0], "") if epoch else text
    # A year with no letter counts only where it cannot be a citation's: RA1950, "RA (1950)", "FK4 1950".
    pattern = rf"(?:(?=[JB]\d)|\b(?:RA|ALPHA|ASCENSION|LONGITUDE|FK[45])(?: ?\([A-Z ]*\))?[, (]*){_YEAR}"
    for letter, number in re.findall(pattern, text):
        if system in ("fk4", "fk5") or _is_equinox(letter + number, False):
            return [Statement(source, None, system, letter + number)]
    if system is None and epoch and float(epoch[2]) < FIRST_JULIAN_YEAR:  # old catalogues say epoch for equinox
        return [Statement(source, is_unclear=True)]
    return [Statement(source, None, system)] if system else []


def stated_kind(own: Sequence[Statement], general: Sequence[Statement]) -> str | None:
    """Equatorial, galactic, ecliptic or supergalactic, if anything says which."""
    # Equatorial is every tool's default label, so another kind was said on purpose.
    kinds = sorted((one.kind for one in own if one.kind), key=lambda kind: kind == EQUATORIAL)
    return next(iter(kinds + [one.kind for one in general if one.kind]), None)


def settle(
    own: Sequence[Statement], general: Sequence[Statement], given: Frame | None, *, subject: str, flag: str,
    advice: str = "",
) -> tuple[Frame | None, bool]:  # fmt: skip
    """The frame, or None if nothing gives one; and whether the system of an equatorial frame is only assumed.

    Args:
        own: what is said of the columns or the image itself, the most trusted first.
        general: what is said of the whole file. It counts only where it is of the same kind.
        given: the user's word. It fills in what the file leaves open, and may not contradict the file.
        subject: what is being placed, for messages.
        flag: the option that `given` came from.
        advice: what to do instead of contradicting the file.
    """
    kind = stated_kind(own, general)
    if kind and given is not None and kind != kind_of(given):
        witness = next(one for one in (*own, *general) if one.kind == kind)
        raise _contradiction(subject, kind, witness, given, flag, advice)
    likely = kind or (EQUATORIAL if given is None else kind_of(given))
    said = [one for one in (*own, *general) if one.kind in (None, likely)]
    if likely not in (EQUATORIAL, "ecliptic"):
        said = [one for one in said if one.kind]  # these have no system or equinox
    telling = [one for one in said if one.frame is not None or one.system or one.equinox]
    unclear = [one for one in said[: said.index(telling[0]) if telling else None] if one.is_unclear]
    if unclear and given is None:
        raise InputError(
            f"the frame of {subject} is unclear: skysmooth does not understand {unclear[0].source}. "
            f"Say which it is with {flag}, such as icrs, galactic or fk4:B1950."
        )
    if unclear or not telling:
        if given is not None or kind is None:
            return given, False
        return as_frame("icrs" if kind == EQUATORIAL else kind), kind == EQUATORIAL
    frame = _merged(likely, telling)
    if given is not None and not frames_agree(given, frame):
        raise _contradiction(subject, frame_name(frame), telling[0], given, flag, advice)
    return frame if given is None else given, False


def plain_text(value: object) -> str:
    """A keyword's value as text, without the quotes that some formats keep."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else "" if value is None else str(value)
    return text.strip().strip("'\"").strip()


def _is_equinox(year: str | None, is_image: bool) -> bool:
    """No catalogue is precessed to J2016.0 or J1991.25: those are the dates of Gaia's and Hipparcos's positions."""
    if year is None:
        return False
    number = float(year.lstrip("JB"))
    return is_image or year[0] == "B" or number < FIRST_JULIAN_YEAR or number == 2000


def _merged(kind: str, telling: Sequence[Statement]) -> Frame:
    """The first statement, with what it leaves open taken from the first later one that fits."""
    first = telling[0]
    if first.frame is not None:
        return first.frame
    system, equinox = first.system, first.equinox
    for one in telling[1:]:
        if system is None and one.system and _fits(one.system, equinox, first.source, one.source):
            system = one.system
        if equinox is None and one.equinox and _fits(system, one.equinox, first.source, one.source):
            equinox = one.equinox
    return _frame(kind, system, equinox)


def _fits(system: str | None, equinox: str | None, *sources: str) -> bool:
    """Whether a system and an equinox that were said apart belong together, as a header's two cards always do."""
    if system is None or equinox is None or all(source.startswith(("RADE", "EQUINOX")) for source in sources):
        return True
    number = float(equinox.lstrip("JB"))
    return number == 2000 if system == "icrs" else system.startswith("fk4") == (number < FIRST_JULIAN_YEAR)


@lru_cache(maxsize=64)
def _frame(kind: str, system: str | None, equinox: str | None) -> Frame:
    if equinox is None:
        equinox = "B1950" if system and system.startswith("fk4") else "J2000"
    number = equinox.lstrip("JB")
    if system is None:
        system = "fk4" if equinox[0] == "B" or (equinox[0] != "J" and float(number) < FIRST_JULIAN_YEAR) else "fk5"
    equinox = (equinox[0] if equinox != number else "B" if system.startswith("fk4") else "J") + number
    if kind == "ecliptic":
        return as_frame(f"ecliptic:{equinox}")
    if system == "fk4noeterms":
        return FK4NoETerms(equinox=equinox)
    return as_frame("icrs" if system == "icrs" else f"{system}:{equinox}")


def _contradiction(subject: str, stated: str, witness: Statement, given: Frame, flag: str, advice: str) -> InputError:
    return InputError(
        f"{flag} says {frame_name(given)}, but the frame of {subject} is {stated}, by {witness.source}. "
        f"Leave {flag} out: it is for what a file does not say.{advice}"
    )
