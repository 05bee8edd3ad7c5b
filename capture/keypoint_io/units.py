"""From a keypoint file's coordinates to pixels, and from its scores to confidences between 0 and 1."""

from pathlib import Path

import numpy as np

from body.hands.skeleton import HAND_JOINTS
from body.keypoints import LEAST_CONFIDENCE
from body.skeleton import HIPS, JOINTS
from capture.keypoint_io.listing import CONFIDENCE, Listing, X, Y, Z, some
from stereomocap_base.arrays import Array, Mask, nan_quantile
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Finding, Severity, Warn

# No picture is this many pixels across.
FARTHEST_PX = 1e6
# Shares of the picture stay below this, even MediaPipe's guesses at legs far outside it. Pixels do not.
LARGEST_SHARE = 10.0
# With more of a coordinate's values negative than this, the origin is not the picture's corner.
MOST_NEGATIVE = 0.3
# With more of the keypoints outside the picture than this, its size is wrong or they are not pixels.
MOST_OUTSIDE = 0.6
# The peak of a heat map passes 1 by a little. Scores beyond this are on another scale.
LARGEST_CONFIDENCE = 1.5
LEAST_PERCENT = 20.0
_GIVE_2D = "give one camera's keypoints, in pixels or as shares of the picture"


class NobodyFound(UserError):
    """A file has frames, but no keypoint in any of them."""


def in_picture_units(listing: Listing, size: tuple[int, int] | None, warn: Warn) -> Array:
    """The listing's values in pixels and confidences, with NaN in every field of a keypoint that was not seen."""
    values = listing.values.copy()
    points = values[..., [X, Y]]
    is_placed = (np.abs(points) < FARTHEST_PX).all(-1) & points.any(-1) & (points != -1).any(-1)
    values[..., CONFIDENCE] = _confidence(listing, is_placed, warn)
    is_seen = is_placed & (values[..., CONFIDENCE] > 0)
    if not is_seen.any():
        raise NobodyFound(f"{listing.path} has no keypoint in it: check that the detector found somebody")
    values[~is_seen] = np.nan
    if np.quantile(np.abs(points[is_seen]), 0.9) < LARGEST_SHARE:
        width, height = _size_for_shares(points[is_seen], size, listing.path, warn)
        values[..., [X, Y, Z]] *= [width, height, width]  # MediaPipe's z is on the scale of its x
    elif size and ((points[is_seen] < 0) | (points[is_seen] > size)).any(-1).mean() > MOST_OUTSIDE:
        fault = f"most keypoints in {listing.path} lie outside a picture of {size[0]}x{size[1]}"
        warn(Finding("keypoint_units", f"{fault}: check --size, and that they are pixels from the top left corner"))
    return values


def _size_for_shares(points: Array, size: tuple[int, int] | None, path: Path, warn: Warn) -> tuple[int, int]:
    """`points` (point, xy) are too small for pixels. They are refused unless they are shares of the picture."""
    is_centred = (points < 0).mean(0) > MOST_NEGATIVE
    if is_centred.any() or (np.quantile(points, 0.25, axis=0) > 1).any():
        raise UserError(f"{path} holds 3D positions in metres, such as MediaPipe's world landmarks: {_GIVE_2D}")
    if not size:
        raise UserError(f"{path} holds shares of the picture, not pixels: give --size, like 1280x720")
    message = f"{path} holds shares of the picture: they are multiplied by its size, {size[0]}x{size[1]}"
    warn(Finding("keypoint_units", message, Severity.NOTICE))
    return size


def _confidence(listing: Listing, is_placed: Mask, warn: Warn) -> Array:
    """(row, keypoint). It is 1 where a keypoint never has a score, or a person has none, as after labelling."""
    path = listing.path
    scores = listing.values[..., CONFIDENCE]
    is_scored = is_placed & np.isfinite(scores)
    if not is_scored.any():
        if is_placed.any():
            warn(Finding("keypoint_confidence", f"{path} has no confidences: each counts as 1", Severity.NOTICE))
        return np.ones_like(scores)
    if not (scores[is_scored] > 0).any():
        raise UserError(f"{path} has no confidence above 0: check the detector, or leave the confidences out")

    never_scored = np.asarray(is_placed.any(0) & ~is_scored.any(0))
    if never_scored.any():
        names = [(JOINTS + HAND_JOINTS)[index] if listing.is_named else index for index in np.flatnonzero(never_scored)]
        warn(Finding("keypoint_confidence", f"{path} has no confidence for {some(names)}: there it counts as 1"))
    unscored_rows = np.asarray(is_placed[:, ~never_scored].any(1) & ~is_scored.any(1))
    if unscored_rows.any():
        message = f"{path} has no confidences in {unscored_rows.sum()} of its poses: there they count as 1"
        warn(Finding("keypoint_confidence", message))
    full = _full_score(scores[is_scored & (scores > 0)], path, warn)
    return np.where(never_scored | unscored_rows[:, None], 1.0, (scores / full).clip(max=1))


def _full_score(scores: Array, path: Path, warn: Warn) -> float:
    """The score that stands for a confidence of 1."""
    high = float(np.quantile(scores, 0.9))
    if high < LEAST_CONFIDENCE:
        message = f"nearly all confidences in {path} are under {LEAST_CONFIDENCE}, so those keypoints are not used"
        warn(Finding("keypoint_confidence", message))
    if high <= LARGEST_CONFIDENCE:
        return 1.0
    full = 100.0 if LEAST_PERCENT < high <= 100 else high
    message = f"the confidences in {path} go beyond 1: they are divided by {full:.3g}"
    warn(Finding("keypoint_confidence", message, Severity.NOTICE))
    return full


def refuse_3d(joints: Array, listing: Listing) -> None:
    """Tells a third axis of the world from a detector's guess at depth, which is measured from the hips.

    `joints` is (row, joint, field), in pixels.
    """
    depth = joints[..., Z]
    if not np.isfinite(depth).any():
        return
    has_scores = np.isfinite(listing.values[..., CONFIDENCE]).any()
    written = listing.values[..., [X, Y]]
    if has_scores and np.nanmax(written) > LARGEST_SHARE and not (written < -1).any():
        return  # pixels, beside a depth camera's distances
    hip_depth = nan_quantile(np.abs(depth[:, HIPS].mean(1)))
    depth_range = nan_quantile(np.fmax.reduce(depth, 1) - np.fmin.reduce(depth, 1))
    is_from_hips = depth_range == 0 or hip_depth < 0.25 * depth_range
    if not (is_from_hips if np.isfinite(hip_depth) else has_scores):
        raise UserError(f"{listing.path} holds 3D positions: {_GIVE_2D}; if x and y are such, leave out z")
