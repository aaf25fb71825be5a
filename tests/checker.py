"""A checker of saved exit bounds, written from docs/file-format.md with the standard library alone.

`python tests/checker.py FILE` names the rows that fail. A function is the symmetric matrix M of
h'Mh, with h = (x, 1), as rows of fractions.
"""

import json
import sys
from decimal import Decimal, localcontext
from fractions import Fraction


def matrix(entry):
    if isinstance(entry, list):
        return [[Fraction(v) for v in row] for row in entry]
    rows = [[Fraction(0)] * entry["shape"][1] for _ in range(entry["shape"][0])]
    for i, j, value in zip(entry["rows"], entry["columns"], entry["values"], strict=True):
        rows[i][j] = Fraction(value)
    return rows


def transpose(M):
    return [list(column) for column in zip(*M, strict=True)]


def times(L, R):
    columns = transpose(R)
    return [[sum(a * b for a, b in zip(row, c, strict=True)) for c in columns] for row in L]


def combine(*terms):
    """The sum of weight * matrix over pairs (weight, matrix)."""
    shape = terms[0][1]
    return [
        [sum(w * M[i][j] for w, M in terms) for j in range(len(shape[0]))]
        for i in range(len(shape))
    ]


def symmetric(M):
    return combine((Fraction(1, 2), M), (Fraction(1, 2), transpose(M)))


def product(first, second):
    """The product of two affine functions, given as rows."""
    return symmetric(times(transpose([first]), [second]))


def solve(M, rhs):
    """The one X with MX = rhs, for M with any number of rows."""
    rows, n = [[*row, *ends] for row, ends in zip(M, rhs, strict=True)], len(M[0])
    for k in range(n):
        pivot = next((i for i in range(k, len(rows)) if rows[i][k]), None)
        if pivot is None:
            raise ValueError("singular")
        rows[k], rows[pivot] = rows[pivot], rows[k]
        lead = [v / rows[k][k] for v in rows[k]]
        rows = [[v - row[k] * u for v, u in zip(row, lead, strict=True)] for row in rows]
        rows[k] = lead
    return [row[n:] for row in rows[:n]]


def semidefinite(M):
    while M:
        (pivot, *first), rest = M[0], M[1:]
        if pivot < 0 or (pivot == 0 and any(first)):
            return False
        M = [
            [v - (row[0] * u / pivot if pivot else 0) for v, u in zip(row[1:], first, strict=True)]
            for row in rest
        ]
    return True


def value(M, x):
    return times([[*x, 1]], times(M, transpose([[*x, 1]])))[0][0]


def quadratic_part(M):
    return [row[:-1] for row in M[:-1]]


class Region:
    def __init__(self, entry, n, before=()):
        self.n, one = n, [Fraction(0)] * n + [Fraction(1)]
        if "H" in entry:
            listed = [
                [[*row, -Fraction(h)]]
                for row, h in zip(matrix(entry["H"]), entry["h"], strict=True)
            ]
        else:
            listed = map(matrix, entry["faces"])
        self.faces = [
            *before,
            *(product(M[0], one) if len(M) == 1 else symmetric(M) for M in listed),
        ]
        if not all(semidefinite(quadratic_part(M)) for M in self.faces):
            raise ValueError("a face is not convex")
        self.curved = [i for i, M in enumerate(self.faces) if any(map(any, quadratic_part(M)))]
        self.groups = {}
        for i in range(len(self.faces)):
            *normal, constant = self.row(i)
            if i not in self.curved and any(normal):
                lead = next(v for v in normal if v)
                sides = self.groups.setdefault(tuple(v / lead for v in normal), {})
                if (lead > 0) not in sides or constant / abs(lead) > sides[lead > 0][0]:
                    sides[lead > 0] = constant / abs(lead), i

    def row(self, i):
        *half, constant = self.faces[i][-1]
        return [*(2 * v for v in half), constant]

    def slabs(self):
        both = (list(sides.values()) for sides in self.groups.values() if len(sides) == 2)
        return [(i, j, c + d) for (c, i), (d, j) in both if c + d <= 0]

    def kept(self):
        return [i for sides in self.groups.values() for _, i in sides.values()]

    def plain(self):
        return [self.faces[i] for i in sorted(self.kept() + self.curved)]

    def walls(self):
        paired = {k for i, j, _ in self.slabs() for k in (i, j)}
        slabs = [combine((-1, product(self.row(i), self.row(j)))) for i, j, _ in self.slabs()]
        return slabs + [self.faces[i] for i in self.kept() + self.curved if i not in paired]

    def plane(self, i, weight, point):
        if weight < 0 or i < 0:
            raise ValueError("a plane needs a face and a weight >= 0")
        if i not in self.curved:
            return Fraction(weight), [self.row(i)]
        point = [Fraction(v) for v in point]
        *slope, constant = (2 * v for v in times([[*point, 1]], self.faces[i])[0])
        return Fraction(weight), [[*slope, constant - value(self.faces[i], point)]]

    def functions(self, products):
        zero = 0, [[Fraction(0)] * (self.n + 1)]
        sums = (
            [combine(zero, *(self.plane(*p) for p in side))[0] for side in pair]
            for pair in products
        )
        return self.walls() + [combine((-1, product(E, F))) for E, F in sums]

    def point(self):
        rows = [self.row(i) for i, _, room in self.slabs() if not room]
        x = transpose(solve([row[:-1] for row in rows], [[-row[-1]] for row in rows]))[0]
        if any(value(M, x) > 0 for M in self.faces):
            raise ValueError("the starts are no point")
        return x


def members(document, region, to_z):
    """The functions of each region that the cover has, and its points."""
    cover, initial, n = document["cover"], document["problem"]["initial"], region.n
    if cover["source"] == "nominal":
        ball = [[(i == j) * (1 if i < n else -64) for j in range(n + 1)] for i in range(n + 1)]
        return [[times(transpose(to_z), times(ball, to_z))]], []
    if cover["source"] == "initial" and initial and "hull" in initial:
        regions = [Region(m, n) for m in initial["hull"] if "point" not in m]
        points = [[Fraction(v) for v in m["point"]] for m in initial["hull"] if "point" in m]
    else:
        starts = region
        if initial and "hull" not in initial:
            starts = Region(initial, n)
            if cover["source"] == "overlap":
                starts = Region(document["problem"]["region"], n, before=starts.faces)
        regions, points = ([starts], []) if cover["products"] else ([], [starts.point()])
    cells = [r.functions(products) for r, products in zip(regions, cover["products"], strict=True)]
    if cover["weights"] is not None:
        if any(w < 0 for weights in cover["weights"] for w in weights):
            raise ValueError("a weight is negative")
        pairs = zip(cover["weights"], cells, strict=True)
        cells = [[combine(*zip(map(Fraction, w), cell, strict=True))] for w, cell in pairs]
    return cells, points


def time_to_fall(height, gamma):
    if not gamma:
        return height
    with localcontext(prec=400):
        grown = 1 + 2 * gamma * height
        return Fraction((Decimal(grown.numerator) / grown.denominator).ln()) / (2 * gamma)


def failures(document):
    """The names of the rows that do not hold. The stability of A is taken on trust."""
    problem, values, gamma = document["problem"], document["values"], Fraction(document["gamma"])
    A, b = matrix(problem["A"]), [Fraction(v) for v in problem["b"]]
    n = len(b)
    region, last = Region(problem["region"], n), [Fraction(0)] * n + [Fraction(1)]
    rest = transpose(solve(A, [[-v] for v in b]))[0]
    center = rest if document["center"] is None else map(Fraction, document["center"])
    to_x = [*([*row, c] for row, c in zip(matrix(document["axes"]), center, strict=True)), last]
    to_z = solve(to_x, [[Fraction(i == j) for j in range(n + 1)] for i in range(n + 1)])
    field = [*([*row, v] for row, v in zip(A, b, strict=True)), [0] * (n + 1)]
    one, top = product(last, last), Fraction(values.get("top", 0))
    V, W = (
        times(transpose(to_z), times(matrix(values.get(name, [[0] * (n + 1)] * (n + 1))), to_z))
        for name in "VW"
    )

    def rate(M):
        return combine((2, symmetric(times(M, field))))

    def row(name, terms, functions=(), sign=1):
        weights = (sign * Fraction(values.get(f"{name}:{j}", 0)) for j in range(len(functions)))
        checks[name] = semidefinite(combine(*terms, *zip(weights, functions, strict=True)))

    numbers = [Fraction(v) for name, v in values.items() if name not in ("V", "W")]
    checks = {"signs": min([gamma, *numbers]) >= 0}
    cells, points = members(document, region, to_z)
    count = len(cells) + len(points)
    names = ["initial"] if count == 1 else [f"initial[{k}]" for k in range(count)]
    for name, cell in zip(names, cells, strict=False):
        row(name, [(top, one), (-1, V)], cell)
    for name, point in zip(names[len(cells) :], points, strict=True):
        checks[name] = value(V, point) <= top
    if count > 1:
        checks["initial[between]"] = semidefinite(quadratic_part(V))
    plain, decay = document["products"] is None, [(-1, one), (-2 * gamma, V), (-1, rate(V))]
    height = max((value(M, rest) for M in region.plain()), default=-1)
    checks["case"] = height != 0 and document["case"] == ("inside" if height < 0 else "outside")
    if height < 0:
        for k, wall in enumerate(region.plain() if plain else region.walls()):
            row(f"floor[{k}]", [(1, V)], [wall], sign=-1)
            row(f"core[{k}]", [(1, W)], [wall], sign=-1)
        row("invariance", [(-1, rate(W))])
        row("decay", [*decay, (-1, W)])
    else:
        functions = region.plain() if plain else region.functions(document["products"])
        row("floor", [(1, V)], functions)
        row("decay", decay, functions)
        checks["V convex"] = not plain or semidefinite(quadratic_part(V))
    if (stated := document["worst_case"]) is not None:
        bounded = document["cover"]["source"] != "nominal"
        checks["worst_case"] = bounded and stated >= time_to_fall(max(top, 0), gamma)
    return [name for name, holds in checks.items() if not holds]


if __name__ == "__main__":
    with open(sys.argv[1], "rb") as file:
        document = json.load(file, parse_int=lambda text: int(float(text)))
    sys.exit(", ".join(failures(document)) or None)
