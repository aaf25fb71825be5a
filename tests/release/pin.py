"""Writes what a release stores and offers, as fixtures: `python -m tests.release.pin FOLDER`.

Run it with the released code. test_release.py then holds every later release to the result.
"""

import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np

import picos_exit as px


def objects():
    """One of each thing that a user may have pickled."""
    x, y = px.QuadFn.coordinates(2)
    system = px.AffineSystem([[0, 1], [-3, -1]], [0, 1])
    region = px.Region.box([-1, -2], [2, 2]) & px.Region([x * x + y * y / 3 <= 4])
    hull = px.Hull([[1, 1], px.Region.ellipsoid([1.5, 0], 25 * np.eye(2))])
    aside = px.Region.polytope([[-1, 0], [1, 1], [1, -3]], [-1, 4, 5])
    relay = px.SwitchedSystem.relay([[-3, 1, 0], [-3, 0, 1], [-1, 0, 0]], [1, -2, 1], [1, 0, 0])
    bounce = px.Transition(0, "fly", px.Region([y <= 0]), ([[1, 0], [0, -0.5]], [0, 0]))
    falling = px.AffineSystem([[0, 1], [0, 0]], [0, -2])
    ball = px.SwitchedSystem({"fly": px.Mode(falling, px.Region([x >= 0]), [bounce])})
    run, looked_at = px.simulate(relay, [0, 0.5, 0], 30), px.simulate(ball, [1, 0], 2.6)
    program, about_rest = px.Program(2), px.QuadFn.coordinates(2, center=system.equilibrium)
    V, r = program.quadratic("V", center=system.equilibrium), program.scalar("r")
    program.require(V.lie(system) <= 0, "falls")
    program.require((V >= 1).outside(region, strengthen=False), "walls")
    program.require((V <= r).on(hull), "starts")
    program.require(V >= sum(z * z for z in about_rest) + 1, "sized")
    program.minimize(r)
    solution = program.solve()
    return {
        "system": system,
        "equilibrium": system.equilibrium,
        "region": region,
        "hull": hull,
        "function": (x * x / 3 + 2 * x * y - 1).lie(system),
        "inequality": (x * y <= 9).on(region),
        "program": (program, V, r, solution),
        "unproved": program.assign({"r": 1}),
        "report": solution.verify(),
        "plant": ball,
        "run": run,
        "run_with_events": (looked_at, looked_at.events),
        "exit": px.exit_time(system, aside, [2, 1]),
        "bound": px.exit_bound(system, region),
        "bound_of_hull": px.exit_bound(system, aside, hull),
        "bracket": px.worst_exit_time(system, aside),
        "bracket_of_hull": px.worst_exit_time(system, aside, hull),
        "error": px.errors.InfeasibleError("The program is infeasible."),
    }


def parameters(function):
    """The name, kind and default of each parameter."""
    listed = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else _shown(p.default)] for p in listed
    ]


def _shown(default):
    return default.__name__ if inspect.isfunction(default) else repr(default)


def interface():
    """Each public name, with its parameters if it is called and its bases if it is an error."""
    made_by_users = {"AffineSystem", "Hull", "Mode", "Program", "QuadFn", "Region"}
    made_by_users |= {"SwitchedSystem", "Transition"}
    record = {f"plot.{name}": parameters(getattr(px.plot, name)) for name in px.plot.__all__}
    for name, error in inspect.getmembers(px.errors, inspect.isclass):
        record[f"errors.{name}"] = {"bases": [base.__name__ for base in error.__mro__]}
    for name in px.__all__:
        thing = getattr(px, name)
        called = inspect.isfunction(thing) or name in made_by_users
        record[name] = parameters(thing) if called else None
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            for member in {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}:
                value = getattr(thing, member, None)
                if not member.startswith("_"):
                    routine = inspect.isfunction(value) or inspect.ismethod(value)
                    record[f"{name}.{member}"] = parameters(value) if routine else None
    return dict(sorted(record.items()))


def main(folder):
    for name, thing in objects().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing, protocol=4))
    rows = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in interface().items())
    (folder / "interface.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
