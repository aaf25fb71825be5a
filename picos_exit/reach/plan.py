"""The plain data that a search hands over for the envelope, and its place in a file."""

import base64
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..algebra.arrays import Array, as_number, as_vector
from ..files import Document
from .coordinates import MOST_MODAL_STATES, Basis, DiagonalBasis, ModalBasis
from .sets import Cuts


@dataclass(frozen=True)
class Opening:
    """For a face that the starts touch: the argument of `touching` covers it up to `until`."""

    rates: tuple[float, ...]
    until: float


@dataclass(frozen=True, eq=False)
class Plan:
    """How to bound the faces. No choice here can make a bound false; a poor one makes it useless.

    `origin` is for `Plant.about`, `basis` for `BlockForm`, and the next two for `Envelope`.
    """

    origin: Array
    basis: Basis
    horizon: float
    gap: float
    openings: dict[int, Opening] = field(default_factory=dict)

    def document(self) -> Document:
        """The plan as JSON holds it."""
        basis = self.basis
        if isinstance(basis, DiagonalBasis):
            written = {"scales": basis.scales.tolist(), "weights": basis.weights.tolist()}
        else:
            matrices = [[len(T), _pack(T)] for T in basis.matrices]
            written = {"order": basis.order.tolist(), "sizes": basis.sizes.tolist()}
            written["matrices"] = matrices
        openings = [[i, list(o.rates), _finite(o.until)] for i, o in self.openings.items()]
        return {
            "origin": self.origin.tolist(),
            "basis": written,
            "horizon": _finite(self.horizon),
            "gap": self.gap,
            "openings": openings,
        }

    @classmethod
    def read(cls, document: Document, dim: int) -> "Plan":
        """The inverse of `document`."""
        written = document["basis"]
        if "scales" in written:
            basis: Basis = DiagonalBasis(*(as_vector(written[k], k) for k in ("scales", "weights")))
        else:
            if sum(int(size) ** 2 for size, _ in written["matrices"]) > 2 * MOST_MODAL_STATES**2:
                raise ValueError("the basis is too large")
            matrices = tuple(_unpack(*entry) for entry in written["matrices"])
            basis = ModalBasis(_indices(written["order"]), matrices, _indices(written["sizes"]))
        openings = {
            int(_indices([face])[0]): Opening(
                tuple(as_vector(rates, "rates").tolist()), _time(until)
            )
            for face, rates, until in document["openings"]
        }
        origin, gap = (
            as_vector(document["origin"], "origin", dim),
            as_number(document["gap"], "gap"),
        )
        return cls(origin, basis, _time(document["horizon"]), gap, openings)


def write_cuts(cuts: Cuts) -> Document:
    """Cuts as JSON holds them."""
    return {
        "centre": cuts.centre.tolist(),
        "tangents": [[face, point.tolist()] for face, point in cuts.tangents],
        "bounding": [rows.tolist() for rows in cuts.bounding],
        "active": [rows.tolist() for rows in cuts.active],
    }


def read_cuts(document: Document, dim: int) -> Cuts:
    """The inverse of `write_cuts`."""
    return Cuts(
        as_vector(document["centre"], "centre", dim),
        list(map(_indices, document["bounding"])),
        [
            (face, as_vector(point, "A tangent's point", dim))
            for face, point in document["tangents"]
        ],
        list(map(_indices, document["active"])),
    )


def _finite(time: float) -> float | None:
    return time if time < np.inf else None


def _time(entry: Any) -> float:
    time = np.inf if entry is None else as_number(entry, "A time")
    if time <= 0:
        raise ValueError("a horizon must be positive")
    return time


def _indices(entry: list[int]) -> Array:
    if not all(type(index) is int and index >= 0 for index in entry):
        raise ValueError("an index must be a whole number that is not negative")
    return np.array(entry, dtype=np.intp)


def _pack(matrix: Array) -> str:
    return base64.b64encode(zlib.compress(matrix.astype("<f8").tobytes(), 1)).decode()


def _unpack(size: int, text: str) -> Array:
    try:
        raw = zlib.decompressobj().decompress(base64.b64decode(text), 8 * size * size + 1)
    except zlib.error as error:
        raise ValueError(error) from None
    return as_vector(np.frombuffer(raw, "<f8"), "The basis", size * size).reshape(size, size)
