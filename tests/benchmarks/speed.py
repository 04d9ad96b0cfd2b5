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
import skies
from scipy.spatial import KDTree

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
    """Of the largest process."""
    who = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    return max(resource.getrusage(one).ru_maxrss for one in who) / 1e6


def rows(result):
    return np.column_stack([result.catalog[name] for name in ("x", "y", "flux")])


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
        result = fit(observation, psf)
        r_hat = result.diagnostics["count_r_hat"]
        print(f"m2: count R-hat {r_hat:.2f}, peak memory {peak_gigabytes():.2f} GB")
        return rows(result)

    methods = {"bayestars": ours, "bayestars, PSF learnt": lambda image, psf: ours(image, None)}
    times = {}
    for name, method in {**methods, **rivals.FIELD_METHODS}.items():
        found, times[name] = timed(method, observation.counts, folder / "psf.fits")
        print(f"m2: {name} F1 {rivals.f1_score(truth, found):.3f} in {times[name]:.1f} s")
    print(f"m2: {times['bayestars'] / times['crowdsource']:.1f} times as long as crowdsource")


def real_skies(scenes):
    rng = np.random.default_rng(1)
    methods = {
        "bayestars": lambda image, psf: rows(fit(image, None)),
        "crowdsource": rivals.crowdsource_field,
        "photutils": rivals.photutils_field,
    }
    for troubles in [(), *((one,) for one in skies.TROUBLES), skies.TROUBLES]:
        fields = [skies.field(rng, troubles=troubles) for _ in range(2)]
        for name, method in methods.items():
            tallies = [skies.tally(stars, method(image, skies.PSF)) for image, stars in fields]
            clear, right, listed, false = np.sum(tallies, axis=0)
            kind = " and ".join(troubles) or "clean"
            print(f"{kind}: {name} found {right / clear:.0%}, false {false / listed:.0%}")


def whole_frame(scenes):
    """1024 pixels a side, and a tenth of that area."""
    for side in (324, 1024):
        image, stars = skies.field(np.random.default_rng(1), side)
        result, ours = timed(fit, image, None)
        memory, (clear, right, listed, false) = peak_gigabytes(), skies.tally(stars, rows(result))
        theirs = timed(rivals.crowdsource_field, image, skies.PSF)[1]
        print(f"whole_frame: {side} a side: {ours:.1f} s, {ours / theirs:.1f} times crowdsource's; "
              f"{memory:.2f} GB; found {right / clear:.1%}, false {false / listed:.1%}"
        )  # fmt: skip


def sparse_photons(scenes):
    """5,000 photons in a Chandra field, on a turned chip, and in a sixteenth of the area."""
    for side, turn in ((2048, 0), (2048, 30), (512, 0)):
        events, sources = skies.photon_field(np.random.default_rng(1), side, turn=turn)
        result, seconds = timed(fit, events, skies.PHOTON_PSF)
        gaps, nearest = KDTree(rows(result)[:, :2]).query(sources[:, :2])
        found = gaps < skies.PHOTON_PSF.fwhm
        own, flux = result.catalog[nearest[found]], sources[found, 2]
        covered = np.mean((own["flux_lo"] < flux) & (flux < own["flux_hi"]))
        print(f"sparse_photons: {side} a side, turned {turn} degrees: {seconds:.1f} s, "
              f"{peak_gigabytes():.2f} GB; found {found.sum()} of {len(sources)}, "
              f"{len(result.catalog) - len({*nearest[found]})} false, {covered:.0%} of fluxes "
              f"covered, {len(result.warnings)} warnings"
        )  # fmt: skip


def many_frames(scenes):
    for frames in (2, 20):
        stars = [[14.6, 15.2, 5000], [16.4, 16.1, 5000]]
        images = {f"f{k}": bayestars.simulate(stars, PSF, seed=k) for k in range(frames)}
        options = {"bands": dict.fromkeys(images, "v"), "seed": 1, "progress": False}
        result, seconds = timed(bayestars.fit_joint, images, PSF, sampler="jump", **options)
        print(f"many_frames: {frames} exposures, {result.count} stars, {seconds:.1f} s")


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


PARTS = {
    part.__name__: part
    for part in (
        sparse_photons,
        whole_frame,
        m2,
        pair,
        constellations,
        real_skies,
        many_frames,
        first_run,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument("--scenes", type=int, default=10, help="for each of the tests A to G")
    arguments = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    fit(bayestars.simulate([[4, 4, 500]], PSF, 8, seed=0))  # loads the compiled code
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.scenes)
