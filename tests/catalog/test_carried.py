"""Columns that follow their sources without being mapped."""

import numpy as np
import pytest

import skysmooth as ss

FIELD = {"ra": [10.0, 10.1, 10.2], "dec": [1.0, 1.1, 1.2]}
STARS = FIELD | {"Jmag": [15, 15, 15], "e_Jmag": [0.1, np.nan, 0.1], "Hmag": [14, 14, 14], "e_Hmag": [0.1] * 3}


def test_redshifts_follow_their_galaxies():
    shapes = ss.read_shapes(FIELD | {"g1": [0.1, np.nan, 0.2], "g2": [0.0] * 3, "zb": [0.5, 0.6, 0.7]}, redshift="zb")
    assert shapes.extra["redshift"].tolist() == [0.5, 0.7]
    assert shapes.origin.options["redshift"] == "zb"


def test_galaxy_probabilities_follow_their_stars():
    stars = ss.read_photometry(STARS | {"pGalaxy": [0.0, 0.5, 1.0]}, galaxy_probability="pGalaxy")
    assert stars.extra["galaxy_probability"].tolist() == [0.0, 1.0]
    assert stars.origin.options["galaxy_probability"] == "pGalaxy"


def test_percentages_are_not_probabilities():
    with pytest.raises(ss.InputError, match="holds 90, and a probability runs from 0 to 1"):
        ss.read_photometry(STARS | {"p": [0, 50, 90]}, galaxy_probability="p")
