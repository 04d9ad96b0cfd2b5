"""The whole model in plain PyTensor, which users can change and any backend can run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayestars.inference.pymc import distributions, painting
from bayestars.inference.pymc.parts import Parts
from bayestars.inference.pymc.statement import Statement, chosen_pixels
from bayestars.kernels.noise_law import LEAST_MEAN
from bayestars.kernels.state import Config
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array


class PlainModel(Statement):
    """The light is computed from the named variables, so that `pm.do` on any of them reaches it.

    `frames` has the name of each frame of a joint fit, with that of its band.
    """

    compiled = False

    def __init__(self, scene: Scene, stars: int, frames: Mapping[str, str] | None = None) -> None:
        self.names, self.bands = list(frames or {}), list(dict.fromkeys((frames or {}).values()))
        super().__init__(scene, stars)

    def _tensor(self, name: str, value: Array) -> Any:
        return pt.as_tensor(value)

    def _likelihood(self) -> None:
        pixels = self.scene.packed.pixels
        usable = chosen_pixels(self.scene, pixels.weight)[0]
        expected = self.model.expected = pt.specify_shape(self._expected(), len(usable))
        counts, shift, weight = pixels.counts[usable], pixels.shift[usable], pixels.weight[usable]
        gaussian = pixels.gaussian[usable]
        if gaussian.all():
            pm.Normal("counts", expected, weight**-0.5, observed=counts, dims="pixel")
        elif np.all((weight == 1) & (counts % 1 == 0) & (shift == 0) & ~gaussian):
            pm.Poisson("counts", expected, observed=counts.astype(int), dims="pixel")
        else:
            kinds = gaussian if gaussian.any() else np.array(False)
            distributions.readings("counts", expected, shift, weight, kinds, counts)

    def _expected(self) -> Any:
        scene, model, pixels = self.scene, self.model, self.scene.packed.pixels
        (positions, fluxes, _), counts = self._stars(), []
        for index, (frame, parts) in enumerate(zip(scene.frames, self.parts, strict=True)):
            first, levels = (
                int(scene.packed.geometry[k][index]) for k in ("first_level", "levels")
            )
            light = parts.extended()
            if self.stars and not frame.optics.imaging:
                light += painting.channels(frame.optics, *positions[index], fluxes[index])
            elif self.stars:
                tables = parts.tables(model.named_vars.get("psf"))
                light += painting.stars(frame, tables, *positions[index], fluxes[index])
            sky = parts.sky(model["background"][first : first + levels])
            counts.append(sky + light * frame.plain.collecting)
        everywhere = pt.concatenate(counts)
        limited, labels = chosen_pixels(scene, pixels.limit)
        if len(limited):
            model.add_coord("saturated_pixel", labels)
            distributions.saturations("saturated", everywhere[limited], pixels.limit[limited])
        usable = chosen_pixels(scene, pixels.weight)[0]
        floor = np.where(pixels.gaussian, -np.inf, LEAST_MEAN - pixels.shift)[usable]
        if not np.array_equal(usable, np.arange(len(pixels.weight))):
            everywhere = everywhere[usable]
        return pt.switch(everywhere > floor, everywhere, floor)

    def _stars(self) -> tuple[list[tuple[Any, Any]], list[Any], list[Any]]:
        """Their positions and fluxes in each frame, and their log fluxes in each band."""
        suffixes = [f"_{name}" for name in self.names] or [""]
        frames = zip(self.scene.frames, suffixes, strict=True)
        self.parts = [Parts(frame, suffix, self.compiled) for frame, suffix in frames]
        positions = self._seen_places()
        logs = self._log_fluxes() if self.stars else []
        return positions, self._painted_fluxes(positions, logs) if self.stars else [], logs

    def _seen_places(self) -> list[tuple[Any, Any]]:
        """The stars' x and y in each frame's own coordinates."""
        model, placements = self.model, [frame.placement for frame in self.scene.frames]
        moved = [index for index, placement in enumerate(placements) if placement.offset_error]
        if self.names:
            model.add_coords({"frame": self.names, "axis": ["x", "y"]})
        if not self.stars:
            return []
        shape, positions, at = (len(placements), self.stars, 2), [], None
        if self.names:
            motion: Any = np.zeros(shape)
            if not self.compiled:
                motion = pm.Data("motion", motion, dims=("frame", "star", "axis"))
            at = pt.stack([model["x"], model["y"]], axis=1) + pt.specify_shape(motion, shape)
        for index, placement in enumerate(placements):
            x, y = model["x"], model["y"]
            if at is not None:
                x, y = placement.onto(at[index, :, 0], at[index, :, 1])
            if index in moved:
                offset = model["offset"][moved.index(index)]
                x, y = x + offset[0], y + offset[1]
            positions.append((x, y))
        return positions

    def _log_fluxes(self) -> list[Any]:
        logs = [self.model[self.magnitude]]
        if self.scene.bands > 1:
            self.model.add_coord("other_band", self.bands[1:])
            colour = distributions.colours("colour", self.scene.colours, self.stars)
            first = logs[0] - 0.5 * pt.log1p(pt.exp(2 * colour).sum(axis=1))
            first = pm.Deterministic("log_flux", first, dims="star")
            logs = [first, *(first + colour[:, k] for k in range(self.scene.bands - 1))]
        return logs

    def _painted_fluxes(self, positions: list[tuple[Any, Any]], logs: list[Any]) -> list[Any]:
        """For each frame. The named fluxes are those of whole stars, in the frames' own units."""
        bands: dict[int, tuple[Any, Any]] = {}
        painted = []
        for index, frame in enumerate(self.scene.frames):
            if (band := frame.placement.band) not in bands:
                totals = self.parts[index].totals(*positions[index])
                flux = pt.exp(logs[band]) * frame.placement.flux_unit * totals
                bands[band] = flux if index else pm.Deterministic("flux", flux, dims="star"), totals
            flux, totals = bands[band]
            if self.names:
                # A node of its own, since `pm.do` cannot keep two names of one tensor apart.
                flux = pm.Deterministic(f"flux_{self.names[index]}", 1.0 * flux, dims="star")
            painted.append(flux / totals)
        return painted

    def _values(self, config: Config) -> dict[str, Array]:
        own = {name: value for parts in self.parts for name, value in parts.start.items()}
        return super()._values(config) | own


class KernelModel(PlainModel):
    """The same variables, with the kernels' likelihood. The frames' richer parts are fixed."""

    compiled = True

    def _likelihood(self) -> None:
        self._compiled_likelihood([pt.exp(one) for one in self._stars()[2]])
