import cv2
import numpy as np
import pytest

from capture.detect.background.flow import BackgroundFlow
from capture.image.pyramid import Pyramid

TEXTURE = cv2.resize(
    np.random.default_rng(0).integers(0, 256, (45, 80, 3), np.uint8), (1280, 720), None, 0, 0, cv2.INTER_CUBIC
)


def filmed(rng, shift_px):
    moved = cv2.warpAffine(TEXTURE, np.c_[np.eye(2), shift_px], (1280, 720), borderMode=cv2.BORDER_REFLECT)
    return Pyramid.of(cv2.add(moved, rng.integers(0, 4, moved.shape, np.uint8)))


@pytest.mark.parametrize("shift_px", [(1.5, 0.0), (0.0, -2.0), (14.0, 9.0)])
def test_a_still_background_is_not_tracked_again_but_its_first_move_is_seen_at_once(shift_px):
    rng = np.random.default_rng(1)
    background = BackgroundFlow()
    _, *still = (background.track(filmed(rng, (0.0, 0.0)), ()) for _ in range(5))
    assert all(flow is still[0] for flow in still)
    assert np.abs(np.median(still[0].now - still[0].then, 0)).max() < 0.2
    moved = background.track(filmed(rng, shift_px), ())
    assert np.median(moved.now - moved.then, 0) == pytest.approx(shift_px, abs=0.4)
