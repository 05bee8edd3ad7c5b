"""What settles the joints that stereo does not place: usual postures, joint limits, balance and apparent size."""

from dataclasses import dataclass, field

import numpy as np

from body.priors.limits import nearest_valid
from body.priors.pose_prior import complete, conditional_sd
from body.skeleton import BODY, TORSO
from body.torso import torso_frame
from calib.geometry.camera import Camera
from realtime.tracking.joints.body_filter import SIZE, BodyFilter, Rows, columns
from realtime.tracking.joints.depth_ambiguity import FlipOptions, likelier
from realtime.tracking.monocular import MonocularLifter
from realtime.tracking.observation import Observation
from realtime.tracking.scene_model import SceneModel
from stereomocap_base.arrays import Array, Mask
from stereomocap_base.vectors import length, perpendicular, unit

STACKED = (BODY.pair("shoulder", "hip"), BODY.pair("hip", "ankle"))


@dataclass(frozen=True)
class PriorOptions:
    flips: FlipOptions = field(default_factory=FlipOptions)
    every_s: float = 0.09  # they cost as much as a frame's keypoints, and change slowly
    posture_s: float = 0.15  # a prior counts as one measurement in this time
    lean_sd_m: float = 0.1
    limit_sd_m: float = 0.03
    least_posture_sd_m: float = 0.02  # no posture is surer than a keypoint
    flipped_sd_m: float = 0.04
    # With fewer joints than this seen twice, the pose and distance that one view suggests are used, this firmly.
    fewest_firm: int = 4
    lifted_sd_m: float = 0.035
    lifted_depth_sd: float = 0.015  # as a share of the distance


class Priors:
    """Acts only on `weak` joints, so it never overrides what two cameras see."""

    def __init__(self, options: PriorOptions) -> None:
        self._options, self._applied_s = options, -np.inf
        self._lifter: tuple[tuple[int, int], MonocularLifter] | None = None

    def lift(self, view: Observation, time_s: float, scene: SceneModel) -> Array | None:
        """The pose that one view alone suggests, in the world."""
        camera = scene.cameras[view.camera]
        if self._lifter is None or self._lifter[0] != (view.camera, scene.epoch):
            height_m = scene.bone_lengths.height_m
            self._lifter = (view.camera, scene.epoch), MonocularLifter(camera.lens, height_m, scene.bone_lengths)
        points = self._lifter[1].lift(time_s, view.as_person())
        return None if points is None else camera.to_world(points)

    def apply(self, body: BodyFilter, view: Observation, alive: Mask, weak: Mask, scene: SceneModel) -> None:
        options, camera = self._options, scene.cameras[view.camera]
        if not weak.any() or (elapsed_s := body.time_s - self._applied_s) < options.every_s:
            return
        self._applied_s, repeats = body.time_s, max(options.posture_s / elapsed_s, 1)
        firm = alive & ~weak
        lifted = self.lift(view, body.time_s, scene) if firm.sum() < options.fewest_firm else None
        placed = None if lifted is None else lifted + (body.points - lifted)[TORSO].mean(0)
        guess = None if view.person.pose_3d is None else placed
        flipped = likelier(body.points, alive, weak & view.seen, camera.centre, scene.floor_known, guess, options.flips)
        if flipped is not None:
            moved = length(flipped - body.points) > 0
            body.velocities[moved] = perpendicular(body.velocities[moved], unit(body.points[moved] - camera.centre))
            body.reseed(moved, flipped, options.flipped_sd_m)

        rows = [_balance_rows(body, alive, weak, options.lean_sd_m**2 * repeats)]
        if firm.sum() >= options.fewest_firm:
            likeliest = complete(np.where(firm[:, None], body.points, np.nan))
            noise = (torso_frame(likeliest)[2] * conditional_sd(firm) + options.least_posture_sd_m) ** 2 * repeats
            rows.append(_posture_rows(body, alive, weak, likeliest, noise, options.limit_sd_m))
        elif lifted is not None and placed is not None:
            noise = np.full(len(BODY), options.lifted_sd_m**2 * repeats)
            rows.append(_posture_rows(body, alive, weak, placed, noise, options.limit_sd_m))
            rows.append(_depth_rows(body, camera, lifted, options.lifted_depth_sd))
        body.correct(*rows)


def _balance_rows(body: BodyFilter, alive: Mask, weak: Mask, noise: float) -> Rows:
    """Shoulders are over hips, and hips over feet."""
    stacked = [each for each in STACKED if alive[each].all() and weak[each].sum() >= 2]
    slopes = np.zeros((len(stacked), 2, SIZE))
    for row, joints in zip(slopes, stacked, strict=True):
        row[0, 3 * joints] = row[1, 3 * joints + 1] = [0.5, 0.5, -0.5, -0.5]
    flat = slopes.reshape(-1, SIZE)
    return Rows(flat, -flat @ body.points.ravel(), np.full(len(flat), noise))


def _posture_rows(body: BodyFilter, alive: Mask, weak: Mask, likeliest: Array, noise: Array, limit_sd_m: float) -> Rows:
    """Draws joints towards their likeliest place or, if they are outside the joint limits, to those."""
    allowed = nearest_valid(np.where(alive[:, None], body.points, np.nan))
    invalid = length(allowed - body.points) > 0.005
    likeliest[invalid], noise[invalid] = allowed[invalid], limit_sd_m**2
    joints = np.flatnonzero(weak & np.isfinite(likeliest).all(1) & np.isfinite(noise))
    rows = body.rows_for(columns(joints).ravel(), likeliest[joints].ravel(), noise[joints].repeat(3))
    # A posture says where joints are beside the torso, not where the body is.
    rows.slopes[:, columns(TORSO).ravel()] -= np.tile(np.eye(3), (len(joints), len(TORSO))) / len(TORSO)
    return rows


def _depth_rows(body: BodyFilter, camera: Camera, lifted: Array, share_sd: float) -> Rows:
    """The distance that the person's size suggests. Bones cannot hold it: nearer, they only seem foreshortened."""
    away = lifted[TORSO].mean(0) - camera.centre
    slopes = np.zeros((1, SIZE))
    slopes[0, columns(TORSO)] = unit(away) / len(TORSO)
    miss = (lifted - body.points)[TORSO].mean(0) @ unit(away)
    return Rows(slopes, np.array([miss]), np.array([share_sd**2 * (away @ away)]))
