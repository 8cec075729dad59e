import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from helpers import flat_grid, patch, sky_grid, whole_sky
from scipy.spatial import cKDTree

import skysmooth as ss
from skysmooth.geometry.footprint import SourceFootprint, Spacing
from skysmooth.geometry.rim_mesh import RimMesh
from skysmooth.geometry.space import SPHERE, euclidean
from skysmooth.interpolators.sources import Sources


def cone(rng):
    coords = patch(rng, 12_000, 0, 88, 2.2)
    return coords[coords.separation(SkyCoord(0, 88, unit="deg")).deg < 1], np.pi


def an_l(rng):
    lon, lat = rng.uniform(0, 2, (2, 12_000))
    kept = (lon < 1) | (lat < 1)
    return SkyCoord(lon[kept], lat[kept], unit="deg"), 3.0


def far_patches(rng):
    first, second = patch(rng, 4000, 10, 20, 0.1), patch(rng, 4000, 200, -50, 0.1)
    return SkyCoord(np.r_[first.ra.deg, second.ra.deg], np.r_[first.dec.deg, second.dec.deg], unit="deg"), 0.02


def everywhere(rng):
    return whole_sky(rng, 8000), 41252.96


def with_a_stray(rng):
    field = patch(rng, 8000, 40, 0, 1)
    return SkyCoord(np.r_[field.ra.deg, 0], np.r_[field.dec.deg, 0], unit="deg"), 1.0


@pytest.mark.parametrize("field", [cone, an_l, far_patches, everywhere, with_a_stray])
def test_the_density_is_right_whatever_the_footprint_s_shape(field, rng):
    coords, area = field(rng)
    sky = ss.make_map(ss.Catalog(coords, rng.normal(size=len(coords)), 1.0), ss.Nearest(), ss.Points(coords[:5]))
    assert sky.kernel.density == pytest.approx(len(coords) / area, rel=0.02)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_box_has_its_volume_however_much_empty_grid_surrounds_it(dim, rng):
    catalog = ss.Catalog(rng.uniform(4, 5, (8000, dim)), rng.normal(size=8000), 1.0)
    sky = ss.make_map(catalog, ss.Nearest(), flat_grid(10, 40, dim))
    assert sky.kernel.density == pytest.approx(8000, rel=0.02)
    beyond = np.abs(sky.grid.coords - 4.5).max(axis=1)
    assert np.isfinite(sky.data.ravel()[beyond < 0.5]).all()
    assert np.isnan(sky.data.ravel()[beyond > 0.7]).all()


def test_a_sparse_field_around_a_dense_cluster_is_no_hole(rng):
    points = np.vstack([rng.uniform(0, 100, (2000, 2)), rng.uniform(49.5, 50.5, (2000, 2))])
    sky = ss.make_map(ss.Catalog(points, rng.normal(size=4000), 1.0), ss.Nearest(), flat_grid(100, 200))
    assert np.isfinite(sky.data[4:-4, 4:-4]).all()
    assert sky.kernel.density == pytest.approx(0.4, rel=0.03)


@pytest.mark.parametrize("on_sky", [False, True])
def test_one_triangulation_of_the_rim_gives_the_same_footprint(on_sky, rng):
    points = np.vstack([rng.uniform(-5, 5, (1200, 2)), rng.uniform(-1, 1, (5000, 2))])
    points, trials = points[np.hypot(*(points - 3).T) > 1.8], rng.uniform(-6, 6, (20_000, 2))
    space = SPHERE if on_sky else euclidean(2)
    if on_sky:
        points, trials = (space.moved(np.array([0.6, 0, 0.8]), own / 500) for own in (points, trials))
    plain = SourceFootprint(Spacing(Sources.at(points, space).index, 1.0))
    inside, radius = plain.contains(trials), 0.6 / 500 if on_sky else 0.6
    found = plain.meshed.contains(trials)
    assert plain.meshed is not plain and (found == inside).all()
    held = plain.meshed.surely_holds(trials, radius)
    assert held.sum() > 10 * plain.surely_holds(trials, radius).sum()
    assert space.arc(cKDTree(trials[~found]).query(trials[held])[0].min()) > radius


def test_a_healpix_mask_in_another_frame_sets_the_footprint(rng, tmp_path):
    north = hp.pix2ang(16, np.arange(3072), lonlat=True)[1] > 20
    hp.write_map(tmp_path / "mask.fits", north.astype(float), coord="G", dtype=float)
    coords = whole_sky(rng, 20_000)
    coords = coords[north[hp.ang2pix(16, coords.galactic.l.deg, coords.galactic.b.deg, lonlat=True)]]
    catalog = ss.Catalog(coords, rng.normal(size=len(coords)), 1.0)
    sky = ss.make_map(catalog, ss.Gaussian("5deg"), ss.HealpixGrid(16, frame="galactic"), mask=tmp_path / "mask.fits")
    assert np.array_equal(np.isfinite(sky.data), north)
    assert sky.kernel.density == pytest.approx(len(coords) / (41252.96 * north.mean()), rel=1e-3)


def test_an_image_mask_sets_the_footprint(rng):
    grid, mask = sky_grid(30, 10, 0.05, (20, 20)), np.ones((20, 20))
    mask[5:15, 5:15] = 0
    sky = ss.make_map(ss.Catalog(patch(rng, 8000), rng.normal(size=8000), 1.0), ss.Delaunay(), grid, mask=(grid, mask))
    assert np.array_equal(np.isfinite(sky.data), mask > 0)
    assert sky.header["AREA"] == pytest.approx(0.75, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_few_positions_are_judged_as_they_are_among_many(seed, monkeypatch):
    """Many go the quick way round their cells first. A mesh searches for none that lies clear of its slivers' edges."""
    rng = np.random.default_rng(seed)
    points = np.vstack(
        [rng.random((300, 2)), rng.normal(0.6, 0.02, (300 * seed, 2)), rng.uniform([1, 0], [2, 1], (20, 2))]
    )
    points = points[np.hypot(*(points - 0.25).T) > 0.2]
    footprint = SourceFootprint(Spacing(Sources.at(points, euclidean(2)).index, 0.0))
    trials = rng.uniform([-0.1, -0.1], [2.1, 1.1], (150_000, 2))
    in_parts = np.concatenate([footprint.contains(part) for part in np.split(trials, 30)])
    assert np.array_equal(footprint.contains(trials), in_parts)
    meshed = footprint.meshed.contains(trials)
    monkeypatch.setattr(RimMesh, "_under_an_arc", lambda _, charted, __: np.ones(len(charted), bool))
    assert np.array_equal(footprint.meshed.contains(trials), meshed)
