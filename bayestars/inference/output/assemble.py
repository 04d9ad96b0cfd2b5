"""Turning what the samplers found into the record of a fit."""

from __future__ import annotations

import platform
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
from astropy.table import Column, MaskedColumn

from bayestars.inference.catalogue.counts import count_odds, most_probable
from bayestars.inference.checks import diagnostics as checks
from bayestars.inference.checks.parts import in_frame, unlisted_light
from bayestars.inference.joint.columns import add_band_columns
from bayestars.inference.options.request import Shot
from bayestars.inference.output.response_checks import response_remarks
from bayestars.inference.pipeline import Inference
from bayestars.inference.results.local_fit import local_chi2, with_own_noise
from bayestars.inference.results.record import Fit
from bayestars.inference.results.tables import catalog_table, ladder_rows, ladder_table
from bayestars.inference.results.units import flux_unit
from bayestars.kernels.source import FLUX
from bayestars.model.density import fitted_density
from bayestars.model.frame import Placement
from bayestars.support.notes import find, note

_PACKAGES = ("bayestars", "numpy", "scipy", "numba", "astropy", "pymc", "arviz")
_SEEN = 4.0  # sigmas, as for the flux limit


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {
        name: metadata.version(name) for name in _PACKAGES
    }


def _of_frame(shot: Shot, said: Sequence[str]) -> list[str]:
    return [in_frame(shot.name, one) if shot.band else one for one in said]


def _moved_frames(shots: Sequence[Shot], found: Inference) -> Iterator[str]:
    for shot, frame in zip(shots, found.frames, strict=True):
        if shot.placement is not None and shot.observation.wcs is not None:
            middle = np.reshape(shots[0].observation.layout.bounds, (2, 2)).mean(axis=1)
            gap = np.subtract(
                Placement(tuple(frame.matrix)).onto(*middle), shot.placement.onto(*middle)
            )
            if (distance := float(np.hypot(*gap))) > frame.fwhm:
                yield in_frame(shot.name, note("wcs_moved", distance=distance))


def _unmeasured_offsets(found: Inference) -> Iterator[str]:
    """Frames that show stars, but none that the first one shows."""
    fitted, labelled = [one for one in found.frames if one.offset_error], found.labelled
    if not fitted or len(labelled.p_exists) == 0:
        return
    seen = (labelled.centres > _SEEN * np.nanstd(labelled.pooled, axis=0))[:, FLUX:].T
    for frame in fitted:
        if seen[0].any() and seen[frame.band].any() and not np.any(seen[0] & seen[frame.band]):
            yield in_frame(frame.name, note("offset_unmeasured"))


def _misfits(figures: dict[str, float], found: Inference) -> Iterator[str]:
    """A response has other cures than a camera."""
    for one in checks.misfit_warnings(figures, found.scene):
        misfit = None if found.scene.imaging else find([one], "misfit")
        yield note("channels_misfit", sigmas=misfit.figures["sigmas"]) if misfit else one


def assemble(
    found: Inference, shots: Sequence[Shot], settings: dict[str, Any], source_ids: Any = None
) -> Fit:
    scene, draws, observation = found.scene, found.draws, found.frames[0].observation
    odds = count_odds(scene, draws, found.ladder, fixed=settings["stars"] is not None)
    figures = checks.diagnose(draws, found.labelled, found.check)

    notes, warnings = [], []
    for shot, frame in zip(shots, found.frames, strict=True):
        for source in (frame.observation, shot.psf):
            notes += _of_frame(shot, getattr(source, "notes", ()))
            warnings += _of_frame(shot, getattr(source, "warnings", ()))
    notes += [
        *_moved_frames(shots, found),
        *found.notes,
        *checks.sampling_notes(figures, found.crowded),
    ]
    said = response_remarks(found)
    notes += said.notes
    warnings += [*said.warnings, *unlisted_light(scene, found.labelled.centres), *found.warnings]
    warnings += _unmeasured_offsets(found)
    learnt = (
        found.frames[0].fitted_psf(found.labelled.shared) if isinstance(shots[0].psf, str) else None
    )
    warnings += checks.star_warnings(scene, found.labelled, found.flags, found.crowded, learnt)
    warnings += _misfits(figures, found)  # a symptom, so it follows the warnings that name a cause
    if settings["stars"] is None:
        warnings += checks.count_warnings(
            draws, found.labelled, settings["max_stars"], scene.packed.prior.flux_min
        )
    warnings += checks.sampling_warnings(figures, found.crowded)

    density = fitted_density(scene.packed, [draws[k].stars for k in range(len(draws))])
    # A user's function cannot be saved, so its table stands in for it.
    prior = replace(scene.prior, density=density) if callable(scene.prior.density) else scene.prior
    bands = tuple(dict.fromkeys(shot.band for shot in shots if shot.band))
    catalog = catalog_table(found.labelled, said.flags, observation, settings["interval"])
    catalog["flux"].description += f", in {flux_unit(observation, settings.get('gain'))}"
    judged = found.frames
    # Of tiles, and of a pixel file's cadences, only the weights as they were fitted are at hand.
    if len(scene.frames) == len(judged) and scene.frames[0].observation is observation:
        judged = tuple(map(with_own_noise, judged, scene.frames))
    chi2 = local_chi2(judged, found.labelled.centres)
    catalog["chi2"] = Column(chi2, description="reduced chi-square of the pixels around the star")
    if source_ids is not None and "known" in catalog.colnames:
        catalog["source_id"] = MaskedColumn(
            np.asarray(source_ids)[catalog["known"]], mask=catalog["known"] < 0
        )
    if bands:
        add_band_columns(catalog, found.labelled, found.frames, bands, settings["interval"])
    pixels = sum(int(frame.observation.usable.sum()) for frame in found.frames)
    return Fit(
        frames=found.frames,
        bands=bands,
        colours=scene.colours if bands else None,
        extended_draws=found.extended,
        prior=prior,
        density=density,
        most_stars=scene.most_stars,
        count=most_probable(draws),
        catalog=catalog,
        ladder=ladder_table(ladder_rows(odds, found.ladder, pixels)),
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
