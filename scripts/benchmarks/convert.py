"""`convert` of all 60 columns of 2MASS's gzipped text, as a whole process, on one core and on all.

convert [FOLDER]    where to keep the files for the next run; by default they are deleted
"""

import sys
import tempfile
from pathlib import Path

from _process import process
from survey_files import CORES, FILES, TWO_MASS, make_files

ROWS = 250_000  # in each file


def main(folder=None):
    print(f"| files | rows | one core | {CORES} cores | ratio | peak memory |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        make_files(TWO_MASS, files := Path(folder or scratch) / f"2mass-{FILES * ROWS}", ROWS)

        def run(which, threads):
            words = [files / TWO_MASS.pattern.format(which), "-o", Path(scratch) / "hats", "--threads", threads]
            return process([sys.executable, "-m", "skysmooth", "convert", *words, "--overwrite", "--quiet"])[1:]

        run(0, CORES)  # compiles
        for which, count in ((0, 1), ("*", FILES)):
            (alone, _), (shared, memory) = run(which, 1), run(which, CORES)
            times = f"{alone:.1f} s | {shared:.1f} s | {alone / shared:.1f}×"
            print(f"| {count} | {count * ROWS:,} | {times} | {memory:.0f} MB |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
