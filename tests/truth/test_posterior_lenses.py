"""`--inversion lognormal` against known κ, and on real clusters. With -s these print their figures."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from helpers import falls_short
from scipy.ndimage import gaussian_filter
from truth import skies
from truth.nfw import Halo, critical_density

import skysmooth as ss

DEPTH = 70 * 3600  # galaxies per deg²
SHORT_CHAINS = pytest.mark.filterwarnings("ignore:the sampler has not converged")  # the default's would take longer


def mapped(shapes, fwhm, grid=None, inversion="lognormal", **options):
    return ss.mass_map(shapes, ss.Gaussian(f"{fwhm}arcmin"), grid, inversion=inversion, threads=1, **options)


def wiener_under_window(shapes, fwhm, grid):
    """The best that a Gaussian prior gives for the same smoothed field."""
    filled = mapped(shapes, fwhm, grid, "wiener", rotations=2).layers["FILLED"]
    return gaussian_filter(filled, np.sqrt((fwhm / 2.3548 / 60 / np.degrees(grid.pixel_size)) ** 2 - 1 / 12))


def halos(size, rng):
    """About as many as a low-redshift light cone has above 3×10¹³ solar masses, with N(>M) ∝ 1/M."""
    count = round(50 * size**2)
    masses = 3e13 * count / (np.arange(count) + 0.7)
    return tuple(Halo(min(mass, 8e14), 4.5, *rng.uniform(-0.47 * size, 0.47 * size, 2)) for mass in masses)


def compared(name, sky, wiener, true):
    """The error over Wiener's, and over the stated one."""
    defined = np.isfinite(sky.data + true)
    found, other, true = (own[defined] - own[defined].mean() for own in (sky.data, wiener, true))
    errors, high = [np.std(own - true) for own in (found, other)], true > min(0.15, np.quantile(true, 0.995))
    pull, heights = np.std((found - true) / sky.total_error[defined]), [own[high].mean() for own in (found, other)]
    print(name, np.round(errors, 4), "pull", pull, "peaks", heights / true[high].mean(), sky.notes[:2])
    return errors[0] / errors[1], pull


@pytest.mark.parametrize(
    ("size", "draws"),
    [pytest.param(0.4, 120, marks=pytest.mark.slow), pytest.param(1.26, None, marks=pytest.mark.long)],
)
def test_a_deep_field_with_halos_and_holes_is_mapped_better_than_by_wiener(size, draws):
    survey = skies.Survey(size, holes=round(20 * size), resolution=round(570 * size))
    field = skies.lenses(1, survey=survey, count=DEPTH * size**2, halos=halos(size, np.random.default_rng(0)))
    sky = mapped(field.catalog, 0.63, pixel="0.21arcmin", draws=draws)
    true = field.truth.smoothed(0.63 / 60).on(sky.grid)
    ratio, pull = compared("deep", sky, wiener_under_window(field.catalog, 0.63, sky.grid), true)
    assert ratio < 0.96 and 0.8 < pull < (1.25 if size > 1 else 1.4)  # a small field tells its spectrum poorly


@pytest.mark.filterwarnings("ignore:about 2% of the rows")  # MICE has close pairs
@pytest.mark.filterwarnings("ignore:the shapes show too little")  # its κ is far below this noise
@pytest.mark.long
def test_mice_with_holes_and_shape_noise_is_mapped_no_worse_than_by_wiener(real_data):
    table, rng = Table.read(real_data / "lensing/mice_gal_cat.fits"), np.random.default_rng(3)
    coords, kept = SkyCoord(table["ra"], table["dec"], unit="deg"), np.ones(len(table), bool)
    for ra, dec, radius in rng.uniform([3, 30, 1.5], [4, 31, 4], (25, 3)):
        kept &= coords.separation(SkyCoord(ra, dec, unit="deg")).arcmin > radius
    grid, ratios = ss.WCSGrid.covering(coords, "0.7arcmin"), []
    true = ss.make_map(ss.Catalog(coords, table["kappa"], 1.0), ss.Gaussian("2arcmin"), grid, kernel=False).data
    for _ in range(3):
        shapes = rng.normal(np.stack([-table["gamma1"], table["gamma2"]], axis=1), 0.26)
        shapes = ss.Catalog(coords[kept], shapes[kept], 0.26)
        ratios.append(compared("MICE", mapped(shapes, 2, grid), wiener_under_window(shapes, 2, grid), true)[0])
    assert np.mean(ratios) <= 1


def core_misses(draw, draws=200, **options):
    """The pull of the mean κ within 1′ of a halo, and its share of the truth. The zero point is the true one."""
    halo, survey = Halo(8e14), skies.Survey(0.25, resolution=150)
    field = skies.lenses(draw, draw, survey=survey, count=DEPTH * 0.25**2, halos=(halo,), field=0.02, **options)
    center, has_redshifts = field.centers[0], options.get("redshifts")
    radii = survey.cells.coords.separation(center).arcmin.reshape(field.truth.values.shape)
    level, true = (field.truth.values[part].mean() for part in (radii > 5, radii < 1))
    shapes = field.read(redshift="z") if has_redshifts else field.catalog
    sky = mapped(
        shapes, 0.4, pixel="0.25arcmin", center=center, zero_outside="5arcmin", zero_level=level, z_lens=halo.z,
        mass_radius="1arcmin", draws=draws, reduced_shear=options.get("reduced", False),
        z_source=None if has_redshifts else 1.0,
    )  # fmt: skip
    scale = critical_density(halo.z, 1.0) * np.pi * (halo.mpc_per_degree / 60) ** 2
    found, error = (sky.tables["MASS"][name][0] / scale for name in ("MASS", "MASS_ERR"))
    print(f"{found:.3f} ± {error:.3f} for {true:.3f}", sky.notes[:2])
    return (found - true) / error, found / true


@SHORT_CHAINS
@pytest.mark.slow
def test_an_nfw_core_is_found_from_its_reduced_shear_and_redshifts():
    assert abs(core_misses(0, 100, reduced=True, redshifts=True)[0]) < 2


@SHORT_CHAINS
@pytest.mark.long
@pytest.mark.parametrize("reduced", [False, True])
def test_an_nfw_core_is_within_two_sigma_nine_times_in_ten(reduced, request):
    pulls, shares = np.transpose([core_misses(draw, reduced=reduced) for draw in range(10)])
    assert 0.89 < shares.mean() < 1  # the cost that the manual states
    inside = np.sum(np.abs(pulls) < 2)
    falls_short(request, f"the prior lowers a cusp, and only {inside} of 10 are within 2σ")
    assert inside >= 9


@SHORT_CHAINS
@pytest.mark.parametrize("nside", [pytest.param(8, marks=pytest.mark.slow), pytest.param(16, marks=pytest.mark.long)])
def test_the_whole_sky_is_mapped_with_honest_errors(nside):
    field, fwhm = skies.lenses(survey=skies.CURVED, count=60 * nside**2, halos=(), field=0.1), 160 / nside
    sky = mapped(field.catalog, 60 * fwhm, nside=nside, draws=10 * nside)
    true = field.truth.smoothed(fwhm).on(sky.grid)
    plain = mapped(field.catalog, 60 * fwhm, sky.grid, "ks", rotations=2)
    ratio, pull = compared("sphere", sky, plain.data, true)
    assert ratio < 1 and 0.8 < pull < 1.25


@SHORT_CHAINS
@pytest.mark.slow
def test_pure_noise_gives_a_flat_map_with_no_peak_and_a_warning():
    field = skies.lenses(survey=skies.Survey(0.2, resolution=32), count=4000, halos=(), field=1e-6)
    with pytest.warns(ss.SkysmoothWarning, match="too little lensing|not converged") as caught:
        sky = mapped(field.catalog, 1.5, draws=100)
    assert any("too little lensing" in str(own.message) for own in caught)
    assert not len(sky.tables["PEAKS"]) and np.nanmax(np.abs(sky.layers["SNR"])) < 2
    assert np.nanstd(sky.data) < 0.2 * np.nanstd(mapped(field.catalog, 1.5, inversion="ks").data)


def assert_peaks(sky, places, within):
    peaks = SkyCoord(*sky.tables["PEAKS"]["RA", "DEC"][: len(places) + 1].columns.values(), unit="deg")
    print(sky.tables["PEAKS"]["RA", "DEC", "KAPPA", "SNR"][:4], sky.notes[:2])
    assert all(peaks.separation(SkyCoord(*place, unit="deg")).arcmin.min() < within for place in places)


@pytest.mark.long
def test_the_bullet_keeps_its_peaks_and_is_like_its_authors_map(real_data, run, request):
    shapes, kappa = (real_data / f"lensing/1e0657.release1.{name}" for name in ("shear.dat", "kappa.fits"))
    line = "mass {} --lon-unit hour --fwhm 1arcmin --like {} --inversion lognormal -o bullet.fits"
    said = run(line, shapes, kappa).err
    sky = ss.read_map("bullet.fits")
    defined = np.isfinite(sky.data)
    print(correlation := np.corrcoef(sky.data[defined], fits.getdata(kappa)[defined])[0, 1], sky.grid)
    assert_peaks(sky, [(104.651, -55.952), (104.571, -55.942)], 0.25)
    assert correlation >= 0.9
    assert said.count("warning") == said.count("warning: the sampler has not converged")
    falls_short(request, "with this seed the default chains end at R̂ = 1.11, with 18 effective draws")
    assert "warning" not in said


@pytest.mark.long
def test_abell_520_keeps_its_peaks(real_data):
    sky = mapped(ss.read_shapes(real_data / "lensing/cat_A520_c12.fits", flip_g2=True), 1.5, pixel="20arcsec")
    assert_peaks(sky, [(73.522, 2.901), (73.558, 2.953)], 0.4)
