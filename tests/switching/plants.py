"""Small plants that several test modules share."""

import itertools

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


def drift(*velocity):
    return System(np.zeros((len(velocity),) * 2), velocity)


def relays(A, B, H, h=None, explicit=False, b=0):
    """x' = Ax + b - B sign(Hx - h), with a mode for each sign that some state has."""
    A, B, H = (np.array(matrix, dtype=float) for matrix in (A, B, H))
    h = np.zeros(len(H)) if h is None else h
    samples = np.random.default_rng(0).standard_normal((4000, len(A)))
    cells = sorted({tuple(signs) for signs in np.sign(samples @ H.T).astype(int).tolist()})
    if np.linalg.matrix_rank(H) == len(H):
        cells = list(itertools.product((-1, 1), repeat=len(H)))
    modes = {}
    for cell in cells:
        signs = np.array(cell)
        beyond = [
            tuple(flipped) for flipped in (signs * (1 - 2 * np.eye(len(H), dtype=int))).tolist()
        ]
        transitions = [Transition(k, to) for k, to in enumerate(beyond) if explicit and to in cells]
        region = half(-signs[:, None] * H, -signs * h)
        modes[cell] = Mode(System(A, b - B @ signs), region, transitions)
    return SwitchedSystem(modes)


def converter(kind, duty, R, period=1e-5, L=1e-4, C=1e-5, supply=24.0):
    """A buck or boost converter under PWM, with the states (i, v)."""
    load, coupled = [[0, 0], [0, -1 / (R * C)]], [[0, -1 / L], [1 / C, -1 / (R * C)]]
    driven = [supply / L, 0]
    on = System(coupled if kind == "buck" else load, driven)
    off = System(coupled, None if kind == "buck" else driven)
    i, _ = px.QuadFn.coordinates(2)
    tick = Transition(px.Every(period), "on")
    modes = {
        "on": Mode(on, None, [Transition(px.After(duty * period), "off")]),
        "off": Mode(off, None, [Transition(i <= 0, "idle"), tick]),
        "idle": Mode(System(load), None, [tick]),
    }
    return SwitchedSystem(modes, states=["i", "v"])


def rectifier(r, C, R, explicit=False):
    """A half-wave rectifier with the states (s, c, v). The diode passes (s - v - 0.7)/r."""
    A = np.array([[0, 100 * np.pi, 0], [-100 * np.pi, 0, 0], [0, 0, -1 / (R * C)]])
    diode = np.outer([0, 0, 1], [1, 0, -1]) / (r * C)
    return split([1, 0, -1], 0.7, System(A), System(A + diode, [0, 0, -0.7 / (r * C)]), explicit)
