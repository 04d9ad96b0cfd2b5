"""What a fit returns."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from astropy.table import Table

from bayestars.inference.joint import photometry
from bayestars.inference.results.record import Fit
from bayestars.model.density import Density
from bayestars.model.priors import Prior
from bayestars.model.psf.base import PSF
from bayestars.storage import folder as storage
from bayestars.support import containers
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.files import staged_file
from bayestars.views import findings, text

if TYPE_CHECKING:
    import xarray as xr

    from bayestars.questions.frames import FittedFrame
    from bayestars.questions.multiplicity import OneOrTwo
    from bayestars.views.plots import Plots
    from bayestars.views.report import Viewer


class Result:
    """The result of `bayestars.fit`, `bayestars.fit_joint` or `bayestars.load`.

    Attributes
    ----------
    count
        The most probable number of stars.
    count_probabilities
        ``{count: probability}``. `ladder` has the Monte Carlo errors, and upper limits for the
        counts that are missing here.
    catalog
        A table of the stars, brightest first.
    extended
        A table of the galaxies and knots, which are not counted as stars. It may be empty.
    ladder
        A table with a row for each count, giving its probability, Bayes factor and best fit.
    warnings
        Problems with the fit, and what to do about each.
    notes
        What was read from the input, and what was assumed.
    diagnostics
        The convergence and goodness-of-fit statistics.
    observation
        The data as fitted, with any photon list binned. In a joint fit, this is the first frame.
    expected
        The posterior mean of each pixel's expected counts.
    crowded
        Whether the image was fitted as a crowded field, whose catalogue combines the posterior
        samples of every count.
    sampler
        ``"pymc"`` or ``"jump"``: the sampler that made the samples in `idata`.
    settings, versions
        The options of the fit, including the seed, and the versions of the software.
    """

    def __init__(self, fit: Fit, netcdf: bytes | None = None) -> None:
        self._fit, self._netcdf = fit, netcdf
        self.count, self.count_probabilities = fit.count, fit.count_probabilities
        # Copies, since users sort and trim them, and the record's rows must match its draws.
        self.catalog, self.ladder = fit.catalog.copy(), fit.ladder.copy()
        self.extended = fit.extended.copy()
        self.warnings, self.notes = list(fit.warnings), list(fit.notes)
        self.diagnostics, self.crowded, self.sampler = fit.diagnostics, fit.crowded, fit.sampler
        self.observation, self.expected = fit.observation, fit.first.expected
        self.settings, self.versions = fit.settings, fit.versions

    def __str__(self) -> str:
        return text.describe(self._fit, self._pair)

    def __repr__(self) -> str:
        return f"<Result: {text.answer(self._fit)}>"

    def _repr_html_(self) -> str:
        from bayestars.views.report import render_summary

        return render_summary(self._fit, self._pair)

    @cached_property
    def _pair(self) -> findings.Pair | None:
        """The pair that a summary leads with, if there is one."""
        rows = findings.rows_of_pair(self._fit)
        with suppress(InputError):  # two rows that no draw holds together are not a pair
            return rows and findings.Pair(rows, self.pair(*rows))
        return None

    @property
    def prior(self) -> Prior:
        """The prior, with every default filled in."""
        return self._fit.prior

    @property
    def density(self) -> Density:
        """The fitted density of stars, as a function of x and y."""
        return self._fit.density

    @property
    def psf(self) -> PSF:
        """The PSF, at the posterior median of any fitted terms. It can be saved and reused."""
        return self._fit.psf

    @cached_property
    def frames(self) -> dict[str, FittedFrame]:
        """Each frame by name: its data, PSF, model, outliers, offset and transparency."""
        from bayestars.questions.frames import FittedFrame

        return {frame.name: FittedFrame(self._fit, frame) for frame in self._fit.frames}

    @cached_property
    def idata(self) -> Any:
        """Posterior samples of the catalogue's stars, in the installed ArviZ's format."""
        return containers.container(self._groups())

    @property
    def draws(self) -> Table:
        """Posterior samples at every count, as a table with a row for each star in each sample.

        ``meta["draws"]`` is the number of samples, including those with no stars.
        """
        draws = self._fit.draws
        columns = [draws.chain[draws.owner], draws.owner, *draws.stars[:, :3].T]
        table = Table(
            columns, names=["chain", "draw", "x", "y", "flux"], meta={"draws": len(draws)}
        )
        for column, band in enumerate(self._fit.bands, 2):
            table[f"flux_{band}"] = draws.stars[:, column]
        return table

    @property
    def plot(self) -> Plots:
        """The figures, such as ``result.plot.stars()``."""
        from bayestars.views.plots import Plots

        return Plots(self._fit)

    def explore(self) -> Viewer:
        """The report's interactive viewer, for a notebook.

        It works offline, and adds at least 1.5 MB to the notebook's file each time it is shown.
        """
        from bayestars.views.report import Viewer

        return Viewer(self._fit)

    def _groups(self) -> dict[str, xr.Dataset]:
        from bayestars.storage.posterior import groups, read_groups

        if "idata" in vars(self):  # the user may have added to it
            return containers.groups_of(self.idata)
        return read_groups(self._netcdf) if self._netcdf else groups(self._fit)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the result and its report to a folder, which `bayestars.load` reads.

        An earlier result there is replaced, and other files are left alone.
        """
        save(self, folder)

    def report(self, path: str | os.PathLike[str], *measurements: Table) -> None:
        """Write the HTML report to a file, with a section for each table of measurements.

        They are tables from `forced`, `completeness`, `calibrate`, `luminosity_function`,
        `prior_sensitivity`, `companion_limits` or `astrometry`. An earlier report is replaced.
        """
        from bayestars.views.report import render

        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"The report is a web page, but {path} does not end in .html.")
        page = render(self._fit, tables=measurements, pair=self._pair)
        with staged_file(path) as scratch:
            scratch.write_text(page, encoding="utf-8")

    def export(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the catalogue as ``.ecsv``, ``.fits``, ``.csv``, ``.vot`` or DS9 ``.reg``.

        In a region file, extended sources are ellipses. In the other formats they are written to a
        second file, whose name ends in ``-extended``.
        """
        from bayestars.storage.export import export

        export(self.catalog, path, overwrite, self.extended)

    def to_latex(self, magnitudes: Table | None = None) -> str:
        """The catalogue as a LaTeX table, rounded to its errors.

        To include magnitudes, pass the table that `calibrate` or `magnitudes` returns.
        """
        from bayestars.views.report import latex_table

        return latex_table(self._fit, magnitudes=magnitudes)

    def methods(self) -> str:
        """A paragraph for a paper that says how this fit was made."""
        from bayestars.views.report import methods

        return methods(self._fit)

    def pair(self, first: int = 0, second: int = 1) -> Table:
        """Separation, position angle, flux ratio and magnitude difference of two catalogue rows."""
        from bayestars.questions.measures import pair

        return pair(self._fit, first, second)

    def astrometry(self, first: int = 0, second: int = 1) -> Table:
        """A pair's date, separation and position angle, as the table that orbitize! reads."""
        from bayestars.questions.measures import astrometry

        return astrometry(self._fit, first, second)

    def count_above(self, flux: float) -> dict[int, float]:
        """``{count: probability}`` for the stars brighter than `flux` in the first band."""
        from bayestars.questions.census import count_above

        return count_above(self._fit, flux)

    def luminosity_function(self, edges: Sequence[float]) -> Table:
        """The number of stars in each flux bin, counted in all the posterior samples."""
        from bayestars.questions.census import luminosity_function

        return luminosity_function(self._fit, edges)

    def completeness(self, fluxes: Sequence[float]) -> Table:
        """An artificial-star test on the data themselves, which takes as long as a few fits.

        ``recovered`` is the fraction of artificial stars found within half a FWHM and 0.75
        magnitude. ``bias`` and ``scatter`` describe their measured fluxes, as fractions.
        """
        from bayestars.questions.census import completeness

        return completeness(self._fit, fluxes)

    def prior_sensitivity(self) -> Table:
        """P(count) under other reasonable priors, with a row for each prior and count."""
        from bayestars.questions.census import prior_sensitivity

        return prior_sensitivity(self._fit)

    def forced(self, positions: Any) -> Table:
        """Forced photometry, with a row for each position in each frame. Fluxes may be negative.

        `positions` are rows of x and y, or a table or file with those or with ``ra`` and ``dec``.
        If a catalogue star lies at a position, that star is measured. Its neighbours and the sky
        are fitted with it.
        """
        from bayestars.questions.forced import forced

        return forced(self._fit, positions)

    def calibrate(
        self,
        reference: Any,
        magnitude: str = "phot_g_mean_mag",
        *,
        colour: str | None = None,
        band: str | None = None,
    ) -> Table:
        """The catalogue with ``mag`` calibrated on a reference catalogue, whose columns it gains.

        `magnitude` and `colour` name columns of the reference. `band` selects a joint fit's band.
        The zero point, any colour term and the astrometric offset are in ``meta``.
        """
        from bayestars.questions.calibration import calibrate

        return calibrate(self._fit, reference, magnitude, colour, band)

    def total_flux(self, rows: Sequence[int] | None = None) -> Table:
        """The total flux of some or all catalogue rows. Its error allows for their correlations."""
        from bayestars.questions.measures import total_flux

        return total_flux(self._fit, rows)

    def magnitudes(self, zero_point: float | Mapping[str, float]) -> Table:
        """The catalogue with ``mag = zero_point - 2.5 log10(flux)``, its error and its interval.

        For a joint fit, ``{band: zero_point}`` gives ``mag_NAME`` for each of those bands.
        """
        from bayestars.questions.measures import magnitudes

        return magnitudes(self._fit, zero_point)

    def colours(self, a: str, b: str) -> Table:
        """Each star's magnitude in band `a` minus that in band `b`, in a joint fit.

        They are AB if both bands are calibrated, or else ``-2.5 log10(flux_a / flux_b)``. Where
        ``limit`` is ``"lower"`` or ``"upper"``, quote only ``colour_lo`` or ``colour_hi``.
        """
        return photometry.colours(self._fit, a, b)

    def hardness(self, soft: str | None = None, hard: str | None = None) -> Table:
        """Each star's hardness ratio, ``(hard - soft) / (hard + soft)``, in a joint fit.

        `soft` and `hard` name two bands, by default the first and the last. To make bands from a
        photon list, use ``fit_joint(events, split={"energy": "0.5,2,7keV"})``.
        """
        from bayestars.questions.measures import hardness

        return hardness(self._fit, soft, hard)

    def light_curves(self) -> Table:
        """A joint fit's fluxes, with a row for each star in each band or epoch.

        Epochs are corrected for transparency. Where ``limit`` is True, quote only ``flux_hi``.
        """
        return photometry.light_curves(self._fit)

    def membership(self, x: Any = None, y: Any = None, *, frame: str | None = None) -> Array:
        """The probability that a photon came from each star, or (last) from anything else.

        Given photons' positions, it returns an array of shape ``(photons, stars + 1)``. Without
        them, it returns those probabilities for every pixel, along a new last axis. In a joint
        fit, `frame` names the frame, and the positions are in that frame's coordinates.
        """
        from bayestars.questions.membership import membership

        return membership(self._fit, x, y, frame)

    def one_or_two(self, star: int | None = None) -> OneOrTwo:
        """The Bayes factor for two stars against one, under this prior and others.

        `star` is a catalogue row, which is tested with any partner within a FWHM while the other
        stars are fixed. By default it is the brightest star.
        """
        from bayestars.questions.multiplicity import one_or_two

        return one_or_two(self._fit, star)

    def companion_limits(
        self, star: int = 0, separations: Sequence[float] | None = None, *, confidence: float = 0.9
    ) -> Table:
        """A contrast curve: the brightest companion that could be missed, at each separation.

        A companion at the limit would have been detected with probability `confidence`. In a
        joint fit it has the star's colours, and the limit is in the first band.
        """
        from bayestars.questions.companions import companion_limits

        return companion_limits(self._fit, star, separations, confidence)


def record_of(result: Result) -> Fit:
    """The record behind a result, for the layers above this one."""
    return result._fit


def save(result: Result, folder: str | os.PathLike[str], truth: Array | None = None) -> None:
    """`Result.save`, with any true stars marked in the report."""
    from bayestars.views.report import render

    folder = Path(folder).expanduser()
    storage.check_destination(folder)
    # The report is made first, so that its images and the groups are not in memory together.
    report = render(result._fit, truth, pair=result._pair)
    storage.save(result._fit, folder, result._groups(), report)


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a result that `Result.save` or the command line wrote."""
    return Result(*storage.load(Path(folder).expanduser()))
