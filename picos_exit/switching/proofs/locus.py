"""What is known exactly about a state, beside the ball that encloses it.

No ball can show that a state lies on the face that it has just crossed, or that an inductor's
current is zero. Such facts are kept as a subspace of the vectors z = (x, 1), in rationals.
"""

from dataclasses import dataclass

from flint import arb_mat, fmpq_mat

from ...algebra.lazy import cached_property
from ...flow import homogeneous as hom


@dataclass(frozen=True)
class Locus:
    """The state is z = `basis` c for some c, and c'`quadric` c = 0 if there is a quadric.

    The basis is square, with zero columns to spare.
    """

    basis: fmpq_mat
    quadric: fmpq_mat | None = None

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """From the last row, which tells most loci apart. A matrix cannot be hashed."""
        size = self.basis.nrows()
        return hash(tuple(self.basis[size - 1, k].p for k in range(size)))

    @classmethod
    def spanned(cls, columns: fmpq_mat, more: fmpq_mat | None = None) -> "Locus":
        """The span of all these columns, in echelon form, so that equal spans are equal."""
        if more is None and columns.nrows() == columns.ncols():
            return cls(columns.transpose().rref()[0].transpose())
        gram = columns * columns.transpose()
        if more is not None:
            gram += more * more.transpose()
        return cls(gram.rref()[0].transpose())

    def lies_on(self, face: fmpq_mat) -> bool:
        """Whether the face is exactly zero at the state."""
        if hom.is_flat(face):
            return not face * self.basis
        form = self.basis.transpose() * face * self.basis
        if self.quadric is None:
            return not form
        return fmpq_mat([self.quadric.entries(), form.entries()]).rank() == 1

    def tightened(self, z: arb_mat) -> arb_mat:
        """A ball that holds the state, with exact zeros where they are known."""
        if self._zeros:
            z = arb_mat(z)
            for i in self._zeros:
                z[i, 0] = 0
        return z

    @cached_property
    def _zeros(self) -> list[int]:
        return [i for i, row in enumerate(self.basis.tolist()) if not any(row)]

    def lies_in(self, other: "Locus") -> bool:
        """Whether the subspace is part of that of `other`."""
        return self == other or Locus.spanned(self.basis, other.basis) == Locus.spanned(other.basis)

    def flowed(self, field: fmpq_mat) -> "Locus":
        """What is still known after any time along z' = Mz."""
        # Each power of M adds a direction until none does. Their number doubles at each turn.
        gram, power = self.basis * self.basis.transpose(), field
        for turn in range((field.nrows() - self.basis.rank()).bit_length()):
            power = power * power if turn else power
            gram += power * gram * power.transpose()
        return Locus(gram.rref()[0].transpose())

    def meeting(self, face: fmpq_mat) -> "Locus":
        """What is known once the state is also on `face`."""
        if self.lies_on(face):
            return self
        if not hom.is_flat(face):
            return Locus(self.basis, self.basis.transpose() * face * self.basis)
        values = face * self.basis
        normal = values.transpose() / (values * values.transpose())[0, 0]
        return Locus.spanned(self.basis - self.basis * normal * values)

    def mapped(self, reset: fmpq_mat) -> "Locus":
        """What is known of the state after a reset."""
        if self.quadric is None:
            return Locus.spanned(reset * self.basis)
        return Locus(reset * self.basis, self.quadric)

    def chart(self) -> tuple[fmpq_mat, list[int]]:
        """A matrix and the free coordinates: a state of the subspace is matrix (z[free], 1)."""
        # In echelon form from the last coordinate back, the first vector is a point.
        size, backwards = self.basis.nrows(), self.basis.transpose().entries()[::-1]
        echelon, rank = fmpq_mat(size, size, backwards).rref()
        chart = fmpq_mat(rank, size, echelon.entries()[: rank * size][::-1])
        free = [max(i for i, entry in enumerate(row) if entry) for row in chart.tolist()[:-1]]
        return chart.transpose(), free


def identity(size: int) -> fmpq_mat:
    """The identity matrix."""
    return fmpq_mat(size, size) ** 0
