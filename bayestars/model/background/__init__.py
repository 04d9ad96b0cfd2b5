"""Light that belongs to no source. A kind of background is one file that keeps this protocol."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Protocol

from bayestars.kernels.packed import Readout
from bayestars.support.arrays import Array

if TYPE_CHECKING:
    from bayestars.model.background.smooth import Smooth


class Background(Protocol):
    """The defaults describe a background with no parameters but its levels."""

    def lay(self, plain: Readout) -> tuple[Array, Array | float]:
        """Maps as ``[level, pixel]``, whose levels the kernels fit, and light that none scales.

        `plain` has one map, which follows the observation's own background map and flat.
        """
        raise NotImplementedError

    @property
    def knots(self) -> int:
        """How many parameters it has besides its levels. Those are sampled outside the kernels."""
        return 0

    @property
    def knot_spacing(self) -> float:
        """The finest scale on which it can follow the data, and so take up a source's light."""
        return math.inf

    @property
    def field(self) -> Smooth | None:
        """The random field that has those knots, for the code that fits or samples them."""
        return None
