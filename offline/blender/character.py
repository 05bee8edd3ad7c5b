"""The user's own rigged figure, and which of its bones is which."""

import json
import re
import struct
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from body.animation.humanoid import BONES, FINGER_BONES
from stereomocap_base.errors import UserError
from stereomocap_base.text_files import read_text

SUFFIXES = (".blend", ".fbx", ".glb", ".gltf", ".vrm")
LARGEST_MAPPING_MB = 1
_ROLES = {name.lower(): name for name in BONES + FINGER_BONES}
# VRM 1 names the thumb's first two bones as anatomy does. VRM 0 has Unity's names.
_VRM_1_ROLES = _ROLES | {
    f"{side}Thumb{theirs}".lower(): f"{side}Thumb{ours}"
    for side in ("Left", "Right")
    for theirs, ours in (("Metacarpal", "Proximal"), ("Proximal", "Intermediate"))
}


@dataclass(frozen=True)
class Character:
    """`mapping` is a file that names the bones, for a rig that follows no known convention."""

    file: Path
    mapping: Path | None = None

    def __post_init__(self) -> None:
        if not self.file.is_file():
            raise UserError(f"the rig {self.file} is not a file: check the path")
        if self.file.suffix.lower() not in SUFFIXES:
            raise UserError(f"{self.file} is not a kind of rig that can be read: give one of {' '.join(SUFFIXES)}")

    @classmethod
    def of(cls, file: Path | str | None, mapping: Path | str | None) -> Self | None:
        if file is None and mapping is not None:
            raise UserError("--mapping names the bones of a rig: give --rig FILE too")
        return None if file is None else cls(Path(file), None if mapping is None else Path(mapping))

    def named_bones(self) -> dict[str, str]:
        """The bone for each role, as far as the mapping or a VRM file itself says."""
        own = _vrm_bones(self.file) if self.file.suffix.lower() == ".vrm" else {}
        return own | (_read_mapping(self.mapping) if self.mapping else {})


def _read_mapping(path: Path) -> dict[str, str]:
    text = read_text(path, LARGEST_MAPPING_MB)
    try:
        table = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise UserError(f'{path} is not a bone mapping ({error}): write lines like LeftUpperArm = "arm.L"') from None
    mapping = {}
    for key, bone in table.items():
        role = _ROLES.get(re.sub(r"[\W_]", "", key.lower()))
        if role is None or not isinstance(bone, str):
            roles = f"{', '.join(BONES)}, or a finger's like {FINGER_BONES[3]}"
            raise UserError(f"{path}: {key[:40]!r} must be one of {roles}, with a bone's name in quotes")
        mapping[role] = bone
    return mapping


def _vrm_bones(path: Path) -> dict[str, str]:
    """VRM 0 lists its humanoid bones, and VRM 1 keeps them in a table."""
    try:
        with path.open("rb") as file:
            (size,) = struct.unpack_from("<I", file.read(20), 12)
            document = json.loads(file.read(min(size, path.stat().st_size)))
        extensions = document["extensions"]
        bones = (extensions.get("VRMC_vrm") or extensions["VRM"])["humanoid"]["humanBones"]
        pairs = bones.items() if isinstance(bones, dict) else [(each["bone"], each) for each in bones]
        roles = _VRM_1_ROLES if extensions.get("VRMC_vrm") else _ROLES
        return {roles[k.lower()]: str(document["nodes"][v["node"]]["name"]) for k, v in pairs if k.lower() in roles}
    except (struct.error, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise UserError(f"{path} is not a VRM avatar: export it again, or give it as a .glb with --mapping") from None
