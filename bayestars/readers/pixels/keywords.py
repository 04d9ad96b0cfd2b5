"""What a header says of the detector, in the units that its cards state."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from bayestars.readers.raw import RawImage
from bayestars.support.options import as_number

KEYWORDS = {
    # Cameras that write EGAIN use GAIN for an amplifier setting.
    "gain": ("EGAIN", "GAIN", "CCDGAIN", "ATODGAIN"),
    "bias": ("BIAS", "BIASLEV", "BIASLVL", "BIASLEVL"),
    "read_noise": ("RDNOISE", "READNOIS", "READNSE", "RON", "RN"),
    "saturation": ("SATURATE", "SATLEVEL", "SATURLEV", "MAXLIN"),
}
_ADU = r"\b(?:adus?|dn|counts?|cts?)\b"
_ELECTRONS = r"(?:\b(?:photo)?electrons?\b|\belec\b|\be\b-?)"


class Card(NamedTuple):
    keyword: str
    value: float
    remark: str

    def _says(self, pattern: str) -> bool:
        return re.search(pattern, self.remark, re.IGNORECASE) is not None

    @property
    def in_adu(self) -> bool:
        return self._says(_ADU) and not self._says(_ELECTRONS)

    @property
    def in_electrons(self) -> bool:
        return self._says(_ELECTRONS) and not self._says(_ADU)

    @property
    def in_adu_per_electron(self) -> bool:
        return self._says(rf"{_ADU}\s*(?:/|per)\s*{_ELECTRONS}")


def find_card(raw: RawImage, quantity: str) -> Card | None:
    """The first card with a positive value: pipelines write 0 or -1 for "unknown"."""
    for keyword in KEYWORDS[quantity]:
        stated, remark = raw.header.get(keyword), raw.comments.get(keyword, "")
        if isinstance(stated, str):  # such as '2.5 e-/ADU'
            stated, _, unit = stated.strip().partition(" ")
            remark = unit or remark
        value = as_number(stated)
        if value is not None and 0 < value < math.inf:
            return Card(keyword, value, remark)
    return None
