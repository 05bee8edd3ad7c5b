"""Ordinary inputs that go wrong, from the command line to the take, the report and the exit status."""

import json
from dataclasses import replace

import numpy as np
import pytest

import stereomocap
from calib.io.files import write_rig
from calib.io.units import in_metres
from capture.take.reader import StoredTake
from stereomocap.cli import run
from tests.support.filmed import write_keypoints
from tests.support.postures import exercise
from tests.support.scenes import alignment, errors_mm, make_scene

RATES = (15, 15)


@pytest.fixture
def command(capsys):
    def call(*arguments, status=0):
        assert run([*map(str, arguments), "--json"]) == status
        out, call.errors = capsys.readouterr()
        return json.loads(out)

    return call


@pytest.fixture
def track(command, tmp_path):
    def call(scene, *options, rig=None, status=0):
        files = [
            write_keypoints(tmp_path / name, each) for name, each in zip(("x.csv", "y.csv"), scene.tracks, strict=True)
        ]
        write_rig(tmp_path / "rig.toml", rig or scene.rig, ["north", "south"])
        given = ("--calibration" if rig else "--lenses", tmp_path / "rig.toml")
        return command("track", *files, *given, *options, "--out", tmp_path / "take", "--overwrite", status=status)

    return call


def warnings(summary):
    return {each["code"]: each["message"] for each in summary["warnings"]}


def absolute_mm(summary, scene, stage="live"):
    """With no alignment, and from the first frame on."""
    points = StoredTake.open(summary["take"]).motion(stage).points
    return 1e3 * np.nanmean(np.linalg.norm(points - scene.truth, axis=-1))


@pytest.mark.parametrize(("unit", "unit_m"), [("centimetres", 0.01), ("inches", 0.0254), ("feet", 0.3048)])
def test_a_calibration_in_another_unit_gives_life_size(track, unit, unit_m):
    scene = make_scene(1, 1.5, RATES, height_m=1.55)
    summary = track(scene, "--strict", rig=in_metres(scene.rig, 1 / unit_m))
    assert unit in warnings(summary)["calibration_unit"]
    assert absolute_mm(summary, scene) < 60


def test_a_calibration_in_board_squares_is_scaled_to_the_person(track):
    scene = make_scene(1, 1.5, RATES)
    summary = track(scene, "--height", 1.75, rig=in_metres(scene.rig, 1 / 0.08))
    assert "no usual unit" in warnings(summary)["calibration_unit"] and summary["verdict"] == "usable"
    assert alignment(StoredTake.open(summary["take"]).motion().points, scene.truth).scale == pytest.approx(1, abs=0.06)


def test_swapped_cameras_are_put_right_for_the_whole_take_and_its_refinement(track, command):
    scene = make_scene(2, 2, RATES)
    summary = track(scene, rig=scene.rig[::-1])
    assert "x.csv is south, y.csv is north" in warnings(summary)["camera_order"]
    assert absolute_mm(summary, scene) < 45
    refined = command("refine", summary["take"], "--strict")
    assert warnings(refined) == warnings(summary) and absolute_mm(summary, scene, "refined") < 35
    assert refined["people"] == 1 and 0 < refined["uncertainty_deg"] < 3


@pytest.mark.parametrize(("name", "is_rig_given"), [("on the back", False), ("push-ups", False), ("all fours", True)])
def test_floor_exercises_lie_on_the_floor_from_the_first_pose(track, name, is_rig_given):
    scene = make_scene(3, 3, RATES, motion=lambda time_s: exercise(name, time_s, 20), target_height_m=0.3, distance_m=3)
    summary = track(scene, "--height", 1.75, rig=scene.rig if is_rig_given else None)
    points = StoredTake.open(summary["take"]).motion().points
    assert alignment(points, scene.truth).rotation[2, 2] > np.cos(np.radians(10))
    assert np.nanmax(np.abs(np.nanmean((points - scene.truth)[25:, :, 2], 1))) < 0.1
    codes = [each["code"] for each in summary["notices"]]
    assert codes[-2:] == ["calibration_unit" if is_rig_given else "up_from_cameras", "no_neutral_stance"]


@pytest.mark.slow
def test_a_file_of_the_wrong_rate_is_retimed(track):
    scene = make_scene(2, 7, RATES)
    scene.tracks[1] = replace(scene.tracks[1], time_s=scene.tracks[1].time_s * 25 / 30)
    summary = track(scene, "--height", 1.75)
    assert float(warnings(summary)["clock_rate"].split("multiplied by ")[1][:6]) == pytest.approx(1.2, abs=0.004)
    assert np.nanmean(errors_mm(StoredTake.open(summary["take"]).motion().points[60:], scene.truth[60:])) < 45


def test_a_late_start_is_found_or_given(track):
    scene = make_scene(5, 4, RATES)
    scene.tracks[0] = replace(scene.tracks[0], time_s=scene.tracks[0].time_s + 200)
    found = track(scene)
    assert found["start_offset_s"] == pytest.approx(200, abs=0.03) and "start_offset" in warnings(found)
    given = track(scene, "--offset", 200)
    assert not warnings(given) and min(given["posed_rows"], found["posed_rows"]) > 40


def test_every_reader_of_a_poor_take_gives_the_same_verdict(track, command, tmp_path):
    scene = make_scene(6, 2, RATES)
    summary = track(scene, "--height", 1.3, rig=scene.rig)
    assert (summary["verdict"], summary["state"]) == ("poor", "calibrating") and summary["uncertainty_deg"] > 20
    assert summary["advice"] == warnings(summary)["wrong_size"] and "--height says 1.30 m" in summary["advice"]
    assert "tracking" not in StoredTake.open(summary["take"]).states()

    track(scene, "--height", 1.3, "--strict", rig=scene.rig, status=1)
    assert command.errors == f"stereomocap: the verdict is poor: {summary['advice']}\n"
    report = command("report", summary["take"], tmp_path / "report.html")
    assert (report["grade"], report["warnings"]) == ("Poor", summary["warnings"])
    assert "but --height says 1.30 m" in (tmp_path / "report.html").read_text("utf-8")
    assert stereomocap.Take(summary["take"]).verdict()["warnings"] == summary["warnings"]
    assert command("refine", summary["take"], "--strict", status=1)["verdict"] == "poor"
    assert command("refine", summary["take"], "--strict", "--height", 1.75)["verdict"] == "good"


def test_advice_is_of_the_whole_take_and_unused_options_are_said(track, tmp_path):
    scene = make_scene(6, 3, RATES).hide(0, 2.2, 3).hide(1, 2.2, 3)
    summary = track(scene, "--lenses", tmp_path / "rig.toml", rig=scene.rig)
    assert (summary["verdict"], summary["advice"]) == ("good", "")
    assert list(warnings(summary)) == ["unused_option"] and "--lenses" in warnings(summary)["unused_option"]
