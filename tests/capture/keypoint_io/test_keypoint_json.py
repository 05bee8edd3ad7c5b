import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from body.layouts import LAYOUTS
from body.skeleton import BODY, JOINTS
from stereomocap_base.errors import UserError
from tests.support.keypoint_files import FPS, OTHER, SIZE, TRUTH, in_layout, quick, read

FRAMES = range(len(TRUTH))


def both(frame, layout):
    """Two people, in an order that changes with every frame."""
    return [in_layout(person[frame], layout) for person in (TRUTH, OTHER)][:: (-1) ** frame]


def openpose(people):
    return {"version": 1.3, "people": [{"pose_keypoints_2d": np.ravel(person).tolist()} for person in people]}


def write_frames(folder, frames):
    for number, frame in enumerate(frames):
        (folder / f"take_{number:012d}_keypoints.json").write_text(json.dumps(frame))
    return folder


def write(folder, document):
    (folder / "results.json").write_text(json.dumps(document))
    return folder / "results.json"


def alphapose(layout):
    return [
        {"image_id": f"{frame}.jpg", "category_id": 1, "keypoints": person.ravel().tolist(), "score": 2.9, "idx": [0.0]}
        for frame in FRAMES
        for person in both(frame, layout)
    ]


def mmpose(layout, first):
    def instance(person):
        return {"keypoints": person[:, :2].tolist(), "keypoint_scores": person[:, 2].tolist(), "bbox": [[0, 0, 9, 9]]}

    return [{"frame_id": first + frame, "instances": list(map(instance, both(frame, layout)))} for frame in FRAMES]


def landmarks(frame):
    points = in_layout(TRUTH[frame], "blazepose") / [*SIZE, 1]
    return [{"x": x, "y": y, "z": -0.1, "visibility": c, "presence": 1.0} for x, y, c in points.tolist()]


@pytest.mark.parametrize("layout", ["coco17", "halpe26", "wholebody133", "halpe136"])
def test_alphapose(tmp_path, layout):
    read(write(tmp_path, alphapose(layout))).assert_is(TRUTH, OTHER, joints=LAYOUTS[layout])


def test_alphapose_in_the_form_of_openpose(tmp_path):
    document = {f"{frame}.jpg": openpose(both(frame, "coco18")) for frame in reversed(FRAMES)}
    read(write(tmp_path, document)).assert_is(TRUTH, OTHER, joints=JOINTS[:17])


def test_frames_that_alphapose_leaves_out_are_empty(tmp_path):
    document = [record for record in alphapose("coco17") if record["image_id"] != "3.jpg"]
    assert [len(each.people) for each in read(write(tmp_path, document)).detections] == [2, 2, 2, 0, 2, 2]


def test_mmpose(tmp_path):
    names = dict(enumerate(LAYOUTS["halpe26"]))
    demo = {"meta_info": {"keypoint_id2name": names}, "instance_info": mmpose("halpe26", 1)}
    for document in (mmpose("halpe26", 0), demo):
        read(write(tmp_path, document)).assert_is(TRUTH, OTHER, joints=JOINTS[:21])


@pytest.mark.parametrize(
    ("document", "fps"),
    [
        ([landmarks(frame) for frame in FRAMES], FPS),
        ([[list(point.values())[:4] for point in landmarks(frame)] for frame in FRAMES], FPS),
        ([{"timestamp_ms": 40 * frame, "pose_landmarks": [landmarks(frame)]} for frame in FRAMES], None),
        ({"fps": FPS, "frames": [{"frame": frame, "landmarks": landmarks(frame)} for frame in FRAMES]}, None),
        ({f"frame_{frame}": dict(zip(LAYOUTS["blazepose"], landmarks(frame), strict=True)) for frame in FRAMES}, FPS),
    ],
)
def test_mediapipe(tmp_path, document, fps):
    read(write(tmp_path, document), fps).assert_is(TRUTH)


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ({"camera_matrix": [1, 2]}, "no frames of keypoints"),
        (openpose(both(0, "body25")), "give the folder"),
        ([{"frame": 0, "pose_world_landmarks": landmarks(0)}], "world landmarks"),
        ([{"image_id": name, "keypoints": [50, 40, 1]} for name in ("a1.jpg", "b1.jpg")], "two series"),
        ([{"image_id": "me.jpg", "keypoints": [50, 40, 1]}], "numbered picture"),
        ([{"image_id": 0, "keypoints": [50, 40, 1] * 21}], "21 keypoints"),
        ([{"image_id": 0, "keypoints": [50, 40, 1] * count} for count in (17, 26)], "mixes"),
        (alphapose("coco17")[:1] * 201, "over 200 people"),
    ],
)
def test_faults_are_named(tmp_path, document, words):
    with pytest.raises(UserError, match=words):
        read(write(tmp_path, document))


def test_people_keep_their_identities_among_stray_files(tmp_path):
    write_frames(tmp_path, (openpose(both(frame, "body25")) for frame in FRAMES))
    for name in ("notes.json", "take_1.json.old", "._take_000000000001_keypoints.json", "settings2.json"):
        (tmp_path / name).write_text("[")
    read(tmp_path).assert_is(TRUTH, OTHER, joints=JOINTS[:21])
    with pytest.raises(UserError, match="--fps"):
        read(tmp_path, None)


def test_a_whole_video_in_a_folder_is_not_one_frame(tmp_path):
    with pytest.raises(UserError, match="give that file"):
        read(write_frames(tmp_path, [alphapose("coco17")]))


KEYS = "people pose_keypoints_2d keypoints keypoint_scores image_id time frames instance_info meta_info x y name 1.jpg"
JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.text("a1", max_size=2),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(KEYS.split()), inner, max_size=3),
    max_leaves=8,
)


@quick
@given(
    JSON.flatmap(lambda value: st.sampled_from([value, [{"keypoints": value}]])).map(json.dumps) | st.just("[" * 10**5)
)
def test_json_that_is_no_person_is_explained(tmp_path_factory, text):
    folder = tmp_path_factory.getbasetemp() / "openpose"
    folder.mkdir(exist_ok=True)
    (folder / "0.json").write_text(text)
    for path in (folder, folder / "0.json"):
        with pytest.raises(UserError):
            read(path)


def test_real_openpose_output_is_read(shared):
    for folder in sorted(each for each in (shared / "data/studio/openpose_body25b").iterdir() if each.is_dir()):
        found = read(folder, 60, size=(1088, 1920))
        heights = found.person()[:, BODY.pair("shoulder", "hip", "ankle")[1::2], 1]
        assert "body25b" in found.said("keypoint_layout")
        assert not found.warnings
        assert len(found.detections) == 100
        assert (np.diff(np.nanmedian(heights, 0)) > 0).all()
        assert len({each.people[0].identity for each in found.detections}) <= 2
