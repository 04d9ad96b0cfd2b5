"""Digests that change whenever a job would give another answer, so that it is fitted again."""

from __future__ import annotations

import hashlib
import os
import pickle
import secrets
import site
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cached_property
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

_INSTALLED = tuple(
    os.path.join(folder, "")
    for folder in (
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
        os.path.dirname(os.path.dirname(__file__)),
    )
)


def fingerprint(value: Any) -> str:
    """A digest of a value, of the files that it names, and of the user's code that it runs."""
    digest = hashlib.sha1(usedforsecurity=False)
    try:
        _Describer(SimpleNamespace(write=digest.update)).dump(value)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError, RecursionError):
        return secrets.token_hex(20)  # it cannot be recognised later, so it is always fitted
    return digest.hexdigest()


class _Describer(pickle.Pickler):
    """Pickle knows code only by its name, and files not at all. This gives it their substance."""

    def __init__(self, file: Any) -> None:
        super().__init__(file, protocol=4)
        self.fast = True  # or equal values would differ by which of their parts are one object
        self._met: dict[Any, int] = {}

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            return _file(value)
        if isinstance(value, FunctionType | type):
            if value in self._met:
                return self._met[value]
            self._met[value] = len(self._met)
            return _class(value) if isinstance(value, type) else _function(value)
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        if isinstance(value, ModuleType):
            return value.__name__, vars(value).get("__version__")
        if isinstance(value, set | frozenset):
            return sorted(map(fingerprint, value))
        if is_dataclass(value):  # without what it has cached
            return type(value), [getattr(value, field.name) for field in fields(value)]
        if isinstance(value, property | cached_property):
            return [value.fget if isinstance(value, property) else value.func]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if callable(value) and "__wrapped__" in getattr(value, "__dict__", ()):
            return [value.__wrapped__]
        return None


def _file(name: str | os.PathLike[str]) -> Any:
    path = os.path.expanduser(name)
    if not os.path.isfile(path):
        return None
    status = os.stat(path)
    return os.fsencode(name), status.st_size, status.st_mtime_ns


def _is_installed(module: str | None) -> bool:
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return module in sys.builtin_module_names or (
        module != "__main__" and file.startswith(_INSTALLED)
    )


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _function(function: FunctionType) -> Any:
    held = [cell.cell_contents for cell in function.__closure__ or ()]
    if not _is_installed(function.__globals__.get("__name__")):
        names, spaces = sorted(set(_names(function.__code__))), [function.__globals__]
        held += [sys.modules[name] for name in names if name in sys.modules]  # imported inside
        for space in spaces:  # it grows by the user's modules that the function reaches through
            held += [space[name] for name in names if name in space]
            own = [m for m in held if isinstance(m, ModuleType) and not _is_installed(m.__name__)]
            spaces += [vars(m) for m in own if not any(vars(m) is known for known in spaces)]
        held = [value for value in held if not isinstance(value, ModuleType)]
    return function.__code__, function.__defaults__, function.__kwdefaults__, held


def _class(kind: type) -> Any:
    if _is_installed(kind.__module__):
        return kind.__module__, kind.__qualname__
    members = {
        name: value
        for name, value in vars(kind).items()
        if name in ("__call__", "__init__") or not name.startswith(("__", "_abc_"))
    }
    return kind.__bases__, members
