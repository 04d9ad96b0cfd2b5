"""Times and right-count rates, side by side with what a user would run instead.

    python tests/benchmarks/speed.py [PART...] [--scenes N]

Run it on a quiet machine. Each part prints its own lines. `m2` needs the folder of real
observations in BAYESTARS_DATA, and the peers need `pip install photutils sep` and
`pip install --no-deps crowdsourcephoto`.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rivals

import bayestars
from bayestars.studies.constellations import TESTS
from bayestars.studies.scenes import scattered

PSF = "airy:4"


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def fit(data, psf=PSF, **options):
    return bayestars.fit(data, psf, **{"sampler": "jump", "seed": 1, "progress": False} | options)


def pair_image(seed):
    return bayestars.simulate([[14.6, 15.2, 5000], [16.4, 16.1, 5000]], PSF, seed=seed)


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def pair(scenes):
    first = timed(fit, pair_image(0), sampler="auto")[1]
    jump, default = (
        np.median([timed(fit, pair_image(seed), sampler=sampler)[1] for seed in range(1, 6)])
        for sampler in ("jump", "auto")
    )
    print(f"pair: peak memory {peak_gigabytes():.2f} GB")
    plain = timed(rivals.plain_pymc, pair_image(0))[1]
    print(f"pair: plain PyMC {plain:.0f} s")
    for name, seconds in (
        ("jump", jump),
        ("default", default),
        ("default, first in a process", first),
    ):
        print(f"pair: {name} {seconds:.2f} s, 1/{plain / seconds:.0f} of plain PyMC")


def constellations(scenes):
    rng = np.random.default_rng(1)
    for name in TESTS:
        truths = [scattered(*TESTS[name], rng) for _ in range(scenes)]
        images = [bayestars.simulate(stars, PSF, seed=k) for k, stars in enumerate(truths)]
        results, seconds = zip(*(timed(fit, image) for image in images), strict=True)
        ours = np.mean([result.count == len(truths[0]) for result in results])
        theirs = max(
            np.mean([rivals.photutils_count(image, sigmas) == len(truths[0]) for image in images])
            for sigmas in (5, 10, 20)
        )
        print(f"test {name}: right {ours:.0%}, photutils {theirs:.0%}; {np.median(seconds):.2f} s")


def m2(scenes):
    if "BAYESTARS_DATA" not in os.environ:
        print("m2: skipped; set BAYESTARS_DATA to the folder of real observations")
        return
    folder = Path(os.environ["BAYESTARS_DATA"]) / "m2"
    truth = np.loadtxt(folder / "hubble_left.csv", delimiter=",", skiprows=1)
    observation = bayestars.read(folder / "image.fits", gain=4.62, bias=1044)

    def ours(image, psf):
        catalog = fit(observation, psf).catalog
        print(f"m2: peak memory {peak_gigabytes():.2f} GB")
        return np.column_stack([catalog["x"], catalog["y"], catalog["flux"]])

    times = {}
    for name, method in {"bayestars": ours, **rivals.FIELD_METHODS}.items():
        found, times[name] = timed(method, observation.counts, folder / "psf.fits")
        print(f"m2: {name} F1 {rivals.f1_score(truth, found):.3f} in {times[name]:.1f} s")
    print(f"m2: {times['bayestars'] / times['crowdsource']:.1f} times as long as crowdsource")


def scaling(scenes):
    rng, seconds = np.random.default_rng(1), []
    for side in (64, 64, 202):  # the first run loads the compiled code
        count = round(0.05 * side**2)
        stars = np.column_stack([rng.uniform(0, side - 1, (count, 2)), 300 / rng.random(count)])
        image = bayestars.simulate(stars, "gaussian:2.2", side, background=200, seed=1)
        seconds.append(timed(fit, image, "gaussian:2.2")[1])
    print(f"scaling: {seconds[1]:.1f} s, then {seconds[2]:.1f} s for ten times the area: "
          f"{seconds[2] / seconds[1]:.1f} times")  # fmt: skip


def first_run(scenes):
    with tempfile.TemporaryDirectory() as scratch:
        caches = {"BAYESTARS_CACHE": scratch, "PYTENSOR_FLAGS": f"base_compiledir={scratch}"}
        for name in ("jump, first", "jump, second", "auto, first", "auto, second"):
            demo = ["demo", "--sampler", name.partition(",")[0], "--out", f"{scratch}/demo"]
            options = {"env": os.environ | caches, "capture_output": True, "check": True}
            _, seconds = timed(
                subprocess.run, [sys.executable, "-m", "bayestars", *demo], **options
            )
            print(f"first_run: demo with {name} time {seconds:.0f} s")


PARTS = {part.__name__: part for part in (m2, pair, constellations, scaling, first_run)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument("--scenes", type=int, default=10, help="for each of the tests A to G")
    arguments = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    fit(bayestars.simulate([[4, 4, 500]], PSF, 8, seed=0))  # loads the compiled code
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.scenes)
