"""The flags that several commands share, and their way to the Python arguments."""

from __future__ import annotations

import inspect
import itertools
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from bayestars.model.priors import LEARNT
from bayestars.support.errors import InputError
from bayestars.support.wording import printable

Flags = dict[str, tuple[type, str, str]]
"""For each argument: its type, the word for its value, and its help. A line makes a flag."""

READING: Flags = {
    "background": (str, "MAP", "A map or number of expected counts; or flat, sloped or smooth."),
    "exposure": (str, "MAP", "A map of sensitivity to the stars."),
    "flat": (str, "MAP", "A map of sensitivity to the sky and the stars alike."),
    "mask": (str, "MAP", "A map that is non-zero at bad pixels; or none, to drop the file's own."),
    "footprint": (bool, "", "Mask blank regions, chip gaps and dark margins. [default: on]"),
    "gain": (str, "MAP", "Electrons per ADU, or a map of them. [default: from the header]"),
    "bias": (str, "MAP", "ADU with no light, or a map of them. [default: from the header]"),
    "read_noise": (str, "MAP", "Electrons RMS, or a map of them. [default: from the header]"),
    "excess_noise": (float, "X", "The excess noise factor: 1.41 for an EMCCD."),
    "saturation": (str, "X", "The ADU at which pixels saturate, or none. [default: found]"),
    "error": (str, "MAP", "A map or number of standard deviations."),
    "weight": (str, "MAP", "A map or number of inverse variances."),
    "hdu": (str, "HDU", "The FITS extension, by number or name."),
    "energy": (str, "LO:HI", "Keep the photons in this band, such as 0.5:7keV."),
    "time": (str, "LO:HI", "Keep the photons, or a pixel file's frames, in this span of time."),
    "cutout": (str, "WHERE", "X0:X1,Y0:Y1 or X,Y,SIZE or RA,DEC,30arcsec."),
    "kind": (str, "KIND", "image, pixels or photons, for a file that could be either."),
    "columns": (str, "X,Y", "The labels of a list's two position columns. [default: found]"),
    "channel": (int, "N", "The channel of a TIFF that has several, from 0."),
}
COUNTING: Flags = {
    "stars": (int, "N", "Fix the number of stars."),
    "max_stars": (int, "N", "The largest number of stars to consider."),
    "seed": (int, "S", "The same seed gives the same result."),
}
FITTING: Flags = {
    "psf_error": (float, "X", "The PSF's fractional uncertainty, such as 0.05."),
    "psf_hdu": (str, "HDU", "The extension of the PSF's file. [default: found]"),
    "psf_oversampling": (float, "X", "The PSF file's samples per pixel. [default: its header's]"),
    "smooth": (bool, "", "Force a smooth background on or off. [default: the data decide]"),
    "extended": (bool, "", "Force the fitting of galaxies on or off."),
    "outliers": (bool, "", "Force the rejection of cosmic rays, bad pixels and trails on or off."),
    "psf_corrections": (bool, "", "Force free-form corrections to the PSF on or off."),
    "psf_varies": (bool, "", "Force the PSF's variation across the frame on or off."),
    "measure_noise": (bool, "", "Force the measurement of noise from the data on or off."),
    "sampler": (str, "NAME", "auto, pymc or jump. [default: auto]"),
    "draws": (int, "N", "The minimum number of posterior samples."),
    "interval": (float, "P", "The probability inside the intervals. [default: 0.9]"),
    "progress": (bool, "", "Show progress. [default: on]"),
}
JOINT: Flags = {
    "align": (str, "HOW", "fit the frames' offsets, or take them as exact. [default: fit]"),
    "bands": (str, "NAME=BAND,...", "Frames of one band share a flux."),
    "times": (str, "A,B,...", "Makes the frames epochs: a time for each, or header."),
    "motion": (bool, "", "With --times, give each star a velocity."),
    "transparency": (bool, "", "With --times, correct for cloud using steady stars. [default: on]"),
    "split": (str, "AXIS=EDGES", "Split a photon list: energy=0.5,2,7keV or time=0,100,200."),
}
PRIOR: Flags = {
    "count_prior": (str, "LAW", "geometric, scale-free, or a Poisson mean."),
    "flux_min": (float, "X", "The faintest flux allowed."),
    "flux_max": (float, "X", "The brightest flux allowed."),
    "flux_slope": (str, "X", "The slope of the flux prior, LO,HI, or learnt (the default)."),
    "known": (str, "FILE", "Known stars: columns ra, dec or x, y, and error."),
}
SAVING: Flags = {
    "log_likelihood": (bool, "", "Save the pointwise log likelihood."),
    "posterior_predictive": (bool, "", "Save posterior predictive draws."),
}
DASK: Flags = {"scheduler": (str, "ADDRESS", "A Dask scheduler to work on.")}

# The help opens with a command's own flags and these. The rest follow under their group's title.
FIRST = ("cutout", "hdu", "mask", "stars", "seed")
TITLES = {
    "Reading the data": READING,
    "Fitting": COUNTING | FITTING | DASK,
    "Several frames (name them as NAME=FILE, and their PSFs as --psf NAME=SPEC)": JOINT,
    "Priors": PRIOR,
    "Saving more": SAVING,
}

PSF_HELP = "airy:RAYLEIGH, gaussian:FWHM, moffat:FWHM,BETA, or an image file."
Data = Annotated[str, typer.Argument(metavar="INPUT", help="An image, pixel list or photon list.")]
FullPsf = Annotated[str, typer.Option(metavar="SPEC", help=PSF_HELP)]
AnyPsf = Annotated[
    str | None, typer.Option(metavar="SPEC", help=f"{PSF_HELP} Omit it to learn the PSF.")
]
Out = Annotated[Path | None, typer.Option(metavar="FOLDER", help="Where to write the results.")]
Saved = Annotated[Path, typer.Argument(metavar="FOLDER", help="A saved result.")]
Seed = Annotated[int | None, typer.Option(metavar="S", help=COUNTING["seed"][2])]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Processes. [default: all cores]")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a file that exists.")]


def taking(*groups: Flags) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Give a command these flags, which reach it in its ``**flags``."""

    def extend(command: Any) -> Any:
        signature = inspect.signature(command, eval_str=True)
        parameters = list(signature.parameters.values())[:-1]
        for name, (kind, word, text) in {
            k: v for group in groups for k, v in group.items()
        }.items():
            option = typer.Option(metavar=word or None, help=text, show_default=False)
            annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
            keyword = inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))
        command.__signature__ = signature.replace(parameters=parameters)
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return extend


def arguments(flags: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments for the flags that were given."""
    given = {name: value for name, value in flags.items() if value is not None}
    for name in ("gain", "bias", "read_noise", "saturation"):  # the settings keep numbers as such
        with suppress(KeyError, ValueError):
            given[name] = float(given[name])
    prior = {name.removesuffix("_prior"): given.pop(name) for name in PRIOR if name in given}
    if prior:
        from bayestars.model.priors import Prior
        from bayestars.support.options import as_number

        if (mean := as_number(prior.get("count"))) is not None:
            prior["count"] = mean
        if prior.get("flux_slope", LEARNT) != LEARNT:
            slopes = number_list(prior["flux_slope"], "--flux-slope", (1, 2))
            prior["flux_slope"] = slopes[0] if len(slopes) == 1 else tuple(slopes)
        given["prior"] = Prior(**prior)
    return given


def number_list(text: str, flag: str, lengths: tuple[int, ...] = ()) -> list[float]:
    try:
        values = [float(part) for part in re.split("[,:]", text)]
        if not lengths or len(values) in lengths:
            return values
    except ValueError:
        pass
    how_many = " or ".join(map(str, lengths)) or "some"
    raise InputError(f"Cannot read {flag} {text!r}; give {how_many} numbers, separated by commas.")


def stem_of(source: str) -> str:
    return Path(re.sub(r"\.(gz|fz|bz2)$", "", Path(source).name)).stem


def default_folder(data: str | dict[str, str], suffix: str = "") -> Path:
    """Named after the first file, with a number if another file of that name has a result there."""
    from bayestars.storage.folder import holds_other_data

    stem = (
        f"bayestars-{stem_of(data if isinstance(data, str) else next(iter(data.values())))}{suffix}"
    )
    folders = (Path(f"{stem}-{number}" if number > 1 else stem) for number in itertools.count(1))
    return next(folder for folder in folders if not holds_other_data(folder, data))


def say(line: str) -> None:
    """Print a line that holds a name from outside."""
    print(printable(line))
