"""Reads compressed FITS and VOTables a part at a time, beside astropy reading them whole. Prints a Markdown table.

Each reader runs in a process of its own and adds up one column. The time is the processor's, without the imports;
the memory is the whole process's peak. It needs Linux.
"""

import gzip
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.table import Table

import skysmooth as ss
from skysmooth.engine.memory import peak_memory

CASES = {
    "FITS, gzipped": (4_000_000, None),
    "VOTable, XML": (200_000, "tabledata"),
    "VOTable, binary": (400_000, "binary2"),
}


def write(path: Path, rows: int, serialization: str | None) -> None:
    rng = np.random.default_rng(0)
    table = Table({"ra": rng.uniform(0, 360, rows), "dec": rng.uniform(-90, 90, rows), "id": np.arange(rows)})
    table.add_columns(rng.normal(size=(7, rows)).round(3).astype(np.float32), names=list("abcdefg"))
    if serialization:
        table.write(str(path), format="votable", tabledata_format=serialization, overwrite=True)
        return
    table.write(path.with_suffix(".fits"), overwrite=True)
    with path.with_suffix(".fits").open("rb") as plain, gzip.open(path, "wb", 1) as packed:
        shutil.copyfileobj(plain, packed)


def measure(reader: str, path: str, form: str) -> None:
    stream, read_catalog = ss.stream, ss.read_catalog
    start = time.process_time()
    if reader == "skysmooth":
        total = sum(part.values.sum() for part in stream(read_catalog, path, value="a").parts())
    else:
        total = np.asarray(Table.read(path, format=form)["a"], float).sum()
    print(total, time.process_time() - start, peak_memory() / 2**20)


def main() -> None:
    print("| file of 10 columns | rows | skysmooth | astropy |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for label, (rows, serialization) in CASES.items():
            path = Path(folder) / ("table.vot" if serialization else "table.gz")
            write(path, rows, serialization)
            commands = [
                [sys.executable, __file__, reader, path, "votable" if serialization else "fits"]
                for reader in ("skysmooth", "astropy")
            ]
            ours, theirs = ([float(word) for word in subprocess.check_output(command).split()] for command in commands)
            if not np.isclose(ours[0], theirs[0]):
                raise SystemExit(f"{label}: the sums differ, {ours[0]} and {theirs[0]}")
            print(
                f"| {label} | {rows:,} |", *(f"{seconds:.1f} s, {peak:.0f} MB |" for _, seconds, peak in (ours, theirs))
            )


if __name__ == "__main__":
    measure(*sys.argv[1:]) if sys.argv[1:] else main()
