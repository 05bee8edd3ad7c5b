"""The one instruction that the person in front of the cameras should read."""

from collections.abc import Sequence
from string import ascii_uppercase

from realtime.state import State
from realtime.tracking.rig.rig_estimator import RigEstimator

STALLED = "The computer cannot keep up: close other programs"
FAILING = "Calibration failed, and is being tried again: keep moving"


def advise(
    state: State,
    estimator: RigEstimator,
    moving: int | None,
    corrected: int | None,
    blind: Sequence[bool],
    *,
    is_stalled: bool,
    has_failed: bool,
) -> str:
    """`moving` is a camera that is being bumped and `corrected` one that just was. `blind` says which show nobody.

    `is_stalled` says that detections have stopped coming, and `has_failed` that a calibration step has raised.
    """
    if is_stalled:
        return STALLED
    if has_failed and estimator.scene is None and state is State.CALIBRATING:
        return FAILING
    if state is State.SEARCHING and not any(blind):
        return "Hold still for a moment"  # every camera shows somebody, but the body filter has lost them
    if state is State.SEARCHING:
        return "Step into view of both cameras" if len(blind) == 2 else "Step into view"
    if moving is not None:
        return f"Camera {ascii_uppercase[moving]} moved: recovering"
    if state is State.RECOVERING:
        if estimator.locked:
            return "The views no longer agree: unlock the calibration"
        return "The views no longer agree: keep moving while the cameras calibrate again"
    if len(blind) == 2 and any(blind):
        return f"Camera {ascii_uppercase[list(blind).index(True)]} cannot see you"
    if corrected is not None:
        return f"Camera {ascii_uppercase[corrected]} moved: corrected"
    if estimator.degeneracy:
        return estimator.degeneracy.value
    return "Walk about and move your arms" if state is State.CALIBRATING else ""
