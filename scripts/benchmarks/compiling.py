"""Where the very first run's time goes: numba's compiling, loop by loop, on one core.

compiling [WORD...]    a skysmooth command; by default, an extinction map of the example data
"""

import os
import sys
import tempfile
import time
from collections import Counter

from _process import ROOT

USUAL = [
    "extinction",
    ROOT / "data/cloud_stars.fits",
    "--control",
    ROOT / "data/control_stars.fits",
    "--fwhm",
    "3arcmin",
]


def main(words, scratch):
    os.environ["NUMBA_CACHE_DIR"] = scratch
    from numba.core import event

    from skysmooth import cli

    seconds, starts = Counter(), []

    class Loops(event.Listener):
        """A helper's time counts for the first loop that needs it."""

        def on_start(self, _):
            starts.append(time.perf_counter())

        def on_end(self, ended):
            start, loop = starts.pop(), ended.data["dispatcher"].py_func
            if not starts:
                seconds[f"{loop.__module__.rpartition('.')[2]}.{loop.__name__}"] += time.perf_counter() - start

    llvm, began = event.TimingListener(), time.perf_counter()
    with event.install_listener("numba:compile", Loops()), event.install_listener("numba:llvm_lock", llvm):
        try:
            cli.main([*map(str, words), "--threads", "1", "--quiet", "-o", f"{scratch}/map.fits"])
        except SystemExit as ending:
            if ending.code:
                raise
    print(
        "| loop | seconds |\n|---|---|", *(f"| {name} | {own:.1f} |" for name, own in seconds.most_common()), sep="\n"
    )
    whole = time.perf_counter() - began
    print(
        f"\nOf {whole:.1f} s, {seconds.total():.1f} s is compiling: {llvm.duration:.1f} s in LLVM, the rest in Python."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        main(sys.argv[1:] or USUAL, directory)
