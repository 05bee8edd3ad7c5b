"""From joint positions to the rotations of a humanoid's bones: inverse kinematics in closed form.

The unknowns are each bone's rotation R from the T-pose. With a its direction at rest, p the point where its parent
ended and x the keypoint at its far end,

    R a = (x - p) / |x - p|.

Since p is the posed parent's end and not a keypoint, differences in length do not add up along a limb. Kawamura,
Konakalla and Narala, "3D Reconstruction in Blender using Stereoscopic Vision", swing each bone onto its keypoints,
which leaves its twist about that direction open. Here a second direction b fixes it, by the triad method:

    R = T(x - p, b) T(a, b at rest)',    T(u, v) = the orthonormal frame along u, then towards v.

For the hips, chest, head, hands and feet, b runs across the part. For an upper arm or a thigh, b is the way that the
elbow or knee bends, as a twist angle t. A straight limb does not show it, so t is filtered from frame to frame:

    held = t + (1 - exp(-dt / RELAX_S)) (t_hint - t),    t <- held + w (t_bend - held),

where t_hint comes from the hand or foot, and w rises from 0 to 1 with the flexion. The rate of change is limited.
"""

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from body.animation.humanoid import BONES, FORWARD, HEAD_BELOW_EARS, LEFT, Animation, Humanoid, both
from body.priors import pose_prior
from body.skeleton import ARM, BODY, HIPS, LIMBS, NOSE, SHOULDERS
from body.torso import middle
from stereomocap_base.arrays import Array, Mask, is_known
from stereomocap_base.rotations import angle_about, rotated_about, swing, wrap_angle
from stereomocap_base.vectors import UP, cross, length, perpendicular, unit

# A lost joint eases to its likeliest place, and a found one to where it is seen, with these time constants.
LOST_S = 0.4
FOUND_S = 0.06
# After a longer absence there is nothing to ease from.
LONGEST_GAP_S = 0.5
# Over this range of flexion the bend takes over the limb's twist. Below it, a bend may be noise or a knock knee.
BEND_FROM_RAD, BEND_TO_RAD = np.radians([15, 40])
# A bend against the present twist is first taken for over-straightening, by up to this much.
OVER_STRAIGHT_RAD = np.radians(20)
# A straight arm, then a straight leg, lets go of the twist that it had when bent with these time constants.
RELAX_S = np.array([2.0, 2.0, 0.15, 0.15])
# Outside a throw, no limb twists faster than this: a quicker change is a misread bend.
FASTEST_TWIST_RAD_S = np.radians(720)
# An arm raised overhead rotates outward by about this much.
OVERHEAD_ROTATION_RAD = np.radians(110)
# A hand or foot that seems twisted further than this is probably misread, and counts for less and less.
MOST_TWIST_RAD = np.radians(135)
# Knuckles closer together than the first say nothing of the hand's twist; from the second on they count fully.
KNUCKLES_M = (0.01, 0.03)

_HIPS, _SPINE, _CHEST, _UPPER_CHEST, _NECK, _HEAD = range(6)
_SIDE = np.array([1.0, -1.0])
_OUTWARD = np.outer(_SIDE, LEFT)
_UPPER = both("UpperArm", "UpperLeg")
_LOWER = both("LowerArm", "LowerLeg")
_HANDS = both("Hand")
_FEET = both("Foot")
_TOES = both("Toes")
_COLLARS = both("Shoulder")
# For the two arms and the two legs at rest: where the limb points and which way it bends.
_ALONG = np.array([*_OUTWARD, -UP, -UP])
_BEND = np.array([FORWARD, FORWARD, -FORWARD, -FORWARD])
# Zero twist is carried along from here; the one direction where it is undefined, the opposite, is out of reach.
_MID_RANGE = unit(np.array([*_OUTWARD, 0.5 * FORWARD - UP, 0.5 * FORWARD - UP]))
_MID_BEND = swing(_BEND, _ALONG, _MID_RANGE)
# Each is (limb,): the shoulders and hips, the elbows and knees, the wrists and ankles, and the hands' and feet's tips.
_ROOTS, _MIDDLES, _ENDS, *_TIPS = LIMBS.T
_WRISTS, _INDEXES, _PINKIES = BODY.chains(*ARM[2:]).T
# The keypoints at either end of the upper and then of the lower limbs, and those that hang from them.
_CHAINS = ((_ROOTS, _MIDDLES, (_ENDS, *_TIPS)), (_MIDDLES, _ENDS, _TIPS))
# Added to a direction, so that it is never exactly parallel to another, where a rotation would be undefined.
_TIE_BREAKER = 1e-8 * np.array([0.3, 0.5, 0.8])


def _smoothstep(value: Array, start: float, end: float) -> Array:
    share = np.minimum(np.maximum((value - start) / (end - start), 0), 1)
    return share * share * (3 - 2 * share)


def _faded_twist(twist: Array) -> Array:
    """The twist, falling back to zero as it nears half a turn, so that it never jumps."""
    return np.sign(twist) * np.minimum(
        np.abs(twist), (np.pi - np.abs(twist)) * MOST_TWIST_RAD / (np.pi - MOST_TWIST_RAD)
    )


def _triad(first: Array, second: Array) -> Array:
    """Columns of a rotation: exactly along `first`, then towards `second`. Any rotation, if they do not say."""
    first = unit(first + 1e-11 * UP)
    second = unit(perpendicular(second + _TIE_BREAKER, first))
    return np.stack(np.broadcast_arrays(first, second, cross(first, second)), -1)


def _aligning(rest_first: Array, rest_second: Array, first: Array, second: Array) -> Array:
    """The rotation that lays `rest_first` along `first`, and `rest_second` towards `second`."""
    return _triad(first, second) @ _triad(rest_first, rest_second).mT


def _apply(rotations: Array, vectors: Array) -> Array:
    return np.vecdot(rotations, vectors[..., None, :])


def _aimed(rotations: Array, rest_vector: Array, target: Array) -> Array:
    """`rotations`, swung as little as can be so that they lay `rest_vector` along `target`."""
    start = unit(_apply(rotations, rest_vector))
    return swing(rotations.mT, start[..., None, :], unit(target + _TIE_BREAKER)[..., None, :]).mT


def _between(first: Array, second: Array, share: float) -> Array:
    blend = (1 - share) * first + share * second
    return _aligning(UP, LEFT, blend[..., 2], blend[..., 0])


class Poser:
    """Poses a humanoid, frame after frame. It is causal, and gives the same however the frames are batched."""

    def __init__(self) -> None:
        self._time_s = -np.inf
        self._known = np.zeros(len(BODY), bool)
        self._shown = np.zeros((len(BODY), 4))
        self._lag = np.zeros((len(BODY), 4))
        self._twist = np.zeros(4)

    def pose(self, humanoid: Humanoid, time_s: Array, points: Array) -> Animation:
        """The animation for poses (frame, joint, xyz), each of which is `posable`."""
        step_s = np.diff(time_s, prepend=self._time_s).clip(0)
        self._time_s = time_s[-1]
        points, presence = self._eased(points, step_s)
        rotations = np.empty((len(points), len(BONES), 3, 3))
        starts = _pose_trunk(humanoid, points, rotations)
        ends = self._pose_limbs(humanoid, points, presence, step_s, starts, rotations)
        _pose_hands(points, presence, rotations)
        _pose_feet(humanoid, points, ends[:, 2:], rotations)
        return Animation(humanoid, time_s, middle(points, HIPS), rotations)

    def _eased(self, points: Array, step_s: Array) -> tuple[Array, Array]:
        """Whole poses with no jump where a joint is lost or found, and each joint's presence (frame, joint).

        Presence eases between 1 for a joint that is seen and 0 for one that is inferred.
        """
        known = is_known(points)
        shown: Array = np.concatenate([pose_prior.complete(points), known[..., None]], -1, dtype=float)
        for now, seen, step in zip(shown, known, step_s, strict=True):
            if step > LONGEST_GAP_S:
                self._lag[:] = 0
            else:
                if (seen != self._known).any():
                    steady = seen & self._known
                    travel = (now - self._shown + self._lag)[steady].mean(0) if steady.any() else 0
                    self._lag[~steady] = (self._shown + travel - now)[~steady]
                self._lag *= np.exp(-step / np.where(seen, FOUND_S, LOST_S))[:, None]
                if not seen.all():
                    _keep_lengths(now[:, :3], self._lag[:, :3], seen)
                now += self._lag
            self._known = seen
            self._shown = now
        return shown[..., :3], shown[..., 3]

    def _pose_limbs(
        self, humanoid: Humanoid, points: Array, presence: Array, step_s: Array, starts: Array, rotations: Array
    ) -> Array:
        """Fills in the upper and lower arms and legs, and returns where they end."""
        sizes = length(humanoid.tips - humanoid.rest)[:, None]
        upper = unit(points[:, _MIDDLES] - starts + 1e-9 * _ALONG)
        middles = starts + sizes[_UPPER] * upper
        lower = unit(points[:, _ENDS] - middles + 1e-9 * _ALONG)

        girdles = rotations[:, [_UPPER_CHEST, _UPPER_CHEST, _HIPS, _HIPS]]
        zero = swing(_apply(girdles, _MID_BEND), _apply(girdles, _MID_RANGE), upper)
        raised = np.vecdot(upper[:, :2], girdles[:, :2, :, 2]).clip(0)
        zero[:, :2] = rotated_about(zero[:, :2], upper[:, :2], _SIDE * OVERHEAD_ROTATION_RAD * raised)

        # A straight limb takes its twist from its end: a leg wholly, an arm by half, as the forearm twists too.
        thumbward, weight = _thumbs(points, presence)
        heelward = points[:, BODY.pair("heel")] - points[:, BODY.pair("big_toe")]
        hinted = _faded_twist(angle_about(upper, zero, swing(np.concatenate([thumbward, heelward], 1), lower, upper)))
        hinted[:, :2] *= weight / 2
        hinted[:, 2:] *= _smoothstep(length(perpendicular(unit(heelward), lower[:, 2:])), 0.15, 0.5)

        flexion = np.arctan2(length(cross(upper, lower)), np.vecdot(upper, lower))
        twist = self._twists(angle_about(upper, zero, lower), flexion, hinted, step_s)
        rotations[:, _UPPER] = _aligning(_ALONG, _BEND, upper, rotated_about(zero, upper, twist))
        rotations[:, _LOWER] = _aimed(rotations[:, _UPPER], _ALONG, lower)
        return middles + sizes[_LOWER] * lower

    def _twists(self, bend: Array, flexion: Array, hinted: Array, step_s: Array) -> Array:
        """Each limb's twist (frame, 4): the way it bends, or when straight, what it last was, relaxing to the hint."""
        twists = np.empty_like(bend)
        for frame, relaxed in enumerate(1 - np.exp(-step_s[:, None] / RELAX_S)):
            held = wrap_angle(self._twist + relaxed * wrap_angle(hinted[frame] - self._twist))
            difference = wrap_angle(bend[frame] - held)
            bend_weight = _smoothstep(
                flexion[frame] - OVER_STRAIGHT_RAD * (1 - np.cos(difference)) / 2, BEND_FROM_RAD, BEND_TO_RAD
            )
            most = FASTEST_TWIST_RAD_S * step_s[frame]
            twists[frame] = self._twist = self._twist + wrap_angle(held + bend_weight * difference - self._twist).clip(
                -most, most
            )
        return twists


def _keep_lengths(likeliest: Array, lag: Array, seen: Mask) -> None:
    """Changes `lag` so that a lost limb swings to its likeliest place, instead of shrinking through its own root."""
    for roots, ends, carried in _CHAINS:
        bone = likeliest[ends] - likeliest[roots]
        eased = bone + lag[ends] - lag[roots]
        change = np.where(seen[ends, None], 0.0, unit(eased) * length(bone)[:, None] - eased)
        for joints in (ends, *carried):
            lag[joints] += np.where(seen[joints, None], 0.0, change)


def _pose_trunk(humanoid: Humanoid, points: Array, rotations: Array) -> Array:
    """Fills in the hips, spine, head and collarbones, and returns where the arms and legs start."""
    rest = humanoid.rest
    offsets = humanoid.offsets
    root = middle(points, HIPS)
    top = middle(points, SHOULDERS)
    hips, chest = (
        _aligning(LEFT, UP, points[:, left] - points[:, right], top - root) for left, right in (HIPS, SHOULDERS)
    )
    waist = root + _apply(hips, offsets[_SPINE])
    spine = np.stack([_between(hips, chest, 1 / 3), _between(hips, chest, 2 / 3)], 1)
    reach = _apply(spine, offsets[[_CHEST, _UPPER_CHEST]]).sum(1)
    wanted = top - _apply(chest, rest[_COLLARS].mean(0) - rest[_UPPER_CHEST]) - waist
    start, end = unit(reach)[:, None, None], unit(wanted + _TIE_BREAKER)[:, None, None]
    rotations[:, _HIPS] = hips
    rotations[:, _UPPER_CHEST] = chest
    rotations[:, [_SPINE, _CHEST]] = swing(spine.mT, start, end).mT
    breast = waist + length(reach)[:, None] * end[:, 0, 0]

    eyes = points[:, BODY.pair("eye")]
    ears = points[:, BODY.pair("ear")]
    skull = ears.mean(1)
    leftward = (eyes + ears)[:, 0] - (eyes + ears)[:, 1]
    head = rotations[:, _HEAD] = _aligning(FORWARD, LEFT, (eyes.mean(1) + points[:, NOSE]) / 2 - skull, leftward)
    nape = skull - _apply(head, HEAD_BELOW_EARS * humanoid.backbone_m * UP)
    rotations[:, _NECK] = _aimed(_between(chest, head, 1 / 2), UP, nape - breast - _apply(chest, offsets[_NECK]))

    collars = breast[:, None] + _apply(chest[:, None], offsets[_COLLARS])
    rotations[:, _COLLARS] = _aimed(chest[:, None], _OUTWARD, points[:, SHOULDERS] - collars)
    parent_starts = np.concatenate([collars, root[:, None].repeat(2, 1)], 1)
    return parent_starts + _apply(rotations[:, [*_COLLARS, _HIPS, _HIPS]], offsets[_UPPER])


def _thumbs(points: Array, presence: Array) -> tuple[Array, Array]:
    """The direction across each hand towards its thumb, and its weight from 0 to 1."""
    thumbward = points[:, _INDEXES] - points[:, _PINKIES]
    weight = _smoothstep(length(thumbward), *KNUCKLES_M) * presence[:, _INDEXES] * presence[:, _PINKIES]
    return thumbward, weight


def _pose_hands(points: Array, presence: Array, rotations: Array) -> None:
    """The forearm takes half of the hand's twist, which keeps a skinned wrist from collapsing."""
    forearms = rotations[:, _LOWER[:2]]
    along = _apply(forearms, _OUTWARD)
    zero = _apply(forearms, FORWARD)
    thumbward, weight = _thumbs(points, presence)
    pointing = unit((points[:, _INDEXES] + points[:, _PINKIES]) / 2 - points[:, _WRISTS])
    seen = presence[:, _INDEXES] * presence[:, _PINKIES] * _smoothstep(np.vecdot(pointing, along), -0.5, 0)
    pointing = unit(along + seen[..., None] * (pointing - along))
    twist = weight * _faded_twist(angle_about(along, zero, swing(thumbward, pointing, along)))
    rotations[:, _LOWER[:2]] = _aligning(_OUTWARD, FORWARD, along, rotated_about(zero, along, twist / 2))
    rotations[:, _HANDS] = _aimed(
        _aligning(_OUTWARD, FORWARD, along, rotated_about(zero, along, twist)), _OUTWARD, pointing
    )


def _pose_feet(humanoid: Humanoid, points: Array, ankles: Array, rotations: Array) -> None:
    """The ankle is so near the sole that it tells a foot's roll only roughly: the shin has an equal say."""
    heels = points[:, BODY.pair("heel")]
    toes = points[:, BODY.pair("big_toe")]
    to_toe = humanoid.tips[_TOES] - humanoid.rest[_FEET]
    leftward = cross(points[:, BODY.pair("ankle")] - heels, unit(toes - heels)) / -to_toe[:, 2:]
    leftward += rotations[:, _LOWER[2:]] @ LEFT
    rotations[:, _FEET] = rotations[:, _TOES] = _aligning(to_toe, LEFT, toes - ankles, leftward)


def posable(points: Array) -> Mask:
    """Which poses (..., joint, xyz) have enough joints to pose a figure."""
    return np.asarray(is_known(points).sum(-1) >= pose_prior.FEWEST_KNOWN)


def animate(time_s: Array, points: Array) -> Animation:
    """A humanoid of this person's size in each of the poses (frame, joint, xyz), of which one at least is `posable`.

    Across frames with nobody in them it moves evenly to the next pose; before the first and after the last it is still.
    """
    kept = posable(points)
    posed = Poser().pose(Humanoid.fitted(points), time_s[kept], points[kept])
    if kept.all():
        return posed
    root = np.stack([np.interp(time_s, posed.time_s, axis) for axis in posed.root.T], -1)
    rotations = posed.rotations[(kept.cumsum() - 1).clip(0)]
    inside = ~kept & (time_s > posed.time_s[0]) & (time_s < posed.time_s[-1])
    if inside.any():
        for bone in range(len(BONES)):
            interpolate = Slerp(posed.time_s, Rotation.from_matrix(posed.rotations[:, bone]))
            rotations[inside, bone] = interpolate(time_s[inside]).as_matrix()
    return Animation(posed.humanoid, time_s, root, rotations)
