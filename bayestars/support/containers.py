"""ArviZ, and its container of draws: `InferenceData` in ArviZ 0, `DataTree` in ArviZ 1."""

from __future__ import annotations

import importlib
import sys
import warnings
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


def import_quietly(name: str) -> Any:
    """ArviZ, or a module that imports it, without ArviZ 0's announcement of ArviZ 1."""
    if name not in sys.modules:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            importlib.import_module(name)
    return importlib.import_module(name)


def arviz() -> Any:
    return import_quietly("arviz")


def is_arviz_1() -> bool:
    return not arviz().__version__.startswith("0.")


def container(groups: dict[str, xr.Dataset]) -> Any:
    import xarray as xr

    return xr.DataTree.from_dict(groups) if is_arviz_1() else arviz().InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    if is_arviz_1():
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}
