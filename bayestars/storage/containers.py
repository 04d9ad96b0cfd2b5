"""Everything that differs between ArviZ 0 (`InferenceData`) and ArviZ 1 (`DataTree`)."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

    from bayestars.support.arrays import Array


def arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0 announces ArviZ 1 on import
        import arviz
    return arviz


def is_arviz_1() -> bool:
    return not arviz().__version__.startswith("0.")


def container(groups: dict[str, xr.Dataset]) -> Any:
    import xarray as xr

    return xr.DataTree.from_dict(groups) if is_arviz_1() else arviz().InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    if is_arviz_1():
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def write_groups(groups: dict[str, xr.Dataset], path: Path) -> None:
    """Built in memory first, because HDF5 reports a full disk by crashing."""
    import xarray as xr

    buffer = io.BytesIO()
    xr.DataTree.from_dict(groups).to_netcdf(buffer, engine="h5netcdf")
    path.write_bytes(buffer.getvalue())


def read_groups(netcdf: bytes) -> dict[str, xr.Dataset]:
    import xarray as xr

    with xr.open_datatree(io.BytesIO(netcdf), engine="h5netcdf") as tree:
        return {str(name): node.to_dataset().load() for name, node in tree.children.items()}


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
