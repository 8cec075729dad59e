"""Large maps: making one again within the memory allowed, and the advice against one that is nearly empty."""

import re
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from helpers import DATA, on_linux, patch, peak_of
from pyarrow import parquet

import skysmooth as ss

CAPPED = "--memory 1GB -o map.fits --plot map.png"


@pytest.mark.long
@on_linux
@pytest.mark.parametrize("grid", ["--pixel 1arcsec", "--pixel 2arcsec --split z 0 0.25 0.5 0.75 1"])
def test_a_large_map_is_made_and_made_again_within_a_gigabyte(grid, rng, tmp_path):
    places = patch(rng, 3000)
    Table({"ra": places.ra, "dec": places.dec, "z": rng.random(3000)}).write(tmp_path / "stars.fits")
    assert peak_of(f"map stars.fits --value z --fwhm 3arcmin {grid} {CAPPED}", tmp_path) < 1e9
    assert peak_of("remake map.fits --memory 1GB -o again.fits", tmp_path) < 1e9
    assert (tmp_path / "again.fits").stat().st_size > 6e8
    for name in ("map.fits", "again.fits"):
        (tmp_path / name).unlink()


def test_two_clumps_far_apart_are_advised_a_healpix_map_as_fine(rng):
    (lon, lat), far = rng.uniform(0, 0.5, (2, 60)), np.arange(60) % 2
    clumps = ss.Catalog(SkyCoord(lon + 180 * far, lat + 40 - 80 * far, unit="deg"), rng.random(60), 0.1)
    with pytest.raises(ss.SkysmoothWarning, match="--nside 1024 gives a HEALPix map"):  # before any pixel is made
        ss.make_map(clumps, ss.Gaussian("10arcmin"), pixel="3.4arcmin")
    assert ss.make_map(clumps, ss.Gaussian("10arcmin"), nside=1024).data.size < 2000


@pytest.mark.long
@on_linux
def test_one_long_file_in_no_order_keeps_within_a_gigabyte(rng, tmp_path):
    """Every tile reads a little from all over one file of pages."""
    count = 4 * 10**7
    table = pa.table({"ra": rng.uniform(0, 360, count), "dec": np.degrees(np.arcsin(rng.uniform(-1, 1, count)))})
    parquet.write_table(table, tmp_path / "sky.parquet", count, use_dictionary=False, compression="none")
    assert peak_of(f"map sky.parquet --value dec --error 0.3 --fwhm 10arcmin --nside 512 {CAPPED}", tmp_path) < 1e9
    (tmp_path / "sky.parquet").unlink()


@pytest.mark.long
@on_linux
def test_the_lensing_commands_and_convert_keep_within_a_gigabyte(rng, tmp_path):
    places, shapes = rng.uniform(0, 6, (2, 6_000_000)), rng.uniform(-0.4, 0.4, (2, 6_000_000))
    Table([*places, *shapes], names=["ra", "dec", "e1", "e2"]).write(tmp_path / "many.fits")
    for line in (
        "shear many.fits --fwhm 3arcmin -o shear.fits",
        "mass many.fits --fwhm 3arcmin -o mass.fits",
        "aperture many.fits --radius 5arcmin -o aperture.fits",
        "convert many.fits -o hats",
    ):
        assert peak_of(f"{line} --memory 1GB", tmp_path) < 1e9


@pytest.mark.slow
@on_linux
@pytest.mark.parametrize(("memory", "warns"), [("1GB", True), ("3GB", False), ("500MB", False)])
def test_a_run_that_passes_its_cap_says_by_how_much(memory, warns, tmp_path):
    """The command takes a gigabyte on top of its own, and its parent is larger than that."""
    code = (
        "import numpy, skysmooth.cli as cli, skysmooth.cli.console as console\n"
        "console.show_lines = lambda _: numpy.ones(10**9, 'u1')\ncli.main()"
    )
    _held = np.ones(13 * 10**8, "u1")
    words = [sys.executable, "-c", code, "convert", DATA / "cloud_stars.fits", "-o", "hats", "--memory", memory]
    said = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    peaks = re.findall(r"warning: this run took ([\d.]+) GB, more than --memory 1GB", said)
    assert [1.05 < float(peak) < 1.6 for peak in peaks] == [True] * warns
    assert ("warning" in said) == warns
