"""`StarField`: an unknown number of stars inside the user's own PyMC model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayestars.api import fit, shots_from
from bayestars.inference.options.arguments import request_from, settings_from
from bayestars.inference.output.assemble import assemble
from bayestars.inference.pipeline import best_start, conclude
from bayestars.inference.pymc.concluding import check_functions, unpacked
from bayestars.inference.pymc.population import DENSITY, LUMINOSITY, Population
from bayestars.result import Result
from bayestars.support.errors import InputError
from bayestars.support.keywords import passes_keywords_to
from bayestars.support.progress import reporting
from bayestars.support.threads import one_thread


class StarField:
    """An unknown number of stars in a ``pm.Model``, sampled with the model's other variables.

    Parameters
    ----------
    name
        The number of stars appears in the posterior as ``NAME_count``.
    data, psf
        As in `fit`; or with a dict of frames or `split`, as in `fit_joint`.
    density
        A function of arrays x and y: the relative number of stars per unit area.
    luminosity
        A function of an array of fluxes: the relative number of stars per unit flux.
        Either function may return a tensor that depends on the model's other variables, and need
        not be normalised. One that is left out is learnt, as in `fit`.
    align, bands, split
        As in `fit_joint`.
    **options
        As in `fit`. `seed` sets only the starting point, and is 0 by default. `draws` is the
        largest number of posterior samples that `result` keeps.

    Attributes
    ----------
    count
        The PyMC variable ``NAME_count``.
    """

    @passes_keywords_to(fit)
    def __init__(
        self,
        name: str,
        data: Any,
        psf: Any = None,
        *,
        density: Callable[[Any, Any], Any] | None = None,
        luminosity: Callable[[Any], Any] | None = None,
        align: str = "fit",
        bands: Mapping[str, str] | None = None,
        split: Any = None,
        **options: Any,
    ) -> None:
        options["seed"] = options.get("seed") or 0
        request = request_from(options)
        named = {DENSITY: density, LUMINOSITY: luminosity}
        functions = {key: function for key, function in named.items() if function is not None}
        check_functions(name, functions, request.prior)
        self._settings = settings_from({"data": data, "psf": psf} | options, request)
        self._settings["star_field"] = list(functions)
        self._shots, self._request = shots_from(data, psf, align, bands, split, options, request)
        rng = np.random.default_rng(self._settings["seed"])
        with reporting(options.get("progress", True)) as reporter, one_thread():
            self._start, self._scene, first = best_start(self._shots, self._request, rng, reporter)
            self._population = Population(name, self._scene, first, functions)
        self.count = self._population.declare()

    def result(self, idata: Any) -> Result:
        """Make an ordinary `Result` from the output of ``pm.sample``."""
        statistic = f"{self._population.name}_state"
        if statistic not in getattr(idata, "sample_stats", ()):
            raise InputError(
                f"These draws have no sample_stats[{statistic!r}], so the stars were not sampled; "
                "call pm.sample with no step and no nuts_sampler."
            )
        rng = np.random.default_rng(self._settings["seed"])
        request = self._request
        with one_thread():
            own = unpacked(self._population, self._scene, idata, request.draws, rng)
            found = conclude(self._start, own.scene, [], own.draws, own.trail, request, rng)
            notes, warnings = (*found.notes, *own.notes), (*own.warnings, *found.warnings)
            found = replace(found, notes=notes, warnings=warnings)
            return Result(assemble(found, self._shots, self._settings, request.source_ids))
