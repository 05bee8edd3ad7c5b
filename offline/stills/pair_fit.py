"""One pose and the rig of two photos, as a single least-squares problem."""

import numpy as np

from body.lifting import bone_term, joined, prior_term, softened, solve
from body.priors.limits import nearest_valid
from body.skeleton import BODY
from calib.background.vanishing import ManhattanFrame, RelativeRotationPrior
from calib.geometry.camera import Camera, Intrinsics
from calib.geometry.two_view import robust_pose
from calib.setup import Setup
from offline.stills.still import USUAL_MISS_M, Lifted, Still, StillOptions
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.rotations import kabsch_rotation, rotation_matrices
from stereomocap_base.vectors import cross, length

POSE = 3 * len(BODY)


class PairFit:
    """The values are the pose, the second camera's turn and the shift of the person in it, and each log zoom."""

    def __init__(self, first: Lifted, second: Lifted, setup: Setup, options: StillOptions) -> None:
        self._lifted, self._setup, self._options = (first, second), setup, options
        a, b = first.points, second.points
        both = 0.05 + (is_known(first.view.rays) & is_known(second.view.rays))[:, None]
        self._centre = a.mean(0)
        self._rotation = kabsch_rotation((both * (b - b.mean(0))).T @ (a - self._centre))
        self._place, self._known_shift = b.mean(0), None
        if setup.rig:
            self._rotation = setup.rig[1].rotation @ setup.rig[0].rotation.T
            self._known_shift = setup.rig[1].from_world(setup.rig[0].centre)
        self._body = joined([bone_term(setup.build), prior_term(options.pose)])
        self._views = [each.view.term(options.pose) for each in self._lifted]
        self._guesses = [joined([guess.term() for guess in each.guesses]) for each in self._lifted]
        self._zoom_sd = np.array([max(lens.focal_sd, 1e-4) for lens in setup.lenses])
        self._turn: RelativeRotationPrior | None = None
        self.start = np.r_[a.ravel(), np.zeros(8)]

    def _unpack(self, values: Array) -> tuple[Array, Array, Array, Array]:
        """A longer lens goes with a farther camera, so that a change of zoom alone hardly moves the picture."""
        zoom = np.exp(values[:, -2:])
        pose = values[:, :POSE].reshape(len(values), -1, 3) - self._centre
        centres = np.stack([np.broadcast_to(self._centre, (len(values), 3)), self._place + values[:, -5:-2]], 1)
        centres[..., 2] *= zoom
        rotation = rotation_matrices(values[:, POSE : POSE + 3]) @ self._rotation
        translation = centres[:, 1] - (rotation @ centres[:, 0, :, None])[..., 0]
        return pose + centres[:, :1], rotation, translation, zoom

    def residuals(self, values: Array) -> Array:
        pose, rotation, translation, zoom = self._unpack(values)
        parts = [self._body(pose), values[:, -2:] / self._zoom_sd]
        if self._turn:
            parts.append(np.array(list(map(self._turn.misses, rotation, zoom))))
        if self._known_shift is not None:
            parts += [
                values[:, POSE : POSE + 3] / self._options.rig_sd,
                (translation - self._known_shift) / self._options.rig_sd,
            ]
        for photo, local in enumerate((pose, pose @ rotation.mT + translation[:, None])):
            with_focal_scale = local * zoom[:, photo, None, None] ** np.array([1, 1, 0])
            parts += [
                self._views[photo](with_focal_scale),
                self._guesses[photo](local) / np.sqrt(len(self._lifted[photo].guesses)),
            ]
        return np.concatenate(parts, -1)

    def _epipolar(self, values: Array, matches: Array) -> Array:
        """(batch, match): Sampson distances, in deviations."""
        _, rotation, translation, zoom = self._unpack(values)
        a, b = (
            np.pad(matches[i] / zoom[:, i, None, None], [(0, 0), (0, 0), (0, 1)], constant_values=1) for i in (0, 1)
        )
        line_b, line_a = cross(translation[:, None], a @ rotation.mT), cross(b, translation[:, None]) @ rotation
        slope = np.hypot(length(line_a[..., :2]), length(line_b[..., :2]))
        return np.vecdot(b, line_b) / np.maximum(slope, 1e-12) / self._options.match_sd

    def with_edges(
        self, values: Array, a: ManhattanFrame | None, b: ManhattanFrame | None
    ) -> tuple[Array, Array] | None:
        """The fit with the rotation that the room's edges give, which later fits keep; None if they disagree."""
        if a is None or b is None:
            return None
        alone = self._cost(values)
        self._turn = RelativeRotationPrior.between(a, b, self._unpack(values[None])[1][0])
        values, information, cost = solve(self.residuals, values, self._options.iterations)
        if cost < alone + self._options.most_cost_rise:
            return values, information
        self._turn = None
        return None

    def _cost(self, values: Array) -> float:
        return float((self.residuals(values[None]) ** 2).sum())

    def with_matches(self, values: Array, matches: Array) -> tuple[Array, Array, int] | None:
        """The fit to body and background together; None unless the two agree."""
        options, zoom = self._options, np.exp(values[-2:])
        found = robust_pose(matches[0] / zoom[0], matches[1] / zoom[1], tolerance=2 * options.match_sd, iterations=2000)
        if found is None or found[1].sum() < options.fewest_matches:
            return None
        inliers = matches[:, found[1]][:, :: -(-int(found[1].sum()) // options.most_matches)]
        alone = self._cost(values)
        for tightness in (0.03, 0.2, 1.0):

            def residuals(batch: Array, tightness: float = tightness) -> Array:
                misses = softened(tightness * self._epipolar(batch, inliers)[..., None], 2.0)[..., 0]
                return np.concatenate([self.residuals(batch), misses], -1)

            values, information, _ = solve(residuals, values, options.iterations)
        kept = int((np.abs(self._epipolar(values[None], inliers)) < 2.5).sum())
        is_agreed = self._cost(values) < alone + options.most_cost_rise
        return (
            (values, information, kept)
            if is_agreed and kept >= max(options.fewest_matches, 0.7 * inliers.shape[1])
            else None
        )

    def still(self, values: Array, information: Array) -> Still:
        pose, rotation, translation, zoom = (each[0] for each in self._unpack(values[None]))
        lenses: list[Intrinsics] = [
            lens.with_focal_scale(float(factor)) for lens, factor in zip(self._setup.lenses, zoom, strict=True)
        ]
        rig = (Camera(lenses[0]), Camera(lenses[1], rotation, translation))
        seen = np.array([is_known(each.view.rays) for each in self._lifted])
        misses = [
            (length(camera.project(pose) - each.person.points) * camera.from_world(pose)[:, 2] / camera.lens.focal_px)[
                mask
            ]
            for camera, each, mask in zip(rig, self._lifted, seen, strict=True)
        ]
        miss_m = float(np.median(np.concatenate(misses)))
        turn_sd = np.sqrt(np.linalg.inv(information).diagonal()[POSE : POSE + 3].sum())
        turn_sd *= max(miss_m / USUAL_MISS_M, 1)
        lens_deg = self._options.unknown_lens_deg * any(lens.focal_sd for lens in lenses)
        return Still(
            nearest_valid(pose),
            seen.sum(0),
            rig,
            tuple(each.person for each in self._lifted),
            float(np.hypot(np.degrees(self._options.bound_sds * turn_sd), lens_deg)),
            miss_m=miss_m,
        )
