"""The counts of a response's channels."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayestars.observations.layouts import Channels
from bayestars.observations.observation import Observation
from bayestars.readers.formats.text.cells import decode
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

_OPTIONS = ("background", "exposure", "mask", "error", "read_noise")
_DARKEST = 1e-6  # counts; a channel that is said to have none may still hold the only photon
_MOST_BYTES = 2**24  # of a file; far more than the numbers of any response


def read_channels(data: Any, layout: Channels, reading: Mapping[str, Any]) -> Observation:
    """`data` and each option hold a number for each channel. An option may be one for all."""
    given = {name: value for name, value in reading.items() if value is not None}
    for name in sorted(given.keys() - set(_OPTIONS)):
        raise InputError(
            f"{name} describes an image, and a response's channels take only "
            f"{', '.join(_OPTIONS)}; omit it, or in a joint fit give it as a dict by frame."
        )
    if not isinstance(data, Observation):
        name = os.fspath(data) if isinstance(data, str | os.PathLike) else "data"
        data = Observation(_numbers("data", data, layout), layout, name=name)
    elif not isinstance(data.layout, Channels) or data.layout.count != layout.count:
        raise InputError(f"The data are not those of {layout.count} channels; give their counts.")
    fields = {name: _numbers(name, value, layout) for name, value in given.items()}
    return _checked(replace(data, layout=layout), fields)


def _checked(observation: Observation, fields: dict[str, Any]) -> Observation:
    hidden = ~observation.usable | (fields.pop("mask", 0) != 0) | ~np.isfinite(observation.counts)
    for name, values in fields.items():
        lowest = np.finfo(float).tiny * (name == "error")
        if not np.all(((values >= lowest) & (values < np.inf)) | hidden):
            wanted = "positive" if lowest else "not negative"
            raise InputError(f"Cannot use {name}; give numbers that are finite and {wanted}.")
        fields[name] = np.where(hidden, 1.0, values)
    if "exposure" in fields:
        hidden |= fields["exposure"] == 0
    if hidden.all():
        raise InputError("Every channel is masked; leave some to fit.")
    if "exposure" in fields:
        fields["exposure_mean"] = float(fields["exposure"][~hidden].mean())
        fields["exposure"] /= fields["exposure_mean"]
    if "background" in fields:
        fields["background"] = np.maximum(fields["background"], _DARKEST)
    counts, mask = np.where(hidden, 0.0, observation.counts), hidden if hidden.any() else None
    observation = replace(observation, counts=counts, mask=mask, **fields)
    if observation.error is None and np.any(counts < -5 * observation.read_noise):
        raise InputError(
            "A channel's count is negative; give the counts with their dark counts in, or an error."
        )
    return observation


def _numbers(name: str, value: Any, layout: Channels) -> Array:
    if name == "data" and isinstance(value, str | os.PathLike):
        value = _from_file(Path(value).expanduser())
    try:
        numbers: Array = np.ma.filled(np.ma.array(value, float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"Cannot read {name}; give a number for each channel.") from None
    if numbers.size != layout.count and (name == "data" or numbers.ndim):
        raise InputError(
            f"{name} has {numbers.size:,} values, but the response has {layout.count:,} channels; "
            "give one for each."
        )
    return np.broadcast_to(numbers.ravel(), layout.shape).copy()


def _from_file(path: Path) -> Any:
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise ValueError
        if path.suffix == ".npy":
            return np.load(path, mmap_mode="r", allow_pickle=False)
        lines = (line.partition("#")[0] for line in decode(path.read_bytes(), "").splitlines())
        return [float(word) for line in lines for word in line.replace(",", " ").split()]
    except (OSError, ValueError, EOFError):
        raise InputError(
            f"Cannot read counts from {path}; give a .npy file, or text of plain numbers."
        ) from None
