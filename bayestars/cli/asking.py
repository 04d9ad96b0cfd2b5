"""Commands that ask something of a saved result."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import bayestars
from bayestars.cli.flags import Overwrite, Saved, number_list, say
from bayestars.cli.tables import TableOut, give

File = Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")]
Row = Annotated[int, typer.Argument(help="A row of the catalogue, from 0.")]


def report(
    folder: Saved,
    tables: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[TABLE]...", help="Measurements that --out wrote as .ecsv."),
    ] = None,
) -> None:
    """Write a saved result's report.html again, with any measurements."""
    from bayestars.readers.catalogs import read_ecsv
    from bayestars.storage.folder import REPORT

    bayestars.load(folder).report(folder / REPORT, *map(read_ecsv, tables or ()))
    say(f"Report: {folder / REPORT}")


def export(
    folder: Saved,
    file: File,
    zero_point: Annotated[float | None, typer.Option(metavar="X", help="Add magnitudes.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write the catalogue as .ecsv, .fits, .csv, .vot or DS9 .reg."""
    from bayestars.storage.export import export as write

    result = bayestars.load(folder)
    stars = result.catalog if zero_point is None else result.magnitudes(zero_point)
    write(stars, file, overwrite, result.extended)


def export_psf(
    folder: Saved,
    file: File,
    frame: Annotated[str | None, typer.Option(metavar="NAME", help="Which frame's PSF.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write the fitted PSF as a FITS image, which --psf accepts."""
    from bayestars.inference.joint.lookup import frame_named, psf_of
    from bayestars.result import record_of

    fit = record_of(bayestars.load(folder))
    psf_of(fit, frame_named(fit, frame)).save(file, overwrite=overwrite)


def pair(folder: Saved, first: Row = 0, second: Row = 1) -> None:
    """Measure a pair's separation, angle, flux ratio and total flux."""
    from astropy.table import vstack

    result = bayestars.load(folder)
    table = vstack([result.pair(first, second), result.total_flux([first, second])])
    for line in table.pformat(max_lines=-1, max_width=-1):
        say(line)


def one_or_two(
    folder: Saved,
    star: Annotated[int | None, typer.Argument(help="A row of the catalogue, from 0.")] = None,
) -> None:
    """Give the Bayes factor of two stars against one."""
    print(bayestars.load(folder).one_or_two(star))


def companions(
    folder: Saved,
    star: Row = 0,
    separations: Annotated[str | None, typer.Option(metavar="A,B,...", help="In pixels.")] = None,
    confidence: Annotated[float, typer.Option(metavar="P", help="Detection chance.")] = 0.9,
    out: TableOut = None,
    overwrite: Overwrite = False,
) -> None:
    """Give a contrast curve: how bright an undetected companion could be."""
    gaps = None if separations is None else number_list(separations, "--separations")
    give(bayestars.load(folder).companion_limits(star, gaps, confidence=confidence), out, overwrite)


COMMANDS = (report, export, export_psf, pair, one_or_two, companions)
