import os
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from hypothesis import settings

from skysmooth.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


class Absent(ModuleType):
    """Stands for a library with no Windows build, and skips the tests that use it."""

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        pytest.skip(f"{self.__name__} does not run on Windows", allow_module_level=True)


if sys.platform == "win32":
    sys.modules.update({name: Absent(name) for name in ("healpy", "treecorr")})


@pytest.fixture
def rng():
    return np.random.default_rng(20020913)


@pytest.fixture(scope="session")
def real_data():
    path = os.environ.get("SKYSMOOTH_TEST_DATA")
    if not path:
        pytest.skip("SKYSMOOTH_TEST_DATA is not set")
    return Path(path).resolve()


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command in an empty directory, and insist on its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, *paths, status=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line.format(*(shlex.quote(str(path)) for path in paths))))
        outcome = Outcome(stop.value.code or 0, *capsys.readouterr())
        assert outcome.status == status, outcome.err
        assert "Traceback" not in outcome.err
        return outcome

    return run
