"""Every format, opened by the program that people open it in."""

import json
import os
import struct

import av
import numpy as np
import PIL.Image
import pytest

import stereomocap
from body.animation.humanoid import BONES, FINGER_BONES, MIXAMO_NAMES, OPENSIM_FROM_WORLD, both
from body.layouts import to_joints
from body.people import PERSON_COLOURS
from body.skeleton import BODY, JOINTS, LEG
from offline.export.clip import MARKER_NAMES, Clip
from stereomocap.cli import run
from tests.support.exported import INFERRED, NO_WRIST, NOBODY, take_of
from tests.support.gestures import MIXAMO, bone_errors_deg
from tests.support.postures import angle_deg
from tools.install_checkers import pose2sim_setups

pytestmark = pytest.mark.heavy

LIMB_BONES = [MIXAMO_NAMES[bone] for bone in both("UpperArm", "LowerArm", "Hand", "UpperLeg", "LowerLeg", "Foot")]
LIMB_JOINTS = BODY.pair("shoulder", "elbow", "wrist", "hip", "knee", "ankle")


def exported(take, path, *options, command="export"):
    assert run([command, str(take.folder), str(path), *map(str, options)]) == 0
    return path


def heads(found, names):
    return np.stack([found["bones"][name] for name in names], 1)


@pytest.mark.parametrize("suffix", [".bvh", ".glb", ".blend"])
def test_blender_shows_the_poses_with_default_settings(known, outside, tmp_path, suffix):
    take, scene = known
    found = outside("blender_import.py", exported(take, tmp_path / f"x{suffix}"))
    error_mm = 1e3 * np.linalg.norm(heads(found, LIMB_BONES) - take.motion().points[:, LIMB_JOINTS], axis=-1)
    print(f"{suffix}: {np.nanmean(error_mm):.2f} mm")
    assert np.nanmean(error_mm) < 3
    if suffix != ".bvh":
        assert np.median(found["skin_z"], 0) == pytest.approx([0, scene.height_m], abs=0.06)
    if suffix == ".blend":
        np.testing.assert_allclose(
            [found["cameras"][f"Camera {i}"] for i in (0, 1)], [c.centre for c in scene.rig], atol=1e-4
        )


def test_blender_shows_the_refined_studio_take(studio, outside, tmp_path):
    videos = [studio / "one_person" / f"cam0{camera}.mp4" for camera in (3, 4)]
    take = stereomocap.track(*videos, out=tmp_path / "take").refine()
    for suffix in (".bvh", ".glb"):
        found = outside("blender_import.py", take.export(tmp_path / f"x{suffix}"))
        error_mm = 1e3 * np.linalg.norm(heads(found, LIMB_BONES) - take.motion().points[:, LIMB_JOINTS], axis=-1)
        print(f"studio {suffix}: {np.nanmean(error_mm):.2f} mm")
        assert np.nanmean(error_mm) < 10
    picture = PIL.Image.open(exported(take, tmp_path / "x.png", "--beside", "--pixels", 320, command="render"))
    assert picture.size == pytest.approx((2 * 320 * 9 / 16, 320), abs=4)


def body_roles(made):
    """Those of a rig whose bones have been given names of no convention."""
    return {
        role: name
        for name in made["names"].values()
        for role, mixamo in zip(BONES, MIXAMO_NAMES, strict=True)
        if name.lstrip("b0123456789") == mixamo[::-1]
    }


def as_vrm(glb, names):
    data = glb.read_bytes()
    (size,) = struct.unpack_from("<I", data, 12)
    document = json.loads(data[20 : 20 + size])
    nodes = [node["name"] for node in document["nodes"]]
    bones = {role[0].lower() + role[1:]: {"node": nodes.index(name)} for role, name in names.items()}
    text = json.dumps(document | {"extensions": {"VRMC_vrm": {"humanoid": {"humanBones": bones}}}}).encode()
    text += b" " * (-len(text) % 4)
    rest = struct.pack("<I4s", len(text), b"JSON") + text + data[20 + size :]
    glb.with_suffix(".vrm").write_bytes(data[:8] + struct.pack("<I", 12 + len(rest)) + rest)
    return glb.with_suffix(".vrm")


@pytest.mark.parametrize(
    ("kind", "suffix"), [("mixamo", ".fbx"), ("rigify", ".blend"), ("vrm", ".glb"), ("own", ".blend")]
)
def test_the_users_own_rig_follows_the_poses(known, outside, tmp_path, kind, suffix):
    take = known[0]
    rig = tmp_path / f"rig{suffix}"
    options = []
    made = outside("blender_make_rig.py", kind, rig)
    by_role = body_roles(made)
    if kind == "vrm":
        rig = as_vrm(rig, by_role)
    if kind == "own":
        assert run(["export", str(take.folder), str(tmp_path / "x.blend"), "--rig", str(rig)]) == 1
        options = ["--mapping", tmp_path / "bones.toml"]
        options[1].write_text("".join(f'{role} = "{name}"\n' for role, name in by_role.items()))
    found = outside("blender_import.py", exported(take, tmp_path / "x.blend", "--rig", rig, *options))
    theirs, ours = (
        p.reshape(-1, 2, 3, 2, 3) for p in (heads(found, made["watched"]), take.motion().points[:, LIMB_JOINTS])
    )
    error_deg = angle_deg(np.diff(theirs, axis=2), np.diff(ours, axis=2))
    print(f"{kind}: {np.nanmean(error_deg):.2f} degrees")
    assert np.nanmean(error_deg) < 1
    assert np.nanmean(np.linalg.norm(theirs - ours, axis=-1)[:, 1]) < 0.04
    assert np.median(found["skin_z"], 0) == pytest.approx([0, 1.75], abs=0.15)


@pytest.mark.parametrize("suffix", [".bvh", ".glb", ".blend"])
def test_blender_shows_a_fist_a_flat_hand_and_a_pointing_finger(gestures, outside, tmp_path, suffix):
    take, landmarks = gestures
    file = exported(take, tmp_path / f"x{suffix}")
    joints = heads(outside("blender_import.py", file), MIXAMO.ravel()).reshape(-1, *MIXAMO.shape, 3)
    print(f"fingers in {suffix}: {bone_errors_deg(joints, landmarks).max():.2f} degrees")
    assert bone_errors_deg(joints, landmarks).max() < 1
    if suffix == ".glb":
        assert outside("validate_gltf.js", file)["issues"]["messages"] == []


@pytest.mark.parametrize(("kind", "suffix"), [("mixamo", ".fbx"), ("rigify", ".blend"), ("vrm", ".glb")])
def test_the_fingers_of_the_users_own_rig_follow(gestures, known, outside, tmp_path, kind, suffix):
    take, landmarks = gestures
    rig = tmp_path / f"rig{suffix}"
    made = outside("blender_make_rig.py", kind, rig, "fingers")
    if kind == "vrm":
        in_vrm_1 = [
            role.replace("ThumbProximal", "ThumbMetacarpal").replace("ThumbIntermediate", "ThumbProximal")
            for role in FINGER_BONES
        ]
        rig = as_vrm(rig, body_roles(made) | dict(zip(in_vrm_1, made["watched"], strict=True)))
    found = outside("blender_import.py", exported(take, tmp_path / "x.blend", "--rig", rig))
    errors_deg = bone_errors_deg(heads(found, made["watched"]).reshape(-1, *MIXAMO.shape, 3), landmarks)
    print(f"fingers of {kind}: {errors_deg.max():.2f} degrees")
    assert errors_deg.max() < 1
    exported(known[0], tmp_path / "without.blend", "--rig", rig)


def test_a_render_through_a_camera_has_left_and_right_where_that_camera_sees_them(known, outside, tmp_path):
    take, scene = known
    apart_px = np.abs(np.diff(scene.rig[1].project(take.motion().points[:, BODY.pair("hip")])[..., 0]))
    frame = np.nanargmax(apart_px)  # square on to the camera, so that no limb hides another
    options = ("--camera", 1, "--time", frame / 30, "--pixels", 640)
    file = exported(take, tmp_path / "x.png", *options, command="render")
    picture = np.asarray(PIL.Image.open(file), float)
    limbs = (scene.truth[frame, BODY.pair("hip", "knee")] + scene.truth[frame, BODY.pair("knee", "ankle")]) / 2
    columns, rows = (scene.rig[1].project(limbs) / 2).round().astype(int).T
    blueness = picture[rows, columns, 2] - picture[rows, columns, 0]
    assert (blueness[::2] > 50).all()
    assert (blueness[1::2] < -50).all()


@pytest.mark.parametrize("suffix", [".glb", ".blend"])
def test_blender_shows_each_person_only_while_they_are_there(group, outside, tmp_path, suffix):
    file = exported(group.take, tmp_path / f"x{suffix}", "--person", "all")
    found = outside("blender_people.py", file, group.truth.shape[1])
    for number, (truth, is_present) in enumerate(zip(group.truth, group.is_present, strict=True)):
        figure = found[f"Person {number}"]
        namespace = f"Person{number}:" if suffix == ".glb" else ""
        joints = heads(figure, [namespace + bone for bone in LIMB_BONES])
        error_mm = 1e3 * np.linalg.norm(joints - truth[:, LIMB_JOINTS], axis=-1)
        print(f"{suffix}, person {number}: {np.nanmean(error_mm):.2f} mm")
        assert np.nanmean(error_mm) < 3
        np.testing.assert_array_equal(np.greater(figure["tall_m"], 0.01), is_present)
    if suffix == ".glb":
        assert outside("validate_gltf.js", file)["issues"]["messages"] == []


@pytest.mark.parametrize("suffix", [".fbx", ".blend", ".glb"])
def test_each_person_gets_a_copy_of_the_users_rig(group, outside, tmp_path, suffix):
    made = outside("blender_make_rig.py", "mixamo", tmp_path / f"rig{suffix}")
    file = exported(group.take, tmp_path / "x.blend", "--person", "all", "--rig", tmp_path / f"rig{suffix}")
    found = outside("blender_people.py", file, group.truth.shape[1])
    for number, (truth, is_present) in enumerate(zip(group.truth, group.is_present, strict=True)):
        figure = found[f"Person {number}"]
        error_m = np.linalg.norm(heads(figure, made["watched"]) - truth[:, LIMB_JOINTS], axis=-1)
        assert np.nanmean(error_m[:, 6:]) < 0.04
        np.testing.assert_array_equal(np.greater(figure["tall_m"], 0.01), is_present)


@pytest.mark.parametrize(
    ("options", "shown"), [(("--time", 0.5), [0, 1, 2]), (("--time", 0.1), [1, 2]), (("--person", 1), [1])]
)
def test_a_render_shows_those_who_are_there_in_their_colours(group, outside, tmp_path, options, shown):
    file = exported(group.take, tmp_path / "x.png", "--camera", 0, "--pixels", 320, *options, command="render")
    hues, saturations, _ = np.asarray(PIL.Image.open(file).convert("HSV"), int).T
    own = [PIL.Image.new("RGB", (1, 1), colour).convert("HSV").getpixel((0, 0))[0] for colour in PERSON_COLOURS]
    pixels = [((saturations > 100) & (np.abs(hues - hue) < 8)).sum() for hue in own]
    assert np.flatnonzero(np.greater(pixels, 30)).tolist() == shown


def test_a_film_has_the_frames_asked_for(known, outside, tmp_path):
    file = exported(known[0], tmp_path / "x.mp4", "--fps", 4, "--seconds", 1, "--pixels", 160, command="render")
    with av.open(file) as film:
        frames = list(film.decode(video=0))
    assert [frame.time for frame in frames] == pytest.approx([0, 0.25, 0.5, 0.75])
    assert np.abs(frames[0].to_ndarray(format="gray").astype(int) - frames[-1].to_ndarray(format="gray")).max() > 30


def test_the_gltf_validator_has_no_complaint(known, outside, tmp_path):
    report = outside("validate_gltf.js", exported(known[0], tmp_path / "x.glb"))
    assert report["issues"]["messages"] == []
    assert report["info"]["hasSkins"] and report["info"]["animationCount"] == 1


def test_opensim_reads_markers_and_angles_with_y_up(known, outside, tmp_path):
    take = known[0]
    motion = known[0].motion()
    found = outside("read_opensim.py", exported(take, tmp_path / "x.trc"), exported(take, tmp_path / "x.mot"))
    assert (found["names"], found["units"], found["frames_for_scaling"]) == (list(JOINTS), "m", len(motion.time_s))
    x, y, z = np.moveaxis(motion.points, -1, 0)
    np.testing.assert_allclose(np.reshape(found["points"], motion.points.shape), np.stack([-y, z, -x], -1), atol=1e-5)
    np.testing.assert_allclose(found["time_s"], motion.time_s, atol=1e-5)
    hip, knee, ankle = motion.points[:, BODY.pair("hip", "knee", "ankle")[1::2]].swapaxes(0, 1)
    assert found["in_degrees"]
    assert np.nanmax(np.abs(found["angles"]["knee_angle_r"] - angle_deg(knee - hip, ankle - knee))) < 2
    assert np.nanmedian(found["angles"]["pelvis_ty"] - z[:, BODY.pair("hip")].mean(1)) == pytest.approx(0.07, abs=0.02)


def marker_errors_mm(found, names, motion):
    """(frame, joint): how far the model's markers are from the joints, when it is posed by our .mot."""
    return 1e3 * np.linalg.norm(
        np.stack([found["markers"][n] for n in names], 1) - motion @ OPENSIM_FROM_WORLD.T, axis=-1
    )


def ik_errors(found):
    """How far OpenSim's inverse kinematics is from our .mot, in each coordinate that both have and each of its rows."""
    ours, theirs = found["ours"], found["theirs"]
    shared = ours.keys() & theirs.keys() - {"time"}
    return {name: np.abs(np.interp(theirs["time"], ours["time"], ours[name]) - theirs[name]) for name in shared}


def test_opensims_ik_on_our_model_agrees_with_our_angles(known, outside, tmp_path):
    take = known[0]
    name = "Zoë's  walk & <run>" if os.name != "nt" else "walk & run"
    exported(take, tmp_path / f"{name}.osim")
    found = outside("opensim_ik.py", *(name + ending for ending in ("_ik.xml", ".osim", ".mot", "_ik.mot")))
    error_mm = marker_errors_mm(found, JOINTS, take.motion().points)
    errors = ik_errors(found)
    print(f"markers: {np.nanmean(error_mm):.1f} mm; worst coordinate: {max(e.mean() for e in errors.values()):.2f}")
    assert np.nanmean(error_mm) < 3
    assert found["ours"].keys() == found["theirs"].keys()
    assert len(found["theirs"]["time"]) == len(error_mm)
    assert {name: e.mean() for name, e in errors.items() if e.mean() > 1.5 or np.quantile(e, 0.95) > 3} == {}


@pytest.mark.parametrize(("frames", "unseen"), [(1, ()), (20, LEG), (20, ("index", "pinky"))])
def test_opensims_ik_fits_a_still_or_part_of_a_body(known, outside, tmp_path, frames, unseen):
    points = known[1].truth[100 : 100 + frames].copy()
    points[:, BODY.pair(*unseen)] = np.nan
    exported(take_of(tmp_path / "take", points, known[0]), tmp_path / "x.osim")
    errors = ik_errors(outside("opensim_ik.py", "x_ik.xml", "x.osim", "x.mot", "x_ik.mot"))
    assert max(errors["elbow_flex_l"].max(), errors["elbow_flex_r"].max()) < 3


def test_opensims_ik_passes_over_the_fingers_and_finds_the_forearms_twist(gestures, outside, tmp_path):
    exported(gestures[0], tmp_path / "x.osim", "--fps", 5)
    errors = ik_errors(outside("opensim_ik.py", "x_ik.xml", "x.osim", "x.mot", "x_ik.mot"))
    assert max(np.median(errors["pro_sup_l"]), np.median(errors["pro_sup_r"])) < 3


def test_pose2sims_model_is_scaled_and_fitted_to_our_markers(known, outside, checkers, tmp_path):
    take = known[0]
    files = [exported(take, tmp_path / name, "--marker-names", "pose2sim", "--fps", 10) for name in ("x.trc", "x.mot")]
    found = outside("opensim_pose2sim.py", pose2sim_setups(checkers), *files)
    points = Clip(take, fps=10).posed.points
    errors = ik_errors(found)
    hips_mm = marker_errors_mm(found, ["LHip", "RHip"], points[:, BODY.pair("hip")])
    shoulders_mm = marker_errors_mm(found, ["LShoulder", "RShoulder"], points[:, BODY.pair("shoulder")])
    print(f"hips: {np.nanmean(hips_mm):.0f} mm; shoulders: {np.nanmean(shoulders_mm):.0f} mm")
    assert set(found["markers"]) - set(MARKER_NAMES["pose2sim"].values()) == {"LThumb", "RThumb"}
    assert np.nanmax(hips_mm) < 15
    assert np.nanmean(shoulders_mm) < 70
    assert max(errors["knee_angle_l"].mean(), errors["knee_angle_r"].mean()) < 3


def test_ezc3d_reads_the_points_and_their_gaps(known, outside, tmp_path):
    found = outside("read_c3d.py", exported(known[0], tmp_path / "x.c3d"))
    assert (found["names"], found["units"], found["rate"]) == (list(JOINTS), ["mm"], 30)
    np.testing.assert_allclose(found["points"], 1000 * known[0].motion().points, atol=0.01)
    residuals = np.array(found["residuals"])
    assert (residuals[NOBODY] < 0).all() and (residuals[NO_WRIST] < 0).all() and (residuals[INFERRED] == 0).all()


def test_aniposelib_triangulates_our_keypoints_to_our_points(known, outside, tmp_path):
    take, scene = known
    found = outside("triangulate_anipose.py", exported(take, tmp_path / "x.toml"), exported(take, tmp_path / "x.json"))
    error_mm = 1e3 * np.linalg.norm([to_joints(np.array(frame), "body25") for frame in found] - scene.truth, axis=-1)
    print(f"aniposelib: {np.nanmean(error_mm):.2f} mm")
    assert np.isfinite(error_mm).mean() > 0.7
    assert np.nanmean(error_mm) < 1
