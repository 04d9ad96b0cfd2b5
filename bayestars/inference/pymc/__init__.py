"""Everything that imports PyMC: the model at a fixed count, NUTS, and the step of a `StarField`."""

from bayestars.support.containers import import_quietly

import_quietly("pymc")
