"""Opens the plants and runs that release 668a2cc pickled."""

from typing import Any

import numpy as np

from .. import pickling
from .events import Event
from .modes import Mode, Transition
from .track import Motion, Track, restored_track


class ReleasedTrack(Track):
    """A track whose rows were (x - origin, 1), and which held no causes."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        kinds = np.asarray(state["kinds"])
        motions = [(motion.name, motion.flow, motion.origin) for motion in state["motions"]]
        origins = np.array([origin for *_, origin in motions])[kinds]
        starts, ends = (
            np.frombuffer(state[rows]).reshape(len(kinds), -1)[:, :-1]
            for rows in ("starts", "ends")
        )
        stays = np.asarray(state["times"]), np.zeros_like(kinds), kinds, starts, ends + origins
        x0 = starts[0] + origins[0]
        vars(self).update(vars(restored_track(x0, motions, [(None, None)], *stays, state["end"])))


pickling.keep_path("switching.plant", Mode=Mode, Transition=Transition)
pickling.keep_path("switching.run", Event=Event, Motion=Motion, Track=ReleasedTrack)
