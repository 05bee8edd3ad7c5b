"""Timed keypoints in, poses out. A plain object with no thread, socket or clock: `live`, `track` and tests share it."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import numpy as np

from body.bones import AVERAGE_HEIGHT_M
from body.skeleton import BODY
from calib import world
from calib.geometry.camera import Camera, Rig
from calib.setup import Setup
from capture.detection import Detection, Hint
from realtime.state import Pose, State, Status
from realtime.tracking.advice import advise
from realtime.tracking.joints.body_tracker import BodyTracker, FollowOptions
from realtime.tracking.observation import Observation
from realtime.tracking.output_clock import SAME_MOMENT_S, ClockOptions, OutputClock
from realtime.tracking.rig.fixed_rig import FixedRig, FixedRigOptions
from realtime.tracking.rig.rig_estimator import RigEstimator
from realtime.tracking.rig.self_calibrator import CalibratorOptions, SelfCalibrator
from realtime.tracking.subject import NOBODY, Subject, SubjectOptions, pointed_at
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.rotations import Similarity, rotation_angle, rotation_matrices
from stereomocap_base.vectors import UP, length

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TrackerOptions:
    follow: FollowOptions = field(default_factory=FollowOptions)
    calibrator: CalibratorOptions = field(default_factory=CalibratorOptions)
    fixed_rig: FixedRigOptions = field(default_factory=FixedRigOptions)
    clock: ClockOptions = field(default_factory=ClockOptions)
    subject: SubjectOptions = field(default_factory=SubjectOptions)
    stale_s: float = 0.25  # a frame this long before the latest serves calibration only
    longest_prediction_s: float = 1.0  # a row this long after the latest detection has no pose
    absent_s: float = 0.4  # a camera that has shown nobody for this long has lost the person
    trusted_deg: float = 25.0  # poses from a rig less certain than this are provisional
    # Calibration's progress runs from this uncertainty to that, after a first share for gathering a second of poses.
    poor_deg: float = 45.0
    good_deg: float = 3.0
    gathering_share: float = 0.1
    lens_deg: float = 3.0  # what the unknown centres and distortion of guessed lenses add to the uncertainty
    turned_deg: float = 1.0  # a background that turns by this in one frame is announced...
    notice_s: float = 3.0  # ...for this long
    look_s: float = 1.5  # how long to look for somebody where the user clicked


class Tracker:
    """Feed it every detection in order of arrival. With a `solver`, slow fits run there; without, in step."""

    def __init__(
        self,
        setup: Setup,
        solver: Executor | None = None,
        options: TrackerOptions | None = None,
        notify: Callable[[str], None] = log.warning,
    ) -> None:
        self._solver, self._options, self._notify = solver, options or TrackerOptions(), notify
        self._clock = OutputClock(len(setup.lenses), setup.start_offset_s, self._options.clock)
        self._shown_s = np.full(len(setup.lenses), -np.inf)
        self._observed_s = -np.inf
        self._state = State.SEARCHING
        self._is_stalled = self._has_failed = False
        self._start(setup)

    def _start(self, setup: Setup) -> None:
        count, options = len(setup.lenses), self._options.calibrator
        self._setup = setup
        self._keeper: RigEstimator = (
            SelfCalibrator(setup, self._solver, options)
            if count == 2
            else FixedRig(setup, options.ground, self._options.fixed_rig)
        )
        self._follower = BodyTracker(self._clock.detections.intervals_s, self._options.follow, options.rig.updates)
        self._subjects = [Subject(self._options.subject) for _ in range(count)]
        self._waiting: list[Observation] = []
        self._moved: tuple[int, float] | None = None
        self._clicked: tuple[int, tuple[float, float], float] | None = None

    @property
    def offsets_s(self) -> tuple[float, ...]:
        """What puts each camera's stamps on the first one's clock."""
        return self._keeper.offsets_s

    def feed(self, detection: Detection) -> Pose | None:
        """For input in which every frame is looked at: `note_frame`, `observe` and `next_pose` in one."""
        self.note_frame(detection.camera, detection.time_s)
        self.observe(detection)
        return self.next_pose()

    def note_frame(self, camera: int, stamp_s: float) -> None:
        """A frame has arrived. Its detection may follow, also after its row, or never."""
        self._clock.note_frame(camera, stamp_s, self.offsets_s)

    def observe(self, detection: Detection) -> None:
        self._clock.note_detection(detection.camera, detection.time_s, self.offsets_s)
        self._choose(detection.camera, self._observations(detection))

    def next_pose(self, before_s: float = math.inf) -> Pose | None:
        """The next row that is ready and earlier than `before_s`.

        There is one for each frame of the first camera, or of another while the first is down.
        If a camera's frames come late, rows come as much later, and `flush` gives the last of them.
        """
        time_s = self._clock.next_pose(self.offsets_s, before_s)
        return None if time_s is None else self._row(time_s)

    def _observations(self, detection: Detection) -> list[Observation]:
        """Everybody in the frame, as a camera that never moved would have seen them."""
        camera, stage = detection.camera, self._keeper.stage
        lens, steadier = self._setup.lenses[camera], self._keeper.steadiers[camera]
        zoom = stage.cameras[camera].lens.focal_px if stage else 1.0
        before = steadier.now_from_first
        steadier.follow(detection.flow, lens, zoom)
        now = steadier.now_from_first
        if now is not before and rotation_angle(now @ before.T) > np.radians(self._options.turned_deg):
            self._moved = camera, self._observed_s

        def steadied(pixels: Array) -> Array:
            return steadier.steadied(lens.normalise(pixels), zoom)

        if found := detection.features:
            self._keeper.describe(camera, found.normalised(steadied))
        everybody = (
            Observation(camera, detection.time_s, steadied(p.points), p.confidence, p) for p in detection.people
        )
        return [view for view in everybody if view.seen.any()]

    def _choose(self, camera: int, everybody: list[Observation]) -> None:
        if not everybody:
            return
        keeper, subject = self._keeper, self._subjects[camera]
        self._shown_s[camera] = self._clock.detections.arrived_s[camera]
        if keeper.is_choosing:
            keeper.see(everybody)
            if keeper.stage is None:
                return
        if subject.identity is None:
            subject.identity = keeper.chosen_identity(camera)
        if (
            self._clicked
            and self._clicked[0] == camera
            and (view := pointed_at(everybody, self._clicked[1], self._options.subject))
        ):
            self._switch_to(view, everybody)
        body, expected = self._follower.body, None
        if keeper.stage and body and not subject.is_alone(everybody):
            expected = keeper.stage.cameras[camera].project(body.at(everybody[0].stamp_s + keeper.offsets_s[camera]))
        if view := subject.choose(everybody, expected):
            self._waiting.append(view)

    def _switch_to(self, view: Observation, everybody: list[Observation]) -> None:
        self._clicked = None
        if view.person.identity != self._subjects[view.camera].identity:
            for subject in self._subjects:
                subject.dismiss()
            self._subjects[view.camera].take(view, everybody)
            self._waiting.clear()
            self._follower.forget()
            self._keeper.new_person(self._observed_s)

    def _row(self, time_s: float) -> Pose:
        """The filters, and every judgement of what the cameras see, go only as far as the latest detection.

        From there the pose is predicted to the row's time. So a frame that was not looked at is evidence of nothing.
        """
        keeper, follower = self._keeper, self._follower
        observed_s = self._clock.observed_s(time_s)
        has_advanced = observed_s > self._observed_s
        self._observed_s = observed_s
        had_stage = keeper.stage is not None
        cameras = self._take_in(time_s)
        has_news = has_advanced or bool(cameras)
        if has_news:
            self._keep_rig(observed_s)
        if keeper.stage is None:
            follower.forget()
        ahead_s = time_s - observed_s  # infinite before the first detection
        can_predict = ahead_s <= self._options.longest_prediction_s
        self._is_stalled = math.isfinite(ahead_s) and not can_predict
        points = np.full((len(BODY), 3), np.nan)
        views = np.zeros(len(BODY), int)
        if keeper.stage and can_predict:
            points = follower.points(observed_s, ahead_s, keeper.stage)
            views = follower.credence.seeing(observed_s).sum(0) * is_known(points)
        state = self._judge(points, had_stage) if has_news or self._is_stalled else self._state
        if state is not self._state:
            log.info("at %.2f s the state is %s", time_s, state)
        self._state = state
        is_fresh = len(cameras) == len(self._subjects) and not self._is_stalled
        return Pose(time_s, state, points, views, is_fresh)

    def _keep_rig(self, time_s: float) -> None:
        keeper, follower = self._keeper, self._follower
        with self._surviving_failure():
            if knock := follower.jolts.settled(follower.body, time_s):
                keeper.knocked(knock, time_s)
            if follower.jolts.camera is None:
                keeper.tick(time_s)
        if keeper.moved is not None:
            self._moved, keeper.moved = (keeper.moved, time_s), None
        if self._clicked and time_s > self._clicked[2] + self._options.look_s:
            self._clicked = None

    @contextlib.contextmanager
    def _surviving_failure(self) -> Iterator[None]:
        """A step of calibration that fails must not end a capture: the rig stays, and the next step tries again."""
        try:
            yield
        except Exception as error:
            log.info("a calibration step failed", exc_info=True)
            if not self._has_failed:
                cause = f"{type(error).__name__}: {error}"
                self._notify(f"A calibration step failed ({cause}), and tracking goes on: --verbose shows more")
            self._has_failed = True

    def _take_in(self, time_s: float) -> set[int]:
        """Gives the filters every waiting frame up to `time_s`. Returns the cameras that had one."""
        keeper, offsets_s, options = self._keeper, self._keeper.offsets_s, self._options
        timed = sorted(
            ((view.stamp_s + offsets_s[view.camera], view) for view in self._waiting), key=lambda each: each[0]
        )
        due = [each for each in timed if each[0] <= time_s + SAME_MOMENT_S]
        self._waiting = [view for _, view in timed[len(due) :]]
        for at_s, view in due:
            # While the views disagree, one is followed alone: together they would make nonsense.
            agreeing = not keeper.is_alarmed
            is_current = at_s > self._observed_s - options.stale_s
            if keeper.stage and is_current and (agreeing or view.camera == self._blind().argmin()):
                mended = self._follower.step(view, at_s, keeper.stage)
                view = mended if agreeing else view
            if not keeper.is_choosing:
                keeper.see([view])
        return {view.camera for _, view in due}

    def _blind(self) -> np.ndarray:
        """(camera,): which have shown nobody for a while, in the frames that were looked at."""
        detections = self._clock.detections
        return detections.since(self._shown_s) > self._options.absent_s + detections.intervals_s

    def _judge(self, points: Array, had_stage: bool) -> State:
        keeper, follower = self._keeper, self._follower
        if not is_known(points).any() and (self._is_stalled or self._shown_s.max() == -np.inf or self._blind().all()):
            return State.SEARCHING
        if keeper.is_alarmed or follower.jolts.camera is not None:
            return State.RECOVERING
        if keeper.is_fresh or not had_stage:
            return State.CALIBRATING
        if follower.body is None:
            return State.SEARCHING
        if not follower.credence.has_stereo(self._observed_s):
            return State.ONE_CAMERA
        if keeper.is_doubtful:
            return State.RECOVERING
        if keeper.uncertainty_deg is not None and keeper.epipolar_m is None:
            return State.CALIBRATING  # a saved rig that has not been checked yet
        return State.TRACKING if (keeper.uncertainty_deg or 0) < self._options.trusted_deg else State.CALIBRATING

    def _camera_now(self, index: int, steady: Camera) -> Camera:
        """A stage's camera as it is aimed at this moment, with its lens in pixels."""
        body = self._follower.body
        turn = self._keeper.steadiers[index].now_from_first @ (
            rotation_matrices(body.sways[index]) if body else np.eye(3)
        )
        lens = self._setup.lenses[index].with_focal_scale(steady.lens.focal_px)
        return Camera(lens, steady.rotation, steady.translation, steady.offset_s).rotated(turn)

    @property
    def status(self) -> Status:
        keeper, options, body = self._keeper, self._options, self._follower.body
        rig = tuple(self._camera_now(*each) for each in enumerate(keeper.stage.cameras)) if keeper.stage else None
        epipolar_px, uncertainty_deg = None, keeper.uncertainty_deg
        if rig and body and keeper.epipolar_m is not None:
            scales = [camera.lens.focal_px / length(body.points[0] - camera.centre) for camera in rig]
            epipolar_px = keeper.epipolar_m * float(sum(scales)) / len(rig)
        corrected = self._moved[0] if self._moved and self._observed_s < self._moved[1] + options.notice_s else None
        has_seen_anybody = self._shown_s.max() > -np.inf and self._observed_s > -np.inf
        blind = self._blind() if has_seen_anybody else np.ones(len(self._subjects), bool)
        has_guessed_lens = any(lens.focal_sd for lens in self._setup.lenses)
        advice = advise(
            self._state,
            keeper,
            self._follower.jolts.camera,
            corrected,
            blind.tolist(),
            is_stalled=self._is_stalled,
            has_failed=self._has_failed,
        )
        return Status(
            self._state,
            advice,
            self._progress(uncertainty_deg),
            rig,
            uncertainty_deg and float(np.hypot(uncertainty_deg, options.lens_deg * has_guessed_lens)),
            epipolar_px,
            world.scale_source(keeper.setup),
            keeper.locked,
            tuple(subject.identity for subject in self._subjects),
        )

    def _progress(self, uncertainty_deg: float | None) -> float:
        keeper, options = self._keeper, self._options
        if uncertainty_deg is None:
            return 1.0 if keeper.stage else float(options.gathering_share * min(keeper.together_s, 1.0))
        share = math.log(options.poor_deg / uncertainty_deg, options.poor_deg / options.good_deg)
        return min(max(share, options.gathering_share), 1.0)

    def hint(self, camera: int, stamp_s: float | None = None) -> Hint:
        """Where that camera's detector should look in its frame at `stamp_s`, or else in its next."""
        keeper, follower, detections = self._keeper, self._follower, self._clock.detections
        detail = keeper.wanted_detail(camera)
        # While the views disagree, a camera may be on the wrong person.
        wants_everybody = keeper.is_choosing or keeper.is_alarmed or self._clicked
        if wants_everybody or keeper.stage is None or follower.body is None:
            return Hint(describe=detail)
        if stamp_s is None:
            stamp_s = detections.stamps_s[camera] + detections.intervals_s[camera]
        next_s = max(stamp_s + keeper.offsets_s[camera], follower.body.time_s)
        expected = self._camera_now(camera, keeper.stage.cameras[camera]).project(follower.whole_body(next_s))
        known = expected if is_known(expected).all() else None
        identity = self._subjects[camera].identity
        return Hint(None if identity == NOBODY else identity, known, follower.credence.disagrees(camera), detail)

    def flush(self) -> list[Pose]:
        """The rows that still wait for a late camera."""
        return [self._row(time_s) for time_s in self._clock.remaining()]

    def finish(self) -> list[Pose]:
        """The input has ended: like `flush`, and then solve with all there is."""
        rows = self.flush()
        with self._surviving_failure():
            self._keeper.finish()
        return rows

    def recalibrate(self) -> None:
        self._keeper.locked = False
        self._keeper.restart()

    def lock(self, locked: bool) -> None:
        self._keeper.locked = locked and self._keeper.stage is not None

    def set_floor(self) -> None:
        """Put the floor under the person's feet as they stand now."""
        if body := self._follower.body:
            poses = np.repeat(self._follower.shown(body.time_s)[None], world.FEWEST_MOMENTS, 0)
            floor_m = world.floor_height_m(poses, self._setup.height_m or AVERAGE_HEIGHT_M)
            self._keeper.move_world(Similarity(translation=-floor_m * UP))
            self._keeper.keeps_world = True

    def follow(self, camera: int, pixel_xy: tuple[float, float]) -> None:
        """Capture the person at a pixel instead."""
        self._clicked = camera, pixel_xy, self._observed_s

    def load(self, rig: Rig) -> None:
        """Go on from a saved rig. What is known of the clocks is kept."""
        rig = tuple(replace(camera, offset_s=each) for camera, each in zip(rig, self._keeper.offsets_s, strict=True))
        self._start(replace(self._setup, lenses=tuple(camera.lens for camera in rig), rig=rig))
