"""How often a star is found at its companion limit, and at a forecast's photons. Both aim at 90%.

Run it as ``python tests/benchmarks/injections.py [TRIES]``.
"""

import sys

import numpy as np

import bayestars

PSF, STAR = "airy:4", [15.3, 15.6, 1e4]


def fitted(stars, seed, background=0.1, **options):
    counts = bayestars.simulate(stars, PSF, background=background, seed=seed)
    return bayestars.fit(counts, PSF, sampler="jump", seed=1, progress=False, **options)


def main(tries=50):
    for gap, limit in fitted([STAR], 1).companion_limits(0, [1.5, 6])["separation", "flux_limit"]:
        places = [np.add(STAR[:2], [gap * np.cos(k), gap * np.sin(k)]) for k in range(tries)]
        fits = (fitted([STAR, [*at, limit]], k, max_stars=2) for k, at in enumerate(places))
        print(f"Companion at {gap:g}: found {sum(one.count == 2 for one in fits)} of {tries}")
    pair = np.array([[15.0, 15.2, 500], [16.0, 15.2, 500]])
    factor = bayestars.forecast(pair, PSF).exposure_factor
    fits = (fitted(pair * [1, 1, factor], k, 0.1 * factor, max_stars=2) for k in range(tries))
    print(f"Forecast pair: found {sum(one.count == 2 for one in fits)} of {tries}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
