"""Words for messages that fit any number of cameras."""

from collections.abc import Iterable


def listed(names: Iterable[str]) -> str:
    """As in "A, B and C"."""
    names = list(names)
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def camera_letter(camera: int) -> str:
    return chr(ord("A") + camera)


def cameras_named(cameras: Iterable[int]) -> str:
    """As in "Camera A" or "Cameras A, B and C"."""
    letters = [camera_letter(camera) for camera in cameras]
    return f"{'Camera' if len(letters) == 1 else 'Cameras'} {listed(letters)}"
