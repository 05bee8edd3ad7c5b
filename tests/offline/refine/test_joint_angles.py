"""From keypoint files to angles, live and refined, against the angles that built the motion."""

import json
from functools import partial

import numpy as np
import pytest

import stereomocap
from benchmarks.refinement import WALKS
from benchmarks.scoring.poses import score_poses
from body.animation.angles import joint_angles
from calib.io.files import write_rig
from stereomocap.cli import run
from tests.support.filmed import write_keypoints
from tests.support.postures import as_marked, squats
from tests.support.scenes import make_scene

STAGES = ("live", "refined")


def tracked(folder, scene, *options):
    """The refined take of a scene whose rig is given."""
    files = [str(write_keypoints(folder / f"{name}.csv", each)) for name, each in zip("ab", scene.tracks, strict=True)]
    write_rig(folder / "rig.toml", scene.rig)
    take = str(folder / "take")
    assert run(["track", *files, "--calibration", str(folder / "rig.toml"), "--out", take, *options]) == 0
    return stereomocap.Take(take).refine()


def knees_deg(take, stage, start_s=2.0, end_s=np.inf):
    time_s = take.motion(stage).time_s
    angles = take.angles(stage)
    return np.stack([angles["knee_flexion_l"], angles["knee_flexion_r"]], -1)[(time_s >= start_s) & (time_s < end_s)]


def notices(take, stage):
    return {each["code"] for each in take.verdict(stage)["notices"]}


def test_someone_who_stands_straight_reads_straight_wherever_the_detector_marks_the_joints(tmp_path, capsys):
    def marked(time_s):
        return as_marked(squats(time_s, standing_s=4.0), hips_m=0.05, knees_m=(0.035, 0.055))

    scene = make_scene(0, 8.0, motion=marked, noise=0.5, angle_deg=40)
    take = tracked(tmp_path, scene)
    truth_deg = joint_angles(squats(scene.tracks[0].time_s, standing_s=4.0))["knee_flexion_l"][60:, None]
    for stage in STAGES:
        assert "neutral_stance" in notices(take, stage) and take.verdict(stage)["verdict"] == "good"
        assert np.abs(knees_deg(take, stage, 2.0, 4.0).mean(0)).max() < 3
        assert np.abs(knees_deg(take, stage) - truth_deg).mean() < 5

    zeroed_deg = knees_deg(take, "refined", 2.0, 4.0)[:, 1].mean()
    capsys.readouterr()
    assert run(["refine", str(take.folder), "--neutral", "off", "--json"]) == 0
    assert "no_neutral_stance" in {each["code"] for each in json.loads(capsys.readouterr().out)["notices"]}
    assert knees_deg(stereomocap.Take(take.folder), "refined", 2.0, 4.0)[:, 1].mean() > zeroed_deg + 3


@pytest.mark.slow
def test_a_knee_that_never_passes_15_degrees_reads_so_with_the_neutral_stance_off(tmp_path):
    scene = make_scene(1, 8.0, motion=partial(squats, least_knee_deg=15, standing_s=4.0))
    take = tracked(tmp_path, scene, "--neutral", "off")
    for stage in STAGES:
        assert "no_neutral_stance" in notices(take, stage)
        assert knees_deg(take, stage, 2.0, 4.0).mean() == pytest.approx(15, abs=4)
    assert np.abs(knees_deg(take.refine(neutral=3.0), "refined", 2.5, 3.5).mean(0)).max() < 3


def test_walking_keeps_its_ranges_of_motion_and_its_planted_feet(tmp_path):
    scene = make_scene(2, WALKS[1].seconds, motion=WALKS[1].motion, distance_m=5.5, noise=0.3)
    take = tracked(tmp_path, scene)
    truth_s = scene.tracks[0].time_s
    truth = joint_angles(scene.truth, truth_s)
    angles = take.angles("refined")
    for joint in ("knee", "hip"):
        names = [f"{joint}_flexion_{side}" for side in "lr"]
        ours_deg, true_deg = (
            np.mean([np.ptp(np.nanpercentile(each[name], [5, 95])) for name in names]) for each in (angles, truth)
        )
        assert ours_deg == pytest.approx(true_deg, rel=0.05)
    for stage, most_mm_s in zip(STAGES, (90, 45), strict=True):
        motion = take.motion(stage)
        assert score_poses(motion.time_s, motion.points, truth_s, scene.truth, 1.0).slide_mm_s < most_mm_s


def test_the_published_methods_refuse_a_neutral_stance(tmp_path, capsys):
    assert run(["refine", str(tmp_path), "--method", "dlt", "--neutral", "2"]) == 1
    assert "leave out --neutral" in capsys.readouterr().err
