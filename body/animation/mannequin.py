"""A jointed figure of smooth shapes, skinned to a humanoid in its T-pose."""

from dataclasses import dataclass

import numpy as np

from body.animation.humanoid import BONES, FORWARD, LEFT, Humanoid, both
from body.animation.tubes import Ring, Tubes, face_normals
from stereomocap_base.arrays import Array, Indices
from stereomocap_base.vectors import UP, length, unit

# sRGB. Blue and orange stay apart in every common kind of colour blindness.
COLOURS = {"middle": (200, 204, 212), "left": (64, 156, 240), "right": (244, 150, 48), "dark": (52, 58, 70)}
SIDES_OF_TUBE = 16
# The rings below, in metres, suit a backbone of this length.
DRAWN_BACKBONE_M = 0.5


def _oval(centre: float, half_length: float, width: float, depth: float, shift: float = 0.0) -> list[Ring]:
    angles = np.linspace(0.02, np.pi - 0.02, 11)
    return [(centre - half_length * np.cos(a), width * np.sin(a), depth * np.sin(a), shift) for a in angles]


def _limb(start: float, belly: float, end: float) -> list[Ring]:
    radii = (0.001, 0.8 * start, start, belly, (belly + end) / 2, end, 0.8 * end, 0.001)
    return [(along, r, r, 0) for along, r in zip((0, 0.03, 0.1, 0.32, 0.62, 0.9, 0.97, 1), radii, strict=True)]


# fmt: off
_TRUNK: list[Ring] = [
    (-0.17, .001, .001, 0), (-0.14, .07, .06, -.005), (-0.04, .135, .095, -.01), (0.08, .148, .102, -.008),
    (0.2, .135, .092, 0), (0.34, .118, .082, .004), (0.48, .124, .088, .006), (0.62, .14, .1, .01),
    (0.76, .152, .106, .01), (0.9, .154, .094, .004), (1.0, .14, .07, 0), (1.07, .085, .05, 0), (1.1, .001, .001, 0),
]
_HEAD: list[Ring] = [
    (-0.32, .001, .001, .05), (-0.27, .035, .042, .042), (-0.1, .058, .074, .024), (0.15, .071, .09, .012),
    (0.42, .077, .098, .006), (0.66, .072, .092, .002), (0.85, .054, .068, 0), (0.96, .028, .036, 0),
    (1, .001, .001, 0),
]
_PAIRED: dict[str, list[Ring]] = {
    "UpperArm": _limb(.042, .045, .033), "LowerArm": _limb(.033, .038, .024),
    "Hand": [(0, .001, .001, 0), (.08, .018, .025, 0), (.4, .018, .044, 0), (.8, .012, .038, 0), (.97, .007, .022, 0),
             (1, .001, .001, 0)],
    "UpperLeg": _limb(.07, .077, .05), "LowerLeg": _limb(.046, .055, .031),
}
# With fingers, these take the place of the mitten.
_PALM: list[Ring] = [(0, .001, .001, 0), (.1, .016, .024, 0), (.5, .015, .04, 0), (.92, .011, .043, 0),
                     (1.04, .001, .001, 0)]
_PHALANX: list[Ring] = [(-.2, .001, .001, 0), (-.05, .008, .008, 0), (.2, .009, .009, 0), (.85, .008, .008, 0),
                        (1.05, .001, .001, 0)]
_BALLS_M = {"UpperArm": .052, "LowerArm": .034, "Hand": .024, "UpperLeg": .062, "LowerLeg": .048, "Foot": .034}
# From heel to toe along the sole. These run forwards, so that their own "forwards" is down.
_FOOT: list[Ring] = [
    (-.38, .001, .001, -.012), (-.33, .028, .026, -.008), (-.1, .036, .04, -.02), (.25, .04, .036, -.016),
    (.7, .047, .023, -.003), (1.0, .04, .017, .003), (1.14, .022, .012, .004), (1.17, .001, .001, .004),
]
# fmt: on
_SPINE = [BONES.index(name) for name in ("Hips", "Spine", "Chest", "UpperChest")]


@dataclass(frozen=True, eq=False)
class Surface:
    """The parts of one colour. Each vertex follows two `bones` (vertex, 2) by its `weights` (vertex, 2)."""

    vertices: Array
    normals: Array
    quads: Indices
    bones: Indices
    weights: Array


def mannequin(humanoid: Humanoid) -> dict[str, Surface]:
    """A surface for each of `COLOURS`."""
    rest = humanoid.rest
    tips = humanoid.tips
    scale = humanoid.backbone_m / DRAWN_BACKBONE_M
    parts: dict[str, list[Surface]] = {name: [] for name in COLOURS}

    def add(colour: str, bone: int, rings: list[Ring], start: Array, end: Array, left: Array = LEFT) -> None:
        tubes = Tubes([[(along, scale * a, scale * b, scale * c) for along, a, b, c in rings]], SIDES_OF_TUBE)
        parts[colour].append(_skinned(tubes.place(start[None], end[None], left[None]), bone, humanoid))

    neck = BONES.index("Neck")
    head = BONES.index("Head")
    add("middle", 0, _TRUNK, rest[0], rest[0] + humanoid.backbone_m * UP)
    add("dark", neck, _oval(0.4, 1.3, 0.045, 0.045), rest[neck], tips[neck])
    add("middle", head, _HEAD, rest[head], tips[head])
    add("dark", head, _oval(0.33, 0.15, 0.066, 0.05, 0.062), rest[head], tips[head])  # a visor shows the way it faces
    for column, side in enumerate(("left", "right")):
        for name, rings in _PAIRED.items():
            bone = both(name)[column]
            rings = _PALM if name == "Hand" and humanoid.has_fingers else rings
            add(side, bone, rings, rest[bone], tips[bone], LEFT if "Leg" in name else UP)
        for name, radius in _BALLS_M.items():
            bone = both(name)[column]
            add("dark", bone, _oval(0, radius, radius, radius), rest[bone], rest[bone] + scale * UP)
        hand, foot, toes = (both(name)[column] for name in ("Hand", "Foot", "Toes"))
        if humanoid.has_fingers:
            for bone in np.arange(len(BONES), len(rest)).reshape(2, -1)[column]:
                add(side, bone, _PHALANX, rest[bone], tips[bone], UP)
        else:
            palm = tips[hand] - rest[hand]
            thumb = (rest[hand] + 0.1 * palm, rest[hand] + 0.5 * palm + 0.45 * length(palm) * FORWARD)
            add(side, hand, _oval(0.5, 0.5, 0.014, 0.014), *thumb, UP)
        add(side, foot, _FOOT, np.array([*rest[foot, :2], tips[toes, 2]]), tips[toes])
    return {colour: _joined(surfaces) for colour, surfaces in parts.items()}


def _skinned(faces: Array, bone: int, humanoid: Humanoid) -> Surface:
    """A part follows its one bone, except the trunk, which bends with the spine."""
    vertices, corners = np.unique(faces.reshape(-1, 3), axis=0, return_inverse=True)
    quads = corners.reshape(-1, 4)
    normals = np.zeros_like(vertices)
    np.add.at(normals, quads, face_normals(faces)[:, None])
    bones = np.full((len(vertices), 2), [bone, 0])
    share = np.zeros(len(vertices))
    if bone == _SPINE[0]:
        place = np.interp(vertices[:, 2], (humanoid.rest + humanoid.tips)[_SPINE, 2] / 2, range(len(_SPINE)))
        lower = place.astype(int).clip(max=len(_SPINE) - 2)
        bones = np.take(_SPINE, lower[:, None] + [0, 1])
        share = place - lower
    return Surface(vertices, unit(normals), quads, bones, np.stack([1 - share, share], -1))


def _joined(parts: list[Surface]) -> Surface:
    starts = np.cumsum([0, *(len(part.vertices) for part in parts)])
    return Surface(
        np.concatenate([part.vertices for part in parts]),
        np.concatenate([part.normals for part in parts]),
        np.concatenate([part.quads + start for part, start in zip(parts, starts, strict=False)]),
        np.concatenate([part.bones for part in parts]),
        np.concatenate([part.weights for part in parts]),
    )


def linear_rgba(colour: str) -> list[float]:
    """One of `COLOURS` as renderers take it."""
    return [*((value / 255) ** 2.2 for value in COLOURS[colour]), 1.0]
