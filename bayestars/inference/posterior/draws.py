"""Posterior draws whose number of stars varies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from bayestars.kernels.luminosity import LAW
from bayestars.kernels.state import Config
from bayestars.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws of all chains, one chain after another. Every array but `stars` has a row a draw."""

    stars: Array  # [star of any draw, field], draw after draw
    counts: Array
    chain: Array
    shared: Array
    law: Array  # [draw, LAW]: the luminosity function
    log_likelihood: Array
    log_prior: Array

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, draw: int) -> Config:
        return Config(self.stars[self.starts[draw] : self.starts[draw + 1]], self.shared[draw])

    @cached_property
    def starts(self) -> Array:
        return np.append(0, np.cumsum(self.counts))

    @property
    def chains(self) -> int:
        return int(self.chain.max()) + 1

    @property
    def owner(self) -> Array:
        """For each row of `stars`, its draw."""
        return np.repeat(np.arange(len(self)), self.counts)

    def by_chain(self, values: Array) -> Array:
        """Values with a row a draw, as ``[chain, draw, ...]``. Chains must be equally long."""
        return values.reshape(self.chains, len(self) // self.chains, *values.shape[1:])

    @property
    def law_by_name(self) -> dict[str, Array]:
        return dict(zip(LAW, self.law.T, strict=True))

    def select(self, kept: Array) -> Draws:
        """The draws where `kept` is True."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        stars = arrays.pop("stars")[kept[self.owner]]
        return Draws(stars=stars, **{name: values[kept] for name, values in arrays.items()})

    def thinned(self, most: int) -> Draws:
        """At most `most` draws, evenly spaced and as many from each chain."""
        length = len(self) // self.chains
        stride = -(-length // max(most // self.chains, 1))
        return self.select((length - 1 - np.arange(len(self)) % length) % stride == 0)

    @staticmethod
    def join(parts: Sequence[Draws]) -> Draws:
        names = [field.name for field in fields(Draws)]
        return Draws(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))
