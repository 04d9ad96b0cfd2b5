"""Times and right-count rates, side by side with what a user would run instead.

    python tests/benchmarks/speed.py [PART...] [--scenes N]

The variable SEED, in the environment, sets the scenes and the fits.

Run it on a quiet machine. Each part prints its own lines, from a process of its own. The parts on
M2 need the folder of real observations in BAYESTARS_DATA, and the peers need
`pip install photutils sep` and `pip install --no-deps crowdsourcephoto`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import rivals
import skies
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import bayestars
from bayestars.solvers.scores import match
from bayestars.studies.constellations import TESTS
from bayestars.studies.scenes import scattered

PSF = "airy:4"
SEED = int(os.environ.get("SEED", 1))
M2_CAMERAS = {"r": (4.62, 1044), "i": (4.39, 1177), "g": (4.2, 1113), "z": (5.68, 1060)}


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def fit(data, psf=PSF, **options):
    return bayestars.fit(
        data, psf, **{"sampler": "jump", "seed": SEED, "progress": False} | options
    )


def pair_image(seed):
    return bayestars.simulate([[14.6, 15.2, 5000], [16.4, 16.1, 5000]], PSF, seed=seed)


class Memory(threading.Thread):
    """Watches this process and its workers together."""

    peak = 0.0

    def run(self):
        while True:
            family = [psutil.Process(), *psutil.Process().children(recursive=True)]
            with suppress(psutil.NoSuchProcess):
                self.peak = max(self.peak, sum(one.memory_info().rss for one in family) / 1e9)
            time.sleep(0.5)


MEMORY = Memory(daemon=True)


def rows(result):
    return np.column_stack([result.catalog[name] for name in ("x", "y", "flux")])


def f1_of(stars, found):
    return 2 * len(match(stars, found, 1.5)[0]) / (len(stars) + len(found))


def small_fits(scenes):
    """A stack of frames of five bright stars, and a pair by the default sampler."""
    rng, frames, sky = np.random.default_rng(SEED), 64, 30
    truths = rng.uniform((3, 3, 3000), (28, 28, 9000), (frames, 5, 3))
    stack = np.array(
        [bayestars.simulate(one, skies.PSF, background=sky, seed=k) for k, one in enumerate(truths)]
    )
    options = {"sampler": "jump", "workers": 1, "seed": SEED, "progress": False}
    for some in (stack[:2], stack):  # the first loads all that each needs
        ours = timed(bayestars.fit_many, some, skies.PSF, **options)[1] / frames
        theirs = timed(rivals.photutils_stack, some, skies.PSF, sky)[1] / frames
        solved = sum(timed(bayestars.solve, one, skies.PSF, seed=SEED)[1] for one in some) / frames
    print(f"small_fits: a frame {ours:.3f} s, {ours / theirs:.1f} times photutils' {theirs:.3f} s")
    print(f"small_fits: solve {solved:.3f} s, {solved / theirs:.2f} times photutils'")
    first = timed(fit, pair_image(0), sampler="auto")[1]
    print(f"small_fits: a pair, first in a process, {first:.1f} s")
    for sampler in ("jump", "auto"):
        seconds = np.median([timed(fit, pair_image(k), sampler=sampler)[1] for k in range(1, 6)])
        print(
            f"small_fits: a pair by {sampler} {seconds:.2f} s, {seconds / theirs:.1f} such frames"
        )


def plain_pymc(scenes):
    print(f"plain_pymc: a pair {timed(rivals.plain_pymc, pair_image(0))[1]:.0f} s")


def constellations(scenes):
    rng = np.random.default_rng(SEED)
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


def m2_data(bands):
    """Hubble's stars, and the frames."""
    if "BAYESTARS_DATA" not in os.environ:
        sys.exit("m2: skipped; set BAYESTARS_DATA to the folder of real observations")
    folder, frames = Path(os.environ["BAYESTARS_DATA"]) / "m2", {}
    for band in bands:
        gain, bias = M2_CAMERAS[band]
        name = "image" if band == "r" else band
        frames[band] = bayestars.read(folder / f"{name}.fits", gain=gain, bias=bias)
    return np.loadtxt(folder / "hubble_left.csv", delimiter=",", skiprows=1), frames, folder


def describe_m2(name, truth, result, seconds):
    found, chance = rows(result), np.asarray(result.catalog["p_exists"])
    print(f"m2: {name}: F1 {rivals.f1_score(truth, found):.3f} in {seconds:.1f} s; count R-hat "
          f"{result.diagnostics['count_r_hat']:.2f} of {result.diagnostics['count_ess']:.0f} "
          f"effective draws; {MEMORY.peak:.2f} GB"
    )  # fmt: skip
    scored, real = rivals.scored(found, 0), rivals.matched(found, truth, 0.75)
    for middle in (0.65, 0.75, 0.85):
        own = real[scored & (np.abs(chance - middle) < 0.05)]
        print(f"m2: {name}: p_exists {middle} came true in {own.mean():.0%} of {len(own)}")
    bright = truth[rivals.scored(truth, 0)]
    bright = bright[np.argsort(-bright[:, 2])[:23]]
    ratio = [found[near, 2].max(initial=0) for near in cdist(bright[:, :2], found[:, :2]) < 0.5]
    ratio /= bright[:, 2]
    print(f"m2: {name}: the 23 brightest have {np.median(ratio):.2f} of Hubble's flux; "
          f"{np.sum(ratio > 0.8)} have over 0.8"
    )  # fmt: skip


def m2(scenes):
    truth, frames, folder = m2_data("r")
    describe_m2("PSF learnt", truth, *timed(fit, frames["r"], None))
    for name, method in rivals.FIELD_METHODS.items():
        found, seconds = timed(method, frames["r"].counts, folder / "psf.fits")
        print(f"m2: {name}: F1 {rivals.f1_score(truth, found):.3f} in {seconds:.1f} s")


def m2_bands(scenes):
    truth, frames, _ = m2_data("rigz")
    describe_m2("four bands", truth, *timed(bayestars.fit_joint, frames, seed=SEED, progress=False))


def real_skies(scenes):
    rng = np.random.default_rng(SEED)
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
        image, stars = skies.field(np.random.default_rng(SEED), side)
        result, ours = timed(fit, image, None)
        memory, (clear, right, listed, false) = MEMORY.peak, skies.tally(stars, rows(result))
        listing, theirs = timed(rivals.crowdsource_field, image, skies.PSF)
        solution, solved = timed(bayestars.solve, image, skies.PSF, seed=SEED)
        scores = [f1_of(stars, one) for one in (rows(solution), listing)]
        print(f"whole_frame: {side} a side: solve {solved:.1f} s, {solved / theirs:.2f} times "
              f"crowdsource's {theirs:.1f} s; F1 {scores[0]:.3f} against {scores[1]:.3f}"
        )  # fmt: skip
        print(f"whole_frame: {side} a side: {ours:.1f} s, {ours / theirs:.1f} times crowdsource's; "
              f"{memory:.2f} GB; found {right / clear:.1%}, false {false / listed:.1%}"
        )  # fmt: skip


def largest_frame(scenes):
    image, stars = skies.field(np.random.default_rng(SEED), 4096, density=50_000 / 4096**2)
    result, seconds = timed(fit, image, None)
    clear, right, listed, false = skies.tally(stars, rows(result))
    print(f"largest_frame: {seconds:.0f} s, {MEMORY.peak:.2f} GB; "
          f"found {right / clear:.1%}, false {false / listed:.1%}"
    )  # fmt: skip
    with tempfile.TemporaryDirectory() as scratch:
        seconds, size = timed(result.save, scratch)[1], Path(scratch, "report.html").stat().st_size
    print(f"largest_frame: saved in {seconds:.0f} s, with a report of {size / 1e6:.1f} MB; "
          f"{MEMORY.peak:.2f} GB"
    )  # fmt: skip


def sparse_photons(scenes):
    """5,000 photons in a Chandra field, on a turned chip, and in a sixteenth of the area."""
    for side, turn in ((2048, 0), (2048, 30), (512, 0)):
        events, sources = skies.photon_field(np.random.default_rng(SEED), side, turn=turn)
        result, seconds = timed(fit, events, skies.PHOTON_PSF)
        gaps, nearest = KDTree(rows(result)[:, :2]).query(sources[:, :2])
        found = gaps < skies.PHOTON_PSF.fwhm
        own, flux = result.catalog[nearest[found]], sources[found, 2]
        covered = np.mean((own["flux_lo"] < flux) & (flux < own["flux_hi"]))
        print(f"sparse_photons: {side} a side, turned {turn} degrees: {seconds:.1f} s, "
              f"{MEMORY.peak:.2f} GB; found {found.sum()} of {len(sources)}, "
              f"{len(result.catalog) - len({*nearest[found]})} false, {covered:.0%} of fluxes "
              f"covered, {len(result.warnings)} warnings"
        )  # fmt: skip


def many_frames(scenes):
    for frames in (2, 20):
        stars = [[14.6, 15.2, 5000], [16.4, 16.1, 5000]]
        images = {f"f{k}": bayestars.simulate(stars, PSF, seed=k) for k in range(frames)}
        options = {"bands": dict.fromkeys(images, "v"), "seed": SEED, "progress": False}
        result, seconds = timed(bayestars.fit_joint, images, PSF, sampler="jump", **options)
        print(f"many_frames: {frames} exposures, {result.count} stars, {seconds:.1f} s, "
              f"{MEMORY.peak:.2f} GB"
        )  # fmt: skip


def many_bands(scenes):
    """The median of three scenes."""
    for bands in (3, 8, 16):
        made = [{f"b{k}": pair_image(bands * turn + k) for k in range(bands)} for turn in range(3)]
        seconds = np.median(
            [timed(bayestars.fit_joint, one, PSF, seed=SEED, progress=False)[1] for one in made]
        )
        print(f"many_bands: {bands} bands, {seconds:.1f} s, {seconds / bands:.2f} s a band")


def first_run(scenes):
    """With empty caches, as after an install."""
    with tempfile.TemporaryDirectory() as scratch:
        own = {"BAYESTARS_CACHE": scratch, "PYTENSOR_FLAGS": f"base_compiledir={scratch}"}
        for turn in ("first", "second"):
            command = [sys.executable, "-m", "bayestars", "demo", "--out", turn]
            seconds = timed(subprocess.check_output, command, cwd=scratch, env=os.environ | own)[1]
            print(f"first_run: the demo, a {turn} time, {seconds:.0f} s")


PARTS = {
    part.__name__: part
    for part in (
        sparse_photons,
        whole_frame,
        m2,
        small_fits,
        plain_pymc,
        constellations,
        real_skies,
        many_frames,
        many_bands,
        first_run,
        m2_bands,
        largest_frame,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument("--scenes", type=int, default=10, help="for each of the tests A to G")
    arguments = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    if len(arguments.parts) == 1:
        fit(bayestars.simulate([[4, 4, 500]], PSF, 8, seed=0))  # loads the compiled code
        MEMORY.start()
        PARTS[arguments.parts[0]](arguments.scenes)
        if rivals.PHOTUTILS:
            print(f"{arguments.parts[0]}: photutils {dict(rivals.PHOTUTILS)}")
    else:
        for name in arguments.parts or PARTS:
            subprocess.run([sys.executable, __file__, name, f"--scenes={arguments.scenes}"])
