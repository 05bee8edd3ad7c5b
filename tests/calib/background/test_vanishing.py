import cv2
import numpy as np
import pytest

from calib.background import vanishing
from calib.geometry.camera import Intrinsics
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


@pytest.mark.parametrize("lens_known", [True, False])
def test_two_cameras_with_no_edge_in_common_find_their_rotation(lens_known):
    rng = np.random.default_rng(0)
    rig = make_rig(rng)
    lenses = [camera.lens if lens_known else Intrinsics.guess(camera.lens.size) for camera in rig]
    found = [
        vanishing.manhattan_frame(vanishing.find_edges(picture(camera, rng, square=True)), lens)
        for camera, lens in zip(rig, lenses, strict=True)
    ]
    prior = vanishing.RelativeRotationPrior.between(*found, orbited(rig, 20)[1].rotation @ rig[0].rotation.T)
    assert np.degrees(rotation_angle(prior.b_from_a @ rig[0].rotation @ rig[1].rotation.T)) < 0.7
    assert prior.focal_scale * [lens.focal_px for lens in lenses] == pytest.approx(
        [c.lens.focal_px for c in rig], rel=0.03
    )


def test_clutter_and_a_bare_wall_give_no_manhattan_frame():
    rng = np.random.default_rng(1)
    camera = make_rig(rng)[0]
    for grey in (picture(camera, rng, square=False), np.full((720, 1280), 200, np.uint8)):
        assert vanishing.manhattan_frame(vanishing.find_edges(grey), camera.lens) is None
