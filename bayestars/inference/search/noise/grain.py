"""Whether the structure in a frame is noise, as grain or resampling makes it, or a crowd of stars.

Stars make only peaks, and noise makes dips as well. The residual cannot show which it is, since
false stars take its peaks and the sky sinks to meet its dips. So the data themselves are tested.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from bayestars.inference.fitting.robust import filtered
from bayestars.inference.search.draft import Draft

_MEDIAN_REACH = 5.0  # in a star's sigmas; one star then hardly lifts the running median
_MOST_SAMPLES = 150  # along each axis, which give hundreds of dips
_FEWEST_DIPS = 15  # with fewer, their median is too rough
_TYPICAL_DIP = 1.6  # sigmas: the median depth of the local minima of smoothed noise
_CROWD_PEAKS = 1.4  # times the dips; noise gives about 1, and a confused field 1.7 or more


def grain_variance(draft: Draft) -> float:
    """Of the noise that a filter of a star's shape sees in the dips; 0 if the peaks outdo them."""
    usable, counts = draft.image(draft.frame.plain.weight > 0), draft.frame.observation.counts
    stride = max(round(draft.star_width), 1)
    seen = filtered(usable * (counts - np.median(counts[usable])), draft.star_width)
    starts = [max(side - _MOST_SAMPLES * stride, 0) // 2 for side in counts.shape]
    middle = tuple(slice(start, start + _MOST_SAMPLES * stride, stride) for start in starts)
    side = 2 * round(_MEDIAN_REACH * draft.star_width / stride) + 1
    seen = seen[middle] - ndimage.median_filter(seen[middle], side)
    inner = ndimage.minimum_filter(usable[middle], side // 2 | 1, mode="constant")
    peaks, dips = (one[inner & (one == ndimage.maximum_filter(one, 3))] for one in (seen, -seen))
    if min(len(peaks), len(dips)) < _FEWEST_DIPS:
        return 0.0
    peak, dip = np.median(peaks), np.median(dips)
    return float(dip / _TYPICAL_DIP) ** 2 if peak < _CROWD_PEAKS * dip else 0.0
