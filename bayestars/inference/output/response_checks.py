"""What only a fit with a response needs said: of mirror images, dark counts and its table."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayestars.inference.checks.parts import in_frame
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.pipeline import Inference
from bayestars.inference.posterior.mirroring import Fold, Mirrors
from bayestars.kernels.source import FLUX, FLUXES, X, Y, free_stars
from bayestars.kernels.state import Config
from bayestars.model.psf.response.base import Response, chi_square
from bayestars.model.psf.response.mirrors import Mirror
from bayestars.model.psf.response.optics import ChannelOptics
from bayestars.model.psf.response.sorter import ModeSorter
from bayestars.support.arrays import Array
from bayestars.support.notes import note
from bayestars.support.wording import with_error

MIRRORED = "mirrored"
MIRROR_FLAGS = {MIRRORED: "The data also allow a mirror image of this position."}
_WORTH_SAYING = 0.05  # of the posterior; as much as a 90% interval leaves out on one side
_NOTICEABLE = 1.0  # in chi-square
_FAR_WORSE = 25.0  # in log likelihood; the medians of one curved blend fall short by much less


class Remarks(NamedTuple):
    notes: list[str]
    warnings: list[str]
    flags: list[str]


def response_remarks(found: Inference) -> Remarks:
    said = Remarks([], [], list(found.flags))
    if found.scene.imaging:
        return said
    for index, frame in enumerate(found.scene.frames):
        for words, worrying in _of_frame(found, index):
            words = in_frame(frame.observation.name, words) if len(found.frames) > 1 else words
            (said.warnings if worrying else said.notes).append(words)
    mirrors = Mirrors.of(found.scene)
    if len(mirrors) == len(found.frames) and len({one.lines for one in mirrors}) == 1:
        said.notes.append(note("mirror_blind", lines=_in_words(mirrors[0].lines, found)))
    if len(said.flags) and (fold := Fold.of(found.scene, found.draws)):
        _flag_mirrored(found, fold, said)
    if len(said.flags) and not found.crowded and _medians_fit_badly(found):
        said.warnings.append(note("between_modes"))
    return said


def _of_frame(found: Inference, index: int) -> Iterator[tuple[str, bool]]:
    frame = found.scene.frames[index]
    if not (isinstance(frame.optics, ChannelOptics) and isinstance(frame.psf, Response)):
        return
    if frame.observation.background is None:
        yield note("dark_fitted"), False
    stars = found.labelled.centres
    exact = frame.psf(stars[:, X], stars[:, Y])
    rough = frame.optics.table(stars[:, X], stars[:, Y]) * exact.any(axis=1, keepdims=True)
    flux = stars[:, FLUX + frame.placement.band]
    if (excess := chi_square(frame.observation, flux @ exact, flux @ rough)) > _NOTICEABLE:
        yield note("rough_table", chi_square=excess), True
    first = found.scene.packed.geometry["first_offset"][index]
    if isinstance(frame.psf, ModeSorter) and first >= 0:
        centres = frame.psf.centre - found.draws.shared[:, first : first + 2]
        x, y = (with_error(np.median(axis), axis.std()) for axis in centres.T)
        yield note("centre_fitted", x=x, y=y), False


def _flag_mirrored(found: Inference, fold: Fold, said: Remarks) -> None:
    flipped = fold.matches(found.draws)[1]
    often = flipped.mean(axis=0) > _WORTH_SAYING
    seen = fold.mirrors.seen(found.labelled.centres, np.median(found.draws.shared, axis=0))
    nearest = np.linalg.norm(seen[:, None] - fold.reference[:, :FLUX], axis=-1).argmin(axis=1)
    rows = np.flatnonzero(often.any(axis=1)[nearest])
    for row in rows:
        said.flags[row] = ",".join(filter(None, [said.flags[row], MIRRORED]))
    if len(rows):
        lines = [line for line, used in zip(fold.mirrors.lines, often.T, strict=True) if used.any()]
        share = 1 - flipped.any(axis=(1, 2)).mean()
        said.warnings.append(
            note("mirrored", stars=len(rows), lines=_in_words(lines, found), share=share)
        )


def _medians_fit_badly(found: Inference) -> bool:
    stars: Array = free_stars(found.labelled.centres)
    units = {frame.placement.band: frame.placement.flux_unit for frame in found.scene.frames[::-1]}
    stars[:, FLUXES] /= [units[band] for band in range(len(units))]
    medians = Workspace(found.scene, Config(stars, np.median(found.labelled.shared, axis=(0, 1))))
    return bool(medians.log_likelihood() < found.draws.log_likelihood.min() - _FAR_WORSE)


def _in_words(lines: Sequence[Mirror], found: Inference) -> str:
    digits = 3 - math.floor(math.log10(found.scene.fwhm))

    def equation(nx: float, ny: float, distance: float) -> str:
        for name, own, other in (("x", nx, ny), ("y", ny, nx)):
            if round(other, 3) == 0:
                return f"{name} = {round(distance / own, digits):z.9g}"
        return f"{nx:.3f} x {'-+'[ny > 0]} {abs(ny):.3f} y = {round(distance, digits):z.9g}"

    return " or ".join(equation(*line) for line in lines)
