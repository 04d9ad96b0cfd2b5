"""Scenes worked out from the error function, which share no code with the package."""

import numpy as np
from scipy.special import ndtr


class Camera:
    psf = "gaussian:4"
    sigma = 4 / np.sqrt(8 * np.log(2))
    shape = (22, 26)  # not square, so that swapped axes show
    trio = np.array([[8.3, 9.6, 5000.0], [16.2, 13.1, 3000.0], [11.4, 11.0, 2000.0]])
    apart = np.array([[6.4, 7.7, 6000.0], [18.7, 14.2, 3000.0]])

    def expected(self, stars, background=0.5):
        image = np.full(self.shape, float(background))
        for x, y, flux in stars:
            up, across = (
                np.diff(ndtr((np.arange(size + 1) - 0.5 - centre) / self.sigma))
                for size, centre in zip(self.shape, (y, x), strict=True)
            )
            image += flux * np.outer(up, across)
        return image

    def counts(self, stars, seed=0, background=0.5):
        return np.random.default_rng(seed).poisson(self.expected(stars, background))

    @staticmethod
    def rows(table, suffix=""):
        return np.column_stack([table[name + suffix] for name in ("x", "y", "flux")])
