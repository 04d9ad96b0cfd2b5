"""The model, stated in PyMC."""

from bayestars.support.containers import import_quietly

import_quietly("pymc")
