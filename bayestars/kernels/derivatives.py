"""Analytic derivatives of the log likelihood, for a block of stars and the shared parameters.

A block's parameters are x, y and the fluxes of each member in turn, then any shared parameters.
"""

from __future__ import annotations

import math

from numpy import uint64

from bayestars.kernels.compiled import inner, kernel
from bayestars.kernels.likelihood import core_radius
from bayestars.kernels.noise_law import (
    LIMIT_ERROR,
    pixel_precision,
    pixel_residual,
    shortfall,
)
from bayestars.kernels.packed import Geometry, Packed, Readout
from bayestars.kernels.prior import colour_offset, log_scale_mixture
from bayestars.kernels.references import by_address
from bayestars.kernels.render import (
    BY_X,
    BY_Y,
    NOWHERE,
    VALUE,
    Window,
    clear,
    in_lanes,
    overlap,
    size,
    spot_of,
    union,
    whole,
)
from bayestars.kernels.responses import footprint, paint
from bayestars.kernels.source import FLUX, FREE, KNOWN, X, Y, brightness, flux_end
from bayestars.kernels.state import CHUNK, State
from bayestars.support.arrays import Array

_ROUGH_CORES = 2  # core radii, which hold nearly all that a star tells of its position and flux
_ODD_SQUARES = 4.0  # the mean square of whitened colours, beyond which a star is seldom ordinary


@kernel
def measure(
    packed: Packed, state: State, members: Array, shared: int, curvature: bool, vague: bool
) -> None:
    """`differentiate`, for Python. With `curvature` it adds the Fisher matrix and the priors."""
    problem, here = by_address(packed), by_address(state)
    differentiate(problem, here, members, shared, curvature, False)
    if curvature:
        add_normal_priors(problem, here, members, shared)
    if vague:
        add_vague_priors(problem, here, members)


@inner
def differentiate(
    packed: Packed, state: State, members: Array, shared: int, fisher: bool, rough: bool
) -> None:
    """Fill `state.gradient` and, if `fisher`, the lower triangle of `state.fisher`.

    The first `shared` of the shared parameters are included. A `rough` answer leaves out the stars'
    wings, except in a frame where they may be all that measures a saturated star.
    """
    parameters = flux_end(state.stars) * len(members) + shared
    clear(state.gradient, parameters)
    for p in range(parameters * fisher):
        clear(state.fisher[p], parameters)
    for index in range(len(packed.geometry)):
        frame = packed.geometry[index]
        window = whole(frame) if shared else NOWHERE
        for i in members:
            x, y, flux, radius = spot_of(packed, state.shared, index, state.stars[i])
            if rough and not frame.limited:
                radius = min(radius, _ROUGH_CORES * core_radius(frame))
            window = union(window, footprint(packed.pixels, frame, (x, y, flux, radius)))
        window = in_lanes(frame, window)
        columns = min(max(window[3] - window[2], 1), CHUNK)
        rows = CHUNK // columns
        for row in range(window[0], window[1], rows):
            for column in range(window[2], window[3], columns):
                chunk = overlap(window, (row, row + rows, column, column + columns))
                _weigh(packed.pixels, frame, state, chunk)
                used = _fill_jacobian(packed, state, index, chunk, members, shared)
                _accumulate(state, used, size(chunk), fisher)


@inner
def _weigh(pixels: Readout, frame: Geometry, state: State, chunk: Window) -> None:
    """Put each pixel's inverse error and standardised residual in the Jacobian's last two rows."""
    scale, residual, limit = state.jacobian[-2], state.jacobian[-1], pixels.limit
    counts, weight, expected, shift = pixels.counts, pixels.weight, state.expected, pixels.shift
    gaussian, width = frame.gaussian, chunk[3] - chunk[2]
    for row in range(chunk[1] - chunk[0]):
        first = uint64(frame.start + (chunk[0] + row) * frame.columns + chunk[2])
        done = uint64(row * width)
        for k in range(uint64(width)):
            at = first + k
            root = math.sqrt(pixel_precision(gaussian, expected[at], weight[at], shift[at]))
            scale[done + k] = root
            residual[done + k] = root * pixel_residual(
                gaussian, counts[at], expected[at], shift[at]
            )
        for k in range(uint64(frame.limited * width)):
            short = shortfall(limit[first + k], expected[first + k])
            if short > 0:
                scale[done + k], residual[done + k] = 1 / (LIMIT_ERROR * limit[first + k]), short


@inner
def _times_map(frame: Geometry, chunk: Window, values: Array, factors: Array, out: Array) -> None:
    """The chunk's `values`, times `factors` that cover every pixel."""
    width = chunk[3] - chunk[2]
    for row in range(chunk[1] - chunk[0]):
        first = uint64(frame.start + (chunk[0] + row) * frame.columns + chunk[2])
        done = uint64(row * width)
        for k in range(uint64(width)):
            out[done + k] = values[done + k] * factors[first + k]


@inner
def _fill_jacobian(
    packed: Packed, state: State, index: int, chunk: Window, members: Array, shared: int
) -> int:
    """Standardised derivatives of one frame's expected counts. Returns the rows in use."""
    pixels, frame, jacobian = packed.pixels, packed.geometry[index], state.jacobian
    each, own = flux_end(state.stars), 3 * len(members)
    first, first_term = each * len(members), len(state.shared) - len(packed.origin)
    levels = frame.levels if shared else 0
    offsets = 2 if 0 <= frame.first_offset < shared else 0
    terms = max(shared - first_term, 0) if index == 0 else 0
    length, scale = size(chunk), jacobian[-2]
    for level in range(levels):
        _times_map(frame, chunk, scale, pixels.sky_maps[level], jacobian[own + level])
    _times_map(frame, chunk, scale, pixels.collecting, jacobian[-3])
    scale = jacobian[-3]
    for p in range(own + levels + offsets + terms):
        # A star's own parameter involves that star alone; an offset or a PSF term involves all.
        low, high, table, layers = (
            0,
            state.filled[0],
            state.tables[frame.table_start :],
            frame.layers,
        )
        by_x, by_y, value, later = 0.0, 0.0, 0.0, p - own - levels
        if p < own:
            low, high = members[p // 3], members[p // 3] + 1
            state.rows[p] = each * (p // 3) + p % 3 + (frame.band if p % 3 == FLUX else 0)
            if p % 3 == FLUX:
                value = 1.0
            else:
                by_x, by_y = (frame.xx, frame.yx) if p % 3 == X else (frame.xy, frame.yy)
        elif later < 0:
            state.rows[p] = first + frame.first_level + p - own
            continue
        elif later < offsets:
            state.rows[p], by_x, by_y = first + frame.first_offset + later, 1.0 - later, 1.0 * later
        else:
            state.rows[p], value = first + first_term + later - offsets, 1.0
            table, layers = packed.slopes[later - offsets], 1
        out, lit = jacobian[p], False
        clear(out, length)
        for i in range(low, high):
            spot = spot_of(packed, state.shared, index, state.stars[i])
            amount = 1.0 if p < own and value else spot[2]
            for what, part in ((VALUE, value), (BY_X, by_x), (BY_Y, by_y)):
                if part:
                    lit |= paint(
                        pixels, frame, table, layers, out, chunk, spot, part * amount, what
                    )
        if not lit:
            state.rows[p] = -1
        for k in range(length if lit else 0):
            out[k] *= scale[k]
    return own + levels + offsets + terms


@inner
def _accumulate(state: State, used: int, length: int, fisher: bool) -> None:
    rows = state.rows
    for p in range(used):
        if rows[p] < 0:
            continue
        state.gradient[rows[p]] += _dot(state.jacobian[p], state.jacobian[-1], length)
        for q in range(p + 1 if fisher else 0):
            if rows[q] >= 0:
                state.fisher[rows[p], rows[q]] += _dot(state.jacobian[p], state.jacobian[q], length)


@inner
def _dot(a: Array, b: Array, length: int) -> float:
    total = 0.0
    for k in range(length):
        total += a[k] * b[k]
    return total


@inner
def cholesky(matrix: Array, vector: Array, size: int) -> float:
    """Turn a lower triangle into its factor L, and the vector v into L^-1 v. Returns log det L."""
    log_determinant = 0.0
    for p in range(size):
        for q in range(p + 1):
            rest = matrix[p, q]
            for k in range(q):
                rest -= matrix[p, k] * matrix[q, k]
            matrix[p, q] = (
                rest / matrix[q, q] if q < p else math.sqrt(max(rest, 1e-12 * matrix[p, p]))
            )
        for k in range(p):
            vector[p] -= matrix[p, k] * vector[k]
        vector[p] /= matrix[p, p]
        log_determinant += math.log(matrix[p, p])
    return log_determinant


@inner
def add_normal_priors(packed: Packed, state: State, members: Array, shared: int) -> None:
    """Add the pull of known stars' positions and of the shared parameters' priors."""
    prior, each = packed.prior, flux_end(state.stars)
    for slot in range(len(members)):
        star = state.stars[members[slot]]
        if star[KNOWN] != FREE:
            known = prior.known[int(star[KNOWN])]
            for axis in range(2):
                p = each * slot + axis
                state.gradient[p] -= (star[axis] - known[axis]) / known[2] ** 2
                state.fisher[p, p] += 1 / known[2] ** 2
    for k in range(shared):
        p, value, rate = each * len(members) + k, state.shared[k], 1.0
        if prior.logarithmic[k]:
            value, rate = math.log(value), 1 / value
        state.gradient[p] -= rate * (value - prior.centre[k]) / prior.width[k] ** 2
        state.fisher[p, p] += (rate / prior.width[k]) ** 2


@inner
def add_colour_priors(packed: Packed, state: State, members: Array) -> None:
    """Add the pull of the usual colours, which in many bands can be stronger than the data's.

    It is that of a normal distribution, as narrow as the star's own colours suggest.
    """
    prior, each, row = packed.prior, flux_end(state.stars), state.jacobian[0]
    colours, scales = len(prior.colour_centre), prior.colour_scales
    for slot in range(len(members) if colours else 0):
        star, first = state.stars[members[slot]], each * slot + FLUX
        squares = 0.0
        for band in range(colours):
            squares += colour_offset(prior, star, band) ** 2
        # Two more dimensions weigh each scale by its precision, so this is their posterior mean.
        precision = log_scale_mixture(squares, colours + 2, scales)
        precision = 2 * math.pi * math.exp(precision - log_scale_mixture(squares, colours, scales))
        # An odd star's colours are free, so the pull weakens far from the usual ones.
        precision /= max(precision * squares / (_ODD_SQUARES * colours), 1.0)
        for band in range(colours):
            row[0] = 0.0
            for other in range(band + 1):
                row[other + 1] = prior.colour_root[band, other] / star[FLUX + 1 + other]
                row[0] -= prior.colour_root[band, other] / star[FLUX]
            offset = colour_offset(prior, star, band)
            for p in range(band + 2):
                state.gradient[first + p] -= precision * offset * row[p]
                for q in range(p + 1):
                    state.fisher[first + p, first + q] += precision * row[p] * row[q]


@inner
def add_vague_priors(packed: Packed, state: State, members: Array) -> None:
    """Hold each star to about a FWHM and a factor of e, where the data would let it go anywhere.

    The more bands share its brightness, the less room each has.
    """
    each = flux_end(state.stars)
    for slot in range(len(members)):
        p, flux = each * slot, brightness(state.stars[members[slot]])
        state.fisher[p + X, p + X] += 1 / packed.fwhm**2
        state.fisher[p + Y, p + Y] += 1 / packed.fwhm**2
        for column in range(FLUX, each):
            state.fisher[p + column, p + column] += (2 * (each - FLUX) - 1) / flux**2
