"""How a frame's PSF was reached, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayestars.inference.joint.lookup import in_tiles, psf_of, setting
from bayestars.model.psf.base import PSF
from bayestars.model.psf.flexible import TERMS, FlexiblePSF
from bayestars.model.psf.profiles import Airy, Gaussian, Moffat
from bayestars.model.psf.response.base import Response
from bayestars.model.psf.response.sorter import ModeSorter
from bayestars.model.psf.spec import family_to_learn
from bayestars.support.notes import Note, find
from bayestars.support.wording import counted, listed

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit, FrameFit


def codes_of(fit: Fit, frame: FrameFit) -> set[str]:
    """The codes of the notes and warnings that bear on a frame."""
    said = [one for one in (*fit.notes, *fit.warnings) if isinstance(one, Note)]
    return {
        one.figures.get("inner", one.code)
        for one in said
        if one.figures.get("frame", frame.name) == frame.name
    }


def _corrected(fit: Fit, frame: FrameFit, family: str | None) -> str:
    codes, psf = codes_of(fit, frame), frame.psf
    kinds = ["smooth corrections", *["free-form ones"] * ("psf_free_form" in codes)]
    start = f"learnt from the stars, as {_kind(family)}" if family else "the one supplied,"
    how = "that were sampled with the stars" + " in each tile" * in_tiles(fit)
    varies = " in the middle of the frame, across which it changed" * psf.varies
    return f"{start} with {listed(kinds)} {how}, which gave FWHM {psf.fwhm:.3g}{varies}"


def _kind(family: str) -> str:
    return "an Airy pattern" if family == "airy" else f"a {family.capitalize()} profile"


def _response(response: Response) -> str:
    if not isinstance(response, ModeSorter):
        return f"a supplied function for {counted(response.channels, 'channel')}, taken as exact"
    x, y = response.centre
    mixed = not np.array_equal(response.crosstalk, np.eye(len(response.modes)))
    error = f", to within {response.centre_error:g}" * (response.centre_error > 0)
    return (
        f"a sorter of the {len(response.modes)} Hermite-Gauss modes up to order {response.order}"
        f"{', with crosstalk' * mixed}, for a FWHM of {response.fwhm:.4g}, centred on "
        f"({x:g}, {y:g}){error}"
    )


def psf_in_words(fit: Fit, frame: FrameFit) -> str:
    """Completes "The PSF was ...", or "The response was ..."."""
    psf, family = psf_of(fit, frame), family_to_learn(setting(fit, frame, "psf"), frame.observation)
    if isinstance(psf, Response):
        return _response(psf)
    if frame.corrected:
        return _corrected(fit, frame, family)
    if not (frame.psf_terms and isinstance(psf, FlexiblePSF)):
        if find(fit.notes, "psf_from_tile") or (family and in_tiles(fit)):
            return f"{_profile(psf)}, fitted on one part of the image and then taken as exact"
        if family:
            return f"{_kind(family)} of FWHM {psf.fwhm:.3g}, fitted first and then taken as exact"
        return f"{_profile(psf)}, taken as exact"
    found = f"FWHM {psf.fwhm:.3g} and axis ratio {psf.axis_ratio:.2f}"
    error = psf.errors[TERMS.index("ring0_cos0")]
    shape_error = f"{100 * error:g}%"
    if family:
        shape = f"whose elongation and finer shape had a prior width of {shape_error}"
        shape = shape if error else "that was kept circular"
        return f"fitted with the stars, as {_kind(family)} {shape}, which gave {found}"
    return (
        f"{_profile(psf.base)}, with its width, elongation and finer shape fitted under a prior "
        f"width of {shape_error}, which gave {found}"
    )


def _profile(psf: PSF) -> str:
    if isinstance(psf, Airy):
        return f"an Airy pattern with its first dark ring at radius {psf.rayleigh:.4g}"
    if isinstance(psf, Gaussian):
        return f"a Gaussian of FWHM {psf.fwhm:.4g}"
    if isinstance(psf, Moffat):
        return f"a Moffat profile of FWHM {psf.fwhm:.4g} and beta {psf.beta:.4g}"
    return (
        f"a numerical model of FWHM {psf.fwhm:.3g}" + " that changes across the frame" * psf.varies
    )
