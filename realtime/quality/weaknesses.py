"""The checks that only a whole take allows: whether it has poses, how well they were seen, and how sure the rig is."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from body import bones
from body.keypoints import KeypointTrack
from calib import world
from calib.geometry.camera import Rig
from calib.geometry.stereo import StereoGeometry
from calib.selfcal.correspondences import FEW_SAMPLES, Correspondences
from calib.selfcal.degeneracy import Degeneracy
from calib.selfcal.stereo_cost import StereoProblem
from calib.selfcal.stereo_refinement import fit_stereo
from calib.setup import Setup
from realtime.quality.faults import MISS_MM, WEAK_PARALLAX_DEG, agreeing, figure, severity_of
from realtime.quality.snapshot import Snapshot
from stereomocap_base.arrays import is_known, nan_quantile, robust_sd
from stereomocap_base.findings import Finding, Severity

# Where each figure stops being good, and then usable.
TWO_VIEWS_PCT = (70, 40)
BONE_SPREAD_MM = (10, 30)
PARALLAX_DEG = (15, 12)
UNCERTAINTY_DEG = (8, 20)
POSED_PCT = (70, 30)  # of the time in which any camera showed somebody
MOSTLY_DOWN = 0.85
# A focal length this many of its prior's deviations away is more likely the fit's fault than the lens's.
MOST_FOCAL_SD = 3.0
# A wide lens's barrel distortion, in the division model. It is there if it lowers the fit's cost by both of these.
BARREL = -0.25
BARREL_SHARE = 0.1
BARREL_COST = 30.0


def no_pose(
    snapshots: Sequence[Snapshot], setup: Setup, degeneracy: Degeneracy | None, fault: Finding | None
) -> Finding:
    """Why a take has no pose at all. A `fault` that was found explains it best."""
    shown = np.array([each.shown for each in snapshots])
    if fault:
        cause = fault.message.rstrip(".")
    elif len(empty := np.flatnonzero(~shown.any(0))):
        cause = (
            f"Nobody was found in {' or '.join(map(setup.name, empty.tolist()))}: film one person, whole and well lit"
        )
    elif degeneracy and degeneracy.is_of_the_cameras:
        cause = str(degeneracy)
    elif not (shown.sum(1) > 1).any():
        cause = "The sources never show a person at the same time: check that they are of one take, or give --offset"
    elif degeneracy is Degeneracy.DISAGREEING:
        cause = "The views never agree: check that they show one person in one take, or give --offset"
    else:
        cause = "The cameras saw the person together too briefly: film for longer, or run `stereomocap refine` on it"
    return Finding("no_pose", f"No pose was found. {cause}.", Severity.FAILED)


def of_poses(snapshots: Sequence[Snapshot], setup: Setup) -> Iterator[Finding]:
    posed = [each for each in snapshots if each.is_posed]
    # Calibrating takes the first seconds of any take, so they are not held against it.
    wanted = [each for each in snapshots if each.shown.any() and each.time_s >= posed[0].time_s] or posed
    posed_pct = 100 * np.mean([each.is_posed for each in wanted])
    if severity := severity_of(float(posed_pct), POSED_PCT):
        message = f"There is a pose for only {posed_pct:.0f}% of the time that somebody was in view."
        yield Finding("few_poses", message, severity)
    if world.scale_source(setup) == "average adult":
        yield Finding(
            "scale_assumed", "The scale assumes an average adult: give --height for true sizes.", Severity.NOTICE
        )
    points = np.array([each.points for each in posed])
    if setup.rig is None and world.is_down(points).mean() > MOSTLY_DOWN:
        message = (
            "The person is hardly ever upright, so up is taken from the cameras. "
            "If they were standing, the pictures are on their side: use --rotate."
        )
        yield Finding("up_from_cameras", message, Severity.NOTICE)
    if len(setup.lenses) == 1:
        message = "One camera cannot measure depth, so it is estimated. Add a second to measure it."
        yield Finding("one_camera", message, Severity.USABLE)
        return
    views = np.array([is_known(each.pixels).sum(0) for each in posed])
    limbs_m = bones.lengths(points)[:, bones.LIMBS]
    for code, value, limits, text in (
        (
            "one_view",
            100 * (views > 1).sum() / max((views > 0).sum(), 1),
            TWO_VIEWS_PCT,
            "Two cameras saw only {:.0f}% of the joints, so the depth of the rest is an estimate. Keep the whole body "
            "in both pictures.",
        ),
        (
            "skeleton_off",
            1e3 * nan_quantile(figure(posed, "miss_m")),
            MISS_MM,
            "The skeleton lies {:.0f} mm from what the cameras saw. Add light, wear closer clothes, and fix the "
            "cameras firmly.",
        ),
        (
            "limbs_stretch",
            1e3 * nan_quantile(robust_sd(limbs_m)),
            BONE_SPREAD_MM,
            "Limbs change length by {:.0f} mm. Refine by the default method.",
        ),
    ):
        if severity := severity_of(float(value), limits):
            yield Finding(code, text.format(value), severity)
    if (parallax_deg := float(nan_quantile(figure(posed, "parallax_deg")))) < WEAK_PARALLAX_DEG:
        message = f"The cameras' views are {parallax_deg:.0f}° from being in line, so depth is weak. Aim for 60°."
        yield Finding("weak_depth", message, severity_of(parallax_deg, PARALLAX_DEG) or Severity.NOTICE)


def of_rig(snapshots: Sequence[Snapshot], setup: Setup, uncertainty_deg: float | None) -> Iterator[Finding]:
    rig = next((each.rig for each in reversed(snapshots) if each.rig), None)
    if rig is None or len(rig) != 2:
        return
    doubts = []
    if severity := severity_of(uncertainty_deg or 0.0, UNCERTAINTY_DEG):
        doubts.append(f"the angle between the cameras may be {uncertainty_deg:.0f}° off")
    ratios = [camera.lens.focal_px / lens.focal_px for camera, lens in zip(rig, setup.lenses, strict=True)]
    if any(
        lens.focal_sd and abs(np.log(r)) > MOST_FOCAL_SD * lens.focal_sd
        for r, lens in zip(ratios, setup.lenses, strict=True)
    ):
        doubts.append(f"the focal lengths came out at {ratios[0]:.1f} and {ratios[1]:.1f} times those expected")
    if doubts:
        remedy = "Film the whole body walking about, or calibrate with a board."
        yield Finding("weak_rig", f"The rig is weak: {', and '.join(doubts)}. {remedy}", severity or Severity.USABLE)
    if any(lens.focal_sd for lens in setup.lenses) and _has_barrel_distortion(agreeing(snapshots), setup, rig):
        message = (
            "The lenses bend straight lines, as wide and fisheye lenses do, which moves joints by several centimetres. "
            "Calibrate them with a board, and give the file with --lenses."
        )
        yield Finding("lens_distortion", message, Severity.USABLE)


def _has_barrel_distortion(snapshots: Sequence[Snapshot], setup: Setup, rig: Rig) -> bool:
    """Whether a stereo fit is clearly better once each point x on the plane z = 1 is moved to x / (1 + k |x|²)."""
    if len(snapshots) < FEW_SAMPLES:
        return False
    lenses = tuple(camera.lens for camera in rig)
    time_s = np.array([each.time_s for each in snapshots])
    rays = [lens.normalise(np.array([each.pixels[i] for each in snapshots])) for i, lens in enumerate(lenses)]
    start = replace(StereoGeometry.from_rig(rig, lenses)[0], offset_s=0.0)
    focal_sd = np.array([lens.focal_sd for lens in setup.lenses])

    def samples(k: float, at_s: np.ndarray) -> Correspondences:
        moved = [
            x / (1 + k * bool(sd) * np.vecdot(x, x)[..., None]).clip(0.3) for x, sd in zip(rays, focal_sd, strict=True)
        ]
        a, b = (KeypointTrack(time_s, x, is_known(x).astype(float)) for x in moved)
        return Correspondences.at(a, b, 0.0, at_s)

    chosen_s = samples(0.0, time_s).farthest_point_sample(40).time_s
    if len(chosen_s) < FEW_SAMPLES:
        return False
    straight, bent = (
        fit_stereo(StereoProblem(samples(k, chosen_s), focal_sd), start, iterations=8, estimate_noise=False).cost
        for k in (0.0, BARREL)
    )
    return straight - bent > max(BARREL_SHARE * straight, BARREL_COST)
