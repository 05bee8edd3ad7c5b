"""Timed keypoints in, poses out. A plain object with no thread, socket or clock: `live`, `track` and tests share it."""

from collections import deque
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import numpy as np

from body.frames import is_known, length
from body.skeleton import JOINT_COUNT, Array
from calib import world
from calib.camera import Camera, Rig
from calib.knock import angle_rad
from calib.room_matches import Described
from calib.setup import Setup
from calib.stereo import Similarity, turn_matrices
from capture.detection import Detection, Hint
from realtime.calibrator import Calibrator, CalibratorOptions
from realtime.fixed_rig import FixedRig
from realtime.follower import Follower, FollowOptions
from realtime.observation import Observation
from realtime.rig_keeper import RigKeeper
from realtime.state import Pose, State, Status
from realtime.steadier import Steadier
from realtime.subject import Subject

CAMERA_NAMES = "ABCDEFGH"


@dataclass(frozen=True)
class TrackerOptions:
    follow: FollowOptions = field(default_factory=FollowOptions)
    calibrator: CalibratorOptions = field(default_factory=CalibratorOptions)
    down_s: float = 0.15  # a camera that is this late, beyond two frames, is not waited for
    out_of_order_s: float = 0.035  # the filter takes a frame this much older than its state without harm
    same_moment_s: float = 0.008
    stale_s: float = 0.25  # an older frame serves calibration only
    trusted_deg: float = 20.0  # poses from a rig less certain than this are provisional
    good_deg: float = 2.0
    notice_s: float = 3.0


class Tracker:
    """Feed it every detection in order of arrival. With a `solver`, slow fits run there; without, in step."""

    def __init__(self, setup: Setup, solver: Executor | None = None, options: TrackerOptions | None = None) -> None:
        self._solver, self._options = solver, options or TrackerOptions()
        count = len(setup.lenses)
        self._stamps_s, self._arrived_s, self._shown_s = np.full((3, count), -np.inf)
        self._intervals_s = np.full(count, 1 / 30)
        self._row_s = self._last_s = self._calibrated_s = self._began_s = -np.inf
        self._due: deque[float] = deque()
        self._state = State.SEARCHING
        self._everybody: list[list[Observation]] = [[] for _ in range(count)]
        self._start(setup)

    def _start(self, setup: Setup) -> None:
        count = len(setup.lenses)
        self._setup = setup
        options = self._options.calibrator
        self._calibrator: RigKeeper = (
            Calibrator(setup, self._solver, options) if count == 2 else FixedRig(setup, options.ground)
        )
        self._follower = Follower(count, self._options.follow, self._options.calibrator.rig.updates)
        self._follower.intervals_s = self._intervals_s
        self._steadiers = [Steadier() for _ in range(count)]
        self._subjects = [Subject() for _ in range(count)]
        self._waiting: list[Observation] = []
        self._fresh = np.zeros(count, bool)
        self._moved: tuple[int, float] | None = None

    def feed(self, detection: Detection) -> Pose | None:
        """Returns a row for each frame of the first camera, or of another while the first is down."""
        camera, stamp_s = detection.camera, detection.time_s
        arrived_s = stamp_s + (self._setup.start_offset_s if camera == 1 else 0.0)
        if (step_s := stamp_s - self._stamps_s[camera]) < 1.0:
            self._intervals_s[camera] += 0.15 * (
                np.clip(step_s, 1e-3, 3 * self._intervals_s[camera]) - self._intervals_s[camera]
            )
        self._stamps_s[camera], self._arrived_s[camera] = stamp_s, arrived_s
        self._began_s = self._began_s if np.isfinite(self._began_s) else arrived_s
        self._observe(detection, arrived_s)

        up = arrived_s - np.maximum(self._arrived_s, self._began_s) < 2 * self._intervals_s + self._options.down_s
        offsets_s = self._calibrator.offsets_s
        if camera == up.argmax() and stamp_s + offsets_s[camera] > self._last_s:
            self._last_s = stamp_s + offsets_s[camera]
            self._due.append(self._last_s)
        # A row waits for a camera whose frames are known to come late: stereo is only as prompt as its slower half.
        reached_s = arrived_s + min(
            offsets_s[each] - (self._setup.start_offset_s if each == 1 else 0.0) for each in np.flatnonzero(up)
        )
        if self._due and self._due[0] <= reached_s + self._options.out_of_order_s:
            return self._row(self._due.popleft())
        return None

    def _observe(self, detection: Detection, arrived_s: float) -> None:
        camera, calibrator = detection.camera, self._calibrator
        lens, steadier, stage = self._setup.lenses[camera], self._steadiers[camera], calibrator.stage
        zoom = stage.cameras[camera].lens.focal_px if stage else 1.0
        if detection.flow:
            before = steadier.now_from_first
            steadier.follow(detection.flow, lens.zoomed(zoom))
            if before is not steadier.now_from_first and angle_rad(steadier.now_from_first @ before.T) > np.radians(1):
                self._moved = camera, self._row_s
        if detection.features:
            points = steadier.steadied(lens.normalise(detection.features.points), zoom)
            calibrator.describe(camera, Described(points, detection.features.descriptors))
        everybody = [
            Observation(camera, detection.time_s, steadier.steadied(lens.normalise(p.points), zoom), p.confidence, p)
            for p in detection.people
        ]
        everybody = self._everybody[camera] = [view for view in everybody if view.seen.any()]
        if everybody:
            self._shown_s[camera] = arrived_s
        if calibrator.is_choosing:
            calibrator.see(everybody)
            if stage is None:
                return
        time_s, subject, body = (
            detection.time_s + calibrator.offsets_s[camera],
            self._subjects[camera],
            self._follower.body,
        )
        if subject.identity is None:
            subject.identity = calibrator.chosen_identity(camera)
        expected = stage.cameras[camera].project(body.at(time_s)) if stage and body else None
        if view := subject.choose(everybody, expected):
            self._waiting.append(view)

    def _row(self, time_s: float) -> Pose:
        calibrator, follower, self._row_s = self._calibrator, self._follower, time_s
        offsets_s = calibrator.offsets_s
        self._waiting.sort(key=lambda view: view.stamp_s + offsets_s[view.camera])
        for view in list(self._waiting):
            if (at_s := view.stamp_s + offsets_s[view.camera]) > time_s + self._options.same_moment_s:
                break
            self._waiting.pop(0)
            self._fresh[view.camera] = True
            # While the views disagree, one is followed alone: together they would make nonsense.
            trusted = calibrator.alarmed_s is None or view.camera == self._leader()
            if calibrator.stage and trusted and at_s > time_s - self._options.stale_s:
                mended = follower.step(view, at_s, calibrator.stage)
                view = mended if calibrator.alarmed_s is None else view
            if not calibrator.is_choosing:
                calibrator.see([view])
        if knock := follower.jolts.settled(follower.body, time_s):
            calibrator.knocked(knock[0], knock[1], time_s - 0.1, np.radians(0.4))
        if follower.jolts.camera is None:
            had_stage = calibrator.stage is not None
            calibrator.tick(time_s)
            self._calibrated_s = self._calibrated_s if had_stage else time_s
        if calibrator.moved is not None:
            self._moved, calibrator.moved = (calibrator.moved, time_s), None

        points = np.full((JOINT_COUNT, 3), np.nan)
        if calibrator.stage:
            points = follower.points(time_s, calibrator.stage)
        else:
            follower.forget()
        seen = follower.seeing(time_s)
        self._state = self._judge(time_s, points)
        fresh, self._fresh = bool(self._fresh.all()), np.zeros_like(self._fresh)
        return Pose(time_s, self._state, points, seen.sum(0) * is_known(points), fresh)

    def _leader(self) -> int:
        """The first camera that has just shown somebody."""
        return int((self._shown_s.max() - self._shown_s < 0.5).argmax())

    def _judge(self, time_s: float, points: Array) -> State:
        calibrator, follower = self._calibrator, self._follower
        if not is_known(points).any() and self._arrived_s.max() - self._shown_s.max() > 0.3:
            return State.SEARCHING
        if calibrator.alarmed_s is not None or follower.jolts.camera is not None:
            return State.RECOVERING
        if follower.body is None or calibrator.is_fresh:
            return State.CALIBRATING if calibrator.is_fresh or self._calibrated_s == time_s else State.SEARCHING
        if (follower.seeing(follower.body.time_s, 0.3).sum(0) >= 2).sum() < 3:
            return State.ONE_CAMERA
        return State.TRACKING if (calibrator.uncertainty_deg or 0) < self._options.trusted_deg else State.CALIBRATING

    def _camera_now(self, index: int, steady: Camera) -> Camera:
        """A stage's camera as it is aimed at this moment, with its lens in pixels."""
        body = self._follower.body
        turn = self._steadiers[index].now_from_first @ (turn_matrices(body.sways[index]) if body else np.eye(3))
        lens = self._setup.lenses[index].zoomed(steady.lens.focal_px)
        return replace(steady, lens=lens).turned(turn)

    @property
    def status(self) -> Status:
        calibrator, options = self._calibrator, self._options
        stage, uncertainty_deg = calibrator.stage, calibrator.uncertainty_deg
        rig = tuple(self._camera_now(*each) for each in enumerate(stage.cameras)) if stage else None
        progress, epipolar_px = 1.0 if stage else min(0.1 * calibrator.together_s, 0.1), None
        if uncertainty_deg is not None:
            progress = float(np.clip(np.log(45 / uncertainty_deg) / np.log(45 / options.good_deg), 0.1, 1))
        if rig and self._follower.body and calibrator.epipolar_m is not None:
            centre = self._follower.body.points.mean(0)
            epipolar_px = calibrator.epipolar_m * float(
                np.mean([c.lens.focal_px / length(centre - c.centre) for c in rig])
            )
        followed = tuple(subject.identity for subject in self._subjects)
        scale_from = world.scale_source(calibrator.setup)
        return Status(
            self._state,
            self._advice(),
            progress,
            rig,
            uncertainty_deg,
            epipolar_px,
            scale_from,
            calibrator.locked,
            followed,
        )

    def _advice(self) -> str:
        calibrator, jolted = self._calibrator, self._follower.jolts.camera
        absent = (
            np.flatnonzero(self._arrived_s.max() - np.maximum(self._shown_s, self._began_s) > 0.5)
            if np.isfinite(self._began_s)
            else []
        )
        if self._state is State.SEARCHING:
            return "Step into view" if len(self._subjects) == 1 else "Step into view of both cameras"
        if jolted is not None:
            return f"Camera {CAMERA_NAMES[jolted]} moved: recovering"
        if self._state is State.RECOVERING:
            if calibrator.locked:
                return "The views no longer agree: unlock the calibration"
            return "The cameras have moved: keep moving while they calibrate again"
        if len(absent) and len(self._subjects) == 2:
            return f"Camera {CAMERA_NAMES[absent[0]]} cannot see you"
        if self._moved and self._row_s - self._moved[1] < self._options.notice_s:
            return f"Camera {CAMERA_NAMES[self._moved[0]]} moved: corrected"
        if calibrator.weakness:
            return calibrator.weakness.value
        return "Walk about and move your arms" if self._state is State.CALIBRATING else ""

    def hint(self, camera: int) -> Hint:
        calibrator, follower, subject = self._calibrator, self._follower, self._subjects[camera]
        features = calibrator.wants_features(camera)
        if calibrator.is_choosing or calibrator.stage is None or follower.body is None:
            return Hint(features=features)
        next_s = max(
            self._stamps_s[camera] + self._intervals_s[camera] + calibrator.offsets_s[camera], follower.body.time_s
        )
        expected = self._camera_now(camera, calibrator.stage.cameras[camera]).project(follower.body.at(next_s))
        others_agree = np.delete(follower.believed_share, camera).max(initial=0) > 0.7
        disagrees = bool(others_agree and follower.believed_share[camera] < 0.7)
        return Hint(subject.identity, expected if is_known(expected).all() else None, disagrees, features)

    def flush(self) -> list[Pose]:
        """The rows that still wait for a late camera."""
        return [self._row(self._due.popleft()) for _ in range(len(self._due))]

    def finish(self) -> list[Pose]:
        """The input has ended: like `flush`, and then solve with all there is."""
        rows = self.flush()
        self._calibrator.finish()
        return rows

    def recalibrate(self) -> None:
        self._calibrator.locked = False
        self._calibrator.restart()

    def lock(self, locked: bool) -> None:
        self._calibrator.locked = locked and self._calibrator.stage is not None

    def set_floor(self) -> None:
        """Put the floor under the person's feet as they stand now."""
        body = self._follower.body
        if body:
            points = np.where(self._follower.alive(body.time_s)[:, None], body.points, np.nan)
            floor_m = world.floor_height_m(np.repeat(points[None], 4, 0), self._setup.height_m or 1.7)
            self._calibrator.move_world(Similarity(shift=-floor_m * world.UP))
            self._calibrator.keeps_world = True

    def follow(self, camera: int, pixel_xy: tuple[float, float]) -> None:
        """Capture the person nearest to a pixel instead."""
        everybody = self._everybody[camera]
        if everybody:
            view = min(everybody, key=lambda each: np.nanmin(length(each.person.points - pixel_xy)))
            self._subjects[camera].take(view, everybody)

    def load(self, rig: Rig) -> None:
        offset_s = self._calibrator.offsets_s[-1] - self._setup.start_offset_s
        rig = (rig[0], *(replace(camera, offset_s=camera.offset_s or offset_s) for camera in rig[1:]))
        self._start(replace(self._setup, lenses=tuple(camera.lens for camera in rig), rig=rig))
