"""The frames of a stack, each read only when it is asked for."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bayestars.observations.limits import describe_shape
from bayestars.observations.observation import Observation
from bayestars.readers import maps, sources
from bayestars.readers.options import (
    MAP_OPTIONS,
    checked_band,
    checked_channel,
    checked_columns,
    is_map,
)
from bayestars.readers.pixels import stacks
from bayestars.readers.raw import LazyArray, Raw, RawImage, Window
from bayestars.readers.read import read
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import note

RUN_VALUES = 1 << 21  # 16 MB; a gzipped file is unpacked from its start for each fetch


class ReadAhead:
    """The run of small frames that was fetched last, from any of the stacks that share this."""

    def __init__(self) -> None:
        self._held: tuple[LazyArray, int, Array] | None = None

    def over(self, stack: LazyArray) -> LazyArray:
        frames, *sides = stack.shape
        run, whole = RUN_VALUES // math.prod(sides), [slice(0, side) for side in sides]

        def fetch(window: Window) -> Array:
            first = window[0].start // run * run
            if self._held is None or self._held[0] is not stack or self._held[1] != first:
                try:
                    values = stack.fetch((slice(first, min(first + run, frames)), *whole))
                except InputError:  # the fault may lie in another frame
                    return stack.fetch(window)
                self._held = stack, first, values
            return self._held[2][window[0].start - first, *window[1:]][None].copy()

        return LazyArray(stack.shape, fetch) if run > 1 else stack


@dataclass(frozen=True, eq=False)
class Frames:
    """Some of a stack's `total` frames, by their `numbers`. A bad one gives its error."""

    stack: RawImage
    numbers: Sequence[int]
    settings: Mapping[str, Any]
    maps: Mapping[str, RawImage]

    @property
    def total(self) -> int:
        return self.stack.values.shape[0]

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: int) -> Observation | InputError:
        number = self.numbers[index]
        own = {role: image.frame(number, self.total) for role, image in self.maps.items()}
        try:
            image = stacks.dated(self.stack.frame(number, self.total), self.stack, number)
            return read(image, **{**self.settings, **own})
        except InputError as error:
            return error


def opened(source: Any, settings: Mapping[str, Any]) -> Raw:
    """The source as `read` would open it with these settings."""
    columns, channel = settings.get("columns"), settings.get("channel")
    return sources.load(
        source, "data", settings.get("hdu"), checked_columns(columns), checked_channel(channel)
    )


def is_stack(raw: Raw) -> bool:
    return isinstance(raw, RawImage) and len(raw.squeezed().values.shape) > 2


def frames_of(raw: RawImage, settings: Mapping[str, Any], ahead: ReadAhead) -> Frames:
    stack = raw.squeezed()
    shape = stack.values.shape
    if len(shape) > 3 or 0 in shape:
        raise InputError(f"{stack.name} is {describe_shape(shape)}; give one stack of 2-D frames")
    numbers: Sequence[int] = range(shape[0])
    if stack.series:
        numbers = stacks.good_frames(stack, checked_band(settings.get("time"), "time")).tolist()
        settings = {**settings, "time": None}
        stack = replace(stack, notes=(*stack.notes, note("cadence", file=stack.name)))
    given = {
        role: maps.open_map(settings[role], role, settings.get("hdu"))
        for role in MAP_OPTIONS
        if is_map(settings.get(role), role)
    }
    stack = replace(stack, values=ahead.over(stack.values))
    return Frames(stack, numbers, {**settings, "hdu": None}, given)


def read_frames(source: Any, **settings: Any) -> Frames | list[Observation]:
    """Each frame of a stack or cube, whose first NumPy axis counts the frames.

    The keywords are those of `read`, and apply to every frame. A map may be one image or a stack
    like the data. A single image or list gives one observation. A target pixel file gives its good
    frames, and a cube with `energy` their sum. If none can be read, the first's error is raised.
    """
    if isinstance(source, Observation):
        return [read(source, **settings)]
    raw = opened(source, settings)
    if not is_stack(raw) or settings.get("energy") is not None:
        return [read(raw, **settings)]
    assert isinstance(raw, RawImage)
    frames = frames_of(raw, settings, ReadAhead())
    if isinstance(first := frames[0], InputError) and all(
        isinstance(frames[index], InputError) for index in range(1, len(frames))
    ):
        raise first
    return frames
