"""Normal equations in which each of many groups of residuals has unknowns of its own, beside some shared ones.

    [ A_s   B_s' ] [ x_s ]     [ g_s ]
    [ B_s   C    ] [ y   ] = - [ h   ]

The Schur complement C - sum B_s A_s^-1 B_s' is the information on y alone (Triggs et al., "Bundle Adjustment: A Modern
Synthesis", section 6.1).
"""

import numpy as np
from scipy.linalg import blas, lapack

from stereomocap_base.arrays import Array


class SchurComplement:
    """`information` and `gradient` are those of the shared unknowns, once each group's own are eliminated."""

    def __init__(self, own: Array, border: Array, corner: Array, gradient: Array) -> None:
        """`own` is A (group, n, n). `border` (group, shared + 1, n) is B, and then g. Both are used up."""
        reduced = np.zeros((border.shape[1],) * 2, order="F")
        for factor, panel in zip(own.mT, border.mT, strict=True):
            if lapack.dpotrf(factor, lower=1, clean=1, overwrite_a=1)[1]:
                raise np.linalg.LinAlgError("the normal equations are not positive definite")
            lapack.dtrtri(factor, lower=1, overwrite_c=1)
            blas.dtrmm(1.0, factor, panel, lower=1, overwrite_b=1)
            blas.dsyrk(1.0, panel, 1.0, reduced, trans=1, overwrite_c=1)
        reduced += np.triu(reduced, 1).T
        self._inverse_factors = own
        self._whitened = border
        self.information = corner - reduced[:-1, :-1]
        self.gradient = gradient - reduced[:-1, -1]

    def own_steps(self, step: Array) -> Array:
        """(group, n): the x that go with a step y."""
        return -np.vecdot(self._inverse_factors, (np.append(step, 1.0) @ self._whitened)[:, None])

    def own_jacobian(self, directions: Array) -> Array:
        """(k, shared): the derivative by y of the k sums over all groups of `directions` (group, k, n) . x."""
        return -np.tensordot(directions @ self._inverse_factors, self._whitened[:, :-1], ((0, 2), (0, 2)))
