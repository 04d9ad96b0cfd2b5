"""How the numerical kernels are compiled and cached.

Kernels run without the GIL, so that chains can share a process, and without Numba's reference
counting, which is slow on tuples of arrays. So they cannot allocate: callers lend them buffers.
"""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},  # infinities must still compare properly
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_COMPILED_SOURCE = re.compile(
    rb"^@(kernel|inner|intrinsic)|^class (Model|State|Frame|Optics)\(", re.M
)


@cache
def cache_folder() -> Path:
    """A folder named after the kernels' source files.

    Numba checks only a function's own file for changes, and would miss an edit to one it calls.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if _COMPILED_SOURCE.search(source):
            digest.update(f"{path}{path.stat().st_mtime}".encode())
    root = os.environ.get("BAYESTARS_CACHE") or platformdirs.user_cache_dir("bayestars")
    return Path(root) / digest.hexdigest()[:16]


def is_cached(function: Any) -> bool:
    """Whether a call to this kernel can start without compiling."""
    return bool(function.signatures) or any(cache_folder().rglob(f"*.{function.__name__}-*.nbi"))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code between runs."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual


def inner(function: Function) -> Function:
    """Let kernels call a function. Called from Python, it runs uncompiled."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Like `inner`, for a large function with one caller: it saves compiling its callees again."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
