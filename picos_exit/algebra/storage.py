"""A program as JSON holds it. docs/formats/solution.md describes the layout."""

from typing import Any

from flint import fmpq_mat

from ..errors import TooLargeError
from ..files import Document
from .arrays import as_count, check_dense
from .exact import Matrix, parse_number, spell_number, translation
from .form import Form
from .sdp import Lmi, Sdp
from .terms import ONE, Term, Unknown, exact_matrix

# The entries of all LMIs, each counted once for each of its terms, which is the work of a check.
MAX_WORK = 100_000_000


def write_sdp(sdp: Sdp) -> Document:
    """The program, with each matrix written once and referred to by its place."""
    places: dict[str, int] = {}
    table: list[Any] = []

    def place(matrix: Matrix) -> int | None:
        if matrix is ONE or (matrix.is_identity and matrix.shape == ONE.shape):
            return None
        if (key := repr(rows := matrix.spell())) not in places:
            places[key] = len(table)
            table.append(rows)
        return places[key]

    def write(function: Form) -> Document:
        known = [term for term in function.terms if not isinstance(term.core, Unknown)]
        size = function.dim + 1 if any(term.degree for term in known) else 1
        terms = [
            {
                "unknown": term.core.name,
                "weight": spell_number(term.weight),
                "left": place(term.left),
                "right": place(term.right),
                "probe": term.probe and [place(side) for side in term.probe],
            }
            for term in map(_recentred, function.terms)
            if isinstance(term.core, Unknown)
        ]
        return {"constant": place(Matrix(exact_matrix(known, size))), "terms": terms}

    return {
        "dim": sdp.dim,
        "unknowns": [
            {
                "name": unknown.name,
                "size": unknown.size,
                "nonnegative": unknown.nonnegative,
                "center": unknown.origin and [row[-1] for row in unknown.origin.spell()[:-1]],
            }
            for unknown in sdp.unknowns
        ],
        "rows": [
            {"constraint": lmi.constraint, "name": lmi.name, "equality": lmi.equality}
            | write(lmi.function)
            for lmi in sdp.lmis
        ],
        "objective": sdp.objective and write(sdp.objective),
        "maximize": sdp.sign < 0,
        "logdet": sdp.logdet,
        "matrices": table,
    }


def read_sdp(document: Document) -> Sdp:
    """The inverse of `write_sdp`. It raises on any term that a `QuadFn` could not have."""
    dim = as_count(document["dim"], "dim")
    check_dense((dim, dim), "A function of the states")
    work = sum(1 + len(row["terms"]) for row in document["rows"]) * (dim + 1) ** 2
    if work > MAX_WORK:
        raise TooLargeError(f"Its LMIs have {work:,} entries in all; the limit is {MAX_WORK:,}.")
    table = {None: ONE} | dict(enumerate(map(Matrix.parse, document["matrices"])))
    unknowns = {entry["name"]: _read_unknown(entry, dim) for entry in document["unknowns"]}

    def read(entry: Document) -> Form:
        constant = table[entry["constant"]]
        _require(
            constant.shape in (ONE.shape, (dim + 1, dim + 1)), "a constant has the wrong shape"
        )
        known = Term(constant.exact[0, 0]) if constant.shape == ONE.shape else None
        terms = [known] if known else list(Form.of_matrix(constant).terms)
        for each in entry["terms"]:
            probe = (
                None
                if each["probe"] is None
                else (table[each["probe"][0]], table[each["probe"][1]])
            )
            factors = table[each["left"]], table[each["right"]]
            unknown = unknowns[each["unknown"]]
            term = Term(parse_number(each["weight"]), *factors, unknown, probe)
            _require(_is_sound(term, unknown, dim), "a term has the wrong shape")
            terms.append(_recentred(term, reading=True))
        return Form(dim, terms)

    rows = document["rows"]
    lmis = tuple(
        Lmi(_text(r["constraint"]), _text(r["name"]), read(r), _flag(r["equality"])) for r in rows
    )
    objective = None if document["objective"] is None else read(document["objective"])
    logdet = document["logdet"]
    _require(len(unknowns) == len(document["unknowns"]), "two unknowns have one name")
    _require(type(logdet) is int and 0 <= logdet <= dim, "logdet is no size")
    _require(
        bool(objective and (logdet or not objective.degree)) or not (objective or logdet),
        "the objective is no scalar",
    )
    sign = -1 if _flag(document["maximize"]) else 1
    return Sdp(dim, tuple(unknowns.values()), lmis, objective, sign, logdet)


def _recentred(term: Term, reading: bool = False) -> Term:
    """In a file a term acts on its unknown as a function of x, so the centre is checked too."""
    if not isinstance(term.core, Unknown) or not (move := term.core.origin) or move.is_identity:
        return term
    if reading:
        move = translation(-fmpq_mat([row[-1:] for row in move.exact.tolist()[:-1]]))
    if term.probe is None:
        return term._replace(left=move @ term.left, right=move @ term.right)
    return term._replace(probe=(move @ term.probe[0], move @ term.probe[1]))


def _read_unknown(entry: Document, dim: int) -> Unknown:
    size, origin = as_count(entry["size"], "size"), None
    if entry["center"] is not None:
        _require(len(entry["center"]) == size - 1 > 0, "a centre has the wrong length")
        origin = translation(fmpq_mat([[parse_number(v)] for v in entry["center"]]))
    nonnegative = _flag(entry["nonnegative"])
    _require(size <= dim + 1 and (size == 1 or not nonnegative), "an unknown has the wrong size")
    return Unknown(_text(entry["name"]), size, nonnegative, origin)


def _is_sound(term: Term, unknown: Unknown, dim: int) -> bool:
    left, right, height = term.left, term.right, term.left.shape[0]
    if right.shape[0] != height or any(
        f is not ONE and f.shape[1] != dim + 1 for f in (left, right)
    ):
        return False
    if term.probe is None:
        return term.degree == 2 and height == unknown.size
    a, b = term.probe
    return a.shape == b.shape and a.shape[0] == unknown.size and (left is ONE or right is not ONE)


def _text(value: Any) -> str:
    _require(isinstance(value, str), "a name is no text")
    return str(value)


def _flag(value: Any) -> bool:
    _require(isinstance(value, bool), "a flag is neither true nor false")
    return bool(value)


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)
