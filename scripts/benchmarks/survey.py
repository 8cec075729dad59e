"""Whole processes that map 10^5 to 10^8 sources from Parquet onto the whole sky, within 2 GB.

survey [POWER...]    powers of ten: 5 6 7 8
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from _process import process

SURVEY_NSIDES = {5: 32, 6: 128, 7: 256, 8: 1024}


def write_survey(path, count):
    """Sources over the whole sky, whose true value is the sine of their latitude."""
    import pyarrow as pa
    from pyarrow import parquet

    rng, part = np.random.default_rng(0), min(count, 10**6)
    schema = pa.schema({"ra": pa.float64(), "dec": pa.float64(), "value": pa.float32(), "error": pa.float32()})
    with parquet.ParquetWriter(path, schema, use_dictionary=False) as writer:
        for _ in range(count // part):
            height = rng.uniform(-1, 1, part)
            values, errors = (height + rng.normal(0, 0.3, part)).astype(np.float32), np.full(part, 0.3, np.float32)
            columns = [rng.uniform(0, 360, part), np.degrees(np.arcsin(height)), values, errors]
            writer.write_table(pa.table(columns, schema=schema))


def main(*powers):
    """The kernel shrinks as the sources grow, so that N_eff stays the same."""
    import healpy

    print("| sources | nside | FWHM | time | memory | N_eff | sky defined | s.d. of pulls |\n" + "|---" * 8 + "|")
    for power in map(int, powers or SURVEY_NSIDES):
        nside, fwhm = SURVEY_NSIDES[power], 7 * 10 ** (4 - power / 2)
        with tempfile.TemporaryDirectory() as directory:
            catalog, output = Path(directory) / "sky.parquet", Path(directory) / "sky.fits"
            write_survey(catalog, 10**power)
            options = f"--value value --error error --fwhm {fwhm}arcmin --nside {nside} --memory 2GB --json --quiet"
            summary, seconds, memory = process(
                [sys.executable, "-m", "skysmooth", "map", catalog, *options.split(), "-o", output]
            )
            sky, noise = healpy.read_map(output, (0, 2))
        defined = sky != healpy.UNSEEN
        pulls = ((sky - healpy.pix2vec(nside, np.arange(len(sky)))[2]) / noise)[defined]
        facts = json.loads(summary)
        cost = f"{facts['n_sources']:,} | {nside} | {fwhm:.0f}′ | {seconds:.1f} s | {memory:.0f} MB"
        print(f"| {cost} | {facts['n_eff']:.1f} | {defined.mean():.3%} | {pulls.std():.3f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
