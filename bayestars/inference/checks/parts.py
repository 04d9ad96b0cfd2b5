"""What the richer model's parts have to say for themselves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage, special

from bayestars.inference.checks.flags import worth_reporting
from bayestars.inference.options.request import Request
from bayestars.inference.parts.kinds import MOST_STARS_SWAPPED, Doubt
from bayestars.kernels.pointwise import precision
from bayestars.kernels.source import FLUX, brightnesses
from bayestars.model.artefacts import STREAK, STRIPES, TRAIL, Artefact
from bayestars.model.defaults import LIMIT_SIGMAS, band_limits
from bayestars.model.extended import Extended
from bayestars.model.frame import Frame
from bayestars.model.noise import Measured, Stated
from bayestars.model.psf.assembled import corrected_psf
from bayestars.model.psf.corrections import GROUPS
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array
from bayestars.support.notes import Note, find, note

_WRONG_WIDTH = 0.1  # as a fraction
_HIGH_FLOOR = 0.04
_LISTED = 2.0  # FWHM, within which a listed source accounts for a patch of light
_MOST_BLENDED = 10  # stars that may share the brightest patch
_WEIGHT_KEPT = 0.8  # of a pixel's weight; a greater loss is worth showing
_WEIGHT_SPOILT = 0.25  # with less, its errors are so large as to hide stars
_MUCH_SET_ASIDE = 1 / 3  # of the frame
_ROUGH_SIGMAS = 2.4  # the spline shows only part of an edge, and the rest can pass for faint stars
_MUCH_ROUGHNESS = 0.2  # of the frame; less is the peak of a glow or of a galaxy
_CLEARLY_BELOW = 9.0  # in chi-square, which one star reaches at about three sigmas


def part_notes(
    scene: Scene, request: Request, doubts: Sequence[Doubt]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Notes, and warnings."""
    notes: list[str] = []
    warnings: list[str] = []
    for frame in scene.frames:
        taken = [(one, False) for one in light_notes(frame)]
        for said, worrying in (
            *_of_sky(frame),
            *_of_noise(frame),
            *taken,
            *_of_psf(frame, request),
        ):
            if len(scene.frames) > 1:
                said = in_frame(frame.observation.name, said)
            (warnings if worrying else notes).append(said)
    if small := [one for one in worth_reporting(scene, doubts) if not _is_many(one)]:
        likeliest = max(small, key=lambda doubt: doubt.log_suspicion)
        x, y = likeliest.stars[:, :2].mean(axis=0)
        chance = special.expit(likeliest.log_suspicion)
        notes.append(note("maybe_extended", groups=len(small), x=x, y=y, probability=chance))
    for doubt in filter(_is_many, doubts):
        x, y = doubt.stars[:, :2].mean(axis=0)
        code = "streak_or_stars" if doubt.linear else "galaxy_or_cluster"
        warnings.append(note(code, x=x, y=y, stars=len(doubt.stars), log_odds=doubt.log_odds))
    return tuple(notes), tuple(warnings)


def _is_many(doubt: Doubt) -> bool:
    """Whether it is a choice that the sampler cannot make, and that so decides several stars."""
    return doubt.linear or len(doubt.stars) > MOST_STARS_SWAPPED


def in_frame(name: str, said: str) -> Note:
    return note("in_frame", frame=name, words=said, inner=getattr(said, "code", ""))


def without(notes: Sequence[str], codes: Sequence[str]) -> tuple[str, ...]:
    """The notes but those of some codes, whichever frame they speak of."""
    return tuple(
        one
        for one in notes
        if not (isinstance(one, Note) and one.figures.get("inner", one.code) in codes)
    )


def pooled(tiles: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """One note for each thing that tiles said: counts are added, and other figures are medians.

    A note that gives a place keeps the figures of the most doubtful one.
    """
    alike: dict[tuple[str, ...], list[Note]] = {}
    for one in (one for said in tiles for one in said if isinstance(one, Note)):
        words = [value for name, value in one.figures.items() if name in ("frame", "inner")]
        alike.setdefault((one.code, *words), []).append(one)
    return tuple(_as_one(notes) for notes in alike.values())


def _as_one(notes: Sequence[Note]) -> Note:
    code, figures = notes[0].code, notes[0].figures
    if code == "in_frame":
        return in_frame(figures["frame"], _as_one([one.figures["words"] for one in notes]))
    doubt = [one.figures.get("probability", -abs(one.figures.get("log_odds", 0))) for one in notes]
    figures = dict(notes[int(np.argmax(doubt))].figures)
    for name in figures:
        values = [one.figures[name] for one in notes]
        if name in ("pixels", "patches", "sources", "groups", "light"):
            figures[name] = sum(values)
        elif isinstance(values[0], float) and "x" not in figures:
            figures[name] = float(np.median(values))
    return note(code, **figures)


def weight_kept(frame: Frame, **further: Any) -> Array:
    """The share of each pixel's weight that is left where errors were raised.

    `further` terms of the noise may be set to what they would be without that.
    """
    usual = replace(frame.noise, halo=0.0, **further).weigh(frame.plain).weight
    raised = frame.noise.weigh(frame.plain).weight
    return np.divide(raised, usual, out=np.ones(len(usual)), where=usual > 0)


def set_aside(frame: Frame) -> Array:
    return weight_kept(frame) < _WEIGHT_KEPT


def unlisted_light(scene: Scene, stars: Array) -> Iterator[Note]:
    """The brightest light must be listed, if the model fails there or photons may have piled up."""
    frame, fwhm = scene.frames[0], scene.fwhm
    sparse = frame.background.knots > 0 and frame.sky[1] < frame.photon**2
    if not frame.optics.gridded or not (sparse or np.any(frame.noise.halo)):
        return
    image = np.where(frame.weighed().weight > 0, frame.plain.counts - frame.stray, frame.sky[0])
    width = _LISTED * fwhm / frame.optics.step
    image = ndimage.gaussian_filter(image.reshape(frame.observation.counts.shape), width)
    peak = image.argmax()
    position, height = (
        np.array([frame.plain.x[peak], frame.plain.y[peak]]),
        image.max() - np.median(image),
    )
    bright = stars[stars[:, FLUX] / (2 * np.pi * width**2) > height / _MOST_BLENDED]
    listed = np.vstack([bright[:, :FLUX], *(source.values[:FLUX] for source in frame.extended)])
    if (sparse or set_aside(frame)[peak]) and np.all(
        np.hypot(*(listed - position).T) > _LISTED * fwhm
    ):
        yield note("unlisted_light", x=position[0], y=position[1])


def stars_below_limit(frames: Sequence[Frame], stars: Array, flux_min: float | None) -> list[Note]:
    """A warning if the search's `stars` lie further below a raised limit than noise could put them.

    A star of half the limit or more fits better at the limit than if it is left out.
    """
    if flux_min is None:
        return []
    depth, flux = float(band_limits(frames).min()), brightnesses(stars)
    sigmas = (flux_min - flux[(flux > flux_min / 2) & (flux < flux_min)]) * LIMIT_SIGMAS / depth
    return [note("below_flux_min", depth=depth)] * bool(np.sum(sigmas**2 - 1) > _CLEARLY_BELOW)


def _of_sky(frame: Frame) -> Iterator[tuple[Note, bool]]:
    """A warning if the smooth sky's own finest structure would show through a star's filter."""
    if not (frame.background.field and frame.optics.gridded):
        return
    finest = np.reshape(frame.noise.sky - frame.stray, frame.observation.counts.shape)
    for _ in range(2):  # once would still pass the curvature of a bright but smooth glow
        blurred = ndimage.gaussian_filter(finest, frame.optics.fwhm / frame.optics.step)
        finest = finest - blurred
    weight = precision(frame.weighed(), np.asarray(frame.noise.sky))
    squares = finest.ravel() ** 2 * weight * frame.noise_area
    if (share := float(np.mean(squares > _ROUGH_SIGMAS**2))) > _MUCH_ROUGHNESS:
        yield note("rough_sky", share=share), True


def _of_noise(frame: Frame) -> Iterator[tuple[Note, bool]]:
    noise, observation = frame.noise, frame.observation
    if isinstance(noise, Measured):
        stated = observation.scale if observation.scale in ("photons", "whole") else ""
        figures = {"sigma": math.sqrt(noise.variance), "growth": noise.growth}
        yield note("noise_measured", stated=stated, **figures), stated == "photons"
    elif isinstance(noise, Stated) and noise.factor != 1 and observation.error is None:
        yield note("photon_step", step=noise.factor), False
    elif isinstance(noise, Stated) and (noise.factor != 1 or noise.growth):
        yield note("errors_scaled", factor=math.sqrt(noise.factor), growth=noise.growth), False
    if noise.correlation > 1:
        yield note("noise_correlated", factor=math.sqrt(noise.correlation)), False
    if frame.outliers is not None:
        image = frame.outliers.reshape(observation.counts.shape)
        _, patches = ndimage.label(image, np.ones((3, 3)))
        yield note("outliers", pixels=frame.outliers.sum(), patches=patches), False
    kept = weight_kept(frame)
    if (share := float(np.mean(kept < _WEIGHT_KEPT))) > 0:
        spoilt = float(np.mean(kept < _WEIGHT_SPOILT))
        yield note("set_aside", share=share), spoilt > _MUCH_SET_ASIDE
    if noise.floor:
        yield note("noise_floor", floor=noise.floor), noise.floor > _HIGH_FLOOR


def _evidence(frame: Frame, rivals_of_stars: Sequence[Artefact | Extended]) -> dict[str, float]:
    """Of the one that beat stars least surely."""
    one = min(rivals_of_stars, key=lambda one: one.log_odds)
    x, y = frame.placement.back(*one.values[:2])
    return {"x": float(x), "y": float(y), "stars": one.stars, "log_odds": one.log_odds}


def light_notes(frame: Frame) -> Iterator[Note]:
    """One for each thing but stars that has taken some of a frame's light."""
    if smooth := frame.background.field:
        figures = {"strength": smooth.spectrum.strength, "spacing": smooth.knot_spacing}
        yield note("smooth_sky", over_map=frame.observation.background is not None, **figures)
    if frame.extended:
        yield note("extended", sources=len(frame.extended))
        yield note("galaxy_odds", **_evidence(frame, frame.extended))
    if lines := [one for one in frame.artefacts if one.kind in (STREAK, TRAIL)]:
        light = sum(float(one.light.sum()) for one in lines)
        yield note("trails", patches=len(lines), light=light, **_evidence(frame, lines))
    if any(one.kind == STRIPES for one in frame.artefacts):
        yield note("stripes")


def _of_psf(frame: Frame, request: Request) -> Iterator[tuple[Note, bool]]:
    if stacked := find(getattr(getattr(frame.psf, "base", frame.psf), "notes", ()), "psf_stacked"):
        yield stacked, False
    if (corrections := frame.corrections) is None:
        return
    change = corrected_psf(corrections, frame.psf.integrated).fwhm / frame.psf.fwhm - 1
    smooth = corrections.strengths[[GROUPS.index("size"), GROUPS.index("shape")]].any()
    if not request.learns_psf and (smooth or corrections.free_form):
        yield note("psf_corrected", change=change), False
        if abs(change) > _WRONG_WIDTH:
            yield note("psf_wrong_width", change=change), True
    if corrections.free_form:
        yield note("psf_free_form"), False
    if corrections.layers > 1:
        yield note("psf_change_fitted", degree=1 if corrections.layers == 3 else 2), False
