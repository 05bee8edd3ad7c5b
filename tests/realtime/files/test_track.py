import json

import pytest

from calib.io.files import write_rig
from capture.take.reader import StoredTake
from stereomocap.cli import run
from tests.support import filmed
from tests.support.scenes import charged_mean_mm, errors_mm, make_scene, rig_error_deg


def track(capsys, *arguments):
    status = run(["track", *map(str, arguments), "--json"])
    out, err = capsys.readouterr()
    assert status == 0, err
    return json.loads(out)


def keypoint_files(folder, scene, second_from_s=0.0):
    write_rig(folder / "lenses.toml", scene.rig)
    first = filmed.write_keypoints(folder / "a.csv", scene.tracks[0])
    return first, filmed.write_keypoints(folder / "b.csv", scene.tracks[1], second_from_s)


def test_keypoint_files_give_a_row_for_each_frame_near_the_truth(tmp_path, capsys):
    scene = make_scene(1, seconds=6)
    files = keypoint_files(tmp_path, scene)
    summary = track(capsys, *files, "--lenses", tmp_path / "lenses.toml", "--height", 1.75, "--out", tmp_path / "take")

    take = StoredTake.open(summary["take"])
    motion = take.motion()
    assert motion.time_s == pytest.approx(scene.tracks[0].time_s)
    assert charged_mean_mm(errors_mm(motion.points[120:], scene.truth[120:]), scene.is_seen[120:]) < 60
    assert rig_error_deg(take.rigs()[-1][1], scene.rig) < 6
    assert take.tracks()[1].points == pytest.approx(scene.tracks[1].points, abs=0.01, nan_ok=True)


@pytest.mark.slow
def test_files_that_began_seconds_apart_are_matched(tmp_path, capsys):
    scene = make_scene(2, seconds=8, rates=(15, 15))
    files = keypoint_files(tmp_path, scene, second_from_s=2.4)
    summary = track(capsys, *files, "--lenses", tmp_path / "lenses.toml", "--out", tmp_path / "take")

    take = StoredTake.open(tmp_path / "take")
    assert take.setup.start_offsets_s[1] == summary["start_offset_s"] == pytest.approx(2.4, abs=0.1)
    assert take.rigs()[-1][1][1].offset_s == pytest.approx(2.4, abs=0.05)
    assert len(take.row_times()) == len(scene.truth)


def test_videos_go_from_pixels_to_poses_the_same_way_every_time(tmp_path, capsys):
    videos = filmed.videos(tmp_path)
    for name in ("first", "second"):
        track(capsys, *videos, "--out", tmp_path / name)

    for name in ("live.jsonl", "camera_0_keypoints.jsonl", "camera_1_keypoints.jsonl"):
        assert (tmp_path / "first" / name).read_bytes() == (tmp_path / "second" / name).read_bytes()
    take = StoredTake.open(tmp_path / "first")
    motion = take.motion()
    assert len(motion.time_s) == len(list(take.frames(1))) == filmed.SECONDS * filmed.RATE
    late = motion.time_s > 3
    assert errors_mm(motion.points[late], filmed.DEMO.truth(motion.time_s[late])).mean() < 100


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["a.csv", "missing.mp4"], "missing.mp4 does not exist"),
        (["a.csv", "b.csv"], "give --size"),
        (["notes.mp4", "notes.mp4"], "not a video"),
        (["a.csv", "b.csv", "--size", "wide"], "is not a size"),
        (["a.csv", "b.csv", "--size", "640x480", "--height", "175"], "give metres"),
        ([*["a.csv"] * 7, "--size", "640x480"], "need --calibration"),
        (["a.csv", "b.csv", "--size", "640x480", "--offset", "1,5"], "2 values for 2 sources"),
        (["a.csv", "b.csv", "--size", "640x480", "--offset", "soon"], "is not a time"),
        (["0", "1"], "use `stereomocap live`"),
        (["a.csv", "b.csv", "--model", "best"], "no model 'best'"),
        (["a.csv", "--sise", "640x480"], "--help"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_no_take(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    keypoint_files(tmp_path, make_scene(1, seconds=0.2))
    (tmp_path / "notes.mp4").write_text("not a video")
    assert run(["track", *arguments, "--out", "take"]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "take").exists()
