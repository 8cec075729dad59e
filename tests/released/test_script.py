import json
import runpy
import shutil
from pathlib import Path

import numpy as np
from astropy.constants import m_p
from helpers import DATA

HERE = Path(__file__).parent
PROTON_MASS = 1.67262192595e-27  # kg, in the astropy that made the numbers; older ones have CODATA's of 2018
SAMPLING_ERROR = 0.01  # of a kernel measured at random positions, or a mean noise from 100 rotations


def test_a_script_for_the_release_gives_the_release_s_numbers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(DATA, "data")
    found = runpy.run_path(str(HERE / "script.py"))["numbers"]("data", ".")
    released = json.loads((HERE / "numbers.json").read_text())
    released["exact"]["cloud"][:2] = np.multiply(released["exact"]["cloud"][:2], m_p.value / PROTON_MASS)
    for kind, tolerance in (("exact", 1e-9), ("sampled", 3 * SAMPLING_ERROR)):
        for name, expected in released[kind].items():
            np.testing.assert_allclose(found[kind][name], expected, rtol=tolerance, atol=1e-12, err_msg=name)
