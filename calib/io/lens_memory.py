"""Lenses that were calibrated with a board, remembered for each physical camera."""

import hashlib
from contextlib import suppress
from pathlib import Path

import platformdirs

from calib.geometry.camera import Camera, Intrinsics
from calib.io.files import Size, read_lenses, write_rig
from stereomocap_base.errors import UserError

UPRIGHT = (0, False)


def remember(identity: str, lens: Intrinsics, orientation: tuple[int, bool] = UPRIGHT) -> Path:
    """`orientation` is the quarter turns and the mirroring that were applied to the camera's pictures."""
    path = _path(identity, lens.size, orientation)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_rig(path, (Camera(lens),), [identity])
    return path


def recall(identity: str | None, size: Size, orientation: tuple[int, bool] = UPRIGHT) -> Intrinsics | None:
    """The camera's lens at this resolution, if it was calibrated with pictures of this shape and orientation."""
    with suppress(UserError):
        if identity:
            return read_lenses(_path(identity, size, orientation), [size])[0]
    return None


def _path(identity: str, size: Size, orientation: tuple[int, bool]) -> Path:
    key = f"{identity} {size[0] / size[1]:.1f} {orientation[0] % 4} {bool(orientation[1])}"
    name = hashlib.sha256(key.encode(errors="replace")).hexdigest()[:16]
    return platformdirs.user_data_path("stereomocap", appauthor=False) / "lenses" / f"{name}.toml"
