"""Seeded frames in which clusters, pairs and rows of stars share the sky with other light."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

import bayestars
from bayestars.model.simulate import extended_light, starlight
from bayestars.observations.layouts import Grid

FAINTEST = 10.0  # sigmas, of a lone star


@dataclass
class Frame:
    """Positions are complex, and lengths that are passed to its methods are in FWHM."""

    rng: np.random.Generator
    side: int
    psf: bayestars.Moffat
    sky: float
    stars: list = field(default_factory=list)  # (position, flux)
    galaxies: list = field(default_factory=list)  # positions
    kinds: list = field(default_factory=list)
    lumps: list = field(default_factory=list)  # of the PSF: (offset, share of the light)
    diffuse: np.ndarray | float = 0.0
    image: np.ndarray | None = None

    def spread(self, low, high, size=None):
        return np.exp(self.rng.uniform(np.log(low), np.log(high), size))

    def turn(self, size=None):
        return np.exp(2j * np.pi * self.rng.random(size))

    def flux(self, sigmas):
        sky = 3 * self.psf.fwhm**2 * self.sky
        return sigmas * (sigmas + np.sqrt(sigmas**2 + 4 * sky)) / 2

    def anywhere(self):
        return complex(*self.rng.uniform(0.25, 0.75, 2)) * self.side

    def add(self, centre, offsets, sigmas):
        for place, own in np.broadcast(centre + self.psf.fwhm * np.asarray(offsets), sigmas):
            if 1 < place.real < self.side - 2 and 1 < place.imag < self.side - 2:
                self.stars.append((place, self.flux(own)))

    def light(self, places, fluxes):
        places, fluxes = np.broadcast_arrays(places, fluxes)
        rows = np.column_stack([places.real, places.imag, fluxes])
        return starlight(rows, self.psf, Grid((self.side, self.side)))

    def line(self, places, sigmas):
        """Light along places a third of a FWHM apart, of so many sigmas in each FWHM."""
        self.diffuse = self.diffuse + self.light(places, self.flux(sigmas) / 3)


# ---- Stars


def cluster(frame):
    count = round(frame.spread(6, 70))
    width, ratio = max(np.sqrt(count / 20), 0.6) * frame.spread(1, 2), frame.spread(1, 2.2)
    offsets = frame.rng.standard_t(5, (count, 2)) @ [width * ratio, 1j * width / ratio]
    sigmas = frame.spread(FAINTEST, FAINTEST * frame.spread(2, 10), count)
    frame.add(frame.anywhere(), offsets * frame.turn(), sigmas)


def pair(frame):
    sigmas = frame.spread(25, 300) * np.array([1, frame.spread(0.5, 1)])
    frame.add(frame.anywhere(), [0, frame.spread(0.5, 1.3) * frame.turn()], sigmas)


def row(frame):
    offsets = np.arange(-2, frame.rng.integers(1, 4)) * frame.spread(0.9, 2) * frame.turn()
    sigmas = frame.spread(12, 60) * frame.spread(0.85, 1.15, len(offsets))
    frame.add(frame.anywhere(), offsets, sigmas)


def opposite(frame):
    offsets = np.array([0, 1, -1]) * frame.spread(2.5, 4) * frame.turn()
    frame.add(frame.anywhere(), offsets, [500, *frame.spread(18, 30, 2)])


# ---- Other light


def glow(frame):
    white = frame.rng.normal(size=(frame.side, frame.side))
    clouds = ndimage.gaussian_filter(white, frame.spread(2.5, 6) * frame.psf.fwhm)
    clouds = (clouds - clouds.mean()) / clouds.std()
    frame.diffuse = frame.diffuse + frame.sky * frame.spread(0.2, 2) * np.exp(0.7 * clouds)


def galaxy(frame):
    frame.galaxies.append(place := frame.anywhere())
    shape = frame.rng.uniform((0.4, 0, -0.5), (1, 180, 0.8))
    size, flux = frame.spread(0.8, 2.5) * frame.psf.fwhm, frame.flux(frame.spread(40, 700))
    rows = np.array([[place.real, place.imag, flux, size, *shape]])
    frame.diffuse = frame.diffuse + extended_light(rows, frame.psf, Grid((frame.side,) * 2))


def streak(frame):
    half = frame.rng.choice([frame.spread(4, 8), 25])
    offsets = np.arange(-half, half, 1 / 3) * frame.turn() * frame.psf.fwhm
    frame.line(frame.anywhere() + offsets, frame.spread(5, 50))


def arc(frame):
    radius, length = frame.spread(3, 7), frame.spread(7, 16)
    offsets = radius * np.expm1(1j * np.arange(-length / 2, length / 2, 1 / 3) / radius)
    frame.line(frame.anywhere() + offsets * frame.turn() * frame.psf.fwhm, frame.spread(8, 50))


def spikes(frame):
    frame.add(centre := frame.anywhere(), [0], 1500)
    radii, ways = np.arange(1.5, 9, 1 / 3), frame.turn() * 1j ** np.arange(4)[:, None]
    places, flux = centre + frame.psf.fwhm * radii * ways, 2e-3 * frame.flux(1500) / radii**2
    frame.diffuse = frame.diffuse + frame.light(places.ravel(), np.tile(flux, 4))


def lumpy_psf(frame):
    offsets = frame.spread(0.7, 1.8) * frame.psf.fwhm * frame.turn(frame.rng.integers(1, 4))
    frame.lumps = [(offset, frame.spread(0.02, 0.06)) for offset in offsets]


# ---- The detector


def stripes(frame):
    offsets = frame.rng.normal(0, frame.spread(0.4, 1.5) * np.sqrt(frame.sky), frame.side)
    frame.image = frame.image + offsets[:, None]


def bad_column(frame):
    column = frame.rng.integers(frame.side)
    frame.image[:, column] += round(frame.spread(3, 20) * np.sqrt(frame.sky + 1))


def hits(frame):
    rows, columns = frame.rng.integers(frame.side, size=(2, frame.rng.integers(2, 12)))
    frame.image[rows, columns] += (frame.spread(10, 90, len(rows)) * (frame.sky + 4) ** 0.5).astype(
        int
    )


def unknown_gain(frame):
    frame.image = frame.image + frame.rng.normal(500, np.sqrt(frame.sky) / 2, frame.image.shape)


def smoothed(frame):
    widths = frame.rng.uniform(0.1, 0.35, 2) * frame.psf.fwhm
    frame.image = ndimage.gaussian_filter(frame.image - frame.sky, widths)


GROUPS = {cluster: 0.4, pair: 0.25, row: 0.15, opposite: 0.08}
LIGHT = {glow: 0.2, galaxy: 0.22, streak: 0.15, arc: 0.07, spikes: 0.06, lumpy_psf: 0.1}
DETECTOR = {smoothed: 0.12, stripes: 0.06, bad_column: 0.06, hits: 0.12, unknown_gain: 0.25}


def draw(seed, number):
    rng = np.random.default_rng([seed, number])
    fwhm, beta, sky = np.exp(rng.uniform(np.log([1.5, 2.5, 1]), np.log([4.5, 9, 2000])))
    frame = Frame(rng, round(max(20 * fwhm, 44)), bayestars.Moffat(fwhm, beta), sky)
    corners = (np.array([0, 1, 1j, 1 + 1j]) * 0.76 + 0.1 + 0.1j) * frame.side
    frame.add(corners + rng.random(4), frame.turn(4) / 2, frame.spread(25, 200, 4))
    for _ in range(rng.integers(5)):
        frame.add(complex(*rng.random(2)) * frame.side, [0], frame.spread(FAINTEST, 100))

    def apply(chances):
        for step, chance in chances.items():
            if rng.random() < chance:
                step(frame)
                frame.kinds.append(step.__name__)

    apply(GROUPS | LIGHT)
    places, fluxes = map(np.array, zip(*frame.stars, strict=True))
    shares = [(0, 1 - sum(share for _, share in frame.lumps)), *frame.lumps]
    light = sum(frame.light(places + offset, share * fluxes) for offset, share in shares)
    frame.image = rng.poisson(light + frame.diffuse + sky)
    apply(DETECTOR)
    return frame
