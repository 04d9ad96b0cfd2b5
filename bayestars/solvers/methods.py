"""`solve`: the way in to the deterministic solvers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from astropy.table import Table
from scipy.spatial import KDTree

from bayestars.inference.ladder.rungs import MOST_IN_GROUP, TOP_RUNG
from bayestars.inference.options.arguments import MAX_STARS, read_for
from bayestars.inference.results.lengths import add_lengths
from bayestars.inference.results.tables import AXES, add_sky_columns, coordinates_meta
from bayestars.inference.results.units import add_flux_units
from bayestars.model.psf.base import PSF
from bayestars.model.psf.image import ImagePSF
from bayestars.model.psf.response.base import Response
from bayestars.model.psf.spec import as_psf
from bayestars.readers.read import read
from bayestars.solvers import least_squares
from bayestars.solvers.centroids import centroids
from bayestars.solvers.clean import LOOP_GAIN, THRESHOLD, clean
from bayestars.solvers.gluing import glued
from bayestars.solvers.problem import Problem
from bayestars.solvers.pursuit import pursue
from bayestars.solvers.sheaf import PAPER_MAX_STARS, stars_of
from bayestars.solvers.solution import Solution
from bayestars.support import options
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.keywords import passes_keywords_to
from bayestars.support.threads import one_thread
from bayestars.support.wording import stars_in_words

METHODS = ("sheaf", "clean", "centroids")
CHOICES = ("knee", "smallest")
_NEAR = 2.0  # FWHM, within which a star's neighbours are counted
_CONFUSED = 1.5  # such neighbours, on average; one star in ten then has another within half a FWHM
_LARGEST_LADDER = 256**2  # pixels; each step of a ladder paints them all


def methods_for(psf: PSF) -> tuple[str, ...]:
    return METHODS[:-1] if isinstance(psf, Response) else METHODS


@passes_keywords_to(read)
def solve(
    data: Any,
    psf: Any,
    method: str = "sheaf",
    *,
    seed: int | None = None,
    stars: int | None = None,
    max_stars: int | None = None,
    choose: str = "knee",
    restarts: int = least_squares.RESTARTS,
    loop_gain: float = LOOP_GAIN,
    threshold: float = THRESHOLD,
    **reading: Any,
) -> Solution:
    """Count, locate and measure stars by a deterministic method, which gives no uncertainty.

    Parameters
    ----------
    data
        As in `fit`.
    psf
        A PSF given in full, such as ``"airy:4"`` or the `psf` of a `Result`; or a `Response`.
    method
        ``"sheaf"`` for the least-squares ladder of Robinson and Capraro, ``"clean"`` for Högbom's
        CLEAN, or ``"centroids"`` for multiple centroiding.
    seed
        The same seed gives the same answer. By default one is drawn, and kept in the solution.
    stars
        Fix the count.
    max_stars
        The highest count, which for the sheaf is P. By default stars are added while they help.
        Centroids take 30 at most. With more stars than that, or in a large frame, the sheaf is
        solved in overlapping neighbourhoods, and gives no `ladder`.
    choose
        For the sheaf: the count at the ``"knee"`` of the consistency radius, or at its
        ``"smallest"``, which tends to P. Then P is 15 by default.
    restarts
        For the sheaf and centroids: the random positions tried for each new star.
    loop_gain
        For CLEAN: the share of a peak that each component takes.
    threshold
        For CLEAN: the height, in sigmas of the noise, that a peak needs.
    **reading
        As in `read`.

    Raises
    ------
    InputError
        If the input cannot be used. The message names the cause and the cure.
    """
    method, seed = options.one_of("method", method, METHODS), options.seed_or_new(seed)
    choose = options.one_of("choose", choose, CHOICES)
    restarts = options.whole("restarts", restarts, 1, 1000)
    loop_gain = options.between("loop_gain", loop_gain, 0.001, 1)
    threshold = options.between("threshold", threshold, 0, math.inf)
    limit = TOP_RUNG if method == "centroids" or choose == "smallest" else MAX_STARS
    stars, max_stars = (
        None if value is None else options.whole(name, value, 0, limit)
        for name, value in (("stars", stars), ("max_stars", max_stars))
    )
    if stars is not None and max_stars is not None and stars > max_stars:
        raise InputError(f"stars is {stars} but max_stars is {max_stars}; give only one of them.")
    observation = read_for(psf, data, reading)
    psf = as_psf(psf, observation)
    if method not in methods_for(psf):
        raise InputError("A response forms no image to take centroids of; give sheaf or clean.")

    rng, ladder, warnings = np.random.default_rng(seed), None, list[str]()
    with one_thread():
        problem, top = Problem(observation, psf), max_stars if stars is None else stars
        if method == "clean":
            rows, warnings = (pursue if isinstance(psf, Response) else clean)(
                problem, loop_gain, threshold, stars, max_stars
            )
        elif method == "centroids":
            rows = centroids(problem, stars, max_stars, restarts, rng)
        elif (whole := _whole_frame(problem, top, choose)) is not None:
            rows = whole
        else:
            stop = choose == "knee" and stars is None and (top is None or top > TOP_RUNG)
            top = (TOP_RUNG if stop else PAPER_MAX_STARS) if top is None else min(top, TOP_RUNG)
            ladder = least_squares.climb(problem, top, stop, restarts, rng)
            rows = stars_of(ladder[_chosen(ladder, choose) if stars is None else top])

    limit = TOP_RUNG if method == "centroids" or ladder is not None else MAX_STARS
    warnings += _count_warnings(len(rows), stars, max_stars, limit)
    if ladder is None and len(rows) > MOST_IN_GROUP and _is_confused(rows, problem.scene.fwhm):
        warnings.append("The stars are so crowded that a best fit merges many; use fit to count.")
    if ladder is not None and choose == "smallest" and stars is None:
        warnings = ["The smallest residual comes with surplus stars; choose the knee to count."]
    catalog = Table(rows[np.argsort(-rows[:, 2], kind="stable")], names=AXES)
    catalog.meta.update(coordinates_meta(observation))
    if observation.wcs is not None:
        add_sky_columns(catalog, observation.wcs)
    add_lengths(catalog, observation)
    add_flux_units(catalog, observation)
    inherited = [*observation.warnings, *(psf.warnings if isinstance(psf, ImagePSF) else ())]
    return Solution(
        method=method, catalog=catalog, ladder=ladder, warnings=inherited + warnings, seed=seed
    )


def _whole_frame(problem: Problem, top: int | None, choose: str) -> Array | None:
    """The stars of a frame that is too rich or too large for one ladder, and otherwise None."""
    if not problem.scene.imaging or choose == "smallest" or (top is not None and top <= TOP_RUNG):
        return None
    rows = glued(problem, top)
    return rows if len(rows) > MOST_IN_GROUP or len(problem.usable) > _LARGEST_LADDER else None


def _is_confused(rows: Array, fwhm: float) -> bool:
    pairs = KDTree(rows[:, :2]).query_pairs(_NEAR * fwhm, output_type="ndarray")
    return 2 * len(pairs) > _CONFUSED * len(rows)


def _chosen(ladder: Table, choose: str) -> int:
    return int(ladder.meta["knee"] if choose == "knee" else ladder["consistency_radius"].argmin())


def _count_warnings(
    count: int, stars: int | None, max_stars: int | None, limit: float
) -> list[str]:
    if stars is not None:
        short = f"There is light for only {stars_in_words(count)}; ask for fewer."
        return [short] * (count < stars)
    if count == limit:
        return [f"This method stops at {count} stars; take a cutout, or use fit."]
    return [f"The count has reached max_stars, {count}; raise it."] * (count == max_stars)
