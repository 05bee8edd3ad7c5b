import contextlib
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from body.skeleton import BODY, JOINTS
from capture.take import take_files
from capture.take.reader import SourceInfo, StoredTake
from capture.take.writer import TakeWriter
from stereomocap_base.errors import UserError
from tests.support.videos import number_of, numbered, write_video

SAMPLE = Path(__file__).parents[2] / "data/take_v1"
TEXT_FILES = sorted(path.name for path in SAMPLE.glob("*.json*"))
seeded = settings(derandomize=True, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck))


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(SAMPLE, tmp_path / "take"))


def read_all(folder):
    take = StoredTake.open(folder)
    for stage in take.stages:
        take.motion(stage), take.rigs(stage), take.details(stage)
        for number in range(take.people(stage)):
            take.of_person(number, stage).motion(stage), take.of_person(number, stage).tracks(stage)
    for camera in range(len(take.sources)):
        take.detections(camera), list(take.frames(camera))
    return take.tracks()


def test_a_take_of_version_1_still_opens():
    take = StoredTake.open(SAMPLE)
    assert [source.name for source in take.sources] == ["left", "right"]
    assert (take.stages, take.setup.height_m) == (("live", "refined"), 1.75)
    assert take.row_times() == pytest.approx([0, 1 / 30, 2 / 30])
    assert (take.states(), take.details("live")) == (3 * ["tracking"], {"scale_from": "height"})
    camera = take.rigs()[0][1][0]
    assert camera.project(take.motion().points) == pytest.approx(take.tracks()[0].points, abs=0.05)
    first = take.detections(0)[0]
    assert (first.flow.now.tolist(), first.features.descriptors.shape) == ([[11, 20]], (1, 128))
    assert [(number_of(frame), frame.picture.size) for frame in take.frames(1)] == [(n, (1280, 720)) for n in range(3)]


def test_a_take_of_version_2_still_opens():
    take = StoredTake.open(SAMPLE.with_name("take_v2"))
    assert [(lens.fisheye, len(lens.distortions)) for lens in take.setup.lenses] == [(True, 4), (False, 8)]
    assert [each.code for each in take.setup.findings] == ["filmed_rate"]
    assert take.details("live")["verdict"] == "good"
    for camera, track in zip(take.rigs()[0][1], take.tracks(), strict=True):
        assert camera.project(take.motion().points) == pytest.approx(track.points, abs=0.05)
    assert [frame.time_s for frame in take.frames(0)] == pytest.approx(take.row_times(), abs=1e-3)


def test_a_take_of_version_3_still_opens():
    take = StoredTake.open(SAMPLE.with_name("take_v3"))
    assert [[camera.is_placed for camera in rig] for _, rig in take.rigs()] == [
        [True, False, False, True],
        [True, True, False, True],
    ]
    remembered, *others = take.setup.remembered_lenses
    assert (remembered.correction[0], remembered.sd[0], others) == (-0.06, 0.04, [None] * 3)
    for camera, track in zip(take.rigs()[-1][1], take.tracks(), strict=True):
        assert camera.project(take.motion().points)[-1] == pytest.approx(track.points[-1], abs=0.05, nan_ok=True)


def test_a_take_of_version_4_still_opens():
    take = StoredTake.open(SAMPLE.with_name("take_v4"))
    assert (take.setup.people, take.people("live"), take.people("refined")) == (2, 2, 3)
    assert [take.of_person(number).setup.height_m for number in range(3)] == [1.9, None, None]
    assert np.isfinite(take.of_person(1, "live").motion("live").points).all((1, 2)).tolist() == [True, False, True]
    assert take.detections(0)[0].people[1].colours == pytest.approx(np.full((3, 3), 4.1))
    assert [each.identity for each in take.of_person(1, "live").followed(0, "live")[1]] == [2, 2, 2]
    for person in map(take.of_person, range(3)):
        for camera, track in zip(take.rigs()[0][1], person.tracks(), strict=True):
            assert camera.project(person.motion().points) == pytest.approx(track.points, abs=0.05, nan_ok=True)


def test_a_take_with_fingers_opens_whole():
    take = StoredTake.open(SAMPLE.with_name("take_v1_hands"))
    fingers = take.fingers()
    assert take.setup.hands and fingers.points.shape == (2, 40, 3)
    assert fingers.views.max() == 2
    assert fingers.points[0, fingers.skeleton.index["right_index_4"]] == pytest.approx([0.75478, -0.62238, 0.86934])
    (_, right) = take.detections(0)[0].hands
    assert take.rigs()[0][1][0].project(fingers.points[0, 20:]) == pytest.approx(right.points[1:], abs=0.02)


def test_a_take_is_written_in_the_oldest_version_that_holds_it(tmp_path):
    for version in (1, 2, 3, 4):
        take = StoredTake.open(SAMPLE.with_name(f"take_v{version}"))
        with TakeWriter(tmp_path / "take", take.setup, take.sources, overwrite=True) as writer:
            writer.add_rig(*take.rigs()[0])
        assert json.loads((tmp_path / "take/take.json").read_text("utf-8"))["version"] == version


def test_a_refined_rig_with_an_unplaced_camera_raises_the_version(folder):
    take = StoredTake.open(folder)
    a, b = take.rigs()[0][1]
    take.save_refined(take.motion(), [(0.0, (a, replace(b, translation=np.full(3, np.nan))))], {})
    assert json.loads((folder / "take.json").read_text("utf-8"))["version"] == 3
    assert [camera.is_placed for camera in StoredTake.open(folder).rigs()[0][1]] == [True, False]


def with_joints(folder, names):
    """Rewrites the sample as a release with these joints would have written it. A new joint copies the nose."""
    order = [BODY.index.get(name, 0) for name in names]

    def reordered(record):
        keys = [key for key in ("points", "views", "confidence", "relief") if record.get(key)]
        record |= {key: [record[key][index] for index in order] for key in keys}
        for person in record.get("people", ()):
            reordered(person)
        return record

    manifest = json.loads((SAMPLE / "take.json").read_text())
    (folder / "take.json").write_text(json.dumps(manifest | {"joints": names}))
    for path in SAMPLE.glob("*.jsonl"):
        lines = [json.dumps(reordered(json.loads(line))) + "\n" for line in path.read_text().splitlines()]
        (folder / path.name).write_text("".join(lines))


@seeded
@given(st.permutations([*JOINTS, *(f"finger_{number}" for number in range(45))]), st.integers(0, 20))
def test_joints_are_read_by_name_from_a_take_with_more_fewer_or_reordered_ones(folder, names, dropped):
    names = names[dropped:]
    with_joints(folder, names)
    sample, take = StoredTake.open(SAMPLE), StoredTake.open(folder)
    kept = np.isin(JOINTS, names)
    for stage in ("live", "refined"):
        expected = sample.motion(stage)
        np.testing.assert_array_equal(take.motion(stage).points, np.where(kept[:, None], expected.points, np.nan))
        np.testing.assert_array_equal(take.motion(stage).views, expected.views * kept)
    np.testing.assert_array_equal(take.tracks()[1].points, np.where(kept[:, None], sample.tracks()[1].points, np.nan))
    np.testing.assert_array_equal(take.detections(0)[0].people[0].confidence, sample.tracks()[0].confidence[0] * kept)


def test_a_refined_result_keeps_joints_that_the_take_was_not_recorded_with(folder):
    with_joints(folder, list(JOINTS[:-4]))
    whole = StoredTake.open(SAMPLE).motion()
    StoredTake.open(folder).save_refined(whole, [], {})
    np.testing.assert_array_equal(StoredTake.open(folder).motion("refined").points, whole.points)
    assert np.isnan(StoredTake.open(folder).motion("live").points[:, -4:]).all()


@pytest.mark.parametrize("names", [[*JOINTS[1:], JOINTS[1]], [f"point_{number}" for number in range(25)], JOINTS[1:]])
def test_joints_that_are_repeated_all_unknown_or_miscounted_are_refused(folder, names):
    manifest = json.loads((SAMPLE / "take.json").read_text())
    (folder / "take.json").write_text(json.dumps(manifest | {"joints": names}))
    with pytest.raises(UserError, match="damaged"):
        read_all(folder)


@seeded
@given(share=st.floats(0, 1))
def test_a_log_cut_anywhere_keeps_its_whole_lines(folder, share):
    whole = (SAMPLE / "live.jsonl").read_bytes()
    kept = whole[: round(share * len(whole))]
    (folder / "live.jsonl").write_bytes(kept)
    whole_rows = sum(b'"points"' in line for line in kept.split(b"\n")[:-1])
    assert whole_rows <= len(StoredTake.open(folder).row_times()) <= whole_rows + 1


def places(value, path=()):
    yield path
    inside = value.items() if isinstance(value, dict) else enumerate(value[:2]) if isinstance(value, list) else ()
    for key, each in inside:
        yield from places(each, (*path, key))


@settings(seeded, max_examples=200)
@pytest.mark.parametrize("version", [1, 4])
@given(st.data(), st.sampled_from([None, True, -1, 0, 1e300, "", "../x", [], [[]], {}]))
def test_any_wrong_value_is_read_or_refused_in_one_line(tmp_path, version, data, value):
    folder = shutil.copytree(SAMPLE.with_name(f"take_v{version}"), tmp_path / "take", dirs_exist_ok=True)
    name = data.draw(st.sampled_from(sorted(path.name for path in folder.glob("*.json*"))))
    text = (folder / name).read_text()
    records = [json.loads(each) for each in ([text] if name == "take.json" else text.splitlines())]
    *path, key = data.draw(st.sampled_from([place for place in places(records) if place]))
    owner = records
    for step in path:
        owner = owner[step]
    owner[key] = value
    (folder / name).write_text("".join(json.dumps(record) + "\n" for record in records))
    try:
        assert len(read_all(folder)) == 2
    except UserError as error:
        assert name in str(error) or "version" in str(error)
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("take.json", b'{"format": "stereomocap take", "version": 99}', "update stereomocap"),
        ("take.json", b"[" * 100_000, "damaged"),
        ("live.jsonl", b'{"details": ' + b"[" * 100_000 + b"\n", "line 1"),
        ("live.jsonl", b" " * (take_files.LONGEST_LINE_BYTES + 1), "over 16 MB"),
    ],
    ids=["newer", "nested manifest", "nested line", "long line"],
)
def test_limits(folder, name, content, cause):
    (folder / name).write_bytes(content)
    with pytest.raises(UserError, match=cause):
        read_all(folder)


def test_nothing_is_overwritten_unasked_and_then_only_the_takes_own_files(folder):
    take = StoredTake.open(folder)
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(UserError, match="--overwrite"):
        TakeWriter(folder, take.setup, take.sources)
    with pytest.raises(UserError, match="is not a take"):
        TakeWriter(folder.parent, take.setup, take.sources, overwrite=True)
    with pytest.raises(UserError, match="would delete the source"):
        TakeWriter(folder, take.setup, 2 * [SourceInfo("a", (64, 36), folder / "camera_0_0.mkv")], overwrite=True)
    assert len(StoredTake.open(folder).row_times()) == 3

    TakeWriter(folder, take.setup, take.sources, overwrite=True).close()
    again = StoredTake.open(folder)
    assert (again.stages, len(again.row_times()), again.has_video(0)) == (("live",), 0, False)
    assert (folder / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["refined.jsonl", "live.jsonl", "take.json"])
def test_a_link_in_a_take_does_not_lead_writing_outside_it(folder, name):
    outside = (folder / name).rename(folder.parent / "outside")
    with contextlib.suppress(OSError):
        (folder / name).symlink_to(outside)
    if not (folder / name).exists():  # Windows needs a privilege for that, and Wine does nothing
        (folder / name).hardlink_to(outside)
    before, take = outside.read_bytes(), StoredTake.open(folder)
    take.save_refined(take.motion(), [], {})
    TakeWriter(folder, take.setup, take.sources, overwrite=True).close()
    assert outside.read_bytes() == before


def test_a_rig_that_is_not_finite_is_left_out(tmp_path):
    take = StoredTake.open(SAMPLE)
    a, b = take.rigs()[0][1]
    with TakeWriter(tmp_path, take.setup, take.sources) as writer:
        writer.add_rig(0.0, (a, replace(b, rotation=np.full((3, 3), np.nan))))
        writer.add_rig(1.0, (a, b))
    assert [time_s for time_s, _ in StoredTake.open(tmp_path).rigs()] == [1.0]


def test_a_take_finds_its_videos_after_both_are_moved(tmp_path):
    (tmp_path / "here").mkdir()
    video = write_video(tmp_path / "here/é a.mp4", numbered(3), np.arange(3) / 30)
    TakeWriter(tmp_path / "here/take", StoredTake.open(SAMPLE).setup, 2 * [SourceInfo("a", (160, 96), video)]).close()
    there = (tmp_path / "here").rename(tmp_path / "there")
    assert [number_of(frame) for frame in StoredTake.open(there / "take").frames(0)] == [0, 1, 2]
    (there / video.name).unlink()
    with pytest.raises(UserError, match="is gone"):
        StoredTake.open(there / "take").frames(0)
