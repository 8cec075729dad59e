"""Runs a command, and measures its time and its own peak memory."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
WATCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def process(command, **settings):
    """A process's output, its seconds and its peak memory in MB."""
    # A child inherits its parent's peak, so a small process stands between.
    done = subprocess.run(
        [sys.executable, "-c", WATCHER, *map(str, command)], stdout=subprocess.PIPE, text=True, **settings
    )
    if done.returncode:
        sys.exit(f"failed: {command}")
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    seconds, peak = map(float, figures.split())
    return output, seconds, peak / 1e6 * (1 if sys.platform == "darwin" else 1024)
