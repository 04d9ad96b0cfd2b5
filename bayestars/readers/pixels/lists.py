"""Lists of pixels: a grid in disguise, or scattered pixels whose areas may have to be inferred."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayestars.observations import limits
from bayestars.observations.lattices import lattice_step
from bayestars.observations.layouts import Grid, Scattered
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

LEAST_FILL = 0.05  # of a grid's cells, below which a short list is cheaper to fit


def as_grid(x: Array, y: Array, area: Array | None) -> tuple[Grid, tuple[Array, Array]] | None:
    """The grid that the pixels tile, with each one's row and column, if there is one."""
    step = lattice_step(x, y)
    if not step or (area is not None and not np.allclose(area, step**2, rtol=0.01, atol=0)):
        return None
    rows, columns = (np.round((axis - axis.min()) / step).astype(int) for axis in (y, x))
    shape = (int(rows.max()) + 1, int(columns.max()) + 1)
    size = shape[0] * shape[1]
    if size > limits.MAX_IMAGE_PIXELS or len(x) < LEAST_FILL * size:
        return None
    # Staggered rows also fit a square lattice, but one finer than their pixels.
    filled = np.zeros(shape, bool)
    filled[rows, columns] = True
    touching = (filled[1:] & filled[:-1]).any() and (filled[:, 1:] & filled[:, :-1]).any()
    if area is None and not touching:
        return None
    return Grid(shape, (float(x.min()), float(y.min())), step), (rows, columns)


def as_scattered(x: Array, y: Array, area: Array | None, name: str) -> Scattered:
    if len(x) > limits.MAX_SCATTERED_PIXELS:
        raise InputError(
            f"{name} has {len(x):,} scattered pixels, over the limit of "
            f"{limits.MAX_SCATTERED_PIXELS:,}; keep only those near the stars"
        )
    return Scattered(x, y, _infer_areas(x, y, name) if area is None else area)


def check_pixels(x: Array, y: Array, area: Array | None, name: str) -> None:
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        row = np.flatnonzero(~np.isfinite(x + y))[0] + 1
        raise InputError(f"pixel {row} of {name} has no x or y; fill it in or remove the row")
    if area is not None and not np.all(np.isfinite(area) & (area > 0)):
        raise InputError(f"{name} has missing or non-positive areas; mend them or drop the column")
    positions, repeats = np.unique(x + 1j * y, return_counts=True)
    if repeats.max() > 1:
        place = positions[repeats.argmax()]
        raise InputError(
            f"{name} lists the pixel at ({place.real:g}, {place.imag:g}) more than once; "
            "list each once, or give kind='photons' if each row is a photon"
        )


def evenly_spaced(x: Array, y: Array) -> bool:
    """Whether points keep their distance, as pixels do and photons do not."""
    from scipy.spatial import KDTree

    points = np.column_stack([x, y])
    if len(points) < 9 or not np.isfinite(points).all():
        return False
    nearest = KDTree(points).query(points[:2000], k=2)[0][:, 1]
    return bool(nearest.min() > 0.5 * np.median(nearest))


def _infer_areas(x: Array, y: Array, name: str) -> Array:
    """Each pixel's Voronoi cell; beside an edge or a gap, the typical cell of its neighbours."""
    from scipy.spatial import KDTree, QhullError, Voronoi

    points = np.column_stack([x - x.mean(), y - y.mean()])
    unknown = InputError(
        f"the pixels of {name} are too few to infer their areas; add an area column"
    )
    try:
        cells = Voronoi(points)
    except QhullError:
        raise unknown from None
    # A cell is made of triangles, each between its centre and one of its sides.
    ends = np.array(cells.ridge_vertices)
    side = np.linalg.norm(np.subtract(*cells.vertices[ends.T]), axis=1)
    apart = np.linalg.norm(np.subtract(*points[cells.ridge_points.T]), axis=1)
    triangles = np.where(ends.min(axis=1) < 0, np.inf, side * apart / 4)
    area = np.bincount(cells.ridge_points.ravel(), np.repeat(triangles, 2), len(points))
    closed = np.isfinite(area) & _inside_outline(cells, points)
    if not closed.any():
        raise unknown
    nearby = KDTree(points[closed]).query(points, k=list(range(1, min(25, closed.sum()) + 1)))[1]
    around = area[closed][nearby]
    # Gaps only enlarge cells, so where the smaller cells agree the array is regular.
    least, low, typical = np.quantile(around, [0.05, 0.25, 0.5], axis=1)
    regular = low < 1.01 * least
    return np.where(regular, low, np.where(closed & (area < 3 * typical), area, typical))


def _inside_outline(cells: Any, points: Array) -> Array:
    """True for the cells with no corner outside the convex hull of the pixels."""
    from scipy.spatial import Delaunay

    stray = np.append(Delaunay(points).find_simplex(cells.vertices, tol=1e-9) < 0, True)
    inside = np.ones(len(points), bool)
    inside[cells.ridge_points[stray[np.array(cells.ridge_vertices)].any(axis=1)]] = False
    return inside
