import struct

import cv2
import numpy as np
import pytest

from capture.image.picture import Orientation
from capture.sources.factory import open_source
from capture.sources.video_file import VideoFile
from stereomocap_base.errors import UserError
from tests.support.videos import numbered, write_video

UNEVEN_S = np.cumsum([0, *np.tile([1 / 30, 1 / 15, 1 / 60], 8)])


@pytest.mark.parametrize(
    ("name", "codec", "pixels"),
    [
        ("é à 1:2 #%d.mp4", "libx264", "yuv420p"),
        ("hdr.MOV", "libx265", "yuv420p10le"),
        ("a.mkv", "libx264", "yuv444p"),
        ("a.ts", "libx264", "yuv420p"),
    ],
)
def test_frames_keep_their_uneven_times(tmp_path, name, codec, pixels):
    path = write_video(tmp_path / name, numbered(25), UNEVEN_S + 0.5, codec, pixels, {"bf": "2"})
    frames = list(open_source(str(path)).frames())
    assert [frame.picture.rgb().mean() for frame in frames] == pytest.approx(20 + 5 * np.arange(25), abs=4)
    assert [frame.time_s for frame in frames] == pytest.approx(UNEVEN_S, abs=0.001)


def test_a_cut_off_file_gives_what_it_has_or_says_why_not(tmp_path):
    noisy = [picture + np.random.default_rng(0).integers(0, 4, picture.shape, np.uint8) for picture in numbered(40)]
    for name, options in (("early.mp4", {"movflags": "faststart"}), ("a.mkv", {}), ("late.mp4", {})):
        path = write_video(tmp_path / name, noisy, np.arange(40) / 30, options={"g": "1", "crf": "5"}, **options)
        path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 5])
    for name in ("early.mp4", "a.mkv"):
        assert 20 <= len(list(VideoFile(tmp_path / name).frames())) <= 25
    with pytest.raises(UserError, match="cut off"):
        VideoFile(tmp_path / "late.mp4")


@pytest.mark.parametrize("contents", [b"", b"hello\n" * 500, None])
def test_what_is_no_video_is_refused(tmp_path, contents):
    if contents is not None:
        (tmp_path / "a.mp4").write_bytes(contents)
    with pytest.raises(UserError, match=r"not a video|does not exist"):
        open_source(str(tmp_path / "a.mp4"))


@pytest.mark.parametrize("tag", [0, 90, 180, 270])
def test_a_phones_rotation_tags_are_read_as_opencv_reads_them(shared, tag):
    path = shared / f"data/rotated/video_{tag}.mov"
    theirs = cv2.VideoCapture(str(path)).read()[1][..., ::-1].astype(int)
    assert np.abs(next(VideoFile(path).frames()).picture.rgb() - theirs).mean() < 6


def test_a_rotation_tag_is_applied_before_the_users_own_orientation(tmp_path):
    picture = np.zeros((96, 160, 3), np.uint8)
    picture[:32, :32] = 255
    data = write_video(tmp_path / "a.mp4", [picture], [0]).read_bytes()
    at = data.index(b"tkhd") + 44
    (tmp_path / "a.mp4").write_bytes(data[:at] + struct.pack(">5i", 0, -(2**16), 0, 2**16, 0) + data[at + 20 :])
    shown = next(VideoFile(tmp_path / "a.mp4").frames()).picture.rgb()
    assert np.abs(shown - np.rot90(picture).astype(int)).mean() < 3
    undone = next(VideoFile(tmp_path / "a.mp4", Orientation(1, mirror=True)).frames()).picture.rgb()
    assert np.abs(undone - picture[:, ::-1].astype(int)).mean() < 3
