"""The linear system of one Newton step on a program with constraints G y <= h."""

import numpy as np
import qdldl
from scipy import sparse

from emulation.optimum.model import Vector


class NewtonSystem:
    """Solves (diag(curvature) + Gᵀ diag(stiffness) G) step = force.

    Rows of one or two entries are multiplied out. A link with many flows would make that dense,
    so it keeps an unknown of its own. The matrix is then quasi-definite, and its LDLᵀ factors
    need no pivoting: their pattern is found once, and their accuracy does not depend on scale.
    """

    def __init__(self, rows: sparse.csr_array) -> None:
        count = rows.shape[1]
        lengths = np.diff(rows.indptr)
        self._long = lengths > 2
        self._short_rows = rows[~self._long]
        self._short_columns = self._short_rows.T.tocsr()
        self._squares = self._short_columns.power(2)
        self._pairs = np.flatnonzero(lengths == 2)
        first = rows.indptr[self._pairs]
        self._products = rows.data[first] * rows.data[first + 1]
        a, b = rows.indices[first], rows.indices[first + 1]
        border = rows[self._long].tocoo()
        self._border = border.data
        size = count + border.shape[0]
        diagonal = np.arange(size, dtype=np.int64)
        row = np.concatenate([diagonal, np.minimum(a, b), border.col])
        column = np.concatenate([diagonal, np.maximum(a, b), count + border.row])
        places, self._slots = np.unique(column * size + row, return_inverse=True)
        self._upper = sparse.csc_matrix(
            (np.ones(len(places)), (places % size, places // size)), shape=(size, size)
        )
        self._factors: qdldl.Solver | None = None

    def factor(self, curvature: Vector, stiffness: Vector) -> None:
        self._stiffness = stiffness
        entries = [
            curvature + self._squares @ stiffness[~self._long],
            -1 / stiffness[self._long],
            self._products * stiffness[self._pairs],
            self._border,
        ]
        self._upper.data = np.bincount(self._slots, np.concatenate(entries))
        if self._factors is None:
            self._factors = qdldl.Solver(self._upper, upper=True)
        else:
            self._factors.update(self._upper, upper=True)

    def solve(self, force: Vector, push: Vector) -> tuple[Vector, Vector]:
        """The changes in y and in the prices for which

        curvature Δy + Gᵀ Δprices = force   and   Δprices = push + stiffness G Δy.
        """
        assert self._factors is not None
        short, long = ~self._long, self._long
        top = force - self._short_columns @ push[short]
        solution = self._factors.solve(np.concatenate([top, -push[long] / self._stiffness[long]]))
        step = solution[: len(force)]
        change = np.empty_like(push)
        change[long] = solution[len(force) :]
        change[short] = push[short] + self._stiffness[short] * (self._short_rows @ step)
        return step, change
