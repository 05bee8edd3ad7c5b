"""Checks a saved rig against the person's first moments, and repairs the order of its cameras and its unit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from body import bones
from body.sides import reflected_share
from body.skeleton import BODY
from calib import world
from calib.geometry.camera import Rig
from calib.io.units import UNITS_M, in_metres
from calib.setup import Setup
from realtime.quality import faults
from realtime.quality.snapshot import Snapshot
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.findings import Finding, Severity

# One snapshot may hold a detector's slip.
FEWEST_SNAPSHOTS = 3
# Cameras are put in another order only if that leaves this share of the misfit.
CLEARLY_BETTER = 0.6
# A rig that no order has fitted in this many snapshots is stale, which is for the tracker to mend.
MOST_SNAPSHOTS = 50
# Ordering N cameras takes N (N - 1)² triangulations of each snapshot, which for six would hold up every row.
# So beyond two cameras it is done on one snapshot, and only once these many have been seen.
ORDERED_AT = (3, 4, 8, 16, 32)
WORST_MISFIT = 100.0
# A body's own share is near 0, its mirror image's near 1, and one without a face or feet has a half.
MOST_REFLECTED = 0.6


class RigAudit:
    """Feed it snapshots until `is_over`."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._seen: list[Snapshot] = []
        self.is_over = setup.rig is None or len(setup.rig) < 2

    def add(self, snapshot: Snapshot) -> Setup | None:
        """The set-up to start again from, if this one is now known to be wrong."""
        if self.is_over or not (snapshot.rig and snapshot.is_stereo and self._setup.rig):
            return None
        self._seen.append(snapshot)
        recent = self._seen[-FEWEST_SNAPSHOTS:]
        if len(recent) < FEWEST_SNAPSHOTS:
            return None
        may_order = len(self._setup.rig) == 2 or len(self._seen) in ORDERED_AT
        if may_order and _misfit(recent, self._setup.rig) >= 1 and (reordered := _in_true_order(self._setup, recent)):
            return reordered
        # The tracker may have mended a bump meanwhile, so it is its own rig that tells the size.
        fits = _misfit(recent, snapshot.rig) < 1
        # Cameras that the others have outvoted may yet turn out to be in the wrong order.
        is_whole = all(camera.is_placed for camera in snapshot.rig)
        self.is_over = (fits and is_whole) or len(self._seen) >= MOST_SNAPSHOTS
        return _in_true_unit(self._setup, self._height_m(recent)) if fits else None

    def _height_m(self, snapshots: Sequence[Snapshot]) -> float:
        """In the scale of the saved rig."""
        saved, current = (
            np.linalg.norm(rig[1].centre - rig[0].centre) for rig in (self._setup.rig, snapshots[-1].rig) if rig
        )
        return faults.measured_height_m(snapshots) * float(saved / current)


def audited(setup: Setup, pixels: Array) -> Setup | None:
    """The set-up as one moment's keypoints (camera, joint, xy) repair it; None if they fit no order of its rig."""
    audit = RigAudit(setup)
    snapshot = Snapshot(0.0, pixels, np.ones(len(pixels)), setup.rig, np.full((len(BODY), 3), np.nan))
    for _ in range(FEWEST_SNAPSHOTS):
        if repaired := audit.add(snapshot):
            return audited(repaired, pixels)
    return setup if audit.is_over else None


def _misfit(snapshots: Sequence[Snapshot], rig: Rig) -> float:
    """The worst of the checks that do not depend on scale, as a share of its limit.

    Two cameras that are set up alike also agree when swapped, but then show the body's mirror image.
    """
    snapshots = [replace(each, rig=rig) for each in snapshots]
    shares = (
        nan_quantile(faults.figure(snapshots, "disagreement_m")) / faults.DISAGREEING_M,
        nan_quantile(faults.figure(snapshots, "bone_misfit")) / faults.MOST_BONE_MISFIT,
        reflected_share(np.array([each.triangulated for each in snapshots])) / MOST_REFLECTED,
    )
    return float(np.fmin(np.max(np.array(shares)), WORST_MISFIT))


def _best_order(rig: Rig, snapshots: Sequence[Snapshot]) -> list[int]:
    """Which camera each source is. For each guess at the first, the others are a linear assignment."""

    def pair_misfit(first: int, source: int, camera: int) -> float:
        if rig[first].lens.size != rig[0].lens.size or rig[camera].lens.size != rig[source].lens.size:
            return np.inf
        return _misfit(
            [replace(each, pixels=each.pixels[[0, source]]) for each in snapshots], (rig[first], rig[camera])
        )

    orders = []
    for first in range(len(rig)):
        others = np.delete(np.arange(len(rig)), first)
        costs = np.array(
            [[pair_misfit(first, source, camera) for camera in others.tolist()] for source in range(1, len(rig))]
        )
        costs = costs.clip(max=len(rig) * WORST_MISFIT)
        rows, columns = linear_sum_assignment(costs)
        orders.append((costs[rows, columns].sum(), [first, *others[columns].tolist()]))
    return min(orders)[1]


def _most_shown(snapshots: Sequence[Snapshot]) -> Snapshot:
    """The latest of those in which the most cameras show the person."""
    return max(reversed(snapshots), key=lambda each: int(each.shown.sum()))


def _in_true_order(setup: Setup, snapshots: Sequence[Snapshot]) -> Setup | None:
    assert setup.rig
    order = _best_order(setup.rig, snapshots if len(setup.rig) == 2 else [_most_shown(snapshots)])
    rig = tuple(replace(setup.rig[index], offset_s=own.offset_s) for index, own in zip(order, setup.rig, strict=True))
    if _misfit(snapshots, rig) >= min(1, CLEARLY_BETTER * _misfit(snapshots, setup.rig)):
        return None
    names = tuple(setup.rig_names[index] if setup.rig_names else f"number {index + 1}" for index in order)
    pairs = ", ".join(f"{setup.name(source)} is {name}" for source, name in enumerate(names))
    message = f"The views agree only with the calibration's cameras in another order, which is used: {pairs}."
    repaired = replace(setup, lenses=tuple(camera.lens for camera in rig), rig=rig, rig_names=names)
    return repaired.with_finding(Finding("camera_order", message))


def _in_true_unit(setup: Setup, height_m: float) -> Setup | None:
    """In the unit that makes the person's height human. Whether that is the height given is checked later."""
    if world.scale_source(setup) != "calibration" or not height_m > 0:
        return None
    assert setup.rig
    if setup.rig_unit == "metres" and bones.HEIGHTS_M[0] < height_m < bones.HEIGHTS_M[1]:
        return None  # most files are, and a small child or a rough first measure must not overrule that
    factors = {unit: size_m / UNITS_M[setup.rig_unit] for unit, size_m in UNITS_M.items()}
    lowest_m, highest_m = faults.HUMAN_HEIGHTS_M
    if setup.height_m:
        lowest_m = min(lowest_m, 0.85 * setup.height_m)
        highest_m = max(highest_m, 1.15 * setup.height_m)
    expected_m = setup.height_m or bones.AVERAGE_HEIGHT_M
    fitting = [unit for unit, factor in factors.items() if lowest_m <= factor * height_m <= highest_m]
    unit = min(fitting, key=lambda unit: abs(np.log(factors[unit] * height_m / expected_m)), default=None)
    if unit == setup.rig_unit:
        return None
    if unit:
        factor = factors[unit]
        message = f"The calibration is in {unit}, to judge by the person, who is then {factor * height_m:.2f} m tall."
        finding = Finding("calibration_unit", message)
    else:
        factor = expected_m / height_m
        message = (
            f"The calibration is in no usual unit: read as {setup.rig_unit}, the person is {height_m:.3g} m tall. "
            f"It was scaled to make them {expected_m:.2f} m, so sizes may be 10% off. Give --baseline for true sizes."
        )
        finding = Finding("calibration_unit", message, Severity.USABLE)
    rig = in_metres(setup.rig, factor)
    return replace(setup, rig=rig, rig_unit=unit or setup.rig_unit).with_finding(finding)
