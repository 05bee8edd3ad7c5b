"""Everything that the adjustment solves for."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from body import bones
from body.skeleton import BODY
from calib.geometry.camera import Camera
from offline.refine.adjust.timeline import Timeline
from stereomocap_base.arrays import Array, Indices
from stereomocap_base.rotations import rotation_matrices

POSE_SIZE = 6
ORBIT, SIDEWAYS, DOLLY = slice(0, 3), slice(3, 5), 5


@dataclass(frozen=True, eq=False)
class CameraSegment:
    """Camera number `index` between two knocks: from `start_s` to `end_s` on its own clock, about at `camera`."""

    index: int
    camera: Camera
    start_s: float = -np.inf
    end_s: float = np.inf


class GlobalParameters:
    """The unknowns that the whole take shares, as one vector `values` that starts at zero, and
    is expected near `usual`.

    The attributes `poses` (shot, 6), `zooms` and `offsets` (camera,), `centres` (camera, xy), `biases` (camera, joint,
    facing, xy), `lengths` (bone,) and `floor` (3,) are indices into it. A pose changes by an orbit about `pivot`, a
    shift across the view and the logarithm of the distance: in these terms the weakly determined directions are
    straight lines. A centre is the shift of the principal point, in focal lengths.
    """

    def __init__(self, shots: list[CameraSegment], pivot: Array, bone_lengths: bones.BoneLengths) -> None:
        self.shots, self.pivot, self.bone_lengths = shots, pivot, bone_lengths
        self.count = count = 1 + max(shot.index for shot in shots)
        shapes = [(len(shots), POSE_SIZE), (count,), (count,), (count, 2), (count, len(BODY), 2, 2)]
        shapes += [(len(bones.KIND),), (3,)]
        ends = np.cumsum([0, *(int(np.prod(shape)) for shape in shapes)])
        self.poses, self.zooms, self.offsets, self.centres, self.biases, self.lengths, self.floor = (
            np.arange(*span).reshape(shape) for span, shape in zip(pairwise(ends), shapes, strict=True)
        )
        self.values, self.usual = np.zeros((2, ends[-1]))

    @property
    def lengths_m(self) -> Array:
        return self.bone_lengths.mean_m + self.values[self.lengths]

    def offset_s(self, index: int) -> float:
        start = next(shot.camera for shot in self.shots if shot.index == index)
        return start.offset_s + float(self.values[self.offsets[index]])

    def camera(self, number: int) -> Camera:
        """The camera of shot `number` as it now stands."""
        shot, pose = self.shots[number], self.values[self.poses[number]]
        rotation = rotation_matrices(pose[ORBIT]) @ shot.camera.rotation
        pivot = shot.camera.from_world(self.pivot)
        pivot = np.append(pivot[:2] + pose[SIDEWAYS], pivot[2] * np.exp(pose[DOLLY]))
        change = np.diag([*[np.exp(self.values[self.zooms[shot.index]])] * 2, 1.0])
        change[:2, 2] = self.values[self.centres[shot.index]]
        lens = replace(shot.camera.lens, matrix=shot.camera.lens.matrix @ change)
        return Camera(lens, rotation, pivot - rotation @ self.pivot, self.offset_s(shot.index))

    def shots_at(self, time_s: float) -> list[int]:
        """The number of each camera's shot at a time on the first camera's clock."""
        current = {
            shot.index: number
            for number, shot in enumerate(self.shots)
            if shot.start_s + self.offset_s(shot.index) <= time_s
        }
        return [current[index] for index in range(self.count)]


@dataclass(eq=False)
class Trajectories:
    """What changes with time: `vectors` (knot, vector, xyz) holds the places of `joints`, then the turns (rotation
    vectors in the camera's own frame) of each of the `hand_held` cameras."""

    timeline: Timeline
    joints: Indices
    hand_held: tuple[int, ...]
    vectors: Array

    @classmethod
    def of(cls, timeline: Timeline, joints: Indices, points: Array, hand_held: tuple[int, ...] = ()) -> "Trajectories":
        turns = np.zeros((len(timeline), len(hand_held), 3))
        return cls(timeline, joints, hand_held, np.concatenate([points[:, joints], turns], 1))

    @property
    def places(self) -> Array:
        return self.vectors[:, : len(self.joints)]

    @property
    def points(self) -> Array:
        """(knot, joint, term, xyz) with every joint of the skeleton, NaN for those left out."""
        points = np.full((len(self.vectors), len(BODY), 3), np.nan)
        points[:, self.joints] = self.places
        return points

    @property
    def slots(self) -> Indices:
        """Each joint's place among the vectors, or -1."""
        slots = np.full(len(BODY), -1)
        slots[self.joints] = np.arange(len(self.joints))
        return slots

    def turn_slot(self, index: int) -> int | None:
        return len(self.joints) + self.hand_held.index(index) if index in self.hand_held else None

    def holding(self, hand_held: tuple[int, ...]) -> "Trajectories":
        """With these cameras free to turn."""
        paths = Trajectories.of(self.timeline, self.joints, self.points, hand_held)
        for index in set(hand_held) & set(self.hand_held):
            paths.vectors[:, paths.turn_slot(index)] = self.vectors[:, self.turn_slot(index)]
        return paths
