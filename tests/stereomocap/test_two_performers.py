"""The demo's two performers, from pixels to poses."""

import json
import signal
import threading

import numpy as np
import pytest

from capture.sources.demo.cameras import Demo
from capture.take.reader import StoredTake
from stereomocap.cli import run
from stereomocap_base.arrays import is_known
from stereomocap_base.rotations import Similarity
from tests.support.running import Running
from tests.support.videos import write_video

DEMO = Demo(people=2)
SECONDS = 6
EVERY = 3


@pytest.fixture(scope="module")
def videos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two")
    paths = []
    for index, source in enumerate(DEMO.sources(SECONDS)):
        frames = list(source.frames(threading.Event()))[::EVERY]
        pictures, time_s = [each.picture.rgb() for each in frames], np.array([each.time_s for each in frames])
        options = {"preset": "ultrafast", "crf": "18"}
        paths.append(write_video(folder / f"{index}.mp4", pictures, time_s, options=options))
    return paths


def command(capsys, *arguments):
    assert run([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def errors_mm(folder, stage, start_s):
    """Each person's against the performer of that number, after one similarity for both. Every row must be posed."""
    take = StoredTake.open(folder)
    motions = [take.of_person(number, stage).motion(stage) for number in range(2)]
    rows = motions[0].time_s >= start_s
    found, truth = np.array([each.points[rows] for each in motions]), DEMO.truths(motions[0].time_s[rows])
    known = is_known(found)
    assert known.any(2).mean(1).min() > 0.95
    return 1e3 * np.nanmean(np.linalg.norm(Similarity.fit(found[known], truth[known])(found) - truth, axis=-1), (1, 2))


def test_both_are_tracked_from_video_and_the_height_is_said_to_be_the_first_ones(videos, tmp_path, capsys):
    summary = command(capsys, "track", *videos, "--people", 2, "--height", 1.75, "--out", tmp_path / "take")
    assert summary["people"] == 2
    assert any("--height was taken as theirs" in each["message"] for each in summary["notices"])
    assert errors_mm(tmp_path / "take", "live", 4).max() < 110


@pytest.mark.slow
def test_refine_finds_the_second_in_the_videos_of_a_take_of_one(videos, tmp_path, capsys):
    assert command(capsys, "track", *videos, "--out", tmp_path / "take")["people"] == 1
    assert command(capsys, "refine", tmp_path / "take", "--people", 2)["people"] == 2
    assert errors_mm(tmp_path / "take", "refined", 1).max() < 80


def test_the_demo_publishes_both():
    def are_tracked(message):
        return all(each["state"] == "tracking" and each["joints"] for each in (message, *message["others"]))

    with Running("demo", "--people", 2, "--headless", "--seconds", 120) as running:
        running.wait_for(lambda: sum(map(are_tracked, running.messages)) > 60)
        status, summary = running.finish(signal.SIGINT)
    assert (status, summary["people"]) == (0, 2), "".join(running.lines)
    assert all(each["error_mm"] < 250 for each in summary["performers"])
