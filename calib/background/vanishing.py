"""The rotation between two cameras, and their focal lengths, from the room's straight edges.

Most edges indoors run in three directions at right angles (Coughlan and Yuille's "Manhattan world"). Two cameras that
each find those directions know the rotation between them, with no point in common and none of a detector's bias.
"""

from dataclasses import dataclass, replace
from typing import Self

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from calib.geometry.camera import Intrinsics
from stereomocap_base.arrays import Array
from stereomocap_base.rotations import rotation_matrices
from stereomocap_base.vectors import cross, length, unit


@dataclass(frozen=True)
class EdgeOptions:
    shortest_share: float = 0.025  # of the picture's long side
    most_edges: int = 300
    end_sd_px: float = 0.5
    # Walls and furniture are not quite square, and lenses bend lines.
    crooked_deg: float = 0.6
    outlier_sd: float = 2.0
    guesses: int = 1500
    polished: int = 6
    # Edges at random give a fifth of their length to the best three directions, and two directions fix a turn.
    fewest_edges: int = 30
    least_support: float = 0.45
    least_second_support: float = 0.06
    # Edges share their errors, so the truth is this many times further off than their scatter says.
    doubt: float = 4.0


@dataclass(frozen=True, eq=False)
class ManhattanFrame:
    """`cam_from_room` (3, 3) has the room's directions as its columns, for the lens's focal length times `zoom`.

    `covariance` (4, 4) is that of a turn on the camera's axes and of the logarithm of `zoom`. `support` (3,) is the
    share of the edges' length that runs in each direction.
    """

    cam_from_room: Array
    zoom: float
    covariance: Array
    support: Array


def find_edges(grey: NDArray[np.uint8], options: EdgeOptions | None = None) -> Array:
    """The longest straight edges of a picture, as (edge, end, xy) in pixels."""
    options = options or EdgeOptions()
    found = cv2.createLineSegmentDetector().detect(cv2.createCLAHE(3.0, (4, 4)).apply(grey))[0]
    edges = np.asarray(() if found is None else found, float).reshape(-1, 2, 2)
    size = np.array(grey.shape[::-1])
    # Black bars and the picture's own border are not in the room.
    on_border = ((edges < 0.01 * size).all(1) | (edges > 0.99 * size).all(1)).any(1)
    lengths = length(edges[:, 1] - edges[:, 0]) * ~on_border
    longest = np.argsort(-lengths, kind="stable")[: options.most_edges]
    return edges[longest[lengths[longest] > options.shortest_share * size.max()]]


class _Edges:
    """On the plane z = 1 of a lens."""

    def __init__(self, pixels: Array, lens: Intrinsics, options: EdgeOptions) -> None:
        ends = lens.normalise(pixels)
        along = unit(ends[:, 1] - ends[:, 0])
        # (xyz, edge): these give a vanishing point's place across each edge, and along it, from the edge's middle.
        self._rows = [np.vstack([way.T, -np.vecdot(way, ends.mean(1))]) for way in (along[:, ::-1] * [-1, 1], along)]
        self.lengths_px = length(pixels[:, 1] - pixels[:, 0])
        self.sd = np.hypot(2 * options.end_sd_px / self.lengths_px, np.radians(options.crooked_deg))
        self.worth = np.sqrt(self.lengths_px / self.lengths_px.mean())
        self.lines = cross(*(np.column_stack([ends[:, end], np.ones(len(ends))]) for end in range(2)))
        self._options = options

    def misses(self, frames: Array, zooms: Array | float) -> Array:
        """(..., direction, edge): the angle, in deviations, by which each edge misses each vanishing point."""
        points = frames.mT.copy()
        points[..., :2] *= np.asarray(zooms)[..., None, None]
        off, along = (points.reshape(-1, 3) @ rows.astype(frames.dtype) for rows in self._rows)
        sines = off / np.sqrt(off * off + along * along + 1e-24)
        return (sines / self.sd.astype(frames.dtype)).reshape(*frames.shape[:-1], -1)

    def trust(self, misses: Array) -> Array:
        return 1 / (1 + (misses / self._options.outlier_sd) ** 2) ** 2

    def score(self, frames: Array, zooms: Array | float, widening: float = 1.0) -> Array:
        nearest = np.abs(self.misses(frames, zooms)).min(-2)
        return np.sqrt(self.trust(nearest / widening)) @ self.worth


def _polish(edges: _Edges, frame: Array, zoom: float, focal_sd: float) -> ManhattanFrame:
    probes = np.vstack([np.zeros(4), 1e-6 * np.eye(4)])
    prior = np.diag([1.0, 1.0, 1.0, max(focal_sd, 1e-4) ** -2])
    for widening in (3, 2, 2, 1.5, 1, 1, 1, 1):
        every = edges.misses(rotation_matrices(probes[:, :3]) @ frame, zoom * np.exp(probes[:, 3]))
        direction = np.abs(every[0]).argmin(0)
        misses = every[:, direction, np.arange(len(direction))]
        slopes, trust = (misses[1:] - misses[0]) / 1e-6, edges.trust(misses[0] / widening)
        information = (slopes * trust * edges.worth) @ slopes.T + prior
        step = -np.linalg.solve(information, (slopes * trust * edges.worth) @ misses[0] + prior[3] * np.log(zoom))
        frame, zoom = rotation_matrices(step[:3]) @ frame, zoom * float(np.exp(step[3].clip(-0.2, 0.2)))
    support = np.bincount(direction, (trust > 0.25) * edges.lengths_px, 3) / edges.lengths_px.sum()
    return ManhattanFrame(frame, zoom, np.linalg.inv(information), support)


def manhattan_frame(pixels: Array, lens: Intrinsics, options: EdgeOptions | None = None) -> ManhattanFrame | None:
    """From edges (edge, end, xy); None if they do not look like a square room. Repeatable."""
    options, rng = options or EdgeOptions(), np.random.default_rng(0)
    if len(pixels) < options.fewest_edges:
        return None
    edges = _Edges(pixels, lens, options)
    zooms = np.exp(rng.normal(0, lens.focal_sd, options.guesses))
    lines = edges.lines[rng.choice(len(pixels), (3, options.guesses), p=edges.lengths_px / edges.lengths_px.sum())]
    lines = lines * np.column_stack([zooms, zooms, np.ones(len(zooms))])
    first = unit(cross(lines[0], lines[1]))
    second = unit(cross(first, lines[2]))
    frames = np.stack([first, second, cross(first, second)], -1)
    scores = np.where(np.linalg.det(frames) > 0.99, edges.score(frames.astype(np.float32), zooms, 2.0), -np.inf)
    found = [_polish(edges, frames[i], zooms[i], lens.focal_sd) for i in np.argsort(-scores)[: options.polished]]
    best = max(found, key=lambda each: float(edges.score(each.cam_from_room, each.zoom)))
    is_square = best.support.sum() >= options.least_support and np.median(best.support) >= options.least_second_support
    return replace(best, covariance=best.covariance * options.doubt**2) if is_square else None


@dataclass(frozen=True, eq=False)
class RelativeRotationPrior:
    """The rotation `b_from_a` between two cameras, for their lenses' focal lengths times `zoom` (camera,)."""

    b_from_a: Array
    zoom: Array
    whitening: Array

    @classmethod
    def between(cls, a: ManhattanFrame, b: ManhattanFrame, roughly: Array) -> Self:
        """A square room looks the same after any of 24 turns, so this is the one nearest to `roughly` (3, 3)."""
        turns = b.cam_from_room @ Rotation.create_group("O").as_matrix() @ a.cam_from_room.T
        b_from_a = turns[np.argmax((turns * roughly).sum((1, 2)))]
        by_a, by_b = np.zeros((2, 5, 4))
        by_a[:3, :3], by_a[3, 3], by_b[:3, :3], by_b[4, 3] = -b_from_a, 1, np.eye(3), 1
        covariance = by_a @ a.covariance @ by_a.T + by_b @ b.covariance @ by_b.T
        return cls(b_from_a, np.array([a.zoom, b.zoom]), np.linalg.inv(np.linalg.cholesky(covariance)))

    def misses(self, b_from_a: Array, zoom: Array) -> Array:
        """(..., 5): how far rotations (..., 3, 3) and zooms (..., camera) are from these, in independent deviations."""
        turn = Rotation.from_matrix(b_from_a @ self.b_from_a.T).as_rotvec()
        return np.concatenate([turn, np.log(zoom / self.zoom)], -1) @ self.whitening.T
