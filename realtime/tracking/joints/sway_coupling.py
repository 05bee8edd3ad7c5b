"""Ties a person's filter to the rig's sway, so that the two together do what one joint Kalman filter would.

The person's filter holds no camera's state. It holds the body's state x *given* the sway s, which has the mean m:

    x | s ~ N(x_0 + V (s - m), P)

A measurement with the Jacobians H by x and J by s has the innovation r - A (s - m), where A = J + H V, and the
covariance S = H P H' + R. So the gain K that updates x_0 also gives V' = V - K A, and the rig learns of s by the cost

    |r - A (s - m)|² over S.

This is the optimal two-stage filter of Hsieh and Chen, "Optimal Solution of the Two-Stage Kalman Estimator".
Given s, people are independent. So whoever changes m, everybody's x_0 follows by their own V.
While no camera sways, V is zero and none of this is computed.
"""

import numpy as np

from realtime.tracking.rig.sway_filter import SwayFilter
from stereomocap_base.arrays import Array


class SwayCoupling:
    """`sensitivity` is V (state, sway), or None while no camera sways. `sway_covariance` is that of s.

    It changes the filter's `state` x_0 and `covariance` P in place.
    """

    def __init__(self, sway: SwayFilter, state: Array, covariance: Array) -> None:
        self._sway = sway
        self._state = state
        self._covariance = covariance
        sway.followers.add(self)
        self.sensitivity: Array | None = None
        self._note_sway()

    def _note_sway(self) -> None:
        self.sway_covariance = self._sway.covariance.copy()
        self._faded = self._sway.faded

    def catch_up(self) -> None:
        """After the rig has predicted s' = F s + w, makes P and V conditional on s' instead.

        With the smoother's gain G = C F' C'^-1, V' = V G, and P grows by V (C - G F C) V'.
        """
        sway = self._sway
        if self.sensitivity is None:
            if sway.is_active:
                self.sensitivity = np.zeros((len(self._state), len(sway.faded)))
                self._note_sway()
            return
        ahead = np.exp(self._faded - sway.faded)[:, None] * self.sway_covariance
        gain = np.linalg.solve(sway.covariance + 1e-14 * np.eye(len(ahead)), ahead).T
        self._covariance += self.sensitivity @ (self.sway_covariance - gain @ ahead) @ self.sensitivity.T
        self.sensitivity = self.sensitivity @ gain if sway.is_active else None
        self._note_sway()

    def by_sway(self, jacobian: Array, own: Array | None) -> Array:
        """A, for H, which may end early, and for J if there is one."""
        assert self.sensitivity is not None
        through_body = jacobian @ self.sensitivity[: jacobian.shape[1]]
        return through_body if own is None else through_body + own

    def inform_rig(self, whitened: Array) -> None:
        """Gives the rig the whitened [r, -A] (n, 1 + sway)."""
        products = whitened[:, 1:].T @ whitened
        for other in self._sway.followers:
            if other is not self:
                other.catch_up()
        step = self._sway.update(products[:, 1:], products[:, 0])
        for each in self._sway.followers:
            each.follow(step)

    def follow(self, step: Array) -> None:
        """After an update has changed m by that step."""
        self._note_sway()
        if self.sensitivity is not None:
            self._state += self.sensitivity @ step
