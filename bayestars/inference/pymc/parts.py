"""One frame's smooth sky, extended sources and PSF corrections: their priors and their light.

Which parts there are, and how strong their priors, is what the search found, as in `fit`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import fft

from bayestars.inference.pymc import painting
from bayestars.model.background.smooth import Smooth
from bayestars.model.extended import LOG_SIZE, PARAMETERS, SHAPE, SHAPE_RANGE, shape_prior
from bayestars.model.frame import Frame
from bayestars.model.psf.corrections import Basis
from bayestars.support.arrays import Array

_LEEWAY = 3.0  # of an extended source: in FWHM for its position, and in the log of its flux


class Parts:
    """Adds variables to the model in context. Their names and dimensions end in `suffix`."""

    def __init__(self, frame: Frame, suffix: str, held: bool) -> None:
        self.frame, self.suffix = frame, suffix
        self.start: dict[str, Array] = {}
        if frame.corrections is not None:
            self.corrections = frame.corrections.values if held else self._corrections()

    def _variable(self, law: Any, name: str, dimension: str, start: Array, **arguments: Any) -> Any:
        model, dimension = pm.modelcontext(None), dimension + self.suffix
        if dimension not in model.coords:
            model.add_coord(dimension, range(len(start)))
        self.start[name + self.suffix] = start
        return law(name + self.suffix, **arguments, shape=start.shape, dims=dimension)

    def _corrections(self) -> Any:
        """Those of the whole basis, with zeros for the groups that are left out."""
        assert self.frame.corrections is not None
        widths, values = self.frame.corrections.widths, self.frame.corrections.values
        active = np.flatnonzero(widths)
        names = "psf_corrections", "correction"
        free = self._variable(pm.Normal, *names, values[active], sigma=widths[active])
        return pt.zeros(len(widths))[active].set(free)

    def totals(self, x: Any, y: Any) -> Any:
        """The light of a star of unit flux at these positions."""
        if self.frame.corrections is None:
            return 1.0
        basis, layers = self.frame.corrections.basis, self.frame.corrections.layers
        sums = np.array([basis.sums(unit)[:layers] for unit in np.eye(len(basis.groups))])
        return 1 + painting.layer_weights(basis.optics, x, y, layers) @ (self.corrections @ sums)

    def tables(self, terms: Any) -> Any:
        """The PSF's tables at these `terms`, if it has any, and with its corrections."""
        optics, corrections = self.frame.optics, self.frame.corrections
        own = painting.row_by_row(optics, optics.tables)
        layers = max(len(own), corrections.layers if corrections else 1)
        tables = pt.as_tensor(np.pad(own, [(0, layers - len(own)), (0, 0)]))
        if self.frame.flexible:
            slopes = painting.row_by_row(optics, optics.slopes)
            tables = tables[0].inc((terms - optics.origin) @ slopes)
        if corrections is not None:
            basis, knots = corrections.basis, corrections.free_form
            images = _images(basis, self.corrections, corrections.layers, knots)
            window = (slice(corrections.layers), *basis.window[1:])
            tables = tables.reshape((layers, optics.side, optics.side))[window].inc(images)
        return pt.specify_shape(tables.reshape((layers, own.shape[1])), (layers, own.shape[1]))

    def sky(self, levels: Any) -> Any:
        """The background's counts in each pixel."""
        background, plain = self.frame.background.field, self.frame.plain
        if background is None:
            maps, diffuse = self.frame.laid_sky()
            return (levels[:, None] * maps).sum(axis=0) + diffuse
        relief, pedestal = pt.exp(self._field(background)), background.pedestal
        # The level is the mean sky of the usable pixels.
        shares = plain.sky_maps[0] * (plain.weight > 0)
        relief /= (relief * (shares / shares.sum())).sum()
        return plain.sky_maps[0] * ((levels[0] + pedestal) * relief - pedestal) + self.frame.stray

    def _field(self, smooth: Smooth) -> Any:
        """Its prior makes its cosine modes independent. The level stands for the first."""
        lattice, shape = smooth.lattice, smooth.lattice.shape

        def modes_of(values: Array) -> Array:
            return fft.dctn(values.reshape(shape), norm="ortho").ravel()[1:]

        every_mode = fft.idctn(np.ones(shape), norm="ortho").ravel()
        sigma = modes_of(smooth.spectrum.times(every_mode)) ** -0.5
        modes = self._variable(
            pm.Normal, "sky_modes", "sky_mode", modes_of(smooth.values), sigma=sigma
        )
        up, across = (fft.dct(splines, norm="ortho") for splines in (lattice.up, lattice.across))
        field = (up @ pt.concatenate([np.zeros(1), modes]).reshape(shape) @ across.T).ravel()
        return field if lattice.cells is None else field[lattice.cells]

    def extended(self) -> Any:
        """The surface brightness of the extended sources at each pixel."""
        sources, fwhm = self.frame.extended, self.frame.optics.fwhm
        if not sources:
            return 0.0
        found, variables = np.array([source.values for source in sources]), []
        found[:, SHAPE] = np.clip(found[:, SHAPE], SHAPE_RANGE[0] + 1e-6, SHAPE_RANGE[1] - 1e-6)
        _, pull, precisions = shape_prior(np.zeros(len(PARAMETERS)), fwhm)
        for k, (name, start) in enumerate(zip(PARAMETERS, found.T, strict=True)):
            law: Any
            if k < LOG_SIZE:
                leeway = _LEEWAY * (fwhm, fwhm, 1.0)[k]
                law, numbers = pm.Uniform, {"lower": start - leeway, "upper": start + leeway}
            else:
                law = pm.TruncatedNormal if k == SHAPE else pm.Normal
                numbers = {"mu": pull[k] / precisions[k], "sigma": precisions[k] ** -0.5}
                numbers |= {"lower": SHAPE_RANGE[0], "upper": SHAPE_RANGE[1]} if k == SHAPE else {}
            variables.append(self._variable(law, f"extended_{name}", "source", start, **numbers))
        light = pt.zeros(self.frame.observation.counts.shape)
        for row, source in enumerate(sources):
            drawn = painting.extended(source.stamp, [variable[row] for variable in variables])
            light = light[source.stamp.window].inc(drawn)
        return light.ravel()


def _images(basis: Basis, values: Any, layers: int, free_form: bool) -> Any:
    """`Basis.patches` as images of the window, in PyTensor."""
    (count, *shape), disc = basis.modes.shape, basis.disc
    modes = basis.modes.reshape(count, -1).astype(float)
    images = values[: layers * count].reshape((layers, count)) @ modes
    if free_form:
        knots = values[basis.first_knot :]
        lattice = pt.zeros(disc.size)[np.flatnonzero(disc)].set(knots).reshape(disc.shape)
        gauges = (basis.knot_gauges @ knots) @ basis.gauges.reshape(len(basis.gauges), -1)
        images = images[0].inc((basis.splines @ lattice @ basis.splines.T).ravel() - gauges)
    return images.reshape((layers, *shape))
