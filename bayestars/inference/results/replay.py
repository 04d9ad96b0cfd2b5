"""Going through the draws again, to average each frame's parts and to check the fit."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from bayestars.inference.checks.parts import set_aside
from bayestars.inference.checks.predictive import Checker, PredictiveCheck
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.posterior.draws import Draws
from bayestars.inference.results.extended_table import EXTENDED_COLUMNS
from bayestars.inference.results.record import FrameFit
from bayestars.inference.sample.chain import Trail
from bayestars.model.extended import LOG_FLUX, LOG_SIZE, SHAPE, Extended, Stamp
from bayestars.model.frame import Frame, Placement
from bayestars.model.noise import Stated
from bayestars.model.psf.assembled import corrected_psf
from bayestars.model.readout import as_observed
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

_MOST_EXTENDED_DRAWS = 400
_REPLAYED = (10, 50)  # draws; a large frame's deviance varies little from one to the next

Galaxies = list[list[list[Extended]]]  # [frame][galaxy][draw that has it]


def replay(
    scene: Scene, mean_frames: Sequence[Frame], draws: Draws, trail: Trail, rng: np.random.Generator
) -> tuple[tuple[FrameFit, ...], PredictiveCheck]:
    wanted = int(np.clip(2e5 / len(scene.packed.pixels.counts), *_REPLAYED))
    chosen = np.linspace(0, len(draws) - 1, min(wanted, len(draws))).round().astype(int)
    work, indices = Workspace(scene, draws[0]), range(len(scene.frames))
    checkers = [Checker(frame, work.pixels(k)) for k, frame in enumerate(scene.frames)]
    means, deviances = np.zeros((5, len(work.state.expected))), []
    for draw in chosen:
        for index, frame in enumerate(trail[draw]):
            work.put(index, frame, draws[draw] if index == indices[-1] else None)
        pixels = work.scene.packed.pixels
        sky = np.concatenate([work.sky(k) for k in indices])
        galaxies = np.concatenate([frame.extended_light() for frame in trail[draw]])
        parts = work.state.expected, pixels.sky_maps[0], pixels.diffuse, sky, galaxies
        for mean, values in zip(means, parts, strict=True):
            mean += values / len(chosen)
        deviances.append(np.sum([checkers[k].deviances(work.expected(k), rng) for k in indices], 0))
    frames = [
        _frame_fit(
            len(indices) == 1,
            frame,
            checkers[k],
            *means[:, scene.span(k)],
        )
        for k, frame in enumerate(mean_frames)
    ]
    return tuple(frames), PredictiveCheck(*np.swapaxes(deviances, 0, 1))


def with_mean_parts(scene: Scene, trail: Trail, galaxies: Galaxies) -> tuple[Frame, ...]:
    """The frames, with the mean corrections to their PSFs, and the listed galaxies."""
    frames = [
        replace(frame, extended=tuple(drawn[0] for drawn in galaxies[index]))
        for index, frame in enumerate(scene.frames)
    ]
    for index, frame in enumerate(frames):
        if frame.corrections is not None:
            drawn = [own.values for one in trail if (own := one[index].corrections)]
            mean = replace(frame.corrections, values=np.mean(drawn, axis=0))
            frames[index] = replace(frame, corrections=mean)
    return tuple(frames)


def listed_galaxies(trail: Trail, reported: Array) -> Galaxies:
    """Those that most of the `reported` draws have."""
    listed = []
    for index in range(len(trail[0])):
        drawn, votes = defaultdict[Stamp, list[Extended]](list), Counter[Stamp]()
        for frames, counts in zip(trail, reported, strict=True):
            for source in frames[index].extended:
                drawn[source.stamp].append(source)
                votes[source.stamp] += int(counts)
        listed.append([own for stamp, own in drawn.items() if 2 * votes[stamp] > reported.sum()])
    return listed


def _frame_fit(
    alone: bool,
    frame: Frame,
    checker: Checker,
    expected: Array,
    sky_map: Array,
    diffuse: Array,
    sky: Array,
    galaxies: Array,
) -> FrameFit:
    psf, noise = frame.psf, frame.noise

    def kept(values: Array | None, needed: object = True) -> Array | None:
        return (
            as_observed(values, frame.observation.pixels) if needed and values is not None else None
        )

    if frame.corrections is not None:
        psf = corrected_psf(frame.corrections, psf.integrated)
    return FrameFit(
        name=frame.observation.name,
        observation=frame.observation,
        psf=psf,
        flexible=frame.flexible,
        fwhm=frame.optics.fwhm,
        noise_floor=noise.floor,
        expected=as_observed(expected, frame.observation.pixels),
        sky_map=kept(sky_map, frame.background.knots > 0),
        diffuse=kept(diffuse, diffuse.any()),
        weight=kept(
            checker.pixels.weight, not np.array_equal(checker.pixels.weight, frame.plain.weight)
        ),
        modes=alone and frame.corrections is not None,
        gaussian=not isinstance(noise, Stated) or frame.observation.error is not None,
        correlation=noise.correlation,
        outliers=kept(frame.outliers),
        set_aside=kept(aside := set_aside(frame), aside.any()),
        matrix=frame.placement.matrix,
        offset_error=frame.placement.offset_error,
        band=frame.placement.band,
        corrected=frame.corrections is not None,
        sky=kept(sky),
        galaxies=kept(galaxies, galaxies.any()),
        flux_scale=frame.placement.flux_unit,
    )


def extended_draws(trail: Trail, galaxies: Galaxies) -> Array:
    """As ``[draw, source, EXTENDED_COLUMNS]``, in the scene's coordinates."""
    length, sources = min(len(trail), _MOST_EXTENDED_DRAWS), []
    for index, frame in enumerate(trail[0]):
        for drawn in galaxies[index]:
            share = len(drawn) / len(trail)
            # That a chain never left a galaxy may only mean that it had no way to.
            log_odds = special.logit(share) if share < 1 else drawn[0].log_odds
            rows = []
            for pick in np.linspace(0, 1, length, endpoint=False):
                values = drawn[int(pick * len(drawn))].values.copy()
                if (corrections := trail[int(pick * len(trail))][index].corrections) is not None:
                    values[LOG_FLUX] += np.log(corrections.totals(values[:1], values[1:2])[0])
                values[:LOG_FLUX] = frame.placement.back(*values[:LOG_FLUX])
                values[LOG_SIZE:SHAPE] = seen_from_scene(frame.placement, *values[LOG_SIZE:SHAPE])
                rows.append([*values, log_odds, drawn[0].stars, index])
            sources.append(rows)
    return np.reshape(sources, (-1, length, len(EXTENDED_COLUMNS))).swapaxes(0, 1)


def seen_from_scene(
    placement: Placement, log_size: float, plus: float, cross: float
) -> list[float]:
    """An ellipse's size and stretch, from a frame's coordinates to the scene's."""
    back = np.linalg.inv(np.reshape(placement.matrix, (2, 3))[:, :2]) * placement.scale
    even = np.sqrt(1 + plus**2 + cross**2)
    (xx, xy), (_, yy) = back @ [[even + plus, cross], [cross, even - plus]] @ back.T
    return [log_size - np.log(placement.scale), (xx - yy) / 2, xy]
