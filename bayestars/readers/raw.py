"""What a file or object holds before it is interpreted: an image or a table."""

from __future__ import annotations

import errno
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

if TYPE_CHECKING:
    from astropy.wcs import WCS

Window = tuple[slice, ...]

Columns = tuple[str, ...]
"""The labels of the two position columns, if the user names them."""

GLIMPSE = 128  # pixels a side: enough to tell what kind of values an image holds
WIDEST_LIST = 4  # unlabelled columns; more make an image

COLUMN_NAMES = {
    "x": ("x", "xpix", "xpixel", "xpos", "xposition", "xcoord", "xcentre", "xcenter", "skyx",
          "posx", "col", "column", "fx", "detx", "rawx"),
    "y": ("y", "ypix", "ypixel", "ypos", "yposition", "ycoord", "ycentre", "ycenter", "skyy",
          "posy", "row", "fy", "dety", "rawy"),
    "counts": ("counts", "count", "cts", "photons", "nphotons", "photoncount", "photoncounts",
               "n", "electrons", "adu", "dn", "value", "intensity", "signal"),
    "area": ("area", "areas", "pixelarea"),
    "ra": ("ra", "radeg", "raicrs", "raj2000"),
    "dec": ("dec", "decdeg", "deicrs", "dej2000", "decj2000"),
    "l": ("l", "glon"),
    "b": ("b", "glat"),
    "energy": ("energy", "pi", "pha"),
    "time": ("time", "t", "mjdl2"),
    "mask": ("mask", "bad"),
    "exposure": ("exposure",),
    "flat": ("flat",),
    "background": ("background", "bkg"),
    "error": ("error", "err", "sigma", "uncertainty"),
    "flag": ("flag", "flags", "status", "quality", "badflag"),
    "grade": ("grade", "pattern"),
    "photon_weight": ("effectivenumphotons",),
}  # fmt: skip
DETECTOR_X = ("detx", "rawx")
PLACE_ROLES = (("x", "y"), ("ra", "dec"), ("l", "b"))


def plain_name(label: str) -> str:
    """A column label without case, punctuation or unit: ``X [pix]`` becomes ``x``."""
    return re.sub(r"[\W_]", "", re.split(r"[(\[/]", label)[0]).lower()


def unit_in_label(label: str) -> str:
    written = re.search(r"[(\[/]\s*([^)\]]+)", label)
    return written[1].strip() if written else ""


def find_label(labels: list[str], role: str) -> str | None:
    """The label of the column that plays `role`, trying the most usual name first."""
    matches = (
        label for name in COLUMN_NAMES[role] for label in labels if plain_name(label) == name
    )
    return next(matches, None)


def named_label(labels: list[str], wanted: str) -> str | None:
    """The label that the user means, though the case or a unit may differ."""
    alike = (label for label in labels if plain_name(label) == plain_name(wanted))
    return wanted if wanted in labels else next(alike, None)


def has_positions(labels: list[str], columns: Columns = ()) -> bool:
    """Whether columns hold positions, in pixels or on the sky."""
    if columns:
        return all(named_label(labels, wanted) for wanted in columns)
    return any(all(find_label(labels, role) for role in pair) for pair in PLACE_ROLES)


def as_floats(values: Any, name: str) -> Array:
    """A copy in double precision, with NaN for masked entries."""
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {values.dtype.name} values; give real numbers")
    floats = np.array(np.ma.getdata(values), dtype=float, subok=False)
    if np.ma.is_masked(values):
        floats[np.ma.getmaskarray(values)] = np.nan
    return floats


@dataclass(frozen=True)
class LazyArray:
    """Numbers that are fetched only when asked for, so that a cutout of a huge file is cheap."""

    shape: tuple[int, ...]
    fetch: Callable[[Window], Array]

    @classmethod
    def of(cls, values: Any, name: str) -> LazyArray:
        return cls(values.shape, lambda window: as_floats(values[(*window, ...)], name))

    def whole(self) -> Array:
        return self.fetch(tuple(slice(0, length) for length in self.shape))

    def middle(self) -> Array:
        """A small part from the middle."""
        starts = ((max(length - GLIMPSE, 0) // 2, length) for length in self.shape)
        return self.fetch(tuple(slice(start, min(start + GLIMPSE, end)) for start, end in starts))

    def then(self, convert: Callable[[Array], Array]) -> LazyArray:
        return LazyArray(self.shape, lambda window: convert(self.fetch(window)))

    def at(self, axis: int, index: int) -> LazyArray:
        """The array without `axis`, taken at `index` along it."""

        def fetch(window: Window) -> Array:
            return self.fetch((*window[:axis], slice(index, index + 1), *window[axis:])).squeeze(
                axis
            )

        return LazyArray(self.shape[:axis] + self.shape[axis + 1 :], fetch)

    def squeezed(self) -> LazyArray:
        """The array without the axes of length 1 that make it more than an image."""
        if len(self.shape) > 2 and 1 in self.shape:
            return self.at(self.shape.index(1), 0).squeezed()
        return self


class Energies(NamedTuple):
    """The lowest and highest energy of each plane of a cube."""

    low: Array
    high: Array
    unit: str


@dataclass(frozen=True)
class RawImage:
    """An array in its own units, with NaN for undefined values.

    `maps` holds the maps stored beside it, by role. `ceiling` is the largest value that its
    integer type can store. `bare` says that nothing marks it as an image rather than a list, and
    `labels` are column names that make it look like a list, though none is x or y. `comments` are
    those of the header's cards, and `part` names the HDU. A cube may have the `energies` of its
    planes; a `series` is one field again and again, with each frame's `quality` and `times`.
    In a file with an image for each chip, `chips` are the values of `hdu` that pick them, and
    `chip` is this one's index there. `pixel_size` is in nanometres.
    """

    values: LazyArray
    name: str
    header: Mapping[str, Any] = field(default_factory=dict)
    wcs: WCS | None = None
    maps: Mapping[str, LazyArray] = field(default_factory=dict)
    ceiling: float | None = None
    bare: bool = False
    labels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    comments: Mapping[str, str] = field(default_factory=dict)
    part: str = ""
    energies: Energies | None = None
    series: bool = False
    quality: Array | None = None
    times: Array | None = None
    chips: tuple[str, ...] = ()
    chip: int = 0
    pixel_size: tuple[float, float] | None = None

    def squeezed(self) -> RawImage:
        maps = {role: values.squeezed() for role, values in self.maps.items()}
        return replace(self, values=self.values.squeezed(), maps=maps)

    def frame(self, index: int, frames: int) -> RawImage:
        """One image of a stack of `frames`. Anything that is no such stack is shared by all."""

        def pick(values: LazyArray) -> LazyArray:
            stacked = len(values.shape) == 3 and values.shape[0] == frames
            return values.at(0, index) if stacked else values

        maps = {role: pick(values) for role, values in self.maps.items()}
        name = f"{self.name}[{index}]" if len(self.values.shape) == 3 else self.name
        one = replace(self, values=pick(self.values), maps=maps, name=name)
        return replace(one, bare=False, energies=None, series=False, quality=None, times=None)


@dataclass(frozen=True)
class RawTable:
    """Numeric columns by label. `faults` says why each of the other columns is unreadable.

    `ranges` holds the legal values of columns, and `good_times` rows of start and stop.
    """

    columns: Mapping[str, Array]
    name: str
    header: Mapping[str, Any] = field(default_factory=dict)
    wcs: WCS | None = None
    faults: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    good_times: Array | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def labels(self) -> list[str]:
        return [*self.columns, *self.faults]

    def column(self, role: str) -> Array | None:
        label = find_label(self.labels, role)
        if label is not None and label in self.faults:
            raise InputError(self.faults[label])
        return None if label is None else self.columns[label]

    def unit(self, role: str) -> str:
        """A column's unit, which text has in its label: ``energy [keV]``."""
        label = find_label(self.labels, role) or ""
        return (self.units.get(label) or unit_in_label(label)).strip()

    def positions(self) -> tuple[Array, Array]:
        x, y = self.column("x"), self.column("y")
        if x is None or y is None:
            found = ", ".join(self.labels[:8]) or "none"
            raise InputError(
                f"{self.name} has no x and y columns (it has {found}); "
                "name the pixel coordinates x and y, or a photon's position ra and dec, "
                "or say which they are with columns"
            )
        return x, y


Raw = RawImage | RawTable


def type_ceiling(dtype: np.dtype[Any]) -> float | None:
    """The value at which a detector that writes 8- or 16-bit integers must clip."""
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" and dtype.itemsize <= 2 else None


def damaged(name: str, failure: Exception) -> InputError | MemoryError:
    """The error for a file on which a format's own library gave up."""
    if isinstance(failure, MemoryError) or getattr(failure, "errno", None) == errno.ENOMEM:
        return MemoryError(f"there is too little memory to read {name}")
    reason = " ".join(str(failure).split())[:120] or type(failure).__name__
    return InputError(f"{name} is truncated or damaged ({reason}); copy or export it again")
