import pytensor
import pytest
from pytensor.compile import Mode


@pytest.fixture
def uncompiled():
    """For graphs that are run too few times to repay compiling them."""
    with pytensor.config.change_flags(mode=Mode("py", "fast_compile"), cxx=""):
        yield
