import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from body import bones
from body.proportions import USUAL, read_lengths, to_text
from body.skeleton import BODY, JOINTS
from body.synthetic.performer import perform
from calib.world import stature_m
from offline.proportions.camera_motion import undo
from offline.proportions.skeleton import ProportionOptions, estimate
from stereomocap.cli import run
from stereomocap_base.errors import UserError
from stereomocap_base.vectors import length, unit
from tests.support.tripod import LENS, from_tripod, stretched, true_shares

TIME_S = np.arange(270) / 15
ODD_PROPORTIONS = np.array([1.2, 0.85, 0.9, 1, 1, 1.2, 0.85, 1.15, 0.9, 1])


@pytest.fixture(scope="module")
def person():
    return stretched(perform(TIME_S, 1, 1.8), ODD_PROPORTIONS)


def test_the_papers_bounds_find_odd_proportions(person):
    track = from_tripod(np.random.default_rng(0), TIME_S, person, noise=0)
    shares = list(estimate(track, LENS, ProportionOptions(remeasure=False)).shares.values())
    assert shares == pytest.approx(true_shares(person), abs=0.015)
    assert USUAL / USUAL.sum() != pytest.approx(true_shares(person), abs=0.025)


def test_pan_tilt_and_zoom_are_found_and_undone():
    time_s = np.arange(270) / 30
    standing = np.repeat(perform(np.zeros(1)), len(time_s), 0)
    moves = ((1, 2.5, (12, -3, 0)), (4, 5, (0, 0, 0.3)), (6.5, 8, (-8, 4, 0)))
    rays = LENS.normalise(from_tripod(np.random.default_rng(0), time_s, standing, noise=0, moves=moves).points)
    directions, found = undo(rays, 1 / 30)
    assert [each.kind for each in found] == ["turn", "zoom", "turn"]
    assert [each.frames.start / 30 for each in found] == pytest.approx([1, 4, 6.5], abs=0.2)
    assert np.degrees(np.nanmax(length(unit(directions) - unit(directions[0])))) < 1.5


def test_the_command_measures_a_noisy_video_and_its_file_gives_bone_lengths(person, tmp_path, capsys):
    track = from_tripod(np.random.default_rng(0), TIME_S, person)
    header = ",".join(["time", *(f"{joint}_{part}" for joint in JOINTS for part in ("x", "y", "confidence"))])
    table = np.column_stack([TIME_S, np.dstack([track.points, track.confidence]).reshape(len(TIME_S), -1)])
    np.savetxt(tmp_path / "a.csv", table, "%.4f", ",", header=header, comments="")
    command = ["proportions", str(tmp_path / "a.csv"), "--size", "1920x1080", "--out", str(tmp_path / "me.json")]
    truth = bones.BoneLengths.measure(person)
    assert run([*command, "--height", str(stature_m(person, truth)), "--json"]) == 0
    errors = np.abs(list(json.loads(capsys.readouterr().out)["shares"].values()) - true_shares(person))
    assert errors.max() < 0.02
    assert errors.mean() < 0.006
    assert run(command) == 1

    lengths_m = read_lengths(tmp_path / "me.json")
    for name in ("upper_arm", "forearm", "thigh", "shin", "shoulders", "hips"):
        assert lengths_m[name] == pytest.approx(truth.length_m(name), abs=0.03)
    assert read_lengths(tmp_path / "me.json", 2.2)["thigh"] > 1.1 * lengths_m["thigh"]


def test_half_a_body_is_refused(person):
    track = from_tripod(np.random.default_rng(0), TIME_S, person)
    track.points[:, BODY.pair("knee", "ankle", "heel", "big_toe")] = np.nan
    with pytest.raises(UserError, match="whole body"):
        estimate(track, LENS)


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(0, 150), st.integers(0, 8), st.text('[]{}",:0-e9N', max_size=3))
def test_a_damaged_file_reads_or_is_explained(tmp_path_factory, at, cut, junk):
    path = tmp_path_factory.getbasetemp() / "me.json"
    text = to_text({"thigh": 0.16, "shin": 0.17}, [], 1.8)
    path.write_text(text[:at] + junk + text[at + cut :])
    try:
        assert all(0 < length_m < 2 for length_m in read_lengths(path).values())
    except UserError as error:
        assert "holds no proportions" in str(error)
