import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from body.layouts import LAYOUTS
from body.skeleton import BODY, LEG
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Severity
from tests.support.keypoint_files import TRUTH, in_layout, quick, read
from tests.support.postures import posture


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("orders") / "results.json"

    def write(poses):
        records = [{"image_id": frame, "keypoints": pose.ravel().tolist()} for frame, pose in enumerate(poses)]
        path.write_text(json.dumps(records))
        return path

    return write


@pytest.mark.parametrize(
    ("layout", "places"),
    [
        ("aic14", {"right_wrist": 2, "left_ankle": 11}),
        ("crowdpose14", {"right_wrist": 5, "left_ankle": 10}),
        ("mpii14", {"right_wrist": 6, "left_ankle": 5}),
        ("mpi15", {"right_wrist": 4, "left_ankle": 13}),
        ("mpii16", {"right_wrist": 10, "left_ankle": 5}),
        ("coco17", {"right_wrist": 10, "left_ankle": 15}),
        ("h36m17", {"right_wrist": 16, "left_ankle": 6}),
        ("coco18", {"right_wrist": 4, "left_ankle": 13}),
        ("coco23", {"left_big_toe": 17, "right_heel": 22}),
        ("body25", {"right_wrist": 4, "left_ankle": 14}),
        ("body25b", {"right_wrist": 10, "left_ankle": 15}),
        ("halpe26", {"right_wrist": 10, "left_heel": 24}),
        ("blazepose", {"right_wrist": 16, "left_big_toe": 31}),
        ("halpe68", {"left_index": 31, "right_pinky": 64}),
        ("wholebody133", {"left_index": 96, "left_pinky": 108, "right_index": 117, "right_pinky": 129}),
        ("body135", {"left_pinky": 41, "right_index": 49}),
        ("halpe136", {"left_index": 99, "right_pinky": 132}),
    ],
)
def test_each_layout_is_told_and_has_its_makers_numbers(write, layout, places):
    assert {name: LAYOUTS[layout].index(name) for name in places} == places
    path = write(in_layout(TRUTH, layout))
    found = read(path)
    found.assert_is(TRUTH, joints=LAYOUTS[layout])
    assert found.said("keypoint_layout").endswith(layout)
    assert not read(path, layout=layout.upper()).findings


@quick
@given(
    layout=st.sampled_from(["body25", "body25b", "coco17"]),
    angles=st.sampled_from([{}, {"hip": (90, 0, 0), "knee": 90, "elbow": 90}, {"shoulder": (0, 150, 0)}]),
    view_deg=st.tuples(st.integers(0, 359), st.integers(-45, 45), st.integers(0, 359)),
    has_legs=st.booleans(),
)
def test_any_posture_from_any_side_and_any_way_up(write, layout, angles, view_deg, has_legs):
    turned = Rotation.from_euler("zyx", view_deg, degrees=True).apply(posture(**angles) - [0, 0, 1])
    points = 300 * turned[:, 1:] + 360 + np.random.default_rng(0).normal(0, 3, (5, len(BODY), 2))
    joints = np.insert(points, 2, 0.9, axis=-1)
    joints[:, BODY.pair(*LEG), 2] *= has_legs
    found = read(write(in_layout(joints, layout)))
    assert found.said("keypoint_layout").endswith(layout)
    assert not found.warnings


@pytest.mark.parametrize(
    ("layout", "wrong"), [("body25", "body25b"), ("body25b", "BODY_25"), ("h36m17", "coco"), ("halpe26", "body25")]
)
def test_a_wrong_layout_is_overruled(write, layout, wrong):
    path = write(in_layout(TRUTH, layout))
    found = read(path, layout=wrong)
    assert found.warnings == ["wrong_layout"]
    np.testing.assert_equal(found.person(), read(path).person())
    with pytest.raises(UserError, match="is not known"):
        read(path, layout="body52")


def test_points_that_tell_no_order_are_not_guessed_at(write):
    legs = in_layout(TRUTH, "aic14")
    legs[:, [*range(6), 12, 13]] = 0
    with pytest.raises(UserError, match="give --layout aic14 or"):
        read(write(legs))
    assert not read(write(legs), layout="aic14").findings


def test_points_that_are_no_body_are_said(write):
    scattered = np.random.default_rng(0).uniform([0, 0, 0.5], [700, 700, 1], (20, 26, 3))
    assert [(each.code, each.severity) for each in read(write(scattered)).findings] == [
        ("no_body_layout", Severity.POOR)
    ]
    with pytest.raises(UserError, match="do not look like a human body"):
        read(write(scattered[:, :25]))
