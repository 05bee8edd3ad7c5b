"""A performer who makes gestures, and keypoints of their fingers with the faults that the hand network has."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from benchmarks.simulation.scenes import Scene, correlated_noise, detections, make_scene
from body.hands import model
from body.hands.model import HandShape
from body.hands.skeleton import THUMB_BASE, WRIST, HandKeypoints
from body.synthetic.gestures import gesture_angles, hands_on
from body.synthetic.performer import perform
from calib.geometry.camera import Camera
from capture.detection import Detection
from stereomocap_base.arrays import Array, is_known

# Standard deviations in metres at the hand: of each keypoint, of the whole hand, and of each depth.
KEYPOINT_M = 0.003
SHIFT_M = 0.003
DEPTH_M = 0.008
MEMORY_S = 0.15
FLATTENING = 0.8  # the network's depths are this share of the true ones
GROSS_SHARE = 0.02  # of the keypoints...
GROSS_M = 0.025  # ...are this far off
MISSED_SHARE = 0.05  # of the hands


@dataclass
class HandScene:
    """`truth(time_s)` gives landmarks (frame, side, landmark, xyz).

    `keypoints` are by camera, (frame, side, landmark, 3) as x, y and depth in pixels, at the times of its track.
    """

    scene: Scene
    truth: Callable[[Array], Array]
    keypoints: list[Array]

    def hide(self, camera: int, start_s: float, end_s: float = np.inf) -> None:
        self.keypoints[camera][slice(*np.searchsorted(self.scene.tracks[camera].time_s, [start_s, end_s]))] = np.nan

    def detections(self) -> Iterator[Detection]:
        for each in detections(self.scene.tracks):
            both = self.keypoints[each.camera][np.searchsorted(self.scene.tracks[each.camera].time_s, each.time_s)]
            hands = (
                HandKeypoints(side, own[:, :2], own[:, 2]) for side, own in enumerate(both) if is_known(own[WRIST])
            )
            yield replace(each, hands=tuple(hands))


def make_hand_scene(seed: int, seconds: float = 12.0, distance_m: float = 3.0) -> HandScene:
    """The hands are not of average size or proportions."""
    scene = make_scene(seed, seconds, distance_m=distance_m, offset_s=0.01)
    rng = np.random.default_rng([seed, 1])
    shape = HandShape(0.6 * rng.normal(0, model.SHAPE_SD))

    def truth(time_s: Array) -> Array:
        return hands_on(perform(time_s + 2.0, seed, scene.height_m), gesture_angles(time_s), shape)

    filmed = zip(scene.rig, scene.tracks, strict=True)
    keypoints = [_film(rng, camera, truth(each.time_s + camera.offset_s), each.interval_s) for camera, each in filmed]
    return HandScene(scene, truth, keypoints)


def _film(rng: Generator, camera: Camera, landmarks: Array, interval_s: float) -> Array:
    local = camera.from_world(landmarks)
    shape = local.shape
    errors = correlated_noise(rng, shape, interval_s, MEMORY_S) * [KEYPOINT_M, KEYPOINT_M, DEPTH_M]
    errors[:, :, [WRIST, THUMB_BASE]] *= 2
    errors += SHIFT_M * correlated_noise(rng, (*shape[:2], 1, 3), interval_s, MEMORY_S)
    errors += (rng.random((*shape[:3], 1)) < GROSS_SHARE) * rng.normal(0, GROSS_M, shape)
    pixels = camera.lens.to_pixels((local + errors)[..., :2] / local[..., 2:])
    ranges_m = FLATTENING * np.linalg.norm(local, axis=-1) + errors[..., 2]
    depths = (ranges_m - ranges_m[..., [WRIST]]) / camera.lens.metres_per_px(local[..., [WRIST], :])
    is_inside = ((pixels >= 0) & (pixels < camera.lens.size)).all((-1, -2))
    is_found = is_inside & (rng.random(shape[:2]) > MISSED_SHARE)
    return np.where(is_found[..., None, None], np.concatenate([pixels, depths[..., None]], -1), np.nan)
