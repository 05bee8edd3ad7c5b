import av
import cv2
import numpy as np
import pytest

from capture.image.crop import Crop
from capture.image.picture import Orientation, Picture
from capture.image.pyramid import Pyramid


def spot(size, xy, colour=(220, 120, 40)):
    columns, rows = np.meshgrid(*map(np.arange, size))
    return (np.exp(-((columns - xy[0]) ** 2 + (rows - xy[1]) ** 2) / 400)[..., None] * colour).round().astype(np.uint8)


def centre_of(rgb):
    moments = cv2.moments(np.clip(rgb[..., 0] - 30.0, 0, None))
    return np.array([moments["m10"], moments["m01"]]) / moments["m00"]


def stored(rgb, encoding):
    if encoding == "jpeg":
        return Picture.from_jpeg(cv2.imencode(".jpg", rgb[..., ::-1])[1].tobytes())
    if encoding == "i420":
        return Picture.from_video(av.VideoFrame.from_ndarray(rgb, "rgb24").reformat(format="yuv420p"))
    return Picture.from_rgb(rgb)


@pytest.mark.parametrize("encoding", ["rgb", "i420", "jpeg"])
@pytest.mark.parametrize("size", [(640, 360), (642, 362), (641, 361)])
@pytest.mark.parametrize("orientation", [Orientation(), Orientation(1), Orientation(2, True)])
def test_a_crop_of_any_size_shows_a_spot_where_it_is_and_in_its_colour(encoding, size, orientation):
    picture = stored(spot(size, (301.3, 170.6)), encoding).reoriented(orientation)
    truth = centre_of(picture.rgb())
    for side in (110, 200, 400):
        crop = Crop(*(truth + np.array([7, -5])), side, 0.4)
        cut = crop.cut(Pyramid(picture), 64)
        assert crop.to_picture(centre_of(cut), 64) == pytest.approx(truth, abs=0.3)
        assert cut.max((0, 1)).tolist() == pytest.approx((220, 120, 40), abs=22)


@pytest.mark.parametrize("size", [(320, 180), (1280, 720), (320, 240)])
def test_another_resolution_is_fitted_to_the_first(size):
    scale = size[0] / 640
    xy = (np.array([400.0, 150.0]) - [319.5, 179.5]) * scale + (np.array(size) - 1) / 2
    fitted = Picture.from_rgb(spot(size, xy)).fitted((640, 360))
    assert fitted.shape == (360, 640, 3)
    assert centre_of(fitted) == pytest.approx([400, 150], abs=0.3)
