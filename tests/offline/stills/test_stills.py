import json
from dataclasses import replace

import numpy as np
import pytest
from PIL import ExifTags, Image
from scipy.spatial.transform import Rotation

from benchmarks.scoring.poses import aligned_error
from body.keypoints import Person
from body.skeleton import BODY
from body.synthetic.performer import perform
from body.torso import torso_frame
from calib.background.vanishing import ManhattanFrame
from calib.io.files import read_rig
from calib.io.units import UNITS_M, in_metres
from calib.setup import SavedRig, Setup
from capture.sources.video_file import VideoFile
from capture.take.reader import StoredTake
from offline.stills.fit import from_one, from_two
from offline.stills.photos import with_checked_rig
from offline.stills.pursuit import PursuitOptions, lift_still
from offline.stills.still import PhotoBackground
from stereomocap.cli import run
from tests.support.scenes import make_rig, rig_error_deg

POSES = perform(np.arange(1, 25, 3.0), 2, 1.75)
RIG = make_rig(np.random.default_rng(0), 60)
SETUP = Setup(tuple(camera.lens for camera in RIG), 1.75)


def photographed(pose, seed=0):
    rng = np.random.default_rng(seed)
    return [
        [Person(camera.project(pose) + rng.normal(0, 3, (len(pose), 2)), np.full(len(pose), 0.9))] for camera in RIG
    ]


def test_one_view_from_any_direction_gives_a_pose_near_the_truth():
    poses = POSES @ Rotation.random(len(POSES), np.random.default_rng(0)).as_matrix().mT
    errors = []
    for options in (PursuitOptions(False, False, False), PursuitOptions()):
        lifted = np.array([lift_still(300 * pose[:, :2] + 50, options) for pose in poses])
        errors.append(np.mean(list(map(aligned_error, lifted, poses))) / torso_frame(poses)[2].mean())
    assert errors[1] < min(errors[0], 0.2)


def test_one_photo_completes_what_is_hidden():
    (person,), _ = photographed(POSES[1])
    person.points[BODY.pair("ankle", "heel", "big_toe")] = np.nan
    still = from_one([person], SETUP)
    assert aligned_error(still.points, POSES[1]) < 0.08
    assert still.views[[0, BODY.index["left_ankle"]]].tolist() == [1, 0]
    person.points[3:] = np.nan
    assert from_one([person], SETUP) is None


@pytest.mark.parametrize("index", [0, 3, 5])
def test_two_photos_give_the_rig_within_its_stated_bound(index):
    people = photographed(POSES[index], index)
    people[0][0].points[BODY.index["left_wrist"]] = np.nan
    still = from_two(people, SETUP)
    assert aligned_error(still.points, POSES[index]) < 0.03
    assert rig_error_deg(still.rig, RIG) < still.uncertainty_deg < 17
    assert rig_error_deg(still.rig, RIG) < 8
    assert still.views[BODY.index["left_wrist"]] == 1


def test_the_background_is_used_only_where_it_agrees():
    rng, people = np.random.default_rng(1), photographed(POSES[2])
    wall, floor = rng.uniform([-2, 2, 0.8], [2, 2, 2.5], (40, 3)), rng.uniform([-1, -1, 0], [1, 1, 0], (30, 3))
    background = rng.permutation(np.concatenate([wall, floor]))
    others = make_rig(rng, 15)
    right, wrong = (np.array([c.lens.normalise(c.project(background)) for c in rig]) for rig in (RIG, others))
    right[1, :20] = rng.uniform(-0.5, 0.5, (20, 2))
    helped = from_two(people, SETUP, PhotoBackground(right + rng.normal(0, 0.0007, right.shape)))
    assert helped.matches >= 35
    assert rig_error_deg(helped.rig, RIG) < 0.6
    assert from_two(people, SETUP, PhotoBackground(wrong)).matches == 0


def test_a_calibration_is_kept_and_a_back_taken_for_a_front_is_mended():
    first, (second,) = photographed(POSES[3])
    still = from_two([first, [replace(second, points=second.points[BODY.mirror])]], replace(SETUP, rig=RIG))
    assert rig_error_deg(still.rig, RIG) < 0.1
    assert np.linalg.norm(still.points - RIG[0].from_world(POSES[3]), axis=1).mean() < 0.03


@pytest.mark.parametrize(("unit_m", "tolerance"), [*((each_m, 1e-6) for each_m in UNITS_M.values()), (0.09, 0.1)])
def test_the_persons_size_tells_a_calibrations_unit(unit_m, tolerance):
    first, second = photographed(POSES[2])
    stranger = replace(second[0], points=second[0].points + np.array([0, 150]))
    saved = SETUP.with_rig(SavedRig(in_metres(RIG, 1 / unit_m)))
    setup = with_checked_rig(saved, [first, [stranger, *second]])
    assert setup.rig[1].centre == pytest.approx(RIG[1].centre, rel=tolerance)
    assert [each.code for each in setup.findings] == ["calibration_unit"] * (unit_m != 1)


def test_real_photos_stored_on_their_side(studio, studio_truth, tmp_path, capsys):
    exif, paths = Image.Exif(), [str(tmp_path / f"photo {camera}.jpg") for camera in (3, 4)]
    exif[ExifTags.Base.Orientation] = 6
    exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.FocalLengthIn35mmFilm] = 30
    for camera, path in zip((3, 4), paths, strict=True):
        frame = next(VideoFile(studio / f"one_person/cam0{camera}.mp4").frames(start_s=40 / 60))
        Image.fromarray(np.rot90(frame.picture.rgb())).save(path, exif=exif, quality=92)
    truth = studio_truth[40]
    true_rig = read_rig(studio / "calibration.toml", [(1088, 1920)], ["cam03"])
    for count, most_m, state in ((2, 0.045, "tracking"), (1, 0.1, "one_camera")):
        assert run(["pose", *paths[:count], "--out", str(tmp_path / state), "--json"]) == 0
        take = StoredTake.open(json.loads(capsys.readouterr().out)["take"])
        (points,) = take.motion().points
        assert aligned_error(points, truth) < most_m
        assert take.states() == [state]
        assert take.setup.lenses[0].focal_px == pytest.approx(1920 * 30 / 34.6)
        assert abs(points[:, 2].min()) < 0.05 < 1.0 < points[0, 2]
        up, true_up = take.rigs()[0][1][0].rotation[:, 2], true_rig[0].rotation[:, 2]
        assert np.degrees(np.arccos(up @ true_up)) < 8
        assert run(["export", str(take.folder), str(tmp_path / f"{state}.bvh")]) == 0
        capsys.readouterr()


def test_the_rooms_edges_fix_the_rotation_unless_the_body_contradicts_them():
    people, askew = photographed(POSES[2]), Rotation.from_euler("x", 35, degrees=True).as_matrix()
    for turn, is_used in ((np.eye(3), True), (askew, False)):
        rotations = (RIG[0].rotation, turn @ RIG[1].rotation)
        frames = tuple(
            ManhattanFrame(frame, np.zeros(4), np.eye(7) / np.sqrt(1e-5), np.zeros(7)) for frame in rotations
        )
        still = from_two(people, SETUP, PhotoBackground(None, frames))
        assert still.used_edges == is_used
        assert rig_error_deg(still.rig, RIG) < (0.3 if is_used else still.uncertainty_deg)


def test_bad_photos_are_explained_and_leave_no_take(tmp_path, capsys):
    Image.new("RGB", (200, 200), "grey").save(tmp_path / "wall.png")
    wall = str(tmp_path / "wall.png")
    for images, words in (([wall] * 2, "the same"), ([wall] * 3, "one, or two"), ([f"{wall}x"], "does not exist")):
        assert run(["pose", *images, "--out", str(tmp_path / "take")]) == 1
        assert words in capsys.readouterr().err
    assert not (tmp_path / "take").exists()
