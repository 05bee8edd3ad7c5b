"""Exports, renders and reports of a take that holds several people."""

import base64
import json
import re

import numpy as np
import pytest

from body.people import PERSON_COLOURS
from body.skeleton import BODY
from capture.take.reader import StoredTake
from capture.take.writer import TakeWriter
from offline.blender.scene import describe
from offline.export.clip import Clip
from offline.export.figures import figures_of
from stereomocap.cli import run
from tests.support.exported import take_of
from tests.support.gltf import Gltf

WATCHED = {"LeftHand": "left_wrist", "RightLeg": "right_knee", "RightFoot": "right_ankle", "LeftArm": "left_shoulder"}


def written(take, path, *options, command="export"):
    assert run([command, str(take.folder), str(path), *map(str, options)]) == 0
    return path


def test_one_glb_holds_everybody_in_one_world_and_hides_who_is_away(group, tmp_path, capsys):
    gltf = Gltf(written(group.take, tmp_path / "x.glb", "--person", "all"))
    assert capsys.readouterr().err == ""
    names = [node["name"] for node in gltf.nodes]
    assert len(set(names)) == len(names)
    for number, (truth, is_present) in enumerate(zip(group.truth, group.is_present, strict=True)):
        hips = names.index(f"Person{number}:Hips")
        positions = gltf.positions(hips)
        for bone, joint in WATCHED.items():
            x, y, z = truth[is_present, BODY.index[joint]].T
            error_m = np.linalg.norm(positions[f"Person{number}:{bone}"][is_present] - np.stack([x, z, -y], -1), axis=1)
            assert error_m.mean() < 0.004
        np.testing.assert_array_equal(gltf.scales(hips), is_present)
        skin = gltf.nodes[names.index(f"Person {number} mannequin")]
        assert gltf.document["skins"][skin["skin"]]["joints"][0] == hips
        trunk = gltf.document["materials"][gltf.document["meshes"][skin["mesh"]]["primitives"][0]["material"]]
        linear = np.array(trunk["pbrMetallicRoughness"]["baseColorFactor"][:3])
        assert "#" + (255 * linear ** (1 / 2.2)).round().astype(np.uint8).tobytes().hex() == PERSON_COLOURS[number]


@pytest.mark.parametrize("suffix", [".csv", ".bvh", ".glb", ".c3d", ".osim"])
def test_a_person_is_exported_as_if_the_take_were_theirs_alone(group, tmp_path, suffix):
    alone = take_of(tmp_path / "take", group.take.of_person(1).motion().points, group.take)
    written(alone, tmp_path / "alone" / f"x{suffix}")
    written(group.take, tmp_path / "chosen" / f"x{suffix}", "--person", 1)
    expected, found = ({f.name: f.read_bytes() for f in (tmp_path / each).iterdir()} for each in ("alone", "chosen"))
    assert found == expected


@pytest.mark.parametrize(("stage", "seen"), [("live", 2), ("refined", 1)])
def test_keypoints_are_those_of_the_person_in_that_stage(group, tmp_path, stage, seen):
    options = ("--person", 1, "--stage", stage)
    pixels = group.rig[1].project(group.truth[seen])
    with np.load(written(group.take, tmp_path / "x.npz", *options)) as arrays:
        np.testing.assert_allclose(arrays["points"], group.truth[1], atol=1e-4)
        np.testing.assert_allclose(arrays["keypoints_1"][..., :2], pixels, atol=0.01)
    first = min((written(group.take, tmp_path / "x.json", *options) / "cam_1_json").iterdir())
    nose = json.loads(first.read_text())["people"][0]["pose_keypoints_2d"][:2]
    assert nose == pytest.approx(pixels[0, BODY.index["nose"]], abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("x.csv", "holds 3 people, and only person 0 was exported: give --person 1 to 2 for another."),
        ("x.csv --json --stage live", "holds 2 people, and only person 0 was exported: give --person 1 for the other."),
        ("x.glb", "or --person all for everybody."),
        ("x.csv --person 0", None),
        ("x.toml", None),
        ("x.toml --person all", None),
    ],
)
def test_people_who_are_left_out_unasked_are_told_of(group, tmp_path, capsys, arguments, said):
    name, *options = arguments.split()
    written(group.take, tmp_path / name, *options)
    assert [line.endswith(said) for line in capsys.readouterr().err.splitlines()] == ([True] if said else [])


def test_all_of_one_person_is_the_plain_figure(group, tmp_path):
    alone = take_of(tmp_path / "take", group.truth[0], group.take)
    plain = written(alone, tmp_path / "plain.glb")
    assert written(alone, tmp_path / "all.glb", "--person", "all").read_bytes() == plain.read_bytes()


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("export x.bvh --person all", "everybody to .glb or .blend"),
        ("export x.csv --person 3", "from 0 to 2"),
        ("export x.csv --person -1", "from 0 to 2"),
        ("export x.csv --person 2 --stage live", "from 0 to 1"),
        ("export x.csv --person 1.5", "a number from 0, or all"),
        ("render x.png --person 3", "from 0 to 2"),
        ("report x.html --person 3", "from 0 to 2"),
        ("report x.html --person Ann", "a number from 0, or all"),
    ],
)
def test_a_wrong_person_gets_one_line_and_leaves_nothing(group, tmp_path, capsys, arguments, remedy):
    command, name, *options = arguments.split()
    assert run([command, str(group.take.folder), str(tmp_path / name), *options]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert remedy in line
    assert not list(tmp_path.iterdir())


def test_somebody_who_never_has_a_pose_is_passed_over(group, tmp_path, capsys):
    views = np.full(len(BODY), 2)
    with TakeWriter(tmp_path / "take", group.take.setup, group.take.sources) as writer:
        for frame, pose in enumerate(group.truth[1, :5]):
            writer.add_row(frame / 30, np.nan * pose, 0 * views, "searching", [(pose, views, "tracking")])
    take = StoredTake.open(tmp_path / "take")
    gltf = Gltf(written(take, tmp_path / "x.glb", "--person", "all"))
    assert [mesh["name"] for mesh in gltf.document["meshes"]] == ["Person 1 mannequin"]
    assert "has no pose" in written(take, tmp_path / "x.html", "--person", 0, command="report").read_text("utf-8")
    assert run(["export", str(take.folder), str(tmp_path / "x.bvh")]) == 1
    assert "no 3D pose of person 0" in capsys.readouterr().err


def test_blender_is_given_everybody_at_their_own_places(group):
    clip = Clip(group.take)
    frames = slice(5, 35)
    job = describe(clip, None, frames, figures=figures_of(clip, None))
    assert [figure["name"] for figure in job["figures"]] == ["Person 0", "Person 1", "Person 2"]
    for figure, truth, is_present in zip(job["figures"], group.truth, group.is_present, strict=True):
        assert figure["is_shown"] == is_present[frames].tolist()
        hips = truth[frames][:, BODY.pair("hip")].mean(1)
        assert np.nanmax(np.linalg.norm(figure["root"] - hips, axis=1)) < 0.005


def figures_in(section, label):
    row = re.search(rf"<td>{label}.*", section)[0]
    return re.findall(r"<td>([\d.]+)</td>", row)


@pytest.mark.slow
def test_the_report_has_a_section_for_each_person_with_their_own_figures(group, tmp_path):
    page = written(group.take, tmp_path / "x.html", command="report").read_text("utf-8")
    head, *sections = page.split("<article")
    assert [figures_in(each, "Frames with a pose") for each in sections] == [["83", "83"], ["75", "75"], ["100"]]
    assert figures_in(sections[1], "Keypoints within 5 px") == ["0", "100"]
    paths = base64.b64decode(re.search(r'base64,([^"]+)', head)[1]).decode()
    for number, section in enumerate(sections):
        assert f'{PERSON_COLOURS[number]}">Person {number}</h1>' in section
        assert f"Person {number}" in paths and PERSON_COLOURS[number] in paths


def test_the_report_of_one_person_holds_nobody_else(group, tmp_path):
    page = written(group.take, tmp_path / "x.html", "--person", 2, command="report").read_text("utf-8")
    assert set(re.findall(r"Person \d", page)) == {"Person 2"}
    assert figures_in(page, "Frames with a pose") == figures_in(page, "Keypoints within 5 px") == ["100"]
    assert "Scale from person 0&#39;s height" in page
