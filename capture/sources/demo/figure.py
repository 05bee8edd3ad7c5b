"""Draws clothed figures on skeletons, lifelike enough for the keypoint detector."""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from body.animation.tubes import Ring, Tubes, face_normals
from body.hands import model
from body.hands.skeleton import BONE_STARTS, CHAINS, MIDDLE_KNUCKLE, WRIST
from body.skeleton import BODY, JOINTS, SIDES
from calib.geometry.camera import Camera
from stereomocap_base.arrays import Array
from stereomocap_base.vectors import unit

Colour = tuple[int, int, int]
SKIN = (226, 172, 140)
HAIR = (62, 42, 30)
SHIRT = (196, 58, 52)
SHORTS = (44, 56, 88)
SHOE = (48, 48, 54)
SOCK = (235, 235, 235)
LIPS = (168, 84, 80)
EYE_WHITE = (240, 236, 230)
# What each performer has in place of the first one's colours.
LOOKS: tuple[dict[Colour, Colour], ...] = (
    {},
    {SHIRT: (52, 150, 84), SHORTS: (96, 68, 44), HAIR: (104, 66, 34)},
    {SHIRT: (232, 188, 48), SHORTS: (84, 48, 104), HAIR: (44, 34, 30)},
    {SHIRT: (48, 104, 196), SHORTS: (58, 56, 54), HAIR: (30, 26, 24)},
)
LIGHT = unit(np.array([0.3, -0.75, 0.6]))
SIDES_OF_TUBE = 12
# OpenCV draws at 1/16 pixel when coordinates carry four fractional bits.
FRACTION_BITS = 4

# Each part: its rings, and the colour of the band that follows each ring.
# fmt: off
_PARTS: dict[str, list[tuple[Ring, Colour]]] = {
    "pelvis": [((-0.16, .11, .07, 0), SHORTS), ((-0.04, .18, .115, -.01), SHORTS), ((0.08, .172, .112, -.005), SHORTS),
               ((0.18, .158, .103, 0), SHORTS)],
    "chest": [((0.16, .166, .11, 0), SHIRT), ((0.38, .15, .103, .005), SHIRT), ((0.58, .158, .112, .008), SHIRT),
              ((0.76, .17, .118, .01), SHIRT), ((0.92, .18, .098, 0), SHIRT), ((1.05, .175, .068, -.005), SHIRT),
              ((1.14, .06, .055, 0), SHIRT)],
    "neck": [((0.25, .056, .054, 0), SKIN), ((0.5, .05, .052, .003), SKIN), ((0.75, .052, .054, 0), SKIN)],
    "head": [((-0.85, .015, .015, .065), SKIN), ((-0.7, .048, .058, .035), SKIN), ((-0.4, .066, .082, .012), SKIN),
             ((0.0, .075, .094, 0), SKIN), ((0.3, .077, .098, 0), SKIN), ((0.52, .077, .098, 0), HAIR),
             ((0.8, .06, .078, -.004), HAIR), ((0.97, .03, .04, -.006), HAIR), ((1.0, .001, .001, -.006), HAIR)],
}
_PAIRED_PARTS: dict[str, list[tuple[Ring, Colour]]] = {
    "upper_arm": [((-0.17, .012, .012, 0), SHIRT), ((-0.08, .045, .048, 0), SHIRT), ((0.12, .055, .057, 0), SHIRT),
                  ((0.45, .052, .054, 0), SHIRT), ((0.46, .044, .047, 0), SKIN), ((1.0, .037, .038, 0), SKIN),
                  ((1.1, .018, .018, 0), SKIN)],
    "forearm": [((-0.08, .025, .025, 0), SKIN), ((0.2, .041, .041, 0), SKIN), ((0.6, .033, .033, 0), SKIN),
                ((1.0, .025, .023, 0), SKIN)],
    "hand": [((-0.1, .025, .022, 0), SKIN), ((0.6, .048, .02, 0), SKIN), ((1.3, .04, .014, 0), SKIN),
             ((2.0, .02, .006, 0), SKIN)],
    "thigh": [((-0.06, .07, .08, 0), SHORTS), ((0.15, .088, .094, 0), SHORTS), ((0.62, .078, .082, 0), SHORTS),
              ((0.63, .066, .07, 0), SKIN), ((1.0, .052, .054, 0), SKIN), ((1.09, .025, .025, 0), SKIN)],
    "shank": [((-0.06, .04, .04, 0), SKIN), ((0.05, .05, .052, 0), SKIN), ((0.32, .056, .061, .008), SKIN),
              ((0.8, .034, .037, 0), SOCK), ((1.05, .033, .037, 0), SOCK)],
    "foot": [((-0.14, .004, .004, -.015), SHOE), ((-0.08, .036, .038, -.018), SHOE), ((0.4, .044, .045, -.025), SHOE),
             ((0.85, .048, .026, -.006), SHOE), ((1.12, .03, .018, 0), SHOE), ((1.18, .003, .003, 0), SHOE)],
}
_PALM: list[Ring] = [(-0.15, .024, .02, 0), (0.1, .03, .019, 0), (0.5, .042, .017, 0), (0.95, .043, .012, 0),
                     (1.06, .03, .003, 0)]
_PHALANX: list[Ring] = [(-0.2, .005, .005, 0), (0.05, .0098, .0098, 0), (0.9, .0086, .0086, 0), (1.12, .002, .002, 0)]
_BALL_OF_THUMB: list[Ring] = [(-0.5, .008, .008, 0), (0.2, .019, .019, 0), (0.9, .012, .012, 0), (1.2, .004, .004, 0)]
# The left half of the face, drawn in this order: corners as (forward, left, up) in millimetres from eye level.
_FEATURES: list[tuple[list[tuple[int, int, int]], Colour]] = [
    ([(90, 17, 0), (88, 33, -7), (76, 50, 0), (88, 33, 7)], EYE_WHITE),
    ([(88, 27, -5), (85, 38, -5), (85, 38, 6), (88, 27, 6)], HAIR),
    ([(95, 13, 16), (76, 54, 16), (84, 42, 23), (95, 13, 21)], HAIR),
    ([(116, 0, -38), (93, 17, -42), (94, 7, -5), (98, 0, 2)], (206, 148, 120)),
    ([(96, 0, -48), (93, 16, -44), (93, 17, -41), (114, 0, -39)], (150, 96, 78)),
    ([(96, 0, -76), (86, 22, -70), (85, 26, -65), (98, 0, -63)], LIPS),
    ([(6, 72, -42), (-14, 86, -28), (-16, 88, 8), (6, 78, 10)], (210, 150, 124)),
]
# fmt: on

_PROFILES = [*_PARTS.values(), *_PAIRED_PARTS.values(), *_PAIRED_PARTS.values()]
_TUBES = Tubes([[ring for ring, _ in profile] for profile in _PROFILES], SIDES_OF_TUBE)
_IS_MITTEN = np.isin(_TUBES.tube, [index for index, each in enumerate(_PROFILES) if each is _PAIRED_PARTS["hand"]])
_SIDES_OF_FINGER = 8
_HAND_TUBES = Tubes([_PALM, _BALL_OF_THUMB, *[_PHALANX] * 14] * len(SIDES), _SIDES_OF_FINGER)
_FEATURE_CORNERS = np.array([corners for corners, _ in _FEATURES]) / 1000
_FEATURE_CORNERS = np.concatenate([_FEATURE_CORNERS, _FEATURE_CORNERS[:, ::-1] * [1, -1, 1]])
_SHADOW_LINKS = np.array(BODY.sided(("heel", "big_toe"), ("ankle", "knee"), ("knee", "hip"), ("hip", "shoulder")))


def _colours(look: dict[Colour, Colour]) -> Array:
    colours = np.array([_PROFILES[tube][band][1] for tube, band in zip(_TUBES.tube, _TUBES.band, strict=True)])
    from_front = np.abs((np.arange(len(colours)) + 1) % SIDES_OF_TUBE - SIDES_OF_TUBE / 2)
    hairline = np.select([_TUBES.band >= 4, _TUBES.band >= 2], [4.5, 2.5], -1)
    colours[(_TUBES.tube == list(_PARTS).index("head")) & (from_front < hairline)] = HAIR
    usual = [*map(tuple, colours.tolist()), *2 * [colour for _, colour in _FEATURES]]
    return np.array([look.get(colour, colour) for colour in usual], float)


_COLOURS = [_colours(look) for look in LOOKS]


def draw_figures(picture: NDArray[np.uint8], camera: Camera, people: Array, hands: Sequence[Array] = ()) -> None:
    """Draws the people whose joints are (person, joint, xyz) into an RGB picture, far faces first.

    They have mittens, unless each one's `hands` (side, landmark, xyz) are given.
    """
    seen = [
        _seen_faces(camera, points, _COLOURS[number], hands[number] if hands else None)
        for number, points in enumerate(people)
    ]
    pixels, distance, colours = (np.concatenate(each) for each in zip(*seen, strict=True))
    order = np.argsort(-distance)
    for points in people:
        _draw_shadow(picture, camera, points)
    for corners, colour in zip(_fixed_point(pixels[order]), colours[order].tolist(), strict=True):
        cv2.fillConvexPoly(picture, corners, colour, cv2.LINE_8, FRACTION_BITS)
    for own_pixels, *_ in seen:
        if len(own_pixels) and (patch := _patch(picture, own_pixels, margin_px=2)[0]).size:
            patch[:] = cv2.GaussianBlur(patch, (3, 3), 0)


def _seen_faces(camera: Camera, points: Array, colours: Array, hands: Array | None) -> tuple[Array, Array, Array]:
    """One person's faces that are turned to the camera: their pixels (face, corner, xy), distances and lit colours."""
    faces = _faces(points)
    if hands is not None:
        fingers = _hand_faces(hands)
        kept = np.append(~_IS_MITTEN, np.ones(len(_FEATURE_CORNERS), bool))
        faces = np.concatenate([fingers, faces[kept]])
        colours = np.concatenate([np.tile(SKIN, (len(fingers), 1)), colours[kept]])
    normals = face_normals(faces)
    to_eye = camera.centre - faces.mean(1)
    distance = np.linalg.norm(to_eye, axis=1)
    facing = np.einsum("fi,fi->f", normals, to_eye) / distance
    # The features lie on the head, so they are drawn just after it, in their own order.
    features = slice(-len(_FEATURE_CORNERS), None)
    distance[features] = distance[features].min() - 0.03 - 1e-4 * np.tile(np.arange(len(_FEATURES)), 2)
    pixels = camera.project(faces)
    shown = np.flatnonzero((facing > 0) & np.isfinite(pixels).all((1, 2)))
    light = 0.5 + 0.2 * facing[shown] + 0.36 * np.maximum(normals[shown] @ LIGHT, -0.2)
    return pixels[shown], distance[shown], (colours[shown] * light[:, None]).clip(0, 255)


def _faces(points: Array) -> Array:
    at = dict(zip(JOINTS, points, strict=True))
    hips, shoulders, ears, eyes = ((at[f"left_{p}"] + at[f"right_{p}"]) / 2 for p in ("hip", "shoulder", "ear", "eye"))
    across = {part: at[f"left_{part}"] - at[f"right_{part}"] for part in ("hip", "shoulder", "ear")}
    left = unit(across["ear"])
    # Seen from the side, the line from the ears to the eyes rises by 10 degrees.
    gaze = unit(eyes - ears)
    forward = np.cos(np.radians(10)) * gaze - np.sin(np.radians(10)) * np.cross(gaze, left)
    up = np.cross(forward, left)
    head = ears + 0.015 * up
    tubes = [(hips, shoulders, across["hip"]), (hips, shoulders, across["shoulder"]), (shoulders, ears, left)]
    tubes.append((head, head + 0.13 * up, left))
    for side in SIDES:
        of = {name.removeprefix(f"{side}_"): points[index] for name, index in BODY.index.items()}
        palm = of["index"] - of["pinky"]
        tubes += [(of["shoulder"], of["elbow"], palm), (of["elbow"], of["wrist"], palm)]
        tubes.append((of["wrist"], (of["index"] + of["pinky"]) / 2, palm))
        hinge = np.cross(of["ankle"] - of["heel"], of["big_toe"] - of["heel"])
        tubes += [(of[a], of[b], hinge) for a, b in (("hip", "knee"), ("knee", "ankle"), ("heel", "big_toe"))]
    body = _TUBES.place(*np.array(tubes).transpose(1, 0, 2))
    return np.concatenate([body, head + _FEATURE_CORNERS @ np.array([forward, left, up])])


def _hand_faces(hands: Array) -> Array:
    across = model.in_palm_frame(hands, np.arange(len(SIDES)))[0][:, None, :, 1]
    ends = CHAINS[:, 1:].ravel()
    starts = hands[:, [WRIST, *BONE_STARTS[ends - 1]]]
    tips = hands[:, [MIDDLE_KNUCKLE, *ends]]
    tips[:, :1] += 0.007 * across
    return _HAND_TUBES.place(*(each.reshape(-1, 3) for each in np.broadcast_arrays(starts, tips, across)))


def _draw_shadow(picture: NDArray[np.uint8], camera: Camera, points: Array) -> None:
    on_floor = camera.project((points - 0.4 * points[:, 2:] * LIGHT) * [1, 1, 0])[_SHADOW_LINKS]
    if not np.isfinite(on_floor).all():
        return
    width_px = max(picture.shape[0] // 40, 1)
    patch, corner = _patch(picture, on_floor, margin_px=2 * width_px)
    if patch.size:
        shade = np.full_like(patch, 255)
        cv2.polylines(shade, list(_fixed_point(on_floor - corner)), False, (170,) * 3, width_px, shift=FRACTION_BITS)
        patch[:] = cv2.multiply(patch, cv2.blur(shade, (width_px, width_px)), scale=1 / 255)


def _patch(picture: NDArray[np.uint8], pixels: Array, margin_px: int) -> tuple[NDArray[np.uint8], Array]:
    """The part of the picture around some pixels, and its top left corner."""
    flat = pixels.reshape(-1, 2)
    low, high = (flat.min(0) - margin_px).clip(0).astype(int), (flat.max(0) + margin_px + 1).clip(0).astype(int)
    return picture[low[1] : high[1], low[0] : high[0]], low


def _fixed_point(pixels: Array) -> NDArray[np.int32]:
    return np.rint(pixels.clip(-1e5, 1e5) * 2**FRACTION_BITS).astype(np.int32)
