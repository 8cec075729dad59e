"""The memory that a run may use."""

import pytest

from skysmooth.engine.memory import available_memory, memory_bytes

SYSTEMS = {
    "version 2, limited above the job": {
        "proc/self/cgroup": "0::/job/step\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
        "sys/fs/cgroup/job/memory.max": "300000000\n",
    },
    "version 2, in a container": {"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "300000000\n"},
    "version 1": {
        "proc/self/cgroup": "5:cpu:/other\n4:memory:/job\n0::/\n",
        "sys/fs/cgroup/memory/job/memory.limit_in_bytes": "300000000\n",
        "sys/fs/cgroup/memory/other/memory.limit_in_bytes": "1000\n",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n",
    },
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_batch_job_or_a_container_limits_the_default_memory(system, tmp_path):
    assert available_memory(tmp_path) > 300_000_000
    for name, text in SYSTEMS[system].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_memory(tmp_path) == 300_000_000


@pytest.mark.parametrize(
    ("size", "expected"), [("2GB", 2 * 10**9), ("1.5 MiB", 3 * 2**19), ("500m", 5 * 10**8), (7, 7)]
)
def test_sizes_are_read_in_decimal_or_binary_units(size, expected):
    assert memory_bytes(size) == expected
