"""Each fault is found and named, live and for a whole take, and a clean capture has none."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.simulation.setups import WIDE_LENS
from body.motion import Motion
from body.skeleton import BODY
from body.synthetic.performer import perform
from calib.geometry.camera import Camera
from calib.io.units import in_metres
from calib.setup import SavedRig, Setup
from realtime.quality.faults import clock_drifts, figure, views_disagree
from realtime.quality.judge import judge, result_details
from realtime.quality.snapshot import MOST_KEPT, SnapshotArchive, snapshots_of
from realtime.quality.verdict import UNTRUSTED_DEG
from realtime.state import State
from stereomocap_base.findings import Severity
from stereomocap_base.rotations import Similarity
from tests.support.ring import ring_scene
from tests.support.scenes import LEGS, detections, film, make_scene, rig_error_deg, rotated
from tests.support.tracking import track

RATES = (10, 10)


def verdict_on(scene, rig=None, setup=None, gains=(1, 1), points=None, uncertainty_deg=1.0):
    """The verdict on a result that is the truth, unless `points` are given."""
    points = scene.truth if points is None else points
    motion = Motion(scene.tracks[0].time_s, points, np.full(points.shape[:2], 2))
    rigs = rig if isinstance(rig, list) else [(0.0, rig or scene.rig)]
    return judge(snapshots_of(motion, rigs, scene.tracks, np.array(gains)), setup or scene.setup(), uncertainty_deg)


def outcome(verdict):
    return verdict.grade, verdict.worst and verdict.worst.code


@pytest.fixture
def scene():
    return make_scene(7, 8, RATES)


def test_a_clean_take_is_good_and_has_no_warning(scene):
    assert verdict_on(scene).findings == ()
    assert verdict_on(scene, setup=scene.setup(lenses_known=False, rig=scene.rig)).findings == ()


@pytest.mark.parametrize(
    ("scale", "height_m", "expected"),
    [(0.1, None, "poor"), (1.5, None, "poor"), (0.65, None, "good"), (1.25, 1.75, "poor"), (0.9, 1.75, "usable")],
)
def test_the_size_must_be_human_and_agree_with_the_height(scene, scale, height_m, expected):
    rig = in_metres(scene.rig, scale)
    verdict = verdict_on(scene, rig, scene.setup(rig=rig, height_m=height_m), points=scale * scene.truth)
    assert outcome(verdict) == (expected, None if expected == "good" else "wrong_size")


def test_views_that_disagree_leave_no_small_uncertainty(scene):
    verdict = verdict_on(scene, (scene.rig[0], rotated(scene.rig[1], np.radians([3, 0, 0]))))
    assert outcome(verdict) == ("poor", "views_disagree")
    assert verdict.stated_uncertainty_deg(0.6) == UNTRUSTED_DEG
    assert verdict.stated_state(State.TRACKING) is State.RECOVERING


def test_a_clock_that_keeps_drifting_is_named(scene):
    scene.tracks[1] = replace(scene.tracks[1], time_s=0.95 * scene.tracks[1].time_s)
    rigs = [(time_s, (scene.rig[0], replace(scene.rig[1], offset_s=0.05 * time_s))) for time_s in np.arange(0, 8, 0.2)]
    verdict = verdict_on(scene, rigs)
    assert outcome(verdict) == ("poor", "clock_drift") and "5.0%" in verdict.worst.message


def test_each_drifting_clock_of_many_is_named():
    scene = ring_scene([(0, 8)] * 4)
    rates = (0, 0, 0.05, -0.04)
    rigs = [
        (time_s, tuple(replace(camera, offset_s=rate * time_s) for camera, rate in zip(scene.rig, rates, strict=True)))
        for time_s in np.arange(0, 8, 0.2)
    ]
    motion = Motion(scene.tracks[0].time_s, scene.truth, np.full(scene.truth.shape[:2], 4))
    message = clock_drifts(snapshots_of(motion, rigs, scene.tracks, np.ones(4)), scene.setup()).message
    assert "camera C keeps losing" in message and "camera D keeps gaining" in message and "camera B" not in message


def test_a_dark_picture_is_a_warning_and_then_the_cause_of_no_pose(scene):
    assert outcome(verdict_on(scene, gains=(1, 8))) == ("usable", "dark")
    verdict = verdict_on(make_scene(7, 8, RATES).hide(1, 0, 9), gains=(1, 60), points=np.nan * scene.truth)
    assert outcome(verdict) == ("failed", "no_pose") and "camera B is too dark" in verdict.worst.message


@pytest.mark.parametrize(
    ("hidden", "cause"),
    [
        ([], "too briefly"),
        ([(0, 0, 4), (1, 3, 9)], "never show a person at the same time"),
        ([(1, 0, 9)], "Nobody was found in camera B"),
    ],
)
def test_no_pose_is_put_down_to_its_true_cause(scene, hidden, cause):
    for stretch in hidden:
        scene.hide(*stretch)
    assert cause in verdict_on(scene, points=np.nan * scene.truth).worst.message


def test_weaknesses_lower_the_verdict(scene):
    assert outcome(verdict_on(scene, uncertainty_deg=12)) == ("usable", "weak_rig")
    assert outcome(verdict_on(scene, points=scene.truth + np.array([0, 0, 0.08]))) == ("poor", "skeleton_off")
    narrow = verdict_on(make_scene(7, 4, RATES, angle_deg=7))
    assert narrow.grade == "poor" and all("in line" in each.message for each in narrow.warnings)
    assert outcome(verdict_on(make_scene(7, 4, RATES).hide(0, 0, 9, LEGS))) == ("usable", "one_view")


def test_a_wide_lens_that_was_guessed_is_named():
    scene = make_scene(8, 4, RATES, lens=WIDE_LENS, distance_m=2.6)
    assert "lens_distortion" in [each.code for each in verdict_on(scene, setup=scene.setup(False)).warnings]
    assert "lens_distortion" not in [each.code for each in verdict_on(scene).warnings]


def test_an_archive_stays_small_and_even():
    archive = SnapshotArchive()
    for snapshot in [float(number) for number in range(10 * MOST_KEPT)]:
        archive.add(snapshot)
        archive.add(snapshot)
    assert MOST_KEPT / 2 <= len(archive.kept) <= MOST_KEPT and len(set(np.diff(archive.kept))) == 1


def details_of(run):
    archive = SnapshotArchive()
    for status in run.statuses:
        archive.add(status.snapshot)
    return result_details(run.statuses[-1], archive.kept)


@pytest.mark.parametrize("is_rig_given", [True, False])
def test_keypoints_under_the_wrong_names_are_never_tracking(is_rig_given):
    scene = make_scene(9, 3, RATES)
    order = np.random.default_rng(0).permutation(len(BODY))
    scene.tracks = [replace(each, points=each.points[:, order]) for each in scene.tracks]
    run = track(scene, scene.setup(rig=scene.rig if is_rig_given else None))
    assert State.TRACKING not in run.states(0)
    assert details_of(run)["verdict"] in ("poor", "failed")


@pytest.mark.parametrize("is_flipped", [True, False])
def test_one_view_with_its_sides_exchanged_is_never_good(is_flipped):
    scene = make_scene(7, 6, RATES)
    points = scene.tracks[1].points[:, BODY.mirror]
    scene.tracks[1] = replace(scene.tracks[1], points=[1279, 0] + points * [-1, 1] if is_flipped else points)
    details = details_of(track(scene, scene.setup(lenses_known=False)))
    assert details["verdict"] != "good" and details["warnings"][0]["code"] in ("views_disagree", "wrong_picture")


def test_a_wrong_baseline_is_never_tracking_and_is_named_live():
    scene = make_scene(10, 3, RATES)
    run = track(scene, scene.setup(baseline_m=2 * np.linalg.norm(scene.rig[1].centre - scene.rig[0].centre)))
    assert State.TRACKING not in run.states(1.3)
    assert run.statuses[-1].uncertainty_deg >= UNTRUSTED_DEG and "size is wrong" in run.statuses[-1].advice
    assert details_of(run)["warnings"][0]["code"] == "wrong_size"


def ring(count):
    """Cameras that are alike but for their bearing, so that any order of two obeys the epipolar constraint."""
    rng = np.random.default_rng(11)
    scene = make_scene(11, 2, RATES)
    bearings = np.radians(65 * np.arange(count))
    centres = np.column_stack([4 * np.cos(bearings), 4 * np.sin(bearings), np.full(count, 1.3)])
    scene.rig = tuple(Camera.looking_at(scene.rig[0].lens, centre, np.array([0, 0, 0.9])) for centre in centres)
    time_s = scene.tracks[0].time_s
    scene.truth = perform(time_s + 2, 11, 1.75)
    scene.tracks = [film(rng, camera, time_s, scene.truth, faults=False) for camera in scene.rig]
    return scene


@pytest.mark.parametrize(("order", "unit_m"), [((1, 0), 0.001), ((1, 2, 0), 1), ((0, 3, 2, 1), 0.3048)])
def test_a_saved_rig_is_put_in_order_and_in_metres_as_it_is_tracked(order, unit_m):
    scene = ring(len(order))
    saved = SavedRig(in_metres(tuple(scene.rig[index] for index in order), 1 / unit_m))
    run = track(scene, Setup(scene.setup().lenses).with_rig(saved), detections(scene.tracks))
    status = run.statuses[-1]
    assert status.state is State.TRACKING and rig_error_deg(status.rig, scene.rig) < 3
    assert [each.code for each in status.setup.findings] == ["camera_order", *["calibration_unit"] * (unit_m != 1)]
    assert np.nanmean(np.linalg.norm(run.points[-4:] - scene.truth[-4:], axis=-1)) < 0.08


def test_a_saved_floor_that_is_replaced_is_said():
    scene = make_scene(12, 1.5, RATES)
    board = Similarity(1.0, np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]))
    run = track(scene, scene.setup(rig=tuple(camera.transformed(board) for camera in scene.rig)))
    (finding,) = run.statuses[-1].setup.findings
    assert finding.code == "floor_replaced"


def test_six_cameras_agree_as_well_as_two_until_one_is_turned():
    scene = ring_scene([(0, 3)] * 6)
    motion = Motion(scene.tracks[0].time_s, scene.truth, np.full(scene.truth.shape[:2], 6))

    def snapshots(rig):
        return snapshots_of(motion, [(0.0, rig)], scene.tracks[: len(rig)], np.ones(len(rig)))

    two_m, six_m = (np.median(figure(snapshots(rig), "disagreement_m")) for rig in (scene.rig[:2], scene.rig))
    assert six_m < 1.5 * two_m and views_disagree(snapshots(scene.rig), scene.setup()) is None
    turned = (*scene.rig[:5], rotated(scene.rig[5], np.radians([2, 0, 0])))
    assert views_disagree(snapshots(turned), scene.setup()).severity is Severity.POOR


def test_six_saved_cameras_are_put_in_order():
    scene = ring_scene([(0, 1.2)] * 6)
    run = track(scene, scene.setup(rig=tuple(scene.rig[index] for index in (3, 5, 2, 4, 0, 1))))
    assert np.allclose([camera.centre for camera in run.tracker.setup.rig], [camera.centre for camera in scene.rig])
