"""Filling the HTML templates, which escape everything that they are given."""

from __future__ import annotations

import math
from functools import cache
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import jinja2

from bayestars.inference.checks.flags import FLAGS
from bayestars.support.arrays import Array
from bayestars.views import text
from bayestars.views.report import priors, prose, repeat
from bayestars.views.report.latex import latex_table

if TYPE_CHECKING:
    from bayestars.result import Result

_PAGE_ROWS, _SUMMARY_ROWS, _LATEX_ROWS = 2000, 10, 40
_MOST_COUNTS = 8


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("bayestars.views.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _fill(template: str, **values: Any) -> str:
    page = _templates().get_template(template).render(values)
    # A file name that is not valid Unicode holds surrogates, which could not be saved.
    return page.encode("utf-8", "replace").decode("utf-8")


def render(result: Result, truth: Array | None = None) -> str:
    """The report: one HTML page that refers to nothing outside itself."""
    from bayestars.views.report.figures import pictures

    return _fill(
        "report.html",
        **_essentials(result, _PAGE_ROWS),
        name=PurePath(result.observation.name).name,
        data=prose.data_in_words(result),
        estimates=prose.estimates_in_words(result),
        pictures=pictures(result, truth),
        truth=None
        if truth is None
        else [[f"{x:.3f}", f"{y:.3f}", f"{f:.6g}"] for x, y, f in truth],
        ladder=[] if result.crowded else _ladder(result),
        diagnostics=_diagnostics(result),
        noise_floor=result._setup.noise_floor,
        beliefs=priors.beliefs(result),
        methods=prose.methods(result),
        latex=latex_table(result, _LATEX_ROWS),
        latex_is_cut=len(result._catalog) > _LATEX_ROWS,
        call=repeat.python_call(result),
        command=repeat.shell_command(result),
        objects=repeat.objects_needed(result),
    )


def render_summary(result: Result) -> str:
    """A fragment of HTML for notebooks, which takes its colours from their theme."""
    return _fill("summary.html", **_essentials(result, _SUMMARY_ROWS))


def _essentials(result: Result, most_rows: int) -> dict[str, Any]:
    shown = result._catalog[:most_rows]
    columns = text.rounded_catalog(shown)
    used = {word for words in columns["flags"] for word in words.split(",")}
    columns["flags"] = [words.replace(",", ", ") for words in columns["flags"]]
    return {
        "result": result,
        "answer": text.answer(result),
        "chances": _chances(result),
        "headings": list(columns),
        "rows": list(zip(*columns.values(), strict=True)),
        "unlisted": len(result._catalog) - len(shown),
        "flags": {word: meaning for word, meaning in FLAGS.items() if word in used},
        "psf": priors.psf_in_words(result),
    }


def _chances(result: Result) -> list[tuple[str, str]]:
    if result.crowded or result.settings["stars"] is not None:
        return []
    chances = result.count_probabilities
    likeliest = sorted(chances, key=chances.__getitem__)[-_MOST_COUNTS:]
    shown = [n for n in sorted(likeliest) if chances[n] >= 0.001 or abs(n - result.count) == 1]
    return [(text.stars_in_words(n), text.percent(chances[n])) for n in shown]


def _figure(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "none"


def _ladder(result: Result) -> list[list[str]]:
    fixed = result.settings["stars"] is not None
    return [
        [
            str(rung["count"]),
            "fixed" if fixed and rung["probability"] else "none" if not rung["probability"]
            else text.percent(rung["probability"]),
            "< " * (rung["method"] == "bound") + _figure(rung["log_bayes_factor"], ",.1f"),
            _figure(rung["consistency_radius"], ",.2f"),
            str(rung["method"]),
        ]
        for rung in result.ladder
    ]  # fmt: skip


def _diagnostics(result: Result) -> list[tuple[str, str, str]]:
    """Rows of what was measured, its value, and what a sound fit has."""
    worst, least = ("Median", "Median") if result.crowded else ("Largest", "Smallest")
    known = {
        "r_hat": (f"{worst} R-hat", ".3f", "near 1"),
        "ess": (f"{least} effective sample size", ",.0f", "100 or more"),
        "count_r_hat": ("R-hat of the count", ".3f", "near 1"),
        "count_ess": ("Effective sample size of the count", ",.0f", "100 or more"),
        "diverging_share": ("Divergent NUTS draws", ".1%", "near 0"),
        "unsettled_share": ("Stars that the chains disagree on", ".1%", "near 0"),
        "pixel_misfit_sigmas": ("Misfit in pixels, sigmas", "+.1f", "within about 3"),
        "block_misfit_sigmas": ("Misfit in blocks, sigmas", "+.1f", "within about 3"),
    }
    if result.sampler != "pymc":
        del known["diverging_share"]
    if result.settings["stars"] is not None:
        del known["count_r_hat"], known["count_ess"]
    return [
        (label, _figure(result.diagnostics[name], form), sound)
        for name, (label, form, sound) in known.items()
        if name in result.diagnostics
    ]
