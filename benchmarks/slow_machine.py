"""The tables for slow and busy computers in docs/speed.md.

    python -m benchmarks.slow_machine [--write] [--rounds N]

It needs a quiet Linux computer. One core in float32 stands in for an old laptop.
"""

import contextlib
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import stereomocap
from benchmarks import pages, product
from benchmarks.bare_loop import describe_computer, seconds_a_frame
from benchmarks.pages import Block, Figure
from benchmarks.product import Record, after_warm_up, fresh_rate, pose_rate
from benchmarks.scoring.poses import score_poses
from benchmarks.studio.fetch import fetch_studio
from benchmarks.studio.inputs import videos_720p30
from benchmarks.studio.reference import loop_reference
from stereomocap_base.arrays import Array
from tests.support.running import Running, busy_loops

BUSY_LOOPS = 3
DEMO_S = 20


def one_core() -> Iterator[Figure]:
    videos = videos_720p30()
    truth_s, truth = loop_reference(fetch_studio())
    with _pinned(cores=1), tempfile.TemporaryDirectory() as scratch:
        take = Path(scratch, "take")
        limit_hz = 1 / seconds_a_frame(videos, time.perf_counter, threads=1, frames=200)
        with Running("live", *videos, "--headless", "--record", take) as run:
            _, summary = run.finish()
        motion = stereomocap.Take(take).motion()
        detections = sum(len(after_warm_up(product.take_lines(take, f"camera_{n}_keypoints"))) for n in range(2))
    settled = after_warm_up(run.messages)
    span_s = settled[-1]["received_s"] - settled[0]["received_s"]
    figures = score_poses(motion.time_s, motion.points, truth_s, truth, product.WARM_UP_S)
    yield Figure("Poses a second", pose_rate(settled))
    yield Figure("Fresh poses a second", fresh_rate(settled))
    yield Figure("Latency", np.percentile(_latencies_ms(run.messages, summary)[-len(settled) :], 95), " ms")
    yield Figure("Joint error, predicted poses included", figures.error_mm, " mm")
    yield Figure("Joints given", np.floor(figures.covered_pct), "%")
    yield Figure(
        "Detections, against a loop that only decodes and runs the network", 100 * detections / span_s / limit_hz, "%"
    )


def busy() -> Iterator[Figure]:
    with _pinned(cores=2), busy_loops(BUSY_LOOPS), Running("demo", "--headless", "--seconds", DEMO_S) as run:
        _, summary = run.finish()
    is_tracking = np.array([message["state"] == "tracking" for message in run.messages])
    if not is_tracking.any():
        raise RuntimeError("the demo never reached the state `tracking`")
    first = int(is_tracking.argmax())
    yield Figure("From the first frame until it is tracking", run.messages[first]["time"], " s", 1)
    yield Figure("Poses in the state `tracking` from then on", np.floor(100 * is_tracking[first:].mean()), "%")
    yield Figure("Latency", np.percentile(_latencies_ms(run.messages, summary)[first:], 95), " ms")


def _latencies_ms(messages: Sequence[Record], summary: Record) -> Array:
    """From each frame's time in its file to a subscriber's receipt of its pose, including any slowing of the file.

    The subscriber cannot see when the files began, so the median of the whole run is taken from the summary.
    """
    behind_ms = 1000 * np.array([message["received_s"] - message["time"] for message in messages])
    return behind_ms - np.median(behind_ms) + summary["latency_ms"]["median"] + 1000 * summary["slowed_s"]


@contextlib.contextmanager
def _pinned(cores: int) -> Iterator[None]:
    """Holds this thread, and every thread and process that it starts, to so many cores."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(before)[:cores])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def blocks(rounds: int) -> Iterator[Block]:
    os.environ["STEREOMOCAP_PRECISION"] = "f32"
    parts = [describe_computer()]
    for title, measure in (("The studio's videos on one core", one_core), ("The demo on two busy cores", busy)):
        parts.append(pages.table([title, "Result"], pages.spans_over_runs(measure, rounds).items()))
    yield Block("docs/speed.md", "slow computers", "\n\n".join(parts))


if __name__ == "__main__":
    arguments = pages.parser(__doc__, has_rounds=True).parse_args()
    pages.publish(blocks(arguments.rounds), arguments.write)
