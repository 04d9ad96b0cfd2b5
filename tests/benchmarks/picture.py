"""Draw a hard field beside its answer, for the manual: ``python picture.py FILE``."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import skies
from astropy.visualization import simple_norm

import bayestars

image = skies.field(np.random.default_rng(1), troubles=skies.TROUBLES)[0]
result = bayestars.fit(image, seed=1, progress=False)
(frame,), stars, galaxies = result.frames.values(), result.catalog, result.extended

figure, (seen, found, sky) = plt.subplots(1, 3, figsize=(12, 4.3), layout="constrained")
norm = simple_norm(image, "asinh", vmin=160, vmax=4000, asinh_a=0.03)
for axes, values, title in (
    (seen, image, "The image, with no PSF or options given"),
    (found, frame.expected, f"{len(stars)} stars and {len(galaxies)} galaxies"),
    (sky, frame.background, "The sky, and pixels left out"),
):
    axes.imshow(values, origin="lower", cmap="gray", norm=norm)
    axes.set(title=title, xticks=[], yticks=[], xlim=(-0.5, 127.5), ylim=(-0.5, 127.5))
found.scatter(stars["x"], stars["y"], 70, "none", edgecolors="#56B4E9", linewidths=1)
found.scatter(galaxies["x"], galaxies["y"], 300, "none", marker="s", edgecolors="#E69F00")
sky.plot(*np.nonzero(frame.outliers)[::-1], "s", color="#D55E00", markersize=1.6)
figure.savefig(sys.argv[1], dpi=85)
