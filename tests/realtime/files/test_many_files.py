"""Three and more files, each with a clock and a length of its own."""

import json
from dataclasses import replace

import numpy as np
import pytest

import stereomocap
from capture.take.reader import StoredTake
from realtime.settings import Settings
from stereomocap.cli import run
from stereomocap_base.errors import UserError
from tests.support.ring import ring_error_mm, ring_files, ring_scene


def restamped(scene, offsets_s, rates):
    clocks = zip(scene.tracks, offsets_s, rates, strict=True)
    return replace(scene, tracks=[replace(each, time_s=(each.time_s - at_s) / rate) for each, at_s, rate in clocks])


@pytest.mark.slow
def test_each_file_gets_its_own_clock_and_warning(tmp_path, capsys):
    offsets_s = (0, 2, -30, 0)
    scene = restamped(ring_scene([(0, 8), (2, 8), (0, 8), (0, 8)], rate=10), offsets_s, (1, 1, 1, 1.2))
    assert run(["track", *map(str, ring_files(tmp_path, scene)), "--out", str(tmp_path / "take"), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)

    take = StoredTake.open(tmp_path / "take")
    assert summary["start_offsets_s"] == list(take.setup.start_offsets_s) == pytest.approx(offsets_s, abs=0.04)
    assert summary["start_offset_s"] == summary["start_offsets_s"][1]
    fourth, second, third = summary["warnings"]
    assert [each["code"] for each in summary["warnings"]] == ["clock_rate", "start_offset", "start_offset"]
    assert "b.csv began" in second["message"] and "c.csv began" in third["message"] and "d.csv" in fourth["message"]
    assert np.nanmean(ring_error_mm(take.motion())) < 45


def test_rows_go_on_while_cameras_come_and_go(tmp_path):
    scene = restamped(ring_scene([(0, 2), (0, 4), (1.5, 4)]), (0, 0, 1.5), (1, 1, 1))
    *files, _, rig = ring_files(tmp_path, scene)
    motion = stereomocap.track(*files, out=tmp_path / "take", calibration=rig, offset_s=[0, 1.5]).motion()
    assert motion.time_s[0] == 0 and motion.time_s[-1] > 3.9
    assert 0 < np.diff(motion.time_s).min() < np.diff(motion.time_s).max() < 0.45
    assert [motion.views[np.searchsorted(motion.time_s, at_s)].max() for at_s in (1, 1.8, 3.5)] == [2, 3, 2]
    assert ring_error_mm(motion)[motion.time_s > 2].mean() < 50


def test_one_offset_is_the_second_files_and_six_sources_need_no_calibration():
    assert Settings(offsets_s=(2.5,)).start_offsets_s(4) == (0, 2.5, 0, 0)
    Settings().check_count(6)
    with pytest.raises(UserError, match="7 sources need --calibration"):
        Settings().check_count(7)
