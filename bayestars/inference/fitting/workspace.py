"""A scene and a state that follow each other as a frame's parts are changed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from bayestars.kernels.likelihood import load, redraw
from bayestars.kernels.packed import Readout
from bayestars.kernels.pointwise import part_of, precision
from bayestars.kernels.state import Config, new_state, snapshot
from bayestars.model.extended import surface_brightness
from bayestars.model.frame import Frame
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array


class Trial(NamedTuple):
    log_likelihood: float
    undo: Callable[[], None]


class Workspace:
    """It has its own copy of whatever a part can change, so several can share one scene."""

    def __init__(self, scene: Scene, config: Config) -> None:
        self.enter(scene, config)

    def enter(self, scene: Scene, config: Config) -> None:
        pixels = scene.packed.pixels
        own = {name: getattr(pixels, name).copy() for name in ("weight", "sky_maps", "diffuse")}
        packed = scene.packed._replace(
            pixels=pixels._replace(**own), tables=scene.packed.tables.copy()
        )
        self.scene, self.state = replace(scene, packed=packed), new_state(packed)
        self._glows = [frame.laid_sky()[1] for frame in scene.frames]
        self.restart(config)

    def restart(self, config: Config) -> float:
        return load(self.scene.packed, self.state, config)

    @property
    def config(self) -> Config:
        return snapshot(self.state)

    def pixels(self, index: int = 0) -> Readout:
        return part_of(self.scene.packed.pixels, self.scene.span(index))

    def expected(self, index: int = 0) -> Array:
        return self.state.expected[self.scene.span(index)]

    def residual(self, index: int = 0) -> Array:
        span = self.scene.span(index)
        return self.scene.packed.pixels.counts[span] - self.state.expected[span]

    def precision(self, index: int = 0) -> Array:
        return precision(self.pixels(index), self.expected(index))

    def levels(self, index: int = 0) -> Array:
        """A view of one frame's sky levels."""
        frame = self.scene.packed.geometry[index]
        return self.state.shared[frame["first_level"] : frame["first_level"] + frame["levels"]]

    def sky(self, index: int = 0) -> Array:
        levels = self.levels(index)
        return levels.dot(self.pixels(index).sky_maps[: len(levels)]) + self._glows[index]

    def light(self, index: int = 0) -> Array:
        """Of the sources."""
        return self.expected(index) - self.sky(index)

    def log_likelihood(self) -> float:
        return redraw(self.scene.packed, self.state, False)

    def put(
        self, index: int, frame: Frame, config: Config | None = None, level: float | None = None
    ) -> None:
        """Take other values of a frame's background, extended sources or PSF, and other stars."""
        frames = self.scene.frames
        if frame.optics is not frames[index].optics:  # a rival's, tabulated at other terms
            scene = self.scene.with_frames([*frames[:index], frame, *frames[index + 1 :]])
            self.enter(scene, config or self.config)
        elif self._put_parts(index, frame, level) or config:
            self.restart(config or self.config)

    def tried(self, index: int, frame: Frame, config: Config | None) -> Trial:
        """`put`, for a move that may be refused."""
        old, (stars, shared) = self.scene.frames[index], self.config
        expected = self.state.expected.copy()

        def undo() -> None:
            self._put_parts(index, old)
            state = self.state
            state.filled[0], state.stars[: len(stars)] = len(stars), stars
            state.shared[:], state.expected[:] = shared, expected

        if self._put_parts(index, frame) or config:
            return Trial(self.restart(config or self.config), undo)
        return Trial(self.log_likelihood(), undo)

    def _put_parts(self, index: int, frame: Frame, level: float | None = None) -> bool:
        """Whether the stars must be painted again."""
        frames = self.scene.frames
        old, pixels, expected = frames[index], self.pixels(index), self.expected(index)
        if frame.background is not old.background or frame.artefacts is not old.artefacts:
            expected -= self.sky(index)
            maps, glow = frame.laid_sky()
            pixels.sky_maps[: len(maps)] = maps
            pixels.diffuse[:] += glow - self._glows[index]
            self._glows[index] = glow
            if level is not None:
                self.levels(index)[0] = level
            expected += self.sky(index)
        if frame.extended is not old.extended:
            shape = frame.observation.counts.shape
            for sign, these, others in ((-1, old, frame), (1, frame, old)):
                for source in (one for one in these.extended if one not in others.extended):
                    window, collecting = source.stamp.window, frame.plain.collecting.reshape(shape)
                    light = sign * surface_brightness(source) * collecting[window]
                    pixels.diffuse.reshape(shape)[window] += light
                    expected.reshape(shape)[window] += light
        self.scene = replace(self.scene, frames=(*frames[:index], frame, *frames[index + 1 :]))
        if frame.corrections is not old.corrections:
            self._retable(index, old, frame)
        return frame.corrections is not old.corrections

    def _retable(self, index: int, old: Frame, frame: Frame) -> None:
        packed = self.scene.packed
        start, layers, size = packed.geometry[index][["table_start", "layers", "table_size"]]
        span = slice(start, start + layers * size)
        if (
            frame.corrections
            and old.corrections
            and frame.corrections.basis is old.corrections.basis
        ):
            frame.corrections.write(packed.tables[span].reshape(layers, size))
        else:
            packed.tables[span] = frame.tables().ravel()
        if self.state.tables is not packed.tables:
            self.state.tables[span] = packed.tables[span]
