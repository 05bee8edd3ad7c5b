"""Who is who with hindsight, from keypoint files to refined takes."""

import json
import shutil

import numpy as np
import pytest

from benchmarks import people as rooms
from benchmarks.simulation.crowds import make_crowd
from capture.take.reader import StoredTake
from offline.refine.people.casting import Casting
from offline.refine.refinement import RefineSettings, refine

RATE = rooms.RATE


@pytest.fixture(scope="module")
def crowd():
    return make_crowd(2, 2, seconds=4, rate=RATE)


@pytest.fixture(scope="module")
def recorded(crowd, tmp_path_factory):
    room = rooms.Room("", 2, 1, has_saved_rig=True)
    return rooms.track_crowd(crowd, room, tmp_path_factory.mktemp("crowd") / "files")


@pytest.fixture
def folder(recorded, tmp_path):
    return shutil.copytree(recorded, tmp_path / "take")


def codes(details):
    return {each["code"] for each in (*details["warnings"], *details["notices"])}


def test_the_others_are_added_to_a_take_of_one_and_no_more_than_there_are(crowd, folder):
    (subject,) = rooms.outcome(crowd, folder, "live").poses.who
    assert json.loads((folder / "take.json").read_bytes())["version"] == 1
    details = refine(folder, RefineSettings(people=3))
    found = rooms.outcome(crowd, folder, "refined").poses
    assert (found.who, found.wrong_pct, details["people"]) == ((subject, 1 - subject), 0, 2)
    assert found.error_mm < 25 and found.covered_pct > 90
    assert "fewer_people" in codes(details)
    assert json.loads((folder / "take.json").read_bytes())["version"] == 4


def follow_the_other(folder, camera, start_s):
    path = folder / f"camera_{camera}_keypoints.jsonl"
    lines = [json.loads(line) for line in path.read_bytes().splitlines()]
    for line in lines[round(start_s * RATE) :]:
        line["followed"] = next((p["identity"] for p in line["people"] if p["identity"] != line["followed"]), None)
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))


@pytest.mark.parametrize("correction", [None, True, False])
def test_a_number_is_its_first_holders_unless_the_tracker_passed_it_on(crowd, folder, correction):
    (subject,) = rooms.outcome(crowd, folder, "live").poses.who
    for camera in (0, 1):
        follow_the_other(folder, camera, 1.5)
    *lines, last = (folder / "live.jsonl").read_text().splitlines()
    handovers = [] if correction is None else [{"time": 1.5, "person": 0, "correction": correction}]
    last = json.dumps({"details": json.loads(last)["details"] | {"handovers": handovers}})
    (folder / "live.jsonl").write_text("\n".join([*lines, last, ""]))
    casting = Casting(StoredTake.open(folder), None)
    casting.mend()
    points = casting.tracks()[0][0][0].points
    first, then = {None: (subject, subject), True: (1 - subject,) * 2, False: (subject, 1 - subject)}[correction]
    for frames, who in ((slice(RATE), first), (slice(2 * RATE, None), then)):
        assert np.nanmax(np.abs(points - crowd.people[who].tracks[0].points)[frames]) < 0.1


def test_a_handover_that_is_stored_as_a_time_alone_stands(crowd, folder):
    (subject,) = rooms.outcome(crowd, folder, "live").poses.who
    for camera in (0, 1):
        follow_the_other(folder, camera, 1.5)
    with (folder / "live.jsonl").open("a") as file:
        file.write(json.dumps({"details": {"passed_s": [1.5]}}) + "\n")
    casting = Casting(StoredTake.open(folder), None)
    casting.mend()
    points = casting.tracks()[0][0][0].points
    assert np.nanmax(np.abs(points - crowd.people[1 - subject].tracks[0].points)[2 * RATE :]) < 0.1


def test_a_camera_that_followed_the_wrong_person_is_mended(crowd, folder):
    (subject,) = rooms.outcome(crowd, folder, "live").poses.who
    follow_the_other(folder, 1, 2.0)
    details = refine(folder, RefineSettings(method="robust"))
    found = rooms.outcome(crowd, folder, "refined").poses
    assert (found.who, found.wrong_pct) == ((subject,), 0)
    assert found.error_mm < 50 and found.covered_pct > 70  # the method gives only joints that two cameras saw
    assert "identities_mended" in codes(details)
    mended = StoredTake.open(folder).tracks()[1].points
    assert np.nanmax(np.abs(mended - crowd.people[subject].tracks[1].points)) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["four", "leaving", "late", "bystanders"])
def test_everybody_keeps_their_number_in_a_simulated_room(name, tmp_path):
    room = rooms.ROOMS[name]
    crowd = rooms.simulate(room, 1)
    folder = rooms.track_crowd(crowd, room, tmp_path / "files")
    refine(folder)
    live, refined = (rooms.outcome(crowd, folder, stage) for stage in ("live", "refined"))
    assert (live.poses.wrong_pct, refined.poses.wrong_pct, refined.poses.who) == (0, 0, live.poses.who)
    assert len(refined.poses.who) == room.captured and max(refined.poses.who) < room.people
    assert refined.poses.error_mm < 40 and refined.poses.covered_pct > 90
