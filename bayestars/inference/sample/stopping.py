"""How long to run. A pilot's draws decide, and are thrown away.

The run that follows has a fixed length, so its R-hat judges draws that nothing has selected. If it
fails that check, the run may be thrown away too, once, for a longer one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from bayestars.inference.catalogue.counts import shares
from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.checks.diagnostics import (
    count_settled,
    needed_ess,
    sampling_figures,
    sampling_warnings,
)
from bayestars.inference.posterior.draws import Draws

_PILOT_ESS = 12.0  # enough for a rough autocorrelation time
_LONGER = 4  # times the first run, at least
_MENDABLE_ESS = 40.0  # a longer run that would still have fewer is not worth making
_ROUGH_SHARE = 0.035  # an error of P(count) that is worth a cheap second run
_PILOT_SHARE = 0.4  # of the budget, at most


class _Aim(NamedTuple):
    margin: float  # times the effective draws that the checks need
    budget: float  # of work, in the units of `step_cost`
    sweeps: float = math.inf


# Good precision if it comes cheaply, and enough to pass the checks even if it does not.
# A large scene is given the work that some thousands of steps take, and a small one a few seconds.
_AIMS = (_Aim(8.0, 4e7), _Aim(5.0, 5e8), _Aim(2.2, 5e9, 6000))


class Verdict(NamedTuple):
    piloted: bool  # whether the pilot has run for long enough
    steps: float  # that the run needs, of all its chains
    affordable: float  # steps


def judge(
    pilot: Draws, labelled: Labelled, thin: int, cost: float, sweeps: int, among: int
) -> Verdict:
    """From the effective draws of what is reported: the count, and the catalogue's stars.

    `pilot` is the later half of all steps so far, of which it holds one in `thin`. A step has so
    many `sweeps`, and this `cost` in each band. One fit `among` several of an image aims only
    to pass the checks, and on a smaller budget, since the errors of their counts average out.
    """
    figures, steps = sampling_figures(pilot, labelled), len(pilot) * thin
    shortfalls = {
        name: least / max(figures[name], 1.0) for name, least in needed_ess(pilot, labelled).items()
    }
    slowest = max(shortfalls, key=shortfalls.__getitem__)
    aims = _AIMS[-1:] if among > 1 else _AIMS
    cost *= math.sqrt(among)
    budgets = [min(aim.budget / cost, aim.sweeps / sweeps) for aim in aims]
    wanted = max(
        min(steps * aim.margin * shortfalls[slowest], budget)
        for aim, budget in zip(aims, budgets, strict=True)
    )
    known = not figures[slowest] < _PILOT_ESS or shortfalls[slowest] < 1
    affordable = _AIMS[-1 if among == 1 else 1].budget / cost
    return Verdict(known or 4 * steps > _PILOT_SHARE * max(budgets), wanted, affordable)


def second_run(
    draws: Draws, catalogue: Callable[[Draws], Labelled], thin: int, affordable: float
) -> int:
    """The thinning of a further run, or 0 if there should be none.

    A pilot can miss a rare count that is slow to come and go, or a star's rare excursions.
    """
    if (longest := int(affordable / len(draws))) < 2 * thin:
        return 0
    labelled, longer = catalogue(draws), min(_LONGER * thin, longest)
    figures = sampling_figures(draws, labelled)
    crowded = labelled.of_every_count
    if any(sampling_warnings(figures, crowded)) or not count_settled(figures, crowded):
        enough = math.ceil(thin * _MENDABLE_ESS / figures.get("most_ess", math.inf))
        if enough <= longest:
            return min(max(longer, 2 * enough), longest)
    cheap = longer * len(draws) < affordable * _AIMS[1].budget / _AIMS[-1].budget
    return longer * bool(cheap and shares(draws)[1].max() > _ROUGH_SHARE)
