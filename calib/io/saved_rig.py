"""A calibration file as a tracker starts from it."""

from collections.abc import Sequence
from pathlib import Path

from calib.io.files import Size, read_names, read_rig
from calib.io.units import UNITS_M, first_guess, in_metres
from calib.setup import SavedRig
from stereomocap_base.findings import Finding, Severity


def read_saved_rig(path: Path, sizes: Sequence[Size], names: Sequence[str] = ()) -> SavedRig:
    """Where the file states no unit, the cameras' distances give a first guess, which the person's size then checks."""
    findings: list[Finding] = []
    rig = read_rig(path, sizes, names, findings.append)
    unit = "metres"
    if not any(each.code == "calibration_unit" for each in findings):
        unit = first_guess(rig)
        message = f"{path.name} is taken to be in {unit}."
        findings.append(Finding("calibration_unit", message, Severity.NOTICE if unit == "metres" else Severity.WARNING))
    return SavedRig(in_metres(rig, UNITS_M[unit]), unit, tuple(read_names(path, sizes, names)), tuple(findings))
