"""Timed keypoints in, poses out. A plain object with no thread, socket or clock: `live`, `track` and tests share it."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import numpy as np

from body.bones import AVERAGE_HEIGHT_M
from body.neutral import Neutral, StaticTrial
from body.skeleton import BODY, NOSE
from calib import world
from calib.geometry.camera import Camera, Intrinsics, Rig, placed
from calib.geometry.lens_correction import corrected, distort
from calib.selfcal.degeneracy import GOOD_UNCERTAINTY_DEG
from calib.setup import SavedRig, Setup
from capture.detection import Detection, Hint
from realtime.quality.monitor import QualityMonitor
from realtime.quality.rig_audit import RigAudit
from realtime.quality.verdict import UNTRUSTED_DEG
from realtime.state import Pose, State, Status
from realtime.tracking.advice import advise
from realtime.tracking.joints.body_tracker import BodyTracker, BodyTrackerOptions
from realtime.tracking.joints.live_skeleton import LiveSkeleton, SkeletonOptions
from realtime.tracking.observation import ABSENT_S, Observation
from realtime.tracking.output_clock import SIMULTANEOUS_S, ClockOptions, OutputClock
from realtime.tracking.rig.epipolar_monitor import Consistency
from realtime.tracking.rig.rig_estimator import RigEstimator
from realtime.tracking.rig.self_calibrator import SelfCalibrator, SelfCalibratorOptions
from realtime.tracking.rig.single_camera import SingleCamera, SingleCameraOptions
from realtime.tracking.scene_model import SceneModel
from realtime.tracking.subject import NOBODY, Subject, SubjectOptions, pointed_at
from stereomocap_base.arrays import Array, Mask, is_known
from stereomocap_base.rotations import Similarity
from stereomocap_base.vectors import UP, length

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TrackerOptions:
    body: BodyTrackerOptions = field(default_factory=BodyTrackerOptions)
    skeleton: SkeletonOptions = field(default_factory=SkeletonOptions)
    calibrator: SelfCalibratorOptions = field(default_factory=SelfCalibratorOptions)
    single_camera: SingleCameraOptions = field(default_factory=SingleCameraOptions)
    clock: ClockOptions = field(default_factory=ClockOptions)
    subject: SubjectOptions = field(default_factory=SubjectOptions)
    stale_s: float = 0.25  # a frame this long before the latest serves calibration only
    longest_prediction_s: float = 1.0  # an output frame this long after the latest detection has no pose
    # Calibration's progress runs from this uncertainty to a good one. A first share is for gathering poses.
    poor_deg: float = 45.0
    gathering_share: float = 0.1
    announced_deg: float = 1.0  # a background that rotates by this in one frame is announced...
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
        self._solver = solver
        self._options = options or TrackerOptions()
        self._notify = notify
        self._clock = OutputClock(setup.start_offsets_s, self._options.clock)
        self._shown_s = np.full(len(setup.lenses), -np.inf)
        self._observed_s = -np.inf
        self._state = State.SEARCHING
        self._is_stalled = False
        self._has_failed = False
        self._start(setup)

    def _start(self, setup: Setup) -> None:
        count = len(setup.lenses)
        options = self._options.calibrator
        self._setup = setup
        self._estimator: RigEstimator = (
            SelfCalibrator(setup, self._solver, options)
            if count > 1
            else SingleCamera(setup, options.levelling, self._options.single_camera)
        )
        self._body_tracker = BodyTracker(self._clock.detections.intervals_s, self._options.body)
        self._skeleton = LiveSkeleton(setup, self._options.skeleton)
        self._subjects = [Subject(self._options.subject) for _ in range(count)]
        self._monitor = QualityMonitor(count)
        self._audit = RigAudit(setup)
        self._waiting: list[Observation] = []
        self._choices = 0
        self._lenses: tuple[bytes, list[Intrinsics]] = b"", []
        self._bumped: tuple[int, float] | None = None
        self._clicked: tuple[int, tuple[float, float], float] | None = None

    @property
    def setup(self) -> Setup:
        """What tracking started from. It is another object once a saved rig has been repaired, or another loaded."""
        return self._setup

    @property
    def offsets_s(self) -> tuple[float, ...]:
        """What puts each camera's stamps on the first one's clock."""
        return self._estimator.offsets_s

    @property
    def _is_recovering(self) -> bool:
        return self._estimator.consistency is Consistency.INCONSISTENT

    @property
    def _moving_camera(self) -> int | None:
        return self._estimator.scene.sway.bumped if self._estimator.scene else None

    @property
    def _uncertainty_deg(self) -> float | None:
        return estimate.uncertainty_deg if (estimate := self._estimator.estimate) else None

    def feed(self, detection: Detection) -> Pose | None:
        """For input in which every frame is looked at: `note_frame`, `observe` and `next_pose` in one."""
        self.note_frame(detection.camera, detection.time_s)
        self.observe(detection)
        return self.next_pose()

    def note_frame(self, camera: int, stamp_s: float) -> None:
        """A frame has arrived. Its detection may follow, also after its output frame, or never."""
        self._clock.note_frame(camera, stamp_s, self.offsets_s)

    def observe(self, detection: Detection) -> None:
        self._clock.note_detection(detection.camera, detection.time_s, self.offsets_s)
        everybody = self._observations(detection)
        chosen = self._choose(detection.camera, everybody)
        if everybody and self._subjects[detection.camera].identity is None:
            chosen = everybody[0]  # until somebody is followed, the most prominent stands in
        self._monitor.note_detection(
            detection.camera, detection.time_s, chosen.person if chosen else None, detection.gain
        )

    def next_pose(self, before_s: float = math.inf) -> Pose | None:
        """The next output frame that is ready and earlier than `before_s`.

        There is one for each frame of the first camera, or of another while the first is down.
        If a camera's frames come late, output frames come as much later, and `flush` gives the last of them.
        """
        time_s = self._clock.next_time_s(self.offsets_s, before_s)
        return None if time_s is None else self._pose(time_s)

    def _observations(self, detection: Detection) -> list[Observation]:
        """Everybody in the frame, as a camera that never moved would have seen them."""
        camera = detection.camera
        lens = self._setup.lenses[camera]
        stabiliser = self._estimator.stabilisers[camera]
        correction = self._estimator.lens_corrections[camera]
        if stabiliser.add(detection.flow, detection.time_s, lens, correction) > math.radians(
            self._options.announced_deg
        ):
            self._bumped = camera, self._observed_s

        def stabilised(pixels: Array) -> Array:
            return stabiliser.stabilised(lens.normalise(pixels), correction)

        if found := detection.features:
            self._estimator.add_features(camera, found.normalised(stabilised))
        everybody = (
            Observation(camera, detection.time_s, stabilised(p.points), p.confidence, p) for p in detection.people
        )
        return [view for view in everybody if view.seen.any()]

    def _choose(self, camera: int, everybody: list[Observation]) -> Observation | None:
        """The followed person's view, if this frame has one. It is queued for the filters."""
        if not everybody:
            return None
        estimator = self._estimator
        subject = self._subjects[camera]
        self._shown_s[camera] = self._clock.detections.arrived_s[camera]
        if estimator.is_choosing(camera):
            estimator.observe(everybody)
            if estimator.scene is None or not estimator.scene.cameras[camera].is_placed:
                return None
        if subject.identity is None:
            subject.identity = estimator.chosen_identity(camera)
        if (
            self._clicked
            and self._clicked[0] == camera
            and (view := pointed_at(everybody, self._clicked[1], self._options.subject))
        ):
            self._switch_to(view, everybody)
        body = self._body_tracker.body
        expected = None
        if estimator.scene and body and not subject.is_alone(everybody):
            points = body.at(everybody[0].stamp_s + estimator.offsets_s[camera])
            expected = distort(estimator.scene.cameras[camera].project(points), estimator.lens_corrections[camera])
        if view := subject.choose(everybody, expected):
            self._waiting.append(view)
        return view

    def _switch_to(self, view: Observation, everybody: list[Observation]) -> None:
        self._clicked = None
        if view.person.identity != self._subjects[view.camera].identity:
            for subject in self._subjects:
                subject.dismiss()
            self._subjects[view.camera].take(view, everybody)
            self._waiting.clear()
            self._body_tracker.forget()
            self._skeleton = LiveSkeleton(self._estimator.setup, self._options.skeleton)
            self._estimator.change_person(self._observed_s)

    def _pose(self, time_s: float) -> Pose:
        """The filters, and every judgement of what the cameras see, go only as far as the latest detection.

        From there the pose is predicted to the output frame's time. So a skipped frame is evidence of nothing.
        """
        estimator = self._estimator
        body_tracker = self._body_tracker
        observed_s = self._clock.observed_s(time_s)
        has_advanced = observed_s > self._observed_s
        self._observed_s = observed_s
        had_scene = estimator.scene is not None
        cameras = self._filter_waiting(time_s)
        has_news = has_advanced or bool(cameras)
        if has_news:
            self._update_rig(observed_s)
        if estimator.scene is None:
            body_tracker.forget()
        ahead_s = time_s - observed_s  # infinite before the first detection
        can_predict = ahead_s <= self._options.longest_prediction_s
        self._is_stalled = math.isfinite(ahead_s) and not can_predict
        points = np.full((len(BODY), 3), np.nan)
        views = np.zeros(len(BODY), int)
        if estimator.scene and can_predict:
            keypoints = body_tracker.output(observed_s, ahead_s, estimator.scene)
            inliers = body_tracker.history.inliers(observed_s) & is_known(keypoints)
            views = inliers.sum(0)
            if self._state is State.TRACKING:
                self._skeleton.trial.add(time_s, keypoints, views)
            points = self._skeleton.pose(time_s, keypoints, inliers, estimator.scene)
        with self._surviving_failure():
            self._check(time_s, points, views)
        state = self._state_of(points, had_scene) if has_news or self._is_stalled else self._state
        state = self._monitor.verdict.stated_state(state)
        if state is not self._state:
            log.info("at %.2f s the state is %s", time_s, state)
        self._state = state
        # Of three cameras or more, one that is down or cannot see the person is not waited for.
        wanted = max(int((estimator.trusted & ~self._blind()).sum()), min(len(self._subjects), 2))
        is_fresh = len(cameras) >= wanted and not self._is_stalled
        return Pose(time_s, state, points, views, is_fresh, self._rig_now() or ())

    def _check(self, time_s: float, points: Array, views: np.ndarray) -> None:
        """Judges the last seconds, and starts again from a repaired rig if the saved one was wrong."""
        monitor = self._monitor
        if monitor.is_due(time_s, views):
            monitor.begin_snapshot(time_s, self._rig_in_use(), self.offsets_s, points)
        if (snapshot := monitor.finish_snapshot(time_s, self._estimator.setup)) and (
            repaired := self._audit.add(snapshot)
        ):
            self._start_keeping_clocks(repaired)

    def _update_rig(self, time_s: float) -> None:
        estimator = self._estimator
        with self._surviving_failure():
            estimator.tick(time_s)
        if estimator.choices > self._choices:
            self._choices = estimator.choices
            for camera in np.flatnonzero(estimator.trusted).tolist():
                self._subjects[camera].insist_on(estimator.chosen_identity(camera))
        if estimator.bumped is not None:
            self._bumped = estimator.bumped, time_s
            estimator.bumped = None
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

    def _filter_waiting(self, time_s: float) -> set[int]:
        """Gives the filters every waiting frame up to `time_s`. Returns the cameras that had one."""
        estimator = self._estimator
        offsets_s = self._estimator.offsets_s
        options = self._options
        timed = sorted(
            ((view.stamp_s + offsets_s[view.camera], view) for view in self._waiting), key=lambda each: each[0]
        )
        due = [each for each in timed if each[0] <= time_s + SIMULTANEOUS_S]
        self._waiting = [view for _, view in timed[len(due) :]]
        used = self._used_cameras()
        for at_s, view in due:
            if estimator.scene and used[view.camera] and at_s > self._observed_s - options.stale_s:
                view = self._body_tracker.step(view, at_s, estimator.scene)
            if not estimator.is_choosing(view.camera):
                estimator.observe([view])
        return {view.camera for _, view in due}

    def _used_cameras(self) -> Mask:
        """(camera,): those that agree. While no two do, one is followed alone: together they would make nonsense."""
        estimator = self._estimator
        if not (estimator.scene and self._is_recovering):
            return estimator.trusted
        ranks = 4 * ~estimator.scene.geometry.placed + 2 * self._blind() + ~estimator.trusted
        return np.arange(len(ranks)) == ranks.argmin()

    def _blind(self) -> np.ndarray:
        """(camera,): which have shown nobody for a while, in the frames that were looked at."""
        detections = self._clock.detections
        return detections.since(self._shown_s) > ABSENT_S + detections.intervals_s

    def _state_of(self, points: Array, had_scene: bool) -> State:
        estimator = self._estimator
        body_tracker = self._body_tracker
        if not is_known(points).any() and (self._is_stalled or self._shown_s.max() == -np.inf or self._blind().all()):
            return State.SEARCHING
        if self._is_recovering or self._moving_camera is not None:
            return State.RECOVERING
        if not estimator.phase.has_rig or not had_scene:
            return State.CALIBRATING
        if body_tracker.body is None:
            return State.SEARCHING
        if not body_tracker.history.has_stereo(self._observed_s):
            return State.ONE_CAMERA
        if estimator.consistency is Consistency.SUSPECT:
            return State.RECOVERING
        if (self._uncertainty_deg is not None and estimator.epipolar_m is None) or not self._monitor.has_checked:
            return State.CALIBRATING  # a rig that has not been checked yet
        return State.TRACKING if (self._uncertainty_deg or 0) < UNTRUSTED_DEG else State.CALIBRATING

    def _camera_now(self, scene: SceneModel, index: int) -> Camera:
        """One of the scene's cameras as it is aimed now, with its intrinsics in pixels."""
        if (key := scene.geometry.lenses.tobytes()) != self._lenses[0]:
            self._lenses = key, list(map(corrected, self._setup.lenses, scene.geometry.lenses))
        steady = scene.camera_at(index, max(self._observed_s, scene.geometry.time_s))
        camera = Camera(self._lenses[1][index], steady.rotation, steady.translation, steady.offset_s)
        stabiliser = self._estimator.stabilisers[index]
        return camera.rotated(stabiliser.now_from_first) if stabiliser.turned_rad else camera

    def _rig_now(self) -> Rig | None:
        scene = self._estimator.scene
        return tuple(self._camera_now(scene, index) for index in range(len(scene.cameras))) if scene else None

    def _rig_in_use(self) -> Rig | None:
        """Without the place of a camera that the others have outvoted."""
        rig = self._rig_now()
        if rig is None or self._is_recovering:
            return rig
        every = zip(rig, self._estimator.trusted, strict=True)
        return tuple(each if is_used else replace(each, translation=np.full(3, np.nan)) for each, is_used in every)

    @property
    def status(self) -> Status:
        estimator = self._estimator
        options = self._options
        body = self._body_tracker.body
        rig = self._rig_now()
        verdict = self._monitor.verdict
        uncertainty_deg = self._uncertainty_deg
        epipolar_px = None
        if rig and body and estimator.epipolar_m is not None:
            scales = [camera.lens.focal_px / length(body.points[NOSE] - camera.centre) for camera in placed(rig)]
            epipolar_px = estimator.epipolar_m * float(sum(scales)) / len(scales)
        mended = self._bumped[0] if self._bumped and self._observed_s < self._bumped[1] + options.notice_s else None
        has_seen_anybody = self._shown_s.max() > -np.inf and self._observed_s > -np.inf
        blind = self._blind() if has_seen_anybody else np.ones(len(self._subjects), bool)
        advice = advise(
            self._state,
            estimator,
            self._moving_camera,
            mended,
            blind.tolist(),
            verdict,
            is_stalled=self._is_stalled,
            has_failed=self._has_failed,
        )
        return Status(
            self._state,
            advice,
            self._progress(verdict.stated_uncertainty_deg(uncertainty_deg)),
            rig,
            verdict.stated_uncertainty_deg(uncertainty_deg),
            epipolar_px,
            world.scale_source(estimator.setup),
            estimator.locked,
            tuple(subject.identity for subject in self._subjects),
            estimator.setup,
            self._monitor.latest,
            uncertainty_deg,
            estimator.degeneracy,
            self._skeleton.trial.result,
            estimator.estimate,
            tuple(map(str, estimator.mountings)),
        )

    def _progress(self, uncertainty_deg: float | None) -> float:
        estimator = self._estimator
        options = self._options
        if uncertainty_deg is None:
            return 1.0 if estimator.scene else float(options.gathering_share * min(estimator.together_s, 1.0))
        share = math.log(options.poor_deg / uncertainty_deg, options.poor_deg / GOOD_UNCERTAINTY_DEG)
        return min(max(share, options.gathering_share), 1.0)

    def hint(self, camera: int, stamp_s: float | None = None) -> Hint:
        """Where that camera's detector should look in its frame at `stamp_s`, or else in its next."""
        estimator = self._estimator
        body_tracker = self._body_tracker
        detections = self._clock.detections
        detail = estimator.wanted_detail(camera)
        # While the views disagree, a camera may be on the wrong person.
        wants_everybody = estimator.is_choosing(camera) or self._clicked
        if wants_everybody or estimator.scene is None or body_tracker.body is None:
            return Hint(describe=detail)
        if stamp_s is None:
            stamp_s = detections.stamps_s[camera] + detections.intervals_s[camera]
        next_s = max(stamp_s + estimator.offsets_s[camera], body_tracker.body.time_s)
        expected = self._camera_now(estimator.scene, camera).project(body_tracker.whole_body(next_s))
        known = expected if is_known(expected).all() else None
        identity = self._subjects[camera].identity
        return Hint(None if identity == NOBODY else identity, known, body_tracker.history.disagrees(camera), detail)

    def flush(self) -> list[Pose]:
        """The output frames that still wait for a late camera."""
        return [self._pose(time_s) for time_s in self._clock.remaining()]

    def finish(self) -> list[Pose]:
        """The input has ended: like `flush`, and then solve with all there is."""
        poses = self.flush()
        with self._surviving_failure():
            self._estimator.finish()
        return poses

    def recalibrate(self) -> None:
        self._estimator.locked = False
        self._estimator.restart()

    def lock(self, locked: bool) -> None:
        self._estimator.locked = locked and self._estimator.scene is not None

    def set_floor(self) -> None:
        """Put the floor under the person's feet as they stand now."""
        if body := self._body_tracker.body:
            poses = np.repeat(self._body_tracker.shown(body.time_s)[None], world.FEWEST_POSES, 0)
            floor_m = world.floor_height_m(poses, self._setup.height_m or AVERAGE_HEIGHT_M)
            self._estimator.move_world(Similarity(translation=-floor_m * UP))
            self._estimator.keeps_world = True

    def use_neutral(self, neutral: Neutral) -> None:
        """Look for the neutral stance afresh, or do without."""
        self._estimator.setup = replace(self._estimator.setup, neutral=neutral)
        self._skeleton.trial = StaticTrial(neutral)

    def follow(self, camera: int, pixel_xy: tuple[float, float], person: int = 0) -> None:
        """Capture the person at a pixel instead."""
        self._clicked = camera, pixel_xy, self._observed_s

    def load(self, saved: SavedRig) -> None:
        """Go on from a saved rig."""
        self._start_keeping_clocks(self._setup.with_rig(saved))

    def _start_keeping_clocks(self, setup: Setup) -> None:
        cameras = zip(setup.rig or (), self.offsets_s, strict=True)
        rig = tuple(replace(camera, offset_s=offset_s) for camera, offset_s in cameras)
        self._start(replace(setup, rig=rig, neutral=self._estimator.setup.neutral))
