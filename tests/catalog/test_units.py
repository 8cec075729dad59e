"""A stated unit is converted or refused, and never passed over."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Column, Table
from helpers import DATA

import skysmooth as ss


def table_of(**columns):
    return Table({"ra": [10.0, 10.1, 10.2] * u.deg, "dec": [5.0, 5.2, 5.1] * u.deg, **columns})


@pytest.mark.parametrize(("unit", "step"), [("mmag", 1e-3), ("0.01 mag", 1e-2), ("cmag", 1e-2), ("Vega mag", 1)])
@pytest.mark.parametrize("columns", [["e_Jmag"], ["Jmag", "Kmag", "e_Hmag"]], ids=" ".join)
def test_magnitudes_in_any_fraction_of_one_are_the_same_stars(unit, step, columns):
    table = Table.read(DATA / "control_stars.fits")[:300]
    expected = ss.read_photometry(table)
    for name in columns:
        table[name] = table[name].astype(float) / step
        table[name].unit = unit
    found = ss.read_photometry(table)
    np.testing.assert_allclose(found.magnitudes, expected.magnitudes, rtol=1e-12)
    np.testing.assert_allclose(found.errors, expected.errors, rtol=1e-12)


def test_ab_magnitudes_are_magnitudes_and_a_flux_is_not():
    bands = {"Jmag": [12, 13, 14] * u.ABmag, "Hmag": [11, 12, 13] * u.ABmag}
    table = table_of(**bands, e_Jmag=[20, 30, 40] * u.mmag, e_Hmag=[0.1] * 3 * u.mag)
    assert ss.read_photometry(table, ["J", "H"]).errors[0].tolist() == [0.02, 0.1]
    assert ss.read_catalog(table, "Jmag", "e_Jmag").errors.tolist() == [0.02, 0.03, 0.04]
    table["Hmag"] = Column([11.0, 12.0, 13.0], unit="mJy")
    with pytest.raises(ss.InputError, match="'Hmag' .* is in mJy, not in magnitudes"):
        ss.read_photometry(table, ["J", "H"])


def test_errors_in_a_unit_that_does_not_convert_get_a_warning():
    with pytest.warns(ss.SkysmoothWarning, match="'e' .* are in %, which does not convert to the Jy of 'v'"):
        ss.read_catalog(table_of(v=[1, 2, 3] * u.Jy, e=[5, 5, 5] * u.percent), "v", "e")


@pytest.mark.parametrize("memory", [None, 1000], ids=["whole", "in tiles"])
def test_files_must_agree_on_the_unit_of_a_mapped_column(memory, tmp_path):
    for name, unit in (("a.fits", "km/s"), ("b.ecsv", "km s-1"), ("c.vot", "m/s")):
        table = table_of(v=[1, 2, 3] * u.Unit(unit))
        table["dec"] += ord(name[0]) / 1000
        table.write(tmp_path / name, format="votable" if name == "c.vot" else None)

    def mapped(pattern):
        rows = ss.stream(ss.read_catalog, tmp_path / pattern, value="v", error=1.0)
        return ss.make_map(rows, ss.Gaussian("1deg"), pixel="1deg", memory=memory, kernel=False)

    assert mapped("[ab].*").recipe.count == 6
    with pytest.raises(ss.InputError, match=r"'v' is in m.* in .*c.vot, but in km"):
        mapped("*")
