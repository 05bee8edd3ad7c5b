"""The adjustment's tuning. Lengths are those at the person, whatever their distance from a camera."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StepSettings:
    """One step of a graduated non-convexity schedule: early steps have a wider loss and slacker bones."""

    outlier_scale: float = 1.0  # multiplies the scale of the keypoints' Cauchy loss
    slack_m: float = 0.0  # is added to each bone's slack
    pose_weight: float = 1.0  # multiplies the weight of the pose prior
    max_motion_scale: float = float("inf")  # limits the motion prior's standard deviation, in multiples of its floor
    prior_weight: float = 1.0  # multiplies the weight of the priors on motion and pose; under 1, feet are not planted


# At full strength the priors would bend the rig: a small, flat body is the smoothest, and a wrong rig can supply one.
FAINT = 0.01
# The rig can spare many keypoints, so its loss ends narrower.
RIG_SCHEDULE = (
    StepSettings(3.0, 0.01, prior_weight=FAINT),
    StepSettings(1.5, 0.004, prior_weight=FAINT),
    *[StepSettings(0.67, prior_weight=FAINT)] * 3,
)
# A bone that one camera sees may point towards it or away. With slack bones that choice is not yet made, so the
# priors can make it; the bones are then tightened by degrees.
MOTION_SCHEDULE = (
    StepSettings(2.0, 0.1, 10.0, 4.0),
    StepSettings(1.5, 0.03, 10.0, 6.0),
    StepSettings(1.0, 0.01, 3.0, 12.0),
    *[StepSettings()] * 3,
)


@dataclass(frozen=True)
class AdjustOptions:
    rig_schedule: tuple[StepSettings, ...] = RIG_SCHEDULE
    motion_schedule: tuple[StepSettings, ...] = MOTION_SCHEDULE

    knot_rate_hz: float = 30.0  # faster cameras add noise, not movement; the figures below hold at this rate
    least_knot_rate_hz: float = 15.0
    longest_gap_s: float = 1.0  # somebody unseen for longer is not guessed at
    fewest_joints: int = 4

    # The cameras are settled on at most this many knots, in runs this long; trajectories in windows of as many.
    most_knots: int = 1200
    run_s: float = 2.0
    overlap_s: float = 1.0  # a knot feels its neighbours for well under a second

    # Damping: it matters only where nothing else holds a joint, and fixes the directions that change nothing.
    step_sd_m: float = 2.0
    longest_step_m: float = 0.3
    longest_global_step: float = 0.15  # in radians

    noise_m: float = 0.014  # a keypoint's error, until the residuals tell
    least_noise_m: float = 0.004
    noise_per_residual: float = 1.25  # the fit absorbs part of the noise, so the median residual understates it
    noise_memory_s: float = 0.1  # a detector's error is correlated over about this long
    outlier_sd: float = 3.0  # where the Cauchy loss halves a keypoint's weight
    bias_m: float = 0.005  # the lasting part of a joint's error in one camera; a wider prior lets it bend the knees

    # A joint's or a bone's acceleration (m/s²) and speed (m/s) have the variance `gain * (floor² + its own mean square
    # within reach_s)`. The gains are large because neighbouring knots and joints move together, and each counts.
    acceleration_floor: float = 1.2
    acceleration_gain: float = 60.0
    speed_floor: float = 0.15
    speed_gain: float = 150.0
    reach_s: float = 0.1
    usual_bone_m: float = 0.3  # a bone's acceleration goes with its length; the floors hold at this one

    slack: float = 1.5  # multiplies how much each bone really stretches
    limb_slack_m: float = 0.007  # is added for a limb, along which keypoints slide more than the pose explains
    asymmetry_m: float = 0.004  # between a bone's left and right
    proportion_weight: float = 2.0  # the frames' errors repeat, which the usual proportions must outweigh

    prior_every_s: float = 0.1
    prior_memory_s: float = 1.0  # poses this far apart are separate draws from the prior
    limit_sd_m: float = 0.05

    planted_m_s: float = 0.16  # a heel or toe that is slower than this rests
    slide_m_s: float = 0.07
    resting_s: float = 0.05  # a foot's speed is smoothed over this long: a quarter of a walker's flat foot
    floor_sd_m: float = 0.04
    raised_m: float = 0.03  # a foot that rests this far up is on something else
    sunk_m: float = 0.02  # one this far under the floor is pushed up, resting or not
    live_floor_sd: float = 0.2  # how far the live floor may be off, in slope and in metres

    # A hand-held camera's aim, and its first two derivatives.
    shake_deg: float = 4.0
    shake_deg_s: float = 8.0
    shake_deg_s2: float = 40.0
    # The same of one that sags unevenly.
    sag_deg_s: float = 2.0
    sag_deg_s2: float = 1.0
    rig_every_s: float = 0.1  # how often its aim is stored
    about_bump_s: float = 0.4  # the motion priors have their full weight this near to a bump
    bump_shift_m: float = 0.02  # how far a bump moves a camera, besides rotating it
    focal_sd: float = 0.1  # how far a focal length that self-calibration found may still be off
    offset_sd_s: float = 0.05  # keeps the clock offset still when the person is

    bump_outlier_sd: float = 2.5  # where the Cauchy loss halves the weight of a bump's shift
