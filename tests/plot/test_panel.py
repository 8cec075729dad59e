"""One layer alone, for a paper."""

import numpy as np
import pytest
from astropy.io import fits
from helpers import sky_grid
from matplotlib.contour import ContourSet
from matplotlib.lines import Line2D
from measured_objects import at, sampled
from pytest import approx

import skysmooth as ss

PLACE, SIGMA = at(4, -3), np.hypot(3, 3 / 2.355)


@pytest.fixture(scope="module")
def stars():
    return sampled(lambda x, y: np.exp(-((x - 4) ** 2 + (y + 3) ** 2) / 18), 0, 4000, noise=0.01, size=(30, 30))


@pytest.fixture(scope="module")
def sky(stars):
    return ss.make_map(stars, ss.Gaussian("3arcmin"), pixel="1arcmin")


def radii_of_contour(axes, wcs):
    (contours,) = (own for own in axes.collections if isinstance(own, ContourSet))
    return wcs.pixel_to_world(*contours.get_paths()[0].vertices.T).separation(PLACE).arcmin


def test_limits_a_stretch_a_contour_and_a_scale_bar_are_drawn_as_asked(sky, tmp_path):
    half = 9 / SIGMA**2 / 2
    options = {"limits": (0.01, 2), "stretch": "log", "contours": [half], "distance": "414pc", "scale_bar": "1pc"}
    axes = sky.plot(tmp_path / "map.svg", **options).axes[0]
    assert axes.images[0].norm(np.array([0.01, np.sqrt(0.02), 2])).tolist() == approx([0, 0.5, 1])
    assert radii_of_contour(axes, sky.grid.wcs) == approx(SIGMA * 2.355 / 2, rel=0.08)
    (bar,) = (own for own in axes.get_children() if isinstance(own, Line2D))
    assert np.ptp(bar.get_xdata()) * np.ptp(axes.get_xlim()) == approx(60 * np.degrees(1 / 414))


@pytest.mark.parametrize("grid", [{"pixel": "1arcmin"}, pytest.param({"nside": 4096}, marks=pytest.mark.slow)])
def test_contours_lie_in_their_place_on_a_turned_image_in_another_frame(grid, stars, rng, tmp_path):
    image = sky_grid(PLACE.icrs.ra.deg, PLACE.icrs.dec.deg, 0.002, (200, 260), turn=30.0)
    fits.writeto(tmp_path / "optical.fits", rng.normal(size=image.shape), image.wcs.to_header())
    sky = ss.make_map(stars, ss.Gaussian("3arcmin"), kernel=False, **grid)
    axes = sky.plot(tmp_path / "over.png", over=tmp_path / "optical.fits", contours=[9 / SIGMA**2 / 2]).axes[0]
    assert radii_of_contour(axes, image.wcs) == approx(SIGMA * 2.355 / 2, rel=0.08)


def test_the_command_draws_a_layer(sky, run):
    sky.write("map.fits")
    assert "snr.pdf" in run("plot map.fits --layer snr --limits -3 50 --contours 3 5 -o snr.pdf").out
    assert "TOTALERR" in run("plot map.fits --layer TOTALER", status=2).err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"limits": (2, 1)}, "low one first"),
        ({"limits": (0, 1), "stretch": "log"}, "above 0"),
        ({"stretch": "cube"}, "asinh"),
        ({"cmap": "magmaa"}, "magma"),
        ({"scale_bar": "1pc"}, "--distance"),
        ({"scale_bar": "5deg"}, "wider than the figure"),
        ({"colour": "red"}, "option"),
        ({"over": (sky_grid(10, 10, 0.01, (9, 9)), np.ones((9, 9)))}, "does not overlap"),
    ],
)
def test_an_option_that_cannot_be_drawn_is_refused(sky, options, words, tmp_path):
    with pytest.raises(ss.InputError, match=words):
        sky.plot(tmp_path / "map.png", **options)


def test_a_large_image_is_drawn_from_its_averages_on_its_own_axes(monkeypatch):
    lattice = np.stack(np.meshgrid(np.arange(0, 101, 0.5), np.arange(0, 61, 0.5)), axis=-1).reshape(-1, 2)
    kept = lattice[np.hypot(*(lattice - 30).T) > 12]
    sky = ss.make_map(ss.Catalog(kept, kept @ [1, 3], 1.0), ss.Gaussian(2.0), pixel=0.5)
    whole = sky.plot(layer="VALUE").axes[0].images[0]
    monkeypatch.setattr("skysmooth.plot.view.MOST_DRAWN", 2000)
    small = sky.plot(layer="VALUE", contours=[100]).axes[0].images[0]
    shown, (left, right, bottom, top) = small.get_array().filled(np.nan), small.get_extent()
    assert shown.size < 2200
    assert small.get_extent() == whole.get_extent()
    x, y = (
        low + (np.arange(count) + 0.5) * (high - low) / count
        for low, high, count in ((left, right, shown.shape[1]), (bottom, top, shown.shape[0]))
    )
    from_hole = np.hypot(x - 30, y[:, None] - 30)
    assert np.isnan(shown[from_hole < 8]).all()
    # A block's edges are rounded to whole pixels, which moves its middle by up to half of one along each axis.
    errors = np.where(from_hole > 16, shown - x - 3 * y[:, None], 0)[3:-3, 3:-3]
    assert np.abs(errors).max() <= 0.25 * (1 + 3)
    assert abs(errors.mean()) < 0.1
