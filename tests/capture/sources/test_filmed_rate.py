import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from capture.sources.factory import open_source
from capture.sources.filmed_rate import by_option
from capture.sources.metadata import ANDROID_RATE_KEY
from stereomocap_base.findings import Severity
from tests.support.videos import number_of, numbered, write_video

COUNT = 44


def steady(fps):
    return np.arange(COUNT) / fps


def sagging(fps, sagged_fps):
    return np.cumsum([0] + [1 / fps] * 18 + [1 / sagged_fps] * (COUNT - 19))


def tagged(path, times_s, tag):
    return str(write_video(path, numbered(COUNT, (32, 32)), times_s, metadata={ANDROID_RATE_KEY: tag}))


@pytest.mark.parametrize(
    ("times_s", "tag", "filmed_fps", "scale", "severity"),
    [
        (steady(30), "240.000000", None, 1 / 8, Severity.WARNING),
        (steady(30), "60", None, 1 / 2, Severity.WARNING),
        (np.delete(np.arange(COUNT + 2), [9, 30]) / 30, "120", None, 1 / 4, Severity.WARNING),
        (steady(30), "2", None, 15, Severity.WARNING),
        (steady(30), "240", 120, 1 / 4, Severity.WARNING),
        (steady(30), "240", 30, 1, None),
        (steady(30), "30", 29, 30 / 29, Severity.WARNING),
        (steady(250), "240", None, 1, None),
        (steady(29.97), "30", None, 1, None),
        (steady(29.97), "30", 30, 1, None),
        (steady(15), "30", None, 1, None),
        (sagging(30, 15), "30", 30, 1, None),
        (sagging(60, 30), "60", None, 1, None),
        (steady(40), "60", None, 1, Severity.NOTICE),
        *[(steady(30), broken, None, 1, None) for broken in ("0", "-1", "nan", "inf", "fast")],
    ],
)
def test_only_slow_motion_and_time_lapse_are_retimed(tmp_path, times_s, tag, filmed_fps, scale, severity):
    video = open_source(tagged(tmp_path / "a.mp4", times_s, tag), filmed_fps=filmed_fps)
    assert [frame.time_s / scale for frame in video.frames()] == pytest.approx(times_s, abs=0.001)
    assert [(each.code, each.severity) for each in video.findings] == [("filmed_rate", severity)] * (
        severity is not None
    )


def test_a_retimed_video_is_sought_in_true_time(tmp_path):
    video = open_source(tagged(tmp_path / "a.mkv", steady(30), "240"))
    assert number_of(next(video.frames(start_s=19.9 / 240))) == 20
    assert video.duration_s == pytest.approx(COUNT / 240, rel=0.03)


def box(kind, contents):
    return struct.pack(">I4s", 8 + len(contents), kind) + contents


@pytest.mark.parametrize(("mode", "fps"), [(12, 240), (13, 120), (21, 480), (0, 30)])
def test_samsungs_recording_mode_gives_the_rate(tmp_path, mode, fps):
    data = write_video(tmp_path / "a.mp4", numbered(COUNT, (32, 32)), steady(30)).read_bytes()
    author = box(b"saut", bytes([0, 0, 0, 0, 1, 4, 0, mode]))
    user_data = box(b"udta", box(b"smta", bytes(4) + author + box(b"srfr", struct.pack(">I", 480 << 16))))
    at = data.rindex(b"moov")
    (tmp_path / "a.mp4").write_bytes(data[: at - 4] + box(b"moov", data[at + 4 :] + user_data))
    assert open_source(str(tmp_path / "a.mp4")).time_scale == pytest.approx(30 / fps)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.sampled_from([24, 30, 60, 120]), st.sampled_from([5, 50, 240]), st.integers(0, 10**6))
def test_rounded_stamps_with_gaps_give_their_rate(stamped_fps, filmed_fps, seed):
    numbers = np.flatnonzero(np.random.default_rng(seed).random(600) > 0.1)
    stamps_s = (numbers / stamped_fps).round(3)
    assert by_option("a", stamps_s, filmed_fps).time_scale == pytest.approx(stamped_fps / filmed_fps, rel=0.005)
    assert by_option("a", stamps_s, stamped_fps).time_scale == 1
