"""Where a warm call's time goes, by cProfile on one core. It needs Linux.

shares [ROW:SOURCES...]    rows as for `peers`, such as nearest:1e5
"""

import cProfile
import os
import pstats
import sys
from pathlib import Path
from unittest import mock

from _contenders import ours, sources

from skysmooth.engine.weighing import Weighing

CASES = ("gaussian:1e3", "gaussian:25e4", "gaussian:1e6", "nearest:1e5", "delaunay:1e4", "natural:1e6")
# Each step's functions, as (file, name).
STEPS = {
    "catalogue and tree": [("catalog.py", "__init__"), ("start.py", "running")],
    "layers": [("make.py", "_layers")],
    "footprint and kernel": [("make.py", "_layers_and_kernel")],  # less the layers
}


def milliseconds(row, count):
    side = round(float(count) ** 0.5)
    run, repeats = ours(row, *sources(side), side), 10 if side < 600 else 3
    run()
    steps = profiled(run, repeats)
    # No option leaves the total error out, and it shares a loop with the other layers.
    with mock.patch.object(Weighing, "neighborhood", return_value=None):
        bare = profiled(run, repeats)
    return [*steps[:2], bare[2], steps[2] - bare[2], *steps[3:]]


def profiled(run, repeats):
    with cProfile.Profile() as profile:
        for _ in range(repeats):
            run()
    spent = pstats.Stats(profile).stats

    def within(functions):
        return sum(own[3] for (path, _, name), own in spent.items() if (Path(path).name, name) in functions)

    steps = [within(functions) for functions in STEPS.values()]
    steps[2] -= steps[1]
    whole = max(own[3] for own in spent.values())
    return [1e3 * seconds / repeats for seconds in (whole, *steps, whole - sum(steps))]


def main(*cases):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    first, second, third = STEPS
    print(f"| milliseconds | whole | {first} | {second} | total error | {third} | the rest |\n" + "|---" * 7 + "|")
    for row, count in (case.split(":") for case in cases or CASES):
        cells = " | ".join(f"{own:.0f}" for own in milliseconds(row, count))
        print(f"| {row}, {float(count):,.0f} | {cells} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
