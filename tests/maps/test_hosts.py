"""A scheduler and two workers on hosts of their own, which are network namespaces on this machine."""

import os
import secrets
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
from astropy.table import Table
from helpers import assert_same_map, patch

import skysmooth as ss

pytestmark = pytest.mark.slow
SCHEDULER = "tcp://10.9.0.1:8786"
# A scheduler gives a silent worker up after five minutes unless it is told otherwise.
SETTINGS = {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "4s", "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "4s"}
CLIENT = """
import subprocess, sys
import skysmooth as ss
from distributed import Client
from skysmooth.parallel import progress_listener

def cut(label, done, total):
    if label == "Mapping" and done == 2 and total > 8:
        subprocess.run(["ip", "link", "set", "to2", "down"], check=True)

with Client(sys.argv[1], timeout=60) as client:
    client.wait_for_workers(2, timeout=60)
    progress_listener.set(cut)
    rows = ss.stream(ss.read_catalog, "stars.fits", value="v", part_rows=5000)
    ss.make_map(rows, ss.Gaussian("1arcmin"), client=client, memory="10MB", work_dir="work").write("map.fits")
    print(len(client.nthreads()))
"""


@pytest.fixture
def hosts():
    """Three hosts' names. The first holds the bridge, so that no packet can leave them."""
    names = [f"sky{secrets.token_hex(3)}-{number}" for number in range(3)]
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", names[0]], capture_output=True).returncode:
        pytest.skip("network namespaces need Linux, iproute2 and root")
    lines = [f"-n {names[0]} {words}" for words in (
        "link add hub type bridge", "addr add 10.9.0.1/24 dev hub", "link set hub up", "link set lo up",
    )]  # fmt: skip
    for number, name in enumerate(names[1:], 1):
        lines += [
            f"netns add {name}",
            f"-n {names[0]} link add to{number} type veth peer name own netns {name}",
            f"-n {names[0]} link set to{number} master hub up",
            *(
                f"-n {name} {words}"
                for words in (f"addr add 10.9.0.1{number}/24 dev own", "link set own up", "link set lo up")
            ),
        ]
    try:
        for line in lines:
            subprocess.run(["ip", *line.split()], check=True)
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def test_the_map_is_the_same_when_a_worker_s_link_is_cut_midway(hosts, rng, tmp_path):
    coords = patch(rng, 40_000)
    Table({"ra": coords.ra, "dec": coords.dec, "v": rng.normal(size=40_000)}).write(tmp_path / "stars.fits")
    expected = ss.make_map(ss.read_catalog(tmp_path / "stars.fits", "v"), ss.Gaussian("1arcmin"))
    (tmp_path / "elsewhere").mkdir()
    with ExitStack() as stack:

        def start(host, *words, **options):
            command = ["ip", "netns", "exec", host, sys.executable, *words]
            process = stack.enter_context(subprocess.Popen(command, env=os.environ | SETTINGS, **options))
            stack.callback(process.kill)
            return process

        quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path / "elsewhere"}
        start(hosts[0], "-m", "distributed.cli.dask_scheduler", "--host", "10.9.0.1", "--no-dashboard", **quiet)
        for host in hosts[1:]:
            start(
                host,
                "-m",
                "distributed.cli.dask_worker",
                SCHEDULER,
                "--nthreads=1",
                "--no-nanny",
                "--no-dashboard",
                **quiet,
            )
        client = start(hosts[0], "-c", CLIENT, SCHEDULER, cwd=tmp_path, stdout=subprocess.PIPE)
        assert client.communicate(timeout=240)[0].strip() == b"1"
    assert_same_map(ss.read_map(tmp_path / "map.fits"), expected)
