"""The people in one frame's JSON, as OpenPose, AlphaPose, MMPose and MediaPipe's users write them.

A value of the wrong type or shape raises one of `MALFORMED`.
"""

import functools
import re
from typing import Any, NamedTuple

import numpy as np

from body.layouts import LAYOUTS
from capture.keypoint_io.columns import FIELD_OF
from capture.keypoint_io.listing import CONFIDENCE, FIELDS, X, Y, Z
from stereomocap_base.arrays import Array

MALFORMED = (ValueError, TypeError, AttributeError, LookupError, OverflowError, RecursionError)
_BLAZEPOSE_COUNT = len(LAYOUTS["blazepose"])
# The keys under which a frame keeps its people, or a person their keypoints.
_HOLDERS = (
    *("people", "pose_keypoints_2d", "pose_keypoints"),  # OpenPose
    *("bodies", "joints", "keypoints"),  # AlphaPose
    "instances",  # MMPose
    *("pose_landmarks", "poseLandmarks", "landmarks", "landmark", "poses", "pose"),  # MediaPipe
)


class Pose(NamedTuple):
    """One person's `values` (keypoint, field), and the keypoints' names if the file gives them."""

    values: Array
    names: tuple[str, ...] | None = None


def people_in(node: Any) -> list[Pose] | None:
    """The people in a frame, a list of people or one person. None if `node` is none of those."""
    if node is None or node == []:
        return []
    if isinstance(node, dict):
        return _people_in_record(node)
    if not isinstance(node, list):
        return None
    first = node[0]
    if _is_landmark(first):
        names = [landmark.get("name", landmark.get("id", landmark.get("index"))) for landmark in node]
        return [Pose(_landmarks(node), None if None in names else tuple(map(str, names)))]
    if _is_number(first):
        width = 4 if len(node) == 4 * _BLAZEPOSE_COUNT else 3
        return [Pose(_array(np.array(node, float).reshape(-1, width)))]
    if isinstance(first, list) and 2 <= len(first) <= len(FIELDS) and _is_number(first[0]):
        return [Pose(_array(np.array(node, float)))]
    listed = list(map(people_in, node))
    if all(people is None for people in listed):
        return None
    return [person for people in listed for person in people or ()]


def _people_in_record(record: dict[str, Any]) -> list[Pose] | None:
    if "keypoint_scores" in record:  # MMPose
        points = np.array(record["keypoints"], float)
        scores = np.array(record["keypoint_scores"], float)
        return [Pose(_array(np.column_stack([points, scores])))]
    for key in _HOLDERS:
        if key in record:
            people = people_in(record[key])
            if people is None:
                raise ValueError(f"{key} holds no people")
            return people
    landmarks = {name: value for name, value in record.items() if _is_landmark(value)}
    if len(landmarks) > len(record) / 2:
        return [Pose(_landmarks(list(landmarks.values())), tuple(landmarks))]
    return None


def _is_number(value: Any) -> bool:
    if isinstance(value, str):
        return re.fullmatch(r"[-+.\de]+", value) is not None
    return value is None or isinstance(value, int | float)


def _is_landmark(value: Any) -> bool:
    return isinstance(value, dict) and "x" in value and "y" in value


def _landmarks(landmarks: list[dict[str, Any]]) -> Array:
    """Records such as {"x": 0.4, "y": 0.7, "visibility": 0.9} as (keypoint, field)."""
    keys = _field_keys(tuple(landmarks[0]))
    return np.array([[landmark.get(key) for key in keys] for landmark in landmarks], float).reshape(-1, len(FIELDS))


@functools.lru_cache(16)
def _field_keys(keys: tuple[str, ...]) -> list[str]:
    """The key of each field, or an empty one."""
    return [next((key for key in FIELD_OF if FIELD_OF[key] == field and key in keys), "") for field in FIELDS]


def _array(listed: Array) -> Array:
    """Rows of x y, of x y confidence, of x y z, or of x y z confidence as (keypoint, field)."""
    count, width = listed.shape
    # MediaPipe's z is about zero at the hips, and a confidence is never negative.
    has_depth = count == _BLAZEPOSE_COUNT and (listed[:, -1] < 0).any() and (listed[:, -1] != -1).all()
    fields = {2: [X, Y], 3: [X, Y, Z if has_depth else CONFIDENCE], 4: [X, Y, Z, CONFIDENCE]}[width]
    values = np.full((count, len(FIELDS)), np.nan)
    values[:, fields] = listed
    return values
