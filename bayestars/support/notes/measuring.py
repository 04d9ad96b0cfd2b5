"""What is said of light curves, and of measurements that start from a fit, by code."""

from __future__ import annotations

from collections.abc import Callable

SENTENCES: dict[str, str | Callable[..., str]] = {
    "transparency": (
        "The epochs' transparency{band}, from {low:.3f} to {high:.3f}, was measured on {stars:,} "
        "steady stars, and the light curves are corrected for it. If those stars truly vary "
        "together, as a lensed quasar's images may, give transparency=False."
    ),
    "transparency_held": (
        "Too few bright stars{band} are steady to measure each epoch's transparency, so the light "
        "curves are not corrected for cloud. Include more reference stars in the frame."
    ),
    "epochs_normal": (
        "The stars are too faint for their light curves to be sampled exactly. Each flux follows "
        "its own likelihood, and the other parameters come from a normal approximation."
    ),
    "poor_match": (
        "Only {agree:,} of the {matched:,} matched stars agree with the reference in brightness, "
        "so the zero point may be wrong. Check the WCS, and that the two bands are similar."
    ),
}
