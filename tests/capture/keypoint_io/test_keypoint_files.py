import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from body.layouts import LAYOUTS
from body.skeleton import BODY, JOINTS
from capture.keypoint_io import keypoint_csv, read_keypoints
from capture.keypoint_io.keypoint_csv import read_table
from stereomocap_base.errors import UserError

quick = settings(derandomize=True, deadline=None, database=None)
HEADER = ["time", *(f"{joint}_{part}" for joint in ("nose", "left_knee") for part in ("x", "y", "confidence"))]
ROWS = [["0.0", "10.5", "20.25", "0.9", "", "", ""], ["0.04", "11.5", "1021.0", "0.8", "300.0", "400.5", "0.5"]]
CLEAN = "\n".join(",".join(row) for row in [HEADER, *ROWS]) + "\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "é 1.csv"


@quick
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,"]),
    case=st.sampled_from([str.lower, str.upper, lambda name: name.replace("_", " ").title()]),
    form=st.sampled_from(["{}", " {} ", '"{}"']),
    title=st.sampled_from(["", "Prise numéro 1, caméra A\n", "sep=;\n\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    order=st.permutations(range(len(HEADER))),
)
def test_every_way_of_saving_reads_the_same(path, encoding, marks, case, form, title, newline, order):
    rows = [list(map(case, HEADER)), *([cell.replace(".", marks[1]) for cell in row] for row in ROWS), [""] * 7]
    text = title + "".join(marks[0].join(form.format(row[column]) for column in order) + "\n" for row in rows)
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    track = read_table(path)
    used = [0, BODY.index["left_knee"]]
    assert track.time_s.tolist() == [0, 0.04]
    np.testing.assert_equal(track.points[:, used], [[[10.5, 20.25], [np.nan] * 2], [[11.5, 1021], [300, 400.5]]])
    assert track.confidence[:, used].tolist() == [[0.9, 0], [0.8, 0.5]]


@quick
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 9),
    st.binary(max_size=6) | st.text('",;\n.e-', max_size=4).map(str.encode),
)
def test_any_damage_reads_or_gives_one_line(path, at, length, junk):
    path.write_bytes(CLEAN[:at].encode() + junk + CLEAN[at + length :].encode())
    try:
        assert (np.diff(read_table(path).time_s) > 0).all()
    except UserError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no header"),
        (CLEAN.replace(".", ","), "decimal commas"),
        (CLEAN.replace("11.5", "high"), "line 3 has 'high' for nose_x"),
        (CLEAN.replace("0.04", "0.0"), "same time"),
        (CLEAN.replace("time", "frame"), "--fps"),
        ("time,nose_x,nose_y\n0,0.5,0.4\n", "not pixels"),
        ("time,nose_x,nose_y,nose_z\n0,5,4,3\n", "3D"),
    ],
)
def test_faults_are_named(path, text, words):
    path.write_text(text)
    with pytest.raises(UserError, match=words):
        read_table(path)


def test_a_file_over_the_size_limit_is_refused(path, monkeypatch):
    monkeypatch.setattr(keypoint_csv, "LARGEST_MB", 1)
    path.write_text(CLEAN + "\n" * 2**20)
    with pytest.raises(UserError, match="limit of 1 MB"):
        read_table(path)


def write_frame(folder, number, *people):
    listed = [{"pose_keypoints_2d": np.ravel(person).tolist()} for person in people]
    (folder / f"take_{number:012d}_keypoints.json").write_text(json.dumps({"version": 1.3, "people": listed}))


def numbered_person(count, x=0):
    return [[x + 10 * index, 100 + index, 0.9] for index in range(count)]


@pytest.mark.parametrize(
    ("layout", "count", "right_wrist", "left_ankle"),
    [("BODY_25", 25, 4, 14), ("body_25b", 25, 10, 15), (None, 17, 10, 15), ("coco", 18, 4, 13), (None, 26, 10, 15)],
)
def test_each_layout_puts_its_joints_in_place(tmp_path, layout, count, right_wrist, left_ankle):
    write_frame(tmp_path, 3, numbered_person(count))
    (detection,) = read_keypoints(tmp_path, 1, 30, layout)
    found = detection.people[0].points[[BODY.index["right_wrist"], BODY.index["left_ankle"]], 1]
    assert (detection.time_s, *found) == (0.1, 100 + right_wrist, 100 + left_ankle)
    assert all(set(JOINTS[:17]) <= set(names) for names in LAYOUTS.values())


def test_people_keep_their_identities_among_stray_files(tmp_path):
    for number in range(6):
        write_frame(tmp_path, number, *[numbered_person(25, number), numbered_person(25, 900)][:: (-1) ** number])
    for name in ("notes.json", "take_1.json.old", "._take_000000000001_keypoints.json", "settings2.json"):
        (tmp_path / name).write_text("[")
    detections = read_keypoints(tmp_path, 0, 25, "body25")
    assert len({(person.identity, person.points[0, 0] > 500) for each in detections for person in each.people}) == 2
    for fps, layout, words in ((25, None, "--layout body25 or body25b"), (None, "body25", "--fps")):
        with pytest.raises(UserError, match=words):
            read_keypoints(tmp_path, 0, fps, layout)


JSON = st.recursive(st.none() | st.floats() | st.integers() | st.text("a1", max_size=2), st.lists, max_leaves=6)


@quick
@given(JSON.map(lambda value: json.dumps({"people": [{"pose_keypoints_2d": value}]})) | st.just("[" * 100000))
def test_json_that_is_no_person_is_explained(tmp_path_factory, text):
    folder = tmp_path_factory.getbasetemp() / "openpose"
    folder.mkdir(exist_ok=True)
    (folder / "0.json").write_text(text)
    with pytest.raises(UserError):
        read_keypoints(folder, 0, 30)


def test_real_openpose_output_is_read(shared):
    for folder in sorted(each for each in (shared / "data/studio/openpose_body25b").iterdir() if each.is_dir()):
        detections = read_keypoints(folder, 0, 60, "body25b")
        heights = np.array(
            [each.people[0].points[BODY.pair("shoulder", "hip", "ankle")[1::2], 1] for each in detections]
        )
        assert len(detections) == 100
        assert (np.diff(np.nanmedian(heights, 0)) > 0).all()
        assert len({each.people[0].identity for each in detections}) <= 2
