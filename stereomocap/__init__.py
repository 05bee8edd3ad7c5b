"""Real-time motion capture from uncalibrated cameras. Only the names in `__all__` are public: see docs/api.md."""

import importlib
from typing import TYPE_CHECKING

from stereomocap import shadowing

if TYPE_CHECKING:
    from body.hands.skeleton import HAND_JOINTS
    from body.motion import Motion
    from body.skeleton import JOINTS
    from calib.geometry.camera import Camera
    from calib.geometry.epipolar import fundamental_matrix
    from realtime.state import Pose
    from stereomocap.api import Take, live, track
    from stereomocap_base.errors import UserError

__all__ = [
    "HAND_JOINTS",
    "JOINTS",
    "Camera",
    "Motion",
    "Pose",
    "Take",
    "UserError",
    "fundamental_matrix",
    "live",
    "track",
]

# Names are imported when first used, so that the command line starts quickly and can set NumPy's threads first.
_MODULES = {
    "HAND_JOINTS": "body.hands.skeleton",
    "JOINTS": "body.skeleton",
    "Camera": "calib.geometry.camera",
    "UserError": "stereomocap_base.errors",
    "fundamental_matrix": "calib.geometry.epipolar",
}
# The packages that each of those imports. `offline` is checked when it is first needed, and `gui` never is.
_NEEDS = {
    "stereomocap_base": (),
    "body": ("body",),
    "calib": ("body", "calib"),
    "stereomocap": ("body", "calib", "capture", "realtime"),
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _MODULES.get(name, "stereomocap.api")
    shadowing.require(*_NEEDS[module.partition(".")[0]])
    return getattr(importlib.import_module(module), name)


def __dir__() -> list[str]:
    return list(__all__)
