"""The S-procedure: turns a requirement on a set into conditions that hold for every x."""

import itertools
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq_mat

from ..errors import InputError
from ..pickling import register, stored
from .exact import Matrix
from .form import Form
from .linear import Equations
from .shape import Shape
from .terms import Unknown

# Up to this many affine conditions of `given`, all their products are used.
MOST_PLANES = 60


@dataclass(frozen=True, eq=False)
class Requirement:
    """`function` >= 0, or = 0 for an `equality`, wherever the conditions hold.

    Those are that the point is `inside` the shape or else outside it, that the functions in
    `nonnegative` are >= 0, and that the `zeros` are 0. The last coordinates may be `inputs`.
    On a hull the function has to be concave, or with `minorant` to lie above one that is.
    """

    function: Form
    inputs: int = 0
    equality: bool = False
    shape: Shape | None = None
    inside: bool = True
    nonnegative: tuple[Form, ...] = ()
    zeros: tuple[Form, ...] = ()
    minorant: bool = False

    @property
    def is_bare(self) -> bool:
        """Whether it is to hold everywhere."""
        return self.shape is None and not self.nonnegative and not self.zeros

    @property
    def is_lossy(self) -> bool:
        """Whether its LMIs may ask for more. At a point, or on an affine set, they do not."""
        wide = self.shape is not None and (self.shape.cells or len(self.shape.points) > 1)
        return bool(wide or self.nonnegative or not all(h.is_affine for h in self.zeros))

    def fit(self, other: Form, name: str = "the set") -> Form:
        """`other`, which may depend on the states alone, in the coordinates of `function`."""
        if other.dim == self.function.dim - self.inputs:
            return other.with_inputs(self.inputs)
        self.function.check_dim(other.dim, name)
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("Requirement", *(getattr(self, field.name) for field in fields(self)))


register("Requirement", Requirement)


class Multipliers(NamedTuple):
    """Ways to make a new unknown from its name, and the quadratic ones that are known `convex`."""

    nonnegative: Callable[[str], Form]
    of_pair: Callable[[str], Form]
    free: Callable[[str], Form]
    quadratic: Callable[[str], Form]
    convex: Container[Unknown]


def s_procedure(asked: Requirement, name: str, new: Multipliers) -> Iterator[tuple[str, Form]]:
    """Named functions that imply what is asked if each is >= 0, or = 0, everywhere."""
    f, shape = asked.function, asked.shape or Shape(asked.function.dim, ((),))
    planes = [[asked.fit(E) for E in each] for each in shape.planes or [()] * len(shape.cells)]
    members = len(shape.cells) + len(shape.points)
    if asked.equality:
        if members == len(planes) == 1:
            yield name, _where(f, asked, name, new, planes[0], [])
        else:
            yield name, _where(f, asked, name, new, [], _affine_hull(asked, shape))
    elif not asked.inside:
        for i, wall in enumerate(shape.walls or ()):
            label = f"{name}[{i}]"
            beyond = f - new.nonnegative(f"{label}:0") * asked.fit(wall)
            yield label, _where(beyond, asked, label, new, [], [])
    elif members == len(shape.cells) == 1:
        f = _in_cell(f, map(asked.fit, shape.cells[0]), name, new)
        yield name, _where(f, asked, name, new, planes[0], [])
    else:
        # One function serves all members, so that its concavity carries it between them.
        f = _weighted(f, asked, asked.zeros, [], name, new)
        if members > 1 and asked.minorant and not _is_concave(f, shape.dim, new.convex):
            excess = new.quadratic(f"{name}:excess")
            yield f"{name}[excess]", excess
            f -= excess
        bare = Requirement(f)
        labels = [f"{name}[{i}]" if members > 1 else name for i in range(members)]
        for cell, faces, label in zip(shape.cells, planes, labels, strict=False):
            inside = _in_cell(f, map(asked.fit, cell), label, new)
            yield label, _where(inside, bare, label, new, faces, [])
        for point, label in zip(shape.points, labels[len(shape.cells) :], strict=True):
            yield label, f.summed(point) if shape.dim == f.dim else _on_plane(f, _at(asked, point))
        if members > 1:
            yield f"{name}[between]", -f.curvature(shape.dim)


def _is_concave(f: Form, count: int, convex: Container[Unknown]) -> bool:
    """Whether f is plainly concave in `count` coordinates. A wrong answer could only cost time."""
    terms = [term for term in f.terms if term.degree == 2]
    known = Form(f.dim, (term for term in terms if not isinstance(term.core, Unknown)))
    return (-known.curvature(count)).is_convex and all(
        term.core in convex and term.weight <= 0 and term.left is term.right and not term.probe
        for term in terms
        if isinstance(term.core, Unknown)
    )


def _in_cell(f: Form, cell: Iterator[Form], label: str, new: Multipliers) -> Form:
    products = (new.nonnegative(f"{label}:{j}") * E for j, E in enumerate(cell))
    return Form.of_terms(f.dim, [*f.terms, *(term for each in products for term in each.terms)])


def _where(
    f: Form, asked: Requirement, label: str, new: Multipliers, planes: list[Form], zeros: list[Form]
) -> Form:
    """What is left of f where the conditions hold, `planes` are <= 0 and affine `zeros` are 0."""
    if not (planes or zeros or asked.nonnegative or asked.zeros):
        return f
    affine = [-g for g in asked.nonnegative if g.is_affine]
    planes = planes + (affine if len(affine) <= MOST_PLANES else [])
    opposite = _opposite(planes)
    planes = [E for E in planes if not any(E in pair for pair in opposite)]
    zeros = [*zeros, *(E for E, _ in opposite), *(h for h in asked.zeros if h.is_affine)]
    f = _weighted(f, asked, [h for h in asked.zeros if not h.is_affine], planes, label, new)
    return _on_plane(f, zeros) if zeros else f


def _weighted(
    f: Form,
    asked: Requirement,
    zeros: Sequence[Form],
    planes: Sequence[Form],
    label: str,
    new: Multipliers,
) -> Form:
    """f less a sum that is >= 0 where the conditions hold. For an equality, that sum is 0."""
    parts = [new.free(f"{label}:zero {j}") * h for j, h in enumerate(zeros)]
    if not asked.equality:
        parts += [
            new.nonnegative(f"{label}:given {j}") * g for j, g in enumerate(asked.nonnegative)
        ]
        pairs = itertools.combinations(enumerate(planes), 2)
        parts += [new.of_pair(f"{label}:{i}*{j}") * (E * F) for (i, E), (j, F) in pairs]
    return Form.of_terms(f.dim, [*f.terms, *(term for part in parts for term in (-part).terms)])


def _row(affine: Form) -> list[Any]:
    assert affine.row is not None
    return affine.row.exact.entries()


def _opposite(planes: Sequence[Form]) -> list[tuple[Form, Form]]:
    return [pair for pair in itertools.combinations(planes, 2) if _are_opposite(*pair)]


def _are_opposite(E: Form, F: Form) -> bool:
    """Whether one affine function is a negative multiple of the other."""
    e, f = _row(E), _row(F)
    ratio = next((v / u for u, v in zip(e, f, strict=True) if u), 0)
    return ratio < 0 and all(v == ratio * u for u, v in zip(e, f, strict=True))


def _on_plane(f: Form, zeros: Sequence[Form]) -> Form:
    """f where the affine `zeros` are 0, as a function of the coordinates that they leave free."""
    equations = Equations(f.dim + 1, [_row(h) for h in zeros])
    if equations.contradict:
        raise InputError("The equalities among the conditions contradict each other.")
    free = Matrix(np.eye(f.dim + 1)[equations.free])
    return f.compose(Matrix(equations.basis) @ free)


def _at(asked: Requirement, *points: Matrix) -> list[Form]:
    """Affine functions whose zeros are the least affine set that holds the `points`."""
    normals = Equations(points[0].shape[0], [point.exact.entries() for point in points]).basis
    rows = normals.transpose().tolist()
    return [asked.fit(Form.of_row(Matrix(fmpq_mat([row])))) for row in rows]


def _affine_hull(asked: Requirement, shape: Shape) -> list[Form]:
    """Affine functions that are 0 on the points, and on the planes that the cells lie in."""
    spanning = list(shape.points)
    for planes in shape.planes or [()] * len(shape.cells):
        basis = Equations(shape.dim + 1, [_row(E) for E, _ in _opposite(planes)]).basis
        spanning += [Matrix(fmpq_mat([row]).transpose()) for row in basis.transpose().tolist()]
    return _at(asked, *spanning)
