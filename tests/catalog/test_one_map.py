"""One catalogue gives one map, however it is written."""

import bz2
import gzip
import lzma
import tempfile
from pathlib import Path

import astropy.units as u
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import FK4, FK5, ICRS, BarycentricMeanEcliptic, Galactic, Supergalactic
from astropy.table import MaskedColumn, Table
from helpers import patch, values_at
from hypothesis import given, settings
from hypothesis import strategies as st

import skysmooth as ss

RNG = np.random.default_rng(13)
STARS, TARGETS = patch(RNG, 60, 83.5, -5.5, 1), patch(RNG, 12, 83.5, -5.5, 0.6)
VALUES, HAS_NO_VALUE, HAS_NO_FLAG, IS_FLAGGED = RNG.normal(size=60).round(4), *(RNG.random((3, 60)) < 0.15)
FRAMES = {
    ("ra", "dec"): ICRS(),
    ("RAJ2000", "DEJ2000"): FK5(),
    ("RA_B1950", "DEC_B1950"): FK4(),
    ("GLON", "GLAT"): Galactic(),
    ("elon", "elat"): BarycentricMeanEcliptic(),
    ("SGL", "SGB"): Supergalactic(),
}
INTEGERS = ["i2", "i4", "i8", "u1", "u2", "u4", "u8"]
WORDS = ["null", "NULL", "---", "-", "nan", "NaN", "N/A"]
SENTINELS = [np.nan, -1.6375e30, -9.999995e8]
COMPRESSORS = [bytes, gzip.compress, bz2.compress, lzma.compress]


def by_astropy(name, **options):
    return lambda table, path: table.write(str(path), format=name, **options)


def data_frame(table):
    """astropy 7.0 would take the masked integers through floats."""
    frame = table[[name for name in table.colnames if name != "flags"]].to_pandas()
    frame["flags"] = pd.arrays.IntegerArray(np.array(table["flags"].data.data), np.array(table["flags"].mask))
    return frame


def arrow(table):
    return pa.table(
        {name: pa.array(np.asarray(column), mask=np.ma.getmaskarray(column)) for name, column in table.columns.items()}
    )


# Each format's writer, and what it can hold: text, a unit beside a column, a SkyCoord, unsigned 64-bit integers.
FORMATS = {
    "fits": (by_astropy("fits"), "unit skycoord u8"),
    "votable": (by_astropy("votable"), "unit"),
    "binary votable": (by_astropy("votable", tabledata_format="binary2"), "unit"),
    "ecsv": (by_astropy("ascii.ecsv"), "text unit skycoord u8"),
    "ipac": (by_astropy("ascii.ipac"), "text unit u8"),
    "csv": (by_astropy("ascii.csv"), "text u8"),
    "tsv": (by_astropy("ascii.tab"), "text u8"),
    "hdf5": (by_astropy("hdf5", path="stars", serialize_meta=True), "unit skycoord u8"),
    "astropy's parquet": (by_astropy("parquet"), "unit skycoord u8"),
    "parquet": (lambda table, path: pq.write_table(arrow(table), path, row_group_size=25), "u8"),
    "Table": (lambda table, _: table, "unit skycoord u8"),
    "DataFrame": (lambda table, _: data_frame(table), "u8"),
    "Arrow": (lambda table, _: arrow(table), "u8"),
}


def expected_map():
    """The weighted mean, by hand."""
    used = ~(HAS_NO_VALUE | HAS_NO_FLAG | IS_FLAGGED)
    sigmas = TARGETS[:, None].separation(STARS[used]).deg / (1 / np.sqrt(8 * np.log(2)))
    weights = np.exp(-(sigmas**2) / 2) * (sigmas < 3)
    return weights @ VALUES[used] / weights.sum(axis=1)


def positions(names, unit, can_hold):
    coords = STARS.transform_to(FRAMES[names])
    if unit == "skycoord":
        return {"where": coords}
    lon, lat = coords.spherical.lon, coords.spherical.lat
    if unit == "sexagesimal":
        lon_unit = u.hourangle if names[0][:2].lower() == "ra" else u.deg
        return {names[0]: lon.to_string(lon_unit, sep=":", precision=9), names[1]: lat.to_string(sep=":", precision=8)}
    units = (unit, "deg" if unit == "hourangle" else unit)
    if "unit" in can_hold:
        return {
            name: MaskedColumn(angle.to_value(one), unit="h" if one == "hourangle" else one)
            for name, angle, one in zip(names, (lon, lat), units, strict=True)
        }
    return {
        f"{name} ({one.removesuffix('angle')})": angle.to_value(one)
        for name, angle, one in zip(names, (lon, lat), units, strict=True)
    }


@pytest.mark.parametrize("kind", FORMATS)
@settings(max_examples=15)
@given(data=st.data())
@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
def test_every_format_frame_unit_null_and_integer_type_gives_one_map(kind, data):
    write, can_hold = FORMATS[kind]
    names = data.draw(st.sampled_from(list(FRAMES)))
    unit = data.draw(
        st.sampled_from(["deg", "rad", "hourangle", "sexagesimal"] + ["skycoord"] * ("skycoord" in can_hold))
    )
    null = data.draw(st.sampled_from(["masked", *SENTINELS] + WORDS * ("text" in can_hold)))
    integer = data.draw(st.sampled_from(INTEGERS if "u8" in can_hold else INTEGERS[:4]))
    compress = data.draw(st.sampled_from(COMPRESSORS))

    table = Table(positions(names, unit, can_hold))
    stand_in = -12345.5 if isinstance(null, str) else null
    table["value"] = MaskedColumn(np.where(HAS_NO_VALUE, stand_in, VALUES), mask=HAS_NO_VALUE & (null == "masked"))
    # The flag is the lowest bit of the type's largest numbers, which a float would lose.
    flags = np.full(60, np.iinfo(integer).max - 1, integer) + IS_FLAGGED.astype(integer)
    table["flags"] = MaskedColumn(flags, mask=HAS_NO_FLAG)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "catalog"
        source = write(table, path)
        if source is None:
            content = path.read_bytes()
            path.write_bytes(
                compress(content.replace(b"-12345.5", null.rjust(8).encode()) if null in WORDS else content)
            )
        catalog = ss.read_catalog(path if source is None else source, "value", 1.0, where="(flags & 1) == 0")
    assert len(catalog) + sum(catalog.dropped.values()) == 60
    # FK4's aberration terms stretch the sky by a part in a million.
    tolerance = 1e-6 if names[0] == "RA_B1950" else 1e-9
    np.testing.assert_allclose(values_at(catalog, ss.Gaussian("1deg"), TARGETS), expected_map(), atol=tolerance, rtol=0)
