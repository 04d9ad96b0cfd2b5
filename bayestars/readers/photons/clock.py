"""When a photon list was exposed, and what is left of that after a cut in time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayestars.observations.layouts import Photons
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array


def good_intervals(times: Array | None, stated: Array | None) -> Array | None:
    """Rows of start and stop, in order and apart: those that are stated, or the photons' span."""
    if stated is None:
        if times is None or not np.isfinite(times).any():
            return None
        stated = np.array([[np.nanmin(times), np.nanmax(times)]])
    starts, stops = np.sort(stated, axis=0).T
    apart = starts[1:] > stops[:-1]  # those of several chips overlap
    return np.column_stack([starts[np.append(True, apart)], stops[np.append(apart, True)]])


def middle(intervals: Array) -> float:
    return float(intervals[0, 0] + intervals[-1, 1]) / 2


def live_share(part: Observation, whole: Observation) -> float:
    """How much of a list's good time a part of it has."""
    own, total = (getattr(one.layout, "good_times", None) for one in (part, whole))
    if own is None or total is None or not np.ptp(total):
        return 1.0
    return float(np.diff(own).sum() / np.diff(total).sum())


def between(whole: Observation, start: float, stop: float) -> Observation:
    """With the date and the exposure of this span alone."""
    photons = whole.layout
    assert isinstance(photons, Photons)
    if photons.good_times is None:
        return whole
    kept = np.clip(photons.good_times, start, stop)
    if len(kept := kept[kept[:, 1] > kept[:, 0]]) == 0:
        return whole
    part = replace(whole, layout=replace(photons, good_times=kept))
    share, later = live_share(part, whole), middle(kept) - middle(photons.good_times)
    return replace(
        part,
        mjd=whole.mjd and whole.mjd + later * photons.days_in_time,
        exposure_time=whole.exposure_time and whole.exposure_time * share,
        exposure_mean=whole.exposure_mean and whole.exposure_mean * share,
    )
