"""Which of a calibration's cameras goes with which source, as far as their names tell."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence

from calib.io.entry import Entry

# A camera's index for each source's index.
Pairs = dict[int, int]
Words = tuple[str, ...]

# The number after one of these words is a camera's, whatever other numbers the name has.
_CAMERA_WORDS = ("cam", "camera", "webcam", "port", "view", "idx", "c")
LONGEST_NAME = 255


def by_name(sources: Sequence[str], entries: Sequence[Entry]) -> Pairs:
    """The pairs that the names leave no doubt about. A name that was made up counts only if all of them were."""
    literal = unique_pairs(len(sources), len(entries), lambda s, c: sources[s] == entries[c].name, {})
    if len(literal) == len(sources):
        return literal
    has_names = any(entry.is_named for entry in entries)
    names = [entry.name if entry.is_named or not has_names else "" for entry in entries]
    aliases = [entry.alias for entry in entries]
    ours = [_words(name) for name in sources]
    return max((_by_words(ours, [_words(name) for name in each]) for each in (names, aliases)), key=len)


def is_exact(source: str, camera: str) -> bool:
    """The same name, but for its case and a file's suffix."""
    return _stem(source) == _stem(camera)


def unique_pairs(sources: int, cameras: int, fits: Callable[[int, int], bool], pairs: Pairs) -> Pairs:
    """`pairs`, and each other source and camera that fit one another and nothing else that is left."""
    taken = set(pairs.values())
    fitting = [
        (s, c) for s in range(sources) for c in range(cameras) if s not in pairs and c not in taken and fits(s, c)
    ]
    ours = [source for source, _ in fitting]
    theirs = [camera for _, camera in fitting]
    return pairs | {s: c for s, c in fitting if ours.count(s) == 1 and theirs.count(c) == 1}


def _by_words(sources: list[Words], cameras: list[Words]) -> Pairs:
    our_numbers = _camera_numbers(sources)
    their_numbers = _camera_numbers(cameras)
    tests: tuple[Callable[[int, int], bool], ...] = (
        lambda s, c: bool(sources[s]) and sources[s] == cameras[c],
        lambda s, c: _is_part(sources[s], cameras[c]) or _is_part(cameras[c], sources[s]),
        lambda s, c: our_numbers[s] is not None and our_numbers[s] == their_numbers[c],
    )
    pairs: Pairs = {}
    for fits in tests:
        pairs = unique_pairs(len(sources), len(cameras), fits, pairs)
    # `cam1` and `cam2` against `cam_0` and `cam_1`: only one side counts from 0, so equal numbers mean nothing.
    has_stray_number = any(number is not None for s, number in enumerate(our_numbers) if s not in pairs)
    if has_stray_number and ("0" in our_numbers) != ("0" in their_numbers):
        return {s: c for s, c in pairs.items() if our_numbers[s] is None or our_numbers[s] != their_numbers[c]}
    return pairs


def _stem(name: str) -> str:
    return re.sub(r"(\.[a-z]\w{1,3}|_json)$", "", name.strip().lower())


def _words(name: str) -> Words:
    """`cam03`, `Cam_3.mp4` and `cam03_json` are all `cam` and `3`. `camA` is `cam` and `a`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:LONGEST_NAME])
    words = re.findall(r"\d+|[^\W\d_]+", _stem(spaced))
    return tuple(word.lstrip("0") or "0" if word.isdecimal() else word for word in words)


def _is_part(part: Words, whole: Words) -> bool:
    """As `cam02` is of `int_cam02_img`. A bare number is part of too many names."""
    if all(word.isdecimal() for word in part):
        return False
    return "".join(part) == "".join(whole) or f" {' '.join(part)} " in f" {' '.join(whole)} "


def _camera_numbers(names: list[Words]) -> list[str | None]:
    """The number that follows a word like `cam`, or else the only one that is not common to all the names."""
    numbers = [[word for word in words if word.isdecimal()] for words in names]
    varying = [
        [number for place, number in enumerate(own) if any(other[place : place + 1] != [number] for other in numbers)]
        for own in numbers
    ]
    marked = [
        [number for word, number in itertools.pairwise(words) if word in _CAMERA_WORDS and number.isdecimal()]
        for words in names
    ]
    return [_first_single(choices) for choices in zip(marked, varying, numbers, strict=True)]


def _first_single(choices: Iterable[list[str]]) -> str | None:
    return next((each[0] for each in choices if len(set(each)) == 1), None)
