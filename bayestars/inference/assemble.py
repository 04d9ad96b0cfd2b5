"""Turning what the samplers found into the record of a fit."""

from __future__ import annotations

import platform
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any

from bayestars.inference.checks import diagnostics as checks
from bayestars.inference.jump.counts import count_odds, most_probable
from bayestars.inference.pipeline import Inference
from bayestars.inference.record import Fit, FrameFit, Tabulated
from bayestars.inference.tables import catalog_table, ladder_rows, ladder_table
from bayestars.inference.units import flux_unit
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.psf.image import ImagePSF

_PACKAGES = ("bayestars", "numpy", "scipy", "numba", "astropy", "pymc", "arviz")


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {
        name: metadata.version(name) for name in _PACKAGES
    }


def assemble(found: Inference, settings: dict[str, Any]) -> Fit:
    scene, draws, observation = found.scene, found.draws, found.scene.observation
    odds = count_odds(scene, draws, found.ladder, fixed=settings["stars"] is not None)
    figures = checks.diagnose(draws, found.labelled, found.check, found.crowded)

    notes, warnings = [*observation.notes, *found.notes], list(observation.warnings)
    psf = scene.psf.base if isinstance(scene.psf, FlexiblePSF) else scene.psf
    if isinstance(psf, ImagePSF):
        notes += psf.notes
        warnings += psf.warnings
    warnings += checks.misfit_warnings(figures, scene)
    if settings["stars"] is None:
        warnings += checks.count_warnings(draws, settings["max_stars"], found.crowded)
    warnings += checks.star_warnings(scene, found.labelled, found.flags, found.crowded)
    warnings += checks.sampling_warnings(figures, found.crowded)

    catalog = catalog_table(found.labelled, found.flags, observation, settings["interval"])
    catalog["flux"].description += f", in {flux_unit(observation, settings.get('gain'))}"
    prior, beliefs = scene.prior, scene.model.beliefs
    if prior.density is not None:
        prior = replace(prior, density=Tabulated(beliefs.region, beliefs.density))
    frame = FrameFit(
        name=observation.name,
        observation=observation,
        psf=scene.psf,
        flexible=scene.flexible,
        fwhm=scene.fwhm,
        noise_floor=scene.noise_floor,
        expected=found.expected,
    )
    return Fit(
        frames=(frame,),
        prior=prior,
        most_stars=scene.most_stars,
        count=most_probable(draws),
        catalog=catalog,
        ladder=ladder_table(ladder_rows(odds, found.ladder, int(observation.usable.sum()))),
        draws=draws,
        labelled=found.labelled,
        check=found.check,
        diagnostics=figures,
        warnings=tuple(warnings),
        notes=tuple(notes),
        crowded=found.crowded,
        sampler=found.sampler,
        settings=settings,
        versions=dict(versions()),
    )
