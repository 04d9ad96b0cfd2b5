"""Which stars get a catalogue row: those of one count, or in a field all that probably exist."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayestars.inference.catalogue.counts import most_probable
from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.catalogue.matching import Gate, Rows, aligned, gathered
from bayestars.inference.posterior.draws import Draws
from bayestars.inference.posterior.mirroring import folded
from bayestars.kernels.source import FITTED, FLUX, FLUXES, KNOWN
from bayestars.kernels.state import Config
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

# A star is listed if it is likelier than not. Chance neighbours lift its share a little, unless
# they are rare, or the gate is so narrow that it also misses some of the star's own draws.
_ROOMS, _LEAST_P_EXISTS = (0.5, 1.0, 3.0), (0.5, 0.6, 0.5)
_KEEP_TRYING = 0.2  # candidates seen in a smaller share of draws are dropped
_PASSES, _DRAWS_A_PASS, _SEEDS_A_PASS = 3, 40, 4  # the last give candidates for further rows


def at_count(draws: Draws, count: int) -> Draws:
    """The most draws with this many stars that the chains can give in equal numbers.

    Each stays in its own chain, so that R-hat still compares chains that started apart.
    """
    visits = [
        np.flatnonzero((draws.chain == k) & (draws.counts == count)) for k in range(draws.chains)
    ]
    sizes = np.sort([len(own) for own in visits])[::-1]
    length = sizes[np.argmax(sizes * np.arange(1, len(sizes) + 1))]
    kept = np.zeros(len(draws), bool)
    for own in visits:
        if len(own) >= length:
            kept[own[np.linspace(0, len(own) - 1, length).round().astype(int)]] = True
    chosen = draws.select(kept)
    return replace(chosen, chain=np.arange(len(chosen)) // length)


def likeliest(draws: Draws) -> Config:
    return draws[int(np.argmax(draws.log_likelihood + draws.log_prior))]


def of_one_count(
    scene: Scene, draws: Draws, chosen: Draws | None = None, **stats: Array
) -> Labelled:
    """Label `chosen` draws, by default those of the most probable count. All give `p_exists`."""
    draws, chosen = folded(scene, draws, chosen)
    chosen, gate = (
        chosen or at_count(draws, most_probable(draws)),
        Gate.of(scene, draws.counts.mean()),
    )
    steady = replace(chosen, stars=_steadied(scene, chosen))
    if chosen.counts[0] == 0:
        return _labelled(chosen, np.empty((len(chosen), 0), int), np.empty(0), stats)
    rows, found = aligned(steady.stars, likeliest(steady).stars, gate)
    p_exists = np.mean(rows.match(_steadied(scene, draws), draws.counts, gate) >= 0, axis=0)
    return _labelled(chosen, found, p_exists, stats)


def of_every_count(scene: Scene, draws: Draws, wanted: int | None = None) -> Labelled:
    """The stars that probably exist, or else the likeliest `wanted` of them."""
    draws = folded(scene, draws)[0]
    gate, steady = (
        Gate.of(scene, draws.counts.mean()),
        replace(draws, stars=_steadied(scene, draws)),
    )
    some = steady.thinned(_DRAWS_A_PASS)
    rows = Rows.at(some[len(some) - 1].stars, gate)
    for turn in range(_PASSES + 1):
        for draw in range(turn, len(some) * (turn < _PASSES), -(-len(some) // _SEEDS_A_PASS)):
            found = rows.match(stars := some[draw].stars, some.counts[draw : draw + 1], gate)
            rows += Rows.at(np.delete(stars, found[found >= 0], axis=0), gate)
        found = rows.match(some.stars, some.counts, gate)
        kept = np.mean(found >= 0, axis=0) >= (_KEEP_TRYING if wanted is None else 1e-9)
        # Two rows that share one star's draws may both be too rare to list. In a crowd, though,
        # joining rare rows makes one of chance neighbours.
        if wanted is None and gate.room >= 1:
            kept &= ~rows.duplicates(found >= 0, gate)
        rows = Rows.through(some.stars, found[:, kept], gate)
    least = np.interp(gate.room, _ROOMS, _LEAST_P_EXISTS)
    found = rows.match(steady.stars, draws.counts, gate)
    p_exists = np.mean(found >= 0, axis=0)
    kept = np.argsort(-p_exists, kind="stable")[: wanted or np.sum(p_exists >= least)]
    kept = kept[p_exists[kept] > 0]
    return _labelled(draws, found[:, kept], p_exists[kept], {"count": draws.counts})


def _steadied(scene: Scene, draws: Draws) -> Array:
    """The stars as the frame with the most light sees them, since its offset may be ill known."""
    light = draws.stars[:, FLUXES].sum(axis=0)
    index = int(np.argmax([light[frame.placement.band] for frame in scene.frames]))
    stars, first = draws.stars.copy(), scene.packed.geometry["first_offset"][index]
    if first >= 0:
        linear = np.reshape(scene.frames[index].placement.matrix, (2, 3))[:, :2]
        stars[:, :FLUX] += (draws.shared[:, first : first + 2] @ np.linalg.inv(linear).T)[
            draws.owner
        ]
    return stars


def _labelled(draws: Draws, found: Array, p_exists: Array, stats: dict[str, Array]) -> Labelled:
    stats = {"lp": draws.log_likelihood + draws.log_prior, **draws.law_by_name, **stats}
    return Labelled(
        stars=draws.by_chain(gathered(draws.stars, found)[..., FITTED]),
        shared=draws.by_chain(draws.shared),
        p_exists=p_exists,
        known=draws.stars[found.max(axis=0), KNOWN].astype(int),
        stats={name: draws.by_chain(values) for name, values in stats.items()},
    ).brightest_first()
