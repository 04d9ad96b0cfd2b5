"""Where would one more star help most? A likelihood scan over the cells of the region."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bayestars.kernels.compiled import inner, kernel
from bayestars.kernels.likelihood import LEAST_MEAN, at_least, canvas_gain, load
from bayestars.kernels.references import by_address
from bayestars.kernels.render import VALUE, Window, clear, footprint, paint, size
from bayestars.kernels.state import Config, State, free_stars, new_state
from bayestars.model.scene import Model, Scene
from bayestars.support.arrays import Array

_MOST_CELLS = 600  # along one side


class Scan(NamedTuple):
    """For a new star at the centre of each cell: its best flux, and the gain in log likelihood."""

    x: Array
    y: Array
    flux: Array
    gain: Array

    def peaks(self, least_gain: float) -> tuple[Array, Array]:
        """The stars at the local maxima, best first, and their gains."""
        highest = self.gain == ndimage.maximum_filter(self.gain, 3, mode="constant")
        rows, columns = np.nonzero(highest & (self.gain > least_gain))
        order = np.argsort(-self.gain[rows, columns], kind="stable")
        rows, columns = rows[order], columns[order]
        stars = np.column_stack([self.x[columns], self.y[rows], self.flux[rows, columns]])
        return free_stars(stars), self.gain[rows, columns]


def scan(scene: Scene, state: State) -> Scan:
    """Scan the residual of `state`, whose expected counts must be up to date."""
    beliefs = scene.model.beliefs
    left, right, bottom, top = beliefs.region
    spacing = max(scene.fwhm / 2.2, max(right - left, top - bottom) / _MOST_CELLS)
    x, y = _centres(left, right, spacing), _centres(bottom, top, spacing)
    found = Scan(x, y, np.zeros((len(y), len(x))), np.zeros((len(y), len(x))))
    _scan(scene.model, state, found)
    # A star that the prior all but forbids, as under a mask, is not worth trying.
    nodes = np.array(beliefs.density.shape) - 1
    places = np.meshgrid((y - bottom) / (top - bottom), (x - left) / (right - left), indexing="ij")
    density = ndimage.map_coordinates(beliefs.density, nodes[:, None, None] * places, order=1)
    found.gain[...] = np.maximum(found.gain + np.log(density / density.max()), 0)
    return found


def _centres(low: float, high: float, spacing: float) -> Array:
    cells = math.ceil((high - low) / spacing)
    return low + (np.arange(cells) + 0.5) * (high - low) / cells


def birth_weights(scene: Scene, best: Config) -> Array:
    """How often to try a birth in each cell: half the time anywhere, half where there is light."""
    state = new_state(scene)
    load(scene.model, state, Config(best.stars[:0], best.shared))
    promise = np.exp(np.minimum(scan(scene, state).gain, 6.0))
    return 0.5 / promise.size + 0.5 * promise / promise.sum()


@kernel
def _scan(model: Model, state: State, found: Scan) -> None:
    model, state = by_address(model), by_address(state)
    frame, optics = model.frame, model.optics
    radius = min(math.ceil(1.2 * optics.fwhm / optics.step), optics.half)
    for row in range(len(found.y)):
        for column in range(len(found.x)):
            x, y = found.x[column], found.y[row]
            window = footprint(frame, optics, x, y, radius)
            clear(state.canvas, size(window))
            paint(frame, optics, state.table, state.canvas, window, x, y, radius, 1.0, VALUE)
            flux = _best_flux(model, state, window)
            if flux > 0:
                flux = min(max(flux, model.beliefs.flux_min), model.beliefs.flux_max)
                for k in range(size(window)):
                    state.canvas[k] *= flux
                found.flux[row, column] = flux
                found.gain[row, column] = canvas_gain(frame, state, window)


@inner
def _best_flux(model: Model, state: State, window: Window) -> float:
    """The flux of the unit star on the canvas, by a few steps of Fisher scoring."""
    frame, flux = model.frame, 0.0
    for _ in range(1 if frame.gaussian else 3):
        slope, curvature, k = 0.0, 1e-300, 0
        for row in range(window[0], window[1]):
            for at in range(row * frame.columns + window[2], row * frame.columns + window[3]):
                share = state.canvas[k] * frame.collecting[at]
                mean, precision = state.expected[at] + flux * share, frame.weight[at]
                if not frame.gaussian:
                    precision /= at_least(mean + frame.shift, LEAST_MEAN)
                slope += precision * share * (frame.counts[at] - mean)
                curvature += precision * share * share
                k += 1
        flux += slope / curvature
        if flux <= 0:
            return 0.0
    return flux
