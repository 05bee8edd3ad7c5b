import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import ExifTags, Image

from capture.numbered_files import numbered_files
from capture.sources.factory import is_keypoints, open_source
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Severity
from tests.support.videos import number_of, write_pictures

FRAMES = np.array([0, 1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 13])


@pytest.mark.parametrize(
    "name",
    [
        lambda frame: f"f{frame + 995}.png",
        lambda frame: f"{frame:04}_cam1.JPG",
        lambda frame: f"shot_1.{frame:04}.png",
        lambda frame: f"{5 * frame}.png",
        lambda frame: f"{33 * frame}.png",
        lambda frame: f"{frame}_{1_700_000_000_000 + 33 * frame}.png",
        lambda frame: f"{round(1000 * frame / 30)}.png",
        lambda frame: f"{1_700_000_000 * 10**9 + round(1e9 * frame / 30)}.png",
        lambda frame: f"{1305031102.8 + frame / 30:.6f}.png",
    ],
)
def test_pictures_are_timed_by_their_numbers(tmp_path, name):
    write_pictures(tmp_path, [name(int(frame)) for frame in FRAMES])
    folder = open_source(str(tmp_path), fps=30)
    frames = list(folder.frames())
    assert [number_of(frame) for frame in frames] == list(range(len(FRAMES)))
    assert [frame.time_s for frame in frames] == pytest.approx(FRAMES / 30, abs=0.001)
    assert {each.severity for each in folder.findings} == {Severity.NOTICE}
    assert any("lacks 2" in each.message for each in folder.findings)


def test_timestamps_from_1970_overrule_a_wrong_rate_with_a_warning(tmp_path):
    write_pictures(tmp_path, [f"{1_700_000_000_000 + 50 * frame}.png" for frame in range(4)])
    folder = open_source(str(tmp_path), fps=30)
    assert [frame.time_s for frame in folder.frames()] == pytest.approx(np.arange(4) / 20)
    assert [each.severity for each in folder.findings] == [Severity.WARNING]


@pytest.mark.parametrize(("fps", "codes"), [(None, []), (240, []), (30, ["filmed_rate"])])
def test_the_filmed_rate_overrides_the_rate_or_stands_in_for_it(tmp_path, fps, codes):
    write_pictures(tmp_path, ["1.png", "2.png"])
    folder = open_source(str(tmp_path), fps=fps, filmed_fps=240)
    assert [frame.time_s for frame in folder.frames()] == pytest.approx([0, 1 / 240])
    assert [each.code for each in folder.findings] == codes


def test_orientation_and_focal_length_are_read(tmp_path):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.FocalLengthIn35mmFilm] = 26
    for name, size in (("1.jpg", (40, 30)), ("2.jpg", (80, 60))):
        Image.new("RGB", size).save(tmp_path / name, exif=exif)
    folder = open_source(str(tmp_path), fps=30)
    assert [frame.picture.size for frame in folder.frames()] == [(30, 40)] * 2
    assert folder.focal_px == pytest.approx(26 * 50 / 43.27)


def test_pictures_that_are_left_out_are_named(tmp_path):
    write_pictures(tmp_path, ["1.png", "2.png", "3.png", "4.png", "cover.png", "._1.png"])
    (tmp_path / "2.png").write_bytes(b"")
    Image.new("RGB", (10, 50)).save(tmp_path / "3.png")
    folder = open_source(str(tmp_path), fps=1)
    said = []
    folder.notify = said.append
    assert [frame.time_s for frame in folder.frames()] == [0, 3]
    assert "2.png" in "".join(said)
    assert ["cover.png, of 1" in each.message for each in folder.findings] == [True]


@pytest.mark.parametrize(
    ("names", "fps", "cause"),
    [
        (["1.png", "2.png"], None, "--fps"),
        (["left.png", "right.png"], 30, "no series"),
        ([f"cam{camera}_{frame}.png" for camera in (1, 2) for frame in range(4)], 30, "two series"),
        ([f"{frame}_cam{camera}.png" for camera in (1, 2) for frame in range(4)], 30, "two series"),
        (["IMG_9998.jpg", "IMG_9999.jpg", "IMG_0001.jpg", "IMG_0002.jpg"], 30, "jump from IMG_0002"),
    ],
)
def test_what_cannot_be_timed_is_refused(tmp_path, names, fps, cause):
    write_pictures(tmp_path, names)
    with pytest.raises(UserError, match=cause):
        open_source(str(tmp_path), fps=fps)


def test_pictures_beside_keypoints_are_not_the_source(tmp_path):
    write_pictures(tmp_path, ["1.png", "2.png"])
    (tmp_path / "camera_1.json").write_text('{"exposure": 3}')
    assert not is_keypoints(str(tmp_path))
    (tmp_path / "1_keypoints.json").write_text('{"version": 1.3, "people": []}')
    assert is_keypoints(str(tmp_path))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.sets(st.integers(0, 10**18), min_size=2, max_size=6),
    st.sampled_from(["", "cam2_", "é 3.", "2024-01-02 take"]),
    st.sampled_from(["", "_cam2", "_keypoints", ".v2"]),
    st.integers(1, 12),
)
def test_the_counter_is_found_anywhere_in_the_names(tmp_path_factory, numbers, before, after, width):
    folder = tmp_path_factory.mktemp("series")
    paths = {number: folder / f"{before}{number:0{width}}{after}.json" for number in sorted(numbers)}
    for path in (*paths.values(), folder / "notes 1.json"):
        path.touch()
    assert list(numbered_files(folder, (".json",)).items()) == list(paths.items())
