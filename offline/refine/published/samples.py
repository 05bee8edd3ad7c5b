"""Every camera's keypoints at the same times, which the published methods take for granted."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from body.motion import LONGEST_GAP_FRAMES, Motion, frame_interval_s, resample
from calib.geometry.camera import Rig
from offline.refine.problem import RefinementProblem, RefinementResult
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.errors import UserError


@dataclass(frozen=True, eq=False)
class Samples:
    """`pixels` is (camera, time, joint, xy), NaN where not seen; `confidence` is (camera, time, joint), 0 there."""

    time_s: Array
    pixels: Array
    confidence: Array

    @classmethod
    def of(cls, problem: RefinementProblem) -> Self:
        sampled = []
        for track, camera in zip(problem.tracks, problem.rig, strict=True):
            values = np.concatenate([track.points, track.confidence[..., None]], -1)
            gap_s = LONGEST_GAP_FRAMES * frame_interval_s(track.time_s)
            sampled.append(resample(track.time_s, values, problem.time_s - camera.offset_s, gap_s))
        values = np.stack(sampled)
        confidence = np.where(is_known(values), values[..., 2], 0.0)
        return cls(problem.time_s, np.where(confidence[..., None] > 0, values[..., :2], np.nan), confidence)

    def rays(self, rig: Rig) -> Array:
        """The pixels on each camera's plane z = 1."""
        return np.stack([camera.lens.normalise(seen) for camera, seen in zip(rig, self.pixels, strict=True)])

    def result(self, points: Array, weights: np.ndarray, rig: Rig) -> RefinementResult:
        """`weights` (camera, time, joint) is above zero where a camera's keypoint was used."""
        if not is_known(points).any():
            raise UserError("no joint was seen surely enough by two cameras for this method: use --method adjust")
        views = np.where(is_known(points), (weights > 0).sum(0), 0)
        return RefinementResult(Motion(self.time_s, points, views), [(0.0, rig)])
