"""`fit` and `build_model`: the way in."""

from __future__ import annotations

import os
from dataclasses import astuple, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayestars.inference.assemble import assemble
from bayestars.inference.fields import tiles
from bayestars.inference.ladder.learn_psf import climb_with_psf
from bayestars.inference.ladder.rungs import TOP_RUNG
from bayestars.inference.pipeline import CLUSTER_DRAWS, Request, infer, prepare
from bayestars.kernels.beliefs import inside
from bayestars.kernels.compiled import is_cached
from bayestars.kernels.jump.sweep import run_sweeps
from bayestars.model.priors import Prior
from bayestars.model.psf.profiles import FAMILIES
from bayestars.observations.observation import Observation
from bayestars.readers.catalogs import is_table, known_stars
from bayestars.readers.read import read
from bayestars.result import Result
from bayestars.support import options
from bayestars.support.errors import InputError
from bayestars.support.keywords import passes_keywords_to
from bayestars.support.notes import note
from bayestars.support.progress import Progress, reporting

if TYPE_CHECKING:
    import pymc as pm

SAMPLERS = ("auto", "pymc", "jump")
MAX_STARS = 1_000_000
MAX_DRAWS = 1_000_000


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
    gain: float | None = None,
    bias: float | None = None,
    read_noise: float | None = None,
    psf_error: float | None = None,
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
    """Count, place and weigh the stars in an observation.

    Parameters
    ----------
    data
        An image, a pixel list or a photon list: a path, an array, an Astropy ``NDData``, HDU or
        ``Table``, or an `Observation`.
    psf
        ``"airy:RAYLEIGH"``, ``"gaussian:FWHM"``, ``"moffat:FWHM,BETA"``, a path, an array or a PSF
        object. A bare family name, or None for a Moffat, is learnt from the data.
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
        By default a PSF given in full is exact, and a learnt one's shape has 0.1.
    sampler
        The source of the draws: ``"pymc"`` for NUTS, ``"jump"`` for the jump chains, or ``"auto"``
        for NUTS on small clusters where it passes its checks. P(count) is always the jump chains'.
    seed
        The same seed gives the same result. By default one is drawn, and kept in the settings.
    progress
        Whether to show progress on standard error.
    interval
        The probability between the catalogue's ``_lo`` and ``_hi`` columns.
    draws
        The least number of draws: 1,000 for a cluster and 200 for a field by default.
    log_likelihood, posterior_predictive
        Whether `Result.idata` gets these groups, with a value for each pixel of each draw.
    scheduler
        A Dask client or scheduler address that takes the tiles of a large image.
    **reading
        ``flat``, ``error``, ``weight``, ``excess_noise``, ``saturation``, ``footprint``, ``hdu``,
        ``energy``, ``time``, ``cutout`` and ``kind``, as in `read`.

    Raises
    ------
    InputError
        If the input cannot be used. The message names the cause and the cure.
    """
    request = make_request(psf, psf_error, prior, stars, max_stars, sampler, draws)
    seed, interval = options.seed_or_new(seed), options.between("interval", interval, 0, 1)
    reading |= {"background": background, "exposure": exposure, "mask": mask}
    reading |= {"gain": gain, "bias": bias, "read_noise": read_noise}
    observation, request = _with_known_stars(read(data, **reading), request)
    request = replace(request, may_slope=background is None)
    settings = {
        "data": _recorded(data),
        "psf": _recorded(psf),
        **{name: getattr(request, name) for name in ("psf_error", "stars", "max_stars", "draws")},
        "prior": _chosen_priors(request.prior),
        "sampler": sampler,
        "seed": seed,
        "interval": interval,
        "log_likelihood": bool(log_likelihood),
        "posterior_predictive": bool(posterior_predictive),
        **{name: _recorded(value) for name, value in reading.items()},
    }
    rng = np.random.default_rng(seed)
    # The matrices are small, and the cores are better spent on chains.
    with reporting(progress) as reporter, threadpool_limits(1):
        if not is_cached(run_sweeps):
            reporter.say("Compiling the sampler. This takes about half a minute, once.")
        if tiles.needed(observation, request):
            _refuse_pointwise(settings)
            found = tiles.infer_in_tiles(observation, request, rng, scheduler, reporter)
        else:
            scene = prepare(observation, request, reporter)
            _check_pointwise(scene.observation, settings)
            found = infer(scene, request, rng, reporter)
        return Result(assemble(found, settings))


@passes_keywords_to(read)
def build_model(
    data: Any,
    psf: Any = None,
    *,
    stars: int,
    prior: Prior | None = None,
    psf_error: float | None = None,
    **reading: Any,
) -> pm.Model:
    """The PyMC model of this many stars, to inspect, extend and sample.

    Its variables are ``x``, ``y``, ``log_flux`` and ``flux`` along ``star``, ``background``,
    ``psf`` if the PSF is uncertain, and the observed ``counts``. ``model.expected`` is the tensor
    of expected counts, and ``model.start`` the best fit, to pass as ``initvals``. The arguments
    are those of `fit`.
    """
    from bayestars.model.pymc.statement import StarModel

    stars = options.whole("stars", stars, 0, TOP_RUNG)
    request = make_request(psf, psf_error, prior, stars)
    observation, request = _with_known_stars(read(data, **reading), request)
    scene = prepare(observation, request, Progress())
    scene, ladder = climb_with_psf(scene, request.prior, stars)
    assert ladder, "a ladder limited to a cluster's count is never given up as crowded"
    built, beliefs = StarModel(scene, stars), scene.model.beliefs
    # Not made the model's own initial values: SMC would start every particle there.
    built.model.start = built.point(ladder[-1].config, (beliefs.slope_min + beliefs.slope_max) / 2)
    return built.model


def make_request(
    psf: Any,
    psf_error: Any,
    prior: Any,
    stars: Any,
    max_stars: Any = None,
    sampler: Any = "auto",
    draws: Any = None,
) -> Request:
    if prior is not None and not isinstance(prior, Prior):
        raise InputError(f"prior is a {type(prior).__name__}; give a bayestars.Prior.")
    if psf_error is not None and psf_error != 0:
        psf_error = options.between("psf_error", psf_error, 0, 0.5)
    stars, max_stars = (
        None if value is None else options.whole(name, value, 0, MAX_STARS)
        for name, value in (("stars", stars), ("max_stars", max_stars))
    )
    if stars is not None and max_stars is not None and stars > max_stars:
        raise InputError(f"stars is {stars} but max_stars is {max_stars}; give only one of them.")
    law = prior.count if prior and prior.known is None else None
    if stars is not None and isinstance(law, dict) and not law.get(stars):
        raise InputError(f"stars is {stars}, which the prior's count rules out; drop one of them.")
    draws = None if draws is None else options.whole("draws", draws, 100, MAX_DRAWS)
    sampler = options.one_of("sampler", sampler, SAMPLERS)
    return Request(psf, psf_error, prior or Prior(), stars, max_stars, sampler, draws)


def _with_known_stars(observation: Observation, request: Request) -> tuple[Observation, Request]:
    """Turn a table of known stars into rows in the data's coordinates."""
    if not is_table(request.prior.known):
        return observation, request
    rows = known_stars(request.prior.known, observation)
    kept = rows[[inside(observation.layout.bounds, x, y) for x, y, _ in rows]]
    said = note("known_stars", inside=len(kept), given=len(rows))
    observation = replace(observation, notes=(*observation.notes, said))
    return observation, replace(request, prior=replace(request.prior, known=kept))


def _check_pointwise(observation: Observation, settings: dict[str, Any]) -> None:
    if settings["log_likelihood"] or settings["posterior_predictive"]:
        from bayestars.storage.posterior import check_pointwise_size

        check_pointwise_size(observation.counts.size, settings["draws"] or CLUSTER_DRAWS)


def _refuse_pointwise(settings: dict[str, Any]) -> None:
    if settings["log_likelihood"] or settings["posterior_predictive"]:
        raise InputError("Pointwise values of an image this large are not kept; take a cutout.")


def _chosen_priors(prior: Prior) -> list[str]:
    return [name for name, value in vars(prior).items() if value is not None]


def _recorded(value: Any) -> Any:
    """An option as the settings keep it. Arrays and other objects are only named, in brackets."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    few = isinstance(value, tuple | list) and len(value) <= 4
    if few and all(isinstance(entry, int | float | np.number) for entry in value):
        return [_recorded(entry) for entry in value]
    for name, family in FAMILIES.items():
        if type(value) is family:  # with every digit, so that the fit can be repeated
            return f"{name}:{','.join(str(float(number)) for number in astuple(value))}"
    return f"<{type(value).__name__}>"
