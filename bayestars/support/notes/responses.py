"""What a fit says of a response's channels, by code."""

from __future__ import annotations

from collections.abc import Callable

SENTENCES: dict[str, str | Callable[..., str]] = {
    "mirror_blind": (
        "The channels see a star and its mirror image in {lines} alike. So two stars that mirror "
        "each other are counted as one, with their total flux. A camera's frame would split them."
    ),
    "mirrored": (
        "The data also allow a mirror image of {stars} star[s], flagged mirrored, in {lines}. The "
        "catalogue describes one solution, which has {share:.0%} of the posterior; result.draws "
        "has them all."
    ),
    "between_modes": (
        "The catalogue's medians fit the data far worse than any posterior sample, so they lie "
        "between separate solutions. Use result.draws and plot.density() instead."
    ),
    "dark_fitted": "No dark counts were given, so one level was fitted to all the channels.",
    "centre_fitted": "The sorter's centre was fitted, at ({x}, {y}).",
    "rough_table": (
        "The response changes too sharply to be tabulated as finely as these counts need, which "
        "adds {chi_square:,.0f} to chi-square. Smooth its function, or give a smaller region."
    ),
    "channels_misfit": (
        "The model fits worse than noise allows (by {sigmas:.1f} sigma), so stars may be false and "
        "errors too small. Look at the residual; then check the response, its crosstalk and "
        "centre, and the dark counts."
    ),
}
