"""Our values as JSON objects and back: the lines of a take, and the messages between processes.

A reader raises one of MALFORMED for an object that is not what it should be. NaN is written as null.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import orjson

from body.appearance import PARTS
from body.hands.skeleton import FINGERS, LANDMARKS, HandKeypoints, Hands
from body.keypoints import Person
from body.skeleton import BODY, SIDES, Skeleton
from calib.background.features import ImageFeatures
from calib.geometry.camera import Camera, Intrinsics, Rig
from calib.geometry.lens_correction import LENS_SIZE
from calib.geometry.lens_prior import RememberedLens
from calib.setup import MOST_PEOPLE, Setup
from capture.detection import Detection, Flow
from capture.image.picture import LONGEST_SIDE_PX, Orientation
from stereomocap_base.arrays import Array
from stereomocap_base.findings import Finding, Severity

Record = dict[str, Any]
MALFORMED = (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError)
# Decimals kept: a hundredth of a pixel and of a millimetre are far below any detector's noise.
PIXELS = 2
SHARES = 3
METRES = 5
MOST_JOINTS = 1000


def dumps(record: Record, pretty: bool = False) -> bytes:
    options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS | (orjson.OPT_INDENT_2 if pretty else 0)
    return orjson.dumps(record, default=_plain, option=options)


def loads(text: bytes) -> Record:
    """The parser refuses nesting deeper than 1024 levels."""
    record = orjson.loads(text)
    if not isinstance(record, dict):
        raise ValueError("not a JSON object")
    return record


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError("not a number")
    return float(value)


def array(value: Any, *shape: int) -> Array:
    """Nested lists of this shape, where -1 is any length."""
    result = np.array(value, dtype=float)
    if result.size == 0 and -1 in shape:
        return result.reshape([max(length, 0) for length in shape])
    if result.ndim != len(shape) or any(want not in (-1, got) for want, got in zip(shape, result.shape, strict=True)):
        raise ValueError(f"an array of shape {result.shape} where {shape} belongs")
    return result


def _finite(value: Any, *shape: int) -> Array:
    result = array(value, *shape)
    if not np.isfinite(result).all():
        raise ValueError("a number is missing")
    return result


def read_size(value: Any) -> tuple[int, int]:
    width, height = (int(number(side)) for side in value)
    if min(width, height) < 1 or max(width, height) > LONGEST_SIDE_PX:
        raise ValueError(f"a picture of {width}x{height}")
    return width, height


def of_orientation(orientation: Orientation) -> Record:
    return {"quarter_turns": orientation.quarter_turns, "mirror": orientation.mirror}


def read_orientation(record: Record) -> Orientation:
    return Orientation(int(record["quarter_turns"]) % 4, bool(record["mirror"]))


def of_lens(lens: Intrinsics) -> Record:
    record = {"size": lens.size, "matrix": lens.matrix, "distortions": lens.distortions, "focal_sd": lens.focal_sd}
    return record | {"fisheye": True} if lens.fisheye else record


def read_lens(record: Record) -> Intrinsics:
    matrix, distortions = _finite(record["matrix"], 3, 3), _finite(record["distortions"], -1)
    if min(matrix[0, 0], matrix[1, 1]) <= 0:
        raise ValueError("a focal length that is not positive")
    is_fisheye = record.get("fisheye") is True
    return Intrinsics(read_size(record["size"]), matrix, distortions, number(record["focal_sd"]), is_fisheye)


def of_rig(rig: Rig) -> list[Record]:
    return [
        of_lens(each.lens) | {"rotation": each.rotation, "translation": each.translation, "offset_s": each.offset_s}
        for each in rig
    ]


def read_rig(records: list[Record]) -> Rig:
    return tuple(
        Camera(read_lens(r), _finite(r["rotation"], 3, 3), _read_translation(r["translation"]), number(r["offset_s"]))
        for r in records
    )


def _read_translation(value: Any) -> Array:
    """That of a camera that has not been placed is all null."""
    return np.full(3, np.nan) if value == [None] * 3 else _finite(value, 3)


def of_setup(setup: Setup) -> Record:
    return {
        "lenses": [of_lens(lens) for lens in setup.lenses],
        "height_m": setup.height_m,
        "baseline_m": setup.baseline_m,
        "rig": of_rig(setup.rig) if setup.rig else None,
        "start_offset_s": [*setup.start_offsets_s, 0.0][1],
        "start_offsets_s": setup.start_offsets_s,
        "bone_lengths_m": setup.bone_lengths_m,
        "findings": of_findings(setup.findings),
        "neutral": setup.neutral,
        "remembered_lenses": [each and of_remembered_lens(each) for each in setup.remembered_lenses],
        **({"people": int(setup.people)} if setup.people > 1 else {}),
        **({"hands": True} if setup.hands else {}),
    }


def read_setup(record: Record) -> Setup:
    height_m, baseline_m = (None if record[key] is None else number(record[key]) for key in ("height_m", "baseline_m"))
    lengths = record["bone_lengths_m"]
    neutral = record.get("neutral", "auto")
    remembered = record.get("remembered_lenses", [])
    if len(remembered) not in (0, len(record["lenses"])):
        raise ValueError("the remembered lenses do not match the lenses")
    people = record.get("people", 1)
    if people not in range(1, MOST_PEOPLE + 1):
        raise ValueError(f"the people are not from 1 to {MOST_PEOPLE}")
    return Setup(
        tuple(read_lens(lens) for lens in record["lenses"]),
        height_m,
        baseline_m,
        read_rig(record["rig"]) if record["rig"] else None,
        tuple(map(number, record.get("start_offsets_s") or (0, record["start_offset_s"]))),
        {name: number(length) for name, length in lengths.items()} if lengths else None,
        read_findings(record.get("findings", [])),
        neutral=neutral if neutral in ("auto", "off") else number(neutral),
        remembered_lenses=tuple(each and read_remembered_lens(each) for each in remembered),
        people=int(people),
        hands=record.get("hands") is True,
    )


def of_remembered_lens(lens: RememberedLens) -> Record:
    return {"correction": lens.correction, "sd": lens.sd}


def read_remembered_lens(record: Record) -> RememberedLens:
    return RememberedLens(_finite(record["correction"], LENS_SIZE), _finite(record["sd"], LENS_SIZE))


def of_findings(findings: Iterable[Finding]) -> list[Record]:
    return [
        {"code": each.code, "message": printable(each.message), "severity": each.severity.name.lower()}
        for each in findings
    ]


def read_findings(records: list[Record]) -> tuple[Finding, ...]:
    return tuple(Finding(str(r["code"]), str(r["message"]), Severity[r["severity"].upper()]) for r in records)


def printable(text: str) -> str:
    """A file name may hold bytes that are not text, which JSON cannot carry."""
    return text.encode(errors="replace").decode()


def of_detection(detection: Detection) -> Record:
    record: Record = {"time": detection.time_s, "people": [_of_person(person) for person in detection.people]}
    if detection.gain != 1:
        record["gain"] = round(detection.gain, SHARES)
    if detection.hands:
        record["hands"] = list(map(_of_hand_keypoints, detection.hands))
    if flow := detection.flow:
        record["flow"] = {"key": flow.key, "then": _rounded(flow.then, PIXELS), "now": _rounded(flow.now, PIXELS)}
    if features := detection.features:
        record["features"] = {"points": _rounded(features.points, PIXELS), "descriptors": features.descriptors}
        if features.edges is not None:
            record["features"]["edges"] = _rounded(features.edges.reshape(-1, 4), PIXELS)
    return record


def read_detection(record: Record, camera: int, skeleton: Skeleton = BODY) -> Detection:
    flow = features = None
    if part := record.get("flow"):
        then = array(part["then"], -1, 2)
        flow = Flow(int(part["key"]), then, array(part["now"], -1, 2).reshape(then.shape))
    if part := record.get("features"):
        edges = _finite(part["edges"], -1, 4).reshape(-1, 2, 2) if "edges" in part else None
        features = ImageFeatures(
            array(part["points"], -1, 2), _finite(part["descriptors"], -1, 128).astype(np.uint8), edges
        )
    people = tuple(read_person(person, skeleton) for person in record["people"])
    hands = tuple(map(_read_hand_keypoints, record.get("hands", ())))
    return Detection(camera, number(record["time"]), people, flow, features, number(record.get("gain", 1)), hands)


def _of_hand_keypoints(hand: HandKeypoints) -> Record:
    return {"side": SIDES[hand.side], "points": _rounded(hand.points, PIXELS), "depths": _rounded(hand.depths, PIXELS)}


def _read_hand_keypoints(record: Record) -> HandKeypoints:
    side = SIDES.index(record["side"])
    return HandKeypoints(side, array(record["points"], LANDMARKS, 2), array(record["depths"], LANDMARKS))


def _of_person(person: Person) -> Record:
    return {
        "identity": person.identity,
        "points": _rounded(person.points, PIXELS),
        "confidence": _rounded(person.confidence, SHARES),
        "relief": None if person.pose_3d is None else _rounded(person.pose_3d, SHARES),
    } | ({} if person.colours is None else {"colours": _rounded(person.colours, SHARES)})


def read_person(record: Record, skeleton: Skeleton = BODY) -> Person:
    """The person with the joints of `BODY`, from a record that lists those of `skeleton`."""
    pose_3d = None if record.get("relief") is None else array(record["relief"], len(skeleton), 3)
    points = np.array(record["points"], float)
    confidence = np.array(record["confidence"], float)
    colours = None if record.get("colours") is None else array(record["colours"], len(PARTS), 3)
    return Person(points, confidence, int(record["identity"]), pose_3d, skeleton, colours).on(BODY)


def read_skeleton(names: Any) -> Skeleton:
    if not isinstance(names, list) or len(names) > MOST_JOINTS:
        raise ValueError(f"the joints are not a list of up to {MOST_JOINTS} names")
    skeleton = Skeleton(tuple(names))
    if BODY.index.keys().isdisjoint(names):
        raise ValueError("no joint has a known name")
    return skeleton


def of_row(time_s: float, points: Array, views: np.ndarray, hands: Hands | None = None) -> Record:
    return {"time": time_s} | of_pose(points, views, hands)


def of_pose(points: Array, views: np.ndarray, hands: Hands | None = None) -> Record:
    record = {"points": _rounded(points, METRES), "views": np.asarray(views, int)}
    return record | ({"hands": of_pose(hands.points, hands.views)} if hands else {})


def of_others(poses: Iterable[Record]) -> Record:
    """The key that a row has for the people after the first. One who has no pose in it is null."""
    others = [pose if np.isfinite(pose["points"]).any() else None for pose in poses]
    return {"others": others} if others else {}


def read_pose(record: Record, skeleton: Skeleton) -> tuple[Array, np.ndarray]:
    views = _finite(record["views"], len(skeleton)).clip(0, 255).astype(int)
    return array(record["points"], len(skeleton), 3), views


def read_hands(record: Record) -> Hands | None:
    """Those of a pose, if it was made with any."""
    return Hands(*read_pose(record["hands"], FINGERS)) if "hands" in record else None


def _rounded(values: np.ndarray, decimals: int) -> Array:
    return np.asarray(values, float).round(decimals)
