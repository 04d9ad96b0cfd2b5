"""`fit`, `fit_joint` and `build_model`: the way in."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayestars.inference.epochs.columns import add_epoch_columns, checked_times
from bayestars.inference.epochs.run import infer_epochs
from bayestars.inference.joint.shots import MEAN_BAND, joint_shots, stack_by_name
from bayestars.inference.options.arguments import (
    MAX_STARS,
    psf_or_family,
    read_for,
    recorded,
    recorded_edges,
    request_from,
    settings_from,
    with_known_stars,
)
from bayestars.inference.options.request import Request, Shot
from bayestars.inference.output.assemble import assemble
from bayestars.inference.partition import run as tiles
from bayestars.inference.pipeline import best_start, infer
from bayestars.inference.sample.driver import GROUP_DRAWS
from bayestars.kernels.compiled import is_cached
from bayestars.kernels.jump.sweep import run_sweeps
from bayestars.model.priors import Prior
from bayestars.model.psf.response.base import Response
from bayestars.readers.raw import has_positions
from bayestars.readers.read import read
from bayestars.result import Result, record_of
from bayestars.support import options
from bayestars.support.errors import InputError
from bayestars.support.keywords import passes_keywords_to
from bayestars.support.progress import Progress, reporting
from bayestars.support.threads import one_thread

if TYPE_CHECKING:
    import pymc as pm


@passes_keywords_to(read)
def fit(
    data: Any,
    psf: Any = None,
    *,
    stars: int | None = None,
    max_stars: int | None = None,
    prior: Prior | None = None,
    background: Any = None,
    exposure: Any = None,
    mask: Any = None,
    gain: Any = None,
    bias: Any = None,
    read_noise: Any = None,
    psf_error: float | None = None,
    psf_hdu: int | str | None = None,
    psf_oversampling: float | None = None,
    smooth: bool | None = None,
    extended: bool | None = None,
    outliers: bool | None = None,
    psf_corrections: bool | None = None,
    psf_varies: bool | None = None,
    measure_noise: bool | None = None,
    sampler: str = "auto",
    seed: int | None = None,
    progress: bool = True,
    interval: float = 0.9,
    draws: int | None = None,
    log_likelihood: bool = False,
    posterior_predictive: bool = False,
    scheduler: Any = None,
    **reading: Any,
) -> Result:
    """Count, locate and measure the stars in an observation.

    Parameters
    ----------
    data
        An image, a pixel list or a photon list: a path, an array, an Astropy ``NDData``, HDU or
        ``Table``, or an `Observation`.
    psf
        ``"airy:RAYLEIGH"``, ``"gaussian:FWHM"``, ``"moffat:FWHM,BETA"``, a path, an array or a PSF
        object. A bare family name, or None for a Moffat, is learnt from the data; but None
        takes a radio map's beam from its header. With a `Response`,
        the data are a count for each of its channels.
    stars
        Fix the count. This also gives draws at a count other than the most probable.
    max_stars
        The highest count to consider. By default there is no limit that matters.
    prior
        A `Prior`. What it leaves out gets a default, scaled to the data.
    background, exposure, mask, gain, bias, read_noise
        As in `read`.
    psf_error
        The fractional uncertainty of the PSF's width, elongation and finer shape, such as 0.05.
        By default a given PSF is kept unless the stars show it to be wrong, and for a learnt PSF
        the default is 0.1. With 0 the PSF is taken as exact.
    psf_hdu, psf_oversampling
        The HDU of a PSF file, and its samples per pixel, in place of what its header says.
    smooth, extended, outliers, psf_corrections, psf_varies, measure_noise
        True or False forces a part of the model on or off: a smooth background, galaxies, cosmic
        rays and bad lines, free-form corrections to the PSF, its change across the frame, and
        noise measured from the data. By default the data decide, and a note says so.
    sampler
        The source of the draws: ``"pymc"`` for NUTS, ``"jump"`` for the jump chains, or ``"auto"``
        for NUTS on small groups where it passes its checks. P(count) always comes from the jump
        chains.
    seed
        The same seed gives the same result. By default one is drawn, and kept in the settings.
    progress
        Whether to show progress on standard error.
    interval
        The probability between the catalogue's ``_lo`` and ``_hi`` columns.
    draws
        The least number of draws: 1,000 for a small group and 200 for a field by default.
        More lengthen the run in proportion.
    log_likelihood, posterior_predictive
        Whether `Result.idata` gets these groups, with a value for each pixel of each draw.
    scheduler
        A Dask client or scheduler address that takes the tiles of a large image.
    **reading
        ``flat``, ``error``, ``weight``, ``excess_noise``, ``saturation``, ``footprint``, ``hdu``,
        ``energy``, ``time``, ``cutout``, ``kind``, ``columns`` and ``channel``, as in `read`.

    Raises
    ------
    InputError
        If the input cannot be used. The message names the cause and the cure.
    """
    given = {name: value for name, value in locals().items() if name != "reading"} | reading
    request = request_from(given)
    settings = settings_from(given, request)
    return _fitted(*_one_shot(data, psf, given, request), settings, given)


@passes_keywords_to(fit)
def fit_joint(
    frames: Any,
    psf: Any = None,
    *,
    align: str = "fit",
    bands: Mapping[str, str] | None = None,
    split: Any = None,
    times: Any = None,
    motion: bool = False,
    transparency: bool = True,
    **options: Any,
) -> Result:
    """Fit one set of stars to several bands, epochs, energies or times.

    Parameters
    ----------
    frames
        ``{name: data}``, each as `read` takes it; or with `split`, one photon list. x and y are in
        the first frame's coordinates, and ``flux_NAME`` is a star's flux in each.
    psf
        One for all frames, a dict with one for each, or None to learn each.
    align
        ``"fit"`` starts from the WCS, or from the stars where there is none, and fits the offset
        that remains. ``"exact"`` trusts the coordinates.
    bands
        ``{name: band}``. Frames of one band share a flux; by default each has its own.
    split
        ``{"energy": edges}`` or ``{"time": edges}``: a frame between each edge and the next.
    times
        Makes the frames epochs: a number for each, an Astropy ``Time``, or ``"header"``. Each star
        then has an independent flux in each, which may be negative. The epochs are all of one band,
        ``"mean"``, unless `bands` says otherwise. `frames` may be a stack.
    motion
        With `times`, gives each star a velocity. Its position is then that at the mean time.
    transparency
        With `times`, whether steady reference stars measure each epoch's transparency, for which
        the light curves then allow. With False the headers' scales are trusted.
    **options
        As in `fit`. An option of `read` applies to every frame, unless it is a dict by name.
    """
    request = request_from(options)
    settings = settings_from(options, request)
    if motion and times is None:
        raise InputError("motion needs the frames' times; give times too.")
    given, reading, shared = frames, _reading(options), bands
    if times is not None:
        if split is None and not isinstance(frames, Mapping):
            frames, reading = stack_by_name(frames, reading), {}
        shared = bands or MEAN_BAND
        if hasattr(times, "mjd"):
            request = replace(request, date=float(np.mean(times.mjd)))
    shots, request = joint_shots(frames, psf, align, shared, split, reading, options, request)
    if times is not None:
        times, unit = checked_times(times, shots, motion)
        request = replace(request, times=times, motion=bool(motion), transparency=transparency)
        settings |= {"times": list(times), "time_unit": unit, "motion": bool(motion)}
        settings["transparency"] = bool(transparency)
    named = {"data": given, "psf": psf, **_reading(options)}
    for name, value in named.items():
        by_frame = isinstance(value, Mapping) and split is None
        settings[name] = {k: recorded(v) for k, v in value.items()} if by_frame else recorded(value)
    split = split and {axis: recorded_edges(edges) for axis, edges in split.items()}
    settings |= {"align": align, "bands": bands and dict(bands), "split": split}
    return _fitted(shots, request, settings, options)


def _reading(given: Mapping[str, Any]) -> dict[str, Any]:
    names = inspect.signature(read).parameters.keys() - {"data"}
    return {name: value for name, value in given.items() if name in names}


def _one_shot(
    data: Any, psf: Any, given: Mapping[str, Any], request: Request
) -> tuple[list[Shot], Request]:
    observation, request = with_known_stars(read_for(psf, data, _reading(given)), request)
    return [Shot(observation.name, observation, psf_or_family(psf, observation, given))], request


def _fitted(
    shots: list[Shot], request: Request, settings: dict[str, Any], given: Mapping[str, Any]
) -> Result:
    request, rng = replace(request, psf=shots[0].psf), np.random.default_rng(settings["seed"])
    # The matrices are small, and the cores are better spent on chains.
    with reporting(given.get("progress", True)) as reporter, one_thread():
        tiled, curves = tiles.needed(shots, request), None
        if any(isinstance(shot.psf, Response) for shot in shots):
            if request.times is not None:
                raise InputError("A response cannot be followed as epochs; give each its own band.")
            if tiled:
                raise InputError("This image is too large to fit with a response; take a cutout.")
        if tiled and request.times is not None:
            raise InputError("These epochs are too large to be followed together; take a cutout.")
        _check_pointwise(shots, settings, tiled)
        if not is_cached(run_sweeps):
            reporter.say("Compiling the sampler. This takes about half a minute, once.")
        if tiled:
            found = tiles.infer_in_tiles(shots, request, rng, given.get("scheduler"), reporter)
        elif request.times is not None:
            found, curves = infer_epochs(shots, request, rng, reporter)
        else:
            found = infer(shots, request, rng, reporter)
        record = assemble(found, shots, settings, request.source_ids)
        if curves is not None:
            add_epoch_columns(record.catalog, curves, shots, settings)
        return Result(replace(record, epoch_draws=curves))


def _check_pointwise(shots: list[Shot], settings: dict[str, Any], tiled: bool) -> None:
    if settings["log_likelihood"] or settings["posterior_predictive"]:
        from bayestars.storage.posterior import check_pointwise_size

        if tiled:
            raise InputError("Pointwise values of an image this large are not kept; take a cutout.")
        pixels = sum(tiles.roughly_binned(shot).counts.size for shot in shots)
        check_pointwise_size(pixels, settings["draws"] or GROUP_DRAWS)


@passes_keywords_to(read)
def build_model(
    data: Any,
    psf: Any = None,
    *,
    stars: int | None = None,
    prior: Prior | None = None,
    psf_error: float | None = None,
    psf_hdu: int | str | None = None,
    psf_oversampling: float | None = None,
    smooth: bool | None = None,
    extended: bool | None = None,
    outliers: bool | None = None,
    psf_corrections: bool | None = None,
    psf_varies: bool | None = None,
    measure_noise: bool | None = None,
    align: str = "fit",
    bands: Mapping[str, str] | None = None,
    split: Any = None,
    compiled: bool | None = None,
    **reading: Any,
) -> pm.Model:
    """The PyMC model of this many stars, to inspect, extend and sample. It starts at the best fit.

    Given a `Result` alone, it is the model of that fit, with its PSF, prior and count, and with its
    other parts fixed at their means. Otherwise `stars` is needed, and the
    arguments are those of `fit`, or with a dict of frames or `split` those of `fit_joint`.
    The variables are ``x``, ``y``, ``log_flux`` and ``flux`` along ``star``, ``background``,
    ``psf`` if the PSF is uncertain, those of any further parts, and the observed ``counts``.
    ``model.expected`` is the tensor of expected counts, and ``model.start`` the best fit.

    With ``compiled=True`` the likelihood is that of `fit`'s own kernels, which is far quicker, but
    has no value for each pixel and keeps the further parts fixed. It is the default above 30 stars.
    For an unknown number of stars, use `StarField`.
    """
    given = dict(locals())
    from bayestars.inference.pymc.building import model_of_fit, model_of_scene

    if isinstance(data, Result):
        for name, default in build_model.__wrapped__.__kwdefaults__.items():  # type: ignore[attr-defined]
            if psf is not None or reading or (given[name] is not default and name != "compiled"):
                raise InputError("A result's model is as it was fitted; give no other argument.")
        return model_of_fit(record_of(data), compiled)
    stars = options.whole("stars", stars, 0, MAX_STARS)
    request = request_from(given | {"stars": stars, "sampler": "pymc"})
    with one_thread():
        shots, request = shots_from(data, psf, align, bands, split, given | reading, request)
        # A fixed seed, for the short chain that settles a crowd, so that one image has one model.
        _, scene, best = best_start(shots, request, np.random.default_rng(0), Progress())
    return model_of_scene(scene, best, shots, compiled)


def shots_from(
    data: Any,
    psf: Any,
    align: str,
    bands: Mapping[str, str] | None,
    split: Any,
    given: Mapping[str, Any],
    request: Request,
) -> tuple[list[Shot], Request]:
    """From one frame, as `fit` takes it, or from several."""
    named = isinstance(data, Mapping) and not has_positions([str(label) for label in data])
    if named or split is not None:
        shots, request = joint_shots(
            data, psf, align, bands, split, _reading(given), given, request
        )
    elif bands is not None or align != "fit":
        raise InputError("align and bands are for several frames; give a dict of names to data.")
    else:
        shots, request = _one_shot(data, psf, given, request)
    return shots, replace(request, psf=shots[0].psf)
