"""The cache of machine code, and what the kernels assume of Numba's private parts."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

import bayestars
from bayestars.kernels import compiled
from bayestars.kernels.references import by_address
from bayestars.kernels.simd import LANES, add_taps, log_ratio

CALL = """
import numpy as np
from bayestars.kernels import compiled, pairing
was_cached, found = compiled.is_cached(pairing.pair_off), np.full(1, -1)
pairing.pair_off(np.array([0]), np.array([1]), found, np.zeros(2, bool))
assert found[0] == 1 and pairing.__file__.startswith(os.getcwd())
print(was_cached, bool(pairing.pair_off.stats.cache_hits))
"""
# The superuser may write anywhere, so the folder's permissions are enforced here as well.
READ_ONLY = """
def refuse(event, arguments):
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if writes and str(arguments[0]).startswith(os.environ["BAYESTARS_CACHE"]):
        raise PermissionError(arguments[0])
sys.addaudithook(refuse)
"""


def installed(folder):
    source = Path(bayestars.__file__).parent
    shutil.copytree(source, folder / "bayestars", copy_function=shutil.copyfile)  # with new dates
    return folder


def is_found(package, cache, preamble=""):
    """Whether a fresh process loads a kernel without compiling it."""
    done = subprocess.run(
        [sys.executable, "-c", f"import os, sys\n{preamble}{CALL}"],
        cwd=package,
        env=os.environ | {"BAYESTARS_CACHE": str(cache), "PYTHONPATH": str(package)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    foreseen, hit = done.stdout.split()
    assert foreseen == hit
    return hit == "True"


def test_the_cache_follows_the_source_wherever_it_lies_and_may_be_read_only(tmp_path):
    first, second, cache = installed(tmp_path / "a"), installed(tmp_path / "b"), tmp_path / "cache"
    assert not is_found(first, cache)
    assert not list(first.rglob("*.nbi"))
    shutil.rmtree(first)
    assert is_found(second, cache)
    assert is_found(second, cache, READ_ONLY)

    # A kernel holds the code of those that it calls, so a change to any file must count.
    with (second / "bayestars/kernels/jump/moves/step.py").open("a") as file:
        file.write("\n")
    kept = sorted(path for path in cache.rglob("*") if path.is_file())
    assert not is_found(second, cache, READ_ONLY)
    assert sorted(path for path in cache.rglob("*") if path.is_file()) == kept


def doubled(value):
    return 2 * value


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda old: b"",
        lambda old: old[: len(old) // 2],
        lambda old: old[:99] + bytes(9) + old[108:],
    ],
    ids=["emptied", "cut short", "overwritten"],
)
def test_a_damaged_cache_is_rebuilt(suffix, damage, tmp_path, monkeypatch):
    def compiles():
        fresh = compiled.kernel(doubled)
        assert fresh(21) == 42
        return not fresh.stats.cache_hits

    monkeypatch.setattr(compiled, "cache_folder", lambda: tmp_path)
    assert compiles()
    (path,) = tmp_path.glob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_the_digest_names_the_versions_that_compiled_it(tmp_path, monkeypatch):
    before = compiled.source_digest(tmp_path)
    monkeypatch.setattr(numba, "__version__", "0.0")
    assert compiled.source_digest(tmp_path) != before


def test_other_code_keeps_numbas_own_cache():
    assert "bayestars" not in numba.config.CACHE_LOCATOR_CLASSES


def uncached(function):
    return numba.njit(**compiled._OPTIONS)(function)


def test_kernels_run_without_reference_counting():
    with pytest.raises(Exception, match="NRT"):
        uncached(lambda: np.zeros(3).sum())()


def test_fast_arithmetic_keeps_infinities_and_does_not_raise():
    assert not uncached(lambda a, b: a + b > -np.inf)(1.0, -np.inf)
    assert not uncached(lambda a, b: a + b > -np.inf)(np.inf, -np.inf)
    assert uncached(lambda a: 1 / a)(0.0) == np.inf


class Inner(NamedTuple):
    scale: float
    values: np.ndarray


class Outer(NamedTuple):
    count: int
    inner: Inner


@compiled.inner
def fill(outer):
    outer.inner.values[outer.count] = outer.inner.scale


def test_a_tuple_passed_by_address_shares_its_arrays():
    outer = Outer(2, Inner(1.5, np.zeros(4)))
    uncached(lambda outer: fill(by_address(outer)))(outer)
    assert outer.inner.values.tolist() == [0, 0, 1.5, 0]


def test_taps_are_added_to_no_more_than_the_block_asked_for():
    table, down, across = np.random.default_rng(0).normal(size=(9, 20)), (0, 40), (2, 5)
    weights = (2.0, -3.0), (0.5, 1.5)
    run = uncached(
        lambda out, table, n: add_taps(
            out, (16, 15, 3, n), table, 20, (down, weights[0]), (across, weights[1])
        )
    )
    along = 0.5 * table[:, 2:12] + 1.5 * table[:, 5:15]
    for width in range(2 * LANES + 2):
        out, wanted = np.ones((2, 6, 15))
        run(out.ravel(), table.ravel(), width)
        wanted[1:4, 1 : 1 + width] += (2 * along[:3] - 3 * along[2:5])[:, :width]
        np.testing.assert_allclose(out, wanted, atol=1e-13)


def test_the_log_of_a_ratio(rng):
    log = uncached(lambda upper, lower: log_ratio(upper, lower))
    lower = 10 ** rng.uniform(-12, 12, 4000)
    upper = lower * np.append(10 ** rng.uniform(-30, 30, 2000), np.linspace(0.4, 2.5, 2000))
    np.testing.assert_allclose(list(map(log, upper, lower)), np.log(upper / lower), 0, 1e-11)
    assert log(7.3, 7.3) == 0
