"""The gain in log likelihood from one more star, at each cell of the region."""

from __future__ import annotations

from numpy import uint64

from bayestars.kernels.compiled import inner, kernel
from bayestars.kernels.likelihood import canvas_gain, core_radius
from bayestars.kernels.noise_law import pixel_precision
from bayestars.kernels.packed import Packed
from bayestars.kernels.references import by_address
from bayestars.kernels.render import VALUE, clear, in_lanes, size, spot_of
from bayestars.kernels.responses import footprint, paint
from bayestars.kernels.source import FLUX, X, Y, brightness, flux_end
from bayestars.kernels.state import State
from bayestars.support.arrays import Array

_DARK_BAND = 0.02  # of flux_min: what a band with no light is given
_HOPELESS = 1 / 3  # of flux_min; where the best star is fainter, one of flux_min only loses


@kernel
def scan_cells(packed: Packed, state: State, stars: Array, gains: Array) -> None:
    """Give each of `stars` its best fluxes where it stands, and fill in its gain."""
    packed, state = by_address(packed), by_address(state)
    low, high = packed.prior.flux_min, packed.prior.flux_max
    for cell in range(len(stars)):
        star = stars[cell]
        _paint_unit(packed, state, star)
        for column in range(FLUX, flux_end(star)):
            star[column] = max(_best_flux(packed, state, column - FLUX), _DARK_BAND * low)
        lit = brightness(star) > _HOPELESS * low
        factor = min(max(brightness(star), low), high) / brightness(star)
        for column in range(FLUX, flux_end(star)):
            star[column] *= factor
        for index in range(len(packed.geometry) if lit else 0):
            frame, sides = packed.geometry[index], state.windows[index]
            window, canvas = (sides[0], sides[1], sides[2], sides[3]), state.canvas[frame.start :]
            for k in range(size(window)):
                canvas[k] *= star[FLUX + frame.band]
            gains[cell] += canvas_gain(packed.pixels, frame, state, window)


@inner
def _paint_unit(packed: Packed, state: State, star: Array) -> None:
    for index in range(len(packed.geometry)):
        frame, seen = packed.geometry[index], spot_of(packed, state.shared, index, star)
        spot = seen[X], seen[Y], 1.0, min(core_radius(frame), frame.half)
        window = in_lanes(frame, footprint(packed.pixels, frame, spot))
        canvas = state.canvas[frame.start :]
        for side in range(4):
            state.windows[index, side] = window[side]
        clear(canvas, size(window))
        table = state.tables[frame.table_start :]
        paint(packed.pixels, frame, table, 1, canvas, window, spot, 1.0, VALUE)


@inner
def _best_flux(packed: Packed, state: State, band: int) -> float:
    """The flux of the unit star on the canvas, by a few steps of Fisher scoring."""
    pixels, canvas, expected, flux = packed.pixels, state.canvas, state.expected, 0.0
    counts, weight, shift = pixels.counts, pixels.weight, pixels.shift
    collecting = pixels.collecting
    for _ in range(3):
        slope, curvature = 0.0, 1e-300
        for index in range(len(packed.geometry)):
            frame, sides = packed.geometry[index], state.windows[index]
            gaussian, width = frame.gaussian, max(sides[3] - sides[2], 0)
            for row in range(sides[1] - sides[0] if frame.band == band else 0):
                first = uint64(frame.start + (sides[0] + row) * frame.columns + sides[2])
                painted = uint64(frame.start + row * width)
                for k in range(uint64(width)):
                    at = first + k
                    share = canvas[painted + k] * collecting[at]
                    mean = expected[at] + flux * share
                    pull = share * pixel_precision(gaussian, mean, weight[at], shift[at])
                    slope += pull * (counts[at] - mean)
                    curvature += pull * share
        flux += slope / curvature
        if flux < _HOPELESS * packed.prior.flux_min or abs(slope) < 0.02 * flux * curvature:
            break
    return max(flux, 0.0)
