"""Simulation-based calibration of `StarField` (Talts et al. 2018), and its time on a large field.

    python tests/benchmarks/star_field.py ranks --trials 100 --seed 1
    python tests/benchmarks/star_field.py large --seed 1

Each trial draws a cluster from the model's own prior, and ranks the truth among the draws.
"""

import argparse
import logging
import time

import numpy as np
import pymc as pm
from scipy import stats

import bayestars

PSF, LOW, HIGH, SKY = bayestars.Moffat(3, 3), 250.0, 2e4, 50.0
NAMES = ("width", "slope", "stars_count")


def cluster(rng, count, width, slope, side):
    middle = (side - 1) / 2
    reach = side / 2 / width
    places = stats.truncnorm(-reach, reach, middle, width).rvs((count, 2), random_state=rng)
    fluxes = LOW * stats.truncpareto(slope - 1, HIGH / LOW).rvs(count, random_state=rng)
    return np.column_stack([places, fluxes])


def sampled(image, count, typical_width, draws, **sampling):
    side, plain = len(image), {"psf_error": 0, "extended": False, "outliers": False}
    region = (-0.5, side - 0.5) * 2
    prior = bayestars.Prior(
        count=count, flux_min=LOW, flux_max=HIGH, region=region, background=(SKY, 0.2)
    )
    plain |= {"smooth": False, "measure_noise": False, "saturation": "none", "progress": False}
    with pm.Model():
        width = pm.LogNormal("width", np.log(typical_width), 0.3)
        slope = pm.Uniform("slope", 1.3, 2.8)

        def density(x, y):
            return pm.math.exp(
                -((x - (side - 1) / 2) ** 2 + (y - (side - 1) / 2) ** 2) / width**2 / 2
            )

        field = bayestars.StarField(
            "stars",
            image,
            PSF,
            prior=prior,
            density=density,
            luminosity=lambda f: f**-slope,
            **plain,
        )
        return field, pm.sample(draws, tune=150, progressbar=False, **sampling)


def ranks(trials, rng):
    found = []
    for _ in range(trials):
        truth = np.exp(rng.normal(np.log(4), 0.3)), rng.uniform(1.3, 2.8), rng.poisson(20)
        stars, sky = cluster(rng, truth[2], *truth[:2], 24), SKY * np.exp(rng.normal(0, 0.2))
        image = bayestars.simulate(stars, PSF, 24, background=sky, seed=int(rng.integers(2**31)))
        options = {"chains": 1, "random_seed": rng, "compute_convergence_checks": False}
        posterior = sampled(image, 20.0, 4, 300, **options)[1].posterior
        draws = np.array([posterior[name].values[0, ::6] for name in NAMES])
        below, ties = (np.sum(test(draws.T, truth), axis=0) for test in (np.less, np.equal))
        found.append((below + (ties + 1) * rng.random(len(NAMES))) / (draws.shape[1] + 1))
    for name, own in zip(NAMES, np.transpose(found), strict=True):
        covered, uniform = np.mean(np.abs(own - 0.5) < 0.45), stats.kstest(own, "uniform").pvalue
        print(
            f"{name}: p = {uniform:.2f} that ranks are uniform; {covered:.0%} in the 90% interval"
        )


def large(rng):
    image = bayestars.simulate(cluster(rng, 2500, 90, 2, 400), PSF, 400, background=SKY, seed=1)
    start = time.perf_counter()
    field, idata = sampled(image, None, 100, 200, chains=2, cores=2, random_seed=rng)
    rows, taken = len(field.result(idata).catalog), time.perf_counter() - start
    for name, true in zip(NAMES, (90, 2, 2500), strict=True):
        own = idata.posterior[name].values
        print(f"{name}: {own.mean():.4g} ± {own.std():.2g}, for a true {true}")
    print(f"{rows} rows in {taken:.0f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=("ranks", "large"))
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    rng = np.random.default_rng(args.seed)
    ranks(args.trials, rng) if args.task == "ranks" else large(rng)
