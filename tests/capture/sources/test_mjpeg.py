import contextlib
import itertools
import threading
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from capture.image.picture import BrokenPicture, Orientation
from capture.sources import jpeg_stream
from capture.sources.factory import open_source
from capture.sources.jpeg_stream import JpegSplitter
from capture.sources.source import SourceLost
from stereomocap_base.errors import UserError
from tests.support.streams import STYLES, MjpegServer, jpeg, with_thumbnail

PICTURES = [jpeg(40), with_thumbnail(jpeg(120)), jpeg(200)]
quick = settings(derandomize=True, deadline=None, max_examples=150, database=None)


def take(source, count=3):
    with contextlib.closing(source.frames(threading.Event())) as frames:
        return list(itertools.islice(frames, count))


def failure(text):
    with pytest.raises(UserError) as caught:
        take(open_source(text))
    return caught.value


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("transport", [{}, {"chunked": True, "piece": 37}])
def test_every_style_gives_the_same_bytes(style, transport):
    with MjpegServer(PICTURES, 200, style, **transport) as camera:
        began_s = time.perf_counter()
        frames = take(open_source(camera.url), 4)
    assert [frame.picture.data.tobytes() for frame in frames] == [*PICTURES, PICTURES[0]]
    assert (np.diff([began_s, *(frame.time_s for frame in frames)]) > 0).all()


@pytest.mark.parametrize("path", ["/video", "/mjpegfeed", "/live", "/?action=stream"])
def test_host_and_port_are_enough(path):
    with MjpegServer(PICTURES, 200, path=path) as camera:
        assert take(open_source(camera.place, Orientation(1)))[0].picture.size == (48, 64)


@pytest.mark.parametrize("digest", [False, True])
def test_basic_and_digest_logins_work_and_a_wrong_one_is_explained(digest):
    with MjpegServer(PICTURES, 200, login=("me", "s3@cr:t"), digest=digest) as camera:
        source = open_source(f"http://me:s3%40cr:t@{camera.place}/video")
        assert len(take(source)) == 3
        assert camera.requests[0][1] is None
        assert "s3" not in source.name + source.identity
        assert "needs a login" in str(failure(camera.url))
        refused = failure(f"http://me:hunter2@{camera.place}/video")
    assert "refused the login" in str(refused)
    assert "hunter2" not in str(refused)


def test_what_is_not_a_stream_is_named():
    with MjpegServer(PICTURES) as camera:
        assert "single photo" in str(failure(f"{camera.place}/shot.jpg"))
        assert "status 404" in str(failure(f"{camera.place}/nothing"))
        assert "status 302" in str(failure(f"{camera.place}/moved"))
        camera.is_busy = True
        busy = failure(camera.place)
    assert isinstance(busy, SourceLost)
    assert "busy with another viewer" in str(busy)
    assert "cannot be reached" in str(failure(camera.url))


def test_a_broken_picture_is_left_out_and_reported():
    with MjpegServer([PICTURES[0], PICTURES[2][:-5], PICTURES[1]], 200) as camera:
        source = open_source(camera.url)
        notices = []
        source.notify = notices.append
        assert [frame.picture.data.tobytes() for frame in take(source, 4)] == PICTURES[:2] * 2
    assert len(notices) == 1


@pytest.mark.parametrize("fault", ["stall", "drop"])
def test_a_lost_stream_says_so_and_opens_again(fault):
    with MjpegServer(PICTURES, 100) as camera:
        source = open_source(camera.url)
        with pytest.raises(SourceLost):
            for _ in itertools.islice(source.frames(threading.Event()), 2000):
                camera.drop() if fault == "drop" else setattr(camera, "is_stalled", True)
        camera.is_stalled = False
        camera.jpegs = [jpeg(9, (32, 32))]
        assert take(source)[0].picture.size == (32, 32)


def test_stop_ends_the_wait_for_a_first_frame():
    with MjpegServer(PICTURES) as camera:
        camera.first_delay_s = 60
        stop = threading.Event()
        threading.Timer(0.2, stop.set).start()
        assert list(open_source(camera.url).frames(stop)) == []


def test_a_frame_over_the_limits_is_refused(monkeypatch):
    huge = bytearray(PICTURES[0])
    at = huge.index(b"\xff\xc0") + 5
    huge[at : at + 4] = b"\xf0\x00" * 2
    with MjpegServer([bytes(huge)], 200) as camera:
        assert "limit is 8192" in str(failure(camera.url))
    monkeypatch.setattr(jpeg_stream, "LARGEST_FRAME_MB", 1)
    with MjpegServer([PICTURES[0][:-2] + bytes(2**21)]) as camera:
        assert "limit of 1 MB" in str(failure(camera.url))


@quick
@given(st.lists(st.tuples(st.text(max_size=30), st.sampled_from(PICTURES)), max_size=5), st.integers(1, 900))
def test_splitting_does_not_depend_on_headers_or_reads(parts, piece):
    data = b"".join(header.encode() + b"\n" + picture for header, picture in parts)
    splitter = JpegSplitter()
    found = [each for at in range(0, len(data), piece) for each in splitter.feed(data[at : at + piece])]
    assert found == [picture for _, picture in parts]


@quick
@given(st.binary(max_size=40), st.integers(0, len(PICTURES[0])))
def test_the_splitter_recovers_from_any_damage(junk, cut):
    splitter = JpegSplitter()
    with contextlib.suppress(BrokenPicture):
        found = splitter.feed(PICTURES[0][:cut] + junk + (b"\r\n" + PICTURES[2]) * 120)
    assert found[-1] == PICTURES[2]
