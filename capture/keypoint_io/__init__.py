"""Reads the keypoint files that other programs write, in place of pictures.

A reader turns a file into a `Listing`, which holds the numbers as they were written. Every format then takes the same
steps: to pixels, to our joints, to seconds, and to people with identities.
"""

from pathlib import Path

import numpy as np

from body.hands.skeleton import LANDMARKS, WRIST, HandKeypoints, landmarks_of
from body.keypoints import LEAST_CONFIDENCE, Person
from body.skeleton import BODY
from capture.detection import Detection
from capture.keypoint_io.clock import to_seconds
from capture.keypoint_io.formats import REFUSED_SUFFIXES, refuse_unread_format
from capture.keypoint_io.joint_order import in_our_order
from capture.keypoint_io.keypoint_csv import read_table
from capture.keypoint_io.keypoint_json import read_folder, read_json
from capture.keypoint_io.listing import CONFIDENCE, MOST_PEOPLE, Listing, X, Y
from capture.keypoint_io.units import NobodyFound, in_picture_units, refuse_3d
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Finding, Warn, warn_on_stderr

KEYPOINT_SUFFIXES = (".csv", ".tsv", ".txt", ".json", *REFUSED_SUFFIXES)


def read_keypoints(
    path: Path,
    camera: int,
    fps: float | None = None,
    layout: str | None = None,
    size: tuple[int, int] | None = None,
    warn: Warn = warn_on_stderr,
    may_show_nobody: bool = False,
    fingers: bool = False,
) -> list[Detection]:
    """One detection a frame, in order of time, from a table, a JSON file or a folder of JSON files.

    `size` is the pictures' width and height. docs/keypoint-files.md lists the formats, and what `warn` is told.
    A file without any keypoint is refused, unless it `may_show_nobody`. With `fingers`, a table's are read too.
    """
    from capture.keypoint_io.identities import IdentityAssigner  # SciPy would delay a live session's first picture

    listing = _read(path, bool(fps), warn, fingers)
    try:
        keypoints = in_picture_units(listing, size, warn)
    except NobodyFound as error:
        if not may_show_nobody:
            raise
        warn(Finding("nobody_found", str(error), camera=camera))
        return [Detection(camera, time_s, ()) for time_s in np.unique(to_seconds(listing, fps, warn)).tolist()]
    joints, of_fingers = np.split(in_our_order(keypoints, listing, layout, warn), [len(BODY)], 1)
    refuse_3d(joints, listing)
    time_s = to_seconds(listing, fps, warn)
    points = joints[..., [X, Y]]
    confidence = np.nan_to_num(joints[..., CONFIDENCE])

    order = np.argsort(time_s, kind="stable")
    frames = np.split(order, np.flatnonzero(np.diff(time_s[order])) + 1)
    if max(map(len, frames)) > MOST_PEOPLE:
        raise UserError(f"{path} has over {MOST_PEOPLE} people in a frame: keep only the performers")
    identities = IdentityAssigner()
    detections = []
    for rows in frames:
        frame_s = float(time_s[rows[0]])
        found = [(points[row], confidence[row]) for row in rows if confidence[row].any()]
        people = (
            tuple(Person(*each) for each in found) if listing.is_one_person else identities.identify(frame_s, found)
        )
        hands = tuple(hand for row in rows for hand in _hands(points[row], of_fingers[row]))
        detections.append(Detection(camera, frame_s, people, hands=hands))
    return detections


def _hands(body: Array, fingers: Array) -> list[HandKeypoints]:
    """Those with a wrist and any finger, from one person's `body` (joint, xy) and `fingers` (joint, field)."""
    if len(fingers) == 0:
        return []
    is_sure = fingers[:, [CONFIDENCE]] >= LEAST_CONFIDENCE
    hands = landmarks_of(body, np.where(is_sure, fingers[:, [X, Y]], np.nan))
    return [
        HandKeypoints(side, points, np.full(LANDMARKS, np.nan))
        for side, points in enumerate(hands)
        if is_known(points[WRIST]) and is_known(points).sum() > 1
    ]


def _read(path: Path, has_fps: bool, warn: Warn, fingers: bool) -> Listing:
    if path.is_dir():
        return read_folder(path, warn)
    refuse_unread_format(path)
    if path.suffix.lower() == ".json":
        return read_json(path, has_fps, warn)
    return read_table(path, has_fps, warn, fingers)
