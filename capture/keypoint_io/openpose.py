"""Folders of OpenPose JSON files, one file a frame, with any number of people in each."""

import itertools
import json
import re
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from body.keypoints import Person
from body.layouts import LAYOUTS, to_joints
from body.skeleton import BODY
from capture.detection import Detection
from capture.keypoint_io.keypoint_csv import seen_only
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.errors import UserError
from stereomocap_base.text_files import read_text

# A frame with a hundred people, their faces and their hands is under 1 MB.
LARGEST_MB = 16
MOST_PEOPLE = 200
# Somebody who reappears this soon, and nearer than this share of their own size, is the same person.
MEMORY_S = 0.5
NEAR_SHARE = 0.3


def read_folder(folder: Path, camera: int, fps: float | None, layout: str | None) -> list[Detection]:
    """A detection for each numbered file, timed by its number. Other files are passed over."""
    frames = {number: people for number, path in _numbered(folder).items() if (people := _people(path)) is not None}
    if not frames:
        raise UserError(f"{folder} holds no numbered OpenPose .json files: give the folder of one camera's frames")
    everybody = [person for people in frames.values() for person in people]
    layout = _layout({len(person) for person in everybody}, layout, folder)
    if not fps:
        raise UserError(f"{folder} does not say when its frames were taken: give the frame rate with --fps")
    joints = np.array([to_joints(person, layout) for person in everybody]).reshape(-1, len(BODY), 3)
    seen = zip(*seen_only(joints, folder), strict=True)
    identities = _IdentityAssigner()
    return [
        Detection(camera, number / fps, identities.identify(number / fps, list(itertools.islice(seen, len(people)))))
        for number, people in frames.items()
    ]


def _numbered(folder: Path) -> dict[int, Path]:
    """The largest family of files whose names differ only in their last number, in order of that number."""
    families: dict[tuple[str, str], dict[int, Path]] = {}
    for path in sorted(folder.iterdir()):
        match = re.fullmatch(r"(?!\.)(.*?)(\d{1,15})(\D*)\.json", path.name, re.IGNORECASE)
        if match and path.is_file():
            families.setdefault((match[1], match[3]), {})[int(match[2])] = path
    ranked = iter(sorted(families.values(), key=len, reverse=True))
    largest = next(ranked, {})
    second = next(ranked, {})
    if len(second) > max(len(largest) / 2, 1):
        examples = " and ".join(next(iter(family.values())).name for family in (largest, second))
        raise UserError(f"{folder} holds two series of files, such as {examples}: give each camera its own folder")
    return dict(sorted(largest.items()))


def _people(path: Path) -> list[Array] | None:
    """Each person's (keypoint, x y confidence); None if the file is not OpenPose's. An empty file has nobody."""
    try:
        frame = json.loads(read_text(path, LARGEST_MB).strip() or '{"people": []}')
        if not isinstance(frame, dict) or "people" not in frame:
            return None
        if len(frame["people"]) > MOST_PEOPLE:
            raise UserError(f"{path} has over {MOST_PEOPLE} people in it: keep only the performer")
        flat = [person.get("pose_keypoints_2d", person.get("pose_keypoints")) for person in frame["people"]]
        return [np.array(values, float).reshape(-1, 3) for values in flat if values]
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        raise UserError(f"{path} is damaged, or not OpenPose JSON: write it again, or delete it") from None


def _layout(counts: set[int], given: str | None, folder: Path) -> str:
    if len(counts) > 1:
        raise UserError(f"{folder} mixes people of {min(counts)} and {max(counts)} keypoints: use one model")
    fitting = [name for name, points in LAYOUTS.items() if counts <= {len(points)}]
    if not counts:
        return fitting[0]
    (count,) = counts
    if not fitting:
        raise UserError(f"{folder} has {count} keypoints a person: use a model with one of {', '.join(LAYOUTS)}")
    wanted = re.sub("[^a-z0-9]", "", (given or "").lower())
    chosen = [name for name in fitting if name == wanted or not wanted or (wanted.isalpha() and wanted in name)]
    if len(chosen) != 1:
        raise UserError(
            f"{folder} has {count} keypoints a person: give their order with --layout {' or '.join(fitting)}"
        )
    return chosen[0]


class _IdentityAssigner:
    """Gives each person an identity that lasts, since OpenPose lists people in no steady order."""

    def __init__(self) -> None:
        self._last: dict[int, tuple[float, Array]] = {}
        self._identities = itertools.count()

    def identify(self, time_s: float, found: list[tuple[Array, Array]]) -> tuple[Person, ...]:
        """The people of one frame, the most prominent first, from their points and confidences."""
        found = sorted((each for each in found if each[1].any()), key=lambda each: -_extent(each[0]) * each[1].sum())
        self._last = {identity: last for identity, last in self._last.items() if time_s - last[0] <= MEMORY_S}
        known = list(self._last)
        matched: dict[int, int] = {}
        if found and known:
            now = np.array([points for points, _ in found])
            then = np.array([self._last[each][1] for each in known])
            distances = nan_quantile(np.linalg.norm(now[:, None] - then, axis=-1), axis=-1)
            distances = np.fmin(distances / np.array([_extent(points) for points in now])[:, None], NEAR_SHARE)
            rows, columns = linear_sum_assignment(distances)
            matched = {r: known[c] for r, c in zip(rows, columns, strict=True) if distances[r, c] < NEAR_SHARE}
        people = tuple(
            Person(points, confidence, matched[row] if row in matched else next(self._identities))
            for row, (points, confidence) in enumerate(found)
        )
        self._last |= {person.identity: (time_s, person.points) for person in people}
        return people


def _extent(points: Array) -> float:
    return max(float(np.linalg.norm(np.nanmax(points, 0) - np.nanmin(points, 0))), 1.0)
