"""From PyMC's draws of a `Population` to draws like those of our own chains."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.traversal import ancestors

from bayestars.inference.posterior.draws import Draws
from bayestars.inference.pymc.population import DENSITY, LUMINOSITY, Population
from bayestars.inference.pymc.tables import Table
from bayestars.inference.sample.chain import Chain, Trail
from bayestars.inference.sample.driver import GROUP_DRAWS
from bayestars.kernels.luminosity import LAW
from bayestars.model.density import Density
from bayestars.model.priors import Prior
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import note

_AVERAGED = 50  # draws of a function, which are enough for its mean
_COARSE = 0.02  # of the stars; a table that misplaces more could shift a parameter


def check_functions(name: Any, functions: Mapping[str, Any], prior: Prior) -> None:
    if pm.Model.get_context(error_if_none=False) is None:
        raise InputError("A StarField belongs to a model; make it inside `with pm.Model():`.")
    if not isinstance(name, str):
        raise InputError("A StarField's first argument is its name; give one such as 'stars'.")
    for key, rival in ((DENSITY, "density"), (LUMINOSITY, "flux_slope")):
        if key in functions and not callable(functions[key]):
            raise InputError(f"{key} is a {type(functions[key]).__name__}; give a function.")
        if key in functions and getattr(prior, rival) is not None:
            raise InputError(f"{key} and the prior's {rival} state the same thing; drop one.")


class Sampled(NamedTuple):
    scene: Scene
    draws: Draws
    trail: Trail
    notes: list[str]
    warnings: list[str]


def unpacked(
    population: Population, scene: Scene, idata: Any, most: int | None, rng: np.random.Generator
) -> Sampled:
    """`scene` is as the search left it, with the priors that `fit` would have used."""
    states = np.asarray(idata["sample_stats"][f"{population.name}_state"])
    stride = -(-states.size // (most or GROUP_DRAWS))
    each = [
        population.decoded(str(text), k) for k, own in enumerate(states) for text in own[::stride]
    ]
    draws, trail = Draws.join([one[0] for one in each]), [one[1][0] for one in each]
    warnings: list[str] = []
    for name, table in population.tables.items():
        tables = list(_drawn(table, idata["posterior"]))
        if (error := float(np.mean([table.error(one) for one in tables]))) > _COARSE:
            warnings.append(note("coarse_table", function=name, share=error))
        if name == DENSITY:
            mean = Density(scene.packed.prior.region, np.mean(tables, axis=0))
            scene = replace(
                scene.with_density(mean.nodes), prior=replace(scene.prior, density=mean)
            )
    if LUMINOSITY in population.tables:
        # The questions that a result answers need a law of the usual kind, so one is fitted.
        chain = Chain(scene, draws[0], np.ones((1, 1)), rng)
        for index, law in enumerate(draws.law):
            chain.learn_law(draws[index].stars)
            law[:] = chain.state.law[: len(LAW)]
    said: list[str] = [note("star_field", functions=" and the ".join(population.tables))]
    return Sampled(scene, draws, trail, said * bool(population.tables), warnings)


def _drawn(table: Table, posterior: Any) -> Iterator[Array]:
    """The table at some of the draws."""
    inputs = [one for one in ancestors([table.values]) if one.name in posterior.data_vars]
    function = compile_graph(inputs, table.values, mode="FAST_COMPILE", on_unused_input="ignore")
    draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    for index in range(0, draws, -(-draws // _AVERAGED)):
        at = divmod(index, posterior.sizes["draw"])
        yield table.checked(function(*(posterior[one.name].values[at] for one in inputs)))
