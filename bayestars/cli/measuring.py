"""Commands that measure something from a saved result, and print or write the table."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import bayestars
from bayestars.cli.asking import Row
from bayestars.cli.flags import Overwrite, Saved, number_list, say
from bayestars.cli.tables import TableOut, give

Fluxes = Annotated[str, typer.Argument(metavar="A,B,...", help="Fluxes, in rising order.")]
Catalogue = Annotated[Path, typer.Argument(metavar="TABLE", help="With ra and dec, or x and y.")]


def count_above(
    folder: Saved, flux: Annotated[float, typer.Argument(help="The flux limit.")]
) -> None:
    """Give P(count) for the stars brighter than a flux."""
    for count, probability in bayestars.load(folder).count_above(flux).items():
        say(f"{count}: {probability:.3f}")


def luminosity_function(
    folder: Saved, edges: Fluxes, out: TableOut = None, overwrite: Overwrite = False
) -> None:
    """Count the stars in the flux bins that have these edges."""
    give(
        bayestars.load(folder).luminosity_function(number_list(edges, "The edges")), out, overwrite
    )


def completeness(
    folder: Saved, fluxes: Fluxes, out: TableOut = None, overwrite: Overwrite = False
) -> None:
    """Run an artificial-star test at these fluxes."""
    give(bayestars.load(folder).completeness(number_list(fluxes, "The fluxes")), out, overwrite)


def prior_sensitivity(folder: Saved, out: TableOut = None, overwrite: Overwrite = False) -> None:
    """Give P(count) under other reasonable priors."""
    give(bayestars.load(folder).prior_sensitivity(), out, overwrite)


def forced(
    folder: Saved, table: Catalogue, out: TableOut = None, overwrite: Overwrite = False
) -> None:
    """Do forced photometry at a table's positions."""
    give(bayestars.load(folder).forced(table), out, overwrite)


def calibrate(
    folder: Saved,
    table: Catalogue,
    magnitude: Annotated[
        str, typer.Option(metavar="COLUMN", help="The reference's magnitude column.")
    ] = "phot_g_mean_mag",
    colour: Annotated[str | None, typer.Option(metavar="COLUMN", help="For a colour term.")] = None,
    band: Annotated[str | None, typer.Option(metavar="NAME", help="Band to calibrate.")] = None,
    out: TableOut = None,
    overwrite: Overwrite = False,
) -> None:
    """Put the magnitudes on the scale of a reference catalogue."""
    give(
        bayestars.load(folder).calibrate(table, magnitude, colour=colour, band=band), out, overwrite
    )


def astrometry(
    folder: Saved,
    first: Row = 0,
    second: Row = 1,
    out: TableOut = None,
    overwrite: Overwrite = False,
) -> None:
    """Give a pair's separation and angle, as the table that orbitize! reads."""
    give(bayestars.load(folder).astrometry(first, second), out, overwrite)


COMMANDS = (
    count_above,
    luminosity_function,
    completeness,
    prior_sensitivity,
    forced,
    calibrate,
    astrometry,
)
