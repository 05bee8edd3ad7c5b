"""The adjustment's tuning. Lengths are those at the person, whatever their distance from a camera."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class AdjustOptions:
    knot_rate_hz: float = 30.0
    least_knot_rate_hz: float = 15.0
    longest_gap_s: float = 1.0

    noise_m: float = 0.014
    least_noise_m: float = 0.004
    noise_memory_s: float = 0.1
    outlier_sd: float = 3.0
    bias_per_noise: float = 0.0
    bias_terms: int = 1
    redescend: float = 1.0
    noise_per_miss: float = 1.25

    link_floor: float = 1.2
    joint_floor: float = 1.2
    link_gain: float = 60.0
    joint_gain: float = 60.0
    reach_s: float = 0.1
    link_speed: float = 0.3
    speed_gain: float = 300.0
    joint_speed: float = 0.3
    joint_speed_gain: float = 300.0
    force: dict = field(default_factory=dict)

    slack: float = 1.0
    asymmetry_m: float = 0.004
    proportion_weight: float = 3.0

    prior_every_s: float = 0.1
    prior_memory_s: float = 1.0
    limit_sd_m: float = 0.05

    planted_m_s: float = 0.13
    slide_m_s: float = 0.08
    floor_sd_m: float = 0.06

    shake_deg: float = 4.0
    shake_deg_s: float = 8.0
    shake_deg_s2: float = 40.0
    offset_sd_s: float = 0.05
    rig_steps: int = 7
    motion_steps: int = 5
    least_habit: float = 0.01
    settled_m: float = 0.0005
    knock_shift_m: float = 0.02
