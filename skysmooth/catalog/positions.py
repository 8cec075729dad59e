"""Finds a table's position columns, their unit and their frame."""

import re
from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np

from skysmooth.arrays import Array
from skysmooth.catalog.numbers import as_text, sexagesimal, to_numbers, without_sentinels
from skysmooth.catalog.table import RawTable, equatorial_frame
from skysmooth.errors import InputError, warn
from skysmooth.geometry.frames import Frame, as_frame

EQUATORIAL = "equatorial"
_UCDS = {
    EQUATORIAL: (r"pos[._]eq[._]ra(_main)?", r"pos[._]eq[._]dec(_main)?"),
    "galactic": (r"pos\.galactic\.lon|pos_gal_lon", r"pos\.galactic\.lat|pos_gal_lat"),
    "ecliptic": (r"pos\.ecliptic\.lon", r"pos\.ecliptic\.lat"),
}
# Names with their punctuation and unit removed, the most trusted first.
_NAMES = {
    EQUATORIAL: "ra/dec ra/de ra/decl raicrs/deicrs raicrs/decicrs raj2000/dej2000 raj2000/decj2000 ra2000/dec2000 "
    "ra2000/de2000 radeg/dedeg radeg/decdeg alphaj2000/deltaj2000 alphawinj2000/deltawinj2000 alphasky/deltasky "
    "rightascension/declination alpha/delta rab1950/deb1950 rab1950/decb1950 ra1950/de1950 ra1950/dec1950 "
    "alphab1950/deltab1950 rah/ded rah/decd xworld/yworld xwinworld/ywinworld",
    "galactic": "glon/glat gallon/gallat gall/galb lii/bii l/b",
    "ecliptic": "elon/elat ecllon/ecllat",
}
_AFFIXED = {EQUATORIAL: ("ra", ("dec", "de", "decl")), "galactic": ("l", ("b",))}
_NOT_A_POSITION = re.compile(r"(^|[^a-z])(e|pm|d|err|error|sig|sigma|std|rms|unc|corr|offset|off|delta)([^a-z]|$)")
_DEGREES_PER = {"d:m:s": 1.0, "°": 1.0, "d": 1.0, "h:m:s": 15.0, "h": 15.0, "hr": 15.0, "hour": 15.0}


@dataclass(frozen=True)
class SkyColumns:
    lon: str
    lat: str
    kind: str | None


def find_sky_columns(table: RawTable, lon: str | None, lat: str | None, frame: Frame | None) -> SkyColumns:
    """By the user's word, then the file's, then by UCD, then by name."""
    candidates = _by_ucd(table) + _by_name(table)
    if lon or lat:
        given = [name and (table.find(name) or name) for name in (lon, lat)]
        for name in filter(None, given):
            table.info(name)
        for pair in candidates + _by_affix(table):
            if given[0] in (None, pair.lon) and given[1] in (None, pair.lat):
                return pair
        if not (given[0] and given[1]):
            raise InputError("give both --lon and --lat: the other one cannot be told from the name.")
        return SkyColumns(given[0], given[1], None)
    if table.position_columns:
        return SkyColumns(*table.position_columns, None)
    wanted = None if frame is None else _kind_of(frame)
    for found in (candidates, _by_affix(table), _by_name(table, {"": "lon/lat longitude/latitude"})):
        pairs = [pair for pair in found if wanted is None or pair.kind in (wanted, "")]
        if pairs and found is not candidates:
            return _only(table, pairs, frame)
        if pairs:
            return pairs[0]
    hint = "--x and --y for Euclidean positions" if table.find("x") or table.find("x_image") else "--x and --y"
    raise InputError(
        f"found no {wanted or 'sky'} position columns in {table.label}, which has: {table.listing()}. "
        f"Name them with --lon and --lat, or {hint}."
    )


def frame_of(table: RawTable, pair: SkyColumns) -> tuple[Frame, bool]:
    """The columns' frame, and whether it is only assumed."""
    info = table.info(pair.lon)
    if pair.kind in ("galactic", "ecliptic"):
        return as_frame(pair.kind), False
    for text in (pair.lon.upper(), None, info.description.upper()):
        if text is None:
            stated = info.frame
        else:
            year = re.search(r"(?<!EP=)(?<!EPOCH )[JB](19|20)\d\d(?!\d)|(?<=^RA)(19|20)\d\d", text)
            stated = equatorial_frame(text if re.search("ICRS|FK[45]", text) else "", year and year[0])
        if stated is not None:
            return as_frame(stated), False
    return as_frame(table.frame or "icrs"), table.frame is None


def read_angles(
    table: RawTable, pair: SkyColumns, frame: Frame, lon_unit: str | None, nulls: list[float], kept: Array
) -> tuple[Array, Array]:
    """Longitude and latitude in degrees. Only the `kept` rows need make sense."""
    given = None if lon_unit is None else _degrees_per(lon_unit)
    if lon_unit is not None and given is None:
        raise InputError(f"--lon-unit '{lon_unit}' is not an angle's unit. Use deg, hour or rad.")
    is_equatorial = _kind_of(frame) == EQUATORIAL
    lon, lon_stated = _angle(table, pair.lon, given, is_equatorial, nulls)
    lat, _ = _angle(table, pair.lat, None if given == 15 else given, False, nulls)
    for name, angles, limit in ((pair.lat, lat, 90 + 1e-5), (pair.lon, lon, 720)):
        if (beyond := np.flatnonzero(kept & (np.abs(angles) > limit))).size:
            raise InputError(
                f"'{name}' in {table.label} is {angles[beyond[0]]:g}° in row {beyond[0] + 1}, beyond "
                f"±{limit:.0f}°. Check "
                "--lon, --lat and --lon-unit; pass --null if it marks a missing value, or --x --y "
                "for Euclidean positions."
            )
    if is_equatorial and not lon_stated and _looks_like_hours(lon, lat):
        warn(
            f"'{pair.lon}' has no unit and looks like hours: the field is far too narrow. If so, pass --lon-unit hour."
        )
    return lon, np.clip(lat, -90, 90)


def _kind_of(frame: Frame) -> str:
    return (
        EQUATORIAL if frame.name in ("icrs", "fk5", "fk4") else "ecliptic" if "ecliptic" in frame.name else frame.name
    )


def _bare(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", re.sub(r"[\[(](?![jb]\d|icrs).*[\])]$", "", name.casefold()))


def _by_ucd(table: RawTable) -> list[SkyColumns]:
    pairs = []
    for kind, patterns in _UCDS.items():
        lons, lats = (
            [
                name
                for name, info in table.columns.items()
                if re.fullmatch(f"({pattern})(;meta.main)?", info.ucd.lower())
            ]
            for pattern in patterns
        )
        found = [SkyColumns(lon, lat, kind) for lon, lat in zip(lons, lats, strict=False)]
        # Decimal degrees keep more digits than their sexagesimal twins.
        pairs += sorted(
            found,
            key=lambda pair: (
                ":" in table.info(pair.lon).unit,
                "main" not in table.info(pair.lon).ucd.lower(),
            ),
        )
    return pairs


def _by_name(table: RawTable, names: dict[str, str] = _NAMES) -> list[SkyColumns]:
    spelled: dict[str, list[str]] = {}
    for name in table.columns:
        spelled.setdefault(_bare(name), []).append(name)
    pairs = []
    for kind, listing in names.items():
        for entry in listing.split():
            lons, lats = (spelled.get(name, []) for name in entry.split("/"))
            for lon in lons if lats else []:
                lat = next((name for name in lats if name[0].isupper() == lon[0].isupper()), lats[0])
                pairs.append(SkyColumns(lon, lat, kind))
    return pairs


def _by_affix(table: RawTable) -> list[SkyColumns]:
    """Pairs such as source_ra and source_dec, or raMean and decMean."""
    pairs = []
    for name in table.columns:
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).casefold()
        for kind, (lon, lats) in _AFFIXED.items():
            token = re.compile(rf"(?<![a-z]){lon}(?![a-z])" if kind == EQUATORIAL else rf"(?<=\.){lon}$")
            if token.search(words) and not _NOT_A_POSITION.search(words):
                twins = {_bare(token.sub(lat, words, count=1)) for lat in lats}
                pairs += [SkyColumns(name, other, kind) for other in table.columns if _bare(other) in twins]
    return pairs


def _only(table: RawTable, pairs: list[SkyColumns], frame: Frame | None) -> SkyColumns:
    if len(pairs) > 1 and "_healpix_29" in table.columns:
        pairs = [pair for pair in pairs if _is_indexed(table, pair)] or pairs
    if len(pairs) > 1:
        listing = "; ".join(f"{pair.lon}, {pair.lat}" for pair in pairs)
        raise InputError(f"{table.label} has several positions: {listing}. Choose with --lon and --lat.")
    if not pairs[0].kind and frame is None and table.info(pairs[0].lon).frame is None:
        raise InputError(
            f"{table.label} does not say which frame '{pairs[0].lon}' is in. Give --frame, such as galactic."
        )
    return replace(pairs[0], kind=pairs[0].kind or None)


def _is_indexed(table: RawTable, pair: SkyColumns) -> bool:
    """Whether a HATS file's spatial index was made from this pair."""
    import healpy as hp

    lon, lat = (np.nan_to_num(to_numbers(table.column(name)[:100], name, None)) for name in (pair.lon, pair.lat))
    return bool(
        np.mean(
            hp.ang2pix(2**29, lon, np.clip(lat, -90, 90), nest=True, lonlat=True) == table.column("_healpix_29")[:100]
        )
        > 0.5
    )


def _degrees_per(unit: str) -> float | None:
    text = unit.strip('"').lower()
    for spelling in (text, text.removesuffix("s")):
        if spelling in _DEGREES_PER:
            return _DEGREES_PER[spelling]
        try:
            return round(float(u.Unit(spelling).to(u.deg)), 14)
        except (ValueError, TypeError):
            continue
    return None


def _angle(
    table: RawTable, name: str, given: float | None, may_be_hours: bool, nulls: list[float]
) -> tuple[Array, bool]:
    """A column in degrees, and whether its unit was known."""

    def numbers(column: str) -> Array:
        values = to_numbers(table.column(column), f"'{column}' in {table.label}", table.decimal_mark)
        return without_sentinels(values, column, table.info(column), nulls)

    stem = name[:-1]
    minutes, seconds, sign = (table.find(stem + ending) for ending in "ms-")
    if name[-1].lower() in "hd" and minutes:
        whole = numbers(name)
        negative = np.signbit(whole) | (np.isin(as_text(table.column(sign)), ("-", "−")) if sign else False)
        size = np.abs(whole) + numbers(minutes) / 60 + (np.nan_to_num(numbers(seconds)) / 3600 if seconds else 0)
        return np.where(negative, -size, size) * (15 if name[-1].lower() == "h" else 1), True
    stated = given or _degrees_per(table.info(name).unit)
    if stated is None and (suffix := re.search(r"[_ ](deg|rad|hours?|hr|h)$", name.lower())):
        stated = _degrees_per(suffix[1])
    if parsed := sexagesimal(table.column(name)):
        angles, mark = parsed
        in_degrees = mark in "d°" or given == 1 or "d:m" in table.info(name).unit or bool((angles > 24).any())
        return angles * (15 if mark == "h" or (may_be_hours and not in_degrees) else 1), True
    return numbers(name) * (stated or 1.0), stated is not None


def _looks_like_hours(lon: Array, lat: Array) -> bool:
    known = np.isfinite(lon) & np.isfinite(lat)
    lon, lat = lon[known], lat[known]
    if len(lon) < 10 or lon.min() < 0 or lon.max() > 24:
        return False
    width = min(np.ptp(lon), np.ptp((lon + 12) % 24)) * np.cos(np.radians(np.median(lat)))
    return bool(5 * width < np.ptp(lat) < 50 * width)
