"""PSFs at a grid of places on a detector: STPSF's and photutils' grids, and STDPSF libraries."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayestars.readers.psfs.records import Lattice
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

# STDPSF files that hold several chips, by PSFs across and up: chips across and up, and their side.
MOSAICS = {(9, 10): (1, 2, 2048), (7, 8): (1, 2, 2048), (6, 6): (2, 2, 800), (20, 10): (4, 2, 2048)}


def at_places(images: Array, places: Array) -> tuple[Array, Lattice]:
    """Images at rows of (x, y), in any order, that fill a rectangular grid."""
    x, y = np.unique(places[:, 0]), np.unique(places[:, 1])
    if not len(images) == len(x) * len(y) == len(np.unique(places, axis=0)):
        raise ValueError("their places do not fill a rectangular grid")
    return images[np.lexsort(places.T)], Lattice(tuple(x.tolist()), tuple(y.tolist()))


def stpsf(images: Array, header: Mapping[str, Any]) -> tuple[Array, Lattice]:
    written = (str(header[f"DET_YX{index}"]) for index in range(len(images)))
    places = np.array(
        [re.findall(r"(?<![\w.])-?[\d.]+(?=\s*[,)])", text) for text in written], float
    )[:, ::-1]
    # From WebbPSF 1.3 on, the planes run row by row whatever the order of the keywords.
    version = [int(part) for part in re.findall(r"\d+", str(header.get("VERSION", "")))[:2]]
    return at_places(images, places[np.lexsort(places.T)] if version >= [1, 3] else places)


def stdpsf(
    images: Array, header: Mapping[str, Any], chip: int | str | None
) -> tuple[Array, Lattice]:
    """`chip` counts a mosaic's chips from 1, row by row from the bottom left."""
    shape = header["NXPSFS"], header["NYPSFS"]
    x, y = (
        _nodes(header, key, count) for key, count in zip(("IPSFX", "JPSFY"), shape, strict=True)
    )
    across, up, side = MOSAICS.get(shape, (1, 1, 0))
    if across * up > 1 and str(chip) not in map(str, range(1, across * up + 1)):
        raise InputError(
            f"the PSF library holds {across * up} chips; pick one with psf_hdu, from 1 at the "
            "bottom left (for ACS/WFC and WFC3/UVIS, the version of the image's SCI)"
        )
    row, column = divmod(int(chip or 1) - 1, across) if side else (0, 0)
    columns = np.split(np.arange(shape[0]), across)[column]
    rows = np.split(np.arange(shape[1]), up)[row]
    chosen = images.reshape(*shape[::-1], *images.shape[1:])[np.ix_(rows, columns)]
    places = np.stack(np.meshgrid(x[columns] - column * side, y[rows] - row * side), axis=-1)
    return at_places(chosen.reshape(-1, *images.shape[1:]), places.reshape(-1, 2))


def _nodes(header: Mapping[str, Any], prefix: str, count: int) -> Array:
    """Counted from 0. A card holds one place, or five in the largest files."""
    cards = sorted(key for key in header if key.startswith(prefix))
    return np.array([word for key in cards for word in str(header[key]).split()][:count], float) - 1
