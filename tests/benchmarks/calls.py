"""The time of each public call and command, on a field of 30 stars and on one of 300.

    python tests/benchmarks/calls.py

Run it on a quiet machine. It prints a Markdown table, with the slowest first.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import skies
from astropy.io import fits

import bayestars

SIDES = (102, 324)
QUIET = {"seed": 1, "progress": False}


def calls(image, stars, result):
    places = np.random.default_rng(1).uniform(0, len(image) - 1, (10 * len(stars), 2))
    few = stars[: len(stars) // 15] % [20, 20, np.inf] + [6, 6, 0]
    group = bayestars.fit(
        bayestars.simulate(few, skies.PSF, background=200, seed=1), skies.PSF, **QUIET
    )
    solve = partial(bayestars.solve, image, skies.PSF, seed=1)
    epochs = [
        bayestars.simulate(stars, skies.PSF, len(image), background=200, seed=k) for k in range(4)
    ]
    return {
        "fit": partial(bayestars.fit, image, skies.PSF, **QUIET),
        "fit_joint, four epochs": partial(
            bayestars.fit_joint, epochs, skies.PSF, times=range(4), **QUIET
        ),
        "solve": solve,
        "solve, CLEAN": partial(solve, method="clean"),
        "compare": partial(bayestars.compare, image, skies.PSF, **QUIET),
        "simulate": partial(bayestars.simulate, stars, skies.PSF, len(image), seed=1),
        "forecast, 2 and 20 stars": partial(bayestars.forecast, few, skies.PSF),
        "companion_limits, the same": group.companion_limits,
        "read": partial(bayestars.read, "image.fits"),
        "save": partial(result.save, "result"),
        "load": partial(bayestars.load, "result"),
        "report": partial(result.report, "report.html"),
        "explore": lambda: result.explore()._repr_html_(),
        "export": partial(result.export, "stars.fits", overwrite=True),
        "plot.stars": lambda: result.plot.stars().figure.canvas.draw(),
        "forced, ten positions a star": partial(result.forced, places),
        "completeness, three fluxes": partial(result.completeness, [300, 600, 1200]),
        "luminosity_function": partial(result.luminosity_function, [500, 2000, 1e4, 1e6]),
        "count_above": partial(result.count_above, 1000),
        "magnitudes": partial(result.magnitudes, 25),
        "one_or_two": partial(result.one_or_two, 0),
        **{
            name: getattr(result, name)
            for name in ("prior_sensitivity", "membership", "pair", "to_latex")
        },
    }


def commands():
    given = f"image.fits --psf {skies.PSF} --seed 1"
    lines = ["--help", f"fit {given} --out again", f"solve {given}", "report result", "pair result"]
    return {
        f"bayestars {line.split()[0]}": partial(
            subprocess.run,
            [sys.executable, "-m", "bayestars", *line.split()],
            check=True,
            capture_output=True,
        )
        for line in lines
    }


if __name__ == "__main__":
    seconds = defaultdict(list)
    for side in SIDES:
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            image, stars = skies.field(np.random.default_rng(1), side)
            fits.writeto("image.fits", image)
            result = bayestars.fit(image, skies.PSF, **QUIET)
            for name, call in (calls(image, stars, result) | commands()).items():
                start = time.perf_counter()
                call()
                seconds[name].append(time.perf_counter() - start)
                plt.close("all")
    print("| Call | Seconds, 30 stars | 300 stars |\n| --- | --- | --- |")
    for name, (small, large) in sorted(seconds.items(), key=lambda one: -one[1][1]):
        print(f"| `{name}` | {small:.2g} | {large:.2g} |")
