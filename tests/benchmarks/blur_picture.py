"""Draw the README's picture, a star cluster beside its count: ``python blur_picture.py FILE``."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import bayestars

rng = np.random.default_rng(1)
truth = np.c_[rng.normal(19.5, 6, (40, 2)), 500 * 10 ** rng.random(40)]
counts = bayestars.simulate(truth, "moffat:3,3", shape=40, background=20, seed=1)
result = bayestars.fit(counts, "moffat:3,3", seed=1, progress=False)
sheaf = bayestars.solve(counts, "moffat:3,3", seed=1)

figure, (seen, found, counted) = plt.subplots(1, 3, figsize=(10.5, 3.6), layout="constrained")
seen.imshow(np.sqrt(counts), origin="lower", cmap="gray")
found.plot(
    result.draws["x"], result.draws["y"], ".", color="#0072B2", ms=0.5, alpha=0.4, label="posterior"
)
found.plot(*truth[:, :2].T, "+", color="#D55E00", ms=8, label="truth")
found.legend(loc="lower right", markerscale=1.2)
for axes, title in ((seen, "The photons"), (found, "Where the stars may be")):
    axes.set(title=title, xlim=(0, 39), ylim=(0, 39), xlabel="x (pixels)", ylabel="y (pixels)")
    axes.set_aspect(1)
counted.bar(*zip(*result.count_probabilities.items(), strict=True), color="#0072B2")
counted.axvline(len(truth), color="#D55E00", label="truth")
counted.axvline(sheaf.count, color="k", ls=":", label="best fit", zorder=3)
counted.set(title="How many there are", xlabel="number of stars", ylabel="probability")
counted.legend(loc="upper right")
figure.savefig(sys.argv[1], dpi=90)
print(result)
