"""The linear system of one Newton step on a program with constraints G y <= h."""

import numpy as np
import qdldl
from scipy import sparse

from emulation.optimum.model import Vector


class NewtonSystem:
    """Solves  (diag(curvature) + Gᵀ diag(weights) G) d_y = residual - Gᵀ offset  for a fixed G.

    A short row of G, with one or two entries, is a bound or ties a stream to its parent, and is
    multiplied out. A long row is a link with many flows. Multiplying that out would make the matrix
    dense, so the change in its price stays an unknown. With S the short rows and L the long:

        [ diag(curvature) + Sᵀ diag(weights) S    Lᵀ                 ] [ d_y        ]
        [ L                                       -diag(1 / weights) ] [ d_prices_L ]

    This matrix is quasi-definite, so its LDLᵀ factors need no pivoting: their pattern is found
    once, and their accuracy does not depend on scale.
    """

    def __init__(self, rows: sparse.csr_array) -> None:
        count = rows.shape[1]
        lengths = np.diff(rows.indptr)
        self._is_long = lengths > 2
        self._short_rows = rows[~self._is_long]
        self._short_columns = self._short_rows.T.tocsr()
        self._squares = self._short_columns.power(2)
        self._pairs = np.flatnonzero(lengths == 2)
        first = rows.indptr[self._pairs]
        self._products = rows.data[first] * rows.data[first + 1]
        a, b = rows.indices[first], rows.indices[first + 1]
        border = rows[self._is_long].tocoo()
        self._border = border.data
        size = count + border.shape[0]
        # The upper triangle's entries, in the order in which `factor` lists their values: the
        # diagonal, one for each row of two entries, and Lᵀ. Those at one position are summed.
        diagonal = np.arange(size, dtype=np.int64)
        row = np.concatenate([diagonal, np.minimum(a, b), border.col])
        column = np.concatenate([diagonal, np.maximum(a, b), count + border.row])
        positions, self._position_of_entry = np.unique(column * size + row, return_inverse=True)
        self._upper = sparse.csc_matrix(
            (np.ones(len(positions)), (positions % size, positions // size)), shape=(size, size)
        )
        self._factors: qdldl.Solver | None = None

    def factor(self, curvature: Vector, weights: Vector) -> None:
        """Factorise the matrix for a curvature (-U'') of each unknown and a weight of each row."""
        self._weights = weights
        entries = [
            curvature + self._squares @ weights[~self._is_long],
            -1 / weights[self._is_long],
            self._products * weights[self._pairs],
            self._border,
        ]
        self._upper.data = np.bincount(self._position_of_entry, np.concatenate(entries))
        if self._factors is None:
            self._factors = qdldl.Solver(self._upper, upper=True)
        else:
            self._factors.update(self._upper, upper=True)

    def solve(self, residual: Vector, offset: Vector) -> tuple[Vector, Vector]:
        """Return the d_y and d_prices for which, with the values last given to `factor`,

        curvature d_y + Gᵀ d_prices = residual   and   d_prices = offset + weights G d_y.
        """
        assert self._factors is not None
        short, long = ~self._is_long, self._is_long
        short_residual = residual - self._short_columns @ offset[short]
        solution = self._factors.solve(
            np.concatenate([short_residual, -offset[long] / self._weights[long]])
        )
        d_y = solution[: len(residual)]
        d_prices = np.empty_like(offset)
        d_prices[long] = solution[len(residual) :]
        d_prices[short] = offset[short] + self._weights[short] * (self._short_rows @ d_y)
        return d_y, d_prices
