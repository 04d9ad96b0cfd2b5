"""The data against their replicas."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayestars.views.plots import style
from bayestars.views.text import scales_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayestars.inference.results.record import Fit

TOLERATED_SIGMAS = 3.5  # a fit is warned about beyond this


def draw_predictive(fit: Fit, ax: Axes) -> None:
    """Each draw's excess of deviance, in units that put their mean at the quoted sigmas."""
    check = fit.check
    excess = check.observed - check.replicated
    spread = check.sigmas + (excess - excess.mean(axis=0)) / np.maximum(excess.std(axis=0), 1e-9)
    heights = (np.arange(len(excess)) * 0.618 % 1 - 0.5) * 0.4  # spreads the dots evenly
    ax.axvspan(-TOLERATED_SIGMAS, TOLERATED_SIGMAS, color=style.GREY, alpha=0.13, lw=0)
    ax.axvline(0, color=style.GREY, lw=0.8)
    for scale, (name, colour) in enumerate(
        zip(scales_of(fit), (style.BLUE, style.ORANGE), strict=True)
    ):
        row, sigmas = 1 - scale, check.sigmas[scale]
        ax.plot(spread[:, scale], row + heights, ".", color=colour, alpha=0.5, mew=0)
        ax.plot(sigmas, row, "D", color=colour, mec="black", ms=8)
        label = f"{name}: {sigmas:+z.1f}"
        ax.text(0.02, row + 0.3, label, transform=ax.get_yaxis_transform())
    ax.set_xlim(min(spread.min() - 1, -5), max(spread.max() + 1, 5))
    ax.set(ylim=(-0.45, 1.55), yticks=[])
    style.title(ax, "Predictive check")
    ax.set_xlabel("misfit of the data beyond their replicas, in sigmas")
    ax.spines[["top", "right", "left"]].set_visible(False)
