"""What a deterministic solver returns."""

from __future__ import annotations

from dataclasses import dataclass

from astropy.table import Table

from bayestars.support.wording import aligned, printable, stars_in_words

TITLES = {
    "bayes": "Bayesian fit",
    "sheaf": "Sheaf solver",
    "clean": "CLEAN",
    "centroids": "Centroids",
}
_MOST_ROWS = 25
_FORMATS = {"x": ".3f", "y": ".3f", "flux": ".6g", "ra": ".7f", "dec": ".7f"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """The answer of `bayestars.solve`: one list of stars, with no uncertainty.

    Attributes
    ----------
    method
        ``"sheaf"``, ``"clean"`` or ``"centroids"``.
    catalog
        ``x``, ``y`` and ``flux``, brightest first, with ``ra`` and ``dec`` if there is a WCS.
    ladder
        For the sheaf solver, each count's ``consistency_radius``, the ``significance`` of the drop
        to it, its ``background``, and its stars' ``x``, ``y`` and ``flux``. None for a whole
        frame, and for the other methods.
    warnings
        What is wrong, and what to do.
    seed
        Give it again to repeat the answer.
    """

    method: str
    catalog: Table
    ladder: Table | None
    warnings: list[str]
    seed: int

    @property
    def count(self) -> int:
        """The number of stars."""
        return len(self.catalog)

    def __repr__(self) -> str:
        return f"<Solution: {self.method}, {stars_in_words(self.count)}>"

    def __str__(self) -> str:
        parts = [f"{TITLES[self.method]}: {stars_in_words(self.count)}."]
        if self.count:
            shown = self.catalog[:_MOST_ROWS]
            columns = {"star": [str(row) for row in range(len(shown))]}
            for name in shown.colnames:
                columns[name] = [format(value, _FORMATS.get(name, ".5g")) for value in shown[name]]
            parts.append(aligned(columns))
            if self.count > len(shown):
                parts[-1] += f"\n... and {self.count - len(shown):,} fainter"
        if self.ladder is not None:
            radii = self.ladder.iterrows("count", "consistency_radius")
            parts.append("Consistency radius: " + ", ".join(f"{n}: {r:.4g}" for n, r in radii))
        if self.warnings:
            parts.append("\n".join(f"Warning: {printable(w)}" for w in self.warnings))
        return "\n\n".join(parts)
