import contextlib

import numpy as np
import pillow_heif
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import ExifTags, Image

from capture.image.picture import Orientation
from capture.sources import photo
from capture.sources.factory import open_source
from capture.sources.photo import read_photo
from capture.take.frame_reader import referenced_frames
from stereomocap_base.errors import UserError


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


def write_heic(path, orientation):
    """In tiles, and with its rotation both in the container and in the EXIF data, as phones write it."""
    stored = np.zeros((96, 128, 3), np.uint8)
    stored[:32, :32] = 255
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = orientation
    exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.FocalLengthIn35mmFilm] = 26
    pillow_heif.from_bytes("RGB", (128, 96), stored.tobytes()).save(path, exif=exif.tobytes(), tile_size=64)
    return stored


@pytest.mark.parametrize(("name", "orientation", "turns"), [("a.heic", 1, 0), ("a.HEIC", 6, -1), ("a.jpg", 3, 2)])
def test_a_heic_photo_is_rotated_once_whatever_its_name(tmp_path, name, orientation, turns):
    stored = write_heic(tmp_path / name, orientation)
    assert b"grid" in (tmp_path / name).read_bytes()
    read = read_photo(tmp_path / name)
    assert np.abs(read.picture.rgb() - np.rot90(stored, turns).astype(int)).mean() < 2
    assert read.focal_px == pytest.approx(26 * 160 / 43.27)


def test_a_take_shows_the_whole_of_a_heic_photo_and_it_is_no_video(tmp_path):
    write_heic(tmp_path / "a.heic", 6)
    (frame,) = referenced_frames(tmp_path / "a.heic", Orientation(), 1.0, 0.0)
    assert frame.picture.size == (96, 128)
    with pytest.raises(UserError, match="is a photo"):
        open_source(str(tmp_path / "a.heic"))


def test_a_damaged_heic_photo_is_read_or_explained(tmp_path):
    write_heic(tmp_path / "a.heic", 6)
    whole = (tmp_path / "a.heic").read_bytes()

    @settings(derandomize=True, deadline=None, max_examples=60)
    @given(st.integers(0, len(whole) - 1), st.integers(0, 255), st.booleans())
    def check(at, byte, is_cut):
        (tmp_path / "b.heic").write_bytes(whole[:at] + bytes([byte]) + (b"" if is_cut else whole[at + 1 :]))
        with contextlib.suppress(UserError):
            read_photo(tmp_path / "b.heic")

    check()
