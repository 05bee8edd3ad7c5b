"""Everything that the adjustment solves for."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from body import bones, stretch
from body.skeleton import BODY
from calib.geometry.camera import Camera
from offline.refine.adjust.timeline import Timeline
from stereomocap_base.arrays import Array, Indices
from stereomocap_base.rotations import rotation_matrices

POSE_SIZE = 6
ORBIT = slice(0, 3)
SIDEWAYS = slice(3, 5)
DOLLY = 5


@dataclass(frozen=True, eq=False)
class CameraSegment:
    """Camera number `index` between two bumps: from `start_s` to `end_s` on its own clock, about at `camera`."""

    index: int
    camera: Camera
    start_s: float = -np.inf
    end_s: float = np.inf


class GlobalParameters:
    """The unknowns that the whole take shares, as one vector `values` that starts at zero.

    These attributes are indices into it, and into `prior_mean`:

        poses (segment, 6)                   an orbit about `pivot`, a shift across the view, and the log distance.
                                             In these terms the weakly determined directions are straight lines.
        focal_scales (camera,)               logarithms
        offsets (camera,)                    of the clocks
        biases (camera, joint, facing, xy)   the detector's lasting errors
        lengths (bone,)                      less those of `bone_lengths`
        stretches (coefficient,)             how they change with the pose: the coefficients of `body.stretch`
        floor (3,)                           its slopes along x and y, and its height at `pivot`
    """

    def __init__(self, segments: list[CameraSegment], pivot: Array, bone_lengths: bones.BoneLengths) -> None:
        self.segments = segments
        self.pivot = pivot
        self.bone_lengths = bone_lengths
        self.count = count = 1 + max(segment.index for segment in segments)
        shapes = [(len(segments), POSE_SIZE), (count,), (count,), (count, len(BODY), 2, 2)]
        shapes += [(len(bones.KIND),), (stretch.COEFFICIENTS,), (3,)]
        ends = np.cumsum([0, *(int(np.prod(shape)) for shape in shapes)])
        blocks = [np.arange(*span).reshape(shape) for span, shape in zip(pairwise(ends), shapes, strict=True)]
        self.poses, self.focal_scales, self.offsets, self.biases = blocks[:4]
        self.lengths, self.stretches, self.floor = blocks[4:]
        self.values = np.zeros(ends[-1])
        self.prior_mean = np.zeros(ends[-1])

    @property
    def lengths_m(self) -> Array:
        return self.bone_lengths.mean_m + self.values[self.lengths]

    def offset_s(self, index: int) -> float:
        start = next(segment.camera for segment in self.segments if segment.index == index)
        return start.offset_s + float(self.values[self.offsets[index]])

    def camera(self, number: int) -> Camera:
        """The camera of segment `number` as it now stands."""
        segment = self.segments[number]
        pose = self.values[self.poses[number]]
        rotation = rotation_matrices(pose[ORBIT]) @ segment.camera.rotation
        pivot = segment.camera.from_world(self.pivot)
        pivot = np.append(pivot[:2] + pose[SIDEWAYS], pivot[2] * np.exp(pose[DOLLY]))
        lens = segment.camera.lens.with_focal_scale(float(np.exp(self.values[self.focal_scales[segment.index]])))
        return Camera(lens, rotation, pivot - rotation @ self.pivot, self.offset_s(segment.index))

    def segments_at(self, time_s: float) -> list[int]:
        """The number of each camera's segment at a time on the first camera's clock."""
        current = {
            segment.index: number
            for number, segment in enumerate(self.segments)
            if segment.start_s + self.offset_s(segment.index) <= time_s
        }
        return [current[index] for index in range(self.count)]


@dataclass(eq=False)
class Trajectories:
    """What changes with time: `vectors` (knot, vector, xyz) holds the places of `joints`, then the rotations (rotation
    vectors in the camera's own frame) of each of the `hand_held` cameras."""

    timeline: Timeline
    joints: Indices
    hand_held: tuple[int, ...]
    vectors: Array

    @classmethod
    def of(cls, timeline: Timeline, joints: Indices, points: Array, hand_held: tuple[int, ...] = ()) -> "Trajectories":
        rotations = np.zeros((len(timeline), len(hand_held), 3))
        return cls(timeline, joints, hand_held, np.concatenate([points[:, joints], rotations], 1))

    @property
    def places(self) -> Array:
        return self.vectors[:, : len(self.joints)]

    @property
    def points(self) -> Array:
        """(knot, joint, xyz) with every joint of the skeleton, NaN for those left out."""
        points = np.full((len(self.vectors), len(BODY), 3), np.nan)
        points[:, self.joints] = self.places
        return points

    @property
    def slots(self) -> Indices:
        """Each joint's place among the vectors, or -1."""
        slots = np.full(len(BODY), -1)
        slots[self.joints] = np.arange(len(self.joints))
        return slots

    def rotation_slot(self, index: int) -> int | None:
        return len(self.joints) + self.hand_held.index(index) if index in self.hand_held else None

    def holding(self, hand_held: tuple[int, ...]) -> "Trajectories":
        """With these cameras free to rotate."""
        trajectories = Trajectories.of(self.timeline, self.joints, self.points, hand_held)
        for index in set(hand_held) & set(self.hand_held):
            trajectories.vectors[:, trajectories.rotation_slot(index)] = self.vectors[:, self.rotation_slot(index)]
        return trajectories
