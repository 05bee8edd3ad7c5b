import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from body.layouts import LAYOUTS
from body.skeleton import BODY, JOINTS
from capture.keypoint_io import keypoint_csv, listing
from capture.sources.factory import is_keypoints
from stereomocap_base.errors import UserError
from tests.support.keypoint_files import FPS, OTHER, SIZE, TRUTH, in_layout, quick, read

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
    found = read(path, size=None)
    used = [0, BODY.index["left_knee"]]
    assert found.time_s == [0, 0.04]
    np.testing.assert_equal(found.person()[:, used, :2], [[[10.5, 20.25], [np.nan] * 2], [[11.5, 1021], [300, 400.5]]])
    assert found.person()[:, used, 2].tolist() == [[0.9, 0], [0.8, 0.5]]


@quick
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 9),
    st.binary(max_size=6) | st.text('",;\n.e-', max_size=4).map(str.encode),
)
def test_any_damage_reads_or_gives_one_line(path, at, length, junk):
    path.write_bytes(CLEAN[:at].encode() + junk + CLEAN[at + length :].encode())
    try:
        assert (np.diff(read(path, None).time_s) > 0).all()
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
        ("time,nose_x,nose_y,nose_z\n0,500,400,300\n", "3D"),
        ("time,nose_x,nose_y,nose_z,nose_score,nose_ncams\n0,500,400,300,1,2\n", "3D"),
        ("time,world_nose_x,world_nose_y\n0,0.5,0.4\n", "world landmarks"),
        ("time,cam1_nose_x,cam1_nose_y,cam2_nose_x,cam2_nose_y\n0,50,40,50,40\n", "one camera's"),
        ("time,video,nose_x,nose_y\n0,a.mp4,50,40\n1,b.mp4,50,40\n", "several videos"),
        ("time,nose_x,nose_y,Nose X\n0,50,40,50\n", "two columns"),
        ("time,nose_x,nose_y\n#REF!,50,40\n", "every time"),
        ("track,time,nose_x,nose_y\na,0.5,50,40\nTotal,0.5,50,40\n", "line 3 is a row of totals"),
        ("scorer,a,a\nbodyparts,tail,tail\ncoords,x,y\n0,50,40\n", "no human joint, only tail"),
    ],
)
def test_faults_are_named(path, text, words):
    path.write_text(text)
    with pytest.raises(UserError, match=words):
        read(path, None, size=None)


def test_a_file_over_the_size_limit_is_refused(path, monkeypatch):
    monkeypatch.setattr(keypoint_csv, "LARGEST_MB", 1)
    path.write_text(CLEAN + "\n" * 2**20)
    with pytest.raises(UserError, match="limit of 1 MB"):
        read(path, None, size=None)


def write(path, *rows, marks=",."):
    cells = [
        [str(cell).replace(".", marks[1]) if isinstance(cell, float) else str(cell) for cell in row] for row in rows
    ]
    path.write_text("".join(marks[0].join(row) + "\n" for row in cells))
    return path


def named(form, fields=("x", "y", "confidence"), joints=JOINTS):
    return [form.format(joint=joint, field=field) for joint in joints for field in fields]


def framed(*people):
    return [[frame, *np.ravel(poses)] for frame, poses in enumerate(zip(*people, strict=True))]


def deeplabcut(parts=JOINTS, individuals=()):
    fields = ("x", "y", "likelihood")
    times = len(individuals) or 1
    who = [["individuals", *np.repeat(individuals, 3 * len(parts))]] if individuals else []
    return [
        ["scorer", *["DLC_resnet50"] * 3 * len(parts) * times],
        *who,
        ["bodyparts", *named("{joint}", fields, parts) * times],
        ["coords", *fields * len(parts) * times],
    ]


def sleap(tracks):
    rows = [
        [track, frame, 0.9, *person[frame].ravel()]
        for frame in range(len(TRUTH))
        for track, person in list(zip(tracks, (TRUTH, OTHER), strict=True))[:: (-1) ** frame]
    ]
    return [["track", "frame_idx", "instance.score", *named("{joint}.{field}", ("x", "y", "score"))], *rows]


def long(keypoints, *people):
    rows = [
        [frame, name, *point]
        for frame in range(len(TRUTH))
        for person in people
        for name, point in zip(keypoints, person[frame], strict=True)
    ]
    return [["frame_idx", "node", "x", "y", "score"], *rows]


LANDMARKS = np.insert(in_layout(TRUTH, "blazepose"), 2, -0.1, axis=-1)
SHARES = LANDMARKS / [*SIZE, 1, 1]
MEDIAPIPE = [name.replace("big_toe", "foot_index").upper() for name in LAYOUTS["blazepose"]]
XYZV = ("x", "y", "z", "visibility")
INSTANCES = [name for who in range(2) for name in named(f"inst{who}.{{joint}}.{{field}}", ("x", "y", "score"))]
TABLES = {
    "deeplabcut": ([*deeplabcut(), *framed(TRUTH)], 1),
    "deeplabcut, two": ([*deeplabcut(individuals=("Ann", "Bob")), *framed(OTHER, TRUTH)], 2),
    "deeplabcut, pictures": ([*deeplabcut(), *([f"a/cam2/img{row[0]:03}.png", *row[1:]] for row in framed(TRUTH))], 1),
    "sleap": (sleap(["track_0", "track_1"]), 2),
    "sleap, untracked": (sleap(["", ""]), 2),
    "sleap, points": (long(JOINTS, TRUTH), 1),
    "sleap, frames": ([["frame_idx", *INSTANCES], *framed(TRUTH, OTHER)], 2),
    "mediapipe": ([["frame", *named("{joint}_{field}", XYZV, MEDIAPIPE)], *framed(LANDMARKS)], 1),
    "mediapipe, shares": ([["", *named("PoseLandmark.{joint}_{field}", XYZV, MEDIAPIPE)], *framed(SHARES)], 1),
    "mediapipe, from 0": ([["frame", *named("landmark_{joint}_{field}", XYZV, range(33))], *framed(SHARES)], 1),
    "mediapipe, from 1": ([named("{field}{joint}", "xyzv", range(1, 34)), *(row[1:] for row in framed(SHARES))], 1),
    "mediapipe, long": (long(range(33), in_layout(TRUTH, "blazepose")), 1),
}


@pytest.mark.parametrize("marks", [",.", ";,", "\t."])
@pytest.mark.parametrize("table", TABLES)
def test_other_programs_tables_read_like_ours(path, table, marks):
    rows, people = TABLES[table]
    read(write(path, ["A title"], [], *rows, [""] * 5, marks=marks)).assert_is(*(TRUTH, OTHER)[:people])


@quick
@given(st.sampled_from(list(TABLES)), st.floats(0, 1), st.integers(0, 30), st.text('",;\n.e-#_x1', max_size=4))
def test_damage_to_any_table_reads_or_gives_one_line(path, table, place, length, junk):
    text = write(path, *TABLES[table][0]).read_text()
    at = int(place**3 * len(text))
    path.write_text(text[:at] + junk + text[at + length :])
    try:
        assert (np.diff(read(path).time_s) > 0).all()
    except UserError as error:
        assert "\n" not in str(error)


def test_deeplabcuts_numbered_sides_begin_with_the_right(path):
    parts = "ankle1 knee1 hip1 hip2 knee2 ankle2 wrist1 elbow1 shoulder1 shoulder2 elbow2 wrist2 chin forehead"
    found = read(write(path, *deeplabcut(parts.split()), *framed(in_layout(TRUTH, "mpii14"))))
    found.assert_is(TRUTH, joints=JOINTS[5:17])
    assert "1 is read as the right" in found.said("keypoint_layout")


def test_frames_that_sleap_leaves_out_are_empty(path):
    rows = [row for row in sleap("ab") if row[1] not in (2, 3)]
    assert [len(each.people) for each in read(write(path, *rows)).detections] == [2, 2, 0, 0, 2, 2]


@pytest.mark.parametrize("word", ["score", "likelihood", "visibility", "conf", "c", "p", "Probability"])
def test_every_word_for_confidence(path, word):
    found = read(write(path, ["frame", *named("{joint}_{field}", ("x", "y", word))], *framed(TRUTH)))
    found.assert_is(TRUTH)
    assert not found.findings


@pytest.mark.parametrize("full", [6, 100])
def test_scores_on_another_scale(path, full):
    found = read(write(path, ["frame", *named("{joint}_{field}")], *framed(TRUTH * [1, 1, full])))
    np.testing.assert_allclose(found.person(), TRUTH, atol=0.1)
    assert "divided by" in found.said("keypoint_confidence")


@pytest.mark.parametrize(
    ("old", "new", "warnings"),
    [
        ("left_knee_confidence", "left_knee_sureness", ["unused_columns", "keypoint_confidence"]),
        ("left_knee_", "left_kne_", ["unused_columns"]),
        ("left_wrist_", "hand_l_", ["unused_columns"]),
        ("left_knee_", "speed_left_knee_", ["unused_columns"]),
        ("left_knee_", "ball_", []),
        ("left_big_toe_", "left_small_toe_", []),
    ],
)
def test_columns_that_are_passed_over_are_said(path, old, new, warnings):
    header = [name.replace(old, new) for name in named("{joint}_{field}")]
    found = read(write(path, ["frame", *header], *framed(TRUTH)))
    assert found.warnings == warnings
    assert new.strip("_") in found.said("unused_columns")


def timed(path, name, per_second):
    rows = ([row[0] * per_second / FPS, *row[1:]] for row in framed(TRUTH))
    return write(path, [name, *named("{joint}_{field}")], *rows)


@pytest.mark.parametrize(("name", "per_second"), [("time", 1e3), ("Time (ms)", 1e3), ("timestamp", 1e6)])
def test_times_in_smaller_units(path, name, per_second):
    found = read(timed(path, name, per_second), fps=None)
    found.assert_is(TRUTH)
    assert "seconds" in found.said("keypoint_times")


def test_options_that_a_file_does_not_need(path):
    timed(path, "time", 1)
    assert not read(path, fps=FPS * 1.001).findings
    assert read(path, fps=30, layout="body25").warnings == ["unused_option"] * 2
    np.testing.assert_allclose(read(path, fps=30).time_s[1], 1 / FPS)


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#VALUE!", "#NAME?", "#NV", "#¡REF!", "#####", "Err:502"])
@pytest.mark.parametrize("step", [1, -1])
def test_a_spreadsheets_error_for_a_time_is_said_and_comments_pass(path, error, step):
    header, *rows = [["frame", *named("{joint}_{field}")], *framed(TRUTH)]
    rows[2][0] = error
    comments = [["# take 2", 5], ["#TODO", ""], ["#####"], ["#0.5", 1, 2]]
    path.write_text(
        "\n".join(",".join(map(str, row)) for row in [*(r[::step] for r in [header, *rows]), *comments]), "utf-8"
    )
    found = read(path)
    np.testing.assert_allclose(found.person(), np.delete(TRUTH, 2, 0))
    assert found.warnings == ["spreadsheet_errors"]
    assert "line 4:" in found.said("spreadsheet_errors")


def test_a_spreadsheets_error_for_a_coordinate_loses_only_that_keypoint(path):
    path.write_text(CLEAN.replace("11.5", "#REF!"))
    found = read(path)
    assert found.person()[1, :, 2].sum() == 0.5
    assert "line 3:" in found.said("spreadsheet_errors")


def test_depth_from_the_hips_is_told_from_a_third_axis(path):
    header = ["frame", *named("{joint}_{field}", "xyz")]
    depth = TRUTH[..., 1:2] - TRUTH[:, BODY.pair("hip"), 1].mean(1)[:, None, None]
    points = np.dstack([TRUTH[..., :2], depth]) / [*SIZE, SIZE[0]]
    np.testing.assert_allclose(read(write(path, header, *framed(points))).person()[..., :2], TRUTH[..., :2])
    with pytest.raises(UserError, match="3D positions"):
        read(write(path, header, *framed(points + np.array([0, 0, 0.9]))))
    with pytest.raises(UserError, match="world landmarks"):
        read(write(path, header, *framed(points - points.mean((0, 1)))))


def test_pixels_outside_the_given_size_are_said(path):
    assert read(timed(path, "time", 1), size=(320, 240)).warnings == ["keypoint_units"]


def test_too_many_keypoints_are_refused(path, monkeypatch):
    monkeypatch.setattr(listing, "MOST_POINTS", 100)
    with pytest.raises(UserError, match="over the limits"):
        read(timed(path, "time", 1))


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("a.h5", b"", "HDF5.*converth5_to_csv"),
        ("a.SLP", b"", "SLEAP project"),
        ("a.pkl", b"", "pickle"),
        ("a.npy", b"", "NumPy"),
        ("a.c3d", b"", "C3D"),
        ("a.trc", b"", "TRC"),
        ("a.xlsx", b"PK\x03\x04", "Excel"),
        ("a.zip", b"PK\x03\x04", "unzip"),
        ("a.csv", b"\x89HDF\r\n", "HDF5"),
        ("a.json", b"\x80\x04", "pickle"),
    ],
)
def test_other_formats_are_refused_by_name(tmp_path, name, start, words):
    (tmp_path / name).write_bytes(start)
    assert is_keypoints(name)
    with pytest.raises(UserError, match=f"{words}.*formats read are"):
        read(tmp_path / name)
