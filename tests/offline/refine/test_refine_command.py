import json
import shutil
import subprocess
import threading
import time

import numpy as np
import psutil
import pytest

from body.keypoints import KeypointTrack
from body.skeleton import BODY
from calib.geometry.camera import rig_at
from capture.detection import Detection, Flow
from capture.take.reader import StoredTake
from offline.refine import batch
from offline.refine.refinement import METHODS, RefineSettings, refine
from offline.refine.stabilisation import RotationHistory, with_rotations
from stereomocap.cli import run
from stereomocap_base.errors import UserError
from stereomocap_base.rotations import rotation_matrices
from stereomocap_base.vectors import length
from tests.support.exported import known_take
from tests.support.refining import error_mm, quietly, unsolved_take
from tests.support.running import COMMAND, IS_WINE, OWN_CONSOLE, PATIENCE_S, helpers, is_gone, press_ctrl_c, until
from tests.support.scenes import alignment, make_scene, rig_error_deg, rotated


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def short_take(tmp_path):
    return unsolved_take(tmp_path / "short", make_scene(0, 2.0))


def test_a_take_that_never_locked_is_refined_from_its_first_frame(tmp_path, capsys):
    scene = make_scene(1, 8.0, offset_s=0.3)
    folder = unsolved_take(tmp_path / "take", scene)
    before = contents(folder)
    assert run(["refine", str(folder), "--json"]) == 0
    after, take = contents(folder), StoredTake.open(folder)
    assert after.pop("refined.jsonl") and after == before
    assert json.loads(capsys.readouterr().out)["measures"] == take.details()["measures"]
    motion, rig = take.motion(), take.rigs()[-1][1]
    assert np.isfinite(motion.points).all() and error_mm(motion, scene) < 25
    assert rig_error_deg(rig, scene.rig) < 2.5 and rig[1].offset_s == pytest.approx(0.3, abs=0.015)
    to_truth = alignment(motion.points, scene.truth)
    assert to_truth.scale == pytest.approx(1, abs=0.04) and to_truth.rotation[2, 2] > np.cos(np.radians(2.5))
    assert abs(np.median((motion.points - scene.truth)[:, BODY.pair("heel"), 2])) < 0.03


def test_the_refined_world_is_the_live_one(tmp_path):
    take, scene = known_take(tmp_path / "take", 4.0, gaps=False)
    refine(take.folder)
    assert length(StoredTake.open(take.folder).motion().points - scene.truth).mean() < 0.03


def test_the_same_answer_twice_and_an_interruption_changes_nothing(short_take):
    refine(short_take)
    first = contents(short_take)

    def interrupt(step, share):
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        refine(short_take, RefineSettings(height_m=1.2), interrupt)
    assert contents(short_take) == first
    shares = []
    refine(short_take, progress=lambda step, share: shares.append(share))
    assert contents(short_take) == first
    assert shares == sorted(shares) and len(set(shares)) > 10 and shares[-1] == 1


def test_a_height_given_late_sets_the_scale(short_take):
    sizes = []
    for height_m in (1.5, 1.8):
        refine(short_take, RefineSettings("dlt", height_m=height_m))
        sizes.append(np.nanmax(StoredTake.open(short_take).motion().points[..., 2]))
    assert sizes[1] / sizes[0] == pytest.approx(1.2, abs=0.03)


@pytest.mark.parametrize(
    "method", [pytest.param(name, marks=[pytest.mark.heavy] * (name in ("implicit", "ellipose"))) for name in METHODS]
)
def test_each_method_can_be_chosen(short_take, method):
    assert run(["refine", str(short_take), "--method", method]) == 0
    take = StoredTake.open(short_take)
    assert take.details()["method"] == method and take.details()["measures"]["within_20px_pct"] > 90


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["--method", "magic"], "use adjust"),
        (["--model", "heavy"], "no videos"),
        (["--model", "huge"], "use lite"),
        (["--height", "175"], "in metres"),
        (["--jobs", "0"], "--help"),
    ],
)
def test_a_bad_option_gets_one_line(short_take, capsys, arguments, remedy):
    assert run(["refine", str(short_take), *arguments]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert remedy in line and not (short_take / "refined.jsonl").exists()


def test_a_take_with_nobody_in_one_camera_is_refused(tmp_path):
    with pytest.raises(UserError, match="no two cameras"):
        refine(unsolved_take(tmp_path / "take", make_scene(0, 1.0).hide(1, 0, 9)))


def test_turns_that_the_background_shows_are_taken_out_and_put_back():
    scene, corners = make_scene(0, 1.0, noise=0.0, faults=False), np.random.default_rng(0).uniform(-2, 2, (30, 3))
    camera, track = scene.rig[0], scene.tracks[0]
    moved = [rotated(camera, np.radians([1, 3, 2]) * time_s) for time_s in track.time_s]
    frames = [
        Detection(0, time_s, (), Flow(0, camera.project(corners), now.project(corners)))
        for time_s, now in zip(track.time_s, moved, strict=True)
    ]
    turns = RotationHistory.of(frames, camera.lens)
    seen = np.array([now.project(pose) for now, pose in zip(moved, scene.truth, strict=True)])
    assert turns.watched
    assert (
        np.nanmax(
            length(turns.stabilised_track(KeypointTrack(track.time_s, seen, track.confidence)).points - track.points)
        )
        < 2
    )
    (last,) = rig_at(with_rotations([(0.0, (camera,))], [turns]), 9.0)
    assert last.rotation == pytest.approx(rotation_matrices(np.radians([1, 3, 2]) * track.time_s[-1]) @ camera.rotation)


def three_takes(short_take):
    """The second is damaged."""
    takes = [short_take, *(shutil.copytree(short_take, short_take.with_name(name)) for name in ("bad", "other"))]
    (takes[1] / "camera_1_keypoints.jsonl").write_text("nonsense\n")
    return takes


def check_batch(takes, options, capsys):
    assert run(["refine", *map(str, takes), "--json", *options]) == 1
    printed = capsys.readouterr()
    outcomes = {each["take"]: each for each in json.loads(printed.out)["takes"]}
    assert "1 of 3 takes failed" in printed.err and "damaged" in outcomes[str(takes[1])]["error"]
    assert (takes[0] / "refined.jsonl").read_bytes() == (takes[2] / "refined.jsonl").read_bytes()


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_bad_take_does_not_stop_the_rest(short_take, capsys, jobs):
    check_batch(three_takes(short_take), ["--jobs", jobs], capsys)


def test_takes_are_refined_on_a_local_cluster(short_take, capsys, monkeypatch):
    distributed = pytest.importorskip("distributed")
    if IS_WINE:  # Dask waits for Windows' coarse clock to stand still, which Wine's never does
        monkeypatch.setattr(distributed.metrics.time.__self__, "base_timer", lambda: round(time.time(), 2))
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=not IS_WINE, protocol="tcp://", **places
    ) as cluster:
        check_batch(three_takes(short_take), ["--cluster", cluster.scheduler_address], capsys)


def test_a_killed_worker_costs_only_its_own_take(short_take):
    takes = three_takes(short_take)[::2]
    killer = threading.Thread(target=lambda: until(lambda: helpers(psutil.Process(), "offline.jobs"))[0].kill())
    killer.start()
    outcomes = list(batch.refine_all(takes, RefineSettings("dlt"), 2, None, quietly))
    killer.join()
    assert sorted(outcome.get("error", "") for outcome in outcomes) == ["", batch.WORKER_DIED]


def test_ctrl_c_stops_every_worker_and_leaves_the_takes_alone(tmp_path):
    first = unsolved_take(tmp_path / "first", make_scene(0, 20.0))
    takes, before = [first, shutil.copytree(first, tmp_path / "second")], contents(first)
    process = psutil.Popen(
        [*COMMAND, "refine", *takes, "--jobs", "2"], stderr=subprocess.PIPE, text=True, **OWN_CONSOLE
    )
    children = until(lambda: len(found := helpers(process, "offline.jobs")) == 2 and found)
    until(lambda: all(sum(child.cpu_times()[:2]) > 0.5 for child in children))
    press_ctrl_c(process)
    assert "Traceback" not in process.communicate(timeout=PATIENCE_S)[1] and process.wait() == 130
    assert all(map(is_gone, children)) and all(contents(take) == before for take in takes)
