"""Take out of a camera's keypoints the turns that its background shows, and put them back into the rig."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from body.keypoints import KeypointTrack
from calib.geometry.camera import Intrinsics, Rig, RigHistory, rig_at
from capture.detection import Detection
from realtime.tracking.rig.stabiliser import RotationStabiliser
from stereomocap_base.arrays import Array


@dataclass(frozen=True, eq=False)
class RotationHistory:
    """A camera's attitude `now_from_first` (change, 3, 3) from each of `time_s` on, on its own clock.

    `watched` says that its background was followed nearly all the time, so no sway is left to look for.
    """

    lens: Intrinsics
    time_s: Array
    now_from_first: Array
    watched: bool

    @classmethod
    def of(cls, detections: list[Detection], lens: Intrinsics) -> Self:
        steadier, changes = RotationStabiliser(), [(-np.inf, np.eye(3))]
        for detection in detections:
            steadier.add(detection.flow, lens)
            if not np.array_equal(steadier.now_from_first, changes[-1][1]):
                changes.append((detection.time_s, steadier.now_from_first))
        lost = sum(detection.flow is None for detection in detections[1:])
        time_s, attitudes = map(np.array, zip(*changes, strict=True))
        return cls(lens, time_s, attitudes, lost < 0.02 * len(detections))

    def at(self, time_s: Array | float) -> Array:
        return self.now_from_first[np.searchsorted(self.time_s, time_s, "right") - 1]

    def steadied(self, pixels: Array, time_s: Array | float) -> Array:
        """Pixels (..., point, xy) seen at `time_s` (...,), as the camera would have seen them when it first stood."""
        if len(self.time_s) == 1:
            return pixels
        rays = np.concatenate([self.lens.normalise(pixels), np.ones((*pixels.shape[:-1], 1))], -1) @ self.at(time_s)
        return self.lens.to_pixels(rays[..., :2] / rays[..., 2:])

    def steadied_track(self, track: KeypointTrack) -> KeypointTrack:
        return replace(track, points=self.steadied(track.points, track.time_s))


def unturned(rig: Rig, turns: list[RotationHistory], time_s: float) -> Rig:
    """The cameras as they first stood, given how they stood at `time_s`."""
    return tuple(each.rotated(own.at(time_s - each.offset_s).T) for each, own in zip(rig, turns, strict=True))


def with_turns(rigs: RigHistory, turns: list[RotationHistory]) -> RigHistory:
    """The history of the real cameras, from that of the steadied ones."""
    starts_s = np.array([time_s for time_s, _ in rigs])
    turns_s = [own.time_s[1:] + camera.offset_s for camera, own in zip(rigs[0][1], turns, strict=True)]
    history = []
    for time_s in np.unique(np.concatenate([starts_s, *turns_s]).clip(starts_s[0])).tolist():
        steady = rig_at(rigs, time_s)
        rig = tuple(c.rotated(own.at(time_s - c.offset_s + 1e-9)) for c, own in zip(steady, turns, strict=True))
        history.append((time_s, rig))
    return history
