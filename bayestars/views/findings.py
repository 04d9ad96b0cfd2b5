"""What a fit measured beyond its count: a pair's geometry, or the stars that vary."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayestars.inference.joint.columns import flagged
from bayestars.support.wording import fill, listed, with_error
from bayestars.views import epochs

if TYPE_CHECKING:
    from astropy.table import Table

    from bayestars.inference.results.record import Fit

_MOST_NAMED = 6  # stars or bands in one sentence


class Pair(NamedTuple):
    rows: tuple[int, int]
    table: Table  # as `Result.pair` gives it


def rows_of_pair(fit: Fit) -> tuple[int, int] | None:
    """The only two stars, or the only two that are blended, as beside a PSF star."""
    rows = list(range(len(fit.catalog)))
    if len(rows) > 2 and not fit.crowded:
        rows = [row for row in rows if "blended" in fit.catalog["flags"][row].split(",")]
    return (rows[0], rows[1]) if len(rows) == 2 else None


def findings(fit: Fit, pair: Pair | None) -> list[str]:
    """Sentences that follow the count."""
    curves = epochs.curves_of(fit)
    return [*(_of_pair(fit, pair) if pair else ()), *(_of_epochs(fit, curves) if curves else ())]


def _of_pair(fit: Fit, pair: Pair) -> Iterator[str]:
    values = {
        name: with_error(value, error)
        for name, value, error in pair.table.iterrows("quantity", "value", "err")
        if np.isfinite(value)
    }
    separation = values["separation"] + " pixels" * fit.first.imaging
    direction = "from +y towards -x"
    if "sky_separation" in values:
        separation, direction = f"{values['sky_separation']} arcseconds", "east of north"
    first, second = pair.rows
    yield (
        f"Star {second} is {separation} from star {first}, at a position angle of "
        f"{values['position_angle']} degrees {direction}."
    )
    # A star that a band does not detect has only a limit there, and so no contrast.
    rows = fit.catalog[[first, second]]
    detected = [
        band
        for band in fit.bands[:_MOST_NAMED]
        if not any(flagged(rows, flag, band).any() for flag in ("limit", "outside"))
    ]
    ends = {f"_{band}": f" in {band}" for band in detected}
    if len(fit.bands) < 2 and len(detected) == len(fit.bands):
        ends = {"": f" (a flux ratio of {values.get('flux_ratio')})"}
    contrasts = [
        f"{contrast} mag{words}"
        for end, words in ends.items()
        if (contrast := values.get(f"magnitude_difference{end}"))
    ]
    if contrasts:
        yield f"The contrast is {listed(contrasts)}."


def _of_epochs(fit: Fit, curves: epochs.Curves) -> Iterator[str]:
    stars = [str(star) for star in dict.fromkeys(one.star for one in epochs.variables(curves))]
    if len(stars) > _MOST_NAMED:
        clearest = listed(stars[:_MOST_NAMED])
        yield f"The fluxes of {len(stars):,} stars vary, most clearly those of stars {clearest}."
    elif stars:
        yield f"Star {stars[0]} varies." if len(stars) == 1 else f"Stars {listed(stars)} vary."
    elif len(fit.catalog):
        yield "No star varies by significantly more than its errors."
    misfits = epochs.misfits(fit)
    yield fill(
        "The epoch that fits worst is frame {name}, with a reduced chi-squared of {worst:.2f}; "
        "the median is {median:.2f}.",
        name=fit.frames[misfits.argmax()].name,
        worst=misfits.max(),
        median=np.median(misfits),
    )
