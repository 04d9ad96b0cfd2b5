"""How the numerical kernels are compiled and cached.

Kernels run without the GIL, so that chains can share a process, and without Numba's reference
counting, which is slow on tuples of arrays. So they cannot allocate: callers lend them buffers.
"""

from __future__ import annotations

import atexit
import hashlib
import logging
import os
import pickle
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core.caching import IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},  # infinities must still compare properly
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def source_digest(folder: Path) -> str:
    """Of every file's content, so that a reinstall finds the same machine code again."""
    build = f"{numba.__version__} {np.__version__} {bool(numba.config.BOUNDSCHECK)}"
    digest = hashlib.sha256(build.encode())
    for path in sorted(folder.rglob("*.py")):
        digest.update(path.relative_to(folder).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def cache_folder() -> Path:
    """A writable folder named after all the kernels' source. A read-only one is copied."""
    root = os.environ.get("BAYESTARS_CACHE") or platformdirs.user_cache_dir("bayestars")
    folder = Path(root) / source_digest(Path(__file__).parent)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # On Windows, tempfile would try name after name in a folder that is read-only.
        (probe := folder / f"probe-{os.getpid()}").touch()
        probe.unlink(missing_ok=True)
        return folder
    except OSError:
        scratch = Path(tempfile.mkdtemp(prefix="bayestars-"))
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        for path in folder.glob("*") if os.access(folder, os.R_OK) else ():
            shutil.copyfile(path, scratch / path.name)
        return scratch


class Locator:
    """Tells Numba where the cache is. Its own would check a function's file alone, by date."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._line, self._py_file = function.__code__.co_firstlineno, file

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Locator:
        return cls(function, file)

    def ensure_cache_path(self) -> None:
        cache_folder().mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> str:
        return "in the folder's name"

    def get_disambiguator(self) -> str:
        return str(self._line)


class CheckedFiles(IndexDataCacheFile):
    """Numba's cache files, but one that is damaged counts as absent, and so is written again.

    Machine code is kept behind its digest: with a few bytes changed it would still load, and crash.
    """

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except MemoryError:
            raise
        except Exception:  # a broken pickle can raise anything
            _report_damage()
            return {}

    def _save_data(self, name: str, data: Any) -> None:
        content = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(hashlib.sha256(content).hexdigest().encode() + b"\n" + content)

    def _load_data(self, name: str) -> Any:
        digest, _, content = Path(self._data_path(name)).read_bytes().partition(b"\n")
        if digest == hashlib.sha256(content).hexdigest().encode():
            return pickle.loads(content)
        _report_damage()
        return None


@cache  # once is enough
def _report_damage() -> None:
    logging.getLogger("bayestars").warning("The compile cache is damaged; compiling again.")


def is_cached(function: Any) -> bool:
    """Whether a call to this kernel can start without compiling."""
    return bool(function.signatures) or any(cache_folder().rglob(f"*.{function.__name__}-*.nbi"))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code between runs."""
    usual = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator"
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = usual
    if not numba.config.DISABLE_JIT:
        compiled._cache._cache_file.__class__ = CheckedFiles  # Numba has no setting for this
    return cast(Function, compiled)


class _LinkedOnly(JITCodeLibrary):
    """Code that is only ever linked into a kernel, and optimised there.

    Numba would make machine code of each function and its callees, which doubles a first run.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)


class _InnerCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _LinkedOnly(target.codegen(), "inner"), *rest)


def inner(function: Function) -> Function:
    """Let kernels call a function. Called from Python, it runs uncompiled."""
    return cast(Function, register_jitable(pipeline_class=_InnerCompiler, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Like `inner`, for a large function with one caller: it saves compiling its callees again."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
