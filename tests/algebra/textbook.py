"""The programs of tests/data/programs.json, as typed and in disguise."""

import json

import numpy as np
from flint import fmpq_mat

import picos_exit as px
from picos_exit.algebra.exact import ExactPoint, Matrix, affine_map, rational
from picos_exit.algebra.form import form_of
from picos_exit.algebra.quadfn import function_of
from tests.cases import DATA

ROWS = json.loads((DATA / "programs.json").read_text())


def label(row):
    return f"{row['kind']}: {row['name']}"


class Disguise:
    """Coordinates z with x = Mz + v. The program is carried over exactly, so its optimum stays."""

    def __init__(self, n, rng=None):
        self.n, self.M, self.v = n, np.eye(n), np.zeros(n)
        if rng is not None:
            turn = np.linalg.qr(rng.standard_normal((n, n)))[0]
            self.M = turn * 10 ** rng.uniform(-4, 4, n)
            self.v = rng.standard_normal(n) * 10 ** rng.uniform(-1, 2)
        self.inverse = rational(self.M).inv()

    def point(self, x):
        column = x.exact if isinstance(x, ExactPoint) else rational(np.array(x, dtype=float))
        return ExactPoint.of(self.inverse * (column - rational(self.v)))

    def coordinates(self):
        return [x.compose(self.M, self.v) for x in px.QuadFn.coordinates(self.n)]

    def region(self, region):
        return px.Region([face.compose(self.M, self.v) for face in region.faces])

    def lie(self, V, A, b=None, B=None):
        A, m = rational(np.array(A, dtype=float)), 0 if B is None else len(B[0])
        drift = A * rational(self.v) + rational(np.zeros(self.n) if b is None else np.ravel(b))
        parts = [A * rational(self.M), *([] if B is None else [rational(np.array(B))]), drift]
        rows = [
            [v for part in row for v in part]
            for row in zip(*((self.inverse * p).tolist() for p in parts), strict=True)
        ]
        field = Matrix(fmpq_mat(rows + [[0] * (self.n + m + 1)] * (m + 1)))
        return 0 * V + function_of(form_of(V).lie(field))

    def trace(self, V):
        back = affine_map(self.inverse, fmpq_mat(self.n, 1))
        return function_of(form_of(V).compose(back)).trace()


def state(row, rng=None, plants=(), centred=True):
    """The program of a row, and its objective, which is minimised, or None."""
    kind = row["kind"]
    if "plant" in row:
        row = row | {"A": next(plant["A"] for plant in plants if plant["name"] == row["plant"])}
    A = row.get("A")
    n = len(A) if A else 2
    z, p = Disguise(n, rng), px.Program(n, inputs=int(kind in ("gain", "passive")))
    x, objective = z.coordinates(), None
    square = sum(each * each for each in x)
    margin = px.AffineSystem(A).stability_margin if A else None
    y = sum(c * each for c, each in zip(row["C"][0], x, strict=True)) if "C" in row else None

    def unknown(center, **options):
        return p.quadratic("V", center=z.point(center) if centred else None, **options)

    if kind in ("lyapunov", "local"):
        V = unknown(np.zeros(n))
        falls = z.lie(V, A) <= -square
        p.require(V >= 0)
        p.require(
            falls.on(z.region(px.Region.box([-1] * n, [1] * n))) if kind == "local" else falls
        )
        objective = z.trace(V)
    elif kind == "decay":
        V = unknown(np.zeros(n))
        p.require(V >= square)
        p.require(z.lie(V, A) <= -1.8 * margin * V)
    elif kind == "gain":
        V, objective, (u,) = unknown(np.zeros(n)), p.scalar("g"), p.inputs
        p.require(z.lie(V, A, B=row["B"]) + y * y <= objective * u * u)
    elif kind == "passive":
        V, (u,) = unknown(np.zeros(n)), p.inputs
        p.require(V >= 0)
        p.require(z.lie(V, A, B=row["B"]) <= u * y)
    elif kind == "settling":
        rest = px.AffineSystem(A, np.ravel(row["B"])).equilibrium
        V, final = unknown(rest), float(np.dot(row["C"][0], rest))
        p.require(z.lie(V, A, b=row["B"]) <= -1.9 * margin * V)
        p.require((V >= 1).outside(px.Region([y >= 0.98 * final, y <= 1.02 * final])))
        objective = V(z.point(np.zeros(n)))
    elif kind == "product":
        upper = [np.inf if limit is None else limit for limit in row["upper"]]
        objective = p.scalar("minus t")
        p.require((x[0] * x[1] >= -objective).on(z.region(px.Region.box(row["lower"], upper))))
    else:
        c, w = row["c"], row["w"]
        box = z.region(px.Region.box([c - w, c - 2 * w], [c + w, c + 2 * w]))
        if kind == "disc":
            objective = p.scalar("r")
            p.require(((x[0] - c) ** 2 + (x[1] - c) ** 2 <= objective).on(box))
        else:
            V = unknown([c, c], convex=True)
            p.require(V(z.point([c, c])) <= 0)
            p.require((V >= 1).outside(box))
            objective = z.trace(V)
    if objective is not None:
        p.minimize(objective)
    return p, objective


def is_right(row, value):
    """Whether an objective is within 0.1% of the row's."""
    if "at_most" in row:
        return value <= 1.001 * row["at_most"]
    if row["optimum"] is None:
        return value is None
    optimum = -row["optimum"] if row["kind"] == "product" else row["optimum"]
    return abs(value - optimum) <= (1e-3 * abs(optimum) or 1e-12)
