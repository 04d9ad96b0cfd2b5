"""Listing the separate fits that a batch's arguments ask for."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.units import Quantity

from bayestars.api import fit
from bayestars.observations.limits import MAX_IMAGE_PIXELS
from bayestars.observations.observation import Observation
from bayestars.readers import sources
from bayestars.readers.catalogs import is_table, numbers, read_table, sky_places
from bayestars.readers.cutout_forms import as_side
from bayestars.readers.frames import Frames, ReadAhead, frames_of, is_stack, opened, read_frames
from bayestars.readers.raw import RawImage
from bayestars.readers.read import read
from bayestars.result import Result
from bayestars.support.errors import InputError
from bayestars.support.options import shown

READ_OPTIONS = frozenset(inspect.signature(read).parameters) - {"data"}


class Unread(NamedTuple):
    """A frame that is read when its turn comes, so that a movie is never in memory."""

    frames: Frames
    at: int


class Input(NamedTuple):
    name: str
    data: Any  # or the InputError that reading it raised
    is_read: bool = False  # whether the reading options have been applied already
    frame: int | None = None  # its number in a movie, counted on through all the files

    def loaded(self) -> Input:
        if not isinstance(self.data, Unread):
            return self
        return self._replace(data=self.data.frames[self.data.at])


def expand(inputs: Any, positions: Any, size: Any, options: dict[str, Any]) -> list[Input]:
    reading = {name: value for name, value in options.items() if name in READ_OPTIONS}
    names = isinstance(inputs, np.ndarray) and inputs.ndim == 1 and inputs.dtype.kind in "UO"
    if names or isinstance(inputs, Iterator):
        inputs = list(inputs)
    several = isinstance(inputs, list | tuple) and not hasattr(inputs, "fileinfo")  # an HDUList
    if positions is not None or size is not None:
        if positions is None or size is None or (several and len(inputs) != 1):
            raise InputError("Cutouts of an image need one input, with both positions and size.")
        return _around(_cutter(inputs[0] if several else inputs, reading), positions, size)
    if several:
        if not inputs:
            raise InputError("There are no inputs; give at least one.")
        return _one_after_another(inputs, reading)
    frames = read_frames(inputs, **reading)
    if isinstance(frames, Frames):
        return _each_frame(frames, frames.stack.name, 0)
    return [Input(frames[0].name, frames[0], True)]


def chosen_frames(listed: list[Input], choice: Any) -> list[Input]:
    """From ``"START:STOP:STEP"``, a slice or some numbers. An input that is no stack is a frame."""
    if choice is None:
        return listed
    numbered = [one._replace(frame=k) if one.frame is None else one for k, one in enumerate(listed)]
    total = 1 + (numbered[-1].frame or 0)
    try:
        if isinstance(choice, str) and ":" in choice:
            choice = slice(*(int(end) if end.strip() else None for end in choice.split(":")))
        elif isinstance(choice, str):
            choice = [int(number) for number in choice.split(",")]
        wanted = set(np.atleast_1d(np.arange(total)[choice]).tolist())
    except (TypeError, ValueError, IndexError):
        wanted = set()
    if kept := [one for one in numbered if one.frame in wanted]:
        return kept
    raise InputError(
        f"frames is {shown(choice)}; give START:STOP or some numbers, from 0 to {total - 1:,}."
    )


def _one_after_another(inputs: Sequence[Any], reading: dict[str, Any]) -> list[Input]:
    """A stack among several inputs gives its frames."""
    listed: list[Input] = []
    ahead, is_movie = ReadAhead(), False
    for index, one in enumerate(inputs):
        if (frames := _movie(one, reading, ahead)) is None:
            listed.append(Input(_name(one, index), one, frame=len(listed)))
        else:
            listed += _each_frame(frames, _name(one, index), len(listed))
            is_movie = True
    return listed if is_movie else [one._replace(frame=None) for one in listed]


def _movie(data: Any, reading: dict[str, Any], ahead: ReadAhead) -> Frames | None:
    """Target pixel files and energy cubes are left to stand for one image each."""
    with suppress(InputError):  # the input's own fit will say what is wrong
        if not isinstance(data, Observation) and sources.may_be_stack(data):
            raw = opened(data, reading)
            if isinstance(raw, RawImage) and is_stack(raw) and not (raw.series or raw.energies):
                return frames_of(raw, reading, ahead)
    return None


def _each_frame(frames: Frames, name: str, first: int) -> list[Input]:
    return [
        Input(f"{name}[{number}]", Unread(frames, index), True, first + number)
        for index, number in enumerate(frames.numbers)
    ]


def fit_input(one: Input, psf: Any, options: dict[str, Any], seed: int) -> Result:
    if isinstance(one.data, InputError):
        raise one.data
    rest = {k: v for k, v in options.items() if not (one.is_read and k in READ_OPTIONS)}
    return fit(one.data, psf, seed=seed, progress=False, **rest)


def _name(data: Any, index: int) -> str:
    return os.fspath(data) if isinstance(data, str | os.PathLike) else f"input {index}"


def _cutter(data: Any, reading: dict[str, Any]) -> Callable[..., Observation]:
    """`read`, waiting for a cutout. The whole is read once, unless it is too large for that."""
    if not isinstance(data, Observation):
        data, reading = opened(data, reading), reading | {"hdu": None}
        if isinstance(data, RawImage) and math.prod(data.values.shape) > MAX_IMAGE_PIXELS:
            return partial(read, data, **reading)
    return partial(read, read(data, **reading))


def _around(cut: Callable[..., Observation], positions: Any, size: Any) -> list[Input]:
    places, listed = _read_positions(positions), []
    if isinstance(size, str):
        try:
            size = as_side(size)
        except (TypeError, ValueError):
            raise InputError(f"Cannot read the size {size!r}; give pixels, or 30arcsec.") from None
    if isinstance(size, Quantity) and size.unit in ("", "pix"):
        size = float(size.value)
    if len(places) == 0:
        raise InputError("There are no positions; give at least one.")
    if not isinstance(places, SkyCoord) and isinstance(size, Quantity):
        raise InputError("The size is an angle but the positions are pixels; give it in pixels.")
    for place in places:
        on_sky = isinstance(place, SkyCoord)
        name = place.icrs.to_string(precision=6) if on_sky else f"{place[0]:g} {place[1]:g}"
        try:
            listed.append(Input(name, cut(cutout=(place if on_sky else tuple(place), size)), True))
        except InputError as error:
            listed.append(Input(name, error))
    return listed


def _read_positions(positions: Any) -> Any:
    """A one-dimensional ``SkyCoord``, or rows of (x, y)."""
    if is_table(positions):
        table = read_table(positions)
        positions = sky_places(table)
        if positions is None:
            positions = np.column_stack([numbers(table, "x"), numbers(table, "y")])
    if isinstance(positions, list | tuple) and positions and isinstance(positions[0], SkyCoord):
        positions = SkyCoord(positions)
    if isinstance(positions, SkyCoord):
        return positions.ravel()
    try:
        rows = np.atleast_2d(np.array(positions, float))
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or rows.shape[1] != 2 or not np.isfinite(rows).all():
        raise InputError("Cannot read the positions; give columns ra and dec, or x and y.")
    return rows
