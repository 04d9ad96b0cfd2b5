"""Does a change to the search erase fewer stars, and invent fewer? Run it on both commits.

    python tests/benchmarks/gate.py run before.json [--seed S] [--frames N] [--sample]
    python tests/benchmarks/gate.py compare before.json after.json

It scores the search's best fit, or with --sample the posterior, which takes several times as long.
Blended stars cannot be matched one to one, so it compares starlight around each star instead.
"""

import argparse
import json
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from messy_frames import FAINTEST, draw
from threadpoolctl import threadpool_limits

import bayestars
from bayestars.inference.options.request import Request, Shot
from bayestars.inference.starting.start import find_start
from bayestars.support.progress import Progress

SCORES = ("erased", "false", "false galaxies", "seconds")
REACH = 0.6  # FWHM: the width of the Gaussian by which starlight is summed around a star
LOST = 0.6  # a star is erased, or false, if the other list has less than this share of that light
WORST = 10  # of a frame's score in a comparison, so that no one frame decides it


def searched(image, psf):
    """The stars as rows of x, y and flux; which of them are sure; and the galaxies' positions."""
    request = Request(psf or "moffat")
    start = find_start([Shot("", bayestars.read(image), request.psf)], request, Progress())
    stars, (frame,) = start.config.stars[:, :3].copy(), start.frames
    if frame.corrections:
        stars[:, 2] *= frame.corrections.totals(*stars[:, :2].T)
    return stars, stars, [one.values[:2] for one in frame.extended]


def sampled(image, psf):
    result = bayestars.fit(image, psf, sampler="jump", seed=1, progress=False)
    draws, sure = (
        np.column_stack([table[name] for name in ("x", "y", "flux")])
        for table in (result.draws, result.catalog[result.catalog["p_exists"] >= 0.9])
    )
    draws[:, 2] /= result.draws.meta["draws"]
    return draws, sure, [(one["x"], one["y"]) for one in result.extended]


def score(seed, number, fit):
    frame = draw(seed, number)
    given = number % 2 == 0 and "smoothed" not in frame.kinds
    started = time.process_time()
    with threadpool_limits(1):
        found, sure, galaxies = fit(frame.image, frame.psf if given else None)
    seconds = time.process_time() - started
    true = np.array([(place.real, place.imag, flux) for place, flux in frame.stars])

    def light(stars, around):
        gaps = np.linalg.norm(around[:, None, :2] - stars[:, :2], axis=2) / frame.psf.fwhm
        return np.exp(-0.5 * (gaps / REACH) ** 2) @ stars[:, 2]

    clear = sure[sure[:, 2] > frame.flux(0.7 * FAINTEST)]
    gaps = [[abs(complex(*one) - own) for own in frame.galaxies] for one in galaxies]
    return {
        "frame": number,
        "kinds": [*frame.kinds, "given PSF" if given else "learnt PSF"],
        "stars": len(true),
        "erased": int(np.sum(light(found, true) < LOST * light(true, true))),
        "false": int(np.sum(light(true, clear) < LOST * light(found, clear))),
        "false galaxies": sum(min(own, default=np.inf) > 2 * frame.psf.fwhm for own in gaps) * 1.0,
        "seconds": seconds,
    }


def run(args):
    one = partial(score, args.seed, fit=sampled if args.sample else searched)
    with ProcessPoolExecutor(args.workers) as pool:
        rows = list(pool.map(one, range(args.frames)))
    args.file.write_text(json.dumps({"seed": args.seed, "frames": rows}), encoding="utf-8")
    print({name: round(sum(row[name] for row in rows)) for name in ("stars", *SCORES)})


def compare(args):
    old, new = (json.loads(one.read_text(encoding="utf-8")) for one in (args.before, args.after))
    if old["seed"] != new["seed"]:
        raise SystemExit("The two runs have different seeds; run both with the same --seed.")
    pairs = list(zip(old["frames"], new["frames"], strict=False))
    scores = np.array([[[row[name] for name in SCORES] for row in pair] for pair in pairs])
    scores = np.minimum(scores, [WORST, WORST, WORST, np.inf])
    changes = scores[:, 1] - scores[:, 0]
    resampled = np.random.default_rng(0).integers(len(pairs), size=(2000, len(pairs)))
    errors = changes[resampled].sum(axis=1).std(axis=0)
    print(f"{len(pairs)} frames, with {sum(row['stars'] for row, _ in pairs)} stars")
    for name, (before, after), error in zip(SCORES, scores.sum(axis=0).T, errors, strict=True):
        print(f"{name:>15} {before:5.0f} -> {after:5.0f}: {after - before:+.0f} ± {error:.0f}")
    print("By kind:", ", ".join(SCORES))
    for kind in sorted({kind for row, _ in pairs for kind in row["kinds"]}):
        own = scores[[kind in row["kinds"] for row, _ in pairs]].sum(axis=0).T
        print(f"{kind:>15}", *(f"{before:5.0f} ->{after:4.0f}" for before, after in own))
    print("The frames that lost most:")
    for index in np.argsort(-changes[:, :-1].sum(axis=1))[: args.show]:
        print(f"{index:5}", *scores[index, :, :-1].astype(int), *pairs[index][0]["kinds"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    running, comparing = commands.add_parser("run"), commands.add_parser("compare")
    running.add_argument("file", type=Path)
    running.add_argument("--seed", type=int, default=1)
    running.add_argument("--frames", type=int, default=300)
    running.add_argument("--workers", type=int, default=2)
    running.add_argument("--sample", action="store_true")
    running.set_defaults(command=run)
    comparing.add_argument("before", type=Path)
    comparing.add_argument("after", type=Path)
    comparing.add_argument("--show", type=int, default=12)
    comparing.set_defaults(command=compare)
    arguments = parser.parse_args()
    arguments.command(arguments)
