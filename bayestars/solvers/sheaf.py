"""The sheaf J_P of Robinson and Capraro, "Superresolving star clusters with sheaves"."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from astropy.table import Table

from bayestars.inference.ladder.rungs import TOP_RUNG
from bayestars.inference.options.arguments import read_for
from bayestars.inference.results.tables import AXES
from bayestars.model.psf.spec import as_psf
from bayestars.model.simulate import star_rows
from bayestars.readers.read import read
from bayestars.solvers import least_squares
from bayestars.solvers.problem import Problem
from bayestars.support import options
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.keywords import passes_keywords_to
from bayestars.support.threads import one_thread

PAPER_MAX_STARS = 15


class Sheaf:
    """The sheaf J_P, with an observation assigned to its bottom stalk.

    It has a stalk for each count from 1 to P, which holds that many stars and restricts to the
    pixels' expected counts. *Stars* are rows of (x, y, flux) or a table with those columns. An
    *assignment* is a list of such stars, at most one for each count, or ``{count: stars}``.

    Parameters
    ----------
    data, psf, **reading
        As in `solve`.
    max_stars
        P, the highest count.
    """

    @passes_keywords_to(read)
    def __init__(
        self, data: Any, psf: Any, *, max_stars: int = PAPER_MAX_STARS, **reading: Any
    ) -> None:
        self.max_stars = options.whole("max_stars", max_stars, 0, TOP_RUNG)
        observation = read_for(psf, data, reading)
        self._problem = Problem(observation, as_psf(psf, observation))

    def __repr__(self) -> str:
        return f"<Sheaf: J_{self.max_stars} over {self._problem.usable.sum():,} pixels>"

    def restrict(self, stars: Any) -> Array:
        """The restriction map: the light of these stars, on the background that then fits best."""
        return self._problem.scene.as_observed(self._expected(stars))

    def local_radius(self, stars: Any) -> float:
        """The local consistency radius at these stars' stalk: ``||restrict(stars) - counts||``."""
        return float(np.linalg.norm(self._problem.residual(self._expected(stars))))

    def global_radius(self, assignment: Any) -> float:
        """The consistency radius of an assignment, which is the sum of its local radii.

        An assignment to only some of the counts gives the radius of the open set that they span.
        """
        return float(sum(self._radii(assignment).values()))

    def filtration(self, assignment: Any) -> Table:
        """The consistency filtration: a row for each count, by rising ``threshold``.

        A count's ``threshold`` is its own local radius: from there on, some open set whose radius
        is within the threshold holds its stalk. The rows down to it span the union of those sets.
        ``fewest_stars`` is that union's lowest count, and ``radius`` its `global_radius`.
        """
        radii = self._radii(assignment)
        counts = np.array(sorted(radii, key=lambda count: (radii[count], count)), int)
        own = [radii[count] for count in counts]
        columns = [own, counts, np.minimum.accumulate(counts), np.cumsum(own)]
        return Table(columns, names=["threshold", "count", "fewest_stars", "radius"])

    def ladder(
        self, *, seed: int | None = None, restarts: int = least_squares.RESTARTS, stop: bool = False
    ) -> Table:
        """The paper's algorithm: the stars of least local radius at each count from 0 to P.

        It is the `ladder` of `solve`, with the count at the knee in ``meta["knee"]``. With `stop`,
        it ends a few counts past the knee, if that comes before P.
        """
        rng = np.random.default_rng(options.seed_or_new(seed))
        restarts = options.whole("restarts", restarts, 1, 1000)
        with one_thread():
            return least_squares.climb(self._problem, self.max_stars, stop, restarts, rng)

    def minimise(self, *, seed: int | None = None) -> dict[int, Array]:
        """The assignment ``{count: stars}`` that the sheaf solver finds, for counts 1 to P."""
        return {int(rung["count"]): stars_of(rung) for rung in self.ladder(seed=seed)[1:]}

    def _expected(self, stars: Any) -> Array:
        rows = star_rows(stars)
        if len(rows) > self.max_stars:
            raise InputError(f"J_{self.max_stars} has no stalk of {len(rows)}; raise max_stars.")
        light = self._problem.starlight(rows)
        return light + self._problem.sky(light)

    def _radii(self, assignment: Any) -> dict[int, float]:
        values = assignment.values() if isinstance(assignment, Mapping) else assignment
        if not isinstance(values, Iterable):
            raise InputError("Cannot read the assignment; give a list of stars for each count.")
        lists = [star_rows(stars) for stars in values]
        radii = {len(stars): self.local_radius(stars) for stars in lists}
        if len(radii) < len(lists):
            raise InputError("The assignment has two lists of the same count; give one for each.")
        return radii


def stars_of(rung: Any) -> Array:
    return np.column_stack([rung[name] for name in AXES])
