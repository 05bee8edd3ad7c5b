"""Tells a detector's gross errors from fast movement.

A gross error begins with a jump, and lasts for several frames. A fast joint jumps too, and its prediction is too vague
to gate it. But however it moves, the views agree on it. With the normal n of two cameras' epipolar plane through the
joint, and their residuals r in the world, they differ by n . (r_a - r_b). The one that jumped last is then wrong.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from body.keypoints import GROSS_ERROR_S
from body.skeleton import BODY
from calib.geometry.lens_correction import distort, undistort
from realtime.tracking.joints.measurements import ProjectionModel
from realtime.tracking.observation import Observation, jumps
from stereomocap_base.arrays import Array, Mask
from stereomocap_base.vectors import cross, length, unit

# Two views that are further apart than this, at the person, do not show the same place.
DISPUTED_M = 0.09


class JumpHistory:
    def __init__(self, cameras: int) -> None:
        self._last_three: list[deque[Observation]] = [deque(maxlen=3) for _ in range(cameras)]
        self._jumped_s = np.full((cameras, len(BODY)), -np.inf)

    def add(self, view: Observation, model: ProjectionModel, time_s: float) -> Mask:
        """(joint,): the keypoints that have just jumped."""
        self._last_three[view.camera].append(view)
        jumped = jumps(self._last_three[view.camera], model.metres_per_unit)
        self._jumped_s[view.camera, jumped] = time_s
        return jumped

    def change_lenses(self, before: Array, after: Array) -> None:
        """The frames were undistorted by the corrections `before` (camera, 4)."""
        for views, old, new in zip(self._last_three, before, after, strict=True):
            for index, view in enumerate(list(views)):
                views[index] = replace(view, points=undistort(distort(view.points, old), new))

    def has_jumped(self, camera: int, time_s: float) -> Mask:
        """(joint,): lately enough to be in a gross error still."""
        return np.asarray(self._jumped_s[camera] > time_s - GROSS_ERROR_S)

    def misplaced(
        self,
        views: list[Observation],
        residuals: Array,
        model: ProjectionModel,
        model_of: Callable[[int], ProjectionModel],
        time_s: float,
    ) -> Mask:
        """(joint,): the first view's keypoints that most of the steadier other views dispute.

        `model_of` gives another camera's model at the time of its view.
        """
        camera = views[0].camera
        doubtful = self.has_jumped(camera, time_s) & (length(residuals) > DISPUTED_M / 2)
        votes = np.zeros(len(BODY), int)
        for other in views[1:] if doubtful.any() else ():
            if (is_steadier := doubtful & other.seen & (self._jumped_s[other.camera] < self._jumped_s[camera])).any():
                theirs = model_of(other.camera)
                normals = unit(cross(model.points - model.camera.centre, model.points - theirs.camera.centre))
                apart = (
                    residuals @ model.camera.rotation[:2] - theirs.residuals(other.usable) @ theirs.camera.rotation[:2]
                )
                votes += is_steadier * np.where(np.abs(np.vecdot(normals, apart)) > DISPUTED_M, 1, -1)
        return votes > 0
