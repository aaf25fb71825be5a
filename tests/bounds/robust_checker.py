"""A checker of robust exit bounds, written from docs/formats/robust-bounds.md.

It shares no code with the package. A function is the symmetric matrix M of h'Mh, with
h = (x, v, 1). It does not use the allowance for opposite limits, so it could only refuse too much.
"""

from fractions import Fraction
from itertools import combinations
from itertools import product as tuples
from typing import NamedTuple

from tests.checker import (
    Region,
    combine,
    matrix,
    members,
    product,
    quadratic_part,
    semidefinite,
    solve,
    symmetric,
    time_to_fall,
    times,
    transpose,
    value,
)


class Vertex(NamedTuple):
    A: list
    b: list
    columns: tuple = ()
    limits: tuple = ()


def unit(size, k):
    return [Fraction(i == k) for i in range(size)]


def pulled(M, change):
    return times(transpose(change), times(M, change))


def placed(M, size, first):
    """A function of the coordinates from `first` on, as one of them all."""
    places = {first + k: k for k in range(len(M) - 1)} | {size - 1: len(M) - 1}
    return [
        [M[places[i]][places[j]] if i in places and j in places else 0 for j in range(size)]
        for i in range(size)
    ]


def affine(linear, offset):
    rows = [[*row, Fraction(end)] for row, end in zip(linear, offset, strict=True)]
    return [*rows, unit(len(rows[0]), len(rows[0]) - 1)]


def shifted(b, columns, amounts):
    pairs = list(zip(columns, map(Fraction, amounts), strict=True))
    return [entry + sum(column[i] * u for column, u in pairs) for i, entry in enumerate(b)]


def box_of(region):
    """The lower and the upper limits, or None if the region is no box."""
    rows = [region.row(i) for i in range(len(region.faces))]
    if region.curved or any(
        [abs(v) for v in row[:-1] if v] not in ([], [1]) or float(row[-1]) != row[-1]
        for row in rows
    ):
        return None
    lower = [max(row[-1] for row in rows if row[j] < 0) for j in range(region.n)]
    return lower, [min(-row[-1] for row in rows if row[j] > 0) for j in range(region.n)]


def of_region(region, system, model, general):
    A, b, columns, _ = system
    if box := box_of(region):
        b = shifted(b, columns, [(low + high) / 2 for low, high in zip(*box, strict=True)])
        spans = zip(columns, *box, strict=True)
        G = [g for c, low, high in spans if any(g := [v * (high - low) / 2 for v in c])]
        if model == "corners":
            return [Vertex(A, shifted(b, G, v)) for v in tuples((-1, 1), repeat=len(G))]
        *v, one = (unit(len(G) + 1, j) for j in range(len(G) + 1))
        return [Vertex(A, b, G, [combine((1, product(e, e)), (-1, product(one, one))) for e in v])]
    try:
        return [Vertex(A, shifted(b, columns, region.point()))]
    except (ValueError, IndexError):
        entry = next(general)
    axes = matrix(entry["axes"])
    solve(axes, axes)  # which raises if they are singular
    limits = [pulled(L, affine(axes, entry["center"])) for L in region.functions(entry["products"])]
    G = times(transpose(axes), columns)
    return [Vertex(A, shifted(b, columns, entry["center"]), G, limits)]


def vertices(problem, inputs):
    systems = [problem, *problem.get("other_vertices", ())]
    found = [Vertex(matrix(each["A"]), list(map(Fraction, each["b"]))) for each in systems]
    if "B" in problem and any(map(any, columns := transpose(matrix(problem["B"])))):
        (A, b, *_), general = found[0], iter(inputs["regions"])
        listed = problem["inputs"].get("hull", [problem["inputs"]])
        found = [Vertex(A, shifted(b, columns, m["point"])) for m in listed if "point" in m]
        for region in (Region(m, len(columns)) for m in listed if "point" not in m):
            found += of_region(region, Vertex(A, b, columns), inputs["model"], general)
    found = [v if v.limits else Vertex(v.A, v.b) for v in found]
    first, *others = (v for k, v in enumerate(found) if v.limits or v not in found[:k])
    if inputs["model"] != "constant":
        return [first, *others]
    if not problem.get("constant") or (others and any(v.limits for v in found)):
        raise ValueError("the input cannot be taken for constant")
    if not others:
        return [first]
    k = len(others)
    shares = [[-1] * k + [1], *(unit(k + 1, i) for i in range(k))]
    G = [shifted(other.b, [first.b], [-1]) for other in others]
    limits = [combine((-1, product(*pair))) for pair in combinations(shares, 2)]
    return [Vertex(first.A, first.b, G, limits)]


class Rows:
    """Decides rows about one vertex, and enters them in `checks`."""

    def __init__(self, vertex, values, checks):
        self.values, self.checks = values, checks
        self.n, self.size = len(vertex.b), len(vertex.b) + len(vertex.columns) + 1
        self.one = placed([[1]], self.size, 0)
        self.limits = [placed(L, self.size, self.n) for L in vertex.limits]
        moving = transpose([*transpose(vertex.A), *vertex.columns, vertex.b])
        self.field = moving + [[0] * self.size] * (self.size - self.n)

    def joint(self, M):
        return M if len(M) == self.size else placed(M, self.size, 0)

    def rate(self, M):
        return combine((2, symmetric(times(self.joint(M), self.field))))

    def add(self, name, terms, functions=(), sign=1, given=True):
        weighted = {f"{j}": (sign, E) for j, E in enumerate(functions)}
        if given:
            flat = [L[-1] for L in self.limits if not any(map(any, quadratic_part(L)))]
            flat = [[*(2 * v for v in row[:-1]), row[-1]] for row in flat]
            weighted |= {f"given {j}": (1, L) for j, L in enumerate(self.limits)}
            for (i, E), (j, F) in combinations(enumerate(flat), 2):
                weighted[f"{i}*{j}"] = -1, product(E, F)
        extra = [
            (side * Fraction(self.values.get(f"{name}:{key}", 0)), M)
            for key, (side, M) in weighted.items()
        ]
        total = combine(*((w, self.joint(M)) for w, M in [*terms, *extra] if w))
        self.checks[name] = semidefinite(total)


def failures(document):
    """The names of the rows that do not hold."""
    values, gamma, alpha = document["values"], document["gamma"], document.get("alpha", 0)
    gamma, alpha, top = map(Fraction, (gamma, alpha, values.get("top", 0)))
    inputs = document.get("inputs", {"model": "faces"})
    system, held = vertices(document["problem"], inputs), inputs["model"] == "constant"
    n, first = len(system[0].b), system[0]
    region, axes = Region(document["problem"]["region"], n), matrix(document["axes"])

    def rest():
        return transpose(solve(first.A, [[-v] for v in first.b]))[0]

    def function(name, center, count=0):
        size = n + count + 1
        wide = [row + [0] * count for row in axes] + [unit(size - 1, n + j) for j in range(count)]
        to_z = solve(affine(wide, [*center, *[0] * count]), [unit(size, i) for i in range(size)])
        return pulled(matrix(values.get(name, [[0] * size] * size)), to_z), to_z

    center = document["center"] or rest()
    V, to_z = function("V", center)
    numbers = [Fraction(v) for name, v in values.items() if name not in ("U", "V", "W")]
    checks = {"signs": min([gamma, alpha, *numbers]) >= 0}
    rows = Rows(first, values, checks)
    cells, points = members(document, region, to_z)
    count = len(cells) + len(points)
    names = ["initial"] if count == 1 else [f"initial[{k}]" for k in range(count)]
    for name, cell in zip(names, cells, strict=False):
        rows.add(name, [(top, rows.one), (-1, V)], cell, given=False)
    for name, point in zip(names[len(cells) :], points, strict=True):
        checks[name] = value(V, point) <= top
    checks["initial[between]"] = count == 1 or semidefinite(quadratic_part(V))

    plain, U = document["products"] is None, V
    walls = region.plain() if plain else region.walls()
    functions = region.plain() if plain else region.functions(document["products"])
    if held:
        U = function("U", center, len(first.columns))[0]
        rows.add("envelope", [(1, V), (-1, U)], functions)
    if inside := document["case"] == "inside":
        W = function("W", center if held or alpha else rest(), held * len(first.columns))[0]
        for k, wall in enumerate(walls):
            rows.add(f"floor[{k}]", [(1, U)], [wall], sign=-1, given=held)
            rows.add(f"core[{k}]", [(1, W)], [wall], sign=-1, given=held)
    else:
        rows.add("floor", [(1, U)], functions, given=held)
        checks["V convex"] = held or not plain or semidefinite(quadratic_part(V))
    for k, vertex in enumerate(system):
        rows, label = Rows(vertex, values, checks), f"[{k}]" * (len(system) > 1)
        decay = [(-1, rows.one), (-2 * gamma, U), (-1, rows.rate(U))]
        if inside:
            rows.add("invariance" + label, [(-alpha, W), (-1, rows.rate(W))])
            rows.add("decay" + label, [*decay, (-1, W)])
        else:
            rows.add("decay" + label, decay, functions)
    if (stated := document["worst_case"]) is not None:
        bounded = document["cover"]["source"] != "nominal"
        checks["worst_case"] = bounded and stated >= time_to_fall(max(top, 0), gamma)
    return [name for name, holds in checks.items() if not holds]
