import numpy as np
import pytest
from PIL import ExifTags, Image

from capture.sources import photo
from capture.sources.photo import read_photo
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
