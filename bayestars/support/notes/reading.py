"""What the readers say of the data, by code: a template, or a function of the figures."""

from __future__ import annotations

from collections.abc import Callable

from bayestars.support.wording import counted, fill

Sentences = dict[str, str | Callable[..., str]]

MASK_CAUSES = {
    "undefined": "with a NaN, infinite or blank value",
    "missing": "with a missing or undefined value",
    "mask": "where the mask is true or non-zero",
    "exposure": "with no exposure",
    "flat": "with no response in the flat",
    "background": "with no background value",
    "error": "with a zero or undefined error or weight",
    "gain": "with a zero or undefined gain",
    "bias": "with no bias value",
    "read_noise": "with no read noise value",
    "footprint": "outside the footprint",
    "overscan": "in the overscan, or outside DATASEC",
    "saturated": "with a saturated value",
}
_DETECTOR_UNITS = {"gain": "electron[s] per ADU", "read_noise": "electron[s]"}


def _masked(pixels: int, cause: str) -> str:
    return f"Masked {counted(pixels, 'pixel')} {MASK_CAUSES[cause]}."


def _detector(quantity: str, value: float, keyword: str = "", mapped: bool = False) -> str:
    name = quantity.replace("_", " ").capitalize() + " from a map, typically" * mapped
    origin = f"from the header's {keyword}" if keyword else "as given"
    amount = fill("{value:g} " + _DETECTOR_UNITS.get(quantity, "ADU"), value=value)
    return f"{name} {amount}, {origin}."


def _kept(kept: int, total: int, what: str, low: float, high: float, unit: str) -> str:
    band = f"{low:.12g} to {high:.12g} {unit}".strip()
    return f"Kept {kept:,} of {counted(total, 'photon')}, with {what} {band}."


_FILES: Sentences = {
    "hdu_chosen": "Read HDU {index} ({label}) of {name}; the hdu option picks another.",
    "extension_used": "The file's {extension} extension holds its {role} map.",
    "arrays_read": "Read {arrays} from {name}.",
    "own_cutout": "x and y are the Cutout2D's own. For the parent's, give the parent and cutout.",
    "unknown_uncertainty": (
        "The uncertainty is of unknown type: it was taken as a standard deviation."
    ),
    "wcs_not_fits": "The WCS is not a FITS WCS, so no sky positions will be given.",
    "wcs_not_icrs": "The WCS cannot give ICRS positions ({reason}), so none will be given.",
    "wcs_invalid": "The WCS is invalid ({reason}), so no sky positions will be given.",
    "sip_ignored": "The header's SIP terms were ignored, as CTYPE does not end in -SIP.",
    "asinh_undone": "The file holds the asinh of the flux, by BSOFTEN and BOFFSET; it was undone.",
    "asinh_undone_already": (
        "The values are too large to be the asinh of a flux, so BSOFTEN and BOFFSET were ignored."
    ),
    "position_columns": "The columns {columns} were read as {roles}.",
    "channel_chosen": "Read channel {channel} of {channels}, counted from 0.",
    "frames_flattened": "The stack's axes {axes} were flattened into frames; the last is fastest.",
    "frames_elsewhere": "{frames:,} frame[s] of the series [is|are] missing, or in other files.",
    "pixel_size": "A pixel is {x:.6g} by {y:.6g} nm, from the file.",
    "row_and_column_numbers": "The first row and column were taken as row and column numbers.",
    "column_numbers": "The first row counts up, so it was taken as column numbers, not data.",
    "row_numbers": "The first column was taken as row numbers.",
    "preamble_skipped": "The text above the first row of numbers was skipped.",
    "footer_skipped": "Ignored the text from line {line} on.",
    "unlabelled_photons": "The two unlabelled columns were read as the x and y of photons.",
    "vague_counts": (
        "Each row was read as one photon. If {column} holds counts, give kind='pixels'."
    ),
    "counts_column": "The counts are column {column}.",
    "columns_ignored": (
        "Each row was read as one photon, ignoring {columns}. For pixels, name a column counts."
    ),
}

_PIXELS: Sentences = {
    "masked": _masked,
    "detector": _detector,
    "electron_unit": "Gain 1 electron per ADU, as the unit is {unit}.",
    "gain_is_setting": (
        "Ignored {keyword} = {value:g}, which looks like a camera setting. "
        "Give gain in electrons per ADU."
    ),
    "unit_taken_as_adu": (
        "The values are whole numbers of {unit}, which was taken to mean ADU. "
        "Give error if the image is calibrated."
    ),
    "common_step": "The values rise in steps of {step}, as when 12 bits are stored in 16.",
    "gain_per_step": (
        "The header's gain was assumed to apply to one step of {step}, which makes it {gain:g} "
        "electron[s] per stored ADU. If that is wrong, give the gain."
    ),
    "errors_given": (
        "The data come with errors, so the likelihood is Gaussian. The errors must include any "
        "read noise."
    ),
    "relative_weights": (
        "The file's weights are not inverse variances, so the errors that they give were "
        "multiplied by {factor:.3g} to match the sky's noise."
    ),
    "quality_bits": "The quality flags were read as {instrument} defines them.",
    "quality_names": "The quality flags were read by their names. These mask a pixel: {names}.",
    "flags_mark_sources": (
        "The quality flags of value {values} lie on nearly every bright source, so they were taken "
        "to mark sources, and mask nothing. If they do mark bad pixels, give those as mask."
    ),
    "sources_masked": (
        "The mask covers {masked:,} of the {found:,} bright source[s], which will be missed or "
        "poorly measured. Check that it marks only bad pixels; mask='none' ignores a file's mask."
    ),
    "pixel_areas": (
        "Fluxes allow for the pixels' areas, {low:.3f} to {high:.3f} of the nominal one, from the "
        "{origin}."
    ),
    "wrapped": (
        "In the cores of bright stars, {pixels:,} pixel[s] had overflowed to negative values, as "
        "when unsigned counts are stored as signed. 65,536 was added to each."
    ),
    "beam": "The PSF is the beam that the header gives, of {major:.3g} by {minor:.3g} pixels.",
    "flat_top": (
        "Stars have flat tops at about {level:.6g}, which was taken as saturation; "
        "saturation='none' turns this off."
    ),
    "filled_region": (
        "{pixels:,} pixels that all hold {value:g} and end at a sharp edge were taken as no data; "
        "footprint=False keeps them."
    ),
    "dark_margins": (
        "{pixels:,} pixel[s] in dark margins [was|were] taken as no data; footprint=False keeps "
        "[it|them]."
    ),
    "bayer": (
        "This is a colour camera's Bayer mosaic, whose pattern makes false stars. Sum each 2 x 2 "
        "block of pixels, or give a mask that keeps one colour."
    ),
    "janskys": "One unit of flux is {jansky:.5g} Jy, from the header.",
    "areas_inferred": "Pixel areas were inferred from their spacing: typically {area:.4g}.",
    "map_misaligned": (
        "The {role} map's WCS is {offset:.3g} pixel[s] from the data's, but it was used pixel "
        "for pixel. Reproject it if it shows another piece of sky."
    ),
    "frames_averaged": (
        "Took the mean of {good:,} good frame[s] of {total:,}; with times='header', fit_joint "
        "gives light curves."
    ),
    "cadence": (
        "This is a cadence of {file}. As epochs, cadences with errors share one PSF. A light curve "
        "has the errors of the changes in flux, and the catalogue has the error of the mean."
    ),
    "planes_summed": "Summed {planes} of {total} energy plane[s], from {low:g} to {high:g} {unit}.",
}

_PHOTONS: Sentences = {
    "photons_unplaced": "Dropped {photons:,} photon[s] that [has|have] no x or y.",
    "photons_out_of_range": "Dropped {photons:,} photon[s] outside the columns' TLMIN and TLMAX.",
    "photons_stray": (
        "Dropped {photons:,} stray photon[s] far from all the rest, such as the one at "
        "({x:g}, {y:g}). Check the list for bad coordinates."
    ),
    "photons_flagged": (
        "Dropped {photons:,} photon[s] rejected by {columns}; mask='none' keeps [it|them]."
    ),
    "event_flags_unknown": (
        "{photons:,} photon[s] [has|have] a non-zero {column}, whose meaning is unknown for this "
        "instrument, and [was|were] kept. Remove any bad events first."
    ),
    "event_flags_ignored": "{column} rejects every photon, so it was ignored. Check the screening.",
    "detector_coordinates": (
        "The list has no sky coordinates, so the detector's {x} and {y} were used. Dithering, or "
        "several chips, would smear or repeat the sources. To use other positions, give columns."
    ),
    "photons_in_bad_time": "Dropped {photons:,} photon[s] outside the good time intervals.",
    "good_times_ignored": (
        "No photon lies in the file's good time intervals, so they were ignored. "
        "Check that both use one clock."
    ),
    "photons_kept": _kept,
    "band_in_channels": (
        "The list has channels in place of energies, so {low:g} to {high:g} was taken as channel "
        "numbers. Write the band's unit, keV or chan, to say which is meant."
    ),
    "projected": (
        "x and y are degrees on the tangent plane at {axes} = {longitude:.4f}, {latitude:.4f}, "
        "with x increasing to the west. Give a PSF's width in degrees."
    ),
    "projection_stretched": (
        "The photons reach {radius:.0f} degree[s] from their centre, where the projection "
        "stretches the PSF by {stretch:.0%}. Choose a cutout by RA, DEC and size."
    ),
    "map_by_wcs": "The {role} map was matched to the photons through the WCS.",
    "map_by_index": (
        "The {role} map was matched to the photons with its pixel [row, column] at y = row, "
        "x = column."
    ),
    "binned": "Binned the photons in {columns} x {rows} bins of side {step:.4g}.",
    "coarse_bins": (
        "The field is so wide that its bins are {step:.3g} across instead of {wanted:.3g}, "
        "which blurs close stars. Choose a cutout."
    ),
    "rim_left_out": "Left out {photons:,} photon[s] in a rim narrower than one bin.",
    "outside_footprint": "Masked {share:.0%} of the bins, outside the region the photons fill.",
}

_PSFS: Sentences = {
    "psf_hdu": "The PSF is {part} of {name}.",
    "psf_sampling": "The PSF has {oversampling:.4g} sample[s] per pixel, {origin}.",
    "psf_scale_unmatched": (
        "The PSF's samples are {arcsec:.4g} arcsecond[s] apart, but the data's pixel size is "
        "unknown, so each was taken as one pixel. Give psf_oversampling if they differ."
    ),
    "psf_optical": "The PSF was taken as the optical PSF, so it will be integrated over pixels.",
    "psf_share": "The PSF image holds {share:.1%} of a star's light; fluxes include the rest.",
    "psf_is_a_star": (
        "The PSF image has a noise of {noise:.2%} of its peak, as a PSF star would. That noise was "
        "added to the errors of every star's pixels."
    ),
    "psf_smoothed": "The PSF image is noisy, so its wings were smoothed.",
    "psf_off_centre": (
        "The PSF's core is at ({x:.2f}, {y:.2f}), not ({stated_x:g}, {stated_y:g}); "
        "star positions refer to the core."
    ),
    "psf_cut_off": (
        "The PSF is still {level:.0%} of its peak at the edge of its image, so fluxes will be low "
        "and false stars may appear. Give a larger image."
    ),
    "psf_pedestal": (
        "The level at the PSF image's edge accounts for {share:.0%} of its light. "
        "Subtract its sky, or give a larger image."
    ),
    "psf_varies": (
        "The PSF changes across the frame, as a {form} of {images} image[s]. The data's x and y "
        "were taken as positions on the detector that it describes."
    ),
    "psf_subarray": (
        "The PSF changes across the detector, as a {form} of {images} image[s]. By the data's "
        "header, their first pixel lies at ({x:g}, {y:g}) there."
    ),
    "psf_chip": "The PSF is that of the library's chip {chip}, from the data's header.",
    "psf_chip_unknown": (
        "The PSF file has models for {models} chips, and nothing says which is the data's, so the "
        "first was used. Pick one with psf_hdu."
    ),
    "psf_aperture": (
        "A library PSF is normalised within an aperture, and this one ends {reach:.3g} pixel[s] "
        "from the star. Fluxes lack the light beyond that, which a zero point includes: apply the "
        "instrument's aperture correction."
    ),
}

SENTENCES = _FILES | _PIXELS | _PHOTONS | _PSFS
