"""Small plants that several test modules share."""

import numpy as np

import picos_exit as px
from picos_exit.switching import Mode, SwitchedSystem, Transition

System, half, box = px.AffineSystem, px.Region.polytope, px.Region.box


def times(run):
    return np.array([event.time for event in run.events])


def targets(run):
    return [event.target for event in run.events]


def split(row, limit, below, above, explicit=False):
    """The system `below` where row'x <= limit, and the system `above` beyond."""
    row = np.asarray(row, dtype=float)
    return SwitchedSystem(
        {
            "below": Mode(below, half([row], [limit]), [Transition(0, "above")][:explicit]),
            "above": Mode(above, half([-row], [-limit]), [Transition(0, "below")][:explicit]),
        }
    )


def trap(system, region):
    """A plant that comes to rest on leaving the region. Each face has a mode of its own."""
    faces = range(len(region.faces))
    rest = Mode(System(np.zeros((system.dim, system.dim))))
    inside = Mode(system, region, [Transition(face, face) for face in faces])
    return SwitchedSystem({"inside": inside} | dict.fromkeys(faces, rest))


def ball(restitution=0.5, floor=0.0):
    bounce = Transition(0, "fly", reset=(np.diag([1, -restitution]), [0, 0]))
    falling = System([[0, 1], [0, 0]], [0, -2])
    return SwitchedSystem({"fly": Mode(falling, half([[-1, 0]], [-floor]), [bounce])})


def quadrants(velocities, explicit=False):
    """Constant velocities in the quadrants "++", "-+", "--" and "+-", as many as are given."""
    modes, flip = {}, {"+": "-", "-": "+"}
    for name, velocity in velocities.items():
        region = half(np.diag([-1 if sign == "+" else 1 for sign in name]), [0, 0])
        neighbours = [flip[name[0]] + name[1], name[0] + flip[name[1]]]
        transitions = [Transition(*pair) for pair in enumerate(neighbours)] if explicit else []
        modes[name] = Mode(System(np.zeros((2, 2)), velocity), region, transitions)
    return SwitchedSystem(modes)
