"""No queue between a device and its reader holds a frame for long."""

import contextlib
import itertools
import threading
from types import SimpleNamespace

import pytest

from capture.sources import frame_queue
from capture.sources.source import Coded, Frame, SourceLost
from capture.sources.timing import LONGEST_QUEUE_S


def test_a_slow_reader_gets_recent_frames_with_every_packet_and_is_told_once(monkeypatch):
    clock = SimpleNamespace(now_s=0.0)
    notices = []
    monkeypatch.setattr(frame_queue, "time", SimpleNamespace(perf_counter=lambda: clock.now_s))
    waiting = frame_queue.FrameQueue(SimpleNamespace(name="camera", notify=notices.append))

    def put(numbers):
        for number in numbers:
            clock.now_s = number / 30
            waiting.put(Frame(clock.now_s, None, Coded(None, (number,), number)))

    put([0])
    frames = waiting.drain(threading.Event(), 1.0)
    read = [next(frames)]
    put(range(1, 90))
    waiting.fail(SourceLost("the end"))
    with pytest.raises(SourceLost, match="the end"):
        read.extend(frames)
    assert clock.now_s - read[1].time_s == pytest.approx(LONGEST_QUEUE_S, abs=0.04)
    assert list(itertools.chain(*(frame.coded.packets for frame in read))) == list(range(90))
    assert notices == ["Frames of camera were lost, as the computer or its disk could not keep up"]


def test_a_device_that_ends_because_it_is_stopped_is_not_lost():
    stop = threading.Event()

    def frames():
        yield Frame(0.0, None)
        threading.Timer(0.03, stop.set).start()
        stop.wait()

    read = frame_queue.relay(contextlib.closing(frames()), stop, SimpleNamespace(name="camera"), first_wait_s=60)
    assert [frame.time_s for frame in read] == [0.0]
