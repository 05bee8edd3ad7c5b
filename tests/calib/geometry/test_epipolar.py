import itertools
from dataclasses import replace

import cv2
import numpy as np
import pytest

import stereomocap
from calib.geometry.camera import Intrinsics
from calib.geometry.two_view import sampson_error
from tests.support.ring import ring


def test_the_fundamental_matrix_joins_the_undistorted_pixels_of_any_two_cameras():
    lenses = [
        replace(Intrinsics.guess(size, focal_px), distortions=np.array([-0.1, 0.02, 0, 0, 0]))
        for size, focal_px in (((1280, 720), 800), ((720, 1280), 1100), ((640, 480), 500))
    ]
    rig = [replace(camera, lens=lens) for camera, lens in zip(ring(3), lenses, strict=True)]
    points = np.random.default_rng(0).uniform([-1, -1, 0], [1, 1, 2], (30, 3))

    def undistorted(camera):
        lens = camera.lens
        return cv2.undistortPoints(camera.project(points), lens.matrix, lens.distortions, P=lens.matrix)[:, 0]

    for a, b in itertools.permutations(rig, 2):
        matrix = stereomocap.fundamental_matrix(a, b)
        assert np.abs(sampson_error(matrix, undistorted(a), undistorted(b))).max() < 1e-3
        assert np.linalg.norm(matrix) == pytest.approx(1) and np.linalg.matrix_rank(matrix) == 2
        assert stereomocap.fundamental_matrix(b, a) == pytest.approx(matrix.T)
    with pytest.raises(stereomocap.UserError, match="in one place"):
        stereomocap.fundamental_matrix(rig[0], rig[0])
