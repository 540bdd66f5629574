import numpy as np
import pytest

import jaxdih
from jaxdih import InputError, fitting
from tests.support.models import CHAIN, PHI, chains

SCAN = fitting.Scan(PHI, np.cos(PHI))
POSITIONS = chains(3)
FRAMES = fitting.Frames(POSITIONS, CHAIN, energies=[1, 2, 3])
OPLS = jaxdih.Opls([1, 2, 3, 4])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"energies": [1, np.nan]}, r"energies\[1\] is nan"),
        ({"energies": [1, 1e200]}, r"energies\[1\] is 1e\+200"),
        ({"energies": [1, 2, 3]}, r"shape \(3,\); give it shape \(2,\)"),
        ({"theta1": 2}, "one bond angle"),
        ({"theta1": 110, "theta2": 110}, "use radians"),
        ({"weights": [1, -1]}, r"weights\[1\] is -1"),
        ({"weights": [0, 0]}, "all 0"),
    ],
)
def test_bad_scans(options, message):
    with pytest.raises(InputError, match=message):
        fitting.Scan([0, 1], **{"energies": [1, 2]} | options)


def test_a_scan_in_degrees_is_refused():
    with pytest.raises(InputError, match="looks like degrees"):
        fitting.Scan([0, 90, 180], [1, 2, 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"energies": None}, "nothing to fit"),
        ({"positions": POSITIONS[0]}, r"shape \(8, 3\)"),
        ({"positions": POSITIONS[:, :7]}, "8 or more atoms"),
        ({"topology": [[0, 1, 2, 3]]}, "must be a jaxdih.Topology"),
        ({"forces": POSITIONS[:2]}, r"forces has shape \(2, 8, 3\)"),
        ({"forces": POSITIONS, "baseline_energies": [0, 0, 0]}, "forces and baseline_forces"),
        ({"box": [1, 2]}, r"box has shape \(2,\)"),
        ({"force_weight": -1}, "force_weight is -1"),
    ],
)
def test_bad_frames(options, message):
    with pytest.raises(InputError, match=message):
        fitting.Frames(
            **{"positions": POSITIONS, "topology": CHAIN, "energies": [1, 2, 3]} | options
        )


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("scan.csv", {"style": "opls"}, "data is a str"),
        (SCAN, {}, "style is None; choose .*spherical"),
        (SCAN, {"style": "class2"}, "as the start"),
        (SCAN, {"style": "fourier", "start": OPLS}, "the start is opls"),
        (SCAN, {"style": "opls", "terms": 3}, "no number of terms"),
        (SCAN, {"style": "fourier", "terms": 0}, "terms is 0"),
        (SCAN, {"style": "fourier", "terms": 1.5}, "whole numbers"),
        (SCAN, {"style": "fourier", "terms": 10**9}, "terms is 1000000000"),
        (SCAN, {"style": "table", "terms": 10**12}, "terms is 1000000000000"),
        (SCAN, {"style": "spherical", "terms": 7}, "ask for 6 or fewer"),
        (SCAN, {"style": "table", "terms": 2}, "3 or more points"),
        (SCAN, {"style": "table", "smoothing": -1}, "smoothing is -1"),
        (SCAN, {"style": "opls", "smoothing": 1}, "smoothing is for tables"),
        (SCAN, {"style": "table/cut", "cutoff": (170, 180)}, "pi in Python"),
        (SCAN, {"style": "opls", "fixed": ["a"]}, "name one of k"),
        (SCAN, {"style": "opls", "fixed": ["k[3]"]}, r"shape \(1, 4\)"),
        (SCAN, {"style": "opls", "fixed": ["k"]}, "No coefficient is left"),
        (SCAN, {"style": "opls", "optimizer": "adam"}, "optax.adam"),
        (SCAN, {"style": "opls", "mesh": 2}, "jax.sharding.Mesh"),
        (SCAN, {"start": jaxdih.Opls(np.ones((2, 4)))}, "say which"),
        (SCAN, {"start": OPLS, "type": 1}, "only 1 type"),
        (SCAN, {"start": jaxdih.Class2(1, 0)}, "fit it to Frames"),
        (SCAN, {"start": jaxdih.Spherical(1, 1, 0, 1)}, "has only phi"),
        (SCAN, {"start": jaxdih.CosineSquaredRestricted(1, 1)}, "not finite"),
        (FRAMES, {"start": OPLS}, "give it the topology's 2"),
        (fitting.Scan([0], [1]), {"style": "table"}, "too few points"),
        (fitting.Scan([1, 2, 3, 4], [1, 2, 0, 4]), {"style": "opls"}, "needs at least 5"),
    ],
)
def test_bad_fits(data, options, message):
    with pytest.raises(InputError, match=message):
        fitting.fit(data, **options)


def test_sampled_angles_in_degrees_are_refused():
    with pytest.raises(InputError, match="use radians"):
        fitting.boltzmann_inversion([10, 170], kT=1)
