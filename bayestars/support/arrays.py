"""The type of the arrays that pass between modules, and a floor for their divisors."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
TINY = 1e-300  # stands in for zero under a division or a logarithm, and can still be inverted
