import numpy as np
import pytest
from helpers import DATA, patch, whole_sky
from matplotlib.patches import Ellipse

import skysmooth as ss


def noise(coords, rng):
    return ss.Catalog(coords, rng.normal(size=len(coords)), 1.0)


MAPS = {
    "image": lambda rng: ss.make_map(noise(patch(rng, 500), rng)),
    "whole sky": lambda rng: ss.make_map(noise(whole_sky(rng, 500), rng)),
    "healpix": lambda rng: ss.make_map(noise(whole_sky(rng, 500), rng), nside=8),
    "partial": lambda rng: ss.make_map(noise(patch(rng, 500), rng), nside=512),
    "points": lambda rng: ss.make_map(noise(patch(rng, 500), rng), None, ss.Points(patch(rng, 20))),
    "one point": lambda rng: ss.make_map(noise(patch(rng, 500), rng), None, ss.Points(patch(rng, 1))),
    **{f"{dim}-D": lambda rng, dim=dim: ss.make_map(noise(rng.random((500, dim)), rng)) for dim in (1, 2, 3)},
    "shear": lambda rng: ss.shear_map(ss.Catalog(rng.random((500, 2)), rng.normal(size=(500, 2)))),
    "mass on healpix": lambda rng: ss.mass_map(ss.Catalog(whole_sky(rng, 500), rng.normal(size=(500, 2))), nside=8),
    "aperture": lambda rng: ss.aperture_mass_map(ss.read_shapes(DATA / "cluster_galaxies.fits"), "5arcmin"),
}


@pytest.mark.parametrize("kind", MAPS)
def test_every_kind_of_map_has_a_figure_with_its_noise_and_its_kernel(kind, rng, tmp_path):
    sky = MAPS[kind](rng)
    titles = [axes.get_title() for axes in sky.plot(tmp_path / "figure.png").axes]
    assert any(title.startswith("Noise $") for title in titles)
    assert any(f"{sky.kernel.n_eff:.3g}" in title for title in titles)
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_the_figure_shows_the_map_and_a_beam_of_the_kernel_s_width(rng):
    sky = ss.make_map(noise(patch(rng, 5000), rng), ss.Gaussian("6arcmin"), pixel="1arcmin")
    axes = sky.plot().axes[0]
    np.testing.assert_array_equal(axes.images[0].get_array(), sky.data)
    (beam,) = (artist for artist in axes.patches if isinstance(artist, Ellipse))
    assert (beam.width, beam.height) == pytest.approx((6, 6), rel=0.05)


def test_e_and_b_share_one_colour_scale(tmp_path):
    figure = ss.mass_map(ss.read_shapes(DATA / "cluster_galaxies.fits"), ss.Gaussian("2arcmin")).plot(
        tmp_path / "mass.pdf"
    )
    assert figure.axes[0].images[0].get_clim() == figure.axes[1].images[0].get_clim()
