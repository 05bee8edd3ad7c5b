"""Fingers through the commands and the API: from keypoint tables, drawn videos and real ones."""

import json

import numpy as np
import pytest

import stereomocap
from benchmarks.files import write_cameras
from benchmarks.hands import write_demo, write_hand_scene
from benchmarks.scoring.hands import gesture_errors_deg, joint_errors_deg
from benchmarks.simulation.hands import make_hand_scene
from benchmarks.third_view import landmarks
from body.hands.skeleton import BONE_STARTS
from capture.sources.demo.cameras import Demo
from capture.take.reader import StoredTake
from realtime.outputs.publish import message
from stereomocap.cli import run

DEMO = Demo(hands=True)


def command(capsys, *arguments):
    assert run([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def codes(summary):
    return [each["code"] for each in summary["warnings"] + summary["notices"]]


def mean_error_deg(folder, stage):
    time_s, points, is_seen = landmarks(StoredTake.open(folder), stage)
    assert is_seen.mean() > 0.7
    return joint_errors_deg(points, DEMO.hand_truth(time_s))[is_seen].mean()


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """Two videos of the demo's gestures, and their calibration."""
    folder = tmp_path_factory.mktemp("drawn")
    return write_demo(DEMO, folder, 1.2), write_cameras(folder / "rig.toml", dict(zip("01", DEMO.rig, strict=True)))


def test_a_tables_fingers_are_tracked_and_refined(tmp_path, capsys):
    hands = make_hand_scene(5, 4.5)
    folder = tmp_path / "take"
    command(capsys, "track", *write_hand_scene(hands, tmp_path), "--hands", "--out", folder)
    assert "hands_seen" in codes(command(capsys, "refine", folder))
    time_s, points, _ = landmarks(StoredTake.open(folder), "refined")
    for name, errors in gesture_errors_deg(time_s, points, hands.truth(time_s)).items():
        assert errors.max() < 15, name
    assert np.ptp(np.linalg.norm(points[:, :, 1:] - points[:, :, BONE_STARTS], axis=-1), axis=0).max() < 1e-4
    take = stereomocap.Take(folder).refine(hands=False)
    assert take.hands() is None
    assert take.hands("live").points.shape == (len(take.motion("live").time_s), len(stereomocap.HAND_JOINTS), 3)


def test_without_the_option_nothing_has_fingers_and_refine_cannot_add_them_without_video(tmp_path, capsys):
    folder = tmp_path / "take"
    summary = command(capsys, "track", *write_hand_scene(make_hand_scene(5, 1.0), tmp_path), "--out", folder)
    assert "unused_columns" in codes(summary)
    assert not any(b'"hands"' in file.read_bytes() for file in folder.iterdir())
    assert run(["refine", str(folder), "--hands"]) == 1
    assert "has none to look at" in capsys.readouterr().err
    assert not (folder / "refined.jsonl").exists()


def test_fingers_are_found_in_video_and_added_to_a_take_that_had_none(drawn, tmp_path, capsys):
    videos, rig = drawn
    command(capsys, "track", *videos, "--calibration", rig, "--hands", "--out", tmp_path / "with")
    assert mean_error_deg(tmp_path / "with", "live") < 18
    stereomocap.track(*videos, calibration=rig, out=tmp_path / "without")
    before = (tmp_path / "without/live.jsonl").read_bytes()
    command(capsys, "refine", tmp_path / "without", "--hands")
    assert mean_error_deg(tmp_path / "without", "refined") < 18
    assert (tmp_path / "without/live.jsonl").read_bytes() == before
    assert run(["refine", str(tmp_path / "without"), "--no-detect"]) == 1  # it would lose the fingers
    assert "--no-hands" in capsys.readouterr().err


def test_refine_adds_fingers_to_a_take_of_one_camera(drawn, tmp_path, capsys):
    stereomocap.track(drawn[0][0], height_m=DEMO.height_m, out=tmp_path / "take")
    assert {"body_as_live", "hands_seen"} <= set(codes(command(capsys, "refine", tmp_path / "take", "--hands")))
    assert mean_error_deg(tmp_path / "take", "refined") < 28


def test_cameras_that_are_too_far_away_are_said_to_be(tmp_path, capsys):
    demo = Demo(size=(320, 180), hands=True)
    rig = write_cameras(tmp_path / "rig.toml", dict(zip("01", demo.rig, strict=True)))
    videos = write_demo(demo, tmp_path, 0.8)
    summary = command(capsys, "track", *videos, "--calibration", rig, "--hands", "--out", tmp_path / "take")
    assert "hands_too_small" in [each["code"] for each in summary["warnings"]]
    fingers = stereomocap.Take(tmp_path / "take").hands()
    assert np.isfinite(fingers.points[-1]).all() and not fingers.views.any()


def test_fingers_come_live_through_the_detector_process_and_are_published(drawn, tmp_path, monkeypatch):
    monkeypatch.setattr("realtime.live.hand_budget.ALLOWED", np.inf)  # however busy this computer is
    videos = write_demo(Demo(size=(720, 405), hands=True), tmp_path, 3.0)
    poses = list(stereomocap.live(*videos, calibration=drawn[1], hands=True, record=tmp_path / "take"))
    seen = [pose for pose in poses if pose.hands.views.any()]
    sent = json.loads(message(seen[-1]))
    assert tuple(sent["views"]) == stereomocap.JOINTS
    assert tuple(sent["hands"]) == tuple(sent["hand_views"]) == stereomocap.HAND_JOINTS
    assert 0.05 < np.linalg.norm(np.subtract(sent["hands"]["left_middle_1"], sent["joints"]["left_wrist"])) < 0.12
    assert stereomocap.Take(tmp_path / "take").hands().views.any(1).sum() == len(seen)


@pytest.mark.slow
def test_real_hands_from_two_pairs_of_cameras_agree(shared, tmp_path):
    desk = shared / "data/desk/gestures"
    rig = desk / "camera_array.toml"
    results = []
    for other in (1, 3):
        videos = [desk / f"cam_{index}.mp4" for index in (2, other)]
        folder = stereomocap.track(*videos, calibration=rig, hands=True, out=tmp_path / str(other)).refine().folder
        take = StoredTake.open(folder)
        _, points, is_seen = landmarks(take, "refined")
        assert is_seen.mean() > 0.8
        results.append(np.where(is_seen[..., None, None], take.rigs()[-1][1][0].from_world(points), np.nan))
    assert np.nanmedian(np.linalg.norm(results[0] - results[1], axis=-1)) < 0.015
