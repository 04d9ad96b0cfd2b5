"""A job is known again in another process, unless anything that it runs was edited."""

import os
import subprocess
import sys
from dataclasses import replace
from types import ModuleType

import pytest
from astropy.io import fits

import bayestars
from bayestars.batch.fingerprints import fingerprint

SCRIPT = """
import functools
import numpy as np
import bayestars

WIDTH, NAMES, UNUSED = np.array([1.0]), {"a", "b", "c"}, 0

@functools.cache
def helper(n):
    return 2 if n == 0 else helper(n - 1)

class Blur(bayestars.PSF):
    @property
    def fwhm(self):
        return 3

    def density(self, dx, dy):
        return np.exp(-dx * 4)

def make(held):
    def density(x, y, power=5, *, floor=0.5):
        return [np.sin(x) * WIDTH * helper(1) + 6 + held + tools.LEVEL for _ in NAMES]
    return density

prior = bayestars.Prior(density=functools.partial(np.vectorize(make(7)), floor=8))
job = [Blur(), {"prior": prior}]
"""


def digest(source, level=1):
    tools = ModuleType("tools")
    tools.LEVEL = level
    names = {"__name__": "__main__", "tools": tools}
    exec(source, names)
    return fingerprint(names["job"])


@pytest.mark.parametrize("old", ["1.0", "2", "3", "4", "=5", "0.5", "6", "7", "8", "np.sin"])
def test_any_edit_shows(old):
    assert digest(SCRIPT.replace(old, old + ("h" if old == "np.sin" else "1"))) != digest(SCRIPT)


def test_a_users_module_counts_and_what_is_not_run_does_not():
    assert digest(SCRIPT, level=2) != digest(SCRIPT)
    assert digest("# A remark.\n" + SCRIPT.replace('"c"}, 0', '"c"}, 9')) == digest(SCRIPT)


def test_another_process_agrees():
    script = f"{SCRIPT}\nfrom bayestars.batch.fingerprints import *\nprint(fingerprint(job))"
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second


def test_a_file_counts_wherever_it_is_named(tmp_path):
    path = tmp_path / "map.txt"
    path.write_text("1")
    before = fingerprint({"density": lambda: path.read_text()})
    assert fingerprint({"density": lambda: path.read_text()}) == before
    path.write_text("22")
    assert fingerprint({"density": lambda: path.read_text()}) != before


def test_an_observation_is_known_by_all_that_it_holds(image, sky_wcs):
    first, second = (bayestars.read(fits.PrimaryHDU(image, sky_wcs.to_header())) for _ in "12")
    assert fingerprint(first) == fingerprint(second) != fingerprint(replace(first, jansky=2.0))
    second.wcs.wcs.crval = [151, 60]
    assert fingerprint(first) != fingerprint(second)
