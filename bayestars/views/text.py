"""A result in words, with numbers rounded to their errors."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy.table import Table

from bayestars.inference.catalogue.counts import counts_above
from bayestars.inference.joint import lookup
from bayestars.inference.joint.columns import flagged
from bayestars.model.psf.response.base import Response
from bayestars.support.wording import (
    aligned,
    below,
    counted,
    decimals,
    number,
    percent,
    printable,
    stars_in_words,
    with_error,
)
from bayestars.views import units
from bayestars.views.findings import Pair, findings
from bayestars.views.psf_words import psf_in_words
from bayestars.views.remarks import condensed

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit, FrameFit

MOST_BANDS = 5  # in a table that cannot scroll
_MOST_ROWS, _MOST_EXTENDED, _MOST_CHANNELS = 25, 10, 10
_SECURE = 0.95
_WORTH_QUOTING = 0.5  # if no count is this probable, the answer counts only the brighter stars
_COMMON_FLAG = 0.8  # of the rows; a flag on more of them singles out none
_FEW_ROWS = 10  # among so few, every flag is worth reading
_OFFSET_DIGITS = 8  # beyond them an exact offset is the rounding error of two WCSs
_STEP, _MOST_STEPS = 1.2, 60  # between fluxes tried


def chance(fit: Fit, count: int) -> str:
    """P(count) with its Monte Carlo error, or its upper limit."""
    for rung in fit.ladder[fit.ladder["count"] == count]:
        if rung["method"] == "bound":
            return below(rung["probability_limit"])
        if fit.settings["stars"] is not None:
            return "fixed" if rung["probability"] else "none"
        return (
            percent(rung["probability"], rung["probability_err"]) if rung["probability"] else "none"
        )
    return "unvisited"


def notable_counts(fit: Fit) -> list[int]:
    """The counts with 0.1% or more, and those among or beside them that have only a limit."""
    likely = [n for n, p in fit.count_probabilities.items() if p >= 0.001]
    limited = fit.ladder["count"][fit.ladder["method"] == "bound"].tolist()
    return sorted([*likely, *(n for n in limited if likely[0] - 1 <= n <= likely[-1] + 1)])


class Answer(NamedTuple):
    headline: str  # the one count to quote
    remark: str = ""  # on the stars that it leaves out
    at_limit: bool = True  # whether it counts down to the flux limit, as P(count) does


def answer(fit: Fit) -> str:
    return " ".join(filter(None, answer_of(fit)[:2]))


def _there_are(count: int) -> str:
    return f"There {'is' if count == 1 else 'are'} {stars_in_words(count)}"


def brighter_than(fit: Fit, flux: float | None = None) -> str:
    """By default, than the flux limit."""
    words = f"brighter than {units.flux_in_words(fit, flux or fit.prior.flux_min or 0)}"
    if len(fit.bands) > 1:
        words += f" in {fit.bands[0]}" + " (or as significant over all bands)" * (flux is None)
    return words


def answer_of(fit: Fit) -> Answer:
    count, rows = fit.count, len(fit.catalog)
    if fit.settings["stars"] is not None:
        return Answer(f"Fitted {stars_in_words(count)}, as asked.")
    if fit.crowded:
        level = fit.settings["interval"]
        ends = np.quantile(fit.draws.counts, [0.5 - level / 2, 0.5 + level / 2])
        low, high = ends.round().astype(int)
        stars = f"There are {low:,} to {counted(high, 'star')}" if low < high else _there_are(high)
        headline = f"{stars} {brighter_than(fit)}, with probability {100 * level:g}%."
        located = f"The catalogue lists the {rows:,} that can be located individually."
        return Answer(headline, located if 0 < rows < high else "")
    headline = f"{_there_are(count)} {brighter_than(fit)}, with probability {chance(fit, count)}."
    probability = fit.count_probabilities.get(count, 0)
    if probability >= _SECURE or (secure := secure_count(fit)) is None:
        return Answer(headline)
    flux, bright, share = secure
    surely = f"with probability {min(share, 0.99):.0%}"
    if probability >= _WORTH_QUOTING:
        further = f"Any further star is fainter than {units.flux_in_words(fit, flux)}, {surely}."
        return Answer(headline, further if bright == count else "")
    fainter = "The number of fainter stars is uncertain"
    if rows > bright:
        fainter += f", and the catalogue lists {counted(rows - bright, 'candidate')}"
    headline = f"{_there_are(bright)} {brighter_than(fit, flux)}, {surely}."
    return Answer(headline, f"{fainter}.", at_limit=False)


def secure_count(fit: Fit) -> tuple[float, int, float] | None:
    """The lowest round flux above which one count is nearly sure, that count, and its share."""
    brightest = np.max(fit.catalog["flux"], initial=0)
    for flux in (fit.prior.flux_min or 1) * _STEP ** np.arange(1, _MOST_STEPS):
        shares = np.bincount(counts_above(fit.draws, flux := float(f"{flux:.2g}"))) / len(fit.draws)
        if flux < brightest and shares.max() >= _SECURE + 0.02:
            return flux, int(shares.argmax()), float(shares.max())
    return None


def rounded_catalog(catalog: Table, bands: Sequence[str] = ()) -> dict[str, list[str]]:
    """The catalogue's main columns as text. With `bands`, their fluxes stand for ``flux``."""
    columns = {name: with_errors(catalog, name) for name in ("x", "y", "flux")[: 2 if bands else 3]}
    columns |= {f"flux_{band}": _band_fluxes(catalog, band) for band in bands}
    columns |= {name: with_errors(catalog, name) for name in motion_columns(catalog)}
    own = ["mag", *(f"mag_{band}" for band in bands)] + ["mag_ab", "photon_flux"] * (not bands)
    columns |= {name: with_errors(catalog, name) for name in own if name in catalog.colnames}
    if "ra" in catalog.colnames:
        # Their errors are not shown, so all have the digits that the best position needs.
        best = min([*catalog["ra_err"], *catalog["dec_err"]], default=0.0)
        places = max(decimals(best / 3600) - 1, 6)
        columns |= {name: [f"{v:z.{places}f}" for v in catalog[name]] for name in ("ra", "dec")}
    columns["p_exists"] = [f"{p:.2f}" for p in catalog["p_exists"]]
    return columns | {"flags": [str(words) for words in catalog["flags"]]}


def common_flags(catalog: Table) -> dict[str, float]:
    """The flags that nearly every row has, with their shares. They are said once, not in each."""
    counts = Counter(word for words in catalog["flags"] for word in words.split(",") if word)
    shares = {word: count / len(catalog) for word, count in counts.items()}
    return {
        k: share for k, share in shares.items() if share > _COMMON_FLAG and counts[k] > _FEW_ROWS
    }


def common_flags_in_words(catalog: Table) -> str:
    return " ".join(
        f"The flag '{word}' is on {share:.0%} of the stars, so this table leaves it out."
        for word, share in common_flags(catalog).items()
    )


def telling_flags(catalog: Table, rows: int) -> list[list[str]]:
    """The flags of the first rows, without the common ones."""
    hidden = {"", *common_flags(catalog)}
    return [[w for w in words.split(",") if w not in hidden] for words in catalog["flags"][:rows]]


def motion_columns(catalog: Table) -> tuple[str, ...]:
    """Proper motions if there are any, or else velocities."""
    pairs = (("pmra", "pmdec"), ("vx", "vy"))
    return next((pair for pair in pairs if pair[0] in catalog.colnames), ())


def time_label(fit: Fit) -> str:
    return str(fit.settings.get("time_unit") or "time")


def rounded_times(fit: Fit, times: Sequence[float]) -> list[str]:
    """With the digits that tell the closest epochs apart."""
    gaps = np.diff(np.unique(fit.settings.get("times") or times))
    digits = max(decimals(gaps.min()) if len(gaps) else 3, 0)
    return [f"{time:z.{digits}f}" for time in times]


def with_errors(table: Table, name: str) -> list[str]:
    return [
        with_error(value, error) if np.isfinite(value) else "none"
        for value, error in table.iterrows(name, f"{name}_err")
    ]


def _band_fluxes(catalog: Table, band: str) -> list[str]:
    cells = with_errors(catalog, f"flux_{band}")
    for row in np.flatnonzero(flagged(catalog, "limit", band)):
        if np.isfinite(limit := catalog[f"flux_{band}_hi"][row]):
            cells[row] = f"< {number(limit).replace(',', '')}"
    for row in np.flatnonzero(flagged(catalog, "outside", band)):
        cells[row] = "none"
    return cells


def rounded_extended(extended: Table) -> dict[str, list[str]]:
    """The extended sources' main columns as text."""
    columns = {name: with_errors(extended, name) for name in ("x", "y", "flux", "size")}
    columns["axis_ratio"] = [f"{ratio:.2f}" for ratio in extended["axis_ratio"]]
    columns["angle"] = [f"{np.rint(angle) % 180:.0f}" for angle in extended["angle"]]
    columns["p_extended"] = [f"{p:.2f}" for p in extended["p_extended"]]
    if "frame" in extended.colnames:
        columns["frame"] = [str(name) for name in extended["frame"]]
    return columns


def rounded_frames(fit: Fit) -> dict[str, list[str]]:
    """A row for each frame of a joint fit."""
    rows = []
    for frame in fit.frames:
        offsets = lookup.offset_draws(fit, frame).reshape(-1, 2).T
        x, y = (
            with_error(np.median(axis), axis.std())
            if frame.offset_error
            else number(round(axis[0], _OFFSET_DIGITS))
            for axis in offsets
        )
        unit, fwhm = units.of_flux(fit, frame), f"{lookup.psf_of(fit, frame).fwhm:.3g}"
        fwhm = fwhm if frame.imaging else counted(frame.expected.size, "channel")
        rows.append((frame.name, fit.bands[frame.band], unit, fwhm, x, y))
    names = ("frame", "band", "unit", "PSF FWHM", "x offset", "y offset")
    columns = dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))
    if (times := fit.settings.get("times")) is None:
        return columns
    if any(frame.transparency_error for frame in fit.frames):
        columns["transparency"] = [
            with_error(one.transparency, one.transparency_error) if one.transparency_error else "1"
            for one in fit.frames
        ]
    return {"frame": columns["frame"], time_label(fit): rounded_times(fit, times)} | columns


def limits_in_words(fit: Fit, rows: Table, bands: Sequence[str]) -> str:
    """What an upper limit means, if these rows have one in these bands."""
    if not any(flagged(rows, "limit", band).any() for band in bands):
        return ""
    return f"Upper limits hold {50 + 50 * fit.settings['interval']:g}% of the posterior."


def scales_of(fit: Fit) -> tuple[str, str]:
    """What the predictive check compares."""
    if fit.imaging:
        return "single pixels", "blocks a FWHM wide"
    if any(frame.imaging for frame in fit.frames):
        return "single pixels and channels", "blocks and the channels' sum"
    return "single channels", "the channels' sum"


def _block(columns: dict[str, list[str]], unlisted: int = 0) -> str:
    safe = {printable(name): list(map(printable, cells)) for name, cells in columns.items()}
    return aligned(safe) + f"\n... and {unlisted:,} fainter" * (unlisted > 0)


def rounded_channels(frame: FrameFit) -> dict[str, list[str]]:
    """A row for each channel of a response's frame."""
    assert isinstance(frame.psf, Response)
    seen, labels = zip(frame.observation.counts, frame.fitted, strict=True), frame.psf.labels
    return {
        "channel" if labels[0].isdigit() else "mode": labels,
        "counts": [f"{count:,.6g}" if fitted else "masked" for count, fitted in seen],
        "model": [number(mean) for mean in frame.expected],
    }


def _by_channel(fit: Fit, frame: FrameFit) -> str:
    """Channels run across, and as many as a line holds."""
    columns = rounded_channels(frame)
    (kind, labels), *rows = columns.items()
    heading = f"{frame.name} {kind}" if fit.bands else kind
    across = {heading: [name for name, _ in rows]}
    across |= {
        label: [own[k] for _, own in rows] for k, label in enumerate(labels[:_MOST_CHANNELS])
    }
    more = len(labels) - _MOST_CHANNELS
    return _block(across) + f"\n... and {counted(more, 'more channel')}" * (more > 0)


def describe(fit: Fit, pair: Pair | None = None) -> str:
    catalog, bands, count = fit.catalog, fit.bands[:MOST_BANDS], answer_of(fit)
    lines = [count.headline, count.remark]
    if count.at_limit and not fit.crowded and fit.settings["stars"] is None:
        lines += ["P(count): " + ", ".join(f"{n}: {chance(fit, n)}" for n in notable_counts(fit))]
    parts = ["\n".join(map(printable, filter(None, lines + findings(fit, pair))))]
    if shown := catalog[:_MOST_ROWS]:
        rows = {"star": list(map(str, range(len(shown))))} | rounded_catalog(shown, bands)
        rows["flags"] = list(map(",".join, telling_flags(catalog, len(shown))))
        parts.append(_block(rows, len(catalog) - len(shown)))
        if common := common_flags_in_words(catalog):
            parts[-1] += f"\n{printable(common)}"
        if len(fit.bands) > len(bands):
            parts[-1] += f"\nThe catalogue has all {len(fit.bands)} bands."
    if shown := fit.extended[:_MOST_EXTENDED]:
        rows = {"extended": [f"E{row}" for row in range(len(shown))]}
        parts.append(_block(rows | rounded_extended(shown), len(fit.extended) - len(shown)))
    if fit.bands:
        frames = {name: cells[:_MOST_ROWS] for name, cells in rounded_frames(fit).items()}
        more = len(fit.frames) - _MOST_ROWS
        parts.append(_block(frames) + f"\n... and {more:,} more frames" * (more > 0))
    parts += [_by_channel(fit, one) for one in fit.frames[:MOST_BANDS] if not one.imaging]
    # A corrected PSF is kept as an image, whose size says nothing of how it was found.
    psf = psf_in_words(fit, fit.first) if fit.first.corrected or not fit.imaging else fit.psf
    remarks = [f"{'PSF' if fit.imaging else 'Response'}: {psf}"] * (not fit.bands) + [
        f"{kind}: {one}"
        for kind, said in (("Note", fit.notes), ("Warning", fit.warnings))
        for one in condensed(fit, said)
    ]
    parts.append("\n".join(map(printable, remarks)))
    return "\n\n".join(filter(None, parts))
