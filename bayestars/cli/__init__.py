"""The command line: argument parsing and printing only.

Commands import the package's heavy parts when they run, so that `--help` is instant.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import bayestars
from bayestars.cli import asking, fitting, measuring, simulating
from bayestars.cli.help import GroupedCommand
from bayestars.support.errors import InputError
from bayestars.support.wording import printable

app = typer.Typer(
    help="Bayesian star counting, deblending and PSF photometry.",
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (*fitting.COMMANDS, *asking.COMMANDS, *measuring.COMMANDS, *simulating.COMMANDS):
    app.command(cls=GroupedCommand)(command)


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version or context.invoked_subcommand is None:
        print(f"bayestars {bayestars.__version__}" if version else context.get_help())
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Bad input ends in one line on standard error, and a status other than 0."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        return int(app(arguments, prog_name="bayestars", standalone_mode=False) or 0)
    except InputError as error:
        return _fail(str(error), 1)
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        return _fail(f"{error.strerror or error}{where}; earlier results are unchanged.", 1)
    except MemoryError:
        return _fail("Out of memory; take a cutout, or ask for fewer draws.", 1)
    except (KeyboardInterrupt, typer.Abort) as stop:
        if isinstance(stop.__context__, EOFError):  # Typer takes any early end for a closed prompt
            raise stop.__context__ from None
        return _fail("Interrupted.", 130)
    except Exception as error:
        # Typer's usage errors have no public class that is the same in all its versions.
        if not hasattr(error, "format_message"):
            raise
        return _fail(f"{error.format_message()} See --help.", 2)


def _fail(message: str, status: int) -> int:
    print("Error:", printable(" ".join(message.split())), file=sys.stderr)
    return status
