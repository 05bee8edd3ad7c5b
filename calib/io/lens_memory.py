"""Where each physical camera's lens is remembered, and the lenses there that were calibrated with a board."""

import hashlib
import os
from pathlib import Path

import platformdirs

from calib.geometry.camera import Camera, Intrinsics
from calib.io.files import Size, read_lenses, write_rig
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Finding, Severity, Warn, warn_on_stderr

UPRIGHT = (0, False)
VARIABLE = "STEREOMOCAP_LENSES"


def remember(identity: str, lens: Intrinsics, orientation: tuple[int, bool] = UPRIGHT) -> Path:
    """`orientation` is the quarter turns and the mirroring that were applied to the camera's pictures."""
    path = memory_path(identity, lens.size, orientation)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_rig(path, (Camera(lens),), [identity])
    return path


def recall(
    identity: str | None, size: Size, orientation: tuple[int, bool] = UPRIGHT, warn: Warn = warn_on_stderr
) -> Intrinsics | None:
    """The camera's lens at this resolution, if it was calibrated with pictures of this shape and orientation."""
    if not identity or not os.path.exists(path := memory_path(identity, size, orientation)):
        return None
    try:
        return read_lenses(path, [size])[0]
    except (UserError, OSError):
        warn(unreadable(path, "calibrate that camera with a board again"))
        return None


def unreadable(path: Path, remedy: str) -> Finding:
    message = f"The remembered lens in {path} is damaged or does not fit, so it is ignored: delete it, or {remedy}."
    return Finding("lens_memory_ignored", message, Severity.NOTICE)


def memory_path(identity: str, size: Size, orientation: tuple[int, bool], suffix: str = ".toml") -> Path:
    """One for each camera, shape of picture and orientation. The name gives nothing of the camera's address away."""
    key = f"{identity} {size[0] / size[1]:.1f} {orientation[0] % 4} {bool(orientation[1])}"
    name = hashlib.sha256(key.encode(errors="replace")).hexdigest()[:16]
    folder = os.environ.get(VARIABLE) or platformdirs.user_data_path("stereomocap", appauthor=False) / "lenses"
    return Path(folder) / f"{name}{suffix}"
