"""From what a user gives as `psf` to a PSF, or to the family to learn."""

from __future__ import annotations

import inspect
import os
from typing import Any

from bayestars.model.psf.base import PSF
from bayestars.model.psf.image import ImagePSF
from bayestars.model.psf.profiles import FAMILIES
from bayestars.model.psf.response.base import Response
from bayestars.model.psf.varying import VaryingPSF
from bayestars.observations.observation import Observation
from bayestars.readers.psfs.read import read_psf
from bayestars.readers.psfs.records import PsfImage
from bayestars.support.errors import InputError

_FORMS = "airy:RAYLEIGH, gaussian:FWHM, moffat:FWHM,BETA"


def family_to_learn(spec: Any, observation: Observation | None = None) -> str | None:
    """The family that `spec` asks to have learnt, or None if the PSF is known in full."""
    if spec is None:
        return None if observation and observation.beam else "moffat"
    name = spec.strip().lower() if isinstance(spec, str) else None
    return name if name in FAMILIES else None


def _check_total(psf: PSF) -> None:
    total = float(psf.sampled().values.sum())
    if not 0.7 < total < 1.02:  # broad wings hold some of the light beyond the samples
        raise InputError(f"The PSF's density integrates to {total:.3g}; scale it to a total of 1.")


def as_psf(
    spec: Any,
    observation: Observation | None = None,
    *,
    hdu: int | str | None = None,
    oversampling: float | None = None,
) -> PSF:
    """The PSF that a text, path, array or PSF object gives in full.

    An image that states the size of its samples is scaled to the pixels of `observation`.
    `hdu` and `oversampling` override what is found in a file.
    """
    if spec is None and observation and observation.beam:
        return ImagePSF.of_beam(*observation.beam)
    if family_to_learn(spec):
        raise InputError(f"This needs a PSF given in full: {_FORMS}, or a PSF image.")
    if isinstance(spec, int | float):
        raise InputError(f"The PSF {spec} has no shape; write it as one of {_FORMS}.")
    if inspect.isroutine(spec):
        raise InputError("The PSF is a function; give bayestars.Response(function, region=...).")
    written = isinstance(spec, str) and not os.path.exists(os.path.expanduser(spec))
    if not written and not isinstance(spec, PSF):
        found = read_psf(spec, observation, hdu=hdu, oversampling=oversampling)
        return ImagePSF.of(found) if isinstance(found, PsfImage) else VaryingPSF.of(found)
    psf = _parsed(spec) if written else spec
    if hdu is not None or oversampling is not None:
        raise InputError("psf_hdu and psf_oversampling describe a PSF file or array; omit them.")
    if not type(psf).__module__.startswith("bayestars.") and not isinstance(psf, Response):
        _check_total(psf)
    return psf


def _parsed(spec: str) -> PSF:
    name, _, numbers = spec.partition(":")
    family = FAMILIES.get(name.strip().lower())
    if family is None:
        raise InputError(f"The PSF {spec!r} is neither a file nor one of {_FORMS}.")
    try:
        return family(*map(float, numbers.split(",")))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"Cannot read the PSF {spec!r}; write it as one of {_FORMS}.") from None
