"""Light that belongs to no source. A kind of background is one file that keeps this protocol."""

from __future__ import annotations

from typing import Protocol

from bayestars.kernels.packed import Readout
from bayestars.support.arrays import Array


class Background(Protocol):
    def lay(self, plain: Readout) -> tuple[Array, Array | float]:
        """Maps as ``[level, pixel]``, whose levels the kernels fit, and light that none scales.

        `plain` has one map, which follows the observation's own background map and flat.
        """
