"""The laws that PyMC lacks. Each has a density and a way to draw from it, in plain PyTensor."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import Interval
from pytensor.gradient import disconnected_grad

from bayestars.kernels.luminosity import BEND, FLOOR, LOG_KNEE, LOG_KNOWN_TOTAL, LOG_SCALE, SLOPE
from bayestars.kernels.noise_law import LIMIT_ERROR
from bayestars.model.colours import Colours
from bayestars.support.arrays import Array

_DRAWING_NODES = 1000  # in log flux, which follow even the sharpest peak of a learnt law


def positions(region: Sequence[Any], density: Any, marginal: Any, stars: int, known: Any) -> None:
    """x, and y given x, such that together they have a `density` that is bilinear between nodes.

    `density` is ``[column, row]``, and `marginal` its integral over y. `known` is None, or rows of
    x, y and error for the first stars, whose laws are normal instead.
    """
    left, right, bottom, top = region

    def of_x(x: Any, left: Any, right: Any, marginal: Any) -> Any:
        return _between(marginal, *_cell(x, left, right, marginal.shape[0]))

    def of_y(y: Any, bottom: Any, top: Any, x: Any, left: Any, right: Any, *maps: Any) -> Any:
        (density, marginal), rows = maps, maps[0].shape[1]
        (column, u), (row, v) = (
            _cell(x, left, right, marginal.shape[0]),
            _cell(y, bottom, top, rows),
        )
        near, far = (_between(density.ravel(), k * rows + row, v) for k in (column, column + 1))
        return (near + u * (far - near)) / _between(marginal, column, u)

    def along_y(x: Any, left: Any, right: Any, density: Any, marginal: Any) -> Any:
        column, u = _cell(x, left, right, marginal.shape[0])
        return _between(density, column, u[:, None])

    x = _place("x", (left, right, marginal), "(n)", of_x, lambda nodes: nodes, stars, known)
    given = bottom, top, x, left, right, density, marginal
    _place("y", given, "(),(),(),(m,n),(m)", of_y, along_y, stars, known)


def _cell(value: Any, low: Any, high: Any, nodes: Any) -> tuple[Any, Any]:
    """The node before a value, and how far it lies towards the next."""
    at = (value - low) / (high - low) * (nodes - 1)
    cell = pt.clip(disconnected_grad(at).astype("int64"), 0, nodes - 2)
    return cell, at - cell


def _between(nodes: Any, cell: Any, fraction: Any) -> Any:
    return (1 - fraction) * nodes[cell] + fraction * nodes[cell + 1]


def _place(
    name: str,
    given: tuple[Any, ...],
    shapes: str,
    density: Callable[..., Any],
    nodes: Callable[..., Any],
    stars: int,
    known: Any,
) -> Any:
    """`given` holds the bounds, and then the arguments of `nodes`, which have these `shapes`."""
    own = len(given) - 2

    def anchored(low: Any, high: Any, known: Any, **size: Any) -> Any:
        rows = known[pt.minimum(np.arange(stars), known.shape[0] - 1)]
        centre = rows[:, "xy".index(name)]
        law = pm.TruncatedNormal.dist(centre, rows[:, 2], lower=low, upper=high, **size)
        return pt.lt(np.arange(stars), known.shape[0]), centre, law

    def draw(low: Any, high: Any, *rest: Any) -> Any:
        share = pm.Uniform.dist(size=rest[-1])
        value = low + (high - low) * _quantile(nodes(*rest[:own]), share)
        if value.ndim:  # a known length spares every derivative a check of it
            value = pt.specify_shape(value, (*[None] * (value.ndim - 1), stars))
        if known is None:
            return value
        is_known, _, law = anchored(low, high, rest[own], size=rest[-1])
        return pt.switch(is_known, law, value)

    def logp(value: Any, low: Any, high: Any, *rest: Any) -> Any:
        result = pt.log(density(value, low, high, *rest[:own]))
        if known is not None:
            is_known, _, law = anchored(low, high, rest[own])
            result = pt.switch(is_known, pm.logp(law, value), result)
        return _within(value, low, high, result)

    def middle(_: Any, size: Any, low: Any, high: Any, *rest: Any) -> Any:
        value = pt.full(size, (low + high) / 2)
        if known is None:
            return value
        is_known, centre, _ = anchored(low, high, rest[own])
        return pt.switch(is_known, 0.999 * centre + 0.001 * value, value)  # never on the edge

    return pm.CustomDist(
        name,
        *(given if known is None else (*given, known)),
        dist=draw,
        logp=logp,
        support_point=middle,
        signature=f"(),(),{shapes}{'' if known is None else ',(k,p)'}->()",
        class_name="Place",
        default_transform=Interval(bounds_fn=lambda *_: given[:2]),
        shape=(stars,),
        dims="star",
    )


def _quantile(heights: Any, share: Any) -> Any:
    """Of a density on 0 to 1 that is linear between `heights`: the parts of its cells, summed."""
    left, right = heights[..., :-1], heights[..., 1:]
    mass = (left + right) / 2
    before = pt.cumsum(mass, axis=-1) - mass
    taken = pt.clip((share * mass.sum(axis=-1))[..., None] - before, 0, mass)
    height = pt.sqrt(pt.maximum(left**2 + 2 * (right - left) * taken, 0))
    return (2 * taken / (left + height)).mean(axis=-1)


def log_of_power_law(name: str, low: Any, limit: Any, high: Any, slope: Any, stars: int) -> Any:
    """The log of a flux whose density falls as its power ``-slope``, and is flat below `limit`.

    The bounds are logs too.
    """

    def parts(low: Any, limit: Any, high: Any, slope: Any) -> tuple[Any, Any, Any]:
        """The slope in the log, the density at the limit, and the mass below over that above."""
        rise = pt.switch(pt.abs(1 - slope) < 1e-12, 1e-12, 1 - slope)
        first = rise / pt.expm1(rise * (high - limit))
        return rise, first, -first * pt.expm1(low - limit)

    def draw(low: Any, limit: Any, high: Any, slope: Any, size: Any) -> Any:
        rise, first, below = parts(low, limit, high, slope)
        mass = (pm.Uniform.dist(size=size) * (1 + below) - below) / first
        return limit + pt.switch(mass < 0, pt.log1p(mass), pt.log1p(rise * mass) / rise)

    def logp(value: Any, low: Any, limit: Any, high: Any, slope: Any) -> Any:
        rise, first, below = parts(low, limit, high, slope)
        shape = pt.switch(value < limit, 1.0, rise) * (value - limit)
        return _within(value, low, high, shape + pt.log(first / (1 + below)))

    return pm.CustomDist(
        name,
        *(low, limit, high, slope),
        dist=draw,
        logp=logp,
        support_point=lambda _, size, low, limit, high, slope: pt.full(size, (low + high) / 2),
        class_name="LogOfPowerLaw",
        default_transform=Interval(bounds_fn=lambda *_: (low, high)),
        shape=(stars,),
        dims="star",
    )


class _JointInterval(Interval):
    """For a vector whose entries have one joint density."""

    ndim_supp = 1

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return super().log_jac_det(value, *inputs).sum(axis=-1)


def log_of_learnt_law(name: str, low: Any, limit: Any, high: Any, laws: Any, stars: int) -> Any:
    """The logs of fluxes that all follow one of the `laws`, each of which is as likely.

    A law is a row as the kernels have it. Sampling its parameters would give NUTS a funnel.
    """

    def log_densities(value: Any, low: Any, limit: Any, laws: Any) -> Any:
        """The laws' last axis gives way to that of the values."""
        law = [laws[..., entry, None] for entry in range(LOG_KNOWN_TOTAL + 1)]
        above = pt.maximum(value, limit) - law[LOG_KNEE]
        shape = law[LOG_SCALE] + (1 - law[SLOPE]) * above + law[BEND] * pt.minimum(above, 0)
        below = pt.minimum(value - limit, 0) - pt.switch(low < limit, law[LOG_KNOWN_TOTAL], 0)
        return pt.log(pt.exp(shape) + law[FLOOR]) + below

    def draw(low: Any, limit: Any, high: Any, laws: Any, size: Any) -> Any:
        size = () if rv_size_is_none(size) else tuple(size)
        law = laws[pm.DiscreteUniform.dist(0, laws.shape[0] - 1, size=size)][..., None, :]
        nodes = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, _DRAWING_NODES)
        heights = pt.exp(log_densities(nodes, low[:, None], limit, law))
        value = low + (high - low) * _quantile(heights, pm.Uniform.dist(size=(*size, stars)))
        return pt.specify_shape(value, (*[None] * len(size), stars))

    def logp(value: Any, low: Any, limit: Any, high: Any, laws: Any) -> Any:
        value = value[..., None, :]
        each = _within(value, low, high, log_densities(value, low, limit, laws)).sum(axis=-1)
        if laws.type.shape[0] == 1:
            return each.sum(axis=-1)
        return pm.math.logsumexp(each, axis=-1, keepdims=False) - pt.log(laws.shape[0])

    return pm.CustomDist(
        name,
        *(low, limit, high, laws),
        dist=draw,
        logp=logp,
        support_point=lambda _, size, low, limit, high, laws: (low + high) / 2,
        signature="(n),(),(),(k,l)->(n)",
        class_name="LogOfLearntLaw",
        default_transform=_JointInterval(bounds_fn=lambda *_: (low, high)),
        dims="star",
    )


def _within(value: Any, low: Any, high: Any, density: Any) -> Any:
    return pt.switch((value >= low) & (value <= high), density, -np.inf)


def colours(name: str, law: Colours, stars: int) -> Any:
    """The log of each further band's flux over the first's: normal, or from uniform shares."""
    count, root, spread = len(law.centre), law.root, np.linalg.cholesky(law.covariance)
    scales = np.array(law.scales)
    usual = math.log(1 - law.odd) + np.log(np.diag(root) / math.sqrt(2 * math.pi)).sum()

    def draw(centre: Any, size: Any) -> Any:
        size = (stars,) if rv_size_is_none(size) else size
        scale = pt.as_tensor(scales)[pm.DiscreteUniform.dist(0, len(scales) - 1, size=size)]
        normal = centre + scale[..., None] * (pm.Normal.dist(size=(*size, count)) @ spread.T)
        shares = pt.log(pm.Exponential.dist(1.0, size=(*size, count + 1)))
        odd = pm.Uniform.dist(size=size) < law.odd
        return pt.switch(odd[..., None], shares[..., 1:] - shares[..., :1], normal)

    def logp(value: Any, centre: Any) -> Any:
        shares = value.sum(axis=-1) - (count + 1) * pt.log1p(pt.exp(value).sum(axis=-1))
        odd = math.log(law.odd * math.factorial(count)) + shares
        squares = pt.sqr((value - centre) @ root.T).sum(axis=-1)[..., None]
        each = -0.5 * squares / scales**2 - count * np.log(scales) - math.log(len(scales))
        normal = usual + pm.math.logsumexp(each, axis=-1, keepdims=False)
        return odd + pt.softplus(normal - odd)

    return pm.CustomDist(
        name,
        law.centre,
        dist=draw,
        logp=logp,
        support_point=lambda _, size, centre: pt.full((*size, count), centre),
        signature="(c)->(c)",
        class_name="Colours",
        shape=(stars, count),
        dims=("star", "other_band"),
    )


def readings(name: str, expected: Any, shift: Any, weight: Any, gaussian: Any, seen: Any) -> Any:
    """Each pixel is normal, or is photons that a gain made fractional or further noise blurred."""

    def draw(expected: Any, shift: Any, weight: Any, gaussian: Any, size: Any) -> Any:
        variance = pt.switch(gaussian, 1.0, expected + shift) / weight
        # Photons cannot make up a variance below their own, so such a pixel is drawn as normal.
        photons = pt.switch(gaussian | (variance < expected), 0.0, pt.maximum(expected, 0))
        counted = pm.Poisson.dist(photons, size=size) + (expected - photons)
        return counted + pt.sqrt(variance - photons) * pm.Normal.dist(size=size)

    def logp(value: Any, expected: Any, shift: Any, weight: Any, gaussian: Any) -> Any:
        count, mean = pt.maximum(value + shift, 0), pt.switch(gaussian, 1.0, expected + shift)
        poisson = weight * (count * pt.log(mean) - mean - pt.gammaln(count + 1))
        normal = 0.5 * (pt.log(weight / (2 * np.pi)) - weight * (value - expected) ** 2)
        return pt.switch(gaussian, normal, poisson)

    return pm.CustomDist(
        name,
        *(expected, shift, weight, gaussian),
        dist=draw,
        logp=logp,
        support_point=lambda _, size, expected, *rest: expected,
        class_name="Readings",
        observed=seen,
        dims="pixel",
    )


def saturations(name: str, expected: Any, limit: Array) -> Any:
    """1 where a pixel saturates. It must once its light reaches the `limit`, and may just below."""

    def log_chance(share: Any) -> Any:
        return -0.5 * (pt.maximum(1 - share, 0) / LIMIT_ERROR) ** 2

    def logp(value: Any, share: Any) -> Any:
        # Kept off zero, where the branch not taken would spoil the gradient.
        return pt.switch(value, log_chance(share), pt.log1mexp(log_chance(share) - 1e-30))

    return pm.CustomDist(
        name,
        expected / limit,
        dist=lambda share, size: pm.Bernoulli.dist(pt.exp(log_chance(share)), size=size),
        logp=logp,
        support_point=lambda _, size, share: pt.ones(size, "int64"),
        class_name="Saturations",
        observed=np.ones(len(limit), int),
        dims="saturated_pixel",
    )
