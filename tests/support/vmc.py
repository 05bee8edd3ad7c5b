"""An avatar that obeys VMC messages by the rules of EVMC4U's ExternalReceiver, version 5.0a.

- A message whose values are not of the right types is ignored, as is a bone that Unity's HumanBodyBones lacks.
- /VMC/Ext/Root/Pos sets the local position and rotation of the whole model.
- /VMC/Ext/Bone/Pos always sets a bone's local rotation. One switch says whether it sets the position too, for every
  bone, the hips among them.
"""

import numpy as np
from scipy.spatial.transform import Rotation

DIGITS = ("Thumb", "Index", "Middle", "Ring", "Little")
PHALANGES = ("Proximal", "Intermediate", "Distal")
_CHAINS = [("root", "Hips", "Spine", "Chest", "UpperChest", "Neck", "Head")]
for _side in ("Left", "Right"):
    _CHAINS.append(("UpperChest", *(_side + bone for bone in ("Shoulder", "UpperArm", "LowerArm", "Hand"))))
    _CHAINS.append(("Hips", *(_side + bone for bone in ("UpperLeg", "LowerLeg", "Foot", "Toes"))))
    _CHAINS += [(_side + "Hand", *(_side + digit + bone for bone in PHALANGES)) for digit in DIGITS]
PARENTS = {bone: chain[index] for chain in _CHAINS for index, bone in enumerate(chain[1:])}


class Avatar:
    """`offsets` are its own bones' local positions, by name."""

    def __init__(self, offsets, takes_positions):
        self._takes_positions = takes_positions
        self._offsets = dict(offsets) | {"root": np.zeros(3)}
        self._rotations = {name: Rotation.identity() for name in self._offsets}

    def receive(self, messages):
        for message in messages:
            if not message.address.endswith("/Pos") or list(map(type, message.params)) != [str, *[float] * 7]:
                continue
            is_root = message.address == "/VMC/Ext/Root/Pos"
            name = "root" if is_root else message.params[0]
            if name in self._offsets:
                self._rotations[name] = Rotation.from_quat(message.params[4:])
                if is_root or self._takes_positions:
                    self._offsets[name] = np.array(message.params[1:4])

    def places(self):
        """Each bone's, in Unity's world."""
        places, rotations = {"root": self._offsets["root"]}, {"root": self._rotations["root"]}
        for bone, parent in PARENTS.items():
            if bone in self._offsets:
                places[bone] = places[parent] + rotations[parent].apply(self._offsets[bone])
                rotations[bone] = rotations[parent] * self._rotations[bone]
        return places
