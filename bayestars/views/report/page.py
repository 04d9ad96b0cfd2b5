"""Filling the HTML templates, which escape everything that they are given."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import jinja2

from bayestars.inference.checks.flags import FLAGS
from bayestars.inference.joint.columns import BAND_FLAGS
from bayestars.inference.output.response_checks import MIRROR_FLAGS
from bayestars.support.arrays import Array
from bayestars.support.wording import fill, stars_in_words
from bayestars.views import text, units
from bayestars.views.findings import Pair, findings
from bayestars.views.psf_words import psf_in_words
from bayestars.views.remarks import condensed
from bayestars.views.report import measurements, priors, prose, repeat
from bayestars.views.report.latex import latex_table

if TYPE_CHECKING:
    from astropy.table import Table

    from bayestars.inference.results.record import Fit

_SUMMARY_ROWS, _LATEX_ROWS = 10, 40
_VIEWER_HEIGHT = 900  # CSS pixels, in a notebook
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
    templates.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    templates.globals["fill"] = fill
    return templates


def _fill(template: str, **values: Any) -> str:
    page = _templates().get_template(template).render(values)
    # A file name that is not valid Unicode holds surrogates, which could not be saved.
    return page.encode("utf-8", "replace").decode("utf-8")


def render(
    fit: Fit, truth: Array | None = None, tables: Sequence[Table] = (), pair: Pair | None = None
) -> str:
    """The report: one HTML page that refers to nothing outside itself."""
    from bayestars.views.report import checks
    from bayestars.views.report.figures import pictured, pictures

    sections = measurements.sections(fit, tables)
    return _fill(
        "report.html",
        **_with_viewer(fit, truth),
        findings=findings(fit, pair),
        pictured=pictured(fit),
        measurements=[(section, _table(section.columns)) for section in sections],
        about_extended=prose.extended_in_words(fit),
        data=prose.data_in_words(fit),
        pictures=pictures(
            fit, truth, [(one.plot, t) for one, t in zip(sections, tables, strict=True)]
        ),
        truth=None
        if truth is None
        else [[f"{x:.3f}", f"{y:.3f}", f"{f:.6g}"] for x, y, f in truth],
        ladder=[] if fit.crowded else _ladder(fit),
        checks=checks.checks(fit),
        verdict=checks.verdict(fit),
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


class Viewer:
    """The interactive viewer, which a notebook shows when it is the last value of a cell."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def __repr__(self) -> str:
        return "<Viewer: show it in a trusted notebook, or open the result's report.html>"

    def _repr_html_(self) -> str:
        # A frame of its own keeps the viewer's scripts and styles apart from the notebook's.
        page = html.escape(_fill("page.html", **_with_viewer(self._fit, None)))
        style = f"width:100%;height:{_VIEWER_HEIGHT}px;border:0"
        return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{page}"></iframe>'


def render_summary(fit: Fit, pair: Pair | None = None) -> str:
    """A fragment of HTML for notebooks. It has no script, so it shows wherever they are read."""
    from bayestars.views.report.figures import previews

    return _fill(
        "summary.html",
        **_essentials(fit, _SUMMARY_ROWS, fit.bands[: text.MOST_BANDS]),
        findings=findings(fit, pair),
        previews=previews(fit),
        psf=psf_in_words(fit, fit.first),
    )


def _with_viewer(fit: Fit, truth: Array | None) -> dict[str, Any]:
    from bayestars.views.report import viewer

    bands = fit.bands[:_PAGE_BANDS]
    script, digest = viewer.script()
    return _essentials(fit, viewer.MOST_STARS, bands) | {
        "name": prose.title_of(fit),
        "script": script,
        "digest": digest,
        "viewer": viewer.viewer_data(fit, truth),
        "about_motion": prose.motion_in_words(fit),
        "units": units.of_bands(fit, fit.bands),
        "photons_assumed": units.photons_assumed(fit),
        "limits": text.limits_in_words(fit, fit.catalog, bands),
        "estimates": prose.estimates_in_words(fit),
    }


def _essentials(fit: Fit, most_rows: int, bands: Sequence[str]) -> dict[str, Any]:
    shown = fit.catalog[:most_rows]
    columns = text.rounded_catalog(shown, bands)
    used = {word for words in columns["flags"] for word in words.split(",")}
    columns["flags"] = list(map(", ".join, text.telling_flags(fit.catalog, most_rows)))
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
        "answer": text.answer_of(fit),
        "common_flags": text.common_flags_in_words(fit.catalog),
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
