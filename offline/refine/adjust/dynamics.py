"""The terms that tie the knots together: smooth motion, planted feet and the sway of a hand-held camera."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from body import bones
from body.skeleton import SOLES
from offline.refine.adjust.normal_equations import NormalEquations
from offline.refine.adjust.options import AdjustOptions
from offline.refine.adjust.state import GlobalParameters, Trajectories
from stereomocap_base.arrays import Array
from stereomocap_base.vectors import length, perpendicular, unit

STENCILS = {0: (1.0,), 1: (-1.0, 1.0), 2: (1.0, -2.0, 1.0)}


class Smoothness:
    """Penalties on the derivatives of combinations of a knot's vectors, gathered and then added at once."""

    def __init__(self, paths: Trajectories) -> None:
        self._paths = paths
        self._parts: list[tuple[Array, Array]] = []
        self.gradient = np.zeros_like(paths.vectors)

    def derivative(self, mix: Array, order: int) -> Array:
        """(knot - order, row, xyz), for the combinations `mix` (row, vector); zero across a break."""
        timeline = self._paths.timeline
        values = np.diff(mix @ self._paths.vectors, order, axis=0) / timeline.step_s**order
        return values * timeline.unbroken(order)[:, None, None]

    def penalise(self, mix: Array, order: int, values: Array, weights: Array) -> None:
        """`values` is that `derivative`, and `weights` (knot - order, row) its inverse variance at each knot."""
        timeline, stencil = self._paths.timeline, STENCILS[order]
        weights = weights * timeline.unbroken(order)[:, None] / timeline.step_s**order
        pull = mix.T @ (weights[..., None] * values)
        band = np.zeros((3, len(timeline), len(mix)))
        for place, factor in enumerate(stencil):
            knots = slice(place, place + len(weights))
            self.gradient[knots] += factor * pull
            for lag, other in enumerate(stencil[place:]):
                band[lag, knots] += factor * other / timeline.step_s**order * weights
        self._parts.append((band, (mix[:, :, None] * mix[:, None]).reshape(len(mix), -1)))

    def add_to(self, normal: NormalEquations) -> None:
        bands, outers = zip(*self._parts, strict=True)
        count = self.gradient.shape[1]
        for lag, band in enumerate(np.concatenate(bands, -1)):
            normal.add_isotropic(lag, (band @ np.concatenate(outers)).reshape(-1, count, count))
        normal.gradient += self.gradient


def add_motion(smooth: Smoothness, paths: Trajectories, options: AdjustOptions, habit: Array, calm: float) -> None:
    """Joints, and bones, move about as briskly as they do in the moments around: still ones are smoothed hard, and
    quick ones hardly at all."""
    slots, each, step_s = paths.slots, np.eye(paths.vectors.shape[1]), paths.timeline.step_s
    used = (slots[bones.STARTS] >= 0) & (slots[bones.ENDS] >= 0)
    links = each[slots[bones.STARTS[used]]] - each[slots[bones.ENDS[used]]]
    sizes = bones.BoneLengths.typical().mean_m[used] / options.usual_bone_m
    joints = each[: len(paths.joints)]
    for mix, order, floor, gain in (
        (links, 2, options.acceleration_floor * sizes, options.acceleration_gain),
        (joints, 2, options.acceleration_floor, options.acceleration_gain),
        (links, 1, options.speed_floor * sizes, options.speed_gain),
        (joints, 1, options.speed_floor, options.speed_gain),
    ):
        values = smooth.derivative(mix, order)
        usual = gaussian_filter1d(np.vecdot(values, values) / 3, options.reach_s / step_s, axis=0, mode="nearest")
        variance = gain * (floor**2 + np.minimum(usual, (calm * floor) ** 2))
        smooth.penalise(mix, order, values, habit[order:, None] * step_s * options.knot_rate_hz / variance)


def add_shake(smooth: Smoothness, paths: Trajectories, options: AdjustOptions) -> None:
    mix = np.eye(paths.vectors.shape[1])[len(paths.joints) :]
    if not len(mix):
        return
    step_s = paths.timeline.step_s
    for order, sd_deg in enumerate((options.shake_deg, options.shake_deg_s, options.shake_deg_s2)):
        values = smooth.derivative(mix, order)
        weight = step_s * options.knot_rate_hz / np.radians(sd_deg) ** 2
        smooth.penalise(mix, order, values, np.full(values.shape[:2], weight))


def planted(paths: Trajectories, centres: Array, support: Array, options: AdjustOptions) -> Array:
    """(knot, joint slot): from 0 to 1, how surely each heel and toe rests on something.

    Only movement across a camera's view counts, since that is all it can see. `centres` is (camera, xyz), and
    `support` (camera, knot, joint slot) says which cameras saw the joint.
    """
    step_s = paths.timeline.step_s
    result = np.zeros(paths.places.shape[:2])
    slots = paths.slots[SOLES]
    slots = slots[slots >= 0]
    for stretch in paths.timeline.stretches:
        places, seen = paths.vectors[stretch, slots], support[:, stretch, slots]
        velocity = gaussian_filter1d(places, options.resting_s / step_s, axis=0, order=1, mode="nearest") / step_s
        speed = (length(perpendicular(velocity, unit(places - centres[:, None, None]))) * seen).max(0)
        result[stretch, slots] = seen.max(0) / (1 + (speed / options.planted_m_s) ** 6)
    return result


def add_feet(
    normal: NormalEquations,
    smooth: Smoothness,
    cameras: GlobalParameters,
    paths: Trajectories,
    resting: Array,
    options: AdjustOptions,
) -> None:
    """A resting heel or toe does not slide, and lies on the floor unless it is clearly on something else."""
    slots = np.flatnonzero(resting.any(0))
    if not len(slots):
        return
    share = paths.timeline.step_s * options.knot_rate_hz
    resting, mix = resting[:, slots], np.eye(paths.vectors.shape[1])[slots]
    values = smooth.derivative(mix, 1)
    smooth.penalise(mix, 1, values, share * np.minimum(resting[1:], resting[:-1]) / options.slide_m_s**2)

    places, floor = paths.vectors[:, slots], cameras.values[cameras.floor]
    by_floor = -np.concatenate([places[..., :2] - cameras.pivot[:2], np.ones((*resting.shape, 1))], -1)
    height, up = places[..., 2] - bones.SOLE_HEIGHT_M + by_floor @ floor, np.append(-floor[:2], 1.0)
    weights = (
        share
        * np.maximum(resting, height < -options.sunk_m)
        / options.floor_sd_m**2
        / (1 + (height / options.raised_m) ** 2) ** 2
    )
    normal.gradient[:, slots] += (weights * height)[..., None] * up
    normal.own[0][:, slots] += weights[..., None, None] * np.outer(up, up)
    normal.add_border(cameras.floor, slots[:, None], (weights[..., None] * by_floor)[..., None] * up)
    root = np.sqrt(weights)
    normal.add_shared(cameras.floor, (root[..., None] * by_floor).reshape(-1, 3), (root * height).ravel())
