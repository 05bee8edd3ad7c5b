"""An over-complete dictionary of poses: each action's principal components, side by side.

After Akhter and Black, "Pose-Conditioned Joint Angle Limits", section 4.2. `tools/learn_lifting.py` learns it.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from body.skeleton import BODY, NOSE
from stereomocap_base.arrays import Array

TABLE_FILE = Path(__file__).parent / "tables" / "dictionary.npz"
# The torso, head and thighs, which vary little and so tell where the camera is.
EXTENDED_TORSO = np.array([NOSE, *BODY.pair("ear", "shoulder", "hip", "knee")])


@dataclass(frozen=True, eq=False)
class Dictionary:
    """In backbones, on the axes (forward, left, up). Each basis is as long as the deviation along it.

    `mean` is (joint, 3), `bases` (basis, joint, 3), and `torso_bases` (basis, EXTENDED_TORSO, 3).
    `body` (joint, 3) is a pose with the bone lengths that every body was given.
    """

    mean: Array
    bases: Array
    torso_bases: Array
    body: Array


@cache
def pose_dictionary() -> Dictionary:
    with np.load(TABLE_FILE) as file:
        return Dictionary(**{name: file[name].astype(float) for name in file})
