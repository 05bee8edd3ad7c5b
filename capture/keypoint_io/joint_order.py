"""Tells the order of keypoints that have no names, from which order makes them most like a body."""

from pathlib import Path

import numpy as np

from body.keypoints import LEAST_CONFIDENCE
from body.layouts import LAYOUTS, to_joints
from body.likeness import body_evidence
from capture.keypoint_io.listing import CONFIDENCE, Listing, X, Y
from capture.keypoint_io.names import squashed
from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Finding, Severity, Warn

# This many poses are looked at, spread over the file.
SAMPLED_POSES = 200
# An order with this much less evidence a person than the best is ruled out. On real detectors' keypoints the true
# order of 17 or 25 leads by 12 to 40 for a whole body, and no true order trailed by over 2 for a part of one.
CLEAR_LEAD = 3.0
# Real bodies give 0.4 to 1.2 a bone, and shuffled points about 0.
LEAST_EVIDENCE_PER_BONE = 0.25
# Nearly every detector of 17 points uses this order, so it is taken where the points do not tell.
USUAL_LAYOUT = "coco17"
_ALIASES = {
    "mediapipe": "blazepose",
    "mediapipe33": "blazepose",
    "blazepose33": "blazepose",
    "coco133": "wholebody133",
    "cocowholebody": "wholebody133",
    "h36m": "h36m17",
    "human36m": "h36m17",
}
_NAME_THEM = "use a model with another layout, or write a CSV with named columns"


def in_our_order(keypoints: Array, listing: Listing, given: str | None, warn: Warn) -> Array:
    """(row, keypoint, field) as (row, joint, field). `given` is the user's --layout."""
    if listing.is_named:
        if given:
            warn(Finding("unused_option", f"--layout {given} was not used for {listing.path}, which names its joints"))
        return keypoints
    layout = _layout(keypoints, given, listing.path, warn)
    return to_joints(keypoints.swapaxes(0, 1), layout).swapaxes(0, 1)


def _layout(keypoints: Array, given: str | None, path: Path, warn: Warn) -> str:
    count = keypoints.shape[1]
    fitting = [layout for layout, names in LAYOUTS.items() if len(names) == count]
    if not fitting:
        counts = ", ".join(map(str, sorted({len(names) for names in LAYOUTS.values()})))
        raise UserError(f"{path} has {count} keypoints a person, and the known layouts have {counts}: {_NAME_THEM}")
    meant = _meant_by(given) if given else []
    poses = _sample(keypoints)
    evidence = {layout: body_evidence(poses, LAYOUTS[layout]) for layout in fitting}
    best = max(each.per_person for each in evidence.values())
    leading = [layout for layout in fitting if best - evidence[layout].per_person < CLEAR_LEAD]

    if all(evidence[layout].per_bone < LEAST_EVIDENCE_PER_BONE for layout in leading):
        fault = f"the keypoints in {path} do not look like a human body in the order {' or '.join(fitting)}"
        layout = _settle(fitting, meant)
        if not layout:
            raise UserError(f"{fault}: {_NAME_THEM}")
        warn(Finding("no_body_layout", f"{fault}, and are read as {layout}: {_NAME_THEM}", Severity.POOR))
        return layout

    layout = _settle(leading, meant)
    doubt = f"the {count} keypoints in {path} do not tell their order"
    remedy = f"give --layout {' or '.join(leading)}"
    if not layout:
        raise UserError(f"{doubt}: {remedy}")
    if layout in meant:
        return layout
    if given:
        warn(
            Finding("wrong_layout", f"--layout {given} does not fit the keypoints in {path}: they are read as {layout}")
        )
    elif len(leading) > 1:
        warn(Finding("keypoint_layout", f"{doubt}, and are read as {layout}: to be sure, {remedy}"))
    else:
        warn(Finding("keypoint_layout", f"the keypoints in {path} are in the order {layout}", Severity.NOTICE))
    return layout


def _settle(layouts: list[str], meant: list[str]) -> str | None:
    """The user's choice among these, or else the only one, or else the usual one."""
    left = [layout for layout in layouts if layout in meant] or layouts
    if len(left) == 1:
        return left[0]
    return USUAL_LAYOUT if USUAL_LAYOUT in left else None


def _meant_by(given: str) -> list[str]:
    """The layouts that a name may mean: `BODY_25` is one, and `coco` is several."""
    wanted = _ALIASES.get(squashed(given), squashed(given))
    meant = [layout for layout in LAYOUTS if layout == wanted or (wanted.isalpha() and wanted in layout)]
    if not meant:
        raise UserError(f"--layout {given[:40]!r} is not known: leave it out, or give one of {', '.join(LAYOUTS)}")
    return meant


def _sample(keypoints: Array) -> Array:
    """(pose, keypoint, xy), NaN where the detector was guessing."""
    is_sure = keypoints[..., CONFIDENCE] >= LEAST_CONFIDENCE
    counts = is_sure.sum(1)
    rows = np.flatnonzero(counts >= counts.max() / 2)  # not the scraps of people that some detectors list
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, SAMPLED_POSES).astype(int))]
    return np.where(is_sure[rows, :, None], keypoints[rows][..., [X, Y]], np.nan)
