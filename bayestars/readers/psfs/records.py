"""What the PSF readers return: one image, or a stack with the weights that blend it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayestars.support.arrays import Array

Pair = tuple[float, float]


@dataclass(frozen=True, eq=False)
class PsfImage:
    """A checked image of the PSF.

    Attributes
    ----------
    values
        The samples, summing to 1 or to their share of the light. Some may be slightly negative.
    oversampling
        Samples to one data pixel, along each axis.
    centre
        The star's (x, y) in 0-based samples.
    integrated
        Whether each sample is already the light in a whole data pixel.
    notes
        What the reader used or assumed.
    warnings
        What the reader found doubtful.
    noise
        For a cutout of a star, its sky's RMS and one photon, as shares of its light.
    """

    values: Array
    oversampling: float
    centre: tuple[float, float]
    integrated: bool = True
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    noise: Pair = (0.0, 0.0)


@dataclass(frozen=True)
class Polynomial:
    """Each image's weight is ``u**i * v**j`` for its `powers` (i, j).

    (u, v) is the offset from `middle`, in units of `half_width`.
    """

    powers: tuple[tuple[int, int], ...]
    middle: tuple[float, float]
    half_width: tuple[float, float]

    def __call__(self, x: float, y: float) -> Array:
        scaled = (np.array([x, y], float) - self.middle) / self.half_width
        return np.prod(scaled ** np.array(self.powers), axis=1)

    @property
    def far_corner(self) -> Array:
        """Of the region that was fitted. PSFEx's scale spans all of it."""
        return np.add(self.middle, np.divide(self.half_width, 2))

    def seen_from(self, origin: Pair, binning: Pair) -> Polynomial:
        """In the coordinates of an image whose (x, y) lies at ``origin + binning * (x, y)``."""
        x, y = ((np.array(self.middle) - origin) / binning).tolist()
        across, up = np.divide(self.half_width, binning).tolist()
        return Polynomial(self.powers, (x, y), (across, up))

    def cards(self) -> dict[str, float]:
        cards = dict(
            zip(
                ("PSFMIDX", "PSFMIDY", "PSFHALFX", "PSFHALFY"),
                (*self.middle, *self.half_width),
                strict=True,
            )
        )
        for index, (across, up) in enumerate(self.powers):
            cards |= {f"PSFPX{index}": across, f"PSFPY{index}": up}
        return cards


@dataclass(frozen=True)
class Lattice:
    """Bilinear weights of images at rising `x` and `y`, row by row. Edges extend outwards."""

    x: tuple[float, ...]
    y: tuple[float, ...]

    @property
    def middle(self) -> tuple[float, float]:
        return (self.x[0] + self.x[-1]) / 2, (self.y[0] + self.y[-1]) / 2

    def __call__(self, x: float, y: float) -> Array:
        across, up = (
            [np.interp(place, nodes, one) for one in np.eye(len(nodes))]
            for place, nodes in ((x, self.x), (y, self.y))
        )
        return np.outer(up, across).ravel()

    @property
    def far_corner(self) -> Array:
        return np.array([self.x[-1], self.y[-1]])

    def seen_from(self, origin: Pair, binning: Pair) -> Lattice:
        axes = zip((self.x, self.y), origin, binning, strict=True)
        return Lattice(*(tuple((at - first) / step for at in own) for own, first, step in axes))

    def cards(self) -> dict[str, float]:
        nodes = {"X": self.x, "Y": self.y}
        return {f"PSFG{axis}{i}": at for axis in nodes for i, at in enumerate(nodes[axis])}


Weights = Polynomial | Lattice


@dataclass(frozen=True, eq=False)
class PsfStack:
    """A PSF that changes across the frame. `middle` describes the samples of all the `images`."""

    images: Array
    weights: Weights
    middle: PsfImage
