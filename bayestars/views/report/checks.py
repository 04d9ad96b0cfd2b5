"""The report's table of diagnostics, and the sentence at its top that agrees with that table."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from bayestars.inference.checks import diagnostics as limits
from bayestars.support.wording import listed
from bayestars.views import text
from bayestars.views.plots.checks import TOLERATED_SIGMAS

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit

_MOST_UNSETTLED = 0.1  # the share of the stars beyond which a fit is warned about


class Check(NamedTuple):
    label: str
    value: str
    target: str
    met: bool
    of_sampling: bool  # whether more draws would help


def checks(fit: Fit) -> list[Check]:
    worst, least = ("median", "median") if fit.crowded else ("largest", "smallest")
    fine, coarse = ("pixels", "blocks") if fit.imaging else text.scales_of(fit)
    known = {
        "r_hat": (f"{worst} R-hat", ".3f", limits.MOST_R_HAT),
        "ess": (f"{least} effective sample size", ",.0f", limits.LEAST_ESS),
        "count_error": (
            "Monte Carlo error of the count, relative to its Poisson error",
            ".2f",
            limits.NEGLIGIBLE_COUNT_ERROR,
        ),
        "unsettled_share": (
            "fraction of stars that the chains disagree on",
            ".1%",
            _MOST_UNSETTLED,
        ),
        "diverging_share": ("fraction of divergent NUTS draws", ".1%", limits.MOST_DIVERGING),
        "pixel_misfit_sigmas": (f"misfit in {fine}, in sigmas", "z.1f", TOLERATED_SIGMAS),
        "block_misfit_sigmas": (f"misfit in {coarse}, in sigmas", "z.1f", TOLERATED_SIGMAS),
    }
    if fit.sampler != "pymc":
        del known["diverging_share"]
    if fit.settings["stars"] is not None:
        del known["count_error"]
    rows = []
    for name, (label, form, limit) in known.items():
        if math.isfinite(value := fit.diagnostics.get(name, math.nan)):
            bound, met = ("least", value >= limit) if name == "ess" else ("most", value <= limit)
            target = f"at {bound} {limit:{form}}"
            rows.append(Check(label, format(value, form), target, met, "misfit" not in name))
    return rows


def verdict(fit: Fit) -> str:
    """What to say of the checks where there is no warning."""
    missed = [check for check in checks(fit) if not check.met]
    if not missed:
        return "The fit passed all of its checks."
    figures = listed([f"the {one.label} is {one.value} (target: {one.target})" for one in missed])
    advice = "Look at the residual."
    if all(check.of_sampling for check in missed):
        advice = "Fit again with more draws before you quote the ends of an interval."
    return f"The fit can be used, but {figures}. {advice}"
