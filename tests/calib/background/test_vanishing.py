import cv2
import numpy as np
import pytest

from calib.background import vanishing
from calib.background.constraints import admit_edges
from calib.geometry.camera import Intrinsics
from calib.geometry.lens_correction import corrected
from calib.geometry.lens_prior import correction_sd
from stereomocap_base.rotations import rotation_angle
from tests.support.refining import orbited
from tests.support.scenes import make_rig


def picture(camera, rng, square):
    """Sticks all about the room, a third of them at random even in a square one."""
    grey = np.full((720, 1280), 200, np.uint8)
    for number in range(150):
        direction = np.eye(3)[rng.integers(3)] if square and number % 3 else rng.normal(0, 0.6, 3)
        ends = camera.project(rng.uniform([-3, -1, -1], [3, 3, 3]) + np.outer([-0.4, 0.4], direction))
        if (np.abs(ends) < 3000).all():
            cv2.line(grey, *np.rint(16 * ends).astype(int), 30, 2, cv2.LINE_AA, shift=4)
    return grey


def frame_of(grey, lens):
    return vanishing.manhattan_frame([lens.normalise(vanishing.find_edges(grey))], correction_sd(lens))


@pytest.mark.parametrize("lens_known", [True, False])
def test_two_cameras_with_no_edge_in_common_find_their_rotation(lens_known):
    rng = np.random.default_rng(0)
    rig = make_rig(rng)
    lenses = [camera.lens if lens_known else Intrinsics.guess(camera.lens.size) for camera in rig]
    found = [frame_of(picture(camera, rng, square=True), lens) for camera, lens in zip(rig, lenses, strict=True)]
    edges = admit_edges(found, np.array([camera.rotation for camera in orbited(rig, 20)]), np.radians(10))
    assert edges.aligned == (0, 1)
    b_from_a = edges.frames[1].cam_from_room @ edges.frames[0].cam_from_room.T
    assert np.degrees(rotation_angle(b_from_a @ rig[0].rotation @ rig[1].rotation.T)) < 0.7
    focals_px = [corrected(lens, frame.correction).focal_px for lens, frame in zip(lenses, found, strict=True)]
    assert focals_px == pytest.approx([camera.lens.focal_px for camera in rig], rel=0.03)
    assert not admit_edges(found, np.array([camera.rotation for camera in orbited(rig, 20)]), np.radians(1)).aligned


def test_clutter_and_a_bare_wall_give_no_manhattan_frame():
    rng = np.random.default_rng(1)
    camera = make_rig(rng)[0]
    for grey in (picture(camera, rng, square=False), np.full((720, 1280), 200, np.uint8)):
        assert frame_of(grey, camera.lens) is None
