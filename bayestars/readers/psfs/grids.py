"""PSFs at a grid of detector positions: STPSF's and photutils' grids, and STDPSF libraries."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayestars.readers.psfs.records import Lattice
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError


class Mosaic(NamedTuple):
    """Chips across and up, their side, and each one's tile, row by row from the bottom left."""

    across: int
    up: int
    side: int
    tiles: tuple[int, ...]


# STDPSF files that hold several chips, by PSFs across and up. The chips are numbered as
# photutils' stdpsf_reader documents: SCI,1 and SCI,2; PC and WF2 to WF4; A1 to A4 and B1 to B4.
MOSAICS = {
    (9, 10): Mosaic(1, 2, 2048, (0, 1)),
    (7, 8): Mosaic(1, 2, 2048, (0, 1)),
    (6, 6): Mosaic(2, 2, 800, (3, 2, 0, 1)),
    (20, 10): Mosaic(4, 2, 2048, (0, 4, 1, 5, 7, 3, 6, 2)),
}


class ChipNeeded(InputError):
    """The library holds several chips, and the data have not said which is theirs."""


def is_mosaic(header: Mapping[str, Any]) -> bool:
    return (header.get("NXPSFS"), header.get("NYPSFS")) in MOSAICS


def at_places(images: Array, positions: Array) -> tuple[Array, Lattice]:
    """Images at rows of (x, y), in any order, that fill a rectangular grid."""
    x, y = np.unique(positions[:, 0]), np.unique(positions[:, 1])
    if not len(images) == len(x) * len(y) == len(np.unique(positions, axis=0)):
        raise ValueError("their positions do not fill a rectangular grid")
    return images[np.lexsort(positions.T)], Lattice(tuple(x.tolist()), tuple(y.tolist()))


def stpsf(images: Array, header: Mapping[str, Any]) -> tuple[Array, Lattice]:
    written = (str(header[f"DET_YX{index}"]) for index in range(len(images)))
    positions = np.array(
        [re.findall(r"(?<![\w.])-?[\d.]+(?=\s*[,)])", text) for text in written], float
    )[:, ::-1]
    # From WebbPSF 1.3 on, the planes run row by row whatever the order of the keywords.
    version = [int(part) for part in re.findall(r"\d+", str(header.get("VERSION", "")))[:2]]
    return at_places(images, positions[np.lexsort(positions.T)] if version >= [1, 3] else positions)


def stdpsf(
    images: Array, header: Mapping[str, Any], chip: int | str | None
) -> tuple[Array, Lattice]:
    """`chip` counts a mosaic's chips from 1."""
    shape = header["NXPSFS"], header["NYPSFS"]
    x, y = (
        _nodes(header, key, count) for key, count in zip(("IPSFX", "JPSFY"), shape, strict=True)
    )
    across, up, side, tiles = MOSAICS.get(shape, Mosaic(1, 1, 0, (0,)))
    if side and str(chip) not in map(str, range(1, len(tiles) + 1)):
        raise (ChipNeeded if chip is None else InputError)(
            f"the PSF library holds {len(tiles)} chips; pick one with psf_hdu, from 1, as "
            "photutils' detector_id does (for ACS/WFC and WFC3/UVIS, the version of the SCI)"
        )
    row, column = divmod(tiles[int(chip or 1) - 1], across) if side else (0, 0)
    columns = np.split(np.arange(shape[0]), across)[column]
    rows = np.split(np.arange(shape[1]), up)[row]
    chosen = images.reshape(*shape[::-1], *images.shape[1:])[np.ix_(rows, columns)]
    positions = np.stack(np.meshgrid(x[columns] - column * side, y[rows] - row * side), axis=-1)
    return at_places(chosen.reshape(-1, *images.shape[1:]), positions.reshape(-1, 2))


def _nodes(header: Mapping[str, Any], prefix: str, count: int) -> Array:
    """Counted from 0. A card holds one position, or five in the largest files."""
    cards = sorted(key for key in header if key.startswith(prefix))
    return np.array([word for key in cards for word in str(header[key]).split()][:count], float) - 1
