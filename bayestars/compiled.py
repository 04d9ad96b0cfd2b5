"""How the numerical kernels are compiled and cached.

Kernels run without the GIL, so that chains can share a process, and without Numba's reference
counting, which is slow on tuples of arrays. So they cannot allocate: callers lend them buffers.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},  # infinities must still compare properly
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


@cache
def cache_folder() -> Path:
    """A folder named after the kernels' source files.

    Numba checks only a function's own file for changes, and would miss an edit to one it calls.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"bayestars.compiled" in source or b"(NamedTuple)" in source:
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


@intrinsic
def _as_bits(context: Any, value: Any) -> Any:
    def emit(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], target.get_value_type(numba.int64))

    return numba.int64(numba.float64), emit


@intrinsic
def _from_bits(context: Any, value: Any) -> Any:
    def emit(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], target.get_value_type(numba.float64))

    return numba.float64(numba.int64), emit


@inner
def vector_log(value: float) -> float:
    """The logarithm of a positive number, to 1e-12, in a form that compiles to SIMD.

    The C library's `log` is a scalar call, and would take most of a fit's time.
    """
    bits = _as_bits(value)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between 0.707 and 1.414
    mantissa = _from_bits(bits - (exponent << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    q = s * s
    series = 1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11 + q / 13)))))
    return 2.0 * s * series + 0.6931471805599453 * numba.int32(exponent)
