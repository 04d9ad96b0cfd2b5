"""Everything that differs between ArviZ 0 (`InferenceData`) and ArviZ 1 (`DataTree`)."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

    from bayestars.arrays import Array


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


def corner_plot(draws: dict[str, Array]) -> Array:
    """Each ``[chain, draw]`` variable against each other, as a square grid of axes."""
    return arviz().plot_pair(_posterior(draws))


def trace_plot(draws: dict[str, Array]) -> Array:
    return arviz().plot_trace(_posterior(draws))
