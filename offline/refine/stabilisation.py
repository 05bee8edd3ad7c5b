"""Take out of a camera's keypoints the rotations that its background shows, and put them back into the rig."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from body.keypoints import KeypointTrack
from calib.geometry.camera import Intrinsics, Rig, RigHistory, rig_at
from capture.detection import Detection
from realtime.tracking.rig.stabiliser import STILL_RAD, RotationStabiliser
from stereomocap_base.arrays import Array
from stereomocap_base.rotations import rotation_angle, rotation_matrices
from stereomocap_base.vectors import homogeneous

# A steady drift is taken in steps of this, which is under a millimetre at the person.
DRIFT_STEP_RAD = 2e-4


@dataclass(frozen=True, eq=False)
class RotationHistory:
    """A camera's rotation `now_from_first` (change, 3, 3) from each of `time_s` on, on its own clock.

    `watched` says that its background was followed nearly all the time, so no shake is left to look for.
    `is_still` says that an unbroken chain of key pictures shows no rotation, so the camera was never bumped.
    """

    lens: Intrinsics
    time_s: Array
    now_from_first: Array
    watched: bool
    is_still: bool = False

    @classmethod
    def of(cls, detections: list[Detection], lens: Intrinsics) -> Self:
        stabiliser = RotationStabiliser()
        changes = [(-np.inf, np.eye(3))]
        key = None
        is_chain_whole = True
        for detection in detections:
            if detection.flow and detection.flow.key != key:  # what happened just before a new key picture is lost
                is_chain_whole &= key is None or stabiliser.is_still
                key = detection.flow.key
            stabiliser.add(detection.flow, detection.time_s, lens)
            if not np.array_equal(stabiliser.now_from_first, changes[-1][1]):
                changes.append((detection.time_s, stabiliser.now_from_first))
        lost = sum(detection.flow is None for detection in detections[1:])
        time_s, rotations = map(np.array, zip(*changes, strict=True))
        is_still = is_chain_whole and stabiliser.is_still and max(map(rotation_angle, rotations)) < 2 * STILL_RAD
        return cls(lens, time_s, rotations, lost < 0.02 * len(detections), is_still)

    @classmethod
    def of_drift(cls, lens: Intrinsics, stamps_s: Array, drift: Array, unturned_s: float) -> Self:
        """Of a camera that turns steadily, by `drift` (xyz) in a second, and has not turned at `unturned_s`."""
        if not drift.any() or not len(stamps_s):
            return cls(lens, np.array([-np.inf]), np.eye(3)[None], False)
        every_s = DRIFT_STEP_RAD / float(np.linalg.norm(drift))
        middles_s = np.arange(stamps_s[0], stamps_s[-1] + every_s, every_s)
        rotations = rotation_matrices(np.outer(middles_s - unturned_s, drift))
        return cls(lens, np.append(-np.inf, middles_s[1:] - every_s / 2), rotations, False)

    @classmethod
    def of_rigs(cls, rigs: RigHistory, index: int) -> Self:
        """Of one camera, against how it stands in the last rig."""
        last = rigs[-1][1][index]
        stamps_s = np.array([-np.inf, *(time_s - last.offset_s for time_s, _ in rigs[1:])])
        return cls(last.lens, stamps_s, np.array([rig[index].rotation @ last.rotation.T for _, rig in rigs]), False)

    def at(self, time_s: Array | float) -> Array:
        return self.now_from_first[np.searchsorted(self.time_s, time_s, "right") - 1]

    def stabilised(self, pixels: Array, time_s: Array | float) -> Array:
        """Pixels (..., point, xy) seen at `time_s` (...,), as the camera would have seen them when it first stood."""
        if len(self.time_s) == 1:
            return pixels
        rays = homogeneous(self.lens.normalise(pixels)) @ self.at(time_s)
        return self.lens.to_pixels(rays[..., :2] / rays[..., 2:])

    def stabilised_track(self, track: KeypointTrack) -> KeypointTrack:
        return replace(track, points=self.stabilised(track.points, track.time_s))


def unrotated(rig: Rig, rotations: list[RotationHistory], time_s: float) -> Rig:
    """The cameras as they first stood, given how they stood at `time_s`."""
    return tuple(each.rotated(own.at(time_s - each.offset_s).T) for each, own in zip(rig, rotations, strict=True))


def with_rotations(rigs: RigHistory, rotations: list[RotationHistory]) -> RigHistory:
    """The history of the real cameras, from that of the stabilised ones."""
    if all(len(own.time_s) == 1 for own in rotations):
        return rigs
    starts_s = np.array([time_s for time_s, _ in rigs])
    changes_s = [own.time_s[1:] + camera.offset_s for camera, own in zip(rigs[0][1], rotations, strict=True)]
    history = []
    for time_s in np.unique(np.concatenate([starts_s, *changes_s]).clip(starts_s[0])).tolist():
        steady = rig_at(rigs, time_s)
        rig = tuple(c.rotated(own.at(time_s - c.offset_s + 1e-9)) for c, own in zip(steady, rotations, strict=True))
        history.append((time_s, rig))
    return history
