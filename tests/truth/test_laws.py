"""Every kind of map, through changes that must not change its result."""

from functools import cache

import astropy.units as u
import numpy as np
import pytest
from helpers import falls_short, sky_grid
from truth import skies
from truth.kinds import CASES, SURVEY, every_kind, kinds_where

import skysmooth as ss
from skysmooth.maps.kind import KINDS

SIDE, PIXEL = 26, 1.25 / 60
GRID = sky_grid(*SURVEY.center, PIXEL, (SIDE, SIDE))


def table_of(name):
    return CASES[name].table


def made(name, table=None, grid=GRID, reading=None, **options):
    case = CASES[name]
    return case.make(case.read(table, **reading or {}), grid=grid, **options)


@cache
def plain(name):
    return made(name)


def layers(sky, pixels=np.s_[:, :]):
    return np.array([layer[..., *pixels] for layer in (sky.data, sky.uncert, sky.total_error)])


def assert_same(found, expected, tolerance=1e-6):
    """The value and both errors, to a share of the total error."""
    np.testing.assert_array_equal(np.isfinite(found), np.isfinite(expected), "other pixels are defined")
    assert np.isfinite(expected).mean() > 0.5
    for label, difference in zip(("VALUE", "UNCERT", "TOTALERR"), (found - expected) / expected[2], strict=True):
        assert np.nanmax(np.abs(difference)) <= tolerance, label


def assert_alike(found, expected, tolerance):
    """As `assert_same`, but in rms: for changes after which a map is sampled or its noise drawn anew."""
    assert np.mean(np.isfinite(found) != np.isfinite(expected)) < 0.02
    for label, difference in zip(("VALUE", "UNCERT", "TOTALERR"), (found - expected) / expected[2], strict=True):
        assert np.sqrt(np.nanmean(difference**2)) <= tolerance, label


def test_every_registered_kind_is_a_case():
    assert {plain(name).kind.name for name, case in CASES.items() if case.mark != "long"} == set(KINDS)


@every_kind
def test_finer_pixels_sample_the_same_map(name, request):
    if name == "wiener":
        falls_short(request, "it moves by 1.1 of its error in rms")
    finer = made(name, grid=sky_grid(*SURVEY.center, PIXEL / 3, (3 * SIDE, 3 * SIDE)))
    found, expected = layers(finer, np.s_[1::3, 1::3]), layers(plain(name))
    assert_same(found, expected, 1e-3) if CASES[name].is_local else assert_alike(found, expected, 0.3)


@every_kind
def test_a_cutout_is_the_whole_map_cropped(name):
    part = np.s_[10:20, 6:18]
    found, expected = layers(made(name, grid=ss.WCSGrid(GRID.wcs[part], (10, 12)))), layers(plain(name), part)
    if not CASES[name].is_local:  # shear fixes no constant, and the zero point's pixels take in the rim of GRID
        found[0] -= np.nanmean(found[0] - expected[0])
    assert_same(found, expected, 1e-3) if CASES[name].is_local else assert_alike(found, expected, 0.3)


@every_kind
def test_the_catalogue_s_frame_does_not_matter(name):
    table, coords = table_of(name).copy(), CASES[name].truth.coords
    galactic = coords.galactic
    table.remove_columns(["ra", "dec"])
    table["GLON"], table["GLAT"] = galactic.l, galactic.b
    if "e1" in table.colnames:
        north = galactic.position_angle(coords.directional_offset_by(0 * u.deg, 1 * u.arcsec).galactic).rad
        turned = (table["e1"] + 1j * table["e2"]) * np.exp(2j * north)
        table["e1"], table["e2"] = turned.real, turned.imag
    assert_alike(layers(made(name, table)), layers(plain(name)), 0.1)


@kinds_where(lambda case: case.is_local)
def test_healpix_in_another_frame_samples_the_same_map(name):
    """The shear turns with the axes, so its size is compared."""
    galactic = ss.HealpixGrid.covering(CASES[name].truth.coords, 2048, frame="galactic")
    found, expected = (layers(made(name, grid=own), np.s_[:,]) for own in (galactic, ss.Points(galactic.coords.icrs)))
    if found.ndim == 3:
        found, expected = np.linalg.norm(found, axis=1), np.linalg.norm(expected, axis=1)
    assert_same(found, expected, 1e-3)


@every_kind
def test_the_order_of_the_rows_does_not_matter(name):
    table = table_of(name)[np.random.default_rng(2).permutation(len(table_of(name)))]
    assert_alike(layers(made(name, table)), layers(plain(name)), 1e-3 if CASES[name].is_local else 0.1)


@kinds_where(lambda case: case.sky != "cloud")
def test_the_weights_unit_does_not_matter(name):
    table = table_of(name).copy()
    table["weight"] *= 1e6
    found, expected = (layers(made(name, each, reading={"weight": "weight"})) for each in (table, table_of(name)))
    assert_same(found / (1e6 if CASES[name].counts else 1), expected, 1e-4)


@every_kind
def test_a_part_that_is_deeper_shows_the_same_field(name):
    """The strip with the strongest signal keeps each third of its sources in turn, so that their noise cancels."""
    case, table, strip = CASES[name], table_of(name), np.s_[13:19, 3:-3]
    kept = ((np.abs(table["Y_PLANE"] - 0.06) > 0.13) | (np.arange(len(table)) % 3 == third) for third in range(3))
    full, thinned = (
        layers(plain(name), strip)[0],
        np.mean([layers(made(name, table[own]), strip)[0] for own in kept], 0),
    )
    both = np.isfinite(full + thinned)
    slope = thinned[both] @ full[both] / (full[both] @ full[both])
    assert slope * (3 if case.counts else 1) == pytest.approx(1, abs=0.12)


@kinds_where(lambda case: case.shifts)
def test_a_constant_added_to_the_field_is_added_to_the_map(name):
    table, constant = table_of(name).copy(), 0.05
    steps = dict(zip(("Jmag", "Hmag", "Kmag"), skies.LAW, strict=True)) | {"value": 1.0, "e1": 1.0, "e2": 1.0}
    for column in steps.keys() & set(table.colnames):
        table[column] += steps[column] * constant
    found = layers(made(name, table))
    found[0] -= constant
    assert_alike(found, layers(plain(name)), 0.1)


@every_kind
def test_tiles_make_the_same_map(name, monkeypatch):
    monkeypatch.setattr("skysmooth.engine.memory.Resources.holds", lambda *_: False)
    monkeypatch.setattr("skysmooth.engine.tiles.tiled.TiledRunner._most_targets", lambda *_: 256)
    tiled = made(name)
    monkeypatch.undo()
    assert tiled._kept.weighing is None
    assert_same(layers(tiled), layers(plain(name)), 1e-4)


@every_kind
def test_a_file_holds_the_map_and_makes_it_again(name, tmp_path):
    table_of(name).write(tmp_path / "rows.fits")
    fresh = made(name, tmp_path / "rows.fits")
    fresh.write(tmp_path / "map.fits")
    stored = ss.read_map(tmp_path / "map.fits")
    for sky in (fresh, stored, ss.remake(stored)):
        assert_same(layers(sky), layers(plain(name)), 1e-3)
        assert (sky.notes, set(sky.layers), set(sky.tables)) == (fresh.notes, set(fresh.layers), set(fresh.tables))
    circle = ss.Circle(SURVEY.center, "3arcmin")
    assert ss.region_mean(stored, circle) == pytest.approx(ss.region_mean(fresh, circle), rel=1e-4)


@every_kind
def test_one_range_of_a_split_is_what_where_selects(name):
    case = CASES[name]
    rows = case.read(extra="band")
    stack = ss.split_maps(case.function, rows, "band", [0.7, 3], **case.keywords(grid=GRID))
    assert_same(layers(stack[0]), layers(made(name, reading={"where": "band >= 0.7"})))
