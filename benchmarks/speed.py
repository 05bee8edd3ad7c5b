"""The speed table of docs/speed.md, in bfloat16 if the processor has it, and in float32.

    python -m benchmarks.speed [--precision bf16|f32] [MEASURE...]

It takes about seven minutes for each precision, and needs a quiet machine, the footage in ../shared, and Xvfb.
"""

import argparse
import contextlib
import functools
import json
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.bare_loop import seconds_a_frame
from benchmarks.footage import LOOPS, Timed, full_hd_60, jpegs
from benchmarks.peer_environment import run_peer
from capture.detect.models.network import PRECISION_VARIABLE, has_bfloat16
from capture.detect.models.weights import ModelChoice, locate
from capture.sources.video_file import VideoFile
from capture.take.reader import Take
from tests.support.running import COMMAND, Running, until
from tests.support.streams import MjpegServer
from tests.support.videos import write_video

# Live figures are taken from here on, when the first calibration is over.
SETTLED_S = 5.0
LIVE_S = 25.0
# A ratio or a difference of two runs is noisy, so these are medians of several.
ROUNDS = 3
MAGENTA = (255, 0, 255)


def track(scratch):
    """Ours and the peer's runs take turns, so that a slow spell of the machine slows both."""
    command = [*COMMAND, "track", *LOOPS, "--out", scratch / "take", "--overwrite", "--json"]
    rates = []
    for _ in range(ROUNDS):
        summary = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        rates.append((summary["frames"][0] / summary["tracking_s"], run_peer(*LOOPS)["rate"]))
    ours, theirs = np.median(rates, axis=0)
    yield "track, against the peer", f"{ours / theirs:.2f} x ({ours:.1f} / {theirs:.1f} pairs/s)", ">= 2.5 x"


def decode_and_network_ms():
    """CPU time a frame of a loop that does only these two things, on two threads as the product does."""
    return 1000 * seconds_a_frame(time.process_time, threads=2, frames=150, is_paced=True)


def live_cpu_ms():
    """CPU time a frame of all our processes, and the poses a second."""
    with Running("live", *LOOPS, "--headless") as run:
        marks = []
        for time_s in (SETTLED_S, 15.0):
            run.wait_for(lambda time_s=time_s: run.messages and run.messages[-1]["time"] >= time_s)
            marks.append((run.cpu_s(), len(run.messages)))
        run.finish(signal.SIGINT)
    cpu_s, rows = np.diff(marks, axis=0)[0]
    return 1000 * cpu_s / (2 * rows), pose_rate(run.messages)


def cpu(_):
    total_ms, rate, fixed_ms = np.median([(*live_cpu_ms(), decode_and_network_ms()) for _ in range(ROUNDS)], axis=0)
    yield "CPU a frame, less decoding and network", f"{total_ms - fixed_ms:.1f} ms (of {total_ms:.1f})", "< 5 ms"
    yield "Two 720p30 files, headless", f"{rate:.1f} poses/s", ">= 28"


def pose_rate(messages):
    settled = [message for message in messages if message["time"] >= SETTLED_S]
    fresh = sum(message["fresh"] and bool(message["joints"]) for message in settled[1:])
    return fresh / (settled[-1]["received_s"] - settled[0]["received_s"])


@contextlib.contextmanager
def screen(scratch):
    """An X server whose picture is the file `scratch/Xvfb_screen0`. Gives the environment that uses it."""
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1440x900x24", "-fbdir", scratch, "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield os.environ | {"DISPLAY": f":{server.stdout.readline().strip()}", "QT_QPA_PLATFORM": "xcb"}
        finally:
            server.terminate()


@functools.cache
def loop_jpegs():
    return [jpegs(path) for path in LOOPS]


def streams(scratch, *arguments, **popen_options):
    """Records two MJPEG streams. Gives the poses a second, the latency's 95th percentile, and memory as it went."""
    with MjpegServer([]) as a, MjpegServer([]) as b:
        a.jpegs, b.jpegs = map(Timed, loop_jpegs())
        with Running("live", a.url, b.url, "--record", scratch / "take", *arguments, **popen_options) as run:
            memory_mb = []
            for time_s in (10.0, LIVE_S):
                run.wait_for(lambda time_s=time_s: run.messages and run.messages[-1]["time"] >= time_s)
                memory_mb.append(run.memory_mb())
            run.finish(signal.SIGINT)
    # Time 0 is the first frame's arrival, which is no earlier than its sending, so these are upper bounds.
    delays_s = [m["received_s"] - a.jpegs.sent_s[0] - m["time"] for m in run.messages if m["time"] >= SETTLED_S]
    return pose_rate(run.messages), 1000 * np.percentile(delays_s, 95), memory_mb


def latency(scratch):
    rate, delay_ms, _ = streams(scratch, "--headless")
    yield "Two 720p30 streams, recording, headless", f"{rate:.1f} poses/s", ">= 28"
    yield "Frame sent to pose received, 95%, headless", f"{delay_ms:.0f} ms", "< 40 ms"


def window(scratch):
    with screen(scratch) as environment:
        rate, delay_ms, memory_mb = streams(scratch, env=environment)
    yield "Two 720p30 streams, recording, window open", f"{rate:.1f} poses/s", ">= 29"
    yield "Frame sent to pose received, 95%, window open", f"{delay_ms:.0f} ms", "< 40 ms"
    yield f"Memory with the window, at 10 and {LIVE_S:.0f} s", "{:.0f}, {:.0f} MB".format(*memory_mb), "< 800 MB, flat"


def overload(scratch):
    videos = [full_hd_60(path.name) for path in LOOPS]
    with Running("live", *videos, "--headless", "--record", scratch / "take") as run:
        run.finish()
    time_s, received_s = np.array([(message["time"], message["received_s"]) for message in run.messages]).T
    early, late = (np.median((received_s - time_s)[abs(time_s - at_s) < 2]) for at_s in (SETTLED_S, time_s[-1] - 2))
    take = Take.open(scratch / "take")
    recorded = sum(1 for camera in range(2) for _ in take.frames(camera))
    given = sum(1 for video in videos for _ in VideoFile(video).frames())
    yield "Two 1080p60 files", f"{pose_rate(run.messages):.1f} poses/s", "stays live"
    yield "  growth in latency", f"{1000 * (late - early):+.0f} ms", "none"
    yield "  frames recorded", f"{recorded} of {given}", "all"


def start(scratch):
    """Until the colour of a plain video is on the screen."""
    video = write_video(scratch / "plain.mp4", 30 * [np.full((720, 1280, 3), MAGENTA, np.uint8)], np.arange(30) / 3)

    def is_shown():
        pixels = np.memmap(scratch / "Xvfb_screen0", np.uint8, "r")[-1440 * 900 * 4 :].reshape(-1, 4)[::97, :3]
        return (abs(pixels - np.array(MAGENTA)).max(1) < 40).sum() > 100

    with screen(scratch) as environment, Running("live", video, video, env=environment) as run:
        until(is_shown)
        picture_s = time.perf_counter() - run.began_s
        run.finish(signal.SIGINT)
    help_s = []
    for _ in range(5):
        began_s = time.perf_counter()
        subprocess.run([*COMMAND, "--help"], capture_output=True, check=True)
        help_s.append(time.perf_counter() - began_s)
    yield "Start to first picture", f"{picture_s:.1f} s", "< 3 s"
    yield "--help", f"{np.median(help_s):.2f} s", "< 0.4 s"


MEASURES = {measure.__name__: measure for measure in (track, cpu, latency, window, overload, start)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measures", nargs="*", metavar="MEASURE", help=", ".join(MEASURES))
    parser.add_argument("--precision", choices=("bf16", "f32"))
    arguments = parser.parse_args()
    if arguments.precision == "bf16" and not has_bfloat16():
        parser.error("this processor has no bfloat16")
    precisions = [arguments.precision] if arguments.precision else ["bf16", "f32"] if has_bfloat16() else ["f32"]
    locate(ModelChoice())
    print(f"| Measure | Target | {' | '.join(precisions)} |\n|---|---|{'---|' * len(precisions)}")
    for name in arguments.measures or MEASURES:
        columns = []
        for precision in precisions:
            os.environ[PRECISION_VARIABLE] = precision
            with tempfile.TemporaryDirectory() as scratch:
                columns.append(list(MEASURES[name](Path(scratch))))
        for rows in zip(*columns, strict=True):
            print(f"| {rows[0][0]} | {rows[0][2]} | {' | '.join(row[1] for row in rows)} |", flush=True)


if __name__ == "__main__":
    main()
