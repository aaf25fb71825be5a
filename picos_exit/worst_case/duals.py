"""Shows that a trajectory which stays in the region until some time leaves by no face after it.

Most of that time the envelope of all trajectories is inside the face. Where it is not, Lagrange
multipliers show that those which get to the face had left before.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..algebra.arrays import Array, as_number
from ..errors import NotProvedError
from ..files import Document
from ..reach.rounding import above
from .response import Response, is_negative, times_line
from .samples import Samples, read_samples, room, write_samples


class Node(NamedTuple):
    """Weights for a first exit by a flat face E, near `time`. At such an exit,

    beyond · E + outward · dE/dt - Σ weight · (face at a sample) >= 0.
    """

    time: float
    beyond: float
    outward: float
    samples: Samples

    def document(self) -> Document:
        """The node as JSON holds it."""
        return self._asdict() | {"samples": write_samples(self.samples)}

    @classmethod
    def read(cls, document: Document) -> "Node":
        """The inverse of `document`."""
        time, beyond, outward = (as_number(document[key], key) for key in cls._fields[:3])
        return cls(time, beyond, outward, read_samples(document["samples"]))


@dataclass(frozen=True)
class DualWeights:
    """`nodes` in order of time. Between two of them, the weights change linearly.

    With `lasting`, there is one node, whose weights hold from its time on for good.
    """

    face: int
    nodes: tuple[Node, ...]
    lasting: bool = False

    @property
    def span(self) -> tuple[float, float]:
        """The times that it covers."""
        return self.nodes[0].time, math.inf if self.lasting else self.nodes[-1].time

    def holds(self, response: Response, stay: float) -> bool:
        """Whether, in its span, no trajectory that has stayed until `stay` leaves by its face."""
        if (
            response.free
            or self.face not in response.flat
            or (len(self.nodes) == 1) != self.lasting
        ):
            return False
        if self.lasting:
            return bool(response.highest(lasting_row(response, self.face, self.nodes[0], stay)) < 0)
        return all(
            a.time < b.time
            and is_negative(
                InterpolatedSum(response, self.face, a, b, stay), response.edges(a.time, b.time)
            )
            for a, b in pairwise(self.nodes)
        )

    def document(self) -> Document:
        """The weights as JSON holds them."""
        nodes = [node.document() for node in self.nodes]
        return {"face": self.face, "nodes": nodes, "lasting": self.lasting}


class InterpolatedSum:
    """Bounds on the sum of a `Node`, as its weights go from those of one to those of the next."""

    def __init__(self, response: Response, face: int, first: Node, last: Node, stay: float) -> None:
        self._response, self._begin, self._end = response, first.time, last.time
        self._sums = [_terms(response, face, node, stay, last.time) for node in (first, last)]

    def __call__(self, lefts: Array, rights: Array) -> Array:
        """Control points of a bound over all starts."""
        return self._response.highest(self.rows(lefts, rights))

    def rows(self, lefts: Array, rights: Array) -> Array:
        """Control points of the sum itself, of shape (pieces, degree + 1, unknowns + 1)."""
        index, matrices = self._response.between(lefts, rights)
        cells, ends = self._response.cells(0.0), []
        for factors, sizes, fixed in self._sums:
            used = np.flatnonzero(sizes)
            points = np.einsum("p,cpkj->ckj", factors[used], cells.points[np.ix_(index, used)])
            ends.append(matrices @ points + fixed)
            ends[-1][..., 0] += above(cells.errors[index] @ sizes)[:, None]
        shares = (np.array([lefts, rights]) - self._begin) / (self._end - self._begin)
        return times_line(*((1 - s) * ends[0] + s * ends[1] for s in shares[..., None, None]))


def lasting_row(response: Response, face: int, node: Node, stay: float) -> Array:
    """A row that is at least the sum of a node, at all times from its own on."""
    factors, sizes, fixed = _terms(response, face, node, stay, node.time)
    rows, errors = response.limit(node.time)
    row = factors @ rows + fixed
    row[0] += above(sizes[sizes > 0] @ errors[sizes > 0])
    return row


def _terms(
    response: Response, face: int, node: Node, stay: float, until: float
) -> tuple[Array, Array, Array]:
    """A node's factor on each direction at the exit, their sizes, and the row of all the rest."""
    if not (0 <= node.beyond < math.inf and 0 <= node.outward < math.inf):
        raise NotProvedError("The weights at an exit must not be negative.")
    factors, sizes = np.add(
        response.spread(response.faces[face], np.array([node.beyond])),
        response.spread(response.rates[face], np.array([node.outward])),
    )
    fixed = room(response, node.samples, stay)
    fixed[0] += factors[-1] + response.rounding(sizes[-1])
    fixed[0] += response.underflow(response.faces[face], until, node.beyond)
    fixed[0] += response.underflow(response.rates[face], until, node.outward)
    return factors[:-1], sizes[:-1], fixed
