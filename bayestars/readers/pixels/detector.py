"""From a detector's numbers to electrons: gain, bias, read noise and saturation."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayestars.observations import limits
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.options import as_number, checked_number

KEYWORDS = {
    # Cameras that write EGAIN use GAIN for an amplifier setting.
    "gain": ("EGAIN", "GAIN", "CCDGAIN", "ATODGAIN"),
    "bias": ("BIAS", "BIASLEV", "BIASLVL", "BIASLEVL"),
    "read_noise": ("RDNOISE", "READNOIS", "READNSE", "RON", "RN"),
    "saturation": ("SATURATE", "SATLEVEL", "SATURLEV", "MAXLIN"),
}
UNITS = {
    "gain": " electrons per ADU",
    "bias": " ADU",
    "read_noise": " electrons",
    "saturation": " ADU",
}
ELECTRON_UNIT = re.compile(r"(electrons?|e-?|photons?|ph)(/pix(el)?)?")
RAW_UNIT = re.compile(r"(adus?|dn|datanumbers?|counts?|cts?)?(/pix(el)?)?")
LARGEST_HEADER_GAIN = 50.0
DEEPEST_NOISE = 6.0  # read-noise sigmas below zero: one pixel in a billion


@dataclass(frozen=True)
class Detector:
    """What is known of the detector. None is unknown."""

    gain: float | None = None
    bias: float | None = None
    read_noise: float | None = None
    saturation: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_options(cls, gain: Any, bias: Any, read_noise: Any, saturation: Any) -> Detector:
        values = {
            "gain": checked_number(gain, "gain", above=0),
            "bias": checked_number(bias, "bias"),
            "read_noise": checked_number(read_noise, "read_noise", at_least=0),
            "saturation": checked_number(saturation, "saturation", above=0),
        }
        detector = cls()
        for quantity, value in values.items():
            if value is not None:
                detector = detector._with(quantity, value, "as given")
        return detector

    def _with(self, quantity: str, value: float, origin: str) -> Detector:
        note = f"{quantity.replace('_', ' ').capitalize()} {value:g}{UNITS[quantity]}, {origin}."
        changes: dict[str, Any] = {quantity: value}
        return replace(self, **changes, notes=(*self.notes, note))

    def completed(self, header: Mapping[str, Any], values: Array, has_error: bool) -> Detector:
        """Fill the unknowns from the header, as far as it still describes these `values`."""
        unit = re.sub(r"\s", "", str(header.get("BUNIT") or "")).lower()
        detector = self
        if ELECTRON_UNIT.fullmatch(unit):
            wanted = [] if has_error else ["read_noise"]
            if self.gain is None and not has_error:
                detector = self._with("gain", 1.0, f"as the unit is {header['BUNIT']}")
        elif not RAW_UNIT.fullmatch(unit) and (has_error or not _whole_numbers(values)):
            wanted = []
        elif has_error:
            wanted = ["saturation"]
        else:
            # A reduced frame keeps the keyword of the bias that was already taken off.
            raw = _whole_numbers(values)
            wanted = [quantity for quantity in KEYWORDS if raw or quantity != "bias"]
        for quantity in wanted:
            if getattr(self, quantity) is None:
                detector = detector._from_header(quantity, header)
        if detector != self and not (ELECTRON_UNIT.fullmatch(unit) or RAW_UNIT.fullmatch(unit)):
            doubt = (
                f"The values are whole numbers of {header['BUNIT']}, which was taken to mean ADU. "
                "Give error if the image is calibrated."
            )
            detector = replace(detector, warnings=(*detector.warnings, doubt))
        return detector

    def _from_header(self, quantity: str, header: Mapping[str, Any]) -> Detector:
        for keyword in KEYWORDS[quantity]:
            value = as_number(header.get(keyword))
            if value is None or not 0 < value < math.inf:
                continue  # pipelines write 0 or -1 for "unknown"
            if quantity == "gain" and value > LARGEST_HEADER_GAIN:
                doubt = (
                    f"Ignored {keyword} = {value:g}, which looks like a camera setting. "
                    "Give gain in electrons per ADU."
                )
                return replace(self, warnings=(*self.warnings, doubt))
            return self._with(quantity, value, f"from the header's {keyword}")
        return self

    def electrons(self, values: Array) -> Array:
        return (values - (self.bias or 0.0)) * (self.gain or 1.0)

    def check_countable(self, values: Array, name: str) -> None:
        """Refuse usable `values` that the Poisson likelihood cannot describe."""
        counts = self.electrons(values)
        negative = np.sum(counts < -DEEPEST_NOISE * (self.read_noise or 0.0))
        if negative:
            excuse = "too low for the read noise" if self.read_noise else "negative"
            after = " after the bias is taken off" if self.bias else ""
            raise InputError(
                f"{negative:,} pixel(s) of {name} are {excuse}{after} (least {counts.min():.4g}); "
                "give error for a sky-subtracted image, read_noise and bias for a raw one "
                "(bias=0 if it is already taken off), or mask bad pixels"
            )
        if self.gain is None and not _whole_numbers(values):
            raise InputError(
                f"{name} holds fractions, so it is not raw counts; give error for a calibrated "
                "image, gain for one in ADU, or gain=1 if the values are photons"
            )
        if counts.max() > limits.MAX_COUNTS:
            raise InputError(
                f"{name} has a pixel of {counts.max():.3g} counts, over the limit of "
                f"{limits.MAX_COUNTS:g}; mask it, or check the gain"
            )


def _whole_numbers(values: Array) -> bool:
    return bool(np.all(np.abs(values - np.round(values)) <= 1e-12 * np.abs(values)))
