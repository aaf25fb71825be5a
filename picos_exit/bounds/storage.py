"""The JSON file that holds a proved result: its envelope, and the problem inside it.

Floats are written as the shortest text that reads back to the same bits. docs/file-format.md
describes the format.
"""

import json
import os
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from ..algebra import QuadFn, Report
from ..algebra.exact import Matrix
from ..algebra.quadfn import from_matrix, from_row
from ..errors import CertificateError, InputError, NotProvedError
from ..model import AffineSystem, Hull, Region
from ..model.implied import Plane, Product
from .problem import Problem

FORMAT = "picos_exit"
VERSION = 1

Document = dict[str, Any]
PathLike = str | os.PathLike[str]
Result = TypeVar("Result")


def require_proof(report: Report) -> None:
    """Raises unless `report` holds. Every proved result passes through here when it is made."""
    if not report:
        names = ", ".join(check.name for check in report.failures[:5])
        raise NotProvedError(f"The certificate fails the exact check, at: {names}.")


def wrap(kind: str, problem: Problem, result: Document) -> Document:
    """The whole document for a `result` of some `kind`."""
    described = {
        "A": problem.system.A.tolist(),
        "b": problem.system.b.tolist(),
        "region": _write_set(problem.region),
        "initial": None if problem.initial is None else _write_set(problem.initial),
    }
    return {"format": FORMAT, "version": VERSION, "kind": kind, "problem": described, **result}


def write(path: PathLike, document: Document) -> None:
    """Replaces the file in one step, so that a failure leaves any earlier one whole."""
    target = Path(os.path.realpath(path))
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"path must name a file in a folder that exists, but is {str(path)!r}.")
    entries = (f"{json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items())
    text = "{\n" + ",\n".join(entries) + "\n}\n"
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: PathLike, readers: Mapping[str, Callable[[Problem, Document], Result]]) -> Result:
    """The result in a file, made and proved again by the reader for its kind."""
    content = Path(path).read_bytes()
    try:
        document = json.loads(content)  # which sees to byte-order marks, UTF-16 and line ends
    except (ValueError, RecursionError) as error:
        raise CertificateError(
            f"{path} is truncated or is not JSON ({error}). Save the result again."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise CertificateError(f"{path} was not saved by picos_exit.")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise CertificateError(
            f"{path} has format version {version}, newer than this release reads ({VERSION}). "
            "Upgrade picos_exit."
        )
    try:
        if version != VERSION:
            raise ValueError(f"no format has version {version!r}")
        return unwrap(document, readers[document["kind"]])
    except NotProvedError as error:
        raise CertificateError(f"{path} does not prove its claim. {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise CertificateError(
            f"{path} is damaged ({type(error).__name__}: {error}). Save the result again."
        ) from None


def unwrap(document: Document, reader: Callable[[Problem, Document], Result]) -> Result:
    """The inverse of `wrap`."""
    described = document["problem"]
    system = AffineSystem(described["A"], described["b"])
    region, initial = (_read_set(described[key], system.dim) for key in ("region", "initial"))
    return reader(Problem.read(system, region, initial), document)


def _write_set(member: Any) -> Document:
    if isinstance(member, Hull):
        return {"hull": [_write_set(each) for each in member.members]}
    if isinstance(member, Region):
        return {"faces": [(face._row or face._matrix).spell() for face in member.faces]}
    return {"point": member.tolist()}


def _read_set(entry: Document | None, dim: int) -> Any:
    if entry is None:
        return None
    if "hull" in entry:
        return Hull([_read_set(each, dim) for each in entry["hull"]])
    return entry["point"] if "point" in entry else Region(map(_read_face, entry["faces"]), dim)


def _read_face(rows: list[list[float | str]]) -> QuadFn:
    if any(len(row) != len(rows[0]) for row in rows) or len(rows) not in (1, len(rows[0])):
        raise ValueError("a face must be one row or a square matrix")
    return (from_row if len(rows) == 1 else from_matrix)(Matrix.parse(rows))


def read_products(entries: Any) -> tuple[Product, ...]:
    """Products as JSON holds them."""
    return tuple(
        (tuple(Plane(*plane) for plane in first), tuple(Plane(*plane) for plane in second))
        for first, second in entries
    )
