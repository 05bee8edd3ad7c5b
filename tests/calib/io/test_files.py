from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calib.geometry.camera import Camera, Intrinsics
from calib.io.files import read_lenses, read_rig, read_sizes, write_rig
from stereomocap_base.errors import UserError

SIZE = (1280, 720)
LENS = replace(Intrinsics.guess(SIZE, 900), distortions=np.array([0.1, -0.2, 0.001, 0.002, 0]), focal_sd=0.0)
RIG = tuple(Camera.looking_at(LENS, np.array([x, -3, 1.2]), np.array([0, 0, 1.0])) for x in (-1.5, 2.0))
POINTS = np.random.default_rng(0).normal([0, 0, 1], 0.4, (9, 3))


def table(title, camera, unit=1, **more):
    values = {
        "size": list(SIZE),
        "matrix": LENS.matrix.tolist(),
        "distortions": LENS.distortions[:4].tolist(),
        "rotation": cv2.Rodrigues(camera.rotation)[0].ravel().tolist(),
        "translation": (unit * camera.translation).tolist(),
    }
    return f"[{title}]\n" + "".join(f"{key} = {value!r}\n" for key, value in (values | more).items())


FILES = {
    "anipose": table("cam_1", RIG[1]) + table("cam_0", RIG[0]) + "[metadata]\n",
    "freemocap": table("a", RIG[0], 1000) + table("b", RIG[1], 1000) + "[metadata]\ncharuco_square_size = 58\n",
    "pose2sim": table("left", RIG[0]) + table("centre", RIG[1]) + "[metadata]\nerror = 0.0\n",
    "caliscope": "".join(table(f"cameras.{i}", c, cam_id=i, rotation=c.rotation.tolist()) for i, c in enumerate(RIG)),
}


def assert_sees_alike(rig, points=POINTS, scale=1):
    for ours, theirs in zip(rig, RIG, strict=True):
        assert ours.project(points) == pytest.approx((theirs.project(POINTS) + 0.5) * scale - 0.5, abs=1e-4)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_other_programs_files_are_read_at_another_resolution(tmp_path, name, encoding):
    (tmp_path / "a.toml").write_text(FILES[name], encoding, newline="\r\n")
    assert_sees_alike(read_rig(tmp_path / "a.toml", [(1920, 1080)] * 2), scale=1.5)


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
@pytest.mark.parametrize("keys", ["M1 D1 M2 D2", "K_left dist_left K_right dist_right", "K0 D0 K1 D1"])
def test_opencvs_pair_of_files_is_read_as_one_rig(tmp_path, suffix, keys):
    rotation = RIG[1].rotation @ RIG[0].rotation.T
    lenses = dict(zip(keys.split(), [LENS.matrix, LENS.distortions] * 2, strict=True))
    for name, values in (
        ("intrinsics", lenses),
        ("extrinsics", {"R": rotation, "T": RIG[1].from_world(RIG[0].centre)}),
    ):
        storage = cv2.FileStorage(str(tmp_path / f"{name}.{suffix}"), cv2.FILE_STORAGE_WRITE)
        for key, value in values.items():
            storage.write(key, value)
        storage.release()
    assert_sees_alike(read_rig(tmp_path / f"extrinsics.{suffix}", [SIZE] * 2), RIG[0].from_world(POINTS))


def test_what_is_written_is_read_and_cameras_are_chosen_by_name(tmp_path):
    write_rig(tmp_path / "a.toml", (RIG[1], Camera(LENS), RIG[0]), ["cam01", 'an "odd"\nname', "cam03"])
    assert_sees_alike(read_rig(tmp_path / "a.toml", [SIZE] * 2, ["Cam_3.mp4", "cam01_json"]))
    assert_sees_alike(read_rig(tmp_path / "a.toml#cam03,cam01", [SIZE] * 2))
    assert read_sizes(tmp_path / "a.toml", ["cam03.csv"]) == [SIZE]
    with pytest.raises(UserError, match="name a camera for each source"):
        read_rig(tmp_path / "a.toml", [SIZE] * 2)


@pytest.mark.parametrize(
    ("text", "size", "words"),
    [
        (table("a", RIG[0]), (720, 1280), "--rotate"),
        (table("a", RIG[0]), (640, 480), "film in that shape"),
        (table("a", RIG[0]) + "fisheye = 'no'", SIZE, "true or false"),
        (table("a", RIG[0], matrix=[1, 2]), SIZE, "9 numbers"),
        ("a = " + "[" * 100000, SIZE, "nests more than"),
        ("%YAML:1.0\na: " + "[" * 100000, SIZE, "nests more than"),
        ("", SIZE, "no camera"),
        ('%YAML:1.0\nnames:!!binary\n  - "c0"-\n  rows: 3\n', SIZE, "base64"),
        ("%YAML:1.0\n---\na: 1\n...\n- 2\n", SIZE, "OpenCV can read"),
    ],
    ids=range(9),
)
def test_faults_are_named(tmp_path, text, size, words):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(UserError, match=words):
        read_lenses(tmp_path / "a.toml", [size])


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(st.sampled_from(sorted(FILES)), st.integers(0, 700), st.integers(0, 20), st.text('[]"=,.\n0e-naif', max_size=4))
def test_any_damage_reads_or_gives_one_line(tmp_path_factory, name, at, length, junk):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_text(FILES[name][:at] + junk + FILES[name][at + length :])
    try:
        assert all(np.isfinite(camera.centre).all() for camera in read_rig(path, [SIZE] * 2))
    except UserError as error:
        assert "\n" not in str(error)


def test_real_calibration_files_are_read(shared):
    studio = read_rig(shared / "data/studio/calibration.toml", [(1080, 1920)] * 2, ["cam03.mp4", "cam04.mp4"])
    assert studio[0].lens.focal_px == pytest.approx(1681.55, abs=0.1)
    a, b = read_rig(shared / "data/desk/charuco/camera_array.toml", [SIZE] * 2, ["cam_1.mp4", "cam_2.mp4"])
    assert np.linalg.norm(a.centre - b.centre) == pytest.approx(0.953, abs=0.001)
