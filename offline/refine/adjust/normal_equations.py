"""Normal equations whose unknowns are vectors at knots in time, bordered by a few shared by the whole take.

A knot is tied only to the next two, so the matrix is block-banded and a Cholesky solve is linear in the take's
length. LAPACK's banded routines would pass over the band once for each shared unknown; this passes once.
"""

import numpy as np
from scipy.linalg import blas, lapack

from stereomocap_base.arrays import Array, Indices, Mask

LAGS = 3


class NormalEquations:
    """`H step = -gradient`, for `vectors` 3-vectors at each of `knots` knots, and shared unknowns that may be `free`.

    Terms add to `gradient` (knot, vector, xyz), `corner` (shared, shared) and `shared_gradient`; to `own` (lag, knot,
    vector, 3, 3), which ties each vector to itself `lag` knots later; and to the rest through the methods.
    """

    def __init__(self, knots: int, vectors: int, free: Mask) -> None:
        self.free, self._column, shared = free, np.cumsum(free) - 1, int(free.sum())
        self._size = size = 3 * vectors
        # Each knot's rows of [H | gradient], transposed, so that any run of columns is a Fortran array for BLAS.
        self._panels = np.zeros((knots + LAGS - 1, LAGS * size + shared + 1, size))
        self._band = self._panels[:knots, : LAGS * size].reshape(knots, LAGS, 3, vectors, 3, vectors)
        self._border = self._panels[:knots, LAGS * size : -1].reshape(knots, shared, 3, vectors)
        self.own = np.zeros((LAGS, knots, vectors, 3, 3))
        self.gradient = np.zeros((knots, vectors, 3))
        self.corner = np.zeros((len(free), len(free)))
        self.shared_gradient = np.zeros(len(free))

    def clear(self) -> None:
        for part in (self._panels, self.own, self.gradient, self.corner, self.shared_gradient):
            part.fill(0)

    def add_blocks(self, lag: int, rows: Indices, columns: Indices, blocks: Array) -> None:
        """Tie vectors `rows` to vectors `columns` of the knot `lag` later by `blocks` (knot, pair, 3, 3).

        No pair may repeat. At lag 0 the caller adds both halves of the symmetric matrix.
        """
        self._band[:, lag, :, columns, :, rows] += blocks.transpose(1, 0, 3, 2)

    def add_isotropic(self, lag: int, matrices: Array) -> None:
        """Add the symmetric `matrices` (knot, vector, vector) on each of the three axes."""
        np.einsum("kavaw->kavw", self._band[:, lag])[...] += matrices[..., None, :, :]

    def add_dense(self, knots: slice, matrices: Array) -> None:
        """Add `matrices` (knot, xyz, vector, xyz, vector) among the first vectors of each knot."""
        count = matrices.shape[-1]
        self._band[knots, 0, :, :count, :, :count] += matrices

    def add_border(self, shared: Indices, vectors: Indices, slopes: Array) -> None:
        """Tie each shared unknown to its vector by `slopes` (knot, ..., xyz); the indices broadcast to `...`."""
        shared, vectors = np.broadcast_arrays(shared, vectors)
        free = self.free[shared]
        self._border[:, self._column[shared[free]], :, vectors[free]] += slopes[:, free].swapaxes(0, 1)

    def add_shared(self, columns: Indices, slopes: Array, residuals: Array) -> None:
        """Residuals, in deviations, that depend only on the shared unknowns `columns`."""
        self.corner[np.ix_(columns, columns)] += slopes.T @ slopes
        self.shared_gradient[columns] += slopes.T @ residuals

    def solve(self) -> tuple[Array, Array]:
        """The steps (knot, vector, xyz) and (shared,). The equations are used up."""
        size, knots = self._size, len(self.gradient)
        self._panels[:knots, -1] = self.gradient.swapaxes(1, 2).reshape(knots, size)
        np.einsum("klbvav->lkvab", self._band)[...] += self.own
        panels = self._panels.swapaxes(1, 2)
        own, first, second, rest = (slice(i * size, (i + 1) * size if i < LAGS else None) for i in range(LAGS + 1))
        reduced = np.zeros((self.free.sum() + 1,) * 2, order="F")
        for knot in range(knots):
            panel, after, last = panels[knot], panels[knot + 1], panels[knot + 2]
            if lapack.dpotrf(panel[:, own], lower=1, clean=0, overwrite_a=1)[1]:
                raise np.linalg.LinAlgError("the normal equations are not positive definite")
            lapack.dtrtri(panel[:, own], lower=1, overwrite_c=1)
            blas.dtrmm(1.0, panel[:, own], panel[:, size:], lower=1, overwrite_b=1)
            for left, right, target in (
                (first, slice(size, LAGS * size), after[:, : 2 * size]),
                (first, rest, after[:, rest]),
                (second, second, last[:, own]),
                (second, rest, last[:, rest]),
            ):
                blas.dgemm(-1.0, panel[:, left], panel[:, right], 1.0, target, trans_a=1, overwrite_c=1)
            blas.dsyrk(1.0, panel[:, rest], 1.0, reduced, trans=1, overwrite_c=1)

        reduced += np.triu(reduced, 1).T
        corner = self.corner[np.ix_(self.free, self.free)] - reduced[:-1, :-1]
        scale = np.abs(corner.diagonal()) ** -0.5
        downhill = reduced[:-1, -1] - self.shared_gradient[self.free]
        shared = np.zeros(len(self.free))
        shared[self.free] = scale * np.linalg.solve(corner * scale * scale[:, None], scale * downhill)
        steps = np.zeros((knots + LAGS - 1, size))
        known = np.append(shared[self.free], 1.0) @ self._panels[:knots, rest]
        for knot in range(knots - 1, -1, -1):
            pull = known[knot] + steps[knot + 1 : knot + LAGS].ravel() @ self._panels[knot, size : LAGS * size]
            steps[knot] = blas.dtrmv(panels[knot][:, own], -pull, lower=1, trans=1)
        return steps[:knots].reshape(knots, 3, -1).swapaxes(1, 2), shared
