"""The table of docs/speed.md for more than two live cameras, which share the detector.

    python -m benchmarks.many_cameras [--write] [--rounds N]

It needs a quiet computer.
"""

from collections.abc import Iterator
from functools import partial

from benchmarks import pages
from benchmarks.bare_loop import describe_computer
from benchmarks.pages import Block, Figure
from benchmarks.product import after_warm_up, fresh_rate, pose_rate
from benchmarks.studio.inputs import videos_720p30
from tests.support.running import Running

# Each count takes the first so many of these.
VIEWS = ("cam03.mp4", "cam04.mp4", "cam01.mp4", "cam02.mp4")


def measure(count: int) -> Iterator[Figure]:
    with Running("live", *videos_720p30(VIEWS[:count]), "--headless") as run:
        _, summary = run.finish()
    settled = after_warm_up(run.messages)
    yield Figure("Poses a second", pose_rate(settled))
    yield Figure("Fresh poses a second", fresh_rate(settled))
    yield Figure("Frames looked at", 100 * sum(summary["detections"]) / sum(summary["frames"]), "%")
    yield Figure("Median latency", summary["latency_ms"]["median"], " ms")


def blocks(rounds: int) -> Iterator[Block]:
    results = {count: pages.spans_over_runs(partial(measure, count), rounds) for count in range(2, len(VIEWS) + 1)}
    rows = [[str(count), *figures.values()] for count, figures in results.items()]
    yield Block(
        "docs/speed.md", "more cameras", f"{describe_computer()}\n\n{pages.table(['Cameras', *results[2]], rows)}"
    )


if __name__ == "__main__":
    arguments = pages.parser(__doc__, has_rounds=True).parse_args()
    pages.publish(blocks(arguments.rounds), arguments.write)
