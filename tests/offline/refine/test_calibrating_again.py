"""`refine` with more cameras than two, and from live rigs that are wrong."""

import json

import numpy as np
import pytest

from benchmarks.simulation.scenes import sag
from calib.geometry.camera import rig_at
from capture.take.reader import StoredTake
from stereomocap.cli import run
from tests.support.refining import error_mm, orbited, unsolved_take
from tests.support.ring import ring_scene, with_clocks, without_places, worst_error_deg
from tests.support.scenes import bump, make_scene


@pytest.fixture
def refined(tmp_path, capsys):
    """Gives the take, and the summary."""

    def refine(scene, live_rig=None):
        folder = unsolved_take(tmp_path / "take", scene, "abc"[: len(scene.rig)], live_rig)
        assert run(["refine", str(folder), "--json"]) == 0
        return StoredTake.open(folder), json.loads(capsys.readouterr().out)

    return refine


def test_three_cameras_are_calibrated_from_nothing_each_with_its_own_clock(refined):
    scene = with_clocks(ring_scene([(0, 5)] * 3), (0, 0.4, -0.3))
    take, summary = refined(scene)
    rig = take.rigs()[-1][1]
    assert worst_error_deg(rig, scene.rig) < 1.5 < summary["uncertainty_deg"] < 4
    assert [camera.offset_s for camera in rig] == pytest.approx([0, 0.4, -0.3], abs=0.01)
    assert error_mm(take.motion(), scene) < 16 and np.median(take.motion().views) == 3
    assert summary["verdict"] == "good"


@pytest.mark.parametrize("camera", [0, 2])
def test_a_bump_of_one_of_three_cameras_is_found_at_its_time(refined, camera):
    scene = ring_scene([(0, 6)] * 3, camera_motion=bump(camera, 3.5, (3, 4, 1)))
    take, summary = refined(scene, scene.final_rig)
    (_, before), (bump_s, after) = take.rigs()
    assert bump_s == pytest.approx(3.5, abs=0.1)
    assert [np.allclose(a.rotation, b.rotation) for a, b in zip(before, after, strict=True)] == [
        index != camera for index in range(3)
    ]
    assert worst_error_deg(before, scene.rig) < 1.5
    assert worst_error_deg(after, scene.final_rig) < min(1.5, summary["uncertainty_deg"])
    assert error_mm(take.motion(), scene) < 16


def test_a_camera_that_live_tracking_never_placed_is_placed(refined):
    scene = ring_scene([(0, 5)] * 3)
    take, _ = refined(scene, without_places(scene.rig, 0))
    assert worst_error_deg(take.rigs()[-1][1], scene.rig) < 1.5 and np.median(take.motion().views) == 3


def test_a_camera_that_saw_nobody_is_named_and_left_out(refined):
    scene = ring_scene([(0, 4)] * 3).hide(1, 0, 9)
    take, summary = refined(scene)
    assert [camera.is_placed for camera in take.rigs()[-1][1]] == [True, False, True]
    assert "camera_unplaced" in [each["code"] for each in summary["warnings"]]
    assert error_mm(take.motion(), scene) < 25


@pytest.mark.parametrize("degrees", [40, 180])
def test_a_wrong_live_rig_gives_way_to_the_right_one_and_its_uncertainty_is_stated(refined, degrees):
    scene = make_scene(1, 6, (15, 15))
    take, summary = refined(scene, orbited(scene.rig, degrees))
    assert worst_error_deg(take.rigs()[-1][1], scene.rig) < 2.5 < summary["uncertainty_deg"] < 7
    assert summary["uncertainty_deg"] == pytest.approx(take.details()["uncertainty_deg"])
    assert error_mm(take.motion(), scene) < 22 and summary["verdict"] == "good"


def test_a_sag_is_in_the_refined_rig_from_start_to_end(refined):
    scene = make_scene(60, 10, (15, 15), camera_motion=sag(1, 0.4))
    take, summary = refined(scene, scene.final_rig)
    assert worst_error_deg(rig_at(take.rigs(), 0.0), scene.rig) < 1.5
    assert worst_error_deg(take.rigs()[-1][1], scene.final_rig) < min(1.5, summary["uncertainty_deg"])
    assert error_mm(take.motion(), scene) < 35  # two cameras share the blame, so the world tips a little
