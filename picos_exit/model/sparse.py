"""A matrix of floats as its nonzero entries, so that large models cost what they hold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ..algebra.arrays import Array, as_vector, check_dense, frozen, is_sparse
from ..errors import InputError


@dataclass(frozen=True, eq=False)
class Nonzeros:
    """The matrix with `values[k]` at (`rows[k]`, `columns[k]`), in order and with no repeats."""

    shape: tuple[int, int]
    rows: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Any, name: str = "The matrix") -> Nonzeros:
        """Those of a float array, or of a sparse matrix of SciPy."""
        if not is_sparse(matrix):
            rows, columns = map(frozen, np.nonzero(matrix))
            return cls(matrix.shape, rows, columns, as_vector(matrix[rows, columns], name))
        if matrix.ndim != 2:
            raise InputError(f"{name} must be a matrix, but has shape {matrix.shape}.")
        entries = matrix.tocoo(copy=True)
        entries.sum_duplicates()
        return cls.listed(entries.shape, entries.row, entries.col, as_vector(entries.data, name))

    @classmethod
    def listed(cls, shape: Any, rows: Any, columns: Any, values: Any) -> Nonzeros:
        """Those of a list of entries, in any order."""
        height, width = map(int, shape)
        values = as_vector(values, "values")
        rows, columns = (as_vector(each, "An index", len(values)) for each in (rows, columns))
        for indices, limit in ((rows, height), (columns, width)):
            if np.any((indices < 0) | (indices >= limit) | (indices % 1 != 0)):
                raise InputError("An entry of a sparse matrix lies outside its shape.")
        order = np.lexsort((columns, rows))
        if np.any((np.diff(rows[order]) == 0) & (np.diff(columns[order]) == 0)):
            raise InputError("An entry of a sparse matrix is given twice.")
        order = order[values[order] != 0]
        rows, columns = (frozen(each[order].astype(np.intp)) for each in (rows, columns))
        return cls((height, width), rows, columns, frozen(values[order]))

    def dense(self, name: str) -> Array:
        """The whole matrix. `name` is for the error if that is too large."""
        check_dense(self.shape, name)
        matrix = np.zeros(self.shape)
        matrix[self.rows, self.columns] = self.values
        return matrix

    def csr(self) -> Any:
        """A new `scipy.sparse.csr_array`."""
        return scipy.sparse.csr_array((self.values, (self.rows, self.columns)), shape=self.shape)

    def above(self, other: Nonzeros) -> Nonzeros:
        """This matrix stacked on another."""
        return Nonzeros.listed(
            (self.shape[0] + other.shape[0], self.shape[1]),
            np.append(self.rows, other.rows + self.shape[0]),
            np.append(self.columns, other.columns),
            np.append(self.values, other.values),
        )

    def data(self) -> tuple[Any, ...]:
        """The arguments of `listed` that give this matrix back."""
        return self.shape, self.rows, self.columns, self.values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Nonzeros) and all(map(np.array_equal, self.data(), other.data()))

    def __hash__(self) -> int:
        return hash((self.shape, self.values.tobytes()))
