import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from capture.sources.metadata import FOCAL_KEY, movie_focal_mm
from capture.sources.video_file import VideoFile
from tests.support.videos import numbered, write_video


def box(kind, *contents):
    return (8 + sum(map(len, contents))).to_bytes(4) + kind + b"".join(contents)


def iphone_movie(kind, value):
    keys = box(b"keys", bytes(4), (2).to_bytes(4), box(b"mdta", b"other"), box(b"mdta", FOCAL_KEY))
    items = box(b"ilst", box((2).to_bytes(4), box(b"data", kind.to_bytes(4), bytes(4), value)))
    return box(b"ftyp", b"qt  ") + box(b"moov", box(b"trak", box(b"meta", box(b"hdlr", bytes(24)), keys, items)))


@pytest.mark.parametrize(("kind", "value"), [(1, b"26"), (21, bytes([0, 26])), (23, struct.pack(">f", 26))])
def test_an_iphones_focal_length_is_read_in_every_encoding(tmp_path, kind, value):
    (tmp_path / "a.mov").write_bytes(iphone_movie(kind, value))
    assert movie_focal_mm(tmp_path / "a.mov") == 26


def test_the_focal_length_that_ffmpeg_copies_is_read(tmp_path):
    path = write_video(tmp_path / "a.mp4", numbered(2), [0, 0.1], metadata={FOCAL_KEY.decode(): "26"})
    assert VideoFile(path).focal_px == pytest.approx(160 * 26 / 34.6)


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(0, 160), st.binary(max_size=8))
def test_damaged_metadata_does_no_harm(tmp_path_factory, at, junk):
    path = tmp_path_factory.getbasetemp() / "damaged.mov"
    data = iphone_movie(1, b"26")
    path.write_bytes(data[:at] + junk + data[at + len(junk) :])
    assert isinstance(movie_focal_mm(path), float | None)
