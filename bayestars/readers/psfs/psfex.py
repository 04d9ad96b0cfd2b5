"""PSFEx's models: images that are the coefficients of a polynomial (Bertin 2011)."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from bayestars.readers.psfs.records import Polynomial
from bayestars.support.arrays import Array


def polynomial(images: Array, header: Mapping[str, Any]) -> tuple[Array, Polynomial]:
    """The terms in x and y alone. Any other context, such as magnitude, is taken at its middle."""
    contexts = range(1, header["POLNAXIS"] + 1)
    groups = np.array([header[f"POLGRP{n}"] for n in contexts], int)
    degrees = {group: header[f"POLDEG{group}"] for group in groups}
    if len(groups) > 4 or max(degrees.values(), default=0) > 10:
        raise ValueError("too many terms")
    # The first context's power runs fastest, and each group has a limit on its total degree.
    every = (
        np.array(p[::-1], int) for p in product(*(range(degrees[g] + 1) for g in groups[::-1]))
    )
    terms = [p for p in every if all(p[groups == g].sum() <= most for g, most in degrees.items())]
    if len(terms) != len(images):
        raise ValueError(f"{len(images)} images for {len(terms)} terms")
    middle, half_width = [0.0, 0.0], [1.0, 1.0]
    powers = np.zeros((len(terms), 2), int)
    for n in contexts:
        if named := re.fullmatch(r"([XY])\w*_IMAGE\w*", str(header[f"POLNAME{n}"]).strip().upper()):
            axis = "XY".index(named[1])
            middle[axis] = header[f"POLZERO{n}"] - 1.0  # SExtractor counts from 1
            half_width[axis] = float(header[f"POLSCAL{n}"])
            powers[:, axis] = [term[n - 1] for term in terms]
    kept = powers.sum(axis=1) == [term.sum() for term in terms]
    images = images[kept]
    # The total should not drift across the frame, or fluxes would.
    images[1:] -= images[1:].sum(axis=(1, 2), keepdims=True) * images[0] / images[0].sum()
    listed = tuple((int(across), int(up)) for across, up in powers[kept])
    return images, Polynomial(listed, (middle[0], middle[1]), (half_width[0], half_width[1]))
