"""Poses built from joint angles, so that tests know the truth in degrees."""

import numpy as np
from scipy.spatial.transform import Rotation

from body.skeleton import BODY, NOSE

DOWN = np.array([0, 0, -1.0])


def posture(shoulder=(0, 0, 0), elbow=0, hip=(0, 0, 0), knee=0, ankle=0, sides=("left", "right")):
    """A body that faces +X. Ball joints take (flexion, abduction, outward rotation); other sides stay at zero."""
    pose = np.zeros((len(BODY), 3))
    pose[NOSE] = [0.13, 0, 1.6]
    for side, sign in (("left", 1), ("right", -1)):
        is_posed = side in sides

        def ball(angles, is_posed=is_posed):
            return Rotation.from_euler("YXZ", np.multiply(angles, [-1, 1, 1]) if is_posed else [0, 0, 0], degrees=True)

        def hinge(angle, is_posed=is_posed):
            return Rotation.from_euler("Y", angle if is_posed else 0, degrees=True)

        at = {
            "eye": [0.11, 0.032, 1.63],
            "ear": [0.03, 0.075, 1.61],
            "shoulder": [0, 0.18, 1.43],
            "hip": [0, 0.1, 0.93],
        }
        forearm = ball(shoulder) * hinge(-elbow)
        shin = ball(hip) * hinge(knee)
        at["elbow"] = at["shoulder"] + ball(shoulder).apply(0.29 * DOWN)
        at["wrist"] = at["elbow"] + forearm.apply(0.25 * DOWN)
        at["index"], at["pinky"] = at["wrist"] + forearm.apply([[0.03, 0, -0.085], [-0.03, 0, -0.085]])
        at["knee"] = at["hip"] + ball(hip).apply(0.43 * DOWN)
        at["ankle"] = at["knee"] + shin.apply(0.42 * DOWN)
        at["heel"], at["big_toe"] = at["ankle"] + (shin * hinge(-ankle)).apply([[-0.05, 0, -0.06], [0.15, 0, -0.06]])
        for part, point in at.items():
            pose[BODY.index[f"{side}_{part}"]] = np.multiply(point, [1, sign, 1])
    return pose


def angle_deg(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.vecdot(a, b)))
