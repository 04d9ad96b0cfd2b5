"""Commands that take data: fit, solve, compare and batch."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import bayestars
from bayestars.cli.flags import (
    COUNTING,
    DASK,
    FITTING,
    JOINT,
    PRIOR,
    PSF_HELP,
    READING,
    SAVING,
    AnyPsf,
    Data,
    Flags,
    FullPsf,
    Out,
    Overwrite,
    Workers,
    arguments,
    default_folder,
    say,
    taking,
)
from bayestars.cli.frames import joint_arguments, psf_from

Frames = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...", help="An image, pixel list or photon list; or several, jointly."
    ),
]
Psfs = Annotated[
    list[str] | None,
    typer.Option(metavar="SPEC", help=f"{PSF_HELP} Omit it to learn the PSF."),
]
_SOLVING: Flags = {
    "method": (str, "NAME", "sheaf, clean or centroids. [default: sheaf]"),
    "choose": (str, "RULE", "How to pick the count: knee or smallest. [default: knee]"),
    "restarts": (int, "N", "Random positions tried for each new star."),
    "loop_gain": (float, "X", "CLEAN's loop gain."),
    "threshold": (float, "X", "The faintest peak that CLEAN accepts, in sigmas."),
}
_BATCHING: Flags = {
    "positions": (str, "FILE", "Fit around these positions in one image: ra, dec or x, y."),
    "size": (str, "SIDE", "The side of each cutout: pixels, or 30arcsec."),
    "frames": (str, "A:B", "The frames of a movie to fit: START:STOP:STEP, or A,B,C, from 0."),
    "shared_psf": (bool, "", "Learn one PSF from the brightest inputs, and use it for all."),
}


@taking(COUNTING, READING, FITTING, JOINT, PRIOR, SAVING, DASK)
def fit(data: Frames, psf: Psfs = None, out: Out = None, **flags: Any) -> None:
    """Count and measure the stars in a file, and write a report.

    Most files need no flags: bayestars fit image.fits
    """
    from bayestars.storage.folder import check_destination

    given, psfs = arguments(flags), psf or []
    joint = len(data) > 1 or bool(given.keys() & JOINT.keys())
    frames, given = joint_arguments(data, given) if joint else (data[0], given)
    folder = (out or default_folder(frames, "-joint" * joint)).expanduser()
    check_destination(folder)
    if joint:
        result = bayestars.fit_joint(frames, psf_from(psfs), **given)
    else:
        result = bayestars.fit(frames, psfs[-1] if psfs else None, **given)
    print(result, flush=True)
    result.save(folder)
    print()
    say(f"Report: {folder / 'report.html'}")


@taking(_SOLVING, COUNTING, READING)
def solve(
    data: Data,
    psf: FullPsf,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Export the catalogue.")] = None,
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Find the stars by the sheaf method, CLEAN or centroids."""
    solution = bayestars.solve(data, psf, **arguments(flags))
    print(solution, flush=True)
    if out is not None:
        from bayestars.storage.export import export

        export(solution.catalog, out, overwrite)


@taking(COUNTING, READING, FITTING, PRIOR)
def compare(
    data: Data,
    psf: AnyPsf = None,
    truth: Annotated[str | None, typer.Option(metavar="FILE", help="True x, y, flux.")] = None,
    out: Out = None,
    **flags: Any,
) -> None:
    """Run the Bayesian fit and the three solvers on one file."""
    from bayestars.storage.comparison import check_destination

    folder = (out or default_folder(data, "-compare")).expanduser()
    check_destination(folder)
    comparison = bayestars.compare(data, psf, truth=truth, **arguments(flags))
    print(comparison, flush=True)
    comparison.save(folder)
    print()
    say(f"Saved in {folder}")


@taking(_BATCHING, DASK, COUNTING, READING, FITTING, PRIOR)
def batch(
    inputs: Annotated[list[str], typer.Argument(help="Files; a stack gives its frames.")],
    psf: AnyPsf = None,
    out: Out = Path("bayestars-batch"),
    workers: Workers = None,
    **flags: Any,
) -> int:
    """Fit many inputs into one table. Run it again to resume."""
    from bayestars.batch.run import COMBINED
    from bayestars.support.wording import percent, stars_in_words

    sources = inputs if len(inputs) > 1 else inputs[0]
    done = bayestars.fit_many(sources, psf, out=out, workers=workers, **arguments(flags))
    for row in done.inputs:
        odds = percent(row["probability"], row["probability_err"])
        found = stars_in_words(row["count"]) + f", with probability {odds}" * (
            flags["stars"] is None
        )
        found += f"; {row['extended']} extended" * bool(row["extended"] > 0)
        say(f"{row['name']}: {row['error'] or found}")
    print(f"\n{done}")
    say(f"Table: {Path(out or '') / COMBINED}")
    return int(any(done.inputs["error"]))


COMMANDS = (fit, solve, compare, batch)
