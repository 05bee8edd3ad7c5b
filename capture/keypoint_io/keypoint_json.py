"""Keypoints in JSON: one file for a whole video, or a folder with a numbered file for each frame."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from body.skeleton import BODY
from capture.keypoint_io.clock import find_clock, split_numbered
from capture.keypoint_io.formats import FORMATS_READ
from capture.keypoint_io.json_people import MALFORMED, Pose, people_in
from capture.keypoint_io.listing import LARGEST_STAMP, Clock, Listing, blank_values, check_size, some
from capture.keypoint_io.names import select_keypoints
from capture.numbered_files import numbered_files
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Finding, Warn
from stereomocap_base.text_files import read_text

# A frame with a hundred people, their faces and their hands is under 1 MB.
LARGEST_FRAME_MB = 16
# An hour of one person's 26 keypoints at 30 frames a second is about 170 MB.
LARGEST_MB = 256
# A file's own `fps` is believed between these.
RATES = (1, 10_000)
# The keys under which a file keeps its list of frames.
_FRAME_LISTS = ("instance_info", "frames", "poses", "results", "data", "landmarks", "pose_landmarks")
_WORLD_KEYS = ("world_landmarks", "worldLandmarks")

# A stamp, and the people under it. Several may have the same stamp.
_Entry = tuple[float, list[Pose]]


def read_folder(folder: Path, warn: Warn) -> Listing:
    """Each numbered file is the frame of that number. Other files are passed over."""
    entries: list[_Entry] = []
    foreign = []
    points = 0
    for number, path in numbered_files(folder, (".json",)).items():
        try:
            frame = json.loads(read_text(path, LARGEST_FRAME_MB).strip() or "[]")
            if isinstance(frame, list) and len({str(_stamp_of(each, has_fps=True)) for each in frame}) > 1:
                raise UserError(f"{path} holds a whole video's keypoints: give that file, not its folder")
            people = people_in(frame)
        except MALFORMED:
            raise UserError(f"{path} is damaged, or not OpenPose JSON: write it again, or delete it") from None
        if people is None:
            foreign.append(path.name)
        else:
            entries.append((number, people))
            points += sum(len(pose.values) for pose in people)
            check_size(len(entries), points, folder)
    if not entries:
        raise UserError(
            f"{folder} holds no numbered .json files of keypoints: "
            f"give the folder of one camera's frames, or one file; {FORMATS_READ}"
        )
    if foreign:
        warn(Finding("unused_files", f"{folder} has frames that are not keypoint files, left out: {some(foreign)}"))
    return _listing(folder, Clock.FRAMES, entries, warn)


def read_json(path: Path, has_fps: bool, warn: Warn) -> Listing:
    text = read_text(path, LARGEST_MB)
    check_size(text.count("[") + text.count("{"), 0, path)
    try:
        document = json.loads(text)
        clock, frames = _frames(document, has_fps, path)
        found = [(stamp, people_in(frame)) for stamp, frame in frames]
        names = _mmpose_names(document)
    except json.JSONDecodeError as error:
        raise UserError(f"{path} is not JSON from line {error.lineno}, column {error.colno}: write it again") from None
    except MALFORMED:
        raise UserError(f"{path} is damaged, or holds no keypoints: write it again; {FORMATS_READ}") from None
    if all(people is None for _, people in found):
        if any(key in text for key in _WORLD_KEYS):
            raise UserError(f"{path} holds world landmarks, in metres: save MediaPipe's pose_landmarks instead")
        raise UserError(f"{path} holds no frames of keypoints: check that it is the right file; {FORMATS_READ}")
    entries = [(stamp, [Pose(pose.values, pose.names or names) for pose in people or ()]) for stamp, people in found]
    listing = _listing(path, clock, entries, warn).with_empty_frames()
    fps = document.get("fps") if isinstance(document, dict) else None
    if clock in (Clock.FRAMES, Clock.ROWS) and isinstance(fps, int | float) and RATES[0] <= fps <= RATES[1]:
        return replace(listing, clock=Clock.SECONDS, stamps=listing.stamps / fps)
    return listing


def _frames(document: Any, has_fps: bool, path: Path) -> tuple[Clock, list[tuple[float, Any]]]:
    """What the stamps count, and each frame's record under its stamp. AlphaPose has a record for each person."""
    if isinstance(document, dict):
        if "people" in document or "bodies" in document:
            raise UserError(f"{path} is a single frame: give the folder that holds all of one camera's frames")
        key = next((key for key in _FRAME_LISTS if key in document), None)
        if key:
            clock, frames = _frames(document[key], has_fps, path)
            first = 1 if key == "instance_info" else 0  # MMPose's demos count from 1
            return clock, [(stamp - first, frame) for stamp, frame in frames]
        pictures = [name for name in document if split_numbered(name)]
        return Clock.FRAMES, list(zip(_numbers(pictures, path), map(document.get, pictures), strict=True))
    stamped = [_stamp_of(frame, has_fps) for frame in document]
    clocks = {each[0] for each in stamped if each}
    if not clocks:
        return Clock.ROWS, list(enumerate(document))
    if len(clocks) > 1 or None in stamped:
        raise UserError(f"{path} has a time or frame number for only some frames: give the same one for each")
    return clocks.pop(), list(zip(_numbers([each[1] for each in stamped if each], path), document, strict=True))


def _stamp_of(frame: Any, has_fps: bool) -> tuple[Clock, Any] | None:
    if not isinstance(frame, dict) or not (found := find_clock(tuple(frame), has_fps)):
        return None
    index, clock = found
    return clock, list(frame.values())[index]


def _numbers(stamps: list[Any], path: Path) -> list[float]:
    """Stamps that are numbers, or the names of numbered pictures."""
    numbers = []
    series: dict[tuple[str, str], str] = {}
    for stamp in stamps:
        try:
            number = float(stamp)
        except ValueError:
            numbered = None if ":" in stamp[2:] else split_numbered(stamp)  # not a time of day
            number = numbered[1] if numbered else np.nan
            if numbered:
                series[numbered[0]] = stamp
        if not abs(number) < LARGEST_STAMP:
            raise UserError(f"{path} has {some([stamp])!r} for a frame: give a number, or a numbered picture's name")
        numbers.append(number)
    if len(series) > 1:
        examples = some(list(series.values())[:2])
        raise UserError(f"{path} holds two series of pictures, such as {examples}: give each camera its own file")
    return numbers


def _mmpose_names(document: Any) -> tuple[str, ...] | None:
    if not isinstance(document, dict) or "instance_info" not in document:
        return None
    by_number = document.get("meta_info", {}).get("keypoint_id2name", {})
    return tuple(str(by_number[number]) for number in sorted(by_number, key=int)) or None


def _listing(path: Path, clock: Clock, entries: list[_Entry], warn: Warn) -> Listing:
    rows: list[tuple[float, Pose | None]] = []
    for stamp, people in entries:
        rows += [(stamp, pose) for pose in people] or [(stamp, None)]
    stamps = np.array([stamp for stamp, _ in rows], float)
    poses = {row: pose for row, (_, pose) in enumerate(rows) if pose}
    if not any(pose.names for pose in poses.values()):
        counts = {len(pose.values) for pose in poses.values()} or {len(BODY)}
        if len(counts) > 1:
            raise UserError(f"{path} mixes people of {min(counts)} and {max(counts)} keypoints: use one model")
        values = blank_values(len(rows), counts.pop(), path)
        for row, pose in poses.items():
            values[row] = pose.values
        return Listing(path, clock, stamps, values, is_named=False)

    if any(len(set(pose.names or ())) != len(pose.values) for pose in poses.values()):
        raise UserError(f"{path} does not give each keypoint a name of its own: name all of them, or none")
    names = list(dict.fromkeys(name for pose in poses.values() for name in pose.names or ()))
    (selected, *others), is_named = select_keypoints(names, path, warn)
    if others:
        raise UserError(f"{path} has several people's keypoints in one list: give each person a list")
    places = {name: place for place, name in enumerate(selected)}
    values = blank_values(len(rows), len(selected), path)
    for row, pose in poses.items():
        for name, keypoint in zip(pose.names or (), pose.values, strict=True):
            if name in places:
                values[row, places[name]] = keypoint
    return Listing(path, clock, stamps, values, is_named)
