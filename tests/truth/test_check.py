import json
from dataclasses import dataclass, replace

import numpy as np
import pytest
from astropy.table import Table
from helpers import flat_grid, on_linux, peak_of
from truth import skies
from truth.kinds import CASES, every_kind

import skysmooth as ss
from skysmooth.maps.findings import Curve, Finding
from skysmooth.maps.kind import KINDS
from skysmooth.records import recordable


def noise(rng, count=6000):
    return ss.Catalog(rng.uniform(0, 30, (count, 2)), rng.normal(size=count), 1.0)


@recordable("a test's smaller errors")
@dataclass(frozen=True)
class Overconfident(ss.Stage):
    def apply(self, sky, operator):
        return sky.changed(t_sigma=sky.t_sigma / 4, layers={"TOTALERR": sky.total_error / 2})


def test_pure_noise_has_unit_pulls_at_every_level(rng):
    """Were the level taken from one half, the highest pixels' pulls would have an rms of 2."""
    maps = (ss.make_map(noise(rng), ss.Gaussian(1.0), flat_grid(30, 60), kernel=False) for _ in range(10))
    checks = [ss.check(sky, splits=2) for sky in maps]
    assert all(found.passed for found in checks)
    assert [level.pixels for level in checks[0].levels] == [360, 1440, 1080, 540, 144, 36]
    squares = [[level.rms_uncert**2 for level in found.levels] for found in checks]
    np.testing.assert_allclose(np.sqrt(np.mean(squares, axis=0)), 1, atol=0.1)


@pytest.mark.parametrize("method", ["nearest", "delaunay"])
def test_a_method_s_own_extremes_do_not_pick_out_large_pulls(method, rng):
    """By the whole map's level, the last rms would be 2 for the nearest neighbour."""
    found = ss.check(ss.make_map(noise(rng, 20_000), method, flat_grid(30, 100), kernel=False), splits=2)
    assert found.passed and [level.rms_uncert for level in found.levels] == pytest.approx([1] * 6, abs=0.12)


def test_errors_that_are_half_of_what_they_should_be_fail(rng):
    sky = ss.make_map(noise(rng), ss.Gaussian(1.0), flat_grid(30, 60), kernel=False)
    sound, wrong = (ss.check(each, levels=[], splits=1) for each in (sky, Overconfident()(sky)))
    assert wrong.levels[0].rms == pytest.approx(2 * sound.levels[0].rms)
    assert not wrong.passed and "FAULT  errors" in repr(wrong)


@pytest.mark.slow
def test_the_error_of_the_rms_is_its_scatter_among_catalogues(rng):
    maps = (ss.make_map(noise(rng, 1500), ss.Gaussian(2.5), flat_grid(30, 30), kernel=False) for _ in range(30))
    levels = [ss.check(sky, levels=[], splits=2).levels[0] for sky in maps]
    scatter = np.std([level.rms for level in levels], ddof=1)
    assert scatter / np.mean([level.error for level in levels]) == pytest.approx(1, abs=0.35)


def test_structure_below_the_kernel_shows_in_the_pulls_over_uncert_alone():
    sky = ss.make_map(skies.scalar().catalog, ss.Gaussian("3arcmin"), kernel=False)
    found = ss.check(sky, levels=[1, 2])
    assert found.passed and 1.5 < found.levels[0].rms_uncert < found.levels[2].rms_uncert / 2


@pytest.mark.slow
@every_kind
def test_every_kind_s_errors_hold_on_its_own_halves(name):
    case = CASES[name]
    sky = case.make(pixel="1.5arcmin")
    found = ss.check(sky, levels=[], splits=3)
    assert [level.value for level in found.levels] == list(sky.names)
    assert [level.rms for level in found.levels] == pytest.approx([1] * len(sky.names), abs=0.2)


@pytest.mark.slow
def test_a_stored_stack_is_checked_range_by_range_and_in_tiles_alike(run, monkeypatch):
    skies.scalar(count=3000).table.write("rows.fits")
    run("map rows.fits --value value --error error --fwhm 6arcmin --no-kernel --split error 0 0.1 1 -o stack.fits")
    found = json.loads(run("check stack.fits --splits 1 --levels 1 --json --plot check.png").out)
    alone = ss.check(ss.read_map("stack.fits")[1], splits=1, levels=[1])
    assert [own["range"] for own in found["maps"]] == ["0 ≤ error < 0.1", "0.1 ≤ error < 1"]
    assert found["maps"][1] == {"range": "0.1 ≤ error < 1", **alone.summary()} and found["figure"] == "check.png"
    monkeypatch.setattr("skysmooth.engine.memory.Resources.holds", lambda *_: False)
    with pytest.warns(ss.SkysmoothWarning, match="only the errors are checked"):
        tiled = ss.check(ss.read_map("stack.fits")[1], splits=1, levels=[1])
    assert [level.rms for level in tiled.levels] == pytest.approx([level.rms for level in alone.levels], rel=1e-4)


def test_a_kind_s_own_findings_are_printed_and_drawn(run, monkeypatch):
    def counted(sky, rows):
        yield Finding("count", False, f"{len(rows)} rows", {"rows": len(rows)}, Curve("$x", "y", np.arange(2), [3, 4]))

    monkeypatch.setitem(KINDS, "map", replace(KINDS["map"], checks=(counted,)))
    skies.scalar().table[:900].write("rows.fits")
    run("map rows.fits --value value --no-kernel -o map.fits")
    assert "FAULT  count: 900 rows" in run("check map.fits --splits 1").out
    quiet = run("check map.fits --splits 1 -q")
    assert not quiet.out and "warning: count: 900 rows" in quiet.err
    found = ss.check("map.fits", splits=1)
    assert not found.summary()["passed"] and found.summary()["findings"]["count"]["curve"]["y"] == [3, 4]
    assert [axes.get_title() for axes in found.plot("check.svg").axes] == ["errors: ok", "", "count: FAULT"]


@pytest.mark.slow
def test_a_psf_that_leaks_into_the_shapes_is_found_in_a_map_made_without_it(run):
    table = skies.lenses(count=4000).table
    table["p1"], table["p2"] = 0.1 * np.sin(60 * table["X_PLANE"]), 0.1 * np.cos(50 * table["Y_PLANE"])
    table["e1"], table["e2"] = table["e1"] + 0.5 * table["p1"], table["e2"] + 0.5 * table["p2"]
    table.write("rows.fits")
    run("shear rows.fits --fwhm 4arcmin --no-kernel -o map.fits")
    found = json.loads(run("check map.fits --splits 1 --levels -0.05 0.05 --psf-e1 p1 --psf-e2 p2 --json").out)
    assert len(found["levels"]) == 6 and not found["findings"]["PSF leakage"]["passed"]


def test_what_cannot_be_checked_is_named(rng):
    catalog = noise(rng, 300)
    sky = ss.make_map(catalog, ss.Gaussian(5.0), kernel=False)
    for options, cause in (
        ({"splits": 0}, "splits"),
        ({"psf_e1": "p1", "psf_e2": "p2"}, "galaxies' shapes"),
        ({"levels": [2, 1]}, "increasing"),
        ({"levels": [np.nan]}, "levels"),
    ):
        with pytest.raises(ss.InputError, match=cause):
            ss.check(sky, **options)
    with pytest.raises(ss.InputError, match="a model"):
        ss.check(ss.forward(sky, lambda points: points[:, 0]))
    with pytest.raises(ss.InputError, match="half of the sources"):
        ss.check(ss.make_map(catalog.subset(np.arange(4)), "delaunay", kernel=False))
    with pytest.warns(ss.SkysmoothWarning, match="not the catalogue"):
        ss.check(sky, noise(rng, 300), splits=1)


@pytest.mark.long
@on_linux
def test_a_density_map_and_its_check_keep_within_the_memory_allowed(rng, tmp_path):
    Table(rng.uniform(0, 10, (8_000_000, 2)), names=["ra", "dec"]).write(tmp_path / "rows.fits")
    for line in (
        "density rows.fits --fwhm 2arcmin --pixel 4arcmin --no-kernel -o map.fits",
        "check map.fits --splits 1",
    ):
        assert peak_of(f"{line} --memory 1GB", tmp_path) < 1e9
