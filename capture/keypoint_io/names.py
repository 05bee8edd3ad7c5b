"""What the names of a file's keypoints mean: which are our joints, whose they are, and which are passed over."""

import difflib
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from body.hands.skeleton import HAND_JOINTS
from body.layouts import LAYOUTS
from body.skeleton import JOINTS, PAIRED, SIDES
from capture.keypoint_io.listing import MOST_KEYPOINTS, some
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Finding, Severity, Warn

LONGEST_NAME = 200
_SYNONYMS = {
    "big_toe": ("foot_index", "toe", "toes"),
    "index": ("forefinger1", "index_finger_mcp"),
    "pinky": ("pinky_finger1", "pinky_mcp"),
}
# Each spelling of our joints, without punctuation.
_JOINT_OF = {"nose": "nose"} | {
    spelling.replace("_", ""): f"{side}_{part}"
    for side in SIDES
    for part in PAIRED
    for word in (part, *_SYNONYMS.get(part, ()))
    for spelling in (side + word, side[0] + word, word + side, word + side[0])
}
# DeepLabCut's `full_human` model numbers the sides. It keeps the order of MPII, in which the right is first.
_NUMBERED_SIDES = {
    f"{part}{number}": f"{side}_{part}"
    for part in ("ankle", "knee", "hip", "wrist", "elbow", "shoulder")
    for number, side in ((1, "right"), (2, "left"))
}
_OTHER_POINTS = {name.replace("_", "") for names in LAYOUTS.values() for name in names if name not in JOINTS}
# Words that may stand for a joint, though not surely.
_LOOSE_WORDS = {"wrist": ("hand",), "ankle": ("foot",), "big_toe": ("foot", "toe")}
_PERSON = re.compile(r"(inst|instance|person|individual|ind|subject|track|pose|body|p) \d+")


class Selection(NamedTuple):
    """For each person, the name of each keypoint, or None where the file lacks it. See `Listing` for `is_named`."""

    people: list[list[str | None]]
    is_named: bool


def words(name: str) -> list[str]:
    """`Left Knee X`, `left-knee.x` and `leftKnee_x` are all left, knee, x."""
    name = unicodedata.normalize("NFKC", name[:LONGEST_NAME])
    return re.findall(r"[^\W\d_]+|[0-9]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())


def squashed(name: str) -> str:
    return "".join(words(name))


def split_joint(name: str, spellings: dict[str, str] = _JOINT_OF) -> tuple[str, str] | None:
    """What comes before a joint's name, and the joint: `inst0.RKnee` is (`inst 0`, `right_knee`)."""
    parts = words(name)
    for start in range(len(parts)):
        if joint := spellings.get("".join(parts[start:])):
            return " ".join(parts[:start]), joint
    return None


def select_keypoints(names: list[str], path: Path, warn: Warn, fingers: bool = False) -> Selection:
    """The keypoints to read, of those with these names. The others are said.

    With `fingers`, any that have the names of `HAND_JOINTS` follow the body's.
    """
    if len(names) > MOST_KEYPOINTS:
        raise UserError(f"{path} has over {MOST_KEYPOINTS} named keypoints: keep only the body's")
    in_picture = [name for name in names if "world" not in words(name)]
    if not in_picture:
        raise UserError(f"{path} holds world landmarks, in metres: save MediaPipe's pose_landmarks instead")
    selection = _by_name(in_picture, path, warn) or _by_number(in_picture, path)
    if not selection:
        raise UserError(
            f"{path} names no human joint, only {some(names)}: use names such as nose, left_knee and right_wrist"
        )
    if fingers and selection.is_named and len(selection.people) == 1:
        named = {squashed(name): name for name in in_picture}
        of_fingers = [named.get(squashed(joint)) for joint in HAND_JOINTS]
        if any(of_fingers):
            selection.people[0] += of_fingers
    used = {name for person in selection.people for name in person}
    unused = [name for name in names if name not in used]
    absent = [joint for joint, name in zip(JOINTS, selection.people[0], strict=False) if name is None]
    doubtful = [name for name in unused if name in in_picture and selection.is_named and _is_like(name, absent)]
    if doubtful:
        message = (
            f"{path} has {some(doubtful)}, which were not used: if they are joints, name them like left_knee, once"
        )
        warn(Finding("unused_columns", message))
    if others := [name for name in unused if name not in doubtful]:
        warn(Finding("unused_columns", f"{path} has other keypoints, not used: {some(others)}", Severity.NOTICE))
    return selection


def _by_name(names: list[str], path: Path, warn: Warn) -> Selection | None:
    groups = _grouped(names, _JOINT_OF)
    numbered = _grouped(names, _JOINT_OF | _NUMBERED_SIDES)
    if max(map(len, numbered.values()), default=0) >= max(map(len, groups.values()), default=0) + len(_NUMBERED_SIDES):
        groups = numbered
        is_full_human = {"chin", "forehead"} <= {word for name in names for word in words(name)}
        message = f"{path} numbers the sides: 1 is read as the right, as in DeepLabCut's full_human model"
        warn(Finding("keypoint_layout", message, Severity.NOTICE if is_full_human else Severity.WARNING))
    if not groups:
        return None
    merged = {joint: name for group in groups.values() for joint, name in group.items()}
    if "" in groups:
        people = [groups[""]]
    elif len(merged) == len(groups) == sum(map(len, groups.values())):
        people = [merged]  # each has a prefix of its own, as in `0_nose` and `11_left_shoulder`
    else:
        _check_are_people(list(groups), path)
        people = list(groups.values())
    return Selection([[person.get(joint) for joint in JOINTS] for person in people], is_named=True)


def _check_are_people(prefixes: list[str], path: Path) -> None:
    """Several sets of keypoints may also be several cameras', or raw and smoothed ones."""
    if len(prefixes) > 1 and not all(map(_PERSON.match, prefixes)):
        raise UserError(
            f"{path} has sets of keypoints under {some(prefixes)}: "
            "keep one camera's, and begin each person's with person1, person2 and so on"
        )


def _grouped(names: list[str], spellings: dict[str, str]) -> dict[str, dict[str, str]]:
    """For each prefix, the name of each joint. Of two names for a joint, our own is taken."""
    groups: dict[str, dict[str, str]] = {}
    for name in names:
        if split := split_joint(name, spellings):
            prefix, joint = split
            group = groups.setdefault(prefix, {})
            if joint not in group or squashed(name).endswith(squashed(joint)):
                group[joint] = name
    return groups


def _by_number(names: list[str], path: Path) -> Selection | None:
    """A series such as `landmark 0` to `landmark 32`. Of several, that of the body is taken."""
    series: dict[str, dict[int, str]] = {}
    for name in names:
        *prefix, last = words(name) or [""]
        if last.isdecimal() and int(last) < MOST_KEYPOINTS:
            series.setdefault(" ".join(prefix), {})[int(last)] = name
    of_body = {prefix: each for prefix, each in series.items() if not re.search("face|hand", prefix)}
    if not of_body:
        return None
    longest = max(of_body.values(), key=len)
    people = {prefix: each for prefix, each in of_body.items() if len(each) == len(longest)}
    _check_are_people(list(people), path)
    numbers = range(min(longest), max(longest) + 1)
    if numbers[0] > 1 or len(numbers) > len(longest):
        # MediaPipe's users often save only some landmarks. Numbers that could as well be COCO's tell nothing.
        if not len(LAYOUTS["coco17"]) < numbers[-1] < len(LAYOUTS["blazepose"]):
            return None
        numbers = range(len(LAYOUTS["blazepose"]))
    return Selection([[person.get(number) for number in numbers] for person in people.values()], is_named=False)


def _is_like(name: str, absent: list[str]) -> bool:
    """Whether a keypoint that was not used is one of our joints again, or may be one of those that are absent."""
    if split_joint(name):
        return True
    plain = squashed(name)
    if plain.endswith(tuple(_OTHER_POINTS)):
        return False
    parts = {joint.removeprefix("left_").removeprefix("right_") for joint in absent}
    hints = {hint for part in parts for hint in (part, *_LOOSE_WORDS.get(part, ()))}
    has_hint = any(word.endswith(hint) and len(word) <= len(hint) + 1 for word in words(name) for hint in hints)
    return has_hint or bool(difflib.get_close_matches(plain, list(map(squashed, absent)), cutoff=0.8))
