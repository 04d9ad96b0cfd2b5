"""What is said of light curves, and of measurements that start from a fit, by code."""

from __future__ import annotations

from collections.abc import Callable

SENTENCES: dict[str, str | Callable[..., str]] = {
    "transparency": (
        "The epochs' transparency{band}, from {low:.3f} to {high:.3f}, was measured on {stars:,} "
        "steady stars, and the light curves allow for it. If those stars truly vary together, as "
        "a lensed quasar's images may, give transparency=False."
    ),
    "transparency_held": (
        "Too few bright stars{band} are steady to measure each epoch's transparency, so it was "
        "held at the header's scale. Any cloud is then in the light curves; add reference stars."
    ),
    "epochs_normal": (
        "The stars are too faint for their light curves to be sampled exactly. Each flux has the "
        "distribution of its own likelihood, and the rest is from a normal approximation."
    ),
    "poor_match": (
        "Only {agree:,} of the {matched:,} matched stars agree with the reference in brightness, "
        "so the zero point may be wrong. Check the WCS, and that the reference is in a like band."
    ),
}
