from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calib.background.features import ImageFeatures
from calib.geometry.camera import Camera
from calib.geometry.display import epipolar_curves
from realtime.tracking.rig.stabiliser import rotation_from_flow
from stereomocap_base.arrays import is_known
from stereomocap_base.rotations import rotation_matrices
from stereomocap_base.vectors import homogeneous, length
from tests.support.lenses import LENSES, SIZE, lens_with

PIXELS = np.stack(np.meshgrid(*(np.linspace(0, side - 1, 41) for side in SIZE)), -1).reshape(-1, 2)
CIRCULAR = lens_with(330, [0, 0, 0, 0], fisheye=True)


def opencv_pixels(lens, rays):
    project = cv2.fisheye.projectPoints if lens.fisheye else cv2.projectPoints
    return project(homogeneous(rays)[:, None], np.zeros(3), np.zeros(3), lens.matrix, lens.distortions)[0][:, 0]


@pytest.mark.parametrize("name", LENSES)
def test_every_pixel_has_the_ray_that_opencv_projects_to_it(name):
    lens = LENSES[name]
    rays = lens.normalise(PIXELS)
    np.testing.assert_allclose(opencv_pixels(lens, rays), PIXELS, atol=2e-3)
    np.testing.assert_allclose(lens.to_pixels(rays), PIXELS, atol=2e-3)
    assert lens.is_ordinary == (name == "barrel")
    assert np.isnan(lens.normalise(np.full(2, np.nan))).all()
    assert lens.normalise(np.zeros((0, 3, 2))).shape == (0, 3, 2)
    assert lens.normalise(lens.matrix[:2, 2]) == pytest.approx([0, 0], abs=1e-9)
    scaled = lens.resized((640, 360)).with_focal_scale(1.0)
    np.testing.assert_allclose(scaled.normalise((PIXELS + 0.5) / 2 - 0.5), rays, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize(
    ("lens", "reach"),
    [(CIRCULAR, np.pi / 2), (lens_with(900, [-1 / 3, 0, 0, 0, 0]), 2 / 3), (lens_with(700, [0] * 5 + [0.25, 0, 0]), 1)],
    ids=["behind the lens", "ordinary fold", "rational fold"],
)
def test_a_pixel_that_no_ray_reaches_is_nan(lens, reach):
    radii = length(PIXELS - lens.matrix[:2, 2]) / lens.focal_px
    has_ray = is_known(lens.normalise(PIXELS))
    assert has_ray[radii < 0.995 * reach].all()
    assert has_ray[radii > reach].tolist() == [False] * max((radii > reach).sum(), 1)


def test_a_pole_that_a_zero_all_but_cancels_is_no_fold():
    lens = lens_with(700, [-2.0, 0, 0, 0, 0, -2.0002, 0, 0])
    assert is_known(lens.normalise(PIXELS)).mean() > 0.98


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.integers(0, 2**31), st.sampled_from([4, 5, 8, 12, 14]), st.sampled_from([0.1, 1, 30]))
def test_no_lens_gives_a_wrong_ray(seed, count, strength):
    rng = np.random.default_rng(seed)
    spreads = [0.05] * 4 if count == 4 else [0.3, 0.1, 2e-3, 2e-3, 0.02, 0.3, 0.1, 0.02, *[2e-3] * 4, 0.02, 0.02]
    lens = lens_with(rng.uniform(350, 1200), strength * rng.normal(0, spreads[:count]), fisheye=count == 4)
    rays = lens.normalise(PIXELS)
    has_ray = is_known(rays)
    np.testing.assert_allclose(opencv_pixels(lens, rays[has_ray]), PIXELS[has_ray], atol=2e-3)


def test_a_fisheye_has_its_true_view_and_scale():
    lens = lens_with(611, [0, 0, 0, 0], fisheye=True)
    assert np.degrees(2 * lens.half_view_rad[0]) == pytest.approx(120, abs=0.1)
    assert lens.without_distortion().half_view_rad[0] == pytest.approx(lens.half_view_rad[0])
    point = np.array([3.0, 0, 2])
    moved_px = length(Camera(lens).project(point + np.array([0, 1e-3, 0])) - Camera(lens).project(point))
    assert lens.metres_per_px(point) == pytest.approx(1e-3 / moved_px, rel=1e-3)


def test_a_fisheye_is_turned_to_face_points_at_its_side():
    ahead = np.array([[-0.1, -0.3], [0.1, 0.3]])
    aside = Camera(CIRCULAR, rotation_matrices(np.radians([0, 70, 0]))).project(homogeneous(ahead))
    np.testing.assert_allclose(CIRCULAR.normalise_aimed(aside), ahead, atol=1e-5)


def test_an_epipolar_curve_passes_through_a_point_at_the_side_of_a_fisheye():
    camera = Camera(LENSES["fisheye"])
    other = replace(camera, translation=np.array([-1.0, 0.4, 0]))
    point = np.array([2.0, 0.5, 1.0])
    (curve,) = epipolar_curves(camera, other, other.project(point[None]))
    assert np.nanmin(length(curve - camera.project(point))) < 5


def test_background_beyond_a_fisheyes_circle_is_left_out():
    turn = rotation_matrices(np.array([0.01, 0.02, 0]))
    now = np.nan_to_num(Camera(CIRCULAR, turn).project(homogeneous(CIRCULAR.normalise(PIXELS))))
    np.testing.assert_allclose(rotation_from_flow(CIRCULAR, PIXELS, now), turn, atol=1e-4)
    edges = np.stack([PIXELS, PIXELS + 9], 1)
    found = ImageFeatures(PIXELS, np.zeros((len(PIXELS), 128), np.uint8), edges).normalised(CIRCULAR.normalise)
    assert len(found.descriptors) == is_known(found.points).sum() < len(PIXELS)
    assert np.isfinite(found.edges).all()
