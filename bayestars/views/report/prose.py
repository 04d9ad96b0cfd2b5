"""A methods paragraph that is true of one particular fit."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import TYPE_CHECKING

import numpy as np

from bayestars.observations.layouts import Grid
from bayestars.support.notes import find
from bayestars.support.wording import counted, fill, listed
from bayestars.views import text, units
from bayestars.views.psf_words import codes_of, psf_in_words
from bayestars.views.remarks import MOST_NAMED, frames_in_words
from bayestars.views.report.priors import beliefs

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit, FrameFit

_FIGURE = re.compile(r"[-+]?\d[\d.,e+-]*")


def methods(fit: Fit) -> str:
    """How the result was reached, as a paragraph of plain text for a paper."""
    parts = (_model, _priors, _sampling, _checks)
    return " ".join(sentence for part in parts for sentence in part(fit))


def title_of(fit: Fit) -> str:
    """The name of the data, without any folder."""
    data = fit.settings.get("data")
    if not fit.bands:
        return PurePath(fit.observation.name).name
    if isinstance(data, str) and not data.startswith("<"):
        return PurePath(data).name
    names = [frame.name for frame in fit.frames]
    return listed(names) if len(names) <= MOST_NAMED else f"{names[0]} to {names[-1]}"


def data_in_words(fit: Fit) -> str:
    if len(fit.frames) == 1:
        return _frame_in_words(fit.first)
    if split := fit.settings.get("split"):
        photons = sum(one.observation.counts[one.fitted].sum() for one in fit.frames)
        return f"{photons:,.0f} photons, split by {next(iter(split))} into {len(fit.frames)} frames"
    bands = f" in {counted(len(fit.bands), 'band')}"
    if "times" in fit.settings:
        return f"{len(fit.frames)} epochs" + bands * (len(fit.bands) > 1)
    return f"{len(fit.frames)} frames" + bands * (len(fit.bands) < len(fit.frames))


def _frame_in_words(frame: FrameFit) -> str:
    observation = frame.observation
    pixels, masked = observation.pixels, int((~observation.usable).sum())
    if not frame.imaging:
        words = f"counts in {counted(pixels.shape[0], 'channel')}"
    elif not isinstance(pixels, Grid):
        words = f"{pixels.shape[0]:,} irregular pixels"
    elif observation.binned:
        photons = observation.counts[observation.usable].sum()
        size = f"{pixels.shape[1]} x {pixels.shape[0]}"
        words = f"{counted(round(photons), 'photon')} in {size} bins of side {pixels.step:.3g}"
    else:
        words = f"an image of {pixels.shape[1]} x {pixels.shape[0]} pixels"
    return words + f" ({masked:,} masked)" * (masked > 0)


def estimates_in_words(fit: Fit) -> str:
    """What the catalogue's values and errors are."""
    return f"posterior {'means' if fit.crowded else 'medians'} and standard deviations"


def motion_in_words(fit: Fit) -> str:
    """What the catalogue's motions are, if it has any."""
    if not (names := text.motion_columns(fit.catalog)):
        return ""
    kind = "Proper motions are in mas" if "pmra" in names else "Velocities are in units of x and y"
    dated = "year" if "pmra" in names else "day"
    per = dated if fit.settings["time_unit"] else "unit of time"
    (mean,) = text.rounded_times(fit, [fit.catalog.meta["epoch"]])
    return f"{kind} per {per}, and positions are at {text.time_label(fit)} {mean}."


def extended_in_words(fit: Fit) -> str:
    """What the columns of the extended sources are."""
    unit = "the unit of their frame" if len(fit.frames) > 1 else units.of_flux(fit, fit.first)
    return (
        f"Values are posterior medians and standard deviations, with fluxes in {unit}. The size "
        "is the half-light radius along the major axis, whose angle is from +x towards +y."
    )


def _model(fit: Fit) -> Iterator[str]:
    opening = f"We used bayestars {fit.versions['bayestars']} to model {data_in_words(fit)}"
    if len(fit.frames) == 1:
        yield f"{opening} as {_scene(fit, fit.first)}."
        yield from (_sentence(clause) for clause in _parts(fit, fit.first))
        yield from filter(None, [find(fit.notes, "psf_ringing")])
        return
    each = "one flux" if len(fit.bands) == 1 else "a flux in each band"
    each = "a free, signed flux in each epoch" if "times" in fit.settings else each
    path = "a position, a constant velocity" if fit.settings.get("motion") else "one position"
    yield f"{opening}, with one set of stars that have {path} and {each}."
    if "times" in fit.settings:
        yield (
            "The differences between epochs were fixed at their best-fit values while the stars "
            "were counted, and were then sampled jointly with the listed stars."
        )
        if any(frame.transparency_error for frame in fit.frames):
            yield "Each epoch's transparency was inferred from the ensemble of steady stars."
        else:
            yield "Each epoch's transparency was fixed at the value that its header implies."
        yield from filter(None, [find(fit.notes, "epochs_normal")])
    if any(frame.offset_error for frame in fit.frames):
        yield "Each frame's offset from the first was fitted with the stars, without resampling."
    elif fit.settings.get("align") == "fit" and "times" in fit.settings:
        yield "The epochs' offsets were fitted with their fluxes; no image was resampled."
    elif fit.settings.get("align") == "fit" and not fit.settings.get("split") and fit.imaging:
        yield "The frames were aligned on one part of the image, and no image was resampled."
    else:
        yield "The frames' coordinates were taken as exact."
    # Clauses that differ only in their figures are of one kind.
    kinds: dict[str, dict[str, list[str]]] = {}
    for frame in fit.frames:
        scene = f"we modelled {_scene(fit, frame)}"
        data = [] if fit.settings.get("split") else [f"the data were {_frame_in_words(frame)}"]
        for clause in (*data, scene, *_parts(fit, frame)):
            variants = kinds.setdefault(_FIGURE.sub("", clause), {})
            variants.setdefault(clause, []).append(frame.name)
    said: list[tuple[str, list[str]]] = []
    for variants in kinds.values():
        if len(variants) <= MOST_NAMED:
            said += variants.items()
        else:
            clause, (example, *_) = next(iter(variants.items()))
            names = [name for own in variants.values() for name in own]
            said.append((f"{clause} (the figures are those of frame {example})", names))
    for clause, names in sorted(said, key=lambda entry: -len(entry[1])):
        yield f"In {frames_in_words(fit, names)}, {clause}."


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def _scene(fit: Fit, frame: FrameFit) -> str:
    observation = frame.observation
    sloped = observation.sloped_background
    if not frame.imaging:
        given = observation.background is not None
        sky = "measured dark counts of fitted scale" if given else "a fitted level of dark counts"
    elif frame.sky_map is not None:
        field = "a smooth random field of learnt strength and scale, sampled with the stars"
        mapped = observation.background is not None
        sky = f"a background map times {field}" if mapped else f"a background that was {field}"
    elif observation.background is not None:
        sky = "a background map of fitted scale" + " and tilt" * sloped
    else:
        sky = f"a fitted {'sloping' if sloped else 'flat'} background"
    exposure = ", weighted by an exposure map," * (observation.exposure is not None)
    flat = ", all times a flat field" * (observation.flat is not None)
    return f"point sources{exposure} on {sky}{flat}, with {_likelihood(fit, frame)}"


def _likelihood(fit: Fit, frame: FrameFit) -> str:
    observation, codes = frame.observation, codes_of(fit, frame)
    if "noise_measured" in codes or (frame.gaussian and observation.error is None):
        return "a Gaussian likelihood whose variance was measured from the data"
    scaled = "errors_scaled" in codes
    if observation.error is not None:
        return "a Gaussian likelihood with the given errors" + ", scaled to the scatter" * scaled
    noise = "a Poisson likelihood"
    if isinstance(observation.read_noise, np.ndarray):
        noise += " shifted for a map of read noise"
    elif observation.read_noise:
        noise += fill(
            " shifted for a read noise of {rms:.3g} electron[s]", rms=observation.read_noise
        )
    if observation.excess_noise != 1:
        noise += f", and an excess noise factor of {observation.excess_noise:.3g}"
    return noise + ", its variance scaled to the scatter" * scaled


def _parts(fit: Fit, frame: FrameFit) -> Iterator[str]:
    """A clause for the PSF, and one for each richer part that the frame needed."""
    optics = "point spread function" if frame.imaging else "response"
    yield f"the {optics} was {psf_in_words(fit, frame)}"
    table, limits = fit.extended, frame.observation.lower_limit
    if count := np.sum(table["frame"] == frame.name) if "frame" in table.colnames else len(table):
        yield fill(
            "we fitted {count:,} extended source[s] with the stars, as [an |]elliptical Spergel "
            "(2010) profile[s] convolved with the point spread function, and did not count "
            "[it as a star|them as stars]",
            count=count,
        )
    if frame.outliers is not None and (count := int(np.count_nonzero(frame.outliers))):
        yield f"we left out {counted(count, 'pixel')} as cosmic rays, hot pixels or bad lines"
    if frame.set_aside is not None:
        yield (
            f"we raised the errors of {counted(int(np.count_nonzero(frame.set_aside)), 'pixel')} "
            "that contained trails, galaxies' nuclei or light that the model does not describe"
        )
    if limits is not None and (count := np.isfinite(limits).sum()):
        yield f"we took the cores of saturated stars as lower limits ({counted(count, 'pixel')})"
    if frame.correlation > 1:
        yield (
            f"we multiplied the variances by {frame.correlation:.3g}, to allow for the noise that "
            "neighbouring pixels share"
        )
    if frame.noise_floor:
        yield (
            f"to allow for model error, pixels were weighted down as if "
            f"{100 * frame.noise_floor:.2g}% of their light above the sky were added to their "
            "noise in quadrature"
        )


def _priors(fit: Fit) -> Iterator[str]:
    count, *others = beliefs(fit)
    fixed = fit.settings["stars"] is not None
    yield f"The {'' if fixed else 'prior on the '}number of stars was {count.words}."
    for belief in others:
        yield f"The {belief.subject} prior was {belief.words}."


def _sampling(fit: Fit) -> Iterator[str]:
    draws, fixed = fit.draws, fit.settings["stars"] is not None
    chains, length = fit.labelled.shared.shape[:2]
    run = f"{draws.chains} chains, {len(draws):,} draws in all"
    if not fixed:
        yield f"The number of stars was sampled by reversible-jump MCMC ({run})."
    yield from filter(None, [find(fit.notes, "tiles")])
    at = "" if fixed else " at the most probable count"
    if fit.sampler == "pymc":
        yield (
            f"The posterior{at} was sampled with the No-U-Turn sampler of PyMC "
            f"{fit.versions['pymc']} ({chains} chains of {length:,} draws)."
        )
    elif fixed:
        yield f"The posterior was sampled by Metropolis-Hastings MCMC ({run})."
    elif not fit.crowded:
        yield f"Estimates use the {chains * length:,} draws{at}."
    if fit.crowded:
        yield "The draws were condensed into one catalogue by matching their stars."
    elif fit.count > 1:
        yield "Stars were matched between draws one to one, starting with the likeliest pairs."
    if find(fit.warnings, "mirrored"):
        yield "Samples were reflected onto one of the mirror images that the data allow."
    yield (
        f"We quote {estimates_in_words(fit)}, with central "
        f"{100 * fit.settings['interval']:g}% credible intervals."
    )
    yield from filter(None, [text.limits_in_words(fit, fit.catalog, fit.bands)])


def _checks(fit: Fit) -> Iterator[str]:
    figures = fit.diagnostics
    r_hat, ess = figures["r_hat"], figures["ess"]
    if math.isfinite(r_hat) and math.isfinite(ess):
        worst, least = (
            ("secure stars' median", "median") if fit.crowded else ("largest", "smallest")
        )
        yield (
            f"The {worst} R-hat was {r_hat:.2f}, and the {least} effective sample size, of bulk "
            f"or tail, was {ess:,.0f}."
        )
    fine, coarse = ("single pixels", "blocks") if fit.imaging else text.scales_of(fit)
    yield (
        "In a posterior predictive check, the deviance of the data differed from that of their "
        f"replicas by {figures['pixel_misfit_sigmas']:+z.1f} sigma in {fine} and "
        f"{figures['block_misfit_sigmas']:+z.1f} sigma in {coarse}."
    )
    if fit.settings["stars"] is None:
        yield (answer := text.answer(fit))
        if "±" in answer:
            yield "The error on that probability is the Monte Carlo error."
