"""Judges a result. The terminal, the window, the report, the take and `--json` all say what `judge` gives."""

from collections.abc import Sequence

from calib.selfcal.degeneracy import Degeneracy
from calib.setup import Setup
from capture.serialisation import Record
from realtime.quality import faults, weaknesses
from realtime.quality.changed_lenses import changed_lenses
from realtime.quality.snapshot import Snapshot
from realtime.quality.verdict import Verdict
from realtime.state import Status
from stereomocap_base.findings import Finding, Severity

NO_FRAMES = Verdict(
    (Finding("no_pose", "No pose was found. The capture ended before its first frame.", Severity.FAILED),)
)
# Faults of the input that only the live tracker can see. A refined result inherits them.
LIVE_ONLY = ("clock_drift", "wrong_picture")


def judge(
    snapshots: Sequence[Snapshot],
    setup: Setup,
    uncertainty_deg: float | None = None,
    degeneracy: Degeneracy | None = None,
) -> Verdict:
    """The verdict on a whole capture, given what the last fit of the rig said."""
    if not snapshots:
        return Verdict((*setup.findings, *NO_FRAMES.findings))
    found = [finding for check in faults.CHECKS if (finding := check(snapshots, setup))]
    if degeneracy in (Degeneracy.MIRRORED, Degeneracy.SAME_CAMERA):
        found.insert(0, Finding("wrong_picture", f"{degeneracy}.", Severity.POOR))
    if any(each.is_posed for each in snapshots):
        found += [*weaknesses.of_rig(snapshots, setup, uncertainty_deg), *weaknesses.of_poses(snapshots, setup)]
        found += changed_lenses(snapshots, setup)
    else:
        cause = next((each for each in found if each.severity is Severity.POOR), None)
        found.append(weaknesses.no_pose(snapshots, setup, degeneracy, cause))
    return Verdict((*setup.findings, *found))


def result_details(status: Status, snapshots: Sequence[Snapshot], origin_s: float = 0.0) -> Record:
    """The verdict on a whole capture, and how its calibration stood at the end. Its times count from `origin_s`."""
    verdict = judge(snapshots, status.setup, status.fitted_deg, status.degeneracy) if status.setup else NO_FRAMES
    if status.stance and any(each.is_posed for each in snapshots):
        verdict = Verdict((*verdict.findings, status.stance.finding(origin_s)))
    if status.of_hands:
        verdict = Verdict((*verdict.findings, status.of_hands))
    could_move_more = status.degeneracy in (Degeneracy.ONE_SPOT, Degeneracy.STIFF)
    return {
        "state": str(verdict.stated_state(status.state)),
        "calibrated": status.rig is not None,
        "uncertainty_deg": verdict.stated_uncertainty_deg(status.uncertainty_deg),
        "fitted_deg": status.fitted_deg,
        "epipolar_px": status.epipolar_px,
        "scale_from": status.scale_from,
        "advice": verdict.worst.message if verdict.worst else str(status.degeneracy) if could_move_more else "",
        **verdict.to_record(),
    } | ({"handovers": [each.to_record(origin_s) for each in status.handovers]} if status.handovers else {})
