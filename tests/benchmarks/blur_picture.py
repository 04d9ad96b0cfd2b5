"""Draw the README's picture, a blur beside its answers: ``python blur_picture.py FILE``."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import bayestars

truth = np.array([[14.6, 15.0, 9000], [16.5, 15.6, 6000], [15.2, 17.3, 4000]])
counts = bayestars.simulate(truth, "airy:4", seed=1)
result = bayestars.fit(counts, "airy:4", seed=1, progress=False)
sheaf = bayestars.solve(counts, "airy:4", seed=1).catalog

figure, (seen, solved, drawn) = plt.subplots(1, 3, figsize=(10.5, 3.9), layout="constrained")
seen.imshow(counts, origin="lower", cmap="gray")
seen.set(title="The photons", xlim=(8.5, 22.5), ylim=(8.5, 22.5))
seen.add_patch(plt.Rectangle((13.5, 14), 4, 4, fill=False, color="#E69F00"))
solved.plot(sheaf["x"], sheaf["y"], "o", color="#0072B2", label="best fit")
drawn.plot(result.draws["x"], result.draws["y"], ".", color="#0072B2", ms=2, label="posterior")
titles = f"The sheaf solver: {len(sheaf)} stars", f"bayestars: {result.count} stars, with errors"
for axes, title in zip((solved, drawn), titles, strict=True):
    axes.plot(*truth[:, :2].T, "+", color="#D55E00", ms=14, label="truth")
    axes.set(title=title, xlim=(13.5, 17.5), ylim=(14, 18), aspect=1)
    axes.legend(loc="lower right")
for axes in (seen, solved, drawn):
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)")
figure.savefig(sys.argv[1], dpi=90)
print(result)
