"""Nothing of the PyMC model needs compiling ahead."""

from __future__ import annotations

from contextlib import nullcontext


def compiled_meanwhile(*_: object) -> nullcontext[None]:
    return nullcontext()
