"""Commands that need no data: demo, simulate, forecast and study."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import bayestars
from bayestars.cli.flags import FullPsf, Out, Overwrite, Seed, Workers, number_list, say
from bayestars.support.errors import InputError
from bayestars.support.wording import aligned, counted

_DEMO_PSF = "airy:4"
_DEMO_STARS = ((14.6, 15.0, 9000.0), (16.5, 15.6, 6000.0), (15.2, 17.3, 4000.0))

Stars = Annotated[
    list[str] | None,
    typer.Option("--star", metavar="X,Y,FLUX", help="A star; repeat it. [default: the demo's]"),
]
Shape = Annotated[str, typer.Option(metavar="ROWS,COLUMNS", help="The image's shape, or one side.")]
Sky = Annotated[float, typer.Option(metavar="X", help="Photons per pixel.")]


def _scene(stars: list[str] | None, psf: str, shape: str) -> tuple[Any, str, list[Any]]:
    rows = [number_list(star, "--star", (3,)) for star in stars] if stars else _DEMO_STARS
    sides = number_list(shape, "--shape", (1, 2))
    return rows, psf, [int(side) if side.is_integer() else side for side in sides]


def _number_or_map(word: str) -> Any:
    from bayestars.readers.raw import RawImage
    from bayestars.readers.sources import load
    from bayestars.support.options import as_number

    if (value := as_number(word)) is not None:
        return value
    if not isinstance(found := load(word), RawImage):
        raise InputError(f"{word} is not an image; give a number or a map.")
    return found.values.squeezed().whole()


def demo(
    out: Out = None,
    seed: Seed = 1,
    sampler: Annotated[str, typer.Option(metavar="NAME", help="auto, pymc or jump.")] = "auto",
) -> None:
    """Fit three simulated stars that look like one, and show the truth."""
    import numpy as np

    from bayestars.result import save
    from bayestars.storage.folder import check_destination

    folder, truth = (out or Path("bayestars-demo")).expanduser(), np.array(_DEMO_STARS)
    check_destination(folder)
    counts = bayestars.simulate(truth, _DEMO_PSF, seed=seed)
    result = bayestars.fit(counts, _DEMO_PSF, sampler=sampler, seed=seed)
    columns = {name: [f"{v:g}" for v in truth[:, k]] for k, name in enumerate(("x", "y", "flux"))}
    print(f"{result}\n\nThe truth:\n{aligned(columns)}", flush=True)
    save(result, folder, truth)
    print()
    say(f"Report: {folder / 'report.html'}")


def simulate(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A .fits, .npy or .csv to write.")],
    stars: Stars = None,
    psf: FullPsf = _DEMO_PSF,
    shape: Shape = "32",
    background: Annotated[str, typer.Option(metavar="MAP", help="Photons per pixel.")] = "0.1",
    extended: Annotated[
        list[str] | None,
        typer.Option(metavar="X,Y,FLUX,SIZE", help="A galaxy; may add ,AXIS_RATIO,ANGLE,INDEX."),
    ] = None,
    flat: Annotated[str, typer.Option(metavar="MAP", help="Each pixel's sensitivity.")] = "1",
    saturation: Annotated[int | None, typer.Option(metavar="N", help="Clip at N counts.")] = None,
    seed: Seed = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a simulated image of photon counts."""
    import numpy as np
    from astropy.io import fits

    from bayestars.model.simulate_extended import extended_rows
    from bayestars.support.files import staged_file

    writers: dict[str, Any] = {
        ".fits": fits.writeto,
        ".npy": np.save,
        ".csv": lambda path, counts: np.savetxt(path, counts, "%d", ","),
    }
    if file.suffix not in writers:
        raise InputError(f"Cannot tell a format from {file}; end it in {', '.join(writers)}.")
    counts = bayestars.simulate(
        *_scene(stars, psf, shape),
        background=_number_or_map(background),
        extended=[extended_rows(number_list(one, "--extended"))[0] for one in extended or ()],
        flat=_number_or_map(flat),
        saturation=saturation,
        seed=seed,
    )
    with staged_file(file, overwrite) as scratch:
        writers[file.suffix](scratch, counts)
    say(f"Wrote {counted(counts.sum(), 'photon')} to {file}")


def forecast(
    stars: Stars = None,
    psf: FullPsf = _DEMO_PSF,
    shape: Shape = "32",
    background: Sky = 0.1,
    confidence: Annotated[float, typer.Option(metavar="P", help="Chance to find all.")] = 0.9,
) -> None:
    """Work out how many photons it takes to find every star of a scene."""
    scene = _scene(stars, psf, shape)
    print(bayestars.forecast(*scene, background=background, confidence=confidence))


def study(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the studies.")] = None,
    out: Out = None,
    seed: Annotated[int, typer.Option(metavar="S", help="Seeds the scenes and fits.")] = 1,
    runs: Annotated[int | None, typer.Option(metavar="N", help="Runs of each case.")] = None,
    workers: Workers = None,
) -> None:
    """Run an experiment that tests the method. Run it again to resume."""
    from bayestars.studies.runner import STUDIES, run_study

    if name is None:
        print("\n".join(f"{key}: {one.summary}" for key, one in STUDIES.items()))
        return
    folder = out or Path("bayestars-studies")
    run_study(name, folder, seed=seed, runs=runs, workers=workers).pprint_all()
    print()
    say(f"Saved in {folder}")


COMMANDS = (demo, simulate, forecast, study)
