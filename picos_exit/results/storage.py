"""A problem as a file holds it. docs/file-format.md describes the layout."""

import math
from typing import Any

import numpy as np

from ..algebra.arrays import Array, as_vector
from ..algebra.exact import Matrix
from ..algebra.form import Form
from ..algebra.quadfn import QuadFn, function_of
from ..errors import TooLargeError
from ..files import Document
from ..model.hull import Hull
from ..model.region import Region, faces_of, of_rows
from ..model.sparse import Nonzeros
from ..model.system import AffineSystem, dynamics_of, of_nonzeros
from ..model.uncertain import UncertainSystem
from .problem import MAX_LISTED, Problem

# The largest sparse matrix, other than A, that is made dense on reading.
MAX_ENTRIES, MAX_SIDE = 25_000_000, 1_000_000
# Up to this many states, everything is written in full.
_SMALL = 20


def write_problem(problem: Problem) -> Document:
    """The problem as JSON holds it."""
    described = _write_system(problem.system)
    described["region"] = _write_set(problem.region)
    described["initial"] = None if problem.initial is None else _write_set(problem.initial)
    if problem.t_max < math.inf:
        described["t_max"] = problem.t_max
    if (uncertain := problem.uncertainty) is not None:
        if uncertain.B is None:
            described["other_vertices"] = list(map(_write_system, uncertain.vertices[1:]))
        else:
            described["B"] = _write_matrix(uncertain.B)
            described |= {"inputs": _write_set(uncertain.inputs), "constant": uncertain.constant}
    return described


def read_problem(described: Document) -> Problem:
    """The inverse of `write_problem`."""
    system: AffineSystem | UncertainSystem
    system = nominal = _read_system(described)
    region, initial = (_read_set(described[key], nominal.dim) for key in ("region", "initial"))
    if described.keys() & {"B", "inputs", "constant"}:
        if "other_vertices" in described:
            raise ValueError("a problem has inputs or vertices, not both")
        B = _read_matrix(described["B"])
        inputs = _read_set(described["inputs"], B.shape[1])
        system = UncertainSystem(nominal, B, inputs, constant=described["constant"])
    elif "other_vertices" in described:
        system = UncertainSystem([nominal, *map(_read_system, described["other_vertices"])])
    return Problem.read(system, region, initial, described.get("t_max"))


def _write_matrix(matrix: Array | Nonzeros) -> list[list[float]] | Document:
    """A matrix of floats as rows; or as its nonzeros, if it is large and has few."""
    nonzeros = matrix if isinstance(matrix, Nonzeros) else Nonzeros.of(matrix)
    if _is_sparse(nonzeros):
        return _write_nonzeros(nonzeros)
    return (matrix.dense("A matrix") if isinstance(matrix, Nonzeros) else matrix).tolist()


def _read_matrix(entry: Any) -> Array:
    """The inverse of `_write_matrix`, as a dense array."""
    if isinstance(entry, dict):
        nonzeros = _read_nonzeros(entry)
        if math.prod(nonzeros.shape) > MAX_ENTRIES or max(nonzeros.shape) > MAX_SIDE:
            raise TooLargeError(f"It has a matrix of shape {nonzeros.shape}.")
        return nonzeros.dense("A matrix")
    return np.array([as_vector(row, "A row") for row in entry])


def _is_sparse(matrix: Nonzeros) -> bool:
    return max(matrix.shape) > _SMALL and 4 * len(matrix.values) < math.prod(matrix.shape)


def _write_nonzeros(matrix: Nonzeros) -> Document:
    shape, *lists = matrix.data()
    rows, columns, values = (each.tolist() for each in lists)
    return {"shape": list(shape), "rows": rows, "columns": columns, "values": values}


def _read_nonzeros(entry: Document) -> Nonzeros:
    return Nonzeros.listed(entry["shape"], entry["rows"], entry["columns"], entry["values"])


def _write_system(system: AffineSystem) -> Document:
    dynamics = dynamics_of(system)
    A = dynamics.nonzeros if dynamics.given_sparse else dynamics.A
    return {"A": _write_matrix(A), "b": system.b.tolist()}


def _read_system(entry: Document) -> AffineSystem:
    A, b = entry["A"], as_vector(entry["b"], "b")
    return of_nonzeros(_read_nonzeros(A), b) if isinstance(A, dict) else AffineSystem(A, b)


def _write_set(member: Any) -> Document:
    if isinstance(member, Hull):
        return {"hull": [_write_set(each) for each in member.members]}
    if not isinstance(member, Region):
        return {"point": member.tolist()}
    faces = faces_of(member)
    many = len(faces) > MAX_LISTED
    if (many or faces.dim > _SMALL) and faces.rows and (many or _is_sparse(faces.rows[0])):
        return {"H": _write_nonzeros(faces.rows[0]), "h": faces.rows[1].tolist()}
    return {"faces": [(form.row or form.matrix).spell() for form in faces.forms]}


def _read_set(entry: Document | None, dim: int) -> Any:
    if entry is None:
        return None
    if "point" in entry:
        return as_vector(entry["point"], "A point", dim)
    if "H" in entry:
        H = _read_nonzeros(entry["H"])
        if H.shape[1] != dim:
            raise ValueError(f"H has {H.shape[1]} columns where {dim} are needed")
        return of_rows(H, entry["h"])
    listed = entry["hull" if "hull" in entry else "faces"]
    if not isinstance(listed, list):
        raise ValueError("a set needs a list of faces or members")
    if len(listed) > MAX_LISTED:
        raise TooLargeError(
            f"It lists {len(listed):,} faces or points; the limit is {MAX_LISTED:,}."
        )
    if "hull" in entry:
        return Hull([_read_set(each, dim) for each in listed])
    return Region(map(_read_face, listed), dim)


def _read_face(rows: list[list[float | str]]) -> QuadFn:
    if len(rows) not in (1, len(rows[0])):
        raise ValueError("a face must be one row or a square matrix")
    return function_of((Form.of_row if len(rows) == 1 else Form.of_matrix)(Matrix.parse(rows)))
