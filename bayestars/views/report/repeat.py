"""The Python call and the shell command that repeat a fit."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit

_DEFAULTS = {
    "sampler": "auto",
    "align": "fit",
    "motion": False,
    "transparency": True,
    "interval": 0.9,
    "log_likelihood": False,
    "posterior_predictive": False,
}
_PRIOR_FLAGS = {
    "prior_flux_min": "--flux-min",
    "prior_flux_max": "--flux-max",
    "prior_flux_slope": "--flux-slope",
    "prior_count": "--count-prior",
}
_LIST_FORMS = {2: "{}:{}", 3: "{},{},{}", 4: "{}:{},{}:{}"}  # a range, a square, a box
_MOST_KNOWN_ROWS = 10


def _options(fit: Fit) -> dict[str, Any]:
    """The arguments of `fit` that were not left at their defaults, apart from the prior."""
    options = {
        name: value
        for name, value in fit.settings.items()
        if name not in ("prior", "time_unit") and value is not None and value != _DEFAULTS.get(name)
    }
    if options.get("times") == [frame.observation.mjd for frame in fit.frames]:
        options["times"] = "header"
    return options


def _prior_fields(fit: Fit) -> dict[str, Any]:
    """The fields that the user set, as plain values, or named in brackets as the settings are."""
    fields = {name: getattr(fit.prior, name) for name in fit.settings["prior"]}
    for name, value in fields.items():
        if callable(value):
            fields[name] = "<function>"
        elif name == "known" and len(fit.prior._known_rows) > _MOST_KNOWN_ROWS:
            fields[name] = "<ndarray>"
        elif isinstance(value, Mapping):
            fields[name] = {int(count): float(p) for count, p in value.items()}
        else:
            fields[name] = np.asarray(value).tolist()
    return fields


def _everything(fit: Fit) -> dict[str, Any]:
    return _options(fit) | {f"prior_{k}": v for k, v in _prior_fields(fit).items()}


def _is_object(value: Any) -> bool:
    return isinstance(value, str) and re.fullmatch(r"<\w+>", value) is not None


def _variables(name: str, values: dict[str, Any]) -> dict[str, str]:
    """For an option given frame by frame, the variable that would stand for each frame's."""
    return {frame: f"{name}_{index}" for index, frame in enumerate(values)}


def objects_needed(fit: Fit) -> dict[str, str]:
    """The names in `python_call` that stand for unrecorded objects, and their types."""
    named: dict[str, Any] = {}
    for name, value in _everything(fit).items():
        if isinstance(value, dict):
            named |= {own: value[frame] for frame, own in _variables(name, value).items()}
        named[name] = value
    return {name: value[1:-1] for name, value in named.items() if _is_object(value)}


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"({', '.join(map(_literal, value))}{',' * (len(value) == 1)})"
    return (
        f"float('{value}')" if isinstance(value, float) and not np.isfinite(value) else repr(value)
    )


def python_call(fit: Fit) -> str:
    def source(name: str, value: Any) -> str:
        if isinstance(value, dict):
            entries = (f"{k!r}: {source(v, value[k])}" for k, v in _variables(name, value).items())
            return f"{{{', '.join(entries)}}}"
        return name if _is_object(value) else _literal(value)

    options = _options(fit)
    arguments = [source("data", options.pop("data"))]
    arguments += [f"{name}={source(name, value)}" for name, value in options.items()]
    if fields := _prior_fields(fit):
        listed = ", ".join(f"{k}={source(f'prior_{k}', v)}" for k, v in fields.items())
        arguments.append(f"prior=bayestars.Prior({listed})")
    lines = "".join(f"    {line},\n" for line in arguments)
    return (
        f"import bayestars\n\nresult = bayestars.{'fit_joint' if fit.bands else 'fit'}(\n{lines})"
    )


def _flag_value(value: Any) -> str | None:
    """A value as the command line takes it, or None if it cannot."""
    if isinstance(value, list):
        form = _LIST_FORMS.get(len(value))
        return None if form is None else form.format(*value)
    return None if isinstance(value, dict) or _is_object(value) else str(value)


def _by_name(name: str, values: dict[str, Any]) -> list[str] | None:
    """The words for an option that is a dict, where the command line has a form for it."""
    written = {key: _flag_value(value) for key, value in values.items() if value is not None}
    entries = [f"{key}={value}" for key, value in written.items()]
    if None in written.values() or any("=" in str(key) or str(key)[:1] == "-" for key in written):
        return None
    if name == "data":
        return entries if len(entries) > 1 else None
    if name == "bands":
        return ["--bands", ",".join(entries)]
    return [w for one in entries for w in (f"--{name}", one)] if name in ("psf", "split") else None


def _words(name: str, value: Any) -> list[str] | None:
    if isinstance(value, dict):
        return _by_name(name, value)
    if name == "times" and isinstance(value, list):
        return [f"--times={','.join(map(str, value))}"]
    flag = _PRIOR_FLAGS.get(name) if name.startswith("prior_") else f"--{name.replace('_', '-')}"
    if flag is None or (written := _flag_value(value)) is None:
        return None
    if name == "data":
        return [f"./{written}" if written.startswith("-") else written]
    if isinstance(value, bool):
        return [flag if value else f"--no-{flag[2:]}"]
    return [flag, written]


def shell_command(fit: Fit) -> str | None:
    """None if the fit took something that the command line cannot give."""
    words = ["bayestars", "fit"]
    for name, value in _everything(fit).items():
        if (more := _words(name, value)) is None:
            return None
        words += more
    return shlex.join(words)
