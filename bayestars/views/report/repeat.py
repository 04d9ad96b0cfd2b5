"""The Python call and the shell command that repeat a fit."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from bayestars.inference.record import Fit

_DEFAULTS = {
    "sampler": "auto",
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
    return {
        name: value
        for name, value in fit.settings.items()
        if name != "prior" and value is not None and value != _DEFAULTS.get(name)
    }


def _prior_fields(fit: Fit) -> dict[str, Any]:
    """The fields that the user set, as plain values, or named in brackets as the settings are."""
    fields = {name: getattr(fit.prior, name) for name in fit.settings["prior"]}
    for name, value in fields.items():
        if name == "density":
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


def objects_needed(fit: Fit) -> dict[str, str]:
    """The names in `python_call` that stand for unrecorded objects, and their types."""
    return {name: value[1:-1] for name, value in _everything(fit).items() if _is_object(value)}


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"({', '.join(map(_literal, value))}{',' * (len(value) == 1)})"
    return (
        f"float('{value}')" if isinstance(value, float) and not np.isfinite(value) else repr(value)
    )


def python_call(fit: Fit) -> str:
    def source(name: str, value: Any) -> str:
        return name if _is_object(value) else _literal(value)

    options = _options(fit)
    arguments = [source("data", options.pop("data"))]
    arguments += [f"{name}={source(name, value)}" for name, value in options.items()]
    if fields := _prior_fields(fit):
        listed = ", ".join(f"{k}={source(f'prior_{k}', v)}" for k, v in fields.items())
        arguments.append(f"prior=bayestars.Prior({listed})")
    lines = "".join(f"    {line},\n" for line in arguments)
    return f"import bayestars\n\nresult = bayestars.fit(\n{lines})"


def _flag_value(value: Any) -> str | None:
    """A value as the command line takes it, or None if it cannot."""
    if isinstance(value, list):
        form = _LIST_FORMS.get(len(value))
        return None if form is None else form.format(*value)
    return None if isinstance(value, dict) or _is_object(value) else str(value)


def shell_command(fit: Fit) -> str | None:
    """None if the fit took something that the command line cannot give."""
    words = ["bayestars", "fit"]
    for name, value in _everything(fit).items():
        flag = (
            _PRIOR_FLAGS.get(name) if name.startswith("prior_") else f"--{name.replace('_', '-')}"
        )
        if flag is None or (written := _flag_value(value)) is None:
            return None
        if name == "data":
            words.append(f"./{written}" if written.startswith("-") else written)
        elif isinstance(value, bool):
            words.append(flag if value else f"--no-{flag[2:]}")
        else:
            words += [flag, written]
    return shlex.join(words)
