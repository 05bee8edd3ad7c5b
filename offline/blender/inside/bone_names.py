"""Which bones of somebody's rig play which roles. A role is a bone's name in Unity and VRM."""

import re
from collections.abc import Iterable

from stereomocap_base.errors import UserError

Roles = dict[str, list[str]]

_TRUNK = ("Hips", "Spine", "Chest", "UpperChest", "Neck", "Head")
_PAIRED = ("Shoulder", "UpperArm", "LowerArm", "Hand", "UpperLeg", "LowerLeg", "Foot", "Toes")
_SIDES = ("Left", "Right")
REQUIRED = (
    "Hips",
    *(side + upper + limb for side in _SIDES for upper in ("Upper", "Lower") for limb in ("Arm", "Leg")),
)
# Each convention's names for the trunk and for the paired bones, and where it writes the side.
_UNITY = "hips spine chest upperchest neck head", "shoulder upperarm lowerarm hand upperleg lowerleg foot toes"
_CONVENTIONS = (
    ("hips spine spine1 spine2 neck head", "shoulder arm forearm hand upleg leg foot toebase", "{side}{name}"),
    (*_UNITY, "{side}{name}"),
    (*_UNITY, "{name}{s}"),
    (_UNITY[0], _UNITY[1].replace("toes", "toebase"), "{s}{name}"),  # VRoid
    (
        "spine spine001 spine002 spine003 spine004 spine006",
        "shoulder upperarm forearm hand thigh shin foot toe",
        "{name}{s}",
    ),
    ("pelvis spine01 spine02 spine03 neck01 head", "clavicle upperarm lowerarm hand thigh calf foot ball", "{name}{s}"),
)
DIGITS = ("Thumb", "Index", "Middle", "Ring", "Little")
PHALANGES = ("Proximal", "Intermediate", "Distal")
# A finger's bone in any of those conventions: LeftHandIndex1, LeftIndexProximal, L_Index1, f_index.01.L, index_01_l.
_FINGER = re.compile(
    r"(?P<prefix>left|right|l|r)??(?:hand|f)?(?P<digit>thumb|index|middle|ring|little|pinky)"
    r"(?P<phalanx>0?[123]|metacarpal|proximal|intermediate|distal)(?P<suffix>l|r)?"
)


def plain(name: str) -> str:
    """A name without its namespace, its case, its punctuation, or Rigify's or VRoid's prefix."""
    return re.sub(r"[\W_]", "", re.sub(r"^(.*:|mixamorig\d*_?|def-|org-|j_bip_(c_)?)", "", name.lower()))


def find_roles(bones: Iterable[str], mapping: dict[str, str]) -> Roles:
    """The bones of each role: by the convention that explains most of them, and by `mapping` from role to bone.

    A generated Rigify rig has several bones to a role.
    """
    bones = list(bones)
    roles = max((_by_convention(bones, *convention) for convention in _CONVENTIONS), key=len) | _of_fingers(bones)
    for role, bone in mapping.items():
        if bone not in bones:
            raise UserError(f"the rig has no bone {bone!r}, which the mapping gives for {role}: correct the mapping")
        roles = {other: names for other, names in roles.items() if bone not in names} | {role: [bone]}
    if missing := [role for role in REQUIRED if role not in roles]:
        raise UserError(
            f"the rig's {', '.join(missing)} cannot be told from its bones' names: give --mapping FILE, "
            f'with lines like {missing[0]} = "{bones[0] if bones else "bone"}"'
        )
    return roles


def _of_fingers(bones: list[str]) -> Roles:
    found = [
        (bone, _SIDES[side.startswith("r")], match["digit"], match["phalanx"])
        for bone in bones
        if (match := _FINGER.fullmatch(plain(bone))) and (side := match["prefix"] or match["suffix"])
    ]
    places = {"1": 0, "2": 1, "3": 2} | {name.lower(): place for place, name in enumerate(PHALANGES)}
    # VRM 1 names the thumb's bones as anatomy does.
    in_thumb = {phalanx for _, _, digit, phalanx in found if digit == "thumb"}
    of_thumb = places | {"metacarpal": 0, "proximal": 1} if in_thumb == {"metacarpal", "proximal", "distal"} else places
    roles: Roles = {}
    for bone, side, digit, phalanx in found:
        place = (of_thumb if digit == "thumb" else places).get(phalanx.lstrip("0"))
        if place is not None:
            roles.setdefault(side + digit.replace("pinky", "little").title() + PHALANGES[place], []).append(bone)
    return roles


def _by_convention(bones: list[str], trunk: str, paired: str, pattern: str) -> Roles:
    role_of = dict(zip(trunk.split(), _TRUNK, strict=True))
    for side in _SIDES:
        for name, role in zip(paired.split(), _PAIRED, strict=True):
            role_of[pattern.format(name=name, side=side.lower(), s=side[0].lower())] = side + role
    roles: Roles = {}
    for bone in bones:
        if plain(bone) in role_of:
            roles.setdefault(role_of[plain(bone)], []).append(bone)
    return roles
