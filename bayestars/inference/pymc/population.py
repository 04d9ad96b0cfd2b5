"""A catalogue of unknown size as a PyMC variable, and the step method that samples it.

The variable is the count. Its log density also holds that of the present stars, which the step
writes into shared variables, so PyMC's own samplers see them as data. Each draw's whole state
leaves its process as a sampler statistic, since it has no fixed shape.
"""

from __future__ import annotations

import base64
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.compound import BlockedStep, Competence
from scipy import special

from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.parts.movers import movers_for
from bayestars.inference.posterior.draws import Draws
from bayestars.inference.pymc.tables import Table
from bayestars.inference.sample.chain import Chain, Trail
from bayestars.inference.sample.driver import init, plan_of
from bayestars.inference.sample.plan import step_cost
from bayestars.inference.sample.starts import Origin
from bayestars.kernels.luminosity import KNOWN_FLUX_FLOOR, LAW, tabulated_law
from bayestars.kernels.source import FREE, KNOWN, X, Y, brightnesses
from bayestars.kernels.state import Config
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

DENSITY, LUMINOSITY = "density", "luminosity"
_FLUX_NODES = 1024  # a power law then errs by under 1e-4 between them
_WORK_A_DRAW = 1e7  # in the units of `step_cost`; PyMC's own step takes a small part of that time
_WHILE_TUNING = 0.25  # of that work, since the chain starts near the posterior
_MOST_STEPS = 40  # a draw; a few stars have by then forgotten the last one


class Population:
    """What all chains share: the scene, its first stars, and the user's functions."""

    def __init__(
        self, name: str, scene: Scene, first: Config, functions: Mapping[str, Callable[..., Any]]
    ) -> None:
        prior, self.tables = scene.packed.prior, dict[str, Table]()
        if density := functions.get(DENSITY):
            (left, right, bottom, top), (rows, columns) = prior.region, prior.density.shape
            axes = np.linspace(bottom, top, rows), np.linspace(left, right, columns)
            self.tables[DENSITY] = Table(DENSITY, axes, lambda y, x: density(x, y))
            scene = scene.with_density(prior.density)
        if law := functions.get(LUMINOSITY):
            logs = np.linspace(np.log(prior.flux_min), np.log(prior.flux_max), _FLUX_NODES)
            self.tables[LUMINOSITY] = Table(
                LUMINOSITY, [logs], lambda u: law(np.exp(u)) * np.exp(u)
            )
            scene = scene.with_prior(learnt=False, slope_max=prior.slope_min)
        for table in self.tables.values():
            table.checked(_at_start(table.values))
        self.name, self.scene, self.first = name, scene, first
        self.movers = movers_for(Workspace(scene, first))
        self.place(first.stars)

    def declare(self) -> Any:
        """Add the count to the model in context."""
        known, log_count = self.scene.known, self.scene.packed.prior.log_count
        log_count = special.log_softmax(log_count - special.gammaln(np.arange(len(log_count)) + 1))
        tables, start = dict(self.tables), len(self.first.stars)

        def logp(count: Any, *values: Any) -> Any:
            total = pt.as_tensor(log_count)[count - known]
            for (name, table), own in zip(tables.items(), values, strict=False):
                total += table.log_density(own)
                if name == LUMINOSITY and known:  # they may lie below the limit too
                    total -= known * pt.log1p(table.normalised(own)[0] * (1 - KNOWN_FLUX_FLOOR))
            return total

        def draw(*_: Any, rng: np.random.Generator, size: Any) -> Any:
            return known + rng.choice(len(log_count), size, p=np.exp(log_count))

        count = pm.CustomDist(
            f"{self.name}_count",
            *([table.values for table in tables.values()] or [pt.ones(1)]),
            logp=logp,
            random=draw,
            support_point=lambda *_: pt.as_tensor(np.int64(start)),
            signature="(m),(n)->()" if len(tables) > 1 else "(m)->()",
            dtype="int64",
            class_name="StarField",
        )
        count.owner.op.population = self
        return count

    def place(self, stars: Array) -> None:
        """Make these the stars on which the user's variables are conditioned."""
        free, least = stars[stars[:, KNOWN] == FREE], self.scene.packed.prior.flux_min
        logs = np.log(np.maximum(brightnesses(stars), least))
        for name, table in self.tables.items():
            table.place([free[:, Y], free[:, X]] if name == DENSITY else [logs])

    def give(self, chain: Chain, values: Sequence[Array]) -> None:
        """Make the functions with these `values` the chain's prior."""
        for (name, table), own in zip(self.tables.items(), values, strict=False):
            if name == DENSITY:
                chain.state = chain.state._replace(density=table.checked(own))
            else:
                law = tabulated_law(self.scene.packed.prior, table.checked(own))
                chain.state = chain.state._replace(law=law)

    def encoded(self, draw: Draws, trail: Trail) -> str:
        """One draw as text, which any of ArviZ's files can hold."""
        parts = [mover.values(trail[0][mover.index]) for mover in self.movers]
        numbers = (draw.shared, draw.law, draw.log_likelihood, draw.log_prior, *parts, draw.stars)
        return base64.b64encode(
            np.concatenate([np.ravel(one) for one in numbers]).tobytes()
        ).decode()

    def decoded(self, text: str, chain: int) -> tuple[Draws, Trail]:
        frames, width = list(self.scene.frames), self.first.stars.shape[1]
        sizes = [len(self.first.shared), len(LAW), 1, 1]
        sizes += [len(mover.values(frames[mover.index])) for mover in self.movers]
        numbers = np.frombuffer(base64.b64decode(text))
        shared, law, log_likelihood, log_prior, *parts, stars = np.split(numbers, np.cumsum(sizes))
        for mover, values in zip(self.movers, parts, strict=True):
            frames[mover.index] = mover.at(frames[mover.index], values) or frames[mover.index]
        rest = np.array([chain]), shared[None], law[None], log_likelihood, log_prior
        return Draws(stars.reshape(-1, width), np.array([len(stars) // width]), *rest), [(*frames,)]


def _at_start(tensor: Any) -> Array:
    """Its value at the initial point of the model in context."""
    model = pm.modelcontext(None)
    (tensor,), inputs = model.replace_rvs_by_values([tensor]), model.value_vars
    quickly = {"mode": "FAST_COMPILE", "on_unused_input": "ignore"}
    with np.errstate(all="ignore"):
        return model.compile_fn(tensor, inputs=inputs, **quickly)(model.initial_point(0))


class JumpStep(BlockedStep):
    """Some steps of a jump chain, under the user's functions as they now stand."""

    name, default_blocked = "jump", False

    def __init__(
        self, vars: Any, model: Any = None, rng: Any = None, compile_kwargs: Any = None, **_: Any
    ) -> None:
        model = pm.modelcontext(model)
        self.vars = [model.rvs_to_values.get(vars[0], vars[0])]
        node = model.values_to_rvs[self.vars[0]].owner
        self.population: Population = node.op.population
        values = model.replace_rvs_by_values(node.op.dist_params(node))
        options = {"on_unused_input": "ignore"} | (compile_kwargs or {})
        self.values_at = model.compile_fn(values, inputs=model.value_vars, **options)
        self.statistic = f"{self.population.name}_state"
        self.stats_dtypes = [{self.statistic: object}]
        self.stats_dtypes_shapes: dict[str, Any] = {self.statistic: (object, [])}
        self.rng = np.random.default_rng(rng)
        self.reset_tuning()

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        is_ours = hasattr(getattr(var.owner, "op", None), "population")
        return Competence.IDEAL if is_ours else Competence.INCOMPATIBLE

    def reset_tuning(self) -> None:
        """PyMC calls this before each chain that it runs in this process."""
        self.chain: Chain | None = None
        self.calls, self.tune = 0, True
        self.population.place(self.population.first.stars)

    def step(self, point: dict[str, Array]) -> tuple[dict[str, Array], list[dict[str, Any]]]:
        population, self.calls = self.population, self.calls + 1
        if self.chain is None:
            origin = Origin(population.scene, population.first)
            (self.chain,) = init([origin], self.rng, population.movers)
        population.give(self.chain, self.values_at(point))
        if self.calls == 1 or (self.tune and self.calls.bit_count() == 1):
            self.plan = plan_of(self.chain)
            self.steps = min(int(_WORK_A_DRAW / step_cost(self.chain, self.plan)) + 1, _MOST_STEPS)
        steps = math.ceil(self.steps * (_WHILE_TUNING if self.tune else 1))
        draw, trail = self.chain.run(self.plan, 1, steps, self.tune)
        population.place(self.chain.config.stars)
        count = {self.vars[0].name: np.array(self.chain.state.filled[0])}
        return point | count, [{self.statistic: population.encoded(draw, trail)}]


pm.STEP_METHODS.append(JumpStep)
