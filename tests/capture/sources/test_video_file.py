import struct

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import ExifTags, Image

from body.keypoints import Person
from body.synthetic.performer import perform
from calib.geometry.camera import Camera, Intrinsics
from capture.detect.sideways import SidewaysDetector
from capture.detection import Detection
from capture.image.picture import Orientation
from capture.sources import photo
from capture.sources.factory import open_source
from capture.sources.metadata import FOCAL_KEY, movie_focal_mm
from capture.sources.photo import read_photo
from capture.sources.video_file import VideoFile
from stereomocap_base.errors import UserError
from tests.support.videos import numbered, write_video

UNEVEN_S = np.cumsum([0, *np.tile([1 / 30, 1 / 15, 1 / 60], 8)])


def box(kind, *contents):
    return (8 + sum(map(len, contents))).to_bytes(4) + kind + b"".join(contents)


def iphone_movie(kind, value):
    keys = box(b"keys", bytes(4), (2).to_bytes(4), box(b"mdta", b"other"), box(b"mdta", FOCAL_KEY))
    items = box(b"ilst", box((2).to_bytes(4), box(b"data", kind.to_bytes(4), bytes(4), value)))
    return box(b"ftyp", b"qt  ") + box(b"moov", box(b"trak", box(b"meta", box(b"hdlr", bytes(24)), keys, items)))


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


def test_a_tag_of_a_quarter_turn_anticlockwise(tmp_path):
    picture = np.zeros((96, 160, 3), np.uint8)
    picture[:32, :32] = 255
    data = write_video(tmp_path / "a.mp4", [picture], [0]).read_bytes()
    at = data.index(b"tkhd") + 44
    (tmp_path / "a.mp4").write_bytes(data[:at] + struct.pack(">5i", 0, -(2**16), 0, 2**16, 0) + data[at + 20 :])
    shown = next(VideoFile(tmp_path / "a.mp4").frames()).picture.rgb()
    assert np.abs(shown - np.rot90(picture).astype(int)).mean() < 3
    undone = next(VideoFile(tmp_path / "a.mp4", Orientation(1, mirror=True)).frames()).picture.rgb()
    assert np.abs(undone - picture[:, ::-1].astype(int)).mean() < 3


@pytest.mark.parametrize(("kind", "value"), [(1, b"26"), (21, bytes([0, 26])), (23, struct.pack(">f", 26))])
def test_an_iphones_focal_length(tmp_path, kind, value):
    (tmp_path / "a.mov").write_bytes(iphone_movie(kind, value))
    assert movie_focal_mm(tmp_path / "a.mov") == 26


def test_the_focal_length_that_ffmpeg_copies(tmp_path):
    path = write_video(tmp_path / "a.mp4", numbered(2), [0, 0.1], metadata={FOCAL_KEY.decode(): "26"})
    assert VideoFile(path).focal_px == pytest.approx(160 * 26 / 34.6)


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(0, 160), st.binary(max_size=8))
def test_damaged_metadata_does_no_harm(tmp_path_factory, at, junk):
    path = tmp_path_factory.getbasetemp() / "damaged.mov"
    data = iphone_movie(1, b"26")
    path.write_bytes(data[:at] + junk + data[at + len(junk) :])
    assert isinstance(movie_focal_mm(path), float | None)


def test_a_photo_is_upright_and_knows_its_focal_length(tmp_path, monkeypatch):
    stored = np.zeros((300, 400, 3), np.uint8)
    exif = Image.Exif()
    stored[:100, :100] = 255
    exif[ExifTags.Base.Orientation] = 6
    exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.FocalLengthIn35mmFilm] = 26
    Image.fromarray(stored).save(tmp_path / "a.jpg", exif=exif)
    read = read_photo(tmp_path / "a.jpg")
    assert np.abs(read.picture.rgb() - np.rot90(stored, -1).astype(int)).mean() < 2
    assert read.focal_px == pytest.approx(26 * 500 / 43.27)
    monkeypatch.setattr(photo, "KEPT_SIDE_PX", 200)
    assert read_photo(tmp_path / "a.jpg").focal_px == pytest.approx(read.focal_px / 2)
    monkeypatch.setattr(photo, "MOST_MEGAPIXELS", 0.1)
    with pytest.raises(UserError, match="megapixels"):
        read_photo(tmp_path / "a.jpg")


def test_a_damaged_photo_is_explained(tmp_path):
    Image.effect_noise((200, 200), 50).save(tmp_path / "a.jpg")
    data = (tmp_path / "a.jpg").read_bytes()
    for length in (0, 10, 200, len(data) // 2):
        (tmp_path / "a.jpg").write_bytes(data[:length])
        with pytest.raises(UserError, match="damaged"):
            read_photo(tmp_path / "a.jpg")


@pytest.mark.parametrize(("turns", "advice"), [(0, None), (1, "270"), (2, "180"), (3, "90")])
def test_a_sideways_camera_is_noticed_once(turns, advice):
    camera = Camera.looking_at(Intrinsics.guess((1280, 720)), np.array([0, -4, 1.0]), np.array([0, 0, 1.0]))
    times_s = np.arange(40) / 10
    detector = SidewaysDetector("a")
    said = []
    for time_s, points in zip(times_s, camera.project(perform(times_s)), strict=True):
        turned = points @ np.linalg.matrix_power(np.array([[0, 1], [-1, 0]]), turns)
        said.append(detector.observe(Detection(0, time_s, (Person(turned, np.ones(len(points))),))))
    assert [text.split()[-3] for text in said if text] == [advice] * bool(advice)
