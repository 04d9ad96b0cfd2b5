"""The first fit of a response's frame. It has no image in which to look for blobs or parts."""

from __future__ import annotations

import numpy as np

from bayestars.inference.fitting.scan import scan
from bayestars.inference.fitting.stars import DETECTION_GAIN, polish
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.ladder.rungs import MOST_IN_GROUP
from bayestars.inference.options.request import Request
from bayestars.inference.search.first_fit import FirstFit
from bayestars.kernels.source import no_stars
from bayestars.kernels.state import Config, first_shared
from bayestars.model.frame import Frame
from bayestars.model.psf.response.base import Response
from bayestars.model.scene import Scene
from bayestars.observations.observation import Observation
from bayestars.support.errors import InputError

_PARAMETERS = 3  # of a star; the channels cannot fix more than they are many


def first_fit_of_channels(
    observation: Observation, response: Response, request: Request, alone: bool
) -> FirstFit:
    """It lists stars only for a field. A ladder, or the other frames, find them better."""
    frame = Frame.of(observation, response)
    scene = Scene.of([frame])
    empty = Config(no_stars(), first_shared(scene.packed))
    if not alone:
        return FirstFit(frame, empty)
    asked = [name for name, on in vars(request.switches).items() if on]
    for name in asked + ["psf_error"] * bool(request.psf_error):
        raise InputError(f"{name} is for an image, and a response has none; omit it.")
    work, most = Workspace(scene, empty), min(response.channels // _PARAMETERS, scene.most_stars)
    # One at a time, since a star's sidelobes may lie anywhere and be almost as high as its peak.
    for _ in range(most if most > MOST_IN_GROUP else 0):
        if len(peaks := scan(scene, work.state).peaks(DETECTION_GAIN)[0]) == 0:
            break
        work.restart(Config(np.vstack([work.config.stars, peaks[0]]), work.config.shared))
        polish(work)
    return FirstFit(frame, work.config if len(work.config.stars) > MOST_IN_GROUP else empty)
