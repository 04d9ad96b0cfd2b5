"""Filling the HTML templates, which escape everything that they are given."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import jinja2

from bayestars.inference.checks.diagnostics import LEAST_ESS
from bayestars.inference.checks.flags import FLAGS
from bayestars.inference.joint.columns import BAND_FLAGS
from bayestars.inference.output.response_checks import MIRROR_FLAGS
from bayestars.support.arrays import Array
from bayestars.support.wording import fill, stars_in_words
from bayestars.views import text, units
from bayestars.views.psf_words import psf_in_words
from bayestars.views.remarks import condensed
from bayestars.views.report import measurements, priors, prose, repeat
from bayestars.views.report.latex import latex_table

if TYPE_CHECKING:
    from astropy.table import Table

    from bayestars.inference.results.record import Fit

_PAGE_ROWS, _SUMMARY_ROWS, _LATEX_ROWS = 2000, 10, 40
_MOST_COUNTS, _PAGE_BANDS = 8, 20


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("bayestars.views.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals["fill"] = fill
    return templates


def _fill(template: str, **values: Any) -> str:
    page = _templates().get_template(template).render(values)
    # A file name that is not valid Unicode holds surrogates, which could not be saved.
    return page.encode("utf-8", "replace").decode("utf-8")


def render(fit: Fit, truth: Array | None = None, tables: Sequence[Table] = ()) -> str:
    """The report: one HTML page that refers to nothing outside itself."""
    from bayestars.views.report.figures import pictured, pictures

    sections = measurements.sections(fit, tables)
    return _fill(
        "report.html",
        **_essentials(fit, _PAGE_ROWS, fit.bands[:_PAGE_BANDS]),
        name=prose.title_of(fit),
        sentences=text.answer_in_sentences(fit),
        pictured=pictured(fit),
        measurements=[(section, _table(section.columns)) for section in sections],
        about_motion=prose.motion_in_words(fit),
        units=units.of_bands(fit, fit.bands),
        photons_assumed=units.photons_assumed(fit),
        limits=text.limits_in_words(fit, fit.catalog[:_PAGE_ROWS], fit.bands[:_PAGE_BANDS]),
        about_extended=prose.extended_in_words(fit),
        data=prose.data_in_words(fit),
        estimates=prose.estimates_in_words(fit),
        pictures=pictures(
            fit, truth, [(one.plot, t) for one, t in zip(sections, tables, strict=True)]
        ),
        truth=None
        if truth is None
        else [[f"{x:.3f}", f"{y:.3f}", f"{f:.6g}"] for x, y, f in truth],
        ladder=[] if fit.crowded else _ladder(fit),
        diagnostics=_diagnostics(fit),
        psfs=[(frame, psf_in_words(fit, frame)) for frame in pictured(fit)],
        channels=[(f, _table(text.rounded_channels(f))) for f in pictured(fit) if not f.imaging],
        beliefs=priors.beliefs(fit),
        methods=prose.methods(fit),
        latex=latex_table(fit, _LATEX_ROWS),
        latex_is_cut=len(fit.catalog) > _LATEX_ROWS,
        call=repeat.python_call(fit),
        command=repeat.shell_command(fit),
        objects=repeat.objects_needed(fit),
    )


def render_summary(fit: Fit) -> str:
    """A fragment of HTML for notebooks, which takes its colours from their theme."""
    essentials = _essentials(fit, _SUMMARY_ROWS, fit.bands[: text.MOST_BANDS])
    return _fill("summary.html", **essentials, psf=psf_in_words(fit, fit.first))


def _essentials(fit: Fit, most_rows: int, bands: Sequence[str]) -> dict[str, Any]:
    shown = fit.catalog[:most_rows]
    columns = text.rounded_catalog(shown, bands)
    used = {word for words in columns["flags"] for word in words.split(",")}
    columns["flags"] = [words.replace(",", ", ") for words in columns["flags"]]
    meanings = (
        FLAGS
        | MIRROR_FLAGS
        | {f"{flag}_{band}": meaning for band in fit.bands for flag, meaning in BAND_FLAGS.items()}
    )
    extended = text.rounded_extended(fit.extended[:most_rows])
    labels = [f"E{row}" for row in range(len(extended["x"]))]
    frames = text.rounded_frames(fit) if fit.bands else {}
    return {
        "result": fit,
        "notes": condensed(fit, fit.notes),
        "warnings": condensed(fit, fit.warnings),
        "unlisted_bands": len(fit.bands) - len(bands),
        "extended": _table({"extended": labels} | extended),
        "unlisted_extended": len(fit.extended) - len(labels),
        "frames": _table({name: cells[:most_rows] for name, cells in frames.items()}),
        "unlisted_frames": max(len(fit.frames) - most_rows, 0),
        "answer": text.answer(fit),
        "chances": _chances(fit),
        "headings": list(columns),
        "rows": list(zip(*columns.values(), strict=True)),
        "unlisted": len(fit.catalog) - len(shown),
        "flags": {word: meaning for word, meaning in meanings.items() if word in used},
    }


def _table(columns: dict[str, list[str]]) -> dict[str, Any]:
    return {"headings": list(columns), "rows": list(zip(*columns.values(), strict=True))}


def _chances(fit: Fit) -> list[tuple[str, str]]:
    if fit.crowded or fit.settings["stars"] is not None:
        return []
    beside = [n for n in fit.count_probabilities if abs(n - fit.count) == 1]
    nearest = sorted({*text.notable_counts(fit), *beside}, key=lambda n: (abs(n - fit.count), n))
    return [(stars_in_words(n), text.chance(fit, n)) for n in sorted(nearest[:_MOST_COUNTS])]


def _figure(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "none"


def _ladder(fit: Fit) -> list[list[str]]:
    return [
        [
            str(rung["count"]),
            text.chance(fit, rung["count"]),
            "< " * (rung["method"] == "bound") + _figure(rung["log_bayes_factor"], "z,.1f"),
            _figure(rung["consistency_radius"], ",.2f"),
            str(rung["method"]),
        ]
        for rung in fit.ladder
    ]


def _diagnostics(fit: Fit) -> list[tuple[str, str, str]]:
    """Rows of what was measured, its value, and what a sound fit has."""
    worst, least = ("Median", "Median") if fit.crowded else ("Largest", "Smallest")
    enough = f"{LEAST_ESS} or more"
    fine, coarse = ("pixels", "blocks") if fit.imaging else text.scales_of(fit)
    known = {
        "r_hat": (f"{worst} R-hat", ".3f", "near 1"),
        "ess": (f"{least} effective sample size, bulk or tail", ",.0f", enough),
        "count_r_hat": ("R-hat of the count", ".3f", "near 1"),
        "count_ess": ("Effective sample size of the count", ",.0f", enough),
        "diverging_share": ("Divergent NUTS draws", ".1%", "near 0"),
        "count_error": ("Sampling error of the count, over its square root", ".2f", "below 0.1"),
        "unsettled_share": ("Stars that the chains disagree on", ".1%", "near 0"),
        "pixel_misfit_sigmas": (f"Misfit in {fine}, sigmas", "+z.1f", "within about 3"),
        "block_misfit_sigmas": (f"Misfit in {coarse}, sigmas", "+z.1f", "within about 3"),
    }
    if fit.sampler != "pymc":
        del known["diverging_share"]
    if fit.settings["stars"] is not None:
        del known["count_r_hat"], known["count_ess"]
    return [
        (label, _figure(fit.diagnostics[name], form), sound)
        for name, (label, form, sound) in known.items()
        if name in fit.diagnostics
    ]
