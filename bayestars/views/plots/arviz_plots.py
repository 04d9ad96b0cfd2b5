"""Calling ArviZ's plots, which differ between ArviZ 0 and ArviZ 1."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayestars.support.arrays import Array
from bayestars.support.containers import arviz, container, is_arviz_1


def _posterior(draws: dict[str, Array]) -> Any:
    import xarray as xr

    chains, length = next(iter(draws.values())).shape
    variables = {name: (("chain", "draw"), values) for name, values in draws.items()}
    coords = {"chain": range(chains), "draw": range(length)}
    return container({"posterior": xr.Dataset(variables, coords)})


def corner_plot(draws: dict[str, Array], colour: str) -> Array:
    """Each ``[chain, draw]`` variable against each other, as a square grid of axes."""
    az, size = arviz(), (1.5 + 1.1 * len(draws),) * 2
    dots = {"color": colour, "alpha": 0.25, "marker": ".", "rasterized": True}
    with az.rc_context({"plot.max_subplots": None}):
        if not is_arviz_1():
            return az.plot_pair(
                _posterior(draws),
                backend="matplotlib",
                marginals=True,
                figsize=size,
                scatter_kwargs=dots | {"s": 12, "lw": 0},
                marginal_kwargs={"color": colour},
                backend_kwargs={"layout": "constrained"},
            )
        return _axes_of(
            az.plot_pair(
                _posterior(draws),
                backend="matplotlib",
                visuals={"scatter": dots | {"size": 12, "width": 0}, "dist": {"color": colour}},
                figure_kwargs={"figsize": size, "layout": "constrained"},
            )
        )


def trace_plot(draws: dict[str, Array], colours: list[str]) -> Array:
    """A row of two axes for each variable: its density and its path, with a colour a chain."""
    az = arviz()
    figure = {"figsize": (8.5, 0.4 + 1.15 * len(draws)), "layout": "constrained"}
    options = {"backend": "matplotlib", "compact": False}
    if not is_arviz_1():
        chains = {"chain_prop": {"color": colours}, "backend_kwargs": figure}
        return az.plot_trace(_posterior(draws), **options, **chains)
    chains = {"color": colours, "aes": {"color": ["chain"]}, "figure_kwargs": figure}
    return _axes_of(az.plot_trace_dist(_posterior(draws), **options, **chains))


def _axes_of(collection: Any) -> Array:
    axes = collection.viz["figure"].item().axes
    return np.reshape(axes, axes[0].get_gridspec().get_geometry())
