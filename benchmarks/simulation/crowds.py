"""Scenes with several people, who hide each other, and may sit by, or leave and come back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from benchmarks.simulation.rigs import random_lens
from benchmarks.simulation.scenes import CameraMotion, Scene, film_scene, place_camera
from body.bones import apparent_scale
from body.keypoints import KeypointTrack
from body.skeleton import BODY, HIPS, LINKS, TORSO
from body.synthetic.performer import perform, perform_in
from body.synthetic.troupe import STAGE_CENTRE, Troupe
from calib.geometry.camera import Rig
from capture.detection import Detection
from capture.keypoint_io.identities import IdentityAssigner
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.vectors import length

HEIGHTS_M = (1.55, 1.9)
DISTANCE_M = 4.8
# A joint within this of the limbs of somebody nearer is hidden. With most of the trunk hidden, nobody is detected.
LIMB_RADIUS_M = 0.09
HIDDEN_CONFIDENCE = 0.1
SEAT = np.array([-2.0, 1.2, 0.0])

Moves = Callable[[Array], Array]


@dataclass
class Crowd:
    """A scene for each of the `people`, all with the same cameras and frames. Anybody who sits comes last."""

    people: list[Scene]

    @property
    def rig(self) -> Rig:
        return self.people[0].rig

    def away(self, person: int, start_s: float, end_s: float) -> Self:
        """No camera shows that person for a while."""
        for camera in range(len(self.rig)):
            self.people[person].hide(camera, start_s, end_s)
        return self

    def frames(self, camera: int) -> Iterator[tuple[float, list[tuple[Array, Array]]]]:
        """Each stamp, with the points and confidences of those who are seen, in no steady order."""
        tracks = [each.tracks[camera] for each in self.people]
        for index, time_s in enumerate(tracks[0].time_s.tolist()):
            seen = [(each.points[index], each.confidence[index] * is_known(each.points[index])) for each in tracks]
            seen = [each for each in seen if each[1].any()]
            yield time_s, seen[index % max(len(seen), 1) :] + seen[: index % max(len(seen), 1)]

    def detections(self) -> list[Detection]:
        """In the order in which a tracker is fed, and with the identities that a keypoint file would be given."""
        found = []
        for camera in range(len(self.rig)):
            assigner = IdentityAssigner()
            found += [Detection(camera, at_s, assigner.identify(at_s, seen)) for at_s, seen in self.frames(camera)]
        return sorted(found, key=lambda each: (each.time_s, -each.camera))


def make_crowd(
    seed: int,
    people: int = 2,
    cameras: int = 2,
    seconds: float = 20.0,
    rate: float = 30.0,
    has_seated: bool = False,
    camera_motion: CameraMotion | None = None,
    late_s: float = 0.0,
    heights_m: Sequence[float] = (),
) -> Crowd:
    """The cameras stand 50 to 90 degrees apart, and have lenses and clocks of their own. The others begin `late_s`."""
    rng = np.random.default_rng([seed, people, cameras])
    step_deg = min(rng.uniform(50, 90), 360 / cameras)
    azimuths_deg = step_deg * (np.arange(cameras) - (cameras - 1) / 2)
    offsets_s = np.append(0, late_s + rng.uniform(-0.3, 0.3, cameras - 1))
    rig = tuple(
        replace(place_camera(rng, azimuth_deg, DISTANCE_M), lens=random_lens(rng), offset_s=float(offset_s))
        for azimuth_deg, offset_s in zip(azimuths_deg, offsets_s, strict=True)
    )
    troupe = Troupe(max(people, 2), seed, [camera.centre[:2] + STAGE_CENTRE for camera in rig[:2]])
    heights_m = heights_m or rng.uniform(*HEIGHTS_M, people + has_seated).round(2).tolist()

    def walker(number: int) -> Moves:
        return lambda time_s: perform_in(troupe, number, time_s + 1.0, heights_m[number]) - [*STAGE_CENTRE, 0]

    moves = [*map(walker, range(people)), *([_seated(heights_m[-1])] if has_seated else [])]
    # As in OpenPose's files, each camera's stamps count its frames. Its shutter's lag is part of its clock's offset.
    scenes = [
        film_scene(rng, rig, own, seconds, (rate,) * cameras, height_m, camera_motion=camera_motion, is_in_step=True)
        for own, height_m in zip(moves, heights_m, strict=True)
    ]
    for index, camera in enumerate(rig):
        tracks = [each.tracks[index] for each in scenes]
        depths_m = [camera.from_world(own(tracks[0].time_s + camera.offset_s)[:, HIPS].mean(1))[:, 2] for own in moves]
        for scene, track in zip(scenes, _hiding_each_other(tracks, depths_m), strict=True):
            scene.tracks[index] = track
    return Crowd(scenes)


def _seated(height_m: float) -> Moves:
    """Somebody who sits quite still at the side, facing -Y."""
    pose = perform(np.zeros(1), 0, height_m)[0]
    pose -= pose[HIPS].mean(0) * [1, 1, 0]
    thigh_m = float(length(pose[HIPS] - pose[BODY.pair("knee")]).mean())
    is_upper = ~BODY.mask(BODY.pair("knee", "ankle", "heel", "big_toe"))
    pose[is_upper] += thigh_m * np.array([0, 1, -1])
    return lambda time_s: np.repeat((pose + SEAT)[None], len(time_s), 0)


def _hiding_each_other(tracks: Sequence[KeypointTrack], depths_m: Sequence[Array]) -> Iterator[KeypointTrack]:
    starts, ends = np.array([*LINKS, *zip(TORSO[:2], TORSO[:1:-1], strict=True)]).T
    for own, own_m in zip(tracks, depths_m, strict=True):
        is_hidden = np.zeros(own.confidence.shape, bool)
        for other, other_m in zip(tracks, depths_m, strict=True):
            limbs = (other.points[:, ends] - other.points[:, starts])[:, None]
            arms = own.points[:, :, None] - other.points[:, None, starts]
            along = (np.vecdot(arms, limbs) / (np.vecdot(limbs, limbs) + 1e-9)).clip(0, 1)
            radius_px = LIMB_RADIUS_M * apparent_scale(other.points)[:, None, None]
            is_hidden |= (length(arms - along[..., None] * limbs) < radius_px).any(2) & (other_m < own_m)[:, None]
        is_lost = is_hidden[:, TORSO].sum(1) > 2
        points = np.where(is_lost[:, None, None], np.nan, own.points)
        yield replace(own, points=points, confidence=np.where(is_hidden, HIDDEN_CONFIDENCE, own.confidence))
