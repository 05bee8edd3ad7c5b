import pickle
from dataclasses import replace

import cv2
import numpy as np
import platformdirs
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from calib.geometry.camera import Camera
from calib.io.files import read_lenses, read_names, read_rig, read_sizes, write_rig
from calib.io.lens_memory import recall, remember
from calib.io.units import UNITS_M, first_guess, in_metres
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Severity
from tests.support.lenses import LENSES, SIZE, lens_with

RIG = tuple(
    Camera.looking_at(lens_with(800 + 50 * x, [0.1, -0.02, 1e-3, 2e-3, 0.01]), np.array([x, -3, 1.2]), np.ones(3))
    for x in (-1.5, 2.0, 0.5)
)
POINTS = np.random.default_rng(0).normal([0, 0, 1], 0.3, (9, 3))


def read(path, names, reader=read_rig, size=SIZE):
    """The result, and the severity of each finding by its code."""
    found = []
    result = reader(path, [size] * len(names), names, found.append)
    return result, {finding.code: finding.severity for finding in found}


def assert_same(rig, truth):
    for ours, theirs in zip(rig, truth, strict=True):
        assert ours.project(POINTS) == pytest.approx(theirs.project(POINTS), abs=0.01)


def yaml_matrix(key, values):
    rows, columns = np.atleast_2d(values).shape
    data = ", ".join(f"{value:.6f}" for value in np.ravel(values))
    return f"{key}: !!opencv-matrix\n  rows: {rows}\n  cols: {columns}\n  dt: d\n  data: [{data}]\n"


def easymocap(folder, names=('"01"', '"02"', '"left_A"'), without=(), newline="\r\n"):
    texts = dict.fromkeys(("intri.yml", "extri.yml"), "%YAML:1.0\n---\nnames:\n" + "".join(f"  - {n}\n" for n in names))
    for quoted, camera in zip(names, RIG, strict=True):
        name = quoted.strip('"')
        lens = {"K": camera.lens.matrix, "dist": camera.lens.distortions}
        pose = {"R": cv2.Rodrigues(camera.rotation)[0], "Rot": camera.rotation, "T": camera.translation[:, None]}
        for file, values in (("intri.yml", lens), ("extri.yml", pose)):
            texts[file] += "".join(yaml_matrix(f"{k}_{name}", v) for k, v in values.items() if k not in without)
        texts["intri.yml"] += "" if "H" in without else f"H_{name}: {SIZE[1]}\nW_{name}: {SIZE[0]}\n"
    for file, text in texts.items():
        (folder / file).write_text(text, newline=newline)


def bodypose3d(folder, lens_name="c{}.dat", pose_name="rot_trans_c{}.dat", rig=RIG[:2]):
    def rows(values):
        return "".join(" ".join(map(str, row)) + " \n" for row in np.atleast_2d(values))

    folder.mkdir(exist_ok=True)
    for index, camera in enumerate(rig):
        lens = f"intrinsic:\n{rows(camera.lens.matrix)}distortion:\n{rows(camera.lens.distortions)}"
        (folder / lens_name.format(index)).write_text(lens)
        (folder / pose_name.format(index)).write_text(
            f"R:\n{rows(camera.rotation)}T:\n{rows(camera.translation[:, None])}"
        )


def anipose(path, names, scale=1, metadata=None, more=None, keys=None):
    tables = {
        keys[index] if keys else f"cam_{index}": {
            "size": list(SIZE),
            "matrix": camera.lens.matrix.tolist(),
            "distortions": camera.lens.distortions.tolist(),
            "rotation": cv2.Rodrigues(camera.rotation)[0].ravel().tolist(),
            "translation": (scale * camera.translation).tolist(),
            **({"name": name} if name else {}),
            **(more[index] if more else {}),
        }
        for index, (name, camera) in enumerate(zip(names, RIG, strict=False))
    }
    path.write_text(tomli_w.dumps(tables | {"metadata": metadata or {}}))
    return path


@pytest.mark.parametrize("named", ["intri.yml", "extri.yml", ""])
@pytest.mark.parametrize(
    "options", [{}, {"without": ["R"]}, {"without": ["Rot"], "newline": "\n"}, {"names": ("01", "02", "left_A")}]
)
def test_easymocap_is_read_from_either_file_or_their_folder(tmp_path, named, options):
    easymocap(tmp_path, **options)
    rig, said = read(tmp_path / named, ["left_A.mp4", "01.mp4"])
    assert_same(rig, (RIG[2], RIG[0]))
    assert said == {}
    assert read_sizes(tmp_path / named, ["02.csv"]) == [SIZE]


def test_easymocaps_gaps_are_said(tmp_path):
    easymocap(tmp_path, without=["H"])
    assert read(tmp_path / "intri.yml", ["01"])[1] == {"calibration_lens": Severity.NOTICE}
    with pytest.raises(UserError, match="that of about 1279x719, not 1920x1080"):
        read(tmp_path / "intri.yml", ["01"], size=(1920, 1080))
    easymocap(tmp_path, without=["Rot"])
    with (tmp_path / "extri.yml").open("a") as file:
        file.write(yaml_matrix("Rot_01", np.eye(3)))
    assert read(tmp_path / "intri.yml", ["01"])[1] == {"calibration_unused": Severity.WARNING}
    (tmp_path / "intri.yml").unlink()
    with pytest.raises(UserError, match="in one folder"):
        read(tmp_path / "extri.yml", ["01"])


@pytest.mark.parametrize(
    "file_names",
    [
        ("c{}.dat", "rot_trans_c{}.dat"),
        ("camera{}_intrinsics.dat", "camera{}_rot_trans.dat"),
        ("camera{}_intrinsics.dat", "world_to_camera{}_rot_trans.dat"),
    ],
)
def test_bodypose3d_is_read_from_any_file_or_the_folder(tmp_path, file_names):
    folder = tmp_path / "camera_parameters"
    bodypose3d(folder, *file_names)
    for path in (tmp_path, folder, *folder.iterdir()):
        rig, said = read(path, ["cam1_test.mp4", "cam0_test.mp4"])
        assert_same(rig, RIG[1::-1])
        assert set(said.values()) == {Severity.NOTICE}


def test_bodypose3ds_square_crop_is_undone_and_its_faults_are_named(tmp_path):
    shift = np.array([[0, 0, 280], [0, 0, 0], [0, 0, 0]])
    bodypose3d(tmp_path, rig=[replace(c, lens=replace(c.lens, matrix=c.lens.matrix - shift)) for c in RIG[:2]])
    rig, said = read(tmp_path / "c0.dat", ["c0", "c1"])
    assert_same(rig, RIG[:2])
    assert said == {"calibration_lens": Severity.WARNING}
    (tmp_path / "c1.dat").write_text((tmp_path / "c1.dat").read_text().replace(".", ","))
    with pytest.raises(UserError, match=r"c1\.dat, line 2"):
        read(tmp_path / "c0.dat", ["c0", "c1"])
    (tmp_path / "c1.dat").unlink()
    with pytest.raises(UserError, match=r"put c1\.dat beside it"):
        read(tmp_path / "c0.dat", ["c0", "c1"])


@pytest.mark.parametrize(
    ("metadata", "scale", "is_stated"),
    [
        ({"charuco_square_size": 58.0}, 1000, True),
        ({"board": {"square_length_mm": 39}}, 1000, True),
        ({"units": "cm"}, 100, True),
        ({"charuco_square_size": 1}, 17, False),
        ({}, 1000, False),
    ],
)
def test_only_a_stated_unit_is_converted(tmp_path, metadata, scale, is_stated):
    rig, said = read(anipose(tmp_path / "a.toml", "ab", scale, metadata), "ab")
    assert_same(rig if is_stated else in_metres(rig, 1 / scale), RIG[:2])
    assert said == ({"calibration_unit": Severity.NOTICE} if is_stated else {})


def test_the_first_guess_makes_a_room():
    for unit in ("metres", "centimetres", "millimetres"):
        assert first_guess(in_metres(RIG, 1 / UNITS_M[unit])) == unit
    assert first_guess(in_metres(RIG, 6)) == first_guess(in_metres(RIG, 0.02)) == "metres"
    assert first_guess((Camera(RIG[0].lens),)) == "metres"


@pytest.mark.parametrize(
    ("cameras", "sources", "chosen"),
    [
        (["int_cam01_img", "int_cam02_img"], ["cam02.csv", "cam01.csv"], [1, 0]),
        (["1", "2", "3"], ["trial1_cam3.mp4", "trial1_cam1.mp4"], [2, 0]),
        (["1", "2", "3"], ["s1_3.mp4", "s1_2.mp4"], [2, 1]),
        (
            [f"sesh_2022-09-19_synced_Cam{n}" for n in "123"],
            [f"sesh_2023-01-02_synced_Cam{n}.mp4" for n in "31"],
            [2, 0],
        ),
        (["Camera_000_synchronized", "Camera_001_synchronized"], ["cam1.mp4", "cam0.mp4"], [1, 0]),
        (["left", "right", "top"], ["walk-Right.mov", "walk-Left.mov"], [1, 0]),
        (["A", "B"], ["vid-camB.avi", "vid-camA.avi"], [1, 0]),
        (["cam1", "cam10", "cam11"], ["cam11DLC_resnet50_shuffle1.csv", "cam1DLC_resnet50_shuffle1.csv"], [2, 0]),
        (["cam01", None], ["cam02.csv", "cam01.csv"], [1, 0]),
        ([None, "a"], ["a.csv", "b.csv"], [1, 0]),
        (["cam01", "cam05"], ["cam02.csv", "cam01.csv"], [1, 0]),
        ([None, None, None], ["cam2.csv", "cam0.csv"], [2, 0]),
        (["cam_0", "cam_1"], ["cam1.csv", "cam2.csv"], [0, 1]),
        (["1", "2"], ["cam0.csv", "cam1.csv"], [0, 1]),
        (["1", "2"], ["take2_left.csv", "take2_right.csv"], [0, 1]),
        (["b", "a"], ["video.mp4", "video.mp4"], [0, 1]),
    ],
)
def test_cameras_are_matched_as_far_as_names_tell(tmp_path, cameras, sources, chosen):
    path = anipose(tmp_path / "a.toml", cameras)
    rig, said = read(path, sources)
    assert_same(rig, [RIG[index] for index in chosen])
    assert said == {"camera_order": Severity.NOTICE}
    names = read_names(path, [SIZE] * 2, sources)
    assert names == [cameras[index] or f"cam_{index}" for index in chosen]
    assert_same(read(path, names[::-1])[0], rig[::-1])
    assert_same(read(tmp_path / f"a.toml#{names[1]},{names[0]}", sources)[0], rig[::-1])


def test_freemocap_2s_cameras_are_matched_by_id_or_index(tmp_path):
    ids = ["d441", "0a7f"]
    path = anipose(tmp_path / "a.toml", ids, more=[{"id": ids[0], "index": 1}, {"id": ids[1], "index": 0}], keys=ids)
    assert_same(read(path, ["walk.0a7f.mp4", "walk.d441.mp4"])[0], RIG[1::-1])
    assert_same(read(path, ["camera0.mp4", "camera1.mp4"])[0], RIG[1::-1])


def test_sizes_tell_where_names_do_not(tmp_path):
    path = anipose(tmp_path / "a.toml", "xyz", more=[{}, {"size": [720, 1280]}, {"size": [640, 480]}])
    assert read_names(path, [(1080, 1920), SIZE], "ab") == ["y", "x"]
    path = anipose(tmp_path / "a.toml", "xy", more=[{}, {"size": [1920, 1080]}])
    assert read_names(path, [(1920, 1080), (640, 360)], "ab") == ["y", "x"]
    with pytest.raises(UserError, match="name a camera for each source"):
        read_names(anipose(tmp_path / "a.toml", ["cam0", "cam1", "cam2"]), [SIZE] * 2, ["cam2", "cam3"])


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"dist_coeffs": [0.1, 0]}, "dist_coeffs"),
        ({"time_offset": 0.2}, "time_offset"),
        ({"units": "cubits"}, "units"),
        ({"matrix": [[900, 20, 640], [0, 900, 360], [0, 0, 1]]}, "skew"),
        ({"error": 0.5, "exposure": -7, "ignore": False, "verified_resolutions": [[640, 480]], "skew": 0}, None),
    ],
)
def test_keys_that_may_matter_and_are_not_used_are_said(tmp_path, more, words):
    found = []
    read_lenses(anipose(tmp_path / "a.toml", "a", more=[more]), [SIZE], "a", found.append)
    assert [(each.code, words in each.message) for each in found] == ([("calibration_unused", True)] if words else [])


@pytest.mark.parametrize("name", LENSES)
def test_each_model_of_lens_is_written_read_and_remembered(tmp_path, monkeypatch, name):
    monkeypatch.setattr(platformdirs, "user_data_path", lambda *_, **__: tmp_path)
    camera = replace(RIG[0], lens=LENSES[name])
    write_rig(tmp_path / "a.toml", (camera,), ["a"])
    remember("webcam", camera.lens)
    rig, said = read(tmp_path / "a.toml", "a")
    assert_same([*rig, replace(camera, lens=recall("webcam", SIZE))], [camera] * 2)
    assert said == {}


def test_the_model_in_a_yaml_file_is_heeded(tmp_path):
    def lens(name, line):
        matrices = yaml_matrix("camera_matrix", LENSES[name].matrix)
        matrices += yaml_matrix("distortion_coefficients", LENSES[name].distortions)
        matrices += yaml_matrix("projection_matrix", np.eye(3, 4))
        text = f"image_width: 1280\nimage_height: 720\n{line}\n" + matrices.replace(" !!opencv-matrix", "")
        (tmp_path / "a.yaml").write_text(text)
        (result,), said = read(tmp_path / "a.yaml", "a", read_lenses)
        return result.fisheye, len(result.distortions), list(said)

    assert lens("fisheye", "distortion_model: equidistant") == lens("fisheye", "fisheye_model: 1") == (True, 4, [])
    assert lens("fisheye", "") == (False, 5, ["calibration_lens"])
    assert lens("rational", "distortion_model: rational_polynomial") == (False, 8, [])
    with pytest.raises(UserError, match="'fov', which is not read"):
        lens("fisheye", "distortion_model: fov")


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("cameraIntrinsicsExtrinsics.pickle", pickle.dumps({"a": 1}), "a Python pickle"),
        ("renamed.toml", pickle.dumps({"a": 1}), "a Python pickle"),
        ("a.npz", b"PK\x03\x04", "a NumPy file"),
        ("a.mat", b"MATLAB 5.0 MAT-file", "a MATLAB file"),
        ("a.xcp", b'<?xml version="1.0"?>\n<Cameras NAME="a"><Camera/></Cameras>', "a Vicon"),
        ("a.qca.txt", b'<?xml version="1.0"?>\n<calibration source="a"><cameras/></calibration>', "a Qualisys"),
        ("cameras.txt", b"1 PINHOLE 1280 720 900 900 640 360\n", "a COLMAP"),
        ("camchain.yaml", b"cam0:\n  camera_model: pinhole\n  intrinsics: [900, 900, 640, 360]\n", "a Kalibr"),
        ("ost.txt", b"# oST version 5.0 parameters\n[image]\nwidth\n640\n", "ROS"),
        ("a.json", b'[{"K": [1, 2]}]', "no camera in a format"),
        ("a.json", b'{"cameras": {"a": {"K": [[1, 2]], "b": null}}}', "no camera in a format|OpenCV can read"),
        ("a.txt", b"900 0 640\n0 900 360\n0 0 1\n", "no camera in a format"),
        ("a.ini", b"[left]\nfx=900\nname=my camera\n", "no camera in a format"),
    ],
)
def test_other_formats_are_refused_by_name(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(UserError, match=f"({words}).*EasyMocap's"):
        read(tmp_path / name, "a")


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(
    st.sampled_from(["intri.yml", "extri.yml", "c0.dat", "rot_trans_c1.dat"]),
    st.floats(0, 1),
    st.integers(0, 20),
    st.text('[]":,. \n0e-naif_K', max_size=4),
)
def test_any_damage_reads_or_gives_one_line(tmp_path_factory, name, share, length, junk):
    folder = tmp_path_factory.getbasetemp() / "damaged"
    bodypose3d(folder)
    easymocap(folder, names=('"c0"', '"c1"', '"c2"'))
    text = (folder / name).read_text()
    at = int(share * len(text))
    (folder / name).write_text(text[:at] + junk + text[at + length :])
    try:
        assert all(np.isfinite(camera.centre).all() for camera in read(folder / name, ["c0", "c1"])[0])
    except UserError as error:
        assert "\n" not in str(error)
