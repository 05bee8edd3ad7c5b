"""A long recording of two MJPEG streams that keep failing: is memory flat, is latency steady, is the take whole?

    python -m benchmarks.soak [MINUTES]

The default is 20 minutes, which needs 8 GB of temporary space, and the footage in ../shared.
"""

import itertools
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.footage import LOOPS, Clocked, jpegs
from capture.take.reader import Take
from tests.support.running import Running
from tests.support.streams import MjpegServer

FAULT_EVERY_S = 15
PERIODS = 5


class Camera:
    """Each fault lasts a few seconds, and ends with the source sound again."""

    def __init__(self, server, path):
        self.server, self.sound, self.small = server, Clocked(jpegs(path)), Clocked(jpegs(path, 640))
        server.jpegs = self.sound

    def stall(self):
        self.server.is_stalled = True
        time.sleep(3)
        self.server.is_stalled = False

    def drop(self):
        self.server.drop()

    def go_away(self):
        self.server.is_busy = True
        self.server.drop()
        time.sleep(4)
        self.server.is_busy = False

    def change_size(self):
        self._send(self.small, 4)

    def send_broken_pictures(self):
        self._send([picture[: len(picture) // 2] for picture in self.sound], 0.2)

    def _send(self, pictures, seconds):
        self.server.jpegs = pictures
        time.sleep(seconds)
        self.server.jpegs = self.sound


def recovery_s(run):
    """Until the next row that both cameras are in."""
    since_s, count = time.perf_counter(), len(run.messages)
    run.wait_for(lambda: any(message["fresh"] for message in run.messages[count + 1 :]))
    return time.perf_counter() - since_s


def soak(run, cameras, seconds):
    """Gives each fault's times to recover, and samples of (time, memory)."""

    def kill_detector():
        run.child("realtime.live.detector_process").kill()

    names = ("stall", "drop", "go_away", "change_size", "send_broken_pictures")
    faults = itertools.cycle([*(getattr(camera, name) for name in names for camera in cameras), kill_detector])
    recoveries_s, memory = {}, []
    run.wait_for_rows(1)
    began_s = time.perf_counter()
    for due_s in np.arange(FAULT_EVERY_S, seconds + 1, FAULT_EVERY_S):
        time.sleep(max(began_s + due_s - time.perf_counter(), 0))
        memory.append((due_s, run.memory_mb()))
        fault = next(faults)
        fault()
        recoveries_s.setdefault(fault.__name__, []).append(recovery_s(run))
    return recoveries_s, np.array(memory)


def main(minutes=20.0):
    with tempfile.TemporaryDirectory() as scratch, MjpegServer([]) as a, MjpegServer([]) as b:
        cameras, folder = [Camera(a, LOOPS[0]), Camera(b, LOOPS[1])], Path(scratch, "take")
        with Running("live", a.url, b.url, "--headless", "--record", folder) as run:
            recoveries_s, memory = soak(run, cameras, 60 * minutes)
            status, summary = run.finish(signal.SIGINT)
        rows = np.array(
            [(m["time"], m["received_s"] - m["time"], m["fresh"] and bool(m["joints"])) for m in run.messages]
        )
        print("| Minutes | Memory, MB | Latency over the least, ms: median | 95% | Poses/s |\n|---|---|---|---|---|")
        for from_s, to_s in itertools.pairwise(np.linspace(0, 60 * minutes, PERIODS + 1)):
            part, used = (each[(each[:, 0] > from_s) & (each[:, 0] <= to_s)] for each in (rows, memory))
            median_ms, high_ms = 1000 * np.percentile(part[:, 1] - rows[:, 1].min(), [50, 95])
            rate = part[:, 2].sum() / (to_s - from_s)
            figures = f"{np.median(used[:, 1]):.0f} | {median_ms:.0f} | {high_ms:.0f} | {rate:.1f}"
            print(f"| {from_s / 60:g} to {to_s / 60:g} | {figures} |")
        for name, times_s in recoveries_s.items():
            print(f"{name}: {len(times_s)} times, recovered within {max(times_s):.1f} s")
        take = Take.open(folder)
        print(f"Exit status {status}. Rows: {len(run.messages)} published, {len(take.row_times())} in the take.")
        for camera, server in enumerate((a, b)):
            decoded = sum(1 for _ in take.frames(camera))
            print(f"Camera {camera}: {server.sent} sent, {summary['frames'][camera]} whole, {decoded} in the take.")
        print(summary)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
