"""The movers that a scene needs."""

from __future__ import annotations

from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.parts.extended import ExtendedMover
from bayestars.inference.parts.langevin import Mover
from bayestars.inference.parts.psf import PsfMover
from bayestars.inference.parts.sky import SkyMover


def movers_for(work: Workspace, psfs: bool = True) -> list[Mover]:
    """Each is shaped by the posterior near where `work` stands."""
    movers: list[Mover] = []
    for index, frame in enumerate(work.scene.frames):
        sky = SkyMover(work, index) if frame.background.knots > 0 else None
        movers += [sky] if sky else []
        if psfs and frame.corrections is not None and work.state.filled[0]:
            movers.append(PsfMover(work, index, sky))
        movers += [ExtendedMover(work, index, source) for source in frame.extended]
    return movers
