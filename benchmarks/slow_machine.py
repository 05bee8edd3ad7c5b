"""The table for slow and busy computers in docs/speed.md. Linux only.

    python -m benchmarks.slow_machine [slow] [busy]

It takes about three minutes, and needs a quiet machine and the studio's footage.
"""

import argparse
import contextlib
import os
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.bare_loop import pose_network, seconds_a_frame
from benchmarks.footage import LOOPS
from benchmarks.truth import SHARED, aligned_error, read_truth
from capture.detect.models.network import PRECISION_VARIABLE
from capture.take.reader import Take
from tests.support.running import Running, busy_loops

LOOP_TRUTH = SHARED / "bench/footage/bare_loop_3_4/truth.csv"
SETTLED_S = 5.0
ROUNDS = 3
# One core of a recent processor stands in for an old laptop. A machine whose network is slower than this is one.
SLOW_NETWORK_MS = 20


def limit_hz(cores):
    """Frames a second of the bare loop, on a thread a core."""
    with pinned(cores):
        return 1 / seconds_a_frame(time.perf_counter, threads=cores, frames=200)


def latencies_ms(messages, summary):
    """From each frame's time in its file to a subscriber's receipt of its pose, including any slowing of the file.

    The subscriber cannot see when the files began, so the median of the whole run is taken from the summary.
    """
    behind_ms = 1000 * np.array([message["received_s"] - message["time"] for message in messages])
    return behind_ms - np.median(behind_ms) + summary["latency_ms"]["median"] + 1000 * summary["slowed_s"]


def live_figures(cores):
    with tempfile.TemporaryDirectory() as scratch:
        arguments = ("live", *LOOPS, "--headless", "--record", Path(scratch, "take"))
        with Running(*arguments, preexec_fn=lambda: os.sched_setaffinity(0, first_cores(cores))) as run:
            _, summary = run.finish()
        take = Take.open(Path(scratch, "take"))
        motion = take.motion()
        counts = [sum(each.time_s >= SETTLED_S for each in take.detections(camera)) for camera in range(2)]
    settled = np.array([message["time"] >= SETTLED_S for message in run.messages])
    posed = [message for message in run.messages if message["time"] >= SETTLED_S and message["joints"]]
    span_s = run.messages[-1]["received_s"] - run.messages[settled.argmax()]["received_s"]
    truth_s, truth = read_truth(LOOP_TRUTH)
    rows = motion.time_s >= SETTLED_S
    frames = np.abs(truth_s - motion.time_s[rows, None]).argmin(1)
    return (
        sum(counts) / span_s,
        100 * (1 - min(counts) / max(counts)),
        (len(posed) - 1) / span_s,
        sum(message["fresh"] for message in posed) / span_s,
        1000 * aligned_error(motion.points[rows], truth[frames]),
        np.percentile(latencies_ms(run.messages, summary)[settled], 95),
    )


def first_cores(count):
    return sorted(os.sched_getaffinity(0))[:count]


@contextlib.contextmanager
def pinned(cores):
    """This process and all that it starts."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, first_cores(cores))
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def slow():
    os.environ[PRECISION_VARIABLE] = "f32"
    network_ms = pose_network().time_ms()
    cores = 2 if network_ms > SLOW_NETWORK_MS else 1
    limits, rounds = [limit_hz(cores)], []
    for _ in range(ROUNDS):
        rounds.append(live_figures(cores))
        limits.append(limit_hz(cores))
    limit = np.convolve(limits, [0.5, 0.5], "valid")  # before and after each run, since a machine's speed drifts
    detections, apart_pct, poses, fresh, error_mm, latency_ms = np.array(rounds).T
    yield "The network in float32, ms", [network_ms], ""
    yield f"The limit on {cores} core{'s' * (cores > 1)}, frames a second", limit, ""
    yield "Detections, % of the limit", 100 * detections / limit, ">= 75, or every frame"
    yield "Detections, % of the frames", 100 * detections / 60, ""
    yield "One camera's detections fewer than the other's, %", apart_pct, "<= 10"
    yield "Poses published a second", poses, ">= 28"
    yield "Fresh ones among them", fresh, ""
    yield "Their error, mm", error_mm, "< 45"
    yield "Latency, 95th percentile, ms", latency_ms, "< 150"


def demo_figures():
    with busy_loops(3), Running("demo", "--headless", "--seconds", 20) as run:
        _, summary = run.finish()
    is_tracking = np.array([message["state"] == "tracking" for message in run.messages])
    first = int(is_tracking.argmax())
    if not is_tracking.any():
        return np.inf, np.inf, 0, np.inf, np.inf
    return (
        run.messages[first]["time"],
        run.messages[first]["received_s"] - run.began_s,
        100 * is_tracking[first:].mean(),
        np.percentile(latencies_ms(run.messages, summary)[first:], 95),
        summary["error_mm"],
    )


def busy():
    with pinned(2):
        first_s, launched_s, tracking_pct, latency_ms, error_mm = np.array([demo_figures() for _ in range(ROUNDS)]).T
    yield "Beside three busy loops: the demo is tracking after, s", first_s, "< 8"
    yield "The same from the start of the process, s", launched_s, ""
    yield "Rows that are tracking from then on, %", tracking_pct, "100"
    yield "Latency, 95th percentile, ms", latency_ms, "< 350"
    yield "Error, mm", error_mm, ""


MEASURES = {measure.__name__: measure for measure in (slow, busy)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measures", nargs="*", metavar="MEASURE", help=", ".join(MEASURES))
    names = parser.parse_args().measures or MEASURES
    print("| Measure | Target | Runs |\n|---|---|---|")
    for name in names:
        for measure, figures, target in MEASURES[name]():
            print(f"| {measure} | {target} | {', '.join(f'{each:.1f}' for each in figures)} |", flush=True)


if __name__ == "__main__":
    main()
